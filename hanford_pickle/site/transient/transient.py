"""Changes from the steady state: what drives them, and what was read of them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.mesh.locate import locate
from hanford_pickle.mesh.mesh import NONE, Mesh

# A step of less than this part of a signal's largest value is a pump's wavering, not a new period.
SMALLEST_STEP = 0.1
# No storativity is less than water's own compressibility gives, or more than the pores hold.
STORATIVITIES = (1e-7, 0.5)


@dataclass(frozen=True, eq=False)
class Wells:
    """The wells that pump or are read.

    Attributes:
        radius: That of the screen; NaN where it is not stated.
        casing_radius: That of the pipe in which the level moves; NaN where it is to be estimated.
    """

    names: tuple[str, ...]
    xy: Floats
    radius: Floats
    casing_radius: Floats
    cells: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.names)

    @classmethod
    def none(cls) -> Self:
        return cls((), np.empty((0, 2)), np.empty(0), np.empty(0))

    def __add__(self, other: Self) -> Self:
        pairs = zip([*vars(self).values()][1:], [*vars(other).values()][1:], strict=True)
        return type(self)(self.names + other.names, *map(np.concatenate, pairs))

    def take(self, rows: Ints | list[int]) -> Self:
        names, *columns = vars(self).values()
        return type(self)(tuple(names[row] for row in rows), *(one[rows] for one in columns))

    @property
    def places(self) -> tuple[Floats, Floats]:
        """The distinct places, and how far each is from the next; ∞ if it is alone."""
        places = np.unique(self.xy, axis=0)
        apart = np.linalg.norm(places[:, None] - places, axis=2)
        return places, np.where(apart > 0, apart, np.inf).min(axis=1)

    @property
    def usual_casing_radius(self) -> Floats:
        """The stated one, or else the screen's. A well whose screen has no radius has no bore."""
        casing = np.where(np.isnan(self.casing_radius), self.radius, self.casing_radius)
        return np.where(np.isnan(self.radius), 0.0, casing)

    def distances(self, readers: Ints, pumps: Ints) -> Floats:
        """The distance of each reader from its pump, but never less than the pump's radius."""
        return np.fmax(np.hypot(*(self.xy[readers] - self.xy[pumps]).T), self.radius[pumps])


@dataclass(frozen=True, eq=False)
class Signal:
    """A well's rate, or the rise of a stage, through one test.

    It is 0 before the first time, linear between times, and constant after the last. A time that
    comes twice makes a step.

    Attributes:
        source: The number of a well; or the number of wells plus that of a stage. The recharge
            comes after the stages.
        is_slug: Whether the values are no rates, but the volume taken out of the well so far.
    """

    test: int
    source: int
    times: Floats
    values: Floats
    is_slug: bool = False

    @classmethod
    def of_slugs(cls, test: int, well: int, times: Floats, added: Floats) -> Self:
        """Volumes that are put into a well's bore, each at once, at rising times."""
        taken = -np.cumsum(np.append(0.0, added))
        return cls(test, well, times.repeat(2), taken.repeat(2)[1:-1], is_slug=True)

    def before(self, times: Floats) -> Floats:
        """The value just before each time."""
        return self._at(times, np.searchsorted(self.times, times, side="left"))

    def after(self, times: Floats) -> Floats:
        return self._at(times, np.searchsorted(self.times, times, side="right"))

    @property
    def steps(self) -> Floats:
        """The times at which it starts, or jumps by a notable amount, as every slug does."""
        jumps = np.abs(self.after(self.times) - self.before(self.times))
        is_notable = self.is_slug | (jumps > SMALLEST_STEP * np.abs(self.values).max())
        return np.union1d(self.times[:1], self.times[is_notable])

    def _at(self, times: Floats, following: Ints) -> Floats:
        first, second = np.clip([following - 1, following], 0, len(self.times) - 1)
        lengths = self.times[second] - self.times[first]
        shares = (times - self.times[first]) / np.where(lengths > 0, lengths, np.inf)
        values = self.values[first] + shares * (self.values[second] - self.values[first])
        return np.where(following > 0, values, 0.0)


class Mixture(NamedTuple):
    """Means as sums of the drawdowns at some times: a row of ``shares`` for each mean."""

    times: Floats
    shares: csr_array

    def take(self, rows: Ints | Mask) -> "Mixture":
        """It keeps only the times that count, and each of them once."""
        shares = self.shares[rows]
        times, columns = np.unique(self.times[shares.indices], return_inverse=True)
        shape = shares.shape[0], len(times)
        return Mixture(times, csr_array((shares.data, columns, shares.indptr), shape=shape))


