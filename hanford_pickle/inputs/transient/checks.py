"""Readings with a wrong datum, sign or unit: mended where they show how, and otherwise refused."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, listing
from hanford_pickle.inputs.tables.conversion import known_units, size_of
from hanford_pickle.inputs.tables.sources import as_spec
from hanford_pickle.inputs.transient.rest import SLIGHT, Record
from hanford_pickle.inputs.validation import list_entries
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.transient import STORATIVITIES, Readings, Transient
from hanford_pickle.site.transient.uniform_fits import fit_uniform

_TRANSMISSIVITY = (1e-9, 20.0)  # Per second, in square metres or feet: from shale to karst.
_MISMATCH = 20.0  # The smallest ratio of two usual units of time is 24.
_POOR_FIT = 0.2  # Of the drawdowns. Theis misses most real tests by under a tenth.
_USUAL_STORATIVITY = 1e-5  # With less, a leaky aquifer can mimic depths taken for drawdowns.
_AS_WELL = 1.5  # The ratio of two misses within which neither fit is clearly the better.
_UNITS = "Check that they count from the level at rest, and state the unit in each table's headers"


def with_right_signs(transient: Transient, records: list[Record]) -> list[Readings]:
    """Where a test only takes water out, no level can rise; nor can one fall by injection."""
    signs = np.zeros((len(transient.tests), 2), dtype=bool)
    for signal in transient.signals:
        lowering = signal.values if signal.source < len(transient.wells) else -signal.values
        if signal.is_slug:
            lowering = np.diff(lowering)
        signs[signal.test] |= [(lowering > 0).any(), (lowering < 0).any()]
    expected = signs[:, 0].astype(float) - signs[:, 1]
    largest = max(np.abs(record.readings.drawdown).mean() for record in records)
    return [_right_series(transient, record, expected, largest) for record in records]


def _right_series(transient: Transient, record: Record, signs: Floats, largest: float) -> Readings:
    """A table is refused if much of it is wrong. One stray well among others is left out."""
    readings, table, series = record.readings, record.table, record.readings.series
    first, counts = np.flatnonzero(np.diff(series, prepend=-1)), np.bincount(series)
    expected = signs[readings.test] * readings.drawdown
    means = np.bincount(series, expected) / counts
    scatter = np.sqrt(np.bincount(series, (expected - means[series]) ** 2) / counts)
    is_wrong = (means < -0.5 * scatter) & (means < -SLIGHT * max(np.abs(means).max(), largest))
    if not is_wrong.any():
        return readings
    labels = [transient.label(readings.test[row], readings.well[row]) for row in first[is_wrong]]
    cause = f"the drawdowns of {listing(labels, 5)} have the wrong sign"
    wrong, right = (
        np.bincount(readings.test[first], m * np.abs(means)) for m in (is_wrong, means > 0)
    )
    if (wrong > np.maximum(right / 2, largest / 10)).any():
        turned = table.request.example("scale", f"{-record.scale:.7g}")
        remedy = f"Turn the table that is wrong, as in {turned}"
        if record.quantity != "drawdown":
            remedy = (
                "A level or a pressure falls with the water, and a depth grows; check static too"
            )
        raise InputError(
            table.sheet.source,
            cause,
            "A drawdown is positive where the level falls, and so is a rate that takes water out. "
            + remedy,
        )
    table.warn(f"{cause}, and are left out. A drawdown is positive where the level falls")
    return readings.take(~is_wrong[series])


def check_agreement(transient: Transient, records: list[Record], largest: float) -> None:
    """Two tables of one well, such as a logger's and the dips, show the same curve."""
    seen: dict[str, list[tuple[str, Readings]]] = defaultdict(list)
    for record in records:
        for own in map(record.readings.take, record.curves):
            label, source = transient.label(own.test[0], own.well[0]), record.table.sheet.source
            for earlier, other in seen[label]:
                few, many = sorted((own, other), key=len)
                between = np.interp(few.time, many.time, many.drawdown, np.nan, np.nan)
                allowed = max(_POOR_FIT * np.abs(many.drawdown).max(), SLIGHT * largest)
                misses = np.abs(few.drawdown - between)[~np.isnan(between)]
                if len(misses) and np.median(misses) > allowed:
                    cause = f"its drawdowns of {label} contradict those of {earlier}"
                    raise InputError(source, cause, "Check the well, unit and static of each")
            seen[label].append((source, own))


