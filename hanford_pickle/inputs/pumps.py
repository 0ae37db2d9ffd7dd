"""Pumped wells. Each counts once, however often the tables list it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hanford_pickle.arrays import Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.shapes import HAIR
from hanford_pickle.inputs.origin import Origin, listing
from hanford_pickle.inputs.places import place_rows
from hanford_pickle.inputs.rules import count_once
from hanford_pickle.inputs.screens import NEAR, cells_of_wells, label_of
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.layer_columns import SCREEN_RADIUS, layer_roles
from hanford_pickle.inputs.tables.reader import read_table
from hanford_pickle.inputs.tables.roles import DATE, NAME, RATE, X, Y
from hanford_pickle.inputs.validation import Entry
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.site import Points

_SAME_RATE = 1e-3  # Tables in two units agree only to their digits.
_RATE = replace(RATE, is_stress=True, options=("clip", "repeats"))


@dataclass(frozen=True)
class _Pumps:
    """Rows of pumping.

    Attributes:
        labels: The table's names without case and punctuation.
        layers: Equal for rows that are open to the same layers.
    """

    rows: Points
    labels: np.ndarray
    layers: Ints

    @classmethod
    def of(cls, table: Table, rows: Points) -> "_Pumps":
        names = table.columns.get("name", [""] * len(table))
        return cls(rows, np.array([*map(label_of, names)], dtype=str), table["layers"])

    def take(self, which: Ints) -> "_Pumps":
        return _Pumps(self.rows.take(which), self.labels[which], self.layers[which])

    def __add__(self, other: "_Pumps") -> "_Pumps":
        labels, layers = np.append(self.labels, other.labels), np.append(self.layers, other.layers)
        return _Pumps(self.rows + other.rows, labels, layers)

    def meet(self, other: "_Pumps", extent: float) -> tuple[Ints, Ints, Mask]:
        """The pairs of rows that are one well or are in one place, and which are one well.

        Args:
            extent: That of the site. On a small one, wells that differ lie closer together.
        """
        from scipy.spatial import KDTree  # It is slow to import.

        pairs = KDTree(self.rows.xy).sparse_distance_matrix(
            KDTree(other.rows.xy), min(NEAR, extent / 20), output_type="ndarray"
        )
        own, theirs = self.labels[pairs["i"]], other.labels[pairs["j"]]
        is_at = pairs["v"] <= min(HAIR, extent / 1000)
        is_same = np.where((own != "") & (theirs != ""), own == theirs, is_at)
        kept = (is_same | is_at) & (self.layers[pairs["i"]] == other.layers[pairs["j"]])
        return pairs["i"][kept], pairs["j"][kept], is_same[kept]


def read_pumping(entries: Sequence[Entry], mesh: Mesh, origin: Origin) -> Points:
    wells = _Pumps(Points(), np.empty(0, dtype=str), np.empty(0, dtype=np.int64))
    screens = [*layer_roles(origin), *[SCREEN_RADIUS] * bool(origin.layer_names)]
    for source, key, prefix in entries:
        table = read_table(source, key, [X, Y, _RATE, NAME, DATE, *screens], origin)
        names, xy, _ = place_rows(table, mesh, f"{prefix}pump", needed=table["rate"] != 0)
        has_radii = "screen_radius" in table
        radii = table.amount("screen_radius") * table.spec.screen_scale if has_radii else None
        places = names, xy, cells_of_wells(table, f"{prefix}pump", radii=radii)
        table.check_sign("rate", "those wells inject", "pump, as that sign means in MODFLOW")
        own = _Pumps.of(table, Points(*places, table["rate"] * table.spec.scale))
        if table.spec.repeats is None:
            own = _one_row_a_well(own, table, mesh.extent)
            own = _not_listed_before(own, wells, table, mesh.extent)
        wells += own
    return wells.rows


def _one_row_a_well(pumps: _Pumps, table: Table, extent: float) -> _Pumps:
    """A well with rows of several dates gets its mean rate."""
    from scipy.sparse import coo_array, csgraph

    # Most repeats agree exactly, and need no search for their neighbours.
    labels = np.unique(pumps.labels, return_inverse=True)[1]
    spelled = np.column_stack([labels, pumps.rows.xy, pumps.layers])
    _, first, spelling = np.unique(spelled, axis=0, return_index=True, return_inverse=True)
    one, other, is_same = (distinct := pumps.take(first)).meet(distinct, extent)
    links = coo_array((np.ones(is_same.sum()), (one[is_same], other[is_same])))
    well = csgraph.connected_components(links, directed=False)[1][spelling.ravel()]
    counts, starts = np.bincount(well), np.unique(well, return_index=True)[1]
    dates: list[set[str]] = [set() for _ in counts]
    for number, date in zip(well, table.columns.get("date", ()), strict=False):
        dates[number] |= {date} - {""}

    source, names = table.sheet.source, np.array(pumps.rows.names, dtype=object)[starts]
    if (is_unclear := (counts > 1) & (counts > [len(own) for own in dates])).any():
        found = list(map("{} ({} rows)".format, names[is_unclear], counts[is_unclear]))
        raise InputError(
            source,
            f"wells are listed again with no date of their own: {listing(found, 5)}",
            f"Pick one of each with where, name a column of their times as date, or {_add(table)}",
        )
    for a, b in zip(well[first[one[~is_same]]], well[first[other[~is_same]]], strict=True):
        if dates[a] and dates[b] and dates[a].isdisjoint(dates[b]):
            cause = f"{names[a]} and {names[b]} are in one place at different dates"
            raise InputError(source, cause, f"Give one well one name, or {_add(table)}")
    if repeated := list(names[counts > 1]):
        table.warn(f"wells with rows of several dates get their mean rate: {listing(repeated, 5)}")
    means = np.bincount(well, pumps.rows.values) / counts
    return replace(pumps, rows=replace(pumps.rows, values=means[well])).take(np.sort(starts))


def _not_listed_before(pumps: _Pumps, earlier: _Pumps, table: Table, extent: float) -> _Pumps:
    """A well counts once if an earlier table gives it the same rate."""
    rows, before = pumps.rows, earlier.rows
    one, other, is_same = pumps.meet(earlier, extent)
    agrees = np.isclose(rows.values[one], before.values[other], rtol=_SAME_RATE, atol=0)
    first = np.arange(len(before) + len(rows))
    first[len(before) + one[is_same & agrees]] = other[is_same & agrees]
    names, source, origin = before.names + rows.names, table.sheet.source, table.request.origin
    alike = "name, place and rate as in an earlier table"
    is_new = count_once(first, names, source, alike, "", origin)[len(before) :]
    # One well with two rates is in doubt, and so is one place and rate under two names.
    if len(unclear := np.flatnonzero((is_same != agrees) & is_new[one])):
        row, twin = one[unclear[0]], other[unclear[0]]
        raise InputError(
            source,
            f"{rows.names[row]} has the rate {rows.values[row]:g}, and an earlier table has "
            f"{before.names[twin]} there with {before.values[twin]:g}",
            f"Leave one of them out with where, or {_add(table)}",
        )
    return pumps.take(np.flatnonzero(is_new))


def _add(table: Table) -> str:
    return "if they pump together write " + table.request.example("repeats", '"add"')
