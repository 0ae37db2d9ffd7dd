"""Readings with a wrong datum, sign or unit: mended where they show how, and otherwise refused."""

from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, counted, listing
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.conversion import known_units, size_of
from hanford_pickle.inputs.tables.sources import as_spec
from hanford_pickle.inputs.validation import list_entries
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.transient import STORATIVITIES, Readings, Transient

_TRANSMISSIVITY = (1e-9, 20.0)  # Per second, in square metres or feet: from shale to karst.
_OFFSET = 0.05  # Of a series' largest change. A smaller one is within the errors that are learned.
_SLIGHT = 0.01  # Of the largest change in any series. A well that moves less shows mostly noise.
_AT_REST = 5  # The last readings before the start give the level at rest.
_MISMATCH = 20.0  # The smallest ratio of two usual units of time is 24.
_POOR_FIT = 0.2  # Of the drawdowns. Theis misses most real tests by under a tenth.
_UNITS = "Check that they count from the level at rest, and state the unit in each table's headers"


def from_rest(transient: Transient, readings: Readings, table: Table) -> Readings:
    """The readings after the start, less any steady level that their wells had before it."""
    source, starts = table.sheet.source, transient.starts[readings.test]
    is_running = readings.time > starts
    if lost := set(np.unique(readings.test)) - set(np.unique(readings.test[is_running])):
        name = transient.tests[min(lost)]
        cause = "no reading is from after the start of " + (
            f'test "{name}"' if name else "its test"
        )
        remedy = "Give the readings and the rates the same clock, and the same unit of time"
        raise InputError(source, cause, remedy)
    if not is_running.any():
        raise InputError(source, "no row has all its numbers", "Fill them in")
    if count := int((readings.time < starts).sum()):
        table.warn(f"{counted(count, 'reading')} from before the start left out")
    series = readings.series
    first = np.flatnonzero(np.diff(series, prepend=-1))
    curves = np.split(readings.drawdown, first[1:])
    before = [
        curve[:n]
        for curve, n in zip(curves, np.bincount(series, ~is_running).astype(int), strict=True)
    ]
    levels = np.array([np.median(one[-_AT_REST:]) if len(one) else 0 for one in before])
    changes = np.maximum.reduceat(np.abs(readings.drawdown - levels[series]), first)
    allowed = np.maximum(_OFFSET * changes, _SLIGHT * changes.max())
    allowed = np.maximum(allowed, [3 * _noise(curve) for curve in curves])
    if not (is_off := np.abs(levels) > allowed).any():
        return readings.take(is_running)
    labels = np.array([transient.label(readings.test[row], readings.well[row]) for row in first])
    found = listing([f"{labels[n]} ({levels[n]:.4g})" for n in np.flatnonzero(is_off)], 5)
    # One reading is no proof of rest, since a start that is too late gives such a reading too.
    is_steady = (
        np.array([len(one) and np.ptp(np.quantile(one, [0.1, 0.9])) for one in before]) <= allowed
    )
    is_steady &= np.array([len(one) > 1 for one in before]) | (np.abs(levels) > changes)
    lacking = [label for label, one in zip(labels, before, strict=True) if not len(one)]
    if lacking or not is_steady[is_off].all():
        why = f"{listing(lacking, 5)} has none to subtract" if lacking else "it may not be at rest"
        raise InputError(
            source,
            f"the level before the start is not 0 in {found}, and {why}",
            "Check the time of the start and its time zone. Give drawdowns, which count from the "
            "level at rest, or two readings at rest in every well",
        )
    table.warn(f"the level before the start is subtracted from the readings of {found}")
    drawdown = readings.drawdown - (levels * is_off)[series]
    return replace(readings, drawdown=drawdown).take(is_running)


def _noise(curve: Floats) -> float:
    """About the sd of a reading. Half of normal second differences are below 1.65 of it."""
    return float(np.median(np.abs(np.diff(curve, 2))) / 1.65) if len(curve) > 10 else 0.0


