"""The table that leads from a case back to its model: a row for each stack, in MODFLOW's order."""

import numpy as np

from hanford_pickle.arrays import Columns
from hanford_pickle.flow.discretisation.unconfined import CONFINED_BOTTOM
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.cells import Cells

CELLS_FILE = "modflow_cells.csv"


def create_cell_table(cells: Cells) -> Columns:
    """Each layer has the numbers by which the case finds its T, or else the model's."""
    aquifer, grid, solution = cells.aquifer, cells.aquifer.grid, cells.aquifer.solution
    size = grid.nodes.shape[1]
    shape = solution.shape[1:] or (size,)
    axes = ("row", "column") if len(shape) == 2 else ("cell2d",)
    table = dict(zip(axes, np.indices(shape).reshape(len(shape), -1) + 1, strict=True))
    for name, values in cells.by_plan(0, {}).items():
        table[name] = np.full(size, NONE if name == "cell" else np.nan)
        table[name][cells.stacks] = values
    table["period"] = np.full(size, solution.period)
    table["model"] = np.full(size, solution.model.name, dtype=object)

    full, conductivity = aquifer.top - aquifer.bottom, aquifer.conductivity.copy()
    bottom = np.where(aquifer.converts, aquifer.bottom, CONFINED_BOTTOM)
    height = np.where(aquifer.converts, full, full * solution["NPF/SAT"])
    if not cells.is_summed:
        conductivity[cells.nodes] = cells.conductivity
        bottom[cells.nodes], height[cells.nodes] = cells.levels
    by_layer = {
        "conductivity": grid.spread(conductivity, 1.0),  # An exported array needs a number.
        "bottom": grid.spread(bottom, CONFINED_BOTTOM),
        "height": grid.spread(height, 0.0),
    }
    if (height < full).any():  # THICKSTRT thins a cell, but not the barriers beside it.
        by_layer["full_height"] = grid.spread(full, 0.0)
    if cells.is_layered:
        by_layer["layer"] = grid.spread(
            np.where(aquifer.is_kept, cells.layer[cells.of_nodes] + 1, 0), 0
        )
    if len(solution.shape) == 1:
        by_layer["node"] = grid.spread(solution.user_nodes + 1, 0)
    for name, rows in by_layer.items():
        table |= {f"{name}_{number}": row for number, row in enumerate(rows, 1)}
    return table
