"""One steady period of a simulation's flow model, as plain arrays."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from hanford_pickle.arrays import Floats, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.modflow.advanced.exchange import Advanced
from hanford_pickle.modflow.advanced.lakes import read_lakes
from hanford_pickle.modflow.advanced.routing import Routing
from hanford_pickle.modflow.advanced.wells import read_wells
from hanford_pickle.modflow.aquifer import Aquifer, read_aquifer, screen_unstructured
from hanford_pickle.modflow.files.blocks import Package
from hanford_pickle.modflow.files.faces import (
    FlowBarriers,
    GhostNodes,
    read_barriers,
    read_ghost_nodes,
)
from hanford_pickle.modflow.files.series import Clock, Values
from hanford_pickle.modflow.files.streams import read_streams
from hanford_pickle.modflow.files.stresses import COLUMNS, Stress, read_stress
from hanford_pickle.modflow.obstacles import Obstacles
from hanford_pickle.modflow.scaling import at_heads
from hanford_pickle.modflow.screening import choose_period, find_packages, screen
from hanford_pickle.modflow.sources import check_stress

_ADVANCED: dict[str, Callable[[Package, Aquifer, Values], Advanced]] = {
    "SFR": lambda file, aquifer, values: Routing(read_streams(file, aquifer.grid.shape, values)),
    "LAK": read_lakes,
    "MAW": read_wells,
}


@dataclass(frozen=True, eq=False)
class Model(Aquifer):
    """An aquifer and what acts on it. ``heads`` have a value for each node, and NaN in dry ones.

    Attributes:
        files: The name file and the last package of each kind.
    """

    files: dict[str, Package]
    period: int
    stresses: list[Stress] = field(default_factory=list)
    advanced: list[Advanced] = field(default_factory=list)
    barriers: list[FlowBarriers] = field(default_factory=list)
    ghost_nodes: list[GhostNodes] = field(default_factory=list)

    @cached_property
    def fixed(self) -> Floats:
        """The head that CHD gives each node, or NaN."""
        fixed = np.full(self.grid.top.size, np.nan)
        for stress in (stress for stress in self.stresses if stress.kind == "CHD"):
            fixed[stress.nodes] = stress.values["HEAD"]
        return fixed

    @cached_property
    def is_fixed(self) -> Mask:
        return self.grid.active.ravel() & ~np.isnan(self.fixed)

    def taken_at(self, heads: Floats) -> list[Stress]:
        """Every package as plain entries, which pass the same water at these heads."""
        plain = [at_heads(stress, self, heads) for stress in self.stresses]
        return plain + [package.as_stress(heads, self.is_fixed) for package in self.advanced]

    def covered(self, heads: Floats) -> Mask:
        """The nodes under a lake, which get no recharge and lose no evapotranspiration."""
        covered = np.zeros(len(heads), dtype=bool)
        for package in self.advanced:
            covered[package.covered(heads, self.is_fixed)] = True
        return covered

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
    if "DISU" in files and "NPF" in files:
        screen_unstructured(files["NPF"], files["DISU"], obstacles)
    _require_packages(files, "DIS", "NPF")
    aquifer = read_aquifer(files, obstacles, notes)
    grid, model = aquifer.grid, Model(**vars(aquifer), files=files, period=clock.period)
    for package in packages:
        if package.kind == "HFB":
            model.barriers.append(read_barriers(package, grid.shape, clock.period))
        elif package.kind == "GNC":
            model.ghost_nodes.append(read_ghost_nodes(package, grid.shape))
        elif package.kind in (*COLUMNS, *_ADVANCED):
            values = Values(package, clock, grid.shape[1:])
            if package.kind in _ADVANCED:
                model.advanced.append(_ADVANCED[package.kind](package, aquifer, values))
            else:
                model.stresses.append(read_stress(package, grid.shape, values))
                check_stress(model.stresses[-1], grid)
            notes += _remarks(package, values)
    return model


def _remarks(package: Package, values: Values) -> Iterator[str]:
    name, period = package.path.name, values.clock.period
    if line := package.options.get("AUXMULTNAME"):
        yield f"{name}: the multiplier {line.word(1)} has been applied."
    if values.used:
        step = "from time {:g} to {:g}".format(*values.clock.last_step())
        yield f"{name}: time series are taken over the period's last step, {step}."
    for line in values.ended.values():
        yield (
            f"Warning: {name}: {line.keyword} is 0, as in MODFLOW 6.8, since a later PERIOD block "
            f"does not repeat the series of line {line.row}."
        )
    for begin, _ in package.blocks("PERIOD")[len(package.periods(period)) :]:
        if (number := "".join(begin.words[2:3])).isdecimal() and int(number) <= period:
            yield (
                f"{name}: the PERIOD {number} block of line {begin.row} is out of order. MODFLOW "
                "does not read it in this period, and it is left out."
            )


def _require_packages(files: dict[str, Package], *kinds: str) -> None:
    for kind in kinds:
        if kind not in files:
            path = files["NAM"].folder / "mfsim.nam" if kind == "TDIS" else files["NAM"].path
            raise InputError(path, f"it lists no {kind} package", "Give a model that MODFLOW runs")
