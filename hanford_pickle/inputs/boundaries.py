"""From ``[[boundary]]`` entries to a condition on each edge that they name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.boundary_edges import (
    check_layer_followed,
    group_edges,
    layer_edges,
    layer_heads,
    line_edges,
    nearest_edges,
)
from hanford_pickle.inputs.boundary_layers import EntryLayers
from hanford_pickle.inputs.gis.shapes import LINES, POLYGONS
from hanford_pickle.inputs.origin import Origin, as_toml, counted, point
from hanford_pickle.inputs.overlay.area import site_area
from hanford_pickle.inputs.overlay.features import holds_shapes, open_features
from hanford_pickle.inputs.overlay.rasters import names_raster, open_raster
from hanford_pickle.inputs.rules import refuse_rivals
from hanford_pickle.inputs.schema import HEADS, BoundaryKeys
from hanford_pickle.inputs.tables import Table, read_table
from hanford_pickle.inputs.tables.columns import missing_column
from hanford_pickle.inputs.tables.layer_columns import layer_roles
from hanford_pickle.inputs.tables.located import followed_line
from hanford_pickle.inputs.tables.outlying import note_level
from hanford_pickle.inputs.tables.roles import INFLOW, INFLOW_SD, KIND, STAGE, X, Y
from hanford_pickle.inputs.validation import as_keys
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.mesh.polyline import Polyline, heads_on_edges, lengths_along
from hanford_pickle.site.site import KNOWN, Boundary, Stretch

_EDGE_HEAD = STAGE.optional("head")


@dataclass(frozen=True)
class _Named:
    """The edges that one entry names, and where it names the k-th of them."""

    boundary: Boundary
    place: Callable[[int], str]


def read_boundary(entries: Sequence[BoundaryKeys], mesh: Mesh, origin: Origin) -> Boundary:
    """The conditions of all entries, in their order."""
    stretches: list[_Named] = []
    taken = np.empty(0, dtype=np.int64)
    for number, entry in enumerate(entries):
        stretches.append(_read_entry(entry, f"boundary.{number}", mesh, origin, taken))
        taken = np.append(taken, stretches[-1].boundary.edges)
    _check_each_edge_once(stretches, mesh)
    return join_boundaries([stretch.boundary for stretch in stretches], entries, mesh)


def read_entry_anew(
    entry: BoundaryKeys, key: str, mesh: Mesh, origin: Origin, taken: Ints, own: Ints
) -> Boundary:
    """An entry whose edges are known to be ``own``, after those that earlier ones have taken."""
    return _read_entry(entry, key, mesh, origin, taken, own).boundary


def join_boundaries(each: list[Boundary], entries: Sequence[BoundaryKeys], mesh: Mesh) -> Boundary:
    """One boundary from that of each entry."""
    parts = [Boundary(), *each]
    offsets = np.cumsum([0, *(len(part.unknown_sd) for part in parts)])
    starts = np.cumsum([len(part.edges) for part in parts])
    return Boundary(
        edges=np.concatenate([part.edges for part in parts]),
        head=np.concatenate([part.head for part in parts]),
        inflow=np.concatenate([part.inflow for part in parts]),
        unknown=np.concatenate(
            [
                np.where(part.unknown == KNOWN, KNOWN, part.unknown + offset)
                for part, offset in zip(parts, offsets, strict=False)
            ]
        ),
        unknown_sd=np.concatenate([part.unknown_sd for part in parts]),
        stretches=tuple(
            Stretch(
                np.arange(start, stop),
                _names(entry, mesh),
                (entry.sd or 0.0) if entry.inflow is None else 0.0,
                entry.head == "unknown",
                entry.sd == 0,
            )
            for entry, start, stop in zip(entries, starts[:-1], starts[1:], strict=True)
        ),
    )


def _names(entry: BoundaryKeys, mesh: Mesh) -> tuple[str, ...]:
    """The entry's own name, and its group's under both its number and its name."""
    group = mesh.edge_groups.get(str(entry.group), ())
    same = [name for name, ends in mesh.edge_groups.items() if np.array_equal(ends, group)]
    return tuple(filter(None, [entry.name, *sorted(same, key=str.isdecimal)]))


def _read_entry(
    entry: BoundaryKeys, key: str, mesh: Mesh, origin: Origin, taken: Ints, own: Ints | None = None
) -> _Named:
    place = origin.at(key)
    _check_entry(entry, place)
    is_uniform = entry.head is not None or entry.inflow is not None
    form = "file" if entry.file is not None else "line"
    layers = EntryLayers(entry, key, mesh, origin, taken)
    if entry.group is None:
        entry = entry.model_copy(update={form: layers.keys_of(getattr(entry, form))})
    if (boundary := _from_shapes(entry, f"{key}.{form}", mesh, origin, layers)) is not None:
        stretch, name = _Named(boundary, lambda _: place), "layer"
    elif (
        isinstance(entry.head, str)
        and entry.head != "unknown"
        and not names_raster(entry.head, origin)
    ):
        cause = f"head cannot be {as_toml(entry.head)[:60]}"
        raise InputError(origin.at(f"{key}.head"), cause, f"Give {HEADS}")
    elif entry.tolerance is not None and entry.line is None:
        raise InputError(place, "tolerance is only for a line or a layer", "Remove it")
    elif entry.file is not None:
        wanted = [X, Y] if is_uniform else [X, Y, _EDGE_HEAD, INFLOW, INFLOW_SD, KIND]
        table = read_table(entry.file, f"{key}.file", [*wanted, *layer_roles(origin)], origin)
        if is_uniform:
            boundary = _uniform(entry, nearest_edges(table, mesh), mesh)
        else:
            boundary = _row_by_row(entry, table, mesh)
        boundary = layers.of_rows(boundary, table)
        stretch, name = _Named(boundary, table.place), "file"
    elif entry.line is not None:
        wanted = [X, Y, *[STAGE] * (not is_uniform), *layer_roles(origin, has_screens=False)]
        table = read_table(entry.line, f"{key}.line", wanted, origin)
        own = None if own is None else np.unique(own % len(mesh.edges))
        boundary = layers.of_all(_along_line(entry, table, mesh, layers, own), table)
        stretch, name = _Named(boundary, lambda _: place), "line"
    else:
        edges = group_edges(str(entry.group), mesh, origin.at(f"{key}.group"))
        stretch = _Named(
            layers.of_all(_uniform(entry, edges, mesh)), lambda _: f'{place} ("{entry.group}")'
        )
        name = f'group "{entry.group}"'
    if name != "layer" and names_raster(entry.head, origin):
        edges = stretch.boundary.edges % len(mesh.edges)
        with open_raster(entry.head, f"{key}.head", origin, STAGE) as raster:
            stretch.boundary.head[:] = raster.at(mesh.head_places_of(edges), mesh.lengths_of(edges))
    if entry.sd and entry.inflow is None and not stretch.boundary.has_head.any():
        raise InputError(
            place,
            "sd marks heads or an inflow as uncertain, but the entry has no head and no inflow",
            "Give your best guess as inflow, or remove sd; a file's rows take an sd column",
        )
    if isinstance(entry.head, float):
        note_level(entry.head, f"{key}.head", origin)
    condition = summarise(stretch.boundary)
    if entry.head == "unknown":
        condition = f"unknown heads on {counted(len(stretch.boundary.edges), 'edge')}"
    elif entry.sd and entry.inflow is None:
        condition += f", with an sd of {entry.sd:g} on the heads"
    origin.readings.append(f"{key}: the {name} sets {condition}")
    return stretch


def summarise(boundary: Boundary) -> str:
    """The heads and the total inflow of some edges, in words."""
    heads, inflows = boundary.head[boundary.has_head], boundary.inflow[~boundary.has_head]
    parts = []
    if len(heads):
        level = f"{heads.min():.7g}" + (f" to {heads.max():.7g}" if np.ptp(heads) else "")
        parts.append(f"head {level} on {counted(len(heads), 'edge')}")
    if len(inflows):
        parts.append(f"inflow {inflows.sum():.7g} in all on {counted(len(inflows), 'edge')}")
    if len(sd := boundary.unknown_sd):
        parts.append(f"{counted(len(sd), 'unknown')} (sd of the total {np.linalg.norm(sd):.4g})")
    return ", ".join(parts) or "no edges"


def _check_entry(entry: BoundaryKeys, place: str) -> None:
    places = {name: getattr(entry, name) for name in ("group", "file", "line")}
    refuse_rivals(places, place)
    refuse_rivals({"head": entry.head, "inflow": entry.inflow}, place)
    if all(value is None for value in places.values()):
        remedy = "Name its edges with one of them"
        raise InputError(place, "the entry has no group, file or line", remedy)
    if entry.group is not None and entry.head is None and entry.inflow is None:
        raise InputError(place, f'group "{entry.group}" has no condition', "Give head or inflow")


def _uniform(entry: BoundaryKeys, edges: Ints, mesh: Mesh, along: Floats | None = None) -> Boundary:
    """One head on all edges, or one inflow shared by their lengths ``along`` any line."""
    lengths = along if along is not None and along.any() else mesh.lengths_of(edges)
    is_unknown = entry.sd and entry.inflow is not None
    # Unknown heads are guessed once the wells are read, and a raster's are filled in.
    head = np.nan if entry.head is None else entry.head if isinstance(entry.head, float) else 0.0
    return Boundary(
        edges=edges,
        head=np.full(len(edges), head),
        inflow=(entry.inflow or 0.0) * lengths / lengths.sum(),
        unknown=np.full(len(edges), 0 if is_unknown else KNOWN),
        unknown_sd=np.array([entry.sd] if is_unknown else [], dtype=float),
    )


def _from_shapes(
    entry: BoundaryKeys, key: str, mesh: Mesh, origin: Origin, layers: EntryLayers
) -> Boundary | None:
    """The condition along a layer of lines or polygons; None if the entry names no such layer."""
    source = entry.line if entry.file is None else entry.file
    if not holds_shapes(source, key, origin):
        return None
    keys = as_keys(source)
    conditions = {"head": entry.head, "inflow": entry.inflow}
    refuse_rivals(
        conditions | {"the layer's head": keys.get("head", keys.get("value"))}, origin.at(key)
    )
    is_uniform = (
        entry.inflow is not None or entry.head == "unknown" or isinstance(entry.head, float)
    )
    if not is_uniform and entry.head is not None:
        keys["head"] = entry.head
    wanted = [*[STAGE] * (not is_uniform), *layer_roles(origin, has_screens=False)]
    features = open_features(keys, key, wanted, origin, (LINES, POLYGONS))
    reach = (entry.tolerance or 0) + mesh.lengths_of(mesh.boundary_edges).max() + mesh.extent / 100
    drawn = features.layer
    features, table = features.near(site_area(mesh, origin), float(reach)).read()
    edges, along = layer_edges(features.layer, mesh, entry.tolerance, origin)
    if entry.tolerance is None:
        check_layer_followed(drawn, edges, mesh)
    edges = edges[kept := layers.beyond_junctions(edges, table)]
    if is_uniform:
        return layers.of_all(_uniform(entry, edges, mesh, along[kept]), table)
    heads = layer_heads(features, table, edges, mesh)
    boundary = Boundary(edges, heads, np.zeros(len(edges)), np.full(len(edges), KNOWN))
    return layers.of_all(boundary, table)


def _row_by_row(entry: BoundaryKeys, table: Table, mesh: Mesh) -> Boundary:
    """Each row gives its nearest edge a head or an inflow."""
    if "head" not in table and "inflow" not in table:
        raise missing_column(table.sheet, replace(_EDGE_HEAD, name="head or inflow"), table.request)
    head, inflow = (table.columns.get(n, np.full(len(table), np.nan)) for n in ("head", "inflow"))
    if "kind" in table:
        kind = np.array([word.casefold() for word in table["kind"]], dtype=object)
        table.refuse(
            ~np.isin(kind, ["head", "inflow", ""]), "kind", "is unknown", "Write head or inflow"
        )
        head, inflow = (
            np.where(kind == "inflow", np.nan, head),
            np.where(kind == "head", np.nan, inflow),
        )
    table.refuse(
        ~np.isnan(head) & ~np.isnan(inflow),
        "head",
        "has an inflow beside it",
        "Leave one of them empty, or add a column kind that says head or inflow",
    )
    table.columns |= {"head": head, "inflow": inflow}
    table.leave_out(np.isnan(head) & np.isnan(inflow), "head or inflow")
    is_inflow, scale = np.isnan(table["head"]), table.spec.scale
    if scale != 1 and is_inflow.any() and not is_inflow.all():
        cause = "one scale cannot convert both heads and inflows"
        raise InputError(table.sheet.source, cause, "Put them in two files")
    if entry.sd is None:
        table.refuse(
            ~is_inflow & (table.sd > 0),
            "head",
            "has an sd, which a row can have only for an inflow",
            "Give the entry one sd for all its heads, or sd = 0 if they are exact",
        )
    is_unknown = is_inflow & (table.sd > 0)
    return Boundary(
        edges=nearest_edges(table, mesh),
        head=table["head"] * scale,
        inflow=np.where(is_inflow, table["inflow"] * scale, 0.0),
        unknown=np.where(is_unknown, np.cumsum(is_unknown) - 1, KNOWN),
        unknown_sd=table.sd[is_unknown] * abs(scale),
    )


def _along_line(
    entry: BoundaryKeys, table: Table, mesh: Mesh, layers: EntryLayers, own: Ints | None
) -> Boundary:
    xy, rows = followed_line(table)
    line = Polyline(xy)
    edges = line_edges(line, table, mesh, entry.tolerance) if own is None else own
    if table.request.origin.area is not None:
        edges = edges[layers.beyond_junctions(edges, table)]
    if "head" not in table:
        return _uniform(entry, edges, mesh, lengths_along(mesh, line, edges))
    given = line.stations[rows], table["head"] * table.spec.scale
    heads = heads_on_edges(mesh, edges, lambda xy: np.interp(line.project(xy), *given))
    return Boundary(edges, heads, np.zeros(len(edges)), np.full(len(edges), KNOWN))


def _check_each_edge_once(stretches: Sequence[_Named], mesh: Mesh) -> None:
    seen: dict[int, tuple[_Named, int]] = {}
    for stretch in stretches:
        for k, edge in enumerate(stretch.boundary.edges.tolist()):
            if edge in seen:
                earlier, row = seen[edge]
                middle = point(mesh.midpoints_of(edge % len(mesh.edges)))
                raise InputError(
                    stretch.place(k),
                    f"the edge at {middle} is named twice: here and by {earlier.place(row)}",
                    "Give each edge one condition; for heads at points that are closer together "
                    "than the edges, use line",
                )
            seen[edge] = stretch, k
