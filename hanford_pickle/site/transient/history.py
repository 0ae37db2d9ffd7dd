"""Years of water levels: what changed at a site since its steady state, and what was read."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.site.transient.calendar import Calendar
from hanford_pickle.site.transient.transient import Signal, Wells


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
    """

    starts: Floats
    rates: Floats
    is_exact: bool = False

    @classmethod
    def unknown(cls, start: float) -> Self:
        """A recharge that is to be learned from this time on."""
        return cls(np.array([start]), np.array([np.nan]))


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

    def without(self, is_held_back: Mask) -> Self:
        """A copy in which these readings are only simulated."""
        values = np.where(is_held_back, np.nan, self.record.value)
        return replace(self, record=replace(self.record, value=values))


@dataclass(frozen=True, eq=False)
class FittedHistory:
    """What an estimate makes of a history.

    Attributes:
        simulated: For each row of the record, whether it was read or not.
        sd: The uncertainty of ``simulated``, without the errors of a reading.
        error: The sd of a reading about the true head or flow: its datum, drift and noise.
        is_suspect: Which readings were set aside as spikes.
        recharge: The estimated series, as the site's mean; None if the recharge does not vary.
        recharge_sd: For each of its periods.
    """

    simulated: Floats
    sd: Floats
    error: Floats
    is_suspect: Mask
    recharge: Recharge | None
    recharge_sd: Floats
