"""The flow barriers of HFB packages as the barriers of a case, one segment for each face."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Columns, Floats, Ints
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.modflow.model import Model
from hanford_pickle.modflow.simulation.connections import Connections
from hanford_pickle.site.barriers import Barriers

_UNHINDERED = 1 - 1e-12  # A face that keeps this share of its conductance has no barrier.


def create_barriers(model: Model, heads: Floats, mesh: Mesh, stacks: Ints) -> Barriers:
    """Those that take the same share of each face's conductance, in all its layers together.

    Args:
        heads: A value for each node, with NaN in the cells that take no part in the flow.
        stacks: The stack of each cell of the mesh.
    """
    if not model.barriers:
        return Barriers()
    size, links = model.grid.stacks, Connections(model)
    edges = np.flatnonzero(mesh.edge_cells[:, 1] != NONE)
    pairs = np.sort(stacks[mesh.edge_cells[edges]])

    def on_edges(ends: Ints, values: Floats) -> Floats:
        """The sum over the layers of values between these nodes."""
        summed = csr_array((values, tuple(np.sort(ends % size).T)), shape=(size, size))
        return summed[*pairs.T] if len(pairs) else np.empty(0)

    at_ends = heads[links.ends]
    hindered, unhindered = (
        on_edges(
            links.ends, np.nan_to_num(each.conductances(at_ends)) * ~np.isnan(at_ends).any(axis=1)
        )
        for each in (links, Connections(replace(model, barriers=[])))
    )
    names = np.full(len(edges), "", dtype=object)
    for package in model.barriers:
        names[on_edges(package.ends, np.ones(len(package.ends))) > 0] = package.path.name
    kept = hindered < _UNHINDERED * unhindered
    conductance = hindered[kept] / (1 - hindered[kept] / unhindered[kept])
    segments = mesh.points[mesh.edges[edges[kept]]]
    per_length = conductance / mesh.lengths_of(edges[kept])
    return Barriers(tuple(names[kept]), segments, per_length).on(mesh)


def barrier_table(barriers: Barriers) -> Columns:
    """Two rows for each segment, which is a part of its own."""
    x, y = barriers.segments.reshape(-1, 2).T
    columns = {
        "conductance": barriers.conductance,
        "part": np.arange(1, len(barriers) + 1),
        "name": np.array(barriers.names, dtype=object),
    }
    return {"x": x, "y": y} | {name: column.repeat(2) for name, column in columns.items()}


def describe_barriers(model: Model, barriers: Barriers) -> list[str]:
    notes = []
    for package in model.barriers:
        name, (first, second) = package.path.name, (package.ends % model.grid.stacks).T
        count = barriers.names.count(name)
        notes.append(f"{name}: barriers on {count:,} {'face' if count == 1 else 'faces'} imported.")
        left_out = {
            "between layers": first == second,
            "that raise the conductance": package.characteristics < -1,
        }
        for reason, applies in left_out.items():
            if applies.any():
                notes[-1] += (
                    f" Left out, barriers {reason}: {model.grid.name(package.ends[applies, 0])}."
                )
    return notes
