"""Years of water levels: what changed at a site since its steady state, and what was read."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.site.transient.calendar import Calendar, label_time
from hanford_pickle.site.transient.transient import Readings, Signal, Transient, Wells

MOST_PERIODS = 180  # Each is an unknown and an observation. They are the months of 15 years.
FEWEST_PERIODS = 4


@dataclass(frozen=True, eq=False)
class Record:
    """Heads, and flows into the aquifer, in the order of their readers and times.

    Attributes:
        reader: The number of a well; or the number of wells plus that of a gauge.
        value: NaN where a time is only to be simulated.
        sd: NaN where it is not stated.
    """

    reader: Ints
    time: Floats
    value: Floats
    sd: Floats

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: Ints | Mask | slice) -> Self:
        return type(self)(self.reader[rows], self.time[rows], self.value[rows], self.sd[rows])


@dataclass(frozen=True, eq=False)
class Recharge:
    """The site's mean recharge, which keeps each rate from its start until the next.

    Attributes:
        rates: Totals, not changes. NaN where they are unknown.
        is_exact: Whether the case says so. Otherwise an estimate corrects each period's rate.
        steady: The mean that the case states for its steady state.
    """

    starts: Floats
    rates: Floats
    is_exact: bool = False
    steady: float = 0.0

    @classmethod
    def unknown(cls, start: float) -> Self:
        """A recharge that is to be learned from this time on."""
        return cls(np.array([start]), np.array([np.nan]))

    @property
    def changes(self) -> Floats:
        """The rates less the steady one, which stands in for those that are unknown."""
        return np.nan_to_num(self.rates - self.steady)

    def at(self, times: Floats, values: Floats) -> Floats:
        """Of a value for each start, that which holds just after each time; 0 before the first."""
        return np.append(0.0, values)[np.searchsorted(self.starts, times, side="right")]

    def means(self, edges: Floats, values: Floats) -> Floats:
        """The means of a value for each start, over the periods between these edges."""
        knots = np.union1d(self.starts, edges)
        totals = np.append(0.0, np.cumsum(self.at(knots[:-1], values) * np.diff(knots)))
        return np.diff(totals[np.searchsorted(knots, edges)]) / np.diff(edges)

    def given(self, edges: Floats) -> Floats:
        """The mean rate between each two edges; NaN where some of it is unknown or not begun."""
        is_known = self.means(edges, 1.0 * np.isfinite(self.rates)) > 1 - 1e-9
        return np.where(is_known, self.means(edges, np.nan_to_num(self.rates)), np.nan)


@dataclass(frozen=True, eq=False)
class History:
    """The ``[history]`` section of a case.

    Attributes:
        wells: Those that pump or are read.
        stages: The names of the boundaries whose stage changes.
        gauges: The names of the rivers, drains and boundaries whose flow is read.
        signals: Each well's rate less its rate in the steady state, and each stage's rise. They
            all belong to the test 0.
        storativity: A first guess, for the layers that state none.
        times: When to map the head.
        calendar: The dates of its times, if its tables have dates.
    """

    wells: Wells
    stages: tuple[str, ...]
    gauges: tuple[str, ...]
    signals: tuple[Signal, ...]
    record: Record
    recharge: Recharge | None = None
    storativity: float | None = None
    times: Floats = field(default_factory=lambda: np.empty(0))
    calendar: Calendar | None = None

    @property
    def readers(self) -> tuple[str, ...]:
        """The names of the wells, and then of the gauges."""
        return self.wells.names + self.gauges

    @cached_property
    def is_read(self) -> bool:
        return bool(np.isfinite(self.record.value).any())

    @property
    def start(self) -> float:
        """When the site leaves its steady state."""
        starts = [signal.times[0] for signal in self.signals]
        return float(min(starts + ([self.recharge.starts[0]] if self.recharge else [])))

    @cached_property
    def transient(self) -> Transient:
        """Its stresses, as those of one long test."""
        signals, steady, none = self.signals, None, Readings.unread(np.empty(0))
        if recharge := self.recharge:
            times, values = recharge.starts.repeat(2)[1:], recharge.changes.repeat(2)[:-1]
            signals += (Signal(0, len(self.wells) + len(self.stages), times, values),)
            steady = recharge.steady
        wells = replace(self.wells, casing_radius=np.zeros(len(self.wells)))
        return Transient(
            wells,
            ("",),
            self.stages,
            signals,
            none,
            none,
            gauges=self.gauges,
            steady_recharge=steady,
        )

    @cached_property
    def periods(self) -> Floats:
        """The edges of the periods in which an estimate corrects the recharge, if it does.

        They are those of the case, or several of them each. Where the recharge is unknown, they
        are about as long as the time between two readings of a well.
        """
        recharge, record = self.recharge, self.record
        if not recharge or (recharge.is_exact and np.isfinite(recharge.rates).all()):
            return np.empty(0)
        first, last = recharge.starts[0], np.append(record.time, self.times).max(initial=-np.inf)
        if last <= first:
            return np.empty(0)
        gaps = np.diff(record.time)[(np.diff(record.reader) == 0) & (np.diff(record.time) > 0)]
        count = (last - first) / np.median(gaps) if len(gaps) else 0
        even = np.linspace(first, last, round(np.clip(count, FEWEST_PERIODS, MOST_PERIODS)) + 1)
        even = even[:-1][recharge.at(even[:-1], np.isnan(recharge.rates)) > 0]
        starts = np.union1d(recharge.starts[recharge.starts < last], even)
        return np.append(starts[:: -(-len(starts) // MOST_PERIODS)], last)

    def corrected(self, edges: Floats, corrections: Floats) -> Self:
        """A copy with this much more recharge in each of the periods between these edges."""
        if not (recharge := self.recharge) or not len(corrections):
            return self
        starts = np.union1d(recharge.starts, edges)
        further = np.pad(corrections, 1)[np.searchsorted(edges, starts, side="right")]
        rates = recharge.steady + recharge.at(starts, recharge.changes) + further
        return replace(self, recharge=replace(recharge, starts=starts, rates=rates))

    def label(self, time: float) -> str:
        return label_time(time, self.calendar)

    def with_rows(self, readers: Ints, times: Floats) -> tuple[Self, Mask]:
        """A copy that also simulates these readers at these times, and which rows those are."""
        record, unread = self.record, np.full(len(readers) * len(times), np.nan)
        added = readers.repeat(len(times)), np.tile(times, len(readers)), unread, unread
        record = Record(*map(np.append, vars(record).values(), added))
        order = np.lexsort((record.time, record.reader))
        return replace(self, record=record.take(order)), order >= len(self.record)

    def without(self, is_held_back: Mask) -> Self:
        """A copy in which these readings are only simulated."""
        values = np.where(is_held_back, np.nan, self.record.value)
        return replace(self, record=replace(self.record, value=values))


class Fault(NamedTuple):
    """A ``"jump"`` just before a row of the record, or a ``"spike"`` in it."""

    kind: str
    row: int
    size: float


@dataclass(frozen=True, eq=False)
class FittedHistory:
    """What an estimate makes of a history.

    Attributes:
        simulated: For each row of the record, whether it was read or not.
        sd: The uncertainty of ``simulated``, without the errors of a reading.
        change_sd: That of ``simulated`` less its mean over the reader's readings, or over all its
            rows if it has none.
        scatter: The sd of the noise and the drift of each row.
        datum: For each reader, by how much its level is above the simulated one; 0 if unread.
        datum_sd: The sd of that in a well.
        log_storativity: In each cell.
        edges: Those of the periods in which the recharge was corrected, if any.
        recharge: The site's mean in each of them, with its ``recharge_sd``.
        corrections: What `History.corrected` takes.
    """

    simulated: Floats
    sd: Floats
    change_sd: Floats
    scatter: Floats
    datum: Floats
    datum_sd: float
    faults: list[Fault]
    log_storativity: Floats
    edges: Floats
    recharge: Floats
    recharge_sd: Floats
    corrections: Floats
