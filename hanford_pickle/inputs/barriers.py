"""The ``barriers`` of a case: faults and walls as lines, and their place on the mesh."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.shapes import LINES, POLYGONS, geos, segments
from hanford_pickle.inputs.origin import Origin, counted, listing, point, span
from hanford_pickle.inputs.overlay.features import Features, format_of, holds_shapes, open_features
from hanford_pickle.inputs.stacking import bore_links
from hanford_pickle.inputs.tables import Table, read_table
from hanford_pickle.inputs.tables.layer_columns import (
    layer_roles,
    refuse_unused_layers,
    stated_layers,
)
from hanford_pickle.inputs.tables.roles import CONDUCTANCE, NAME, Role, X, Y
from hanford_pickle.inputs.validation import Entry, as_keys, as_number, list_entries
from hanford_pickle.mesh.locate import locate
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.site.barriers import ALL_LAYERS, Barriers
from hanford_pickle.site.site import Site

_NAME = replace(NAME, plain=f"{NAME.plain}|(?:fault|barrier|wall)(?:name)?", options=("repeats",))
_PART = Role("part", "part", "part", required=False, is_text=True)
_NUMBER = "Give the flow through a unit of its length for a unit step in head; 0 is tight"
POCKET = 12  # In the angle between two tight lines, up to this many cells may lose their links.


def read_barriers(entry: Entry, origin: Origin) -> Barriers:
    """The lines of one file or table. They are not yet on a mesh.

    A ``name`` is that of the column of names if there is such a column, and else of all the lines.
    """
    keys = as_keys(entry.source)
    conductance = as_number(keys.get("conductance"), origin.at(f"{entry.key}.conductance"))
    if is_number := conductance is not None:
        del keys["conductance"]
    name = keys.get("name")
    is_one_name = isinstance(name, str) and not _has_column(keys, entry.key, is_number, origin)
    if is_one_name:
        del keys["name"]
    table, features = _open(keys, entry.key, is_number, origin)
    if conductance is None and "conductance" not in table:
        example = table.request.example("conductance", "0.05")
        remedy = f"Name its column or give one number, as in {example}; 0 is tight"
        raise InputError(table.sheet.source, "there is no conductance", remedy)
    values = table["conductance"] if conductance is None else np.full(len(table), conductance)
    refuse_unused_layers(table, 'Name them in a column layer, or write in_layer = "all"')
    layers = stated_layers(table)
    if features is None:
        rows, ends, values = _join_rows(table, values, layers)
    else:
        if origin.mesh is not None and values.any():
            features.check_overlaps(origin.mesh, "their resistances add up", layers=layers)
        shapes = features.layer.shapes
        is_ring = features.layer.dimension == POLYGONS  # A wall round a pit or a landfill.
        start, end, rows = segments(geos().boundary(shapes) if is_ring else shapes)
        ends = np.stack([start, end], axis=1)
    names = (
        [name] * len(rows)
        if is_one_name
        else table.columns.get("name", np.full(len(table), ""))[rows]
    )
    names = np.array([name or f"{entry.prefix}barrier" for name in names], dtype=object)
    return _from_segments(table, rows, names, ends, values[rows], layers[rows])


def _open(
    keys: dict[str, Any], key: str, is_number: bool, origin: Origin
) -> tuple[Table, Features | None]:
    wanted = [_NAME] if is_number else [_NAME, CONDUCTANCE.optional()]
    wanted += layer_roles(origin, has_screens=False)
    if not holds_shapes(keys, key, origin):
        return read_table(keys, key, [X, Y, *wanted, _PART], origin), None
    features, table = open_features(keys, key, wanted, origin, (LINES, POLYGONS)).read()
    return table, features


def _has_column(keys: dict[str, Any], key: str, is_number: bool, origin: Origin) -> bool:
    """Whether ``name`` names a column. Any other fault shows again when the table is read."""
    with suppress(InputError):
        return "file" in keys and "name" in _open(keys, key, is_number, origin.scratch())[0]
    return False


def _join_rows(table: Table, conductance: Floats, layers: Ints) -> tuple[Ints, Floats, Floats]:
    """The row at which each segment starts, its ends, and the conductance of every row."""
    if not len(table):
        raise InputError(table.sheet.source, "no row has data", "Fill it, or remove its key")
    goes_on = layers[1:] == layers[:-1]
    for label in (table[name] for name in ("name", "part") if name in table):
        goes_on &= label[1:] == label[:-1]
    is_first = np.append(True, ~goes_on)
    table.refuse(
        is_first & np.append(~goes_on, True),
        "name" if "name" in table else "x",
        "is in the only row of its barrier",
        "Give each barrier two or more rows, one after the other, in order along it",
    )
    if "conductance" in table:  # An empty cell has the value of the row above it.
        is_stated = ~np.isnan(conductance)
        table.refuse(is_first & ~is_stated, "conductance", "is empty", _NUMBER)
        conductance = conductance[np.flatnonzero(is_stated)[is_stated.cumsum() - 1]]
    rows = np.flatnonzero(goes_on)
    return rows, np.stack([table.xy[rows], table.xy[rows + 1]], axis=1), conductance


def _from_segments(
    table: Table, rows: Ints, names: np.ndarray, ends: Floats, conductance: Floats, layers: Ints
) -> Barriers:
    """Checked barriers from segments. ``rows`` has the row of the table that each belongs to."""
    if len(wrong := np.flatnonzero(~((conductance >= 0) & (conductance < 1e20)))):
        first = wrong[0]
        cause = f'the conductance of "{names[first]}" cannot be {conductance[first]:g}'
        raise InputError(table.place(rows[first]), cause, _NUMBER)
    has_length = (ends[:, 0] != ends[:, 1]).any(axis=1)
    if points := sorted(set(names) - set(names[has_length])):
        cause = f'barrier "{points[0]}" has no length'
        raise InputError(table.sheet.source, cause, "Give it two different places")
    conductance = np.abs(conductance * table.spec.conductance_scale)  # −0 is tight too.
    layers = np.where(layers == 0, ALL_LAYERS, layers)[has_length]
    return Barriers(
        tuple(names[has_length]), ends[has_length], conductance[has_length], layers=layers
    )


def add_barriers(site: Site, source: Any, origin: Origin) -> Site:
    """The whole site, with the barriers that the key holds."""
    barriers, of_layers = Barriers(), set()
    for entry in list_entries(source, "barriers", origin):
        barriers += (lines := read_barriers(entry, origin))
        of_layers |= set(lines.names if format_of(entry.source, entry.key, origin) else ())
    if not len(barriers := barriers + origin.walls):
        return site
    site = replace(site, barriers=barriers.on(site.mesh))
    if elsewhere := _crossing_nothing(site, of_layers, origin):
        text = f"barriers outside the mesh are left out: {listing(elsewhere, quote=True)}"
        origin.warn(origin.at("barriers"), text)
        site = replace(site, barriers=barriers.without(elsewhere).on(site.mesh))
    return _with_wells_on_their_sides(_with_pockets_joined(site, origin), origin)


def describe_barriers(barriers: Barriers) -> Iterator[str]:
    """The line for ``check``, if there are any."""
    if len(barriers):
        low, high = barriers.conductance.min(), barriers.conductance.max()
        yield (
            f"Barriers: {listing(list(barriers.rows_by_name), quote=True)}, across "
            f"{counted(len(np.unique(barriers.crossings.edges)), 'link')} over a length of "
            f"{barriers.crossings.lengths.sum():.6g}, conductance {low:.6g}"
            + (f" to {high:.6g}" if high > low else "")
        )


def _crossing_nothing(site: Site, of_layers: set[str], origin: Origin) -> list[str]:
    """The barriers of layers that lie elsewhere. Any other that crosses no link is refused."""
    barriers, mesh = site.barriers, site.mesh
    edges = barriers.crossings.edges
    is_link = mesh.edge_cells[edges, 1] != NONE
    for state in site.states:
        is_link |= np.isin(edges, state.boundary.edges[state.boundary.has_head])
    crossing = {barriers.names[row] for row in barriers.crossings.segments[is_link]}
    elsewhere = []
    for name, rows in barriers.rows_by_name.items():
        if name in crossing or name in origin.walls.names:
            continue
        xy = barriers.segments[rows].reshape(-1, 2)
        is_outside = (
            locate(mesh, np.vstack([xy, barriers.segments[rows].mean(axis=1)])) == NONE
        ).all()
        # A layer may cover a whole country.
        if is_outside and crossing - set(origin.walls.names) and name in of_layers:
            elsewhere.append(name)
            continue
        remedy = "It is shorter than the cells, or lies along a closed boundary: use finer cells"
        if is_outside:
            remedy = f"The mesh spans {span(mesh.points)}: check its x and y"
        raise InputError(
            origin.at("barriers"),
            f'barrier "{name}" ({span(xy)}) crosses no link between two cells, so it would '
            "hold no water back",
            f"{remedy}, or leave it out",
        )
    return elsewhere


def _with_pockets_joined(site: Site, origin: Origin) -> Site:
    """Open one link of each few cells that tight barriers enclose only for want of finer cells."""
    mesh, barriers = site.mesh, site.barriers
    parts = site.parts
    for part in np.unique(parts[cells_adrift(site) & (np.bincount(parts)[parts] <= POCKET)]):
        cells = np.flatnonzero(parts == part)
        seen = barriers.cells_in_sight(mesh, mesh.centres[cells], mesh.layer[cells[0]])
        edges, sides = _edges_round(site, parts, part)
        inner = edges[sides[:, 1] != NONE]
        in_sight = np.setdiff1d(parts[seen[seen != NONE]], part)
        if len(inner) and len(in_sight):
            is_same_side = np.isin(parts[mesh.edge_cells[inner]], in_sight).any(axis=1)
            opened = inner[np.lexsort((mesh.lengths_of(inner), is_same_side))[-1]]
            parts[cells] = np.setdiff1d(parts[mesh.edge_cells[opened]], part)[0]
            crossings = site.barriers.crossings
            crossings = crossings.take(crossings.edges != opened)
            site = replace(site, barriers=replace(barriers, crossings=crossings))
            origin.warn(
                origin.at("barriers"),
                f"the angle near {point(mesh.centres[cells[0]])} is narrower than its cells, which "
                "take their head from one neighbour, perhaps across the barrier. Use finer cells",
            )
    return site


def _edges_round(site: Site, parts: Ints, part: int) -> tuple[Ints, Ints]:
    """The tight edges with a part on one side only, and their cells."""
    edges = site.barriers.tight_edges
    cells = site.mesh.edge_cells[edges]
    is_round = ((parts[cells] == part) & (cells != NONE)).sum(axis=1) == 1
    return edges[is_round], cells[is_round]


def on_own_sides(wells: Any, site: Site, origin: Origin, may_stay: bool = False) -> Any:
    """The rows, each in the nearest cell whose centre is on its side of the site's barriers.

    Args:
        may_stay: Whether a row that is shut in keeps its cell, as a bed or a fixed head does.
    """
    if not len(site.barriers):
        return wells
    # The outline itself has already put each well on its side of the walls that stand for it.
    drawn = site.barriers.without(list(origin.walls.rows_by_name))
    drawn = replace(drawn, crossings=site.barriers.crossings)  # These hold the segments' shift.
    cells = drawn.cells_on_own_side(site.mesh, wells.xy, wells.cells)
    if may_stay:
        cells = np.where(cells == NONE, wells.cells, cells)
    if len(shut_in := np.flatnonzero(cells == NONE)):
        raise InputError(
            origin.at("barriers"),
            f"barriers part {listing([wells.names[row] for row in shut_in], quote=True)} from "
            f"the centre of every cell nearby (the first is at {point(wells.xy[shut_in[0]])})",
            "Use finer cells there, or leave out the wells",
        )
    return wells if np.array_equal(cells, wells.cells) else replace(wells, cells=cells)


def _with_wells_on_their_sides(site: Site, origin: Origin) -> Site:
    moved = partial(on_own_sides, site=site, origin=origin)

    def of_state(state: Any) -> Any:
        own = {key: moved(getattr(state, key)) for key in ("heads", "pumping")}
        own |= {key: moved(getattr(state, key), may_stay=True) for key in ("leakage", "drains")}
        held = moved(state.fixed_heads, may_stay=True)
        # A cell takes one fixed head, and its own comes first.
        order = np.argsort(held.cells != state.fixed_heads.cells, kind="stable")
        first = order[np.unique(held.cells[order], return_index=True)[1]]
        own["fixed_heads"] = held.take(np.sort(first))
        return replace(state, **own)

    transient = site.transient and replace(site.transient, wells=moved(site.transient.wells))
    surveys = tuple(map(of_state, site.surveys))
    if len(screens := bore_links(origin.layering)[1]):
        cells = np.append(moved(screens).cells, site.nodes.cells[len(screens) :])
        site = replace(site, nodes=replace(site.nodes, cells=cells))
    return replace(of_state(site), tests=moved(site.tests), surveys=surveys, transient=transient)


def cells_adrift(site: Site) -> Mask:
    """The cells of the parts that no head and no bed holds."""
    anchors = np.append(
        site.held_cells, site.head_dependent.cells[site.head_dependent.conductance > 0]
    )
    parts = site.parts
    return ~np.isin(parts, parts[anchors])


def barriers_round(site: Site, part: int) -> list[str]:
    """The names of the tight barriers that bound one of the site's parts."""
    if not len(barriers := site.barriers):
        return []
    edges, crossings = _edges_round(site, site.parts, part)[0], barriers.crossings
    rows = crossings.segments[np.isin(crossings.edges, edges) & np.isinf(barriers.resistances)]
    return list(dict.fromkeys(barriers.names[row] for row in rows))
