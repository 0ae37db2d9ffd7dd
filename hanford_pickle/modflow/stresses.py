"""Each package's terms in MODFLOW's solution, as rows of a case's tables."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.text import decode
from hanford_pickle.modflow.aquifer import SIGNIFICANT, Aquifer
from hanford_pickle.modflow.solving import Solution

BEDS = ("leakage", "drains", "lakes")
SCREENS = "screened_wells"
_ADVANCED = ("SFR", "LAK", "MAW", "UZF")
_UNDER_A_LAKE = 10000  # MODFLOW's IBOUND for cells that get no recharge or evapotranspiration.
_SHALLOWEST = 1e-6  # Evapotranspiration with no depth sets in over this much head.
_DRY_REACH = 1e-5  # MODFLOW shuts off the seepage from a reach over this depth.
_SAME_FLOW = 1e-5  # A bed whose flow is this near to MODFLOW's keeps its conductance.


@dataclass(frozen=True, eq=False)
class Stress:
    """Entries of one package that go into one table.

    Attributes:
        file: The name of the package's file.
        key: The table's key in a case.
        flows: Into the aquifer, as MODFLOW has them.
        columns: Those of the table, but for the place.
    """

    kind: str
    file: str
    key: str
    nodes: Ints
    flows: Floats
    columns: Columns

    def select(self, rows: Ints | Mask) -> "Stress":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return replace(self, nodes=self.nodes[rows], flows=self.flows[rows], columns=columns)

    def bed_flows(self, heads: Floats) -> tuple[Floats, Floats]:
        """The beds' inflows at these heads, and the conductances of those that follow them."""
        columns = self.columns
        level = columns["head" if "head" in columns else "elevation"]
        high = level + columns.get("max_rate", np.nan) / columns["conductance"]
        acting = np.fmin(np.fmax(heads, columns.get("bottom", level)), high)
        return columns["conductance"] * (level - acting), columns["conductance"] * (acting == heads)

    def passing(self, heads: Floats) -> "Stress":
        """The beds with the conductance that passes MODFLOW's flow at these heads."""
        if self.key not in BEDS or self.kind == "EVT":
            return self
        given = self.columns["conductance"]
        drops = self.bed_flows(heads)[0] / given
        differs = abs(given * drops - self.flows) > _SAME_FLOW * abs(self.flows)
        differs &= (drops * self.flows > 0) & (abs(drops) > SIGNIFICANT)
        conductance = np.divide(self.flows, drops, out=given.copy(), where=differs)
        return replace(self, columns=self.columns | {"conductance": conductance})


def read_stresses(aquifer: Aquifer) -> list[Stress]:
    """Those of all packages, and the exchanges with other models."""
    solution, stresses = aquifer.solution, []
    for name, package in solution.model.packages.items():
        if f"{name}/NODELIST" in solution and package.kind in _READERS:
            entries = _Entries(aquifer, name)
            for stress in _READERS[package.kind](entries) if entries.count else ():
                stresses.append(stress.select(stress.nodes >= 0))
    return [*stresses, *_exchanges(solution)]


@dataclass(frozen=True, eq=False)
class _Entries:
    """The entries that a package has in this period."""

    aquifer: Aquifer
    name: str

    def whole(self, variable: str) -> np.ndarray:
        return self.aquifer.solution[f"{self.name}/{variable}"]

    def __getitem__(self, variable: str) -> np.ndarray:
        return self.whole(variable)[: self.count]

    @cached_property
    def count(self) -> int:
        return int(self.whole("NBOUND")[0])

    @cached_property
    def nodes(self) -> Ints:
        return self["NODELIST"] - 1

    @cached_property
    def heads(self) -> Floats:
        return self.aquifer.head[self.nodes]

    @cached_property
    def flows(self) -> Floats:
        """Water that goes to the mover leaves the aquifer too."""
        if self.kind == "UZF":  # Its flows lack the evapotranspiration and the seepage.
            return self["HCOF"] * self.heads - self["RHS"]
        moves = self.kind not in _ADVANCED and len(self.whole("SIMTOMVR"))
        return self["SIMVALS"] + (self["SIMTOMVR"] if moves else 0)

    @property
    def kind(self) -> str:
        return self.aquifer.solution.model.packages[self.name].kind

    @property
    def file(self) -> str:
        return self.aquifer.solution.model.packages[self.name].path.name

    @property
    def factors(self) -> Floats | float:
        """Those of AUXMULTNAME."""
        if not (column := self.whole("IAUXMULTCOL")[0]):
            return 1.0
        return self.whole("AUXVAR_IDM").reshape(-1, self.whole("NAUX")[0])[: self.count, column - 1]

    def names(self, numbers: Ints | None = None) -> np.ndarray:
        """The boundary names. An entry with none has its file's, with any number after it."""
        names = np.array([self.file] * self.count, dtype=object)
        if numbers is not None:
            names += np.array([f" {number}" for number in numbers], dtype=object)
        if self.whole("INAMEDBOUND")[0]:
            given = self["BOUNDNAME_CST" if self.kind in _ADVANCED else "BOUNDNAME_IDM"]
            distinct, which = np.unique(given, return_inverse=True)
            texts = [decode(name, self.file)[0] if name else "" for name in distinct]
            spelled = np.array([self._spellings.get(t.upper(), t) for t in texts], dtype=object)
            names = np.where(spelled[which] != "", spelled[which], names)
        return names

    @property
    def _spellings(self) -> dict[str, str]:
        return self.aquifer.solution.model.packages[self.name].spellings

    def stress(self, key: str, **columns: np.ndarray) -> Stress:
        return Stress(self.kind, self.file, key, self.nodes, self.flows, columns)