def with_right_signs(transient: Transient, readings: Readings, table: Table) -> Readings:
    """Where a test only takes water out, no level can rise; nor can one fall by injection."""
    signs = np.zeros((len(transient.tests), 2), dtype=bool)
    for signal in transient.signals:
        lowering = signal.values if signal.source < len(transient.wells) else -signal.values
        signs[signal.test] |= [(lowering > 0).any(), (lowering < 0).any()]
    expected = (signs[:, 0].astype(float) - signs[:, 1])[readings.test] * readings.drawdown
    series = readings.series
    first, counts = np.flatnonzero(np.diff(series, prepend=-1)), np.bincount(series)
    means = np.bincount(series, expected) / counts
    scatter = np.sqrt(np.bincount(series, (expected - means[series]) ** 2) / counts)
    is_wrong = (means < -0.5 * scatter) & (means < -_SLIGHT * np.abs(means).max())
    if not is_wrong.any():
        return readings
    labels = [transient.label(readings.test[row], readings.well[row]) for row in first[is_wrong]]
    cause = f"the drawdowns of {listing(labels, 5)} have the wrong sign"
    wrong, right = (
        np.bincount(readings.test[first], m * np.abs(means)) for m in (is_wrong, means > 0)
    )
    if (wrong > right / 2).any():
        scale = -table.spec.scale * table.factors.get("drawdown", 1)
        raise InputError(
            table.sheet.source,
            cause,
            "A drawdown is positive where the level falls, and so is a rate that takes water out. "
            f"Turn the table that is wrong, as in {table.request.example('scale', f'{scale:g}')}",
        )
    table.warn(f"{cause}, and are left out. A drawdown is positive where the level falls")
    return readings.take(~is_wrong[series])


def check_span(transient: Transient, table: Table) -> None:
    """Times with no unit may be in another than the rates', if they span far less or far more."""
    readings, theis, ratios = transient.readings, transient.theis, []
    for test, start in enumerate(transient.starts):
        times = readings.time[readings.test == test]
        if len(times) and (last := transient.steps(test)[-1]) > start:
            ratios.append((times.max() - start) / (last - start))
    if not ratios or not readings.drawdown.any():
        return
    ratio, size = float(np.median(ratios)), np.sqrt(np.mean(readings.drawdown**2))
    # A long recovery is right if Theis's solution follows it.
    is_followed = theis is not None and theis.rmse < _POOR_FIT * size
    if ratio < 1 / _MISMATCH or (ratio > _MISMATCH and not is_followed and not transient.stages):
        raise InputError(
            table.sheet.source,
            f"the readings last {ratio:.3g} times as long as the rates and stages change, so the "
            "tables may not have the same unit of time",
            'State it in their headers, as in "time (min)", or confirm it with '
            + table.request.example("time_scale", "1"),
        )


def check_aquifer(transient: Transient, table: Table) -> None:
    theis, unit = transient.theis, known_units(table.request.origin).time
    if theis is None or transient.stages or "scale" in table.spec.model_fields_set:
        return
    if transient.shows_storativity and not STORATIVITIES[0] < theis.storativity < STORATIVITIES[1]:
        odd = "storativity"
    elif (
        unit and not _TRANSMISSIVITY[0] < theis.transmissivity / size_of(unit) < _TRANSMISSIVITY[1]
    ):
        odd = "transmissivity"
    else:
        return
    scale = table.factors.get("drawdown", 1)
    raise InputError(
        table.sheet.source,
        f"the readings fit T = {theis.transmissivity:.3g} and S = {theis.storativity:.3g}, and no "
        f"aquifer has such a {odd}",
        f"{_UNITS}. If they are right, as they may be beside a river, confirm them with "
        + table.request.example("scale", f"{scale:g}"),
    )


def check_local_tests(transient: Transient, site: Site, tests: Any, origin: Origin) -> None:
    """Local tests and pumping tests of one aquifer seldom differ by as much as two units do."""
    if transient.theis is None or not len(site.tests) or site.tests_give_conductivity:
        return
    local, pumped = float(np.exp(np.median(site.tests.values))), transient.theis.transmissivity
    entries = list_entries(tests, "transmissivities", origin)
    specs = [as_spec(source, key, origin) for source, key, _ in entries]
    is_confirmed = any("scale" in spec.model_fields_set for spec in specs)
    if not 1 / _MISMATCH < local / pumped < _MISMATCH and not is_confirmed:
        raise InputError(
            origin.at("transmissivities"),
            f"the drawdowns fit T = {pumped:.3g}, and the local tests have {local:.3g}",
            'State their unit in the header, as in "T (m2/s)". If it is right, give '
            "their table its factor to the case's units, such as scale = 1",
        )
