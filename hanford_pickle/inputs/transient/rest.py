"""The readings of one table, and the level at rest from which their drawdowns count."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import counted, listing
from hanford_pickle.inputs.tables import Table
from hanford_pickle.site.transient.transient import Readings, Transient

SLIGHT = 0.01  # Of the largest change in any series. A well that moves less shows mostly noise.
_OFFSET = 0.05  # Of a series' largest change. A smaller one is within the errors that are learned.
_AT_REST = 5  # At least so many of the last readings before the start give the level at rest.


@dataclass(frozen=True, eq=False)
class Record:
    """The readings of one table, in the order of their tests, wells and times.

    Attributes:
        quantity: What the table holds: "drawdown", "level", "depth" or "pressure".
        readings: Until `from_rest` has seen them, their drawdowns count from any datum.
        rows: The row of the table that each is from.
        clock: The time of each on a clock that all tests share, if they have one.
        scale: The one that has the same effect as the unit which the table states.
        static: The drawdown of the level at rest on that datum, if the case gives it.
    """

    table: Table
    quantity: str
    readings: Readings
    rows: Ints
    clock: Floats | None
    scale: float
    static: float | None

    @property
    def curves(self) -> list[Ints]:
        """The readings of each series."""
        return np.split(
            np.arange(len(self.rows)), 1 + np.flatnonzero(np.diff(self.readings.series))
        )

    def take(self, kept: Ints | Mask) -> Self:
        clock = None if self.clock is None else self.clock[kept]
        return replace(self, readings=self.readings.take(kept), rows=self.rows[kept], clock=clock)

    def less(self, drawdown: Floats) -> Self:
        return replace(
            self, readings=replace(self.readings, drawdown=self.readings.drawdown - drawdown)
        )

    def refuse(self, readings: Ints, name: str, cause: str, remedy: str) -> None:
        """Stop at the first of these readings, if there are any."""
        if len(readings):
            is_wrong = np.isin(np.arange(len(self.table)), self.rows[readings])
            self.table.refuse(is_wrong, name, cause, remedy)


class _Rest(NamedTuple):
    """What one well read before one test.

    Attributes:
        level: As a drawdown on the table's datum; NaN if there is no reading.
        change: How far the well moves from it afterwards.
        allowed: The largest difference of two levels that does not matter.
    """

    label: str
    well: int
    level: float
    change: float
    allowed: float
    is_steady: bool


def from_rest(record: Record, transient: Transient, largest: float) -> Record:
    """The drawdowns after the start. ``largest`` is the range of the case's widest series."""
    readings, table = record.readings, record.table
    ages = readings.time - transient.starts[readings.test]
    if lost := set(np.unique(readings.test)) - set(np.unique(readings.test[ages > 0])):
        name = transient.tests[min(lost)]
        raise InputError(
            table.sheet.source,
            "no reading is from after the start of " + (f'test "{name}"' if name else "its test"),
            "Give the readings and the rates the same clock, and the same unit of time",
        )
    rests = [_rest(record, transient, rows, ages, largest) for rows in record.curves]
    if record.quantity == "drawdown":
        if count := int((ages < 0).sum()):
            table.warn(f"{counted(count, 'reading')} from before the start left out")
        levels = _offsets(table, rests)
    else:
        levels = _static_levels(record, rests)
    offsets = np.array(levels)[readings.series]
    return record.less(offsets).take((ages > 0) & ~np.isnan(offsets))


def _rest(record: Record, transient: Transient, rows: Ints, ages: Floats, largest: float) -> _Rest:
    """A level must have been steady for a tenth of the time that it was then read."""
    readings, first, is_level = record.readings, rows[0], record.quantity != "drawdown"
    test, well, curve, own = (
        readings.test[first],
        readings.well[first],
        readings.drawdown[rows],
        ages[rows],
    )
    after, length = curve[own > 0], own[-1]
    if is_level and record.clock is not None:  # Its readings at rest count to the test before.
        rows = np.flatnonzero(readings.well == well)
        rows = rows[np.argsort(record.clock[rows], kind="stable")]
        own = record.clock[rows] - record.clock[first] + ages[first]
    # At the very start, the level in a slug's own well may have moved already.
    is_slugged = any(s.is_slug and (s.test, s.source) == (test, well) for s in transient.signals)
    end = np.searchsorted(own, 0, side="left" if is_slugged else "right")
    begin = max(min(np.searchsorted(own, -length / 10), end - _AT_REST), 0)
    before = readings.drawdown[rows[begin:end]] if end else np.array([np.nan])
    level = float(np.median(before[-max(_AT_REST, len(before) // 10) :]))
    change = np.abs(after - np.nan_to_num(level)).max(initial=0)
    allowed = max(_OFFSET * change, SLIGHT * largest, 3 * noise(curve))
    is_steady = np.ptp([level, *np.quantile(before, [0.1, 0.9])]) <= allowed
    # One drawdown is no proof of rest, since a start that is too late gives such a reading too.
    is_proved = is_level or len(before) > 1 or abs(level) > change
    return _Rest(transient.label(test, well), well, level, change, allowed, is_steady and is_proved)


def noise(curve: Floats) -> float:
    """About the sd of a reading. Half of normal second differences are below 1.65 of it."""
    return float(np.median(np.abs(np.diff(curve, 2))) / 1.65) if len(curve) > 10 else 0.0


def _offsets(table: Table, rests: list[_Rest]) -> list[float]:
    """If any drawdowns are not 0 before the start, the table may hold depths in all wells."""
    if off := [rest for rest in rests if abs(rest.level) > rest.allowed]:
        found = listing([f"{rest.label} ({rest.level:.4g})" for rest in off], 5)
        _require_rest(
            table,
            off + [rest for rest in rests if np.isnan(rest.level)],
            f"the level before the start is not 0 in {found}",
            "drawdowns, which count from the level at rest, or two readings at rest in every well",
        )
        table.warn(f"the level before the start is subtracted from the readings of {found}")
    return [rest.level if abs(rest.level) > rest.allowed else 0.0 for rest in rests]


def _static_levels(record: Record, rests: list[_Rest]) -> list[float]:
    table, static = record.table, record.static
    if static is not None:
        if far := [
            r.label for r in rests if r.is_steady and abs(r.level - static) > r.change + r.allowed
        ]:
            cause = f"static is far from what {listing(far, 5)} read before the start"
            remedy = f"Give it as {table.label(record.quantity)} would show it, or remove it"
            raise InputError(table.sheet.source, cause, remedy)
        return [static] * len(rests)
    # A logger may have been put in during one test, for the next.
    known = {rest.well for rest in rests if record.clock is not None and not np.isnan(rest.level)}
    late = [rest.label for rest in rests if np.isnan(rest.level) and rest.well in known]
    example = table.request.example("static", "12.3")
    _require_rest(
        table,
        [rest for rest in rests if rest.label not in late],
        f"a {record.quantity} needs a static level",
        f"readings from before it, or the one at rest, as in {example}",
    )
    if late:
        table.warn(f"{listing(late, 5)} left out, with no reading at rest")
    return [rest.level for rest in rests]


def _require_rest(table: Table, rests: list[_Rest], cause: str, wanted: str) -> None:
    lacking = [rest.label for rest in rests if np.isnan(rest.level)]
    if moving := [rest.label for rest in rests if not rest.is_steady]:
        why = "has none to subtract" if lacking else "may not be at rest before the start"
        raise InputError(
            table.sheet.source,
            f"{cause}, and {listing(lacking or moving, 5)} {why}",
            f"Check the time of the start and its time zone. Give {wanted}",
        )
