"""The flow barriers of an HFB package as the barriers of a case, one segment for each face."""

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Columns, Floats, Ints, Mask
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.aquifer import Aquifer
from hanford_pickle.modflow.cells import Cells

_UNHINDERED = 1 - 1e-12  # A face that keeps this share of its conductance has no barrier.


def barrier_resistances(aquifer: Aquifer) -> Floats:
    """What barriers add to each horizontal connection at MODFLOW's heads; ∞ if they are tight."""
    solution, connections = aquifer.solution, aquifer.grid.connections
    if not (count := solution["HFB/NHFB"][0]):
        return np.zeros(len(connections.ends))
    links, characteristics = _links(aquifer), solution["HFB/HYDCHR"][:count]
    # THICKSTRT thins a cell, but not the barriers beside it.
    heights = np.where(aquifer.converts, aquifer.thickness, aquifer.top - aquifer.bottom)
    thickness = heights[connections.ends[links]].mean(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        walls = 1 / (characteristics * solution["CON/HWVA"][links] * thickness)
        # A negative characteristic is a factor on the face's conductance.
        factors = (1 / abs(characteristics) - 1) / _conductances(aquifer)[links]
    added = np.where(characteristics > 0, walls, factors)
    is_used = _is_applied(aquifer) & ~connections.is_vertical[links] & (added > 0)
    return np.bincount(links[is_used], added[is_used], len(connections.ends))


def barrier_table(cells: Cells) -> Columns:
    """Two rows for each face. Summed layers lose the same share of their conductance together."""
    aquifer, plan = cells.aquifer, cells.plan
    ends = cells.of_nodes[aquifer.grid.connections.ends]
    is_face = (ends != NONE).all(axis=1) & ~aquifer.grid.connections.is_vertical
    unhindered, added = _conductances(aquifer)[is_face], barrier_resistances(aquifer)[is_face]
    if not added.any():
        return {}
    pairs, faces = np.unique(np.sort(ends[is_face]), axis=0, return_inverse=True)
    hindered, unhindered = (
        np.bincount(faces.ravel(), c) for c in (1 / (1 / unhindered + added), unhindered)
    )
    is_barred = hindered < _UNHINDERED * unhindered
    pairs, hindered, unhindered = pairs[is_barred], hindered[is_barred], unhindered[is_barred]

    inner = np.flatnonzero(plan.edge_cells[:, 1] != NONE)
    of_pairs, of_edges = (
        np.sort(two) @ [len(plan), 1] for two in (cells.in_plan[pairs], plan.edge_cells[inner])
    )
    order = np.argsort(of_edges)
    starts, stops = (np.searchsorted(of_edges[order], of_pairs, side) for side in ("left", "right"))
    rows = np.repeat(np.arange(len(pairs)), stops - starts)  # Two cells may share several edges.
    edges = inner[order[starts[rows] + np.arange(len(rows)) - np.searchsorted(rows, rows)]]
    lengths = np.bincount(rows, plan.lengths_of(edges))[rows]
    columns = cells.places(pairs[rows, 0]) | {
        "conductance": (hindered / (1 - hindered / unhindered))[rows] / lengths,
        "part": np.arange(len(rows)) + 1,
        "name": np.full(len(rows), aquifer.solution.model.packages["HFB"].path.name, dtype=object),
    }
    x, y = plan.points[plan.edges[edges]].reshape(-1, 2).T
    return {name: column.repeat(2) for name, column in columns.items()} | {"x": x, "y": y}


def describe_barriers(aquifer: Aquifer, table: Columns) -> list[str]:
    solution = aquifer.solution
    if not (count := solution["HFB/NHFB"][0]):
        return []
    faces = len(table.get("x", ())) // 2
    note = f"{solution.model.packages['HFB'].path.name}: barriers on {faces:,} "
    note += f"{'face' if faces == 1 else 'faces'} imported."
    nodes, is_applied = solution["HFB/NODEN"][:count] - 1, _is_applied(aquifer)
    is_wet = aquifer.is_wet[aquifer.grid.connections.ends[_links(aquifer)]].all(axis=1)
    for reason, applies in {
        "MODFLOW does not apply barriers where ICELLTYPE is above 1": ~is_applied & is_wet,
        "Factors that raise the conductance are no barriers": raises_conductance(aquifer),
    }.items():
        if applies.any():
            note += f" {reason}, so they are left out in {aquifer.grid.name(nodes[applies])}."
    return [note]


def raises_conductance(aquifer: Aquifer) -> Mask:
    """Whether each barrier is a factor above 1."""
    count = aquifer.solution["HFB/NHFB"][0]
    return aquifer.solution["HFB/HYDCHR"][:count] < -1 if count else np.empty(0, dtype=bool)


def _links(aquifer: Aquifer) -> Ints:
    """The connection of each barrier."""
    solution, ends, size = aquifer.solution, aquifer.grid.connections.ends, len(aquifer.top)
    given = [solution[f"HFB/{end}"][: solution["HFB/NHFB"][0]] - 1 for end in ("NODEN", "NODEM")]
    return csr_array((np.arange(len(ends)), tuple(ends.T)), shape=(size, size))[
        *np.sort(given, axis=0)
    ]


def _is_applied(aquifer: Aquifer) -> Mask:
    """Without NEWTON or XT3D, MODFLOW knows only the cell types 0 and 1 beside a barrier."""
    solution = aquifer.solution
    types = solution["NPF/ICELLTYPE"][aquifer.grid.connections.ends[_links(aquifer)]]
    is_known = (types == 0).all(axis=1) | (types == 1).any(axis=1)
    return is_known | bool(solution["NPF/INEWTON"][0] or solution["NPF/IXT3D"][0])


def _conductances(aquifer: Aquifer) -> Floats:
    """What each horizontal connection has in a case, without its barriers."""
    solution, (first, second) = aquifer.solution, aquifer.grid.connections.ends.T
    with np.errstate(divide="ignore", invalid="ignore"):
        own = aquifer.transmissivity
        return solution["CON/HWVA"] / (
            solution["CON/CL1"] / own[first] + solution["CON/CL2"] / own[second]
        )
