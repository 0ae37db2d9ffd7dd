"""A model's grid with the properties that its NPF package gives."""

from dataclasses import dataclass

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.modflow.files.arrays import Layout, read_griddata
from hanford_pickle.modflow.files.blocks import Package
from hanford_pickle.modflow.grid import Grid, read_grid
from hanford_pickle.modflow.layers import Layers
from hanford_pickle.modflow.obstacles import Obstacles

_PROPERTIES = ("ICELLTYPE", "K", "K22", "K33", "ANGLE1", "ANGLE2", "ANGLE3", "WETDRY")


@dataclass(frozen=True, eq=False)
class Aquifer:
    """Arrays have a row for each layer.

    Attributes:
        properties: The arrays that the NPF package gives.
        start: The starting heads.
        vertical: The vertical conductivity of each node.
    """

    grid: Grid
    layers: Layers
    properties: dict[str, Floats]
    start: Floats
    vertical: Floats
    has_newton_option: bool

    @property
    def horizontal(self) -> Floats:
        """The conductivity of each node."""
        return self.layers.conductivity.ravel()

    @property
    def is_newton(self) -> bool:
        """Whether NEWTON changes the flow between the cells."""
        return self.has_newton_option and bool(self.layers.converts.any())

    def open_length(self, node: int, low: float, high: float) -> float:
        """Of a screen or a bank. One that spans a THICKSTRT cell has that cell's thickness."""
        spans = (low, high) == (self.grid.bottom.item(node), self.grid.top.item(node))
        return self.layers.height.item(node) if spans else high - low


def read_aquifer(files: dict[str, Package], obstacles: Obstacles, notes: list[str]) -> Aquifer:
    npf, grid = files["NPF"], read_grid(files["DIS"])
    arrays = read_griddata(npf, dict.fromkeys(_PROPERTIES, grid.layout), "K")
    _check_isotropy(npf, arrays, obstacles, grid)
    properties = {name: array.reshape(grid.top.shape) for name, array in arrays.items()}
    start = grid.top
    if "IC" in files:
        start = read_griddata(files["IC"], {"STRT": grid.layout}).get("STRT", start)
    start = start.reshape(grid.top.shape)
    vertical = arrays.get("K33", arrays["K"])
    if "K33" in arrays and "K33OVERK" in npf.options:
        vertical = vertical * arrays["K"]
    layers = _create_layers(npf, grid, properties, start, notes)
    return Aquifer(grid, layers, properties, start, vertical, "NEWTON" in files["NAM"].options)


def screen_unstructured(npf: Package, disu: Package, obstacles: Obstacles) -> None:
    """Add what would still stand in the way once a DISU grid is replaced."""
    layouts = dict.fromkeys(_PROPERTIES, Layout(disu.dimension("NODES")))
    _check_isotropy(npf, read_griddata(npf, layouts, "K"), obstacles)


def _check_isotropy(
    npf: Package, arrays: dict[str, Floats], obstacles: Obstacles, grid: Grid | None = None
) -> None:
    """ANGLE1 does nothing in an isotropic layer; the other two angles would tilt it."""
    name, size = npf.path.name, len(arrays["K"])
    active = grid.active.ravel() if grid else np.ones(size, dtype=bool)
    equal = np.ones(size) if "K22OVERK" in npf.options else arrays["K"]
    differs = ~np.isclose(arrays.get("K22", equal), equal, rtol=1e-6, atol=0)
    if len(nodes := np.flatnonzero(differs & active)):
        obstacles.add_edit(
            f"horizontal anisotropy (K22 differs from K in {grid.name(nodes) if grid else name})",
            f"In {name}, give the geometric mean of K and K22 as K, and delete K22",
        )
    for angle in ("ANGLE2", "ANGLE3"):
        if angle in arrays and arrays[angle][active].any():
            remedy = f"Delete ANGLE2 and ANGLE3 from {name}"
            obstacles.add_edit(f"tilted anisotropy ({angle} in {name})", remedy)


def _create_layers(
    npf: Package, grid: Grid, properties: dict[str, Floats], start: Floats, notes: list[str]
) -> Layers:
    conductivity, cell_type = properties["K"], properties.get("ICELLTYPE", np.zeros(start.shape))
    for name in ("K", "K33")[: grid.shape[0]]:
        values = properties.get(name, conductivity)
        grid.require(np.isfinite(values) & (values > 0), npf.path, f"{name} is not positive")
    top, bottom = (np.where(grid.active, level, 0.0) for level in (grid.top, grid.bottom))
    # An inactive cell may hold anything, and an exported array needs a number there.
    layers = Layers(np.where(np.isfinite(conductivity), conductivity, 1.0), bottom, top - bottom)
    if "THICKSTRT" in npf.options and (held := grid.active & (cell_type < 0)).any():
        grid.require(~held | (start > bottom), npf.path, "THICKSTRT gives no thickness")
        layers = layers.held(held, layers.thickness(start))
        notes.append(f"THICKSTRT: the starting heads set the thickness of {held.sum():,} cells.")
    return layers.held((cell_type == 0) | ~grid.active, layers.height)
