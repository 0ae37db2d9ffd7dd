"""The table that leads from a case back to its model: a row for each stack, in MODFLOW's order."""

from itertools import count, takewhile
from pathlib import Path

import numpy as np

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.unconfined import CONFINED_BOTTOM
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.draft import Draft
from hanford_pickle.modflow.layers import Layers
from hanford_pickle.modflow.model import Model
from hanford_pickle.results.tables import read_table

CELLS_FILE = "modflow_cells.csv"
_OF_A_LAYER = ("conductivity", "bottom", "height")


def create_cell_table(model: Model, draft: Draft) -> Columns:
    """``thickness`` and ``conductivity`` are the case's; each layer's own columns follow."""
    shape, size = model.grid.shape[1:], model.grid.stacks
    axes = ("row", "column") if len(shape) == 2 else ("cell2d",)
    table = dict(zip(axes, np.indices(shape).reshape(len(shape), -1) + 1, strict=True))
    in_case = {
        "cell": (np.full(size, NONE), np.arange(len(draft.mesh))),
        "x": (np.full(size, np.nan), draft.mesh.centroids[:, 0]),
        "y": (np.full(size, np.nan), draft.mesh.centroids[:, 1]),
        "thickness": (np.zeros(size), draft.layer.thickness(draft.head)[0]),
        "conductivity": (model.layers.conductivity[0].copy(), draft.layer.conductivity[0]),
    }
    for name, (column, values) in in_case.items():
        column[draft.stacks] = values
        table[name] = column
    for layer in range(model.grid.shape[0]):
        table |= {f"{name}_{layer + 1}": getattr(model.layers, name)[layer] for name in _OF_A_LAYER}
        # THICKSTRT thins a cell, but not the barriers beside it.
        full = (model.grid.top - model.grid.bottom)[layer]
        if (model.grid.active[layer] & (model.layers.height[layer] < full)).any():
            table[f"full_height_{layer + 1}"] = np.where(model.grid.active[layer], full, 0.0)
    return table


def read_cell_table(path: Path) -> tuple[Columns, Layers]:
    """The table and the model's layers. One without their columns is of a fixed thickness."""
    remedy = "Give the folder that import-modflow wrote, or import the model again"
    try:
        table = read_table(path)
        layers = _layers(table)
        is_whole = _is_whole(table, layers)
    except OSError as error:
        raise InputError(path, f"it cannot be read ({error.strerror})", remedy) from error
    except ValueError as error:
        raise InputError(path, f"it is damaged ({error})", remedy) from error
    except KeyError:
        is_whole = False
    if not is_whole:
        raise InputError(path, "it is not as import-modflow wrote it", remedy)
    return table, layers


def read_places(table: Columns) -> Floats:
    """The rows and the columns of the stacks, or their DISV cells, counted from 1."""
    return np.array([table[axis] for axis in (["row", "column"] if "row" in table else ["cell2d"])])


def read_full_heights(table: Columns, layers: Layers) -> Floats:
    """From top to bottom, with a row for each layer."""
    rows = enumerate(layers.height, 1)
    return np.array([table.get(f"full_height_{number}", height) for number, height in rows])


def _layers(table: Columns) -> Layers:
    if numbers := list(takewhile(lambda number: f"height_{number}" in table, count(1))):
        return Layers(*(np.array([table[f"{name}_{n}"] for n in numbers]) for name in _OF_A_LAYER))
    conductivity, height = table["conductivity"][None], table["thickness"][None]
    conductivity = np.where(np.isfinite(conductivity) | (height > 0), conductivity, 1.0)
    return Layers(conductivity, np.full(height.shape, CONFINED_BOTTOM), height)


def _is_whole(table: Columns, layers: Layers) -> bool:
    """Whether every stack is there once and in order, with its numbers."""
    places = read_places(table)
    if not places.size or np.prod(places[:, -1]) != places.shape[1] or places.min() < 1:
        return False
    in_order = np.indices([int(size) for size in places[:, -1]]).reshape(len(places), -1) + 1
    used = table["cell"] != NONE
    numbers = [table["x"][used], table["y"][used], *vars(layers).values()]
    return bool(
        np.array_equal(places, in_order)
        and all(np.isfinite(values).all() for values in numbers)
        and ((layers.conductivity * layers.height).sum(axis=0)[used] > 0).all()
    )
