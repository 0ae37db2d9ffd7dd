"""The rates and the stages of each test, as signals in time."""

from dataclasses import dataclass, replace

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.rules import check_limit
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.clock import looks_like_clock
from hanford_pickle.inputs.tables.conversion import known_units
from hanford_pickle.inputs.tables.headers import says
from hanford_pickle.inputs.tables.times import Times
from hanford_pickle.inputs.transient.timed import Seconds, TimedTable, find_name, look_up, names_in
from hanford_pickle.site.transient.transient import Signal, Wells

MAX_TESTS = 200
MAX_ROWS = 1_000_000
_SERIAL = (32874, 54789)  # From 1990 to 2050.
NOT_IN_WELLS = ("is not in transient.wells", "Add its name, x and y to that table")


@dataclass(frozen=True, eq=False)
class Schedule:
    """What drives the tests.

    Attributes:
        origins: The clock time at which each test began, if the tables have clock times. The
            signals then count from it.
        has_dates: Whether those clock times have dates.
    """

    wells: Wells
    tests: tuple[str, ...]
    stages: tuple[str, ...]
    signals: tuple[Signal, ...]
    origins: Floats | None
    has_dates: bool


def read_schedule(
    rates: TimedTable | None,
    slugs: TimedTable | None,
    stages: TimedTable | None,
    wells: Wells,
    seconds: Seconds,
) -> Schedule:
    opened = [one for one in (rates, slugs, stages) if one is not None]
    moments = [times for one in opened for times in one.times.values() if _is_moment(times)]
    if len({(times.is_elapsed, times.has_dates) for times in moments}) > 1:
        cause = "some times of the rates and stages have dates or are clock times, and others not"
        raise InputError(opened[-1].sheet.source, cause, "Write them all in one way")
    for sheet in (one.sheet for one in opened):
        remedy = "Keep those of the time that matters, with where"
        check_limit(len(sheet.lines), MAX_ROWS, "rows", sheet.source, remedy)
    tables = [one.read(seconds) for one in opened]
    tests: list[str] = []
    for table in (table for table in tables if "test" in table.chosen):
        names, rows = names_in(table, "test")
        if "" in names and len(names) > 1:
            table.refuse(rows == names.index(""), "test", "is empty", "Name the test in every row")
        check_limit(
            len({*names, *tests}),
            MAX_TESTS,
            "tests",
            table.sheet.source,
            "Keep those that tell most",
        )
        for name in names:
            tests += [name] * (find_name(name, tests) < 0)
    tests = tests or [""]
    signals = _rates(rates, tables[0], tests, wells) if rates else []
    if slugs:
        signals += _slugs(slugs, tables[opened.index(slugs)], tests, wells)
    names = []
    if stages:
        names, signals = _stages(stages, tables[-1], tests, len(wells), signals)
    _check_not_serial(opened[0], min(signal.times[0] for signal in signals))
    origins = None
    if not opened[0].first.is_elapsed:
        origins = np.array([_start(signals, test, len(wells)) for test in range(len(tests))])
        signals = [replace(s, times=s.times - origins[s.test]) for s in signals]
    for test, name in enumerate(tests):
        if not any(signal.values.any() for signal in signals if signal.test == test):
            cause = f'in test "{name}" every rate is 0' if name else "every rate and rise is 0"
            raise InputError(tables[0].sheet.source, cause, "Give a rate, or remove the test")
    return Schedule(
        wells, tuple(tests), tuple(names), tuple(signals), origins, opened[0].first.has_dates
    )


def _check_not_serial(opened: TimedTable, start: float) -> None:
    """A spreadsheet's dates are numbers of days, and would pass for the case's shorter unit."""
    unit = known_units(opened.request.origin).time
    if not opened.states_unit and unit not in (None, "day") and _SERIAL[0] < start < _SERIAL[1]:
        cause = f"the first time, {start:.7g}, may be a spreadsheet's date, or count {unit}s"
        remedy = f'Head the column "date and time", or "{opened.first.header} ({unit})"'
        raise InputError(opened.sheet.source, cause, remedy)


