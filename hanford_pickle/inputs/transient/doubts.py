"""Warnings of readings with a wrong sign or datum, and of units that cannot fit."""

import numpy as np

from hanford_pickle.arrays import Mask
from hanford_pickle.inputs.origin import Origin, counted, listing
from hanford_pickle.inputs.tables.headers import unit_of
from hanford_pickle.inputs.tables.units import VOLUME_RATE
from hanford_pickle.inputs.transient.timed import TimedTable, Timing
from hanford_pickle.site.model import Site
from hanford_pickle.site.transient.model import STORATIVITIES, Readings, Transient

_TRANSMISSIVITY = (1e-9, 20.0)  # Per second, in square metres or feet: from shale to karst.
_OFFSET = 0.05  # Of a series' largest drawdown.
_MISMATCH = 20.0  # The smallest ratio of two usual units of time is 24.
_UNITS = "Check that times, rates, drawdowns and places share one unit of time and one of length"


def question_early_rows(
    transient: Transient, readings: Readings, is_running: Mask, source: str, origin: Origin
) -> None:
    """Rows from before the start show whether the drawdowns count from the level at rest."""
    series = readings.series
    if count := int((readings.time < transient.starts[readings.test]).sum()):
        origin.warn(source, f"{counted(count, 'reading')} from before the start left out")
    largest = np.zeros(series[-1] + 1)
    np.maximum.at(largest, series[is_running], np.abs(readings.drawdown[is_running]))
    off = []
    for number in np.unique(series[~is_running]):
        start, stop = np.searchsorted(series, [number, number + 1])
        before = readings.drawdown[start:stop][~is_running[start:stop]]
        if abs(level := np.median(before)) > max(_OFFSET * largest[number], 3 * before.std()) > 0:
            off.append(
                f"{transient.label(readings.test[start], readings.well[start])} ({level:.3g})"
            )
    if off:
        origin.warn(
            source,
            f"the drawdown before the start is not 0 in {listing(off, 5)}. Give drawdowns, which "
            "count from the level at rest, and check the time of the start",
        )


def question_readings(transient: Transient, source: str, timing: Timing) -> None:
    for doubt in (*_of_signs(transient), *_of_times(transient), *_of_fit(transient, timing.unit)):
        timing.origin.warn(source, doubt)


def question_level(transient: Transient, site: Site, origin: Origin) -> None:
    """Local tests and pumping tests of one aquifer seldom differ by as much as two units do."""
    if transient.theis is None or not len(site.tests) or site.tests_give_conductivity:
        return
    local, pumped = float(np.exp(np.median(site.tests.values))), transient.theis.transmissivity
    if not 1 / _MISMATCH < local / pumped < _MISMATCH:
        text = f"the readings fit T = {pumped:.3g}, and the local tests have {local:.3g}. {_UNITS}"
        origin.warn(origin.at("transient"), text)


def question_headers(timing: Timing, rates: TimedTable | None) -> None:
    """Units that headers state must agree with each other, and with the case's."""
    sizes = dict(timing.stated)
    if timing.unit is not None:
        sizes["time_unit"] = timing.unit
    for header in rates.sheet.headers if rates and rates.request.spec.scale == 1 else []:
        if (unit := unit_of(header)) and unit.kind == VOLUME_RATE:
            # A cubic metre or a cubic foot in the unit of time would be right.
            fitting = [volume / unit.size for volume in (1.0, 0.3048**3)]
            usual = [*sizes.values()] or [1.0, 60.0, 3600.0, 86400.0, 365.25 * 86400]
            if not np.isclose(np.array(fitting)[:, None], usual, rtol=0.01).any():
                sizes |= {f'"{header}" of transient.rates': fitting[0], "the places": np.nan}
    if len(set(sizes.values())) > 1:
        timing.origin.warn(
            timing.origin.at("transient"),
            f"the units of {listing(list(sizes))} do not fit together. Give a table a scale, such "
            "as 86.4 from L/s to m³/d, or a time_scale, such as 0.000694444 from minutes to days",
        )


def _of_signs(transient: Transient) -> list[str]:
    """Where a test only takes water out, no level can rise; nor can one fall by injection."""
    readings, signs = transient.readings, np.zeros((len(transient.tests), 2), dtype=bool)
    for signal in transient.signals:
        lowering = signal.values if signal.source < len(transient.wells) else -signal.values
        signs[signal.test] |= [(lowering > 0).any(), (lowering < 0).any()]
    expected = (signs[:, 0].astype(float) - signs[:, 1])[readings.test] * readings.drawdown
    series, first = readings.series, np.unique(readings.series, return_index=True)[1]
    means = np.bincount(series, expected) / np.bincount(series)
    scatter = np.sqrt(np.bincount(series, (expected - means[series]) ** 2) / np.bincount(series))
    wrong = first[(means < -0.5 * scatter) & (means < -0.01 * np.abs(means).max())]
    if not len(wrong):
        return []
    labels = [transient.label(readings.test[row], readings.well[row]) for row in wrong]
    return [
        f"the drawdowns of {listing(labels, 5)} have the wrong sign. A drawdown is positive where "
        "the level falls, and so is a rate that takes water out; scale = -1 turns a whole table"
    ]


def _of_times(transient: Transient) -> list[str]:
    """Readings that cover only a sliver of the pumping, or go on for ages after it."""
    ratios = []
    for test, start in enumerate(transient.starts):
        times = transient.readings.time[transient.readings.test == test]
        if len(times) and (last := transient.steps(test)[-1]) > start:
            ratios.append((times.max() - start) / (last - start))
    if not ratios or 1 / _MISMATCH < (ratio := float(np.median(ratios))) < _MISMATCH:
        return []
    return [
        f"the readings last {ratio:.3g} times as long as the rates and stages change. Check that "
        "both have the same unit of time, or give one table a time_scale"
    ]


def _of_fit(transient: Transient, seconds: float | None) -> list[str]:
    readings, theis = transient.readings, transient.theis
    if theis is None or transient.stages:
        return []
    found = f"the readings fit T = {theis.transmissivity:.3g} and S = {theis.storativity:.3g}"
    is_odd = not STORATIVITIES[0] < theis.storativity < STORATIVITIES[1]
    if is_odd and not transient.is_pumped(readings).all():
        return [f"{found}, and no aquifer has such a storativity. {_UNITS}"]
    if seconds and not _TRANSMISSIVITY[0] < theis.transmissivity / seconds < _TRANSMISSIVITY[1]:
        return [f"{found}, and no aquifer has such a transmissivity. {_UNITS}"]
    return []
