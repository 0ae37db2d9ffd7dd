"""One steady period of a simulation's flow model, as plain arrays."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.unconfined import FILM
from hanford_pickle.modflow.files.arrays import read_griddata
from hanford_pickle.modflow.files.blocks import Package
from hanford_pickle.modflow.files.series import Clock, Values
from hanford_pickle.modflow.files.streams import Streams, read_streams
from hanford_pickle.modflow.files.stresses import COLUMNS, Stress, read_stress
from hanford_pickle.modflow.grid import Grid, read_grid
from hanford_pickle.modflow.layers import Layers
from hanford_pickle.modflow.screening import Obstacles, choose_period, find_packages, screen
from hanford_pickle.modflow.sources import check_stress
from hanford_pickle.site.mesh import NONE

_PROPERTIES = ("ICELLTYPE", "K", "K22", "K33", "ANGLE1", "ANGLE2", "ANGLE3", "WETDRY")


@dataclass(frozen=True, eq=False)
class Model:
    """What a case needs of a model. Arrays have a row for each layer.

    Attributes:
        files: The name file and each package but the stresses, under its kind.
        properties: The arrays that the NPF package gives.
        start: The starting heads.
    """

    files: dict[str, Package]
    period: int
    grid: Grid
    layers: Layers
    properties: dict[str, Floats]
    start: Floats
    stresses: list[Stress]
    streams: list[Streams]

    @property
    def is_newton(self) -> bool:
        return "NEWTON" in self.files["NAM"].options and bool(self.layers.converts.any())

    def unit(self, kind: str, keyword: str) -> str | None:
        line = self.files[kind].options.get(keyword)
        unit = "".join(line.listed[:1]).lower() if line else ""
        return None if unit in ("", "unknown") else unit


def load_model(folder: Path, period: int | None, simplify: bool, notes: list[str]) -> Model:
    """Read the simulation in a folder, or list all the reasons why a case cannot represent it."""
    obstacles = Obstacles(folder)
    try:
        packages = find_packages(folder, obstacles, notes)
        screen(packages, simplify, obstacles)
        model = _read_model(packages, period, obstacles, notes)
    except InputError:
        obstacles.refuse()  # What is not understood may be why the rest cannot be read.
        raise
    obstacles.refuse()
    return model


def _read_model(
    packages: list[Package], period: int | None, obstacles: Obstacles, notes: list[str]
) -> Model:
    files = {package.kind.replace("DISV", "DIS"): package for package in packages}
    _require_packages(files, "TDIS")
    clock = Clock(files["TDIS"], choose_period(files, period, obstacles))
    _require_packages(files, "DIS", "NPF")
    grid = read_grid(files["DIS"])
    if len(polygons := np.flatnonzero(grid.active.any(axis=0) & (grid.corners[:, 0] == NONE))):
        where = grid.name(polygons, with_layer=False)
        obstacles.add(f"polygons other than triangles and quadrilaterals ({where})")

    arrays = read_griddata(files["NPF"], dict.fromkeys(_PROPERTIES, grid.layout), "K")
    properties = {name: array.reshape(grid.top.shape) for name, array in arrays.items()}
    _check_isotropy(files["NPF"], grid, properties, obstacles)
    start = grid.top
    if "IC" in files:
        start = read_griddata(files["IC"], {"STRT": grid.layout}).get("STRT", start)
    start = start.reshape(grid.top.shape)

    stresses, streams = [], []
    for package in (package for package in packages if package.kind in (*COLUMNS, "SFR")):
        name, values = package.path.name, Values(package, clock, grid.shape[1:])
        if package.kind == "SFR":
            streams.append(read_streams(package, grid.shape, values))
        else:
            stresses.append(read_stress(package, grid.shape, values))
        if line := package.options.get("AUXMULTNAME"):
            notes.append(f"{name}: the multiplier {line.word(1)} has been applied.")
        if values.used:
            step = "from time {:g} to {:g}".format(*clock.last_step())
            notes.append(f"{name}: time series are taken over the period's last step, {step}.")
        notes += [
            f"Warning: {name}: {line.keyword} is 0, as in MODFLOW 6.8, since a later PERIOD block "
            f"does not repeat the series of line {line.row}."
            for line in values.ended.values()
        ]
    for stress in stresses:
        check_stress(stress, grid)
    layers = _create_layers(files["NPF"], grid, properties, start, notes)
    layers = _hold_drained_cells(layers, stresses, grid, notes)
    return Model(files, clock.period, grid, layers, properties, start, stresses, streams)


def _require_packages(files: dict[str, Package], *kinds: str) -> None:
    for kind in kinds:
        if kind not in files:
            path = files["NAM"].folder / "mfsim.nam" if kind == "TDIS" else files["NAM"].path
            raise InputError(path, f"it lists no {kind} package", "Give a model that MODFLOW runs")


def _check_isotropy(
    npf: Package, grid: Grid, properties: dict[str, Floats], obstacles: Obstacles
) -> None:
    """ANGLE1 does nothing in an isotropic layer; the other two angles would tilt it."""
    equal = np.ones(grid.top.shape) if "K22OVERK" in npf.options else properties["K"]
    differs = ~np.isclose(properties.get("K22", equal), equal, rtol=1e-6, atol=0)
    if len(nodes := np.flatnonzero(differs & grid.active)):
        obstacles.add(f"horizontal anisotropy (K22 differs from K in {grid.name(nodes)})")
    for angle in ("ANGLE2", "ANGLE3"):
        if angle in properties and properties[angle][grid.active].any():
            obstacles.add(f"tilted anisotropy ({angle} in {npf.path.name})")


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


def _hold_drained_cells(
    layers: Layers, stresses: list[Stress], grid: Grid, notes: list[str]
) -> Layers:
    """Under NEWTON, water leaves through a head that is fixed below the bottom of its cell."""
    drained = np.zeros(grid.top.size, dtype=bool)
    for stress in (stress for stress in stresses if stress.kind == "CHD"):
        drained[stress.nodes] = stress.values["HEAD"] <= layers.bottom.flat[stress.nodes] + FILM
    if len(nodes := np.flatnonzero(drained & layers.converts.ravel())):
        notes.append(
            f"Fixed heads at or below the bottom make these cells confined: {grid.name(nodes)}."
        )
    return layers.held(drained.reshape(grid.top.shape), layers.height)