@dataclass(frozen=True, eq=False)
class Readings:
    """Drawdowns, in the order of their tests, wells and times.

    Attributes:
        well: The number of a well; or the number of wells plus that of a gauge.
        drawdown: At a gauge, the fall of the flow into the aquifer. NaN where a time is only to be
            simulated.
        sd: NaN where it is not stated.
        mean_of: How to simulate them, if they are means. Their ``time`` is then only to show them.
    """

    test: Ints
    well: Ints
    time: Floats
    drawdown: Floats
    sd: Floats
    mean_of: Mixture | None = None

    @classmethod
    def unread(cls, time: Floats, test: Ints | int = 0, well: Ints | int = 0) -> Self:
        """Times to simulate."""
        test, well = np.full(len(time), test), np.full(len(time), well)
        return cls(test, well, time, np.full(len(time), np.nan), np.full(len(time), np.nan))

    def __len__(self) -> int:
        return len(self.time)

    def __add__(self, other: Self) -> Self:
        columns: list = list(map(np.append, self._columns, other._columns))
        joined = type(self)(*columns)
        if not (self.mean_of or other.mean_of):
            return joined
        times, shares = zip(self.mixture, other.mixture, strict=True)
        return replace(joined, mean_of=Mixture(np.concatenate(times), block_diag(shares, "csr")))

    def take(self, rows: Ints | Mask) -> Self:
        columns: list = [column[rows] for column in self._columns]
        return replace(type(self)(*columns), mean_of=self.mean_of and self.mean_of.take(rows))

    @property
    def mixture(self) -> Mixture:
        return self.mean_of or Mixture(self.time, eye_array(len(self), format="csr"))

    @property
    def instants(self) -> Self:
        """All the times at which they are simulated, with their tests and wells."""
        times, shares = self.mixture
        rows = np.arange(len(self)).repeat(np.diff(shares.indptr))
        return self.unread(times[shares.indices], self.test[rows], self.well[rows])

    def mean(self, at_instants: Floats) -> Floats:
        """What each reading makes of a value for each of the `instants`."""
        shares = self.mixture.shares
        return np.add.reduceat(shares.data * at_instants, shares.indptr[:-1])

    @property
    def series(self) -> Ints:
        """For each reading, the number of its series: the readings of one well in one test."""
        is_first = (np.diff(self.test, prepend=-1) != 0) | (np.diff(self.well, prepend=-1) != 0)
        return np.cumsum(is_first) - 1

    @property
    def _columns(self) -> list[np.ndarray]:
        return [self.test, self.well, self.time, self.drawdown, self.sd]


@dataclass(frozen=True)
class Theis:
    """A uniform, unbounded aquifer, and the rms by which it misses the readings."""

    transmissivity: float
    storativity: float
    rmse: float


