"""What an import of any release stored to lead from its case back to its model."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Ints
from hanford_pickle.cases.writing import CASE_FILE, MESH_FILE
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.unconfined import CONFINED_BOTTOM
from hanford_pickle.inputs.meshes import read_mesh
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.modflow.cell_table import CELLS_FILE
from hanford_pickle.results.tables import read_table

_IMPORT_AGAIN = "Give the folder that import-modflow wrote, or import the model again"


@dataclass(frozen=True, eq=False)
class StoredImport:
    """The table of the model's cells. A stack is the cells of all layers at one place on the map.

    Arrays have a row for each layer of the model and a column for each stack.

    Attributes:
        bottom: ``CONFINED_BOTTOM`` in a confined cell.
        height: The thickness when saturated; 0 in an inactive cell.
    """

    folder: Path
    table: Columns
    conductivity: Floats
    bottom: Floats
    height: Floats

    @cached_property
    def remarks(self) -> str:
        """The case file, whose opening comment says what the import did."""
        path = self.folder / CASE_FILE
        return path.read_text("utf-8", errors="replace") if path.is_file() else ""

    @cached_property
    def mesh(self) -> Mesh:
        return read_mesh(self.folder / MESH_FILE, [])

    @property
    def period(self) -> int:
        if "period" in self.table:
            return int(self.table["period"][0])
        named = re.search(r"\A# Imported .*, in period (\d+)", self.remarks)
        return int(named[1]) if named else 1

    @property
    def last_period(self) -> int | None:
        """The one in which the imported history ends."""
        named = re.search(r"(?m)^# Periods \d+ to (\d+) are its \[history\]", self.remarks)
        return int(named[1]) if named else None

    @property
    def is_pumped(self) -> bool:
        """Whether the model's wells act in the case's steady state."""
        return "of that period without its wells" not in self.remarks

    @property
    def model(self) -> str | None:
        return str(self.table["model"][0]) if "model" in self.table else None

    @cached_property
    def stacks(self) -> Ints:
        """The stack of each cell of the mesh."""
        return np.flatnonzero(self.table["cell"] != NONE)

    @property
    def places(self) -> Floats:
        """The rows and the columns of the stacks, or their DISV cells, counted from 1."""
        axes = ["row", "column"] if "row" in self.table else ["cell2d"]
        return np.array([self.table[axis] for axis in axes])

    @cached_property
    def nodes(self) -> Ints:
        """Each cell's number in MODFLOW's order, from 0; ``NONE`` where a DISU stack has none."""
        in_order = 1 + np.arange(self.height.size).reshape(self.height.shape)
        return self._by_layer("node", in_order).astype(int) - 1

    @cached_property
    def case_layers(self) -> Ints:
        """The case's layer of each cell, from 0, or ``NONE``. Summed layers are all its first."""
        layers = self._by_layer("layer", self.height > 0).astype(int) - 1
        return np.where(self.table["cell"] != NONE, layers, NONE)

    @property
    def full_heights(self) -> Floats:
        """From top to bottom. THICKSTRT makes a cell thinner than that."""
        return self._by_layer("full_height", self.height)

    def cell_id(self, node: int) -> str:
        """A cell as MODFLOW's lists name it."""
        if "node_1" in self.table:
            return str(node + 1)
        layer, stack = divmod(node, self.height.shape[1])
        axes = (axis for axis in ("row", "column", "cell2d") if axis in self.table)
        return " ".join([str(layer + 1), *(str(int(self.table[axis][stack])) for axis in axes)])

    def thickness(self, head: Floats) -> Floats:
        """The saturated thickness, which is 0 where the head is NaN."""
        return np.nan_to_num(np.clip(head - self.bottom, 0, self.height))

    def _by_layer(self, name: str, otherwise: np.ndarray) -> np.ndarray:
        return np.array([self.table.get(f"{name}_{n}", row) for n, row in enumerate(otherwise, 1)])


def read_import(case: str | Path) -> StoredImport:
    """The import that wrote this folder, or this case file."""
    folder = Path(case).parent if Path(case).is_file() else Path(case)
    path = folder / CELLS_FILE
    try:
        table = read_table(path)
        stored = StoredImport(folder, table, *_layers(table))
        is_whole = _is_whole(stored)
    except OSError as error:
        raise InputError(path, f"it cannot be read ({error.strerror})", _IMPORT_AGAIN) from error
    except ValueError as error:
        raise InputError(path, f"it is damaged ({error})", _IMPORT_AGAIN) from error
    except KeyError:
        is_whole = False
    if not is_whole:
        raise InputError(path, "it is not as import-modflow wrote it", _IMPORT_AGAIN)
    return stored


def _layers(table: Columns) -> list[Floats]:
    """The first release stored one layer of a fixed thickness."""
    if numbers := list(takewhile(lambda number: f"height_{number}" in table, count(1))):
        names = ("conductivity", "bottom", "height")
        return [np.array([table[f"{name}_{n}"] for n in numbers]) for name in names]
    conductivity, height = table["conductivity"][None], table["thickness"][None]
    conductivity = np.where(np.isfinite(conductivity) | (height > 0), conductivity, 1.0)
    return [conductivity, np.full(height.shape, CONFINED_BOTTOM), height]


def _is_whole(stored: StoredImport) -> bool:
    """Whether every stack is there once and in order, with its numbers."""
    places, table, used = stored.places, stored.table, stored.stacks
    if not places.size or np.prod(places[:, -1]) != places.shape[1] or places.min() < 1:
        return False
    in_order = np.indices([int(size) for size in places[:, -1]]).reshape(len(places), -1) + 1
    numbers = [
        table["x"][used],
        table["y"][used],
        stored.conductivity,
        stored.bottom,
        stored.height,
    ]
    return bool(
        np.array_equal(places, in_order)
        and all(np.isfinite(values).all() for values in numbers)
        and ((stored.conductivity * stored.height).sum(axis=0)[used] > 0).all()
    )
