"""From the keys of ``[transient]`` to checked wells, signals and thinned readings."""

from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, listing, span
from hanford_pickle.inputs.overlay.area import locate_in_site
from hanford_pickle.inputs.rules import check_limit, refuse_name, refuse_rivals
from hanford_pickle.inputs.schema import CaseKeys, TransientKeys
from hanford_pickle.inputs.tables.timeline import common_seconds
from hanford_pickle.inputs.transient import checks, roles
from hanford_pickle.inputs.transient.drawdowns import DrawdownTable
from hanford_pickle.inputs.transient.rest import Record, from_rest
from hanford_pickle.inputs.transient.schedule import read_schedule
from hanford_pickle.inputs.transient.sensors import check_no_jump
from hanford_pickle.inputs.transient.timed import TimedTable
from hanford_pickle.inputs.transient.wells import layers_of_wells, read_wells
from hanford_pickle.inputs.validation import list_entries
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.theis import fit_theis
from hanford_pickle.site.transient.thinning import thin_for_fitting, thin_loggers
from hanford_pickle.site.transient.transient import Readings, Transient

MAX_READINGS = 10_000_000
MAX_SIMULATED = 1_000_000
MAX_SERIES = 2500
MAX_TIMES = 100
_ROUNDING = 1e-6  # Of the time since the start, as a time_scale of six digits leaves it.
_RATES = (roles.START, roles.END, roles.RATE, roles.WELL, roles.TEST)
_SLUGS = (roles.TIME, roles.SLUG, roles.WELL, roles.TEST)
_STAGES = (roles.TIME, roles.RISE, roles.STAGE_NAME, roles.TEST)


def read_transient(keys: TransientKeys, origin: Origin) -> Transient:
    """All that needs no mesh. `place_transient` then puts it on one."""
    if keys.rates is None and keys.slugs is None and keys.stages is None:
        cause = "there are no rates, slugs or stages, so nothing changes"
        raise InputError(origin.at("transient"), cause, 'Give a table, as in rates = "rates.csv"')
    if keys.resistance == "none":
        rivals = {'resistance = "none"': True, "second_storativity": keys.second_storativity}
        refuse_rivals(rivals, origin.at("transient"))
    times = read_times(keys.times, origin.at("transient.times"))
    wells = read_wells(keys.wells, origin)
    rates, slugs, stages = (
        None if source is None else TimedTable(source, key, wanted, origin, keys.day_first)
        for key, source, wanted in (
            ("transient.rates", keys.rates, _RATES),
            ("transient.slugs", keys.slugs, _SLUGS),
            ("transient.stages", keys.stages, _STAGES),
        )
    )
    entries = list_entries(keys.drawdowns, "transient.drawdowns", origin)
    opened = [DrawdownTable(entry, wells, origin, keys.day_first) for entry in entries]
    count, place = sum(len(one.sheet.lines) for one in opened), origin.at("transient.drawdowns")
    check_limit(count, MAX_READINGS, "rows", place, "Keep every tenth after the first hour")
    tables = [*filter(None, (rates, slugs, stages, *opened, *(one.barometer for one in opened)))]
    seconds = common_seconds([times for table in tables for times in table.times.values()])
    schedule = read_schedule(rates, slugs, stages, wells, seconds)
    none = Readings.unread(np.empty(0))
    transient = Transient(
        schedule.wells,
        schedule.tests,
        schedule.stages,
        schedule.signals,
        none,
        none,
        keys.storativity,
        times,
        resistance=np.inf if keys.resistance == "none" else keys.resistance,
        second_storativity=keys.second_storativity,
    )
    if opened:
        layers = layers_of_wells(keys.wells, origin)[1] if origin.layer_names else None
        records = [one.record(schedule, seconds) for one in opened]
        transient = _with_readings(transient, opened, records, layers)
    unread = len(transient.tests) - len(np.unique(transient.readings.test))
    noun = "drawdowns to simulate (wells × tests with no readings × times)"
    place, remedy = origin.at("transient.times"), "Keep fewer times, or fewer tests in one case"
    check_limit(unread * len(wells) * len(times), MAX_SIMULATED, noun, place, remedy)
    if len(times) and times.max() < (start := transient.starts[0]):
        cause = f"all these times are before the start, which is at {start:.7g}"
        raise InputError(place, cause, "Count them as the table of rates counts its own")
    if len(times) and len(transient.tests) > 1:
        text = f'the maps of drawdown are those of the first test, "{transient.tests[0]}"'
        origin.warn(place, text)
    return transient