def _is_duration(times: Times) -> bool:
    return says(times.header, "duration")


def _is_moment(times: Times) -> bool:
    """Whether a column says when something happened. An empty one does not."""
    if times.stamps is None and np.isnan(times.sheet.rough_numbers(times.columns[0], None)).all():
        return False
    return not _is_duration(times)


def _first_of_test(times: Floats, tests: Ints) -> Floats:
    """For each row, the time in the first row of its test."""
    _, first, test = np.unique(tests, return_index=True, return_inverse=True)
    return times[first][test]


def _tests_of(table: Table, tests: list[str]) -> Ints | None:
    return look_up(table, "test", tests, "is unknown", "") if "test" in table.chosen else None


def _tests_and_wells(table: Table, tests: list[str], wells: Wells) -> tuple[Ints, Ints]:
    if (test := _tests_of(table, tests)) is None and len(tests) > 1:
        cause = "another table names several tests, and this one none"
        raise InputError(table.sheet.source, cause, "Add a column called test")
    well = look_up(table, "well", wells.names, *NOT_IN_WELLS)
    return np.zeros_like(well) if test is None else test, well


def _rates(opened: TimedTable, table: Table, tests: list[str], wells: Wells) -> list[Signal]:
    signals = rate_signals(opened, table, *_tests_and_wells(table, tests, wells))
    return [_from_first_change(s.test, s.source, s.times, s.values) for s in signals]


def rate_signals(
    opened: TimedTable, table: Table, test: Ints, well: Ints, ends: Floats | None = None
) -> list[Signal]:
    """The rates of each well in each test. One holds until its end, or else until the next.

    Args:
        ends: In place of any that the table has.
    """
    _check_no_pump_lost(opened, table)
    series = test * (well.max() + 1) + well
    days = opened.pass_midnights(table, series, _first_of_test(table["start"], test))
    start, rate = table["start"] + days, table["rate"] * table.spec.scale
    end = _ends(opened, table) if ends is None else ends
    end = np.nan_to_num(end + days, nan=np.inf, posinf=np.inf)
    table.refuse(end <= start, "end", "is not after the start", "Correct it, or leave it empty")
    signals = []
    for rows in rows_in_time(table, start, test, well):
        stops = np.minimum(end[rows], np.append(start[rows][1:], np.inf))
        times = np.column_stack([start[rows], start[rows], stops, stops]).ravel()
        values = (rate[rows, None] * [0, 1, 1, 0]).ravel()
        kept = np.isfinite(times)
        signals.append(Signal(int(test[rows[0]]), int(well[rows[0]]), times[kept], values[kept]))
    return signals


def _check_no_pump_lost(opened: TimedTable, table: Table) -> None:
    """Without its rate or its start, a row would leave the pump as it was before."""
    sheet, is_lost = table.sheet, np.ones(len(table.sheet.lines), bool)
    is_lost[table.rows] = False
    for row in np.flatnonzero(is_lost).tolist():
        if well := sheet.columns[table.chosen["well"]][row]:
            (value,) = (role.name for role in opened.request.roles if role.key == "value")
            where = opened.request.example("where", f'"`{table.header(value)}` IS NOT NULL"')
            raise InputError(
                sheet.place(row),
                f'well "{well}" has no {value} or no time',
                f"Fill it in, with 0 for a pump that is off, or leave such rows out, as in {where}",
            )