def check_span(transient: Transient, record: Record) -> None:
    """Times with no unit may be in another than the rates', if they span far less or far more."""
    readings, theis, spans, peaks = record.readings, transient.theis, [], []
    for test, start in enumerate(transient.starts):
        own = readings.take(readings.test == test)
        if own.drawdown.any() and (length := transient.steps(test)[-1] - start) > 0:
            sizes, ratios = np.abs(own.drawdown), (own.time - start) / length
            spans.append(ratios.max())
            peaks.append(ratios[sizes > sizes.max() / 2].max())
    if not spans:
        return
    # A recovery may be read for any time. Only in a far well does the level stay down that long.
    size = np.sqrt(np.mean(transient.readings.drawdown**2))
    is_explained = transient.stages or (theis is not None and theis.rmse < _POOR_FIT * size)
    if np.median(spans) < 1 / _MISMATCH or (np.median(peaks) > _MISMATCH and not is_explained):
        raise InputError(
            record.table.sheet.source,
            f"the readings last {np.median(spans):.3g} times as long as the rates and stages "
            "change, so the tables may not have the same unit of time",
            'State it in their headers, as in "time (min)", or confirm it with '
            + record.table.request.example("time_scale", "1"),
        )


def _is_fitted(transient: Transient, is_plausible: Callable[[float, float], bool]) -> bool:
    """Whether a uniform aquifer with a plausible T and S is what the readings call for.

    A leaky cover, delayed yield or a wide bore can give Theis's own fit any T and S.
    """
    theis = transient.theis
    if theis is None or is_plausible(theis.transmissivity, theis.storativity):
        return True
    fits = fit_uniform(transient)
    clearly_better = [fit for fit in fits if _AS_WELL * fit.rmse < fits[0].rmse]
    aquifers = [fit.aquifer for fit in clearly_better or fits[:1]]
    readings = transient.readings.take(~transient.is_pumped(transient.readings))
    curves = np.split(np.abs(readings.drawdown), 1 + np.flatnonzero(np.diff(readings.series)))
    may_be_depths = len(readings) and any(curve.min() > curve.max() / 2 for curve in curves)
    least = _USUAL_STORATIVITY if may_be_depths else 0
    return any(
        is_plausible(one.transmissivity, one.storativity) and one.storativity > least
        for one in aquifers
    )


def check_aquifer(transient: Transient, records: list[Record]) -> None:
    theis, table = transient.theis, records[0].table
    if (
        not theis
        or transient.stages
        or any("scale" in r.table.spec.model_fields_set for r in records)
    ):
        return
    unit = known_units(table.request.origin).time

    def is_plausible(transmissivity: float, storativity: float) -> bool:
        return (
            not transient.shows_storativity or STORATIVITIES[0] < storativity < STORATIVITIES[1]
        ) and (not unit or _TRANSMISSIVITY[0] < transmissivity / size_of(unit) < _TRANSMISSIVITY[1])

    if not _is_fitted(transient, is_plausible):
        raise InputError(
            table.sheet.source
            if len(records) == 1
            else table.request.origin.at("transient.drawdowns"),
            f"the readings fit T = {theis.transmissivity:.3g} and S = {theis.storativity:.3g}, "
            "which no aquifer has",
            f"{_UNITS}. If they are right, as they may be beside a river, confirm them with "
            + table.request.example("scale", f"{records[0].scale:.7g}"),
        )


def check_local_tests(transient: Transient, site: Site, tests: Any, origin: Origin) -> None:
    """Local tests and pumping tests of one aquifer seldom differ by as much as two units do."""
    if transient.theis is None or not len(site.tests) or site.tests_give_conductivity:
        return
    local, pumped = float(np.exp(np.median(site.tests.values))), transient.theis.transmissivity
    entries = list_entries(tests, "transmissivities", origin)
    specs = [as_spec(source, key, origin) for source, key, _ in entries]
    if any("scale" in spec.model_fields_set for spec in specs):
        return
    if not _is_fitted(transient, lambda fitted, _: 1 / _MISMATCH < local / fitted < _MISMATCH):
        raise InputError(
            origin.at("transmissivities"),
            f"the drawdowns fit T = {pumped:.3g}, and the local tests have {local:.3g}",
            'State their unit in the header, as in "T (m2/s)". If it is right, give '
            "their table its factor to the case's units, such as scale = 1",
        )