def _fixed_heads(entries: _Entries) -> Iterator[Stress]:
    names = entries.names(np.arange(entries.count) + 1)
    yield entries.stress("fixed_heads", head=entries.heads, name=names)


def _wells(entries: _Entries) -> Iterator[Stress]:
    names = entries.names(np.arange(entries.count) + 1)
    yield entries.stress("pumping", rate=-entries.flows, name=names)


def _recharge(entries: _Entries) -> Iterator[Stress]:
    yield entries.stress("recharge", name=entries.names()).select(entries.flows != 0)


def _general_heads(entries: _Entries) -> Iterator[Stress]:
    is_river = entries.kind == "RIV"
    yield entries.stress(
        "leakage",
        head=entries["STAGE" if is_river else "BHEAD"],
        conductance=entries["COND"] * entries.factors,
        bottom=entries["RBOT"] if is_river else np.full(entries.count, np.nan),
        name=entries.names(),
    )


def _drains(entries: _Entries) -> Iterator[Stress]:
    # Under AUXDEPTHNAME a drain may begin to flow below its elevation.
    is_flowing = entries["HCOF"] != 0
    yield entries.stress(
        "drains",
        elevation=np.divide(
            entries["RHS"],
            entries["HCOF"],
            out=entries["ELEV"].copy(),
            where=is_flowing & (entries.heads < entries["ELEV"]),
        ),
        conductance=entries["COND"] * entries.factors,
        max_rate=np.full(entries.count, np.nan),
        name=entries.names(),
    )


def _evapotranspiration(entries: _Entries) -> Iterator[Stress]:
    """Each straight segment of its curve is a drain with a largest rate."""
    count, inner = entries.count, entries.whole("NSEG")[0] - 1
    zeros, ones = np.zeros((1, count)), np.ones((1, count))
    depths, shares = (
        entries.whole(name).reshape(-1, inner)[:count].T if inner else zeros[:0]
        for name in ("PXDP", "PETM")
    )
    depths, shares = np.vstack([zeros, depths, ones]), np.vstack([ones, shares, zeros])
    if "SURF_RATE_SPECIFIED" in entries.aquifer.solution.model.packages[entries.name].options:
        shares = np.vstack([entries["PETM0"], shares[int(inner > 0) :]])
        depths = depths if inner else np.vstack([zeros, depths])  # It holds only above the surface.
    depths = depths * np.maximum(entries["DEPTH"], 0)
    spans = np.maximum(np.diff(depths, axis=0), _SHALLOWEST)
    full = entries["RATE"] * entries.factors * entries.aquifer.solution["DIS/AREA"][entries.nodes]
    rates = (
        -np.diff(shares, axis=0) * full * (entries.aquifer.status[entries.nodes] != _UNDER_A_LAKE)
    )
    elevations = entries["SURFACE"] - depths[:-1] - spans
    whole = entries.stress("drains", name=entries.names())
    segments = whole.select(np.tile(np.arange(count), len(spans)))
    columns = {"elevation": elevations, "conductance": rates / spans, "max_rate": rates}
    columns = {name: column.ravel() for name, column in columns.items()} | segments.columns
    yield replace(segments, columns=columns).select(rates.ravel() > 0)


def _streams(entries: _Entries) -> Iterator[Stress]:
    """Rivers at MODFLOW's stages. A reach that has run dry loses no more than reaches it."""
    stage, bottom = entries["STAGE"], entries["STRTOP"] - entries["BTHICK"]
    conductance = entries["HK"] * entries["WIDTH"] * entries["LENGTH"] / entries["BTHICK"]
    # An inactive reach takes no water, and neither does a simple one that is given no depth.
    is_closed = (entries.flows == 0) & (entries.heads > stage + SIGNIFICANT)
    conductance[is_closed | (entries["IBOUNDPAK"] == 0)] = 0
    is_dry = (entries["DEPTH"] < _DRY_REACH) & (entries.heads < stage) & (conductance > 0)
    loss = np.divide(entries.flows, conductance, out=np.zeros(entries.count), where=is_dry)
    bottom = np.where(is_dry, np.maximum(stage - np.maximum(loss, 0), bottom), bottom)
    yield entries.stress(
        "leakage",
        head=stage,
        conductance=conductance,
        bottom=np.minimum(bottom, stage),
        name=entries.names(),
    )