def _ends(opened: TimedTable, table: Table) -> Floats:
    """When each rate stops; NaN if it goes on until the next."""
    start, times = table["start"], opened.times.get("end")
    if times is None:
        used = {*opened.first.columns, *table.chosen.values()}
        for column, cells in enumerate(table.sheet.columns if table.spec.end is None else ()):
            if column not in used and looks_like_clock(cells):
                label = table.sheet.label(column)
                raise InputError(
                    table.sheet.source,
                    f"{label} holds times, and no column is recognised as the end of the pumping",
                    f"Write {opened.request.example('end', label)}, or end = false if it is none",
                )
        return start * np.nan
    end = table["end"]
    if _is_duration(times):
        return start + end
    if times.stamps is None or times.is_elapsed:
        return end
    if times.has_dates and np.isnan(times.stamps.seconds).all():
        # The last day is included if a period ends on its first, or on the eve of the next.
        end = end + opened.day * times.stamps.more_days[table.rows]
        lasts, firsts = (np.round(one / opened.day) for one in (end, start))
        is_included = (lasts == firsts) | np.isin(lasts + 1, firsts) | times.stamps.more_days.any()
        return end + opened.day * is_included.any()
    return end + opened.day * ((end <= start) & (times.borrows_date or not times.has_dates))


def _slugs(opened: TimedTable, table: Table, tests: list[str], wells: Wells) -> list[Signal]:
    test, well = _tests_and_wells(table, tests, wells)
    _check_no_pump_lost(opened, table)
    remedy = "Give it one in transient.wells, since a slug goes into the well's bore"
    table.refuse(np.isnan(wells.radius[well]), "well", "has no radius", remedy)
    time = table["time"]
    time = time + opened.pass_midnights(table, test * len(wells) + well, _first_of_test(time, test))
    if "rise" in table:
        casing = wells.casing_radius[well]
        remedy = "Give it one in transient.wells, since a rise is a volume only in a known casing"
        table.refuse(np.isnan(casing), "well", "has no casing_radius", remedy)
        table.columns["volume"] = table["rise"] * np.pi * casing**2
    volume = table["volume"] * table.spec.scale
    return [
        Signal.of_slugs(int(test[rows[0]]), int(well[rows[0]]), time[rows], volume[rows])
        for rows in rows_in_time(table, time, test, well)
    ]


def _stages(
    opened: TimedTable, table: Table, tests: list[str], first_source: int, signals: list[Signal]
) -> tuple[list[str], list[Signal]]:
    """The names of the stages, and the signals with theirs added."""
    (names, stage), test = names_in(table, "name"), _tests_of(table, tests)
    signals, time, rise = list(signals), table["time"], table["rise"] * table.spec.scale
    if test is None and len(tests) > 1 and not opened.first.has_dates:
        cause = "the rates name several tests, and the stages none"
        raise InputError(table.sheet.source, cause, "Add a column called test")
    own = np.zeros_like(stage) if test is None else test
    time = time + opened.pass_midnights(table, own * len(names) + stage, _first_of_test(time, own))
    for rows in rows_in_time(table, time, own, stage):
        for number in range(len(tests)) if test is None else [test[rows[0]]]:
            source = first_source + stage[rows[0]]
            signals.append(_from_first_change(number, source, time[rows], rise[rows]))
    return names, signals


def rows_in_time(table: Table, times: Floats, tests: Ints, sources: Ints) -> list[Ints]:
    """The rows of each source in each test, in the order of their times."""
    order = np.lexsort((times, sources, tests))
    is_same = (np.diff(tests[order]) | np.diff(sources[order])) == 0
    if "well" in table.chosen:  # A stage may step.
        repeats = order[1:][is_same & (np.diff(times[order]) == 0)]
        remedy = "Keep one"
        if table.request.key.startswith("transient"):
            remedy += ", or tell their tests apart in a column called test"
        cause = "has two rows with the same time"
        table.refuse(np.isin(np.arange(len(table)), repeats), "well", cause, remedy)
    return np.split(order, 1 + np.flatnonzero(~is_same))


def _from_first_change(test: int, source: int, times: Floats, values: Floats) -> Signal:
    """Rows of 0 at the beginning are from before the test."""
    first = max(int((values != 0).argmax()) - 1, 0) if values.any() else len(values) - 1
    return Signal(int(test), int(source), times[first:], values[first:])


def _start(signals: list[Signal], test: int, wells: int) -> float:
    """When a test's first pump starts, or else its first stage moves."""
    own = [signal for signal in signals if signal.test == test]
    first = min(own, key=lambda s: (not s.values.any(), s.source >= wells, s.times[0]))
    return float(first.times[0])
