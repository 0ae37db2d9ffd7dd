"""The rates and the stages of each test, as signals in time."""

from dataclasses import dataclass

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import counted, listing
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.transient.timed import TimedTable, find_name, look_up, names_in
from hanford_pickle.site.transient.model import Signal, Wells

MAX_TESTS = 200
MAX_RATES = 100_000
MOST_STAGES = 20_000  # Rows of one stage. Each costs time, so more are averaged in runs.
NOT_IN_WELLS = ("is not in transient.wells", "Add its name, x and y to that table")


@dataclass(frozen=True, eq=False)
class Schedule:
    """What drives the tests.

    Attributes:
        origins: The clock time at which each test began, if the tables have clock times. The
            signals then count from it.
        has_dates: Whether those clock times have dates.
    """

    tests: tuple[str, ...]
    stages: tuple[str, ...]
    signals: tuple[Signal, ...]
    origins: Floats | None
    has_dates: bool


def read_schedule(rates: TimedTable | None, stages: TimedTable | None, wells: Wells) -> Schedule:
    opened = [one for one in (rates, stages) if one is not None]
    if len({(bool(one.clocks), one.has_dates) for one in opened}) > 1 or any(
        0 < len(one.clocks) < len(one.times) and _has_both(one) for one in opened
    ):
        cause = "some times of the rates and stages are clock times, and others are not"
        raise InputError(opened[-1].sheet.source, cause, "Write them all in one way")
    tables = [one.read() for one in opened]
    for table in tables:
        if not len(table):
            raise InputError(table.sheet.source, "no row has all its numbers", "Fill them in")
    tests: list[str] = []
    for table in (table for table in tables if "test" in table.chosen):
        names, rows = names_in(table, "test")
        if "" in names and len(names) > 1:
            table.refuse(rows == names.index(""), "test", "is empty", "Name the test in every row")
        tests += [name for name in names if find_name(name, tests) < 0]
    if len(tests := tests or [""]) > MAX_TESTS:
        cause = f"{counted(len(tests), 'test')} are more than the limit of {MAX_TESTS}"
        raise InputError(tables[0].sheet.source, cause, "Keep those that tell most")
    signals = _rates(tables[0], tests, wells) if rates else []
    names = []
    if stages:
        names, signals = _stages(tables[-1], tests, len(wells), signals)
    origins = None
    if opened[0].clocks:
        origins = np.array([_start(signals, test, len(wells)) for test in range(len(tests))])
        signals = [_counted_from(origins[signal.test], signal) for signal in signals]
    for test, name in enumerate(tests):
        if not any(signal.values.any() for signal in signals if signal.test == test):
            cause = f'in test "{name}" every rate is 0' if name else "every rate and rise is 0"
            raise InputError(tables[0].sheet.source, cause, "Give a rate, or remove the test")
    return Schedule(tuple(tests), tuple(names), tuple(signals), origins, opened[0].has_dates)


def _has_both(table: TimedTable) -> bool:
    """Whether a column that is not of clock times holds any number."""
    others = [column for name, column in table.times.items() if name not in table.clocks]
    return any(np.isfinite(table.sheet.rough_numbers(column, None)).any() for column in others)


def _tests_of(table: Table, tests: list[str]) -> Ints | None:
    return look_up(table, "test", tests, "is unknown", "") if "test" in table.chosen else None


def _rates(table: Table, tests: list[str], wells: Wells) -> list[Signal]:
    if len(table) > MAX_RATES:
        cause = f"{counted(len(table), 'rate')} are more than the limit of {MAX_RATES:,}"
        raise InputError(table.sheet.source, cause, "Average them over longer times")
    if (test := _tests_of(table, tests)) is None and len(tests) > 1:
        cause = "the stages name several tests, and the rates none"
        raise InputError(table.sheet.source, cause, "Add a column called test")
    test = np.zeros(len(table), dtype=np.int64) if test is None else test
    well = look_up(table, "well", wells.names, *NOT_IN_WELLS)
    start, rate = table["start"], table["rate"] * table.spec.scale
    end = np.nan_to_num(table.columns.get("end", start * np.nan), nan=np.inf, posinf=np.inf)
    table.refuse(end <= start, "end", "is not after the start", "Correct it, or leave it empty")
    signals = []
    for rows in _groups(start, test, well):
        is_repeated = np.isin(np.arange(len(table)), rows[1:][np.diff(start[rows]) == 0])
        remedy = "Keep one, or tell their tests apart in a column called test"
        table.refuse(is_repeated, "well", "has two rates with the same start", remedy)
        ends = np.minimum(end[rows], np.append(start[rows][1:], np.inf))
        times = np.column_stack([start[rows], start[rows], ends, ends]).ravel()
        values = (rate[rows, None] * [0, 1, 1, 0]).ravel()
        kept = np.isfinite(times)
        signals.append(_from_first_change(test[rows[0]], well[rows[0]], times[kept], values[kept]))
    return signals


def _stages(
    table: Table, tests: list[str], first_source: int, signals: list[Signal]
) -> tuple[list[str], list[Signal]]:
    """The names of the stages, and the signals with theirs added."""
    (names, stage), test = names_in(table, "name"), _tests_of(table, tests)
    signals, time, rise = list(signals), table["time"], table["rise"] * table.spec.scale
    if test is None and len(tests) > 1:
        table.warn(f"there is no column of tests, so the stages act in all of {listing(tests)}")
    for rows in _groups(time, np.zeros_like(stage) if test is None else test, stage):
        times, values = time[rows], rise[rows]
        if len(rows) > MOST_STAGES:
            runs = np.arange(len(rows)) * MOST_STAGES // len(rows)
            times, values = (
                np.r_[one[0], np.bincount(runs, one) / np.bincount(runs), one[-1]]
                for one in (times, values)
            )
        for number in range(len(tests)) if test is None else [test[rows[0]]]:
            source = first_source + stage[rows[0]]
            signals.append(_from_first_change(number, source, times, values))
    return names, signals


def _groups(times: Floats, tests: Ints, sources: Ints) -> list[Ints]:
    """The rows of each source in each test, in the order of their times."""
    order = np.lexsort((times, sources, tests))
    return np.split(order, 1 + np.flatnonzero(np.diff(tests[order]) | np.diff(sources[order])))


def _from_first_change(test: int, source: int, times: Floats, values: Floats) -> Signal:
    """Rows of 0 at the beginning are from before the test."""
    first = max(int((values != 0).argmax()) - 1, 0) if values.any() else len(values) - 1
    return Signal(int(test), int(source), times[first:], values[first:])


def _start(signals: list[Signal], test: int, wells: int) -> float:
    """When a test's first pump starts, or else its first stage moves."""
    own = [signal for signal in signals if signal.test == test]
    first = min(own, key=lambda s: (not s.values.any(), s.source >= wells, s.times[0]))
    return float(first.times[0])


def _counted_from(origin: float, signal: Signal) -> Signal:
    return Signal(signal.test, signal.source, signal.times - origin, signal.values)
