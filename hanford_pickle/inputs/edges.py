"""The three ways to name boundary edges: by a group, by rows of places, and by a line."""

import numpy as np

from hanford_pickle.arrays import Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import counted, listing, nearest, point, span
from hanford_pickle.inputs.overlay.edges import check_followed
from hanford_pickle.inputs.places import degrees_remedy
from hanford_pickle.inputs.tables import Table
from hanford_pickle.mesh.locate import find_edges, nearest_boundary_edges
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.mesh.polygons import dot
from hanford_pickle.mesh.polyline import Polyline, follow

_REVERSAL = np.cos(np.radians(170))  # No bank turns more sharply than this.


def group_edges(name: str, mesh: Mesh, place: str) -> Ints:
    """The edges of a group, all of which must be on the boundary."""
    if name not in mesh.edge_groups:
        known = sorted(mesh.edge_groups, key=lambda group: (group.isdecimal(), group))
        close = None if name.isdecimal() or name in mesh.other_groups else nearest(name, known)
        if not known or "lines" in mesh.other_groups.get(name, ""):
            remedy = "" if known else "It has no groups of edges at all. "
            remedy += "Name the edges with line or file instead"
        else:
            remedy = f'Did you mean "{close}"? ' if close else ""
            remedy += f"Its groups of edges are {listing(known, 30, quote=True)}"
        cause = f'the mesh has no group of edges "{name}"'
        if name in mesh.other_groups:
            cause = f'group "{name}" is not on the boundary: it holds {mesh.other_groups[name]}'
        raise InputError(place, cause, remedy)
    edges = find_edges(mesh, mesh.edge_groups[name])
    off = (edges == NONE) | (mesh.edge_cells[edges, 1] != NONE)
    if off.any() or not len(edges):
        raise InputError(
            place,
            f'group "{name}" is not on the boundary: {off.sum():,} of its '
            f"{counted(len(edges), 'edge')} lie inside the domain or apart from it",
            "Choose a group on the boundary; for a river inside, use leakage or fixed_heads",
        )
    return np.unique(edges)


def nearest_edges(table: Table, mesh: Mesh) -> Ints:
    """The boundary edge of each row, which may be no farther away than it is long."""
    if not len(table):
        raise InputError(table.sheet.source, "no row has data", "Fill it, or remove its entry")
    edges, distances = nearest_boundary_edges(mesh, table.xy)
    if len(far := np.flatnonzero(distances > mesh.lengths_of(edges))):
        row = far[0]
        raise InputError(
            table.place(row),
            f"{point(table.xy[row])} is {distances[row]:.4g} from the nearest boundary edge, "
            f"which is only {mesh.lengths_of(edges[row]):.4g} long "
            f"({len(far):,} of {counted(len(table), 'row')} are that far)",
            degrees_remedy(table.xy, mesh)
            or "Move it to the boundary, or check for swapped x and y or other units; for a place "
            "inside the domain, use fixed_heads, leakage or pumping",
        )
    return edges


def line_edges(line: Polyline, table: Table, mesh: Mesh, tolerance: float | None) -> Ints:
    """The edges that follow the line in a table."""
    source = table.sheet.source
    if line.length == 0:
        raise InputError(source, "a line needs two different points", "List its points in order")
    edges, covered = follow(mesh, line, tolerance)
    if not len(edges):
        raise InputError(
            source,
            f"no boundary edge follows the line, which spans {span(line.vertices)}; "
            f"the mesh spans {span(mesh.points)}",
            degrees_remedy(table.xy, mesh)
            or "Check for swapped x and y or other units, or give the entry a larger tolerance; "
            "for a river inside the domain, use leakage or fixed_heads",
        )
    if tolerance is None:
        check_followed([line.vertices], edges, mesh, source)
    if "head" in table and covered < 0.95:  # Both sides of a sharp spit are covered.
        _check_order(table, float(mesh.lengths_of(edges).max()) / 2)
    return edges


def _check_order(table: Table, least_step: float) -> None:
    """Where a line doubles back, heads would be interpolated between the wrong rows."""
    steps = np.diff(table.xy, axis=0)
    lengths = np.hypot(*steps.T)
    turns_back = dot(steps[1:], steps[:-1]) < _REVERSAL * lengths[1:] * lengths[:-1]
    if len(
        rows := np.flatnonzero(turns_back & (np.minimum(lengths[1:], lengths[:-1]) > least_step))
    ):
        cause = f"the line turns back on itself at {point(table.xy[rows[0] + 1])}"
        raise InputError(table.place(rows[0] + 1), cause, "List its points in order along it")