def place_transient(transient: Transient, site: Site, keys: CaseKeys, origin: Origin) -> Transient:
    """Find the cells of the wells, and hold it against the site and its local tests."""
    assert keys.transient is not None
    wells, tests = transient.wells, site.tests
    if origin.layer_names:
        cells, layers = layers_of_wells(keys.transient.wells, origin)
        pumped = np.bitwise_or.reduce(layers[transient.pumps])
        tests = tests.take(np.flatnonzero(pumped >> site.mesh.layer[tests.cells] & 1))
    else:
        cells = locate_in_site(site.mesh, wells.xy, origin)
    is_used = np.isin(np.arange(len(wells)), np.append(transient.pumps, transient.readings.well))
    if len(outside := np.flatnonzero((cells == NONE) & is_used)):
        raise InputError(
            origin.at("transient.wells"),
            f"{listing([wells.names[well] for well in outside])} must lie in the mesh: the wells "
            f"span {span(wells.xy)}, and the mesh {span(site.mesh.points)}",
            "Check their x and y, or remove their rates and readings",
        )
    if len(outside := np.flatnonzero(cells == NONE)):
        names = listing([wells.names[well] for well in outside])
        origin.warn(origin.at("transient.wells"), f"wells outside the mesh left out: {names}")
    checks.check_local_tests(transient, replace(site, tests=tests), keys.transmissivities, origin)
    known = stage_names(site)
    for name in transient.stages:
        if name not in known:
            cause = f'"{name}" names no [[boundary]] with a head, and no leakage or fixed heads'
            remedy = "Give the river that name in the case"
            refuse_name(name, known, origin.at("transient.stages"), cause, remedy)
    return replace(transient, wells=replace(wells, cells=cells)).with_wells(cells != NONE)


def stage_names(site: Site) -> list[str]:
    """The names of all whose level may move in time. That of a drain does not."""
    has_head = site.boundary.has_head
    stretches = [
        n for one in site.boundary.stretches if has_head[one.rows].any() for n in one.names
    ]
    beds = site.leakage.reaches
    return [*dict.fromkeys(filter(None, [*stretches, *beds, *site.fixed_heads.names]))]


def read_times(given: Any, place: str) -> Floats:
    times = np.atleast_1d(np.asarray(() if given is None else given, dtype=object))
    is_number = [isinstance(t, int | float | np.number) and not isinstance(t, bool) for t in times]
    if not all(is_number) or not np.isfinite(times.astype(float)).all():
        raise InputError(place, "these are not numbers", "Give elapsed times, as in [1, 30, 365]")
    check_limit(len(times), MAX_TIMES, "times", place, "Keep fewer, since each has a map")
    return times.astype(float)


def _with_readings(
    transient: Transient, opened: list[DrawdownTable], records: list[Record], layers: Ints | None
) -> Transient:
    origin = opened[0].request.origin
    largest = max(float(np.ptp(r.readings.drawdown[rows])) for r in records for rows in r.curves)
    records = [from_rest(_on_steps(transient, record), transient, largest) for record in records]
    for record in (record for record in records if record.quantity != "drawdown"):
        check_no_jump(record, transient, largest)
    given = reduce(add, checks.with_right_signs(transient, records))
    if len(records) > 1:
        checks.check_agreement(transient, records, largest)
        given = given.take(np.lexsort((given.time, given.well, given.test)))
    place, remedy = (
        origin.at("transient.drawdowns"),
        "Leave out wells too far from a test to see it",
    )
    check_limit(given.series[-1] + 1, MAX_SERIES, "series (wells × tests)", place, remedy)
    readings = thin_loggers(transient, given)
    _check_radii(transient, readings, origin)
    theis = fit_theis(transient, _in_pumped_layers(transient, readings, layers))
    transient = replace(transient, readings=readings, theis=theis)
    transient = replace(transient, means=thin_for_fitting(transient, given))
    for one, record in zip(opened, records, strict=True):
        if not one.states_unit:
            checks.check_span(transient, record)
    checks.check_aquifer(transient, records)
    return transient


def _in_pumped_layers(transient: Transient, readings: Readings, layers: Ints | None) -> Readings:
    """Across a bed, the drawdowns are far from any that Theis's formula gives."""
    if layers is None:
        return readings
    pumped = np.zeros(len(transient.tests), dtype=np.int64)
    for signal in (one for one in transient.signals if one.source < len(layers)):
        pumped[signal.test] |= layers[signal.source]
    return readings.take(pumped[readings.test] & layers[readings.well] != 0)


def _on_steps(transient: Transient, record: Record) -> Record:
    """A reading that only rounding puts after a step in a rate is the last one before it."""
    given = record.readings
    began = transient.last_steps(given)
    is_on_step = given.time - began < _ROUNDING * (began - transient.starts[given.test])
    return replace(record, readings=replace(given, time=np.where(is_on_step, began, given.time)))


def _check_radii(transient: Transient, readings: Readings, origin: Origin) -> None:
    """The drawdown at a pump is infinite unless its well has a width."""
    wells = transient.wells
    for signal in (s for s in transient.signals if s.source < len(wells) and s.values.any()):
        readers = np.unique(readings.well[readings.test == signal.test])
        at_pump = readers[wells.distances(readers, np.full_like(readers, signal.source)) == 0]
        if len(at_pump):
            reader, pump = wells.names[at_pump[0]], wells.names[signal.source]
            what = "is pumped" if reader == pump else f'is in the same place as the pump "{pump}"'
            raise InputError(
                origin.at("transient.wells"),
                f'well "{reader}" {what} and has readings, but "{pump}" has no radius',
                "Give it one in a column called radius, or leave those readings out",
            )
