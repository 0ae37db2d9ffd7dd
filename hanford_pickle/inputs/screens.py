"""From the rows of a table, once they are in the cells of the plan, to the layers that they tap."""

import re
from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.depths import surface_at
from hanford_pickle.inputs.gis.shapes import HAIR
from hanford_pickle.inputs.layering import Bore, Layering
from hanford_pickle.inputs.origin import as_toml, listing
from hanford_pickle.inputs.places import row_names
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.clock import numbered
from hanford_pickle.inputs.tables.layer_columns import SCREEN, stated_layers
from hanford_pickle.mesh.locate import nearest_of
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.refine import children

NEAR = 100.0  # Two surveys of one well may differ by this many metres or feet.
_SLIVER = 0.02  # Contacts are not known so well that this share of a screen should join a layer.
SCREEN_ENDS = [name for end in SCREEN for name in (end.name, f"{end.name}_depth")]


def label_of(name: str) -> str:
    """A well's name without case and punctuation, so that "PW-1" equals "pw 1"."""
    return re.sub(r"[\W_]", "", name.casefold())


def solved_cells(table: Table) -> Ints:
    """The cell of the refined plan for each row that `place_rows` has placed."""
    cells = table["cell"] if len(table) else np.empty(0, dtype=np.int64)
    for fine in table.request.origin.finer_meshes if len(table) else ():
        # Searching only the children keeps a well that was a hair outside the coarse mesh.
        cells = nearest_of(fine, table.xy, children(cells))
    return cells


def cells_of_wells(
    table: Table, noun: str, *, radii: Floats | None = None, may_join: bool = True
) -> Ints:
    """The site's cell for each row that `place_rows` has placed, or else the node of its bore.

    The table gains the column ``layers``, which is equal for rows that are open to the same ones.

    Args:
        radii: Those of the screens, NaN where they are not known.
        may_join: Whether a row may be open to several layers. If not, such rows are left out.
    """
    if table.places is not None and not any(name in table for name in ("layer", *SCREEN_ENDS)):
        if table.places.spec.in_layer is None:
            stated_layers(table)
        listed = replace(table.places)
        listed.keep(table["place"])
        listed.columns |= {name: table[name] for name in ("cell", "name")}
        cells = cells_of_wells(listed, noun, radii=radii)
        table.columns["layers"] = listed["layers"]
        return cells
    origin, layers = table.request.origin, stated_layers(table)
    cells = solved_cells(table)
    if (layering := origin.layering) is None or not len(table):
        # While the mesh is being made, only the screens themselves tell the wells of a nest apart.
        ends = [np.nan_to_num(table[name]) for name in SCREEN_ENDS if name in table]
        if ends:
            layers = numbered([*zip(layers, *ends, strict=True)])[1]
        table.columns["layers"] = layers
        return cells
    if len(layering.names) > 1:
        ends = [table[name] for name in SCREEN_ENDS if name in table]
        _refuse_silent_wells(table, (layers == 0) & np.isnan(ends).all(axis=0))
    shares = open_shares(table, cells)
    refuse_absent(table, ~shares.any(axis=1))
    table.columns["layers"] = (shares > 0) @ (1 << np.arange(len(layering.names)))
    is_joined = (shares > 0).sum(axis=1) > 1
    numbers = layering.numbers[(shares > 0).argmax(axis=1), cells]
    if not may_join:
        remedy = "A test of several layers tells only their sum. Give tests of single layers"
        table.drop(is_joined, "open to several layers", remedy)
        return numbers[~is_joined]
    names, given, xy = row_names(table, noun), table.columns.get("name"), table.xy
    for row in np.flatnonzero(is_joined):
        label = "" if given is None else label_of(given[row])
        bore = Bore(names[row], label, xy[row], cells[row], shares[row])
        numbers[row] = len(layering.mesh) + (number := _number_of(bore, layering))
        if radii is not None and radii[row] > 0:
            layering.bores[number].radius = radii[row]
    return numbers