def _lakes(entries: _Entries) -> Iterator[Stress]:
    """A lake follows its own balance, unless its stage is constant or an outlet holds it."""
    lakes = entries["IMAP"] - 1
    stage, bed = entries.whole("XNEWPAK")[lakes], entries["BELEV"]
    _, firsts, which = np.unique(lakes, return_index=True, return_inverse=True)
    names = entries.names(lakes + 1)[firsts]
    if len(set(names)) < len(names):  # In a case, one name is one lake.
        names += np.array([f" {lake + 1}" for lake in lakes[firsts]], dtype=object)
    names = names[which]
    is_free = entries.whole("IBOUND")[lakes] > 0
    if entries.whole("NOUTLETS")[0]:
        is_free &= ~np.isin(lakes + 1, entries.whole("LAKEIN")[entries.whole("SIMOUTRATE") != 0])
    # A bed above the lake's level seeps into it, and one above the aquifer's head leaks freely.
    is_linked = is_free & (bed < stage) & (bed <= entries.heads)
    beds = entries.stress(
        "leakage",
        head=np.maximum(stage, bed),
        conductance=np.where(
            entries["HCOF"] < 0, -entries["HCOF"], entries["SATCOND"] * (entries.flows != 0)
        ),
        bottom=bed,
        name=names,
    )
    yield beds.select(~is_linked)
    # What a lake stores is a part of its supply, which its first bed takes.
    linked, firsts = np.unique(np.where(is_linked, lakes, -1), return_index=True)
    stored = np.zeros(entries.count)
    stored[firsts] = -entries.whole("QSTO")[linked]
    columns = beds.columns | {"bottom": np.full(entries.count, np.nan)}
    columns["inflow"] = entries.flows + stored
    yield replace(beds, key="lakes", columns=columns).select(is_linked)


def _multi_aquifer_wells(entries: _Entries) -> Iterator[Stress]:
    """A well with several connections is one row, with the screen that spans them."""
    wells, nodes, aquifer = entries["IMAP"] - 1, entries.nodes, entries.aquifer
    plain = entries.stress("pumping", rate=-entries.flows, name=entries.names(wells + 1))
    is_open = aquifer.is_wet[nodes] & (entries["SIMCOND"] > 0)
    is_open &= np.bincount(wells, abs(entries.flows))[wells] > 0
    is_screened, firsts, columns = np.zeros(entries.count, dtype=bool), [], []
    for well in np.flatnonzero(np.bincount(wells, is_open) > 1):
        rows = np.flatnonzero(is_open & (wells == well))
        layers, stacks = aquifer.grid.places[:, nodes[rows]]
        spanned = aquifer.grid.nodes[layers.min() : layers.max() + 1, stacks[0]]
        # One screen cannot stand for a well that is slanted, or cased through a layer.
        if np.ptp(stacks) or aquifer.is_wet[spanned[spanned >= 0]].sum() != len(rows):
            continue
        is_screened[wells == well] = True
        top = np.minimum(entries["TOPSCRN"][rows], aquifer.top[nodes[rows]]).max()
        bottom = np.maximum(entries["BOTSCRN"][rows], aquifer.bottom[nodes[rows]]).min()
        firsts.append(rows[0])
        columns.append(
            (-entries.flows[wells == well].sum(), top, bottom, entries.whole("RADIUS")[well])
        )
    yield plain.select(~is_screened)
    if firsts:
        screened = plain.select(np.array(firsts))
        named = dict(
            zip(("rate", "screen_top", "screen_bottom", "radius"), np.array(columns).T, strict=True)
        )
        yield replace(
            screened,
            key=SCREENS,
            flows=-named["rate"],
            columns=named | {"name": screened.columns["name"]},
        )


def _exchanges(solution: Solution) -> Iterator[Stress]:
    """Another flow model is a general head, at the heads that it has beside this one."""
    own = solution.model.name
    for name, (file, *models) in solution.exchanges.items():
        if own not in models or not len(solution.arrays.get(f"{name}/NODEM1", ())):
            continue
        if models[0] == models[1]:
            raise InputError(file, "it joins the model to itself", "Give a model without it")
        side = models.index(own)
        nodes, others = (solution.arrays[f"{name}/NODEM{1 + end}"] - 1 for end in (side, 1 - side))
        other, count = models[1 - side], len(nodes)
        flows = solution.arrays[f"{name}/SIMVALS"] * (1 - 2 * side)
        columns = {
            "head": solution.arrays[f"{other}/X"][others],
            "conductance": solution.arrays[f"{name}/COND"],
            "bottom": np.full(count, np.nan),
            "name": np.full(count, other, dtype=object),
        }
        is_wet = solution.arrays[f"{other}/IBOUND"][others] != 0
        yield Stress("GWF-GWF", file, "leakage", nodes, flows, columns).select(is_wet)


_READERS = {
    "CHD": _fixed_heads,
    "WEL": _wells,
    "RCH": _recharge,
    "UZF": _recharge,
    "GHB": _general_heads,
    "RIV": _general_heads,
    "DRN": _drains,
    "EVT": _evapotranspiration,
    "SFR": _streams,
    "LAK": _lakes,
    "MAW": _multi_aquifer_wells,
}
