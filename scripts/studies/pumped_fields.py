"""Invented well fields, whose drawdowns come from time steps on a fine grid of rectangles.

Nothing here uses the package: the data owe nothing to its mesh, its shifts or its solver.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.sparse import coo_array, diags_array, sparray
from scipy.sparse.linalg import splu

Floats = NDArray[np.floating]
Field = Callable[[Floats], Floats]

TRANSMISSIVITY, STORATIVITY, RATE, RADIUS = 100.0, 1e-3, 300.0, 0.1  # In metres and days.
SPACING = 25.0  # Between wells.
TIMES = np.geomspace(1e-3, 1.0, 19)
NOISE, RELATIVE_NOISE = 0.002, 0.01
STEPS_PER_DOUBLING = 3  # Of the time; each is a second-order step in two stages.
CONFINED, LEAKY, DELAYED = "confined", "leaky cover", "delayed yield"


def random_field(random: np.random.Generator, sd: float, length: float, waves: int = 1500) -> Field:
    """A Gaussian field with a Matérn 3/2 covariance, as a sum of waves."""
    numbers = random.standard_normal((waves, 2)) / np.sqrt(random.chisquare(3, (waves, 1)) / 3)
    phases = random.uniform(0, 2 * np.pi, waves)

    def at(xy: Floats) -> Floats:
        parts = np.array_split(xy, 1 + len(xy) // 2000)
        sums = [np.cos(part @ numbers.T / length + phases).sum(axis=1) for part in parts]
        return sd * np.sqrt(2 / waves) * np.concatenate(sums)

    return at


@dataclass(frozen=True, eq=False)
class WellField:
    """Wells on a square, of which the first few are pumped in turn for a day.

    Attributes:
        field: The departure of ln T from its mean, at any place.
        drawdowns: By test, well and time, without noise.
    """

    number: int
    xy: Floats
    field: Field
    drawdowns: Floats

    @property
    def names(self) -> list[str]:
        return [f"W{well + 1}" for well in range(len(self.xy))]

    def log_transmissivity(self, xy: Floats) -> Floats:
        return np.log(TRANSMISSIVITY) + self.field(xy)

    def tables(self, has_skins: bool = False, rate_error: float = 0.0) -> dict[str, Any]:
        """The keys of ``[transient]``. The noise is the same whatever the flaws."""
        tests, wells, times = self.drawdowns.shape
        random, pumps = np.random.default_rng([self.number, 1]), np.arange(tests)
        noise = np.hypot(NOISE, RELATIVE_NOISE * self.drawdowns)
        read = self.drawdowns + noise * random.standard_normal(noise.shape)
        skins = random.uniform(2, 10, tests) * has_skins
        around = np.exp(self.log_transmissivity(self.xy[:tests]))
        read[pumps, pumps] += (skins * RATE / (2 * np.pi * around))[:, None]
        rates = RATE * (1 + rate_error * random.choice([-1, 1], tests))
        names, (x, y) = np.array(self.names), self.xy.T
        return {
            "wells": {"name": names, "x": x, "y": y, "radius": np.full(wells, RADIUS)},
            "rates": {
                "test": names[:tests],
                "well": names[:tests],
                "start": 0 * rates,
                "rate": rates,
            },
            "drawdowns": {
                "test": names[:tests].repeat(wells * times),
                "well": np.tile(names.repeat(times), tests),
                "time": np.tile(TIMES, tests * wells),
                "drawdown": read.ravel(),
            },
        }

    def local_tests(self, sd: float = 0.1) -> dict[str, Any]:
        """A good test of T in every well, such as a slug test."""
        noise = sd * np.random.default_rng([self.number, 2]).standard_normal(len(self.xy))
        values = self.log_transmissivity(self.xy) + noise
        return {"x": self.xy[:, 0], "y": self.xy[:, 1], "log_transmissivity": values, "sd": sd}


def second_store(number: int, kind: str) -> tuple[float, float]:
    """A cover of 100 to 1,000 days, or a specific yield of 0.05 to 0.25 behind 3 to 30 days."""
    random = np.random.default_rng([number, 3])
    factor, specific_yield = 10 ** random.random(), random.uniform(0.05, 0.25)
    stores = {LEAKY: (100 * factor, np.inf), DELAYED: (3 * factor, specific_yield)}
    return stores.get(kind, (np.inf, np.inf))


def create_well_field(
    number: int,
    wells: int = 16,
    tests: int = 6,
    size: float = 1.25,
    kind: str = CONFINED,
    cache: Path | None = None,
) -> WellField:
    """ln T has an sd of 0.7 to 1.2 over 20 to 40 m. On odd numbers ln S varies too, by 0.4.

    The drawdowns are kept in the folder ``cache``, if one is given.
    """
    random, side = np.random.default_rng([number, 0]), int(np.ceil(np.sqrt(wells)))
    spots = np.column_stack(np.divmod(random.permutation(side**2)[:wells], side))
    xy = SPACING * (spots + random.uniform(0.2, 0.8, spots.shape) - side / 2)
    xy = size * (np.floor(xy / size) + 0.5)
    length = random.uniform(20, 40)
    field = random_field(random, random.uniform(0.7, 1.2), length)
    storage = random_field(random, 0.4 * (number % 2), length)

    lines = list(np.arange(0, SPACING * (side / 2 + 0.5), size))
    while lines[-1] < 10 * np.sqrt(TRANSMISSIVITY / STORATIVITY * TIMES[-1]):
        lines.append(lines[-1] + 1.15 * (lines[-1] - lines[-2]))
    edges = np.append(-np.array(lines[:0:-1]), lines)
    store = second_store(number, kind)
    path = cache and cache / f"drawdowns-{number}-{wells}-{tests}-{size}-{kind.split()[0]}.npy"
    if path and path.exists():
        return WellField(number, xy, field, np.load(path))
    drawdowns = _simulate(edges, field, storage, store, xy, tests, size)
    if path:
        np.save(path, drawdowns)
    return WellField(number, xy, field, drawdowns)


def _simulate(
    edges: Floats,
    field: Field,
    storage: Field,
    store: tuple[float, float],
    xy: Floats,
    tests: int,
    size: float,
) -> Floats:
    widths, middles = np.diff(edges), (edges[1:] + edges[:-1]) / 2
    centres = np.column_stack(
        [axis.ravel() for axis in np.meshgrid(middles, middles, indexing="ij")]
    )
    areas, cells = (
        np.outer(widths, widths).ravel(),
        np.arange(len(centres)).reshape(len(widths), -1),
    )
    # A cell far wider than the field's own features has their geometric mean.
    fading = 1 / np.sqrt(1 + (np.maximum.outer(widths, widths).ravel() / 60) ** 2)
    transmissivity = TRANSMISSIVITY * np.exp(fading * field(centres))
    masses = STORATIVITY * np.exp(fading * storage(centres)) * areas
    matrix = diags_array(np.zeros(len(areas)))
    for grid in (cells, cells.T):
        halves = widths[:, None] / 2 / widths / transmissivity[grid]
        first, second, links = grid[:-1].ravel(), grid[1:].ravel(), 1 / (halves[:-1] + halves[1:])
        places = np.r_[first, second, first, second], np.r_[first, second, second, first]
        matrix = matrix + coo_array((np.outer([1, 1, -1, -1], links).ravel(), places))

    wells = cells[tuple(np.searchsorted(edges, xy.T) - 1)]
    state: Floats = np.zeros((2, len(areas), tests))  # Of the aquifer, and of the second store.
    rates = np.zeros((len(areas), tests))
    rates[wells[:tests], np.arange(tests)] = RATE
    times, seen, gamma = [0.0], [], 1 - np.sqrt(0.5)  # Alexander's L-stable scheme.
    while times[-1] < TIMES[-1]:
        step = (times[-1] or TIMES[0] / 16) / STEPS_PER_DOUBLING
        solve = _implicit_step(matrix, masses, areas, store, rates, gamma * step)
        for _ in range(STEPS_PER_DOUBLING):
            state = solve(state + (1 - gamma) / gamma * (solve(state) - state))
            times.append(times[-1] + step)
            seen.append(state[0, wells].T)
    drawdowns = CubicSpline(np.log(times[1:]), np.stack(seen, axis=2), axis=2)(np.log(TIMES))
    thiem = RATE / (2 * np.pi * transmissivity[wells[:tests]]) * np.log(0.1985 * size / RADIUS)
    drawdowns[np.arange(tests), np.arange(tests)] += thiem[:, None]
    return drawdowns


def _implicit_step(
    matrix: sparray,
    masses: Floats,
    areas: Floats,
    store: tuple[float, float],
    rates: Floats,
    step: float,
) -> Callable[[Floats], Floats]:
    """Backward Euler for the drawdowns of the aquifer and of the second store."""
    resistance, second = store
    leakance = 1 / (resistance + step / second)
    factor = splu((matrix + diags_array(masses / step + leakance * areas)).tocsc(), "MMD_AT_PLUS_A")

    def solve(state: Floats) -> Floats:
        own, other = state
        own = factor.solve(rates + masses[:, None] * own / step + leakance * areas[:, None] * other)
        return np.stack([own, other + step / second * leakance * (own - other)])

    return solve