@dataclass(frozen=True, eq=False)
class Transient:
    """The ``[transient]`` section of a case.

    Attributes:
        tests: The names of the tests. A case that names none has one, whose name is empty.
        stages: The names of the boundaries whose stage changes.
        readings: What `solve` simulates: all readings, with only a logger's thinned.
        means: What an estimate fits: a few means for each decade of time.
        times: When to map the drawdown of the first test.
        theis: The best fit to the readings, if wells pump and any drawdown shows it.
        is_unbounded: Whether the mesh was made around the wells, for want of another.
        resistance: That of the bed to the second store; ∞ if confined, and None to estimate it.
        second_storativity: That of the second store; ∞ for a fixed level, and None to estimate it.
        gauges: The names of the rivers, drains, boundaries and fixed cells whose flow is read.
        steady_recharge: If the recharge is a source, its stated mean in the steady state.
    """

    wells: Wells
    tests: tuple[str, ...]
    stages: tuple[str, ...]
    signals: tuple[Signal, ...]
    readings: Readings
    means: Readings
    storativity: float | None = None
    times: Floats = field(default_factory=lambda: np.empty(0))
    theis: Theis | None = None
    is_unbounded: bool = False
    resistance: float | None = None
    second_storativity: float | None = None
    gauges: tuple[str, ...] = ()
    steady_recharge: float | None = None

    @property
    def source_count(self) -> int:
        return len(self.wells) + len(self.stages) + (self.steady_recharge is not None)

    @property
    def pumps(self) -> Ints:
        """The wells that pump or take a slug in any test."""
        sources = np.unique([signal.source for signal in self.signals]).astype(int)
        return sources[sources < len(self.wells)]

    @property
    def shows_storativity(self) -> bool:
        """Whether Theis's fit rests on an observation well. A pumped well's loss would spoil it."""
        return self.theis is not None and not self.is_pumped(self.readings).all()

    @property
    def usual_storativity(self) -> float:
        """Where an estimate begins: Theis's, if an observation well gave it, or the case's own."""
        if self.theis is not None and self.shows_storativity:
            return float(np.clip(self.theis.storativity, *STORATIVITIES))
        return self.storativity or float(np.sqrt(np.prod(STORATIVITIES)))

    def cone_size(self, diffusivity: float) -> float:
        """``√(T t / S)``, for the time from the start of a test to the last reading or map."""
        ages = self.readings.time - self.starts[self.readings.test]
        return float(
            np.sqrt(diffusivity * np.append(ages, self.times - self.starts[0]).max(initial=0))
        )

    @property
    def starts(self) -> Floats:
        """When each test begins."""
        starts = np.full(len(self.tests), np.inf)
        for signal in self.signals:
            starts[signal.test] = min(starts[signal.test], signal.times[0])
        return starts

    def steps(self, test: int) -> Floats:
        """The times that divide a test into periods."""
        return np.unique(np.concatenate([s.steps for s in self.signals if s.test == test]))

    def last_steps(self, readings: Readings) -> Floats:
        """When the period of each reading began; NaN before the start of its test."""
        return _last_before(readings, self.steps)

    def last_changes(self, readings: Readings) -> Floats:
        """Likewise, when any rate or stage last had a jump or a bend, however small."""
        return _last_before(
            readings, lambda test: np.concatenate([s.times for s in self.signals if s.test == test])
        )

    def is_pumped(self, readings: Readings) -> Mask:
        """Which readings are in a well that pumps or takes a slug in their test."""
        pumps = np.zeros((len(self.tests), len(self.wells) + len(self.stages)), dtype=bool)
        for signal in self.signals:
            pumps[signal.test, signal.source] |= signal.values.any()
        return pumps[readings.test, readings.well]

    def of_wells_alone(self, readings: Readings) -> Readings:
        """The drawdowns that were read in tests of wells; if enough, only where no stage moves."""
        pumping, staged = np.zeros((2, len(self.tests)), dtype=bool)
        for signal in self.signals:
            (pumping if signal.source < len(self.wells) else staged)[signal.test] = True
        is_kept = np.isfinite(readings.drawdown) & pumping[readings.test]
        is_plain = is_kept & ~staged[readings.test]
        return readings.take(is_plain if is_plain.sum() > 1 else is_kept)

    def own_rates(self, readings: Readings, power: int = 1) -> Floats:
        """What the well of each reading is pumping; or a power of that, with its sign."""
        instants = readings.instants
        rates = np.zeros(len(instants))
        for signal in (signal for signal in self.signals if not signal.is_slug):
            rows = (instants.test == signal.test) & (instants.well == signal.source)
            rates[rows] = signal.before(instants.time[rows])
        return readings.mean(rates * np.abs(rates) ** (power - 1))

    def between_wells(self, mesh: Mesh, count: int = 20) -> Floats:
        """Each cell's weight in a mean along the lines from the pumps to the other wells.

        Every layer there has a like share.
        """
        xy, shares = self.wells.xy, (np.arange(count)[:, None, None] + 0.5) / count
        pumps, others = np.nonzero(self.pumps[:, None] != np.arange(len(xy)))
        starts = xy[self.pumps[pumps]]
        cells = locate(mesh, (starts + shares * (xy[others] - starts)).reshape(-1, 2))
        cells = cells[cells != NONE] if (cells != NONE).any() else self.wells.cells
        counts = np.bincount(cells, np.ones(len(cells)), len(mesh))
        if (stack := mesh.stack) is not None:
            counts = np.bincount(stack.plan, counts)[stack.plan] * stack.is_cell
        return counts / counts.sum()

    def with_wells(self, is_kept: Mask) -> Self:
        """A copy with only some wells. The others must have no rates and no readings."""
        numbers = np.cumsum(np.pad(is_kept, (0, len(self.stages)), constant_values=True)) - 1
        return replace(
            self,
            wells=self.wells.take(np.flatnonzero(is_kept)),
            signals=tuple(replace(s, source=int(numbers[s.source])) for s in self.signals),
            readings=replace(self.readings, well=numbers[self.readings.well]),
            means=replace(self.means, well=numbers[self.means.well]),
        )

    def label(self, test: int, well: int) -> str:
        """What messages call a series."""
        name = self.wells.names[well]
        return f"{name} in test {self.tests[test]}" if len(self.tests) > 1 else name


def _last_before(readings: Readings, times_of: Callable[[int], Floats]) -> Floats:
    last = np.full(len(readings), np.nan)
    for test in np.unique(readings.test):
        rows, times = readings.test == test, np.sort(times_of(test))
        last[rows] = np.append(np.nan, times)[np.searchsorted(times, readings.time[rows])]
    return last