def _number_of(bore: Bore, layering: Layering) -> int:
    """All tables that have a well, by its name or its place, get the same bore."""
    extent, layers = layering.plan.extent, (bore.shares > 0).tobytes()
    # Each way to find it has the distance by which two tables may differ on its place.
    ways: dict[tuple, float] = {(layers, bore.label): min(NEAR, extent / 20)} if bore.label else {}
    ways[layers, int(bore.cell)] = min(HAIR, extent / 1000)
    known = (
        number
        for way, reach in ways.items()
        for number in layering.bores_by.get(way, ())
        if np.hypot(*(layering.bores[number].xy - bore.xy)) <= reach
    )
    if (number := next(known, len(layering.bores))) == len(layering.bores):
        layering.bores.append(bore)
    for way in ways:
        layering.bores_by.setdefault(way, set()).add(number)
    same = layering.bores[number]
    same.shares = np.minimum(bore.shares, same.shares)  # A screen says more than a layer's name.
    return number


def spread_over_layers(table: Table, mesh: Mesh) -> Ints:
    """Give a river, drain or fixed head a row for each of its layers, which share its totals.

    Returns:
        The cell of each row on this mesh, numbered as `Layering` says.
    """
    if (layering := table.request.origin.layering) is None or not len(table):
        stated_layers(table)
        return table["cell"] if len(table) else np.empty(0, dtype=np.int64)
    cells = table["cell"] * (len(layering.plan) // len(mesh))
    shares = open_shares(table, cells)
    is_there, portions = shares.any(axis=1), layering.portions(shares, cells)
    refuse_absent(table, ~is_there, may_clip=True)
    rows, layers = np.nonzero(shares[is_there])
    table.keep(rows)
    for name in {"conductance", "max_rate"} & table.columns.keys():
        table.columns[name] = table[name] * portions[is_there][rows, layers]
    return layers * len(mesh) + table["cell"]


def open_shares(table: Table, cells: Ints) -> Floats:
    """A row for each of the table's: the share of each layer that it is open to.

    Args:
        cells: Those of the refined plan.
    """
    layering, layers = table.request.origin.layering, stated_layers(table)
    assert layering is not None
    shares = layering.members(layers, cells).astype(float)
    top, bottom = _screens(table, cells)
    if (is_screened := (layers == 0) & ~np.isnan(top)).any():
        if len(points := np.flatnonzero(is_screened & (top == bottom))):
            named = listing([*map(table.called, points.tolist())], 5)
            table.warn(f"screens with one end or no length count as points: {named}")
        top = np.where(is_screened, top, np.nan)
        by_screen = _screened_shares(table, layering, cells, top, bottom)
        shares[is_screened] = by_screen[is_screened]
    return shares


def _screens(table: Table, cells: Ints) -> tuple[Floats, Floats]:
    """The elevations of each row's screen, or NaN. One end alone is a point."""
    ends = []
    for end in SCREEN:
        level = np.full(len(table), np.nan)
        if end.name in table:
            level = table[end.name] * _scale(table, end.name)
        elif (name := f"{end.name}_depth") in table and not np.isnan(table[name]).all():
            level = _ground(table, name, cells) - table[name] * _scale(table, name)
        ends.append(level)
    top, bottom = ends
    return np.where(np.isnan(top), bottom, top), np.where(np.isnan(bottom), top, bottom)


def _scale(table: Table, name: str) -> float:
    """A screen that states no unit has that of the table's levels."""
    if name in table.factors or "screen_scale" in table.spec.model_fields_set:
        return table.spec.screen_scale
    levels = [r.name for r in table.request.roles if r.is_length and r.key in ("value", "depth")]
    factors = [table.factors.get(one, table.spec.scale) for one in levels if one in table]
    return abs(factors[0]) if factors else 1.0


def _ground(table: Table, name: str, cells: Ints) -> Floats:
    """What the depth of a screen is measured from: the land, or else the datum of the levels."""
    origin = table.request.origin
    assert origin.mesh is not None and origin.layering is not None
    if origin.land is not None:
        given = cells // (len(origin.layering.plan) // len(origin.mesh))
        return surface_at(origin.land, "land", table.xy, given, origin.mesh, origin.scratch())
    if "datum" in table:
        return table["datum"] * abs(table.spec.scale)
    raise InputError(
        table.sheet.source,
        f"{table.label(name)} is a depth, and the case has no land to measure it from",
        'Give the case land = "dem.tif", or give the screens as elevations, or a column layer',
    )


def _screened_shares(
    table: Table, layering: Layering, cells: Ints, top: Floats, bottom: Floats
) -> Floats:
    end = next(name for name in SCREEN_ENDS if name in table)
    remedy = 'Give elevations on the datum of the layers, or say "depth" in the headers'
    table.refuse(top < bottom, end, "is below the screen's bottom", remedy)
    is_there = layering.is_present[:, cells].T
    tops, bottoms = (
        np.where(is_there, z[:, cells].T, np.nan) for z in (layering.tops, layering.bottoms)
    )
    # Where a level is not known, the layer may reach as far as the next one that is.
    levels = np.stack([tops, bottoms], axis=2).reshape(len(cells), -1)
    highest = np.minimum.accumulate(np.nan_to_num(levels, nan=np.inf), axis=1)[:, ::2]
    lowest = np.maximum.accumulate(np.nan_to_num(levels, nan=-np.inf)[:, ::-1], axis=1)[:, -2::-2]
    lengths = np.minimum(top[:, None], highest) - np.maximum(bottom[:, None], lowest)
    is_open = is_there & np.where((top == bottom)[:, None], lengths == 0, lengths > 0)
    rank = is_there.cumsum(axis=1)
    is_vague = (np.isnan(tops) & (rank > 1)) | (np.isnan(bottoms) & (rank < rank[:, -1:]))
    table.refuse(
        (is_open & is_vague).any(axis=1) & (is_open.sum(axis=1) > 1),
        end,
        "could be in either of two layers, whose contact is not known",
        "Give the upper one a bottom, or give the table a column layer",
    )
    if len(outside := np.flatnonzero(~np.isnan(top) & ~is_open.any(axis=1))):
        row = outside[0]
        spans = zip(layering.names, lowest[row], highest[row], is_there[row], strict=True)
        there = [
            f'"{name}" from {low:.6g} to {high:.6g}' for name, low, high, is_in in spans if is_in
        ]
        wells = listing([*map(table.called, outside.tolist())], 5)
        raise InputError(
            table.sheet.source,
            f"the screen of {wells} is outside all layers: the first runs from {bottom[row]:.6g} "
            f"to {top[row]:.6g}, where the case has {listing(there) or 'none'}",
            f"{remedy}; or name its layer in a column layer",
        )
    lengths = np.where(is_open, lengths, 0.0)
    # A point on a contact is in the upper layer.
    is_kept = lengths > _SLIVER * lengths.sum(axis=1, keepdims=True)
    is_kept |= is_open & (is_open.cumsum(axis=1) == 1) & (top == bottom)[:, None]
    shares = lengths / (tops - bottoms)
    return np.where(is_kept, np.where(shares > 0, shares, 1.0), 0.0)


def _refuse_silent_wells(table: Table, is_silent: Mask) -> None:
    example = table.request.example("in_layer", as_toml(table.request.origin.layer_names[0]))
    remedy = "Fill a column layer with its name or its number from 1, or the columns screen_top "
    remedy += f"and screen_bottom. For one layer in all rows, write {example}"
    table.drop(is_silent, "with no layer and no screen", remedy, most=0)


def refuse_absent(table: Table, is_absent: Mask, *, may_clip: bool = False) -> None:
    remedy = "Check their layer and their place, and the layer's extent"
    remedy += f". To leave them out, write {table.request.example('clip', 'true')}" * may_clip
    table.drop(
        is_absent, "in a layer that is absent there", remedy, most=may_clip and table.spec.clip
    )
