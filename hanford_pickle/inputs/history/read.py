"""From the keys of ``[history]`` to its checked stresses and record."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.history import clock, records, stresses
from hanford_pickle.inputs.history.records import HeadTable, Read
from hanford_pickle.inputs.history.stresses import PumpingTable
from hanford_pickle.inputs.lakes import Lakes
from hanford_pickle.inputs.origin import Origin, counted, listing
from hanford_pickle.inputs.rules import check_limit
from hanford_pickle.inputs.schema import HistoryKeys
from hanford_pickle.inputs.tables.timeline import common_seconds
from hanford_pickle.inputs.transient.read import MAX_TIMES
from hanford_pickle.inputs.validation import Entry, list_entries
from hanford_pickle.site.site import Points, Site
from hanford_pickle.site.transient.history import History, Recharge
from hanford_pickle.site.transient.transient import Wells

T = TypeVar("T")
MAX_ROWS = 20_000_000
MAX_READERS = 2000
_SAME = 1e-6  # A change of less than this share of a steady value is the rounding of its digits.


def add_history(site: Site, keys: HistoryKeys, lakes: Lakes, origin: Origin) -> Site:
    """The site, which must have all that is steady, with its history."""

    def opened(key: str, open_table: Callable[[Entry, Origin, bool | None], T]) -> list[T]:
        entries = list_entries(getattr(keys, key), f"history.{key}", origin)
        return [open_table(entry, origin, keys.day_first) for entry in entries]

    pumping, stages = opened("pumping", PumpingTable), opened("stages", stresses.open_stages)
    heads, flows = opened("heads", HeadTable), opened("flows", records.open_flows)
    is_unknown = isinstance(keys.recharge, str) and keys.recharge.casefold() == "unknown"
    rain = []
    if keys.recharge is not None and not is_unknown:
        rain.append(stresses.open_recharge(keys.recharge, origin, keys.day_first))
    tables = [*pumping, *rain, *stages, *heads, *flows]
    count = sum(len(one.sheet.lines) for one in tables)
    check_limit(count, MAX_ROWS, "rows", origin.at("history"), "Keep a reading a day, or fewer")
    seconds = common_seconds([own for one in tables for own in one.times.values()], over_years=True)
    clock.refuse_mixed_times(tables)

    # A lake's rate is what it loses other than through its bed. Its cell follows those of all the
    # bores, so until these are known it is counted from the end.
    beds = lakes.cells[np.unique(lakes.owners, return_index=True)[1]]
    shores = (origin.layering.plan if origin.layering else site.mesh).centroids
    from_end, losses = np.arange(-len(beds), 0), -np.nan_to_num(lakes.inflows)
    of_lakes = Points(lakes.names, shores[beds % len(shores)], from_end, losses)
    pumps = [pump for one in pumping for pump in one.pumps(seconds, site, of_lakes)]
    site, recharge = stresses.read_recharge(rain[0], seconds, site) if rain else (site, None)
    rises = [rise for one in stages for rise in stresses.read_stages(one, seconds, site)]
    levels, known = [one.readings(seconds, site) for one in heads], records.gauge_names(site)
    gauged = [records.read_flows(one, seconds, known) for one in flows]
    clock.refuse_clashing_units(tables)
    _refuse_twice([(well.names[0], well.cells[0]) for well, _ in pumps], "pumping", origin)
    _refuse_twice([(name, 0) for name, _ in rises], "stages", origin)

    pumped = sum((well for well, _ in pumps), Wells.none())
    size = len(site.mesh) + len(origin.layering.bores if origin.layering else ()) + len(beds)
    pumped = replace(pumped, cells=pumped.cells % size)
    wells, gauges, record = records.join_records(levels, gauged, known, pumped)
    place, remedy = origin.at("history.heads"), "Keep those with the longest records"
    check_limit(len(wells) - len(pumped), MAX_READERS, "wells that are read", place, remedy)
    signals = [replace(signal, source=number) for number, (_, signal) in enumerate(pumps)]
    signals += [replace(rise, source=n) for n, (_, rise) in enumerate(rises, len(wells))]
    if is_unknown:
        if not np.isfinite(record.value).any():
            cause = "it is learned from the readings, and there are none"
            raise InputError(origin.at("history.recharge"), cause, "Give heads, or a table")
        recharge = Recharge.unknown(
            min([float(record.time.min()), *(one.times[0] for one in signals)])
        )
    recharge = recharge and replace(recharge, steady=site.mean_recharge)
    calendar, place = clock.calendar_of(tables), origin.at("history.times")
    times = clock.as_times([] if keys.times is None else keys.times, calendar, place)
    check_limit(len(times), MAX_TIMES, "times", place, "Keep fewer; heads may have any number")
    history = History(
        wells,
        tuple(name for name, _ in rises),
        gauges,
        tuple(signals),
        record,
        recharge,
        keys.storativity,
        times,
        calendar,
    )
    _refuse_steady(history, site, origin)
    for read in (*(read for _, read in levels), *gauged):
        _refuse_early_readings(read, history)
    if (times < history.start).any():
        cause = f"a time is before the first stress, at {history.label(history.start)}"
        raise InputError(place, cause, "Count the times as the tables count their own")
    if rain:
        _warn_of_short_recharge(history, rain[0].sheet.source, origin)
    return replace(site, history=history)


def _refuse_twice(sources: list[tuple[str, int]], key: str, origin: Origin) -> None:
    if len(set(sources)) < len(sources):
        twice = sorted({name for name, cell in sources if sources.count((name, cell)) > 1})
        cause = f"more than one table has rows of {listing(twice, 5, quote=True)}"
        raise InputError(origin.at(f"history.{key}"), cause, "Put all rows of a name in one table")


def _refuse_steady(history: History, site: Site, origin: Origin) -> None:
    least = _SAME * np.abs(site.pumping.values).max(initial=0)
    for signal in history.signals:
        # A rate falls to 0 for no time at all between two of its periods.
        changes = np.append(signal.after(signal.times), signal.before(signal.times))
        if np.abs(changes).max() > least * (signal.source < len(history.wells)):
            return
    steady = site.mean_recharge
    if history.recharge and not np.allclose(history.recharge.rates, steady, _SAME, 0):
        return
    cause = "nothing varies: there is no pumping, recharge or stages"
    if history.signals or history.recharge:
        cause = "nothing varies: every rate and stage is that of the steady state"
    raise InputError(
        origin.at("history"),
        cause,
        'Give a series that changes, or recharge = "unknown". Levels of a steady site belong in '
        "heads at the top of the case",
    )


def _refuse_early_readings(read: Read, history: History) -> None:
    table, calendar = read.table, history.calendar
    if len(early := np.flatnonzero(read.record.time < history.start)):
        first = early[read.record.time[early].argmin()]
        start = history.label(history.start)
        bound = f"{history.start:.7g}" if calendar is None else f"'{start[:10]}'"
        example = table.request.example("where", f'"`{table.header("time")}` >= {bound}"')
        raise InputError(
            table.place(int(first)),
            f"it has {counted(len(early), 'reading')} before the first stress, which is at "
            f"{start}; the earliest is at {history.label(read.record.time[first])}",
            "Begin a stress earlier, if only with its steady value, or leave those readings out, "
            f"as in {example}",
        )


def _warn_of_short_recharge(history: History, source: str, origin: Origin) -> None:
    assert history.recharge is not None
    starts = history.recharge.starts
    last = float(np.append(history.record.time, history.times).max(initial=-np.inf))
    if len(starts) >= stresses.FEWEST_PERIODS and last > starts[-1] + 2 * np.diff(starts).max():
        origin.warn(
            source,
            f"its last period starts at {history.label(starts[-1])}, and that "
            f"rate holds until {history.label(last)}",
        )
