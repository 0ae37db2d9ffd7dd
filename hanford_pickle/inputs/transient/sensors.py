"""From what a pressure sensor feels to the height of the water above it."""

from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import counted
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.conversion import known_units, size_of
from hanford_pickle.inputs.tables.headers import says, unit_of
from hanford_pickle.inputs.tables.units import PRESSURE
from hanford_pickle.inputs.transient import roles
from hanford_pickle.inputs.transient.loggers import includes_air, is_logged
from hanford_pickle.inputs.transient.rest import SLIGHT, Record, noise
from hanford_pickle.site.transient.transient import Transient

_JUMP, _MOMENT = 0.25, 0.03  # No aquifer makes this part of its change in this part of the time.
# The rest are in metres of water, and in seconds.
_AIR = (6.0, 11.5)  # Its pressure, from 4,000 m up to below the sea.
_WEATHER_RATE, _WEATHER = 0.01 / 3600, 0.3  # How fast and how far a passing front moves that.
_SAME_WEATHER = 3600.0  # A barometer's reading holds for so long.
_SENSOR_ERROR = 0.1  # Two sensors in air agree within this.
_HANDLING = 120.0  # It takes so long to lower a sensor, and a notebook's times may be so far off.


def length_factor(table: Table, name: str) -> float:
    """What brings a column to the case's length. A stated pressure is read as metres of water."""
    spec, unit = table.spec, unit_of(table.header(name))
    is_pressure = (
        unit.kind == PRESSURE if unit else says(f"{name} {table.header(name)}", "pressure")
    )
    if not is_pressure or "scale" in spec.model_fields_set:
        return spec.scale
    if unit is None:
        raise InputError(
            table.sheet.source,
            f"{table.label(name)} is a pressure, and states no unit",
            'Add it to the header, as in "pressure (kPa)", or give the height of water that 1 '
            f"stands for, as in {table.request.example('scale', '0.102')}",
        )
    if (length := known_units(table.request.origin).length) is None:
        raise InputError(
            table.sheet.source,
            f"{table.label(name)} is a pressure, and the case's unit of length is unknown",
            'Give it at the top of the case, as in units = { length = "m", time = "day" }',
        )
    return 1 / size_of(length)


def under_water(record: Record, barometer: Table | None) -> Record:
    """The readings without the air's pressure, and without those that were made in the air."""
    table, (metre, second) = record.table, _metre_and_second(record.table)
    if barometer is not None:
        record = _less_air(record, barometer)
    elif table.spec.barometer is None:
        _check_weather(record)
    heights, times = -record.readings.drawdown, _times(record)
    is_sensor = barometer is not None or record.quantity == "pressure" or is_logged(table.sheet)
    # A level that is mostly near 0, or ever well below it, does not count from the sensor.
    least = 5 * _SENSOR_ERROR * metre
    if not is_sensor or np.quantile(heights, 0.75) < least or heights.min() < -least:
        return record
    dry = np.sort(times[np.abs(heights) < _SENSOR_ERROR * metre])
    is_wet = _distances(times, dry) > _HANDLING * second
    return _only(record, is_wet, "the sensor was out of the water, or being moved")


def _less_air(record: Record, barometer: Table) -> Record:
    table, name, (metre, second) = record.table, record.quantity, _metre_and_second(record.table)
    air = barometer[roles.AIR.name] * length_factor(barometer, roles.AIR.name)
    remedy = "Check the file, and its unit"
    barometer.refuse(air > _AIR[1] * metre, roles.AIR.name, "is too high for air", remedy)
    order = np.argsort(barometer["time"], kind="stable")
    known = barometer["time"][order]
    reach = max(np.median(np.diff(known)) if len(known) > 1 else 0, _SAME_WEATHER * second)
    is_covered = _distances(_times(record), known) <= reach
    record = _only(record, is_covered, "the barometer has none near their time")
    air = np.interp(_times(record), known, air[order])
    record, static = record.less(-air), record.static
    is_below_air = name != "depth" and np.median(record.readings.drawdown) > _SENSOR_ERROR * metre
    if is_below_air or includes_air(table.sheet, table.header(name)) is False:
        cause = f"{table.label(name)} seems to be free of the air's pressure already"
        raise InputError(table.sheet.source, cause, "Remove barometer, or check both units")
    # A sensor cannot read less than the air, so a lower static is that of the water alone.
    if static is not None and (name == "depth" or -static > air.min()):
        static += air[np.abs(record.readings.time).argmin()]
    return replace(record, static=static)


def _check_weather(record: Record) -> None:
    """Without a barometer, the weather passes for drawdown in a sensor that feels the air."""
    table, name, drawdown = record.table, record.quantity, record.readings.drawdown
    (metre, second), said = _metre_and_second(table), includes_air(table.sheet, table.header(name))
    length = np.ptp(_times(record)) / second if second else np.inf
    weather = min(_WEATHER_RATE * length, _WEATHER) * metre
    if said is False or weather < SLIGHT * min(np.ptp(drawdown[rows]) for rows in record.curves):
        return
    is_high = name != "depth" and -drawdown.max() > _AIR[0] * metre
    example = table.request.example("barometer", '"baro.csv"')
    remedy = f"Write {example}, or barometer = false if it is compensated"
    is_sensor = is_logged(table.sheet) or says(f"{name} {table.header(name)}", "pressure")
    if said or (is_high and is_sensor):
        cause = f"{table.label(name)} seems to include the air's pressure, which the weather moves"
        raise InputError(table.sheet.source, cause, remedy)


def check_no_jump(record: Record, transient: Transient, largest: float) -> None:
    """Away from a change of rate, only a sensor that is moved makes a drawdown jump."""
    readings, (_, second) = record.readings, _metre_and_second(record.table)
    moments = _MOMENT * (readings.time - transient.last_steps(readings))
    staged = {signal.test for signal in transient.signals if signal.source >= len(transient.wells)}
    for rows in (rows for rows in record.curves if readings.test[rows[0]] not in staged):
        times, curve, moment = readings.time[rows], readings.drawdown[rows], moments[rows]
        jumps = np.abs(curve - np.interp(times - moment, times, curve))
        to_step = _distances(times, transient.steps(readings.test[rows[0]]))
        is_jump = jumps > max(_JUMP * np.abs(curve).max(), 10 * noise(curve), SLIGHT * largest)
        record.refuse(
            rows[is_jump & (to_step > np.maximum(moment, _HANDLING * second))][:1],
            record.quantity,
            "jumps away from the readings before it, and no rate changes then",
            "Check the times of the rates. If the sensor was moved, leave out the readings from "
            "there on with where",
        )


def _metre_and_second(table: Table) -> tuple[float, float]:
    """In the case's units. An unknown length is taken for metres, and an unknown time gives 0."""
    length, time = known_units(table.request.origin)
    return 1 / size_of(length or "m"), 1 / size_of(time) if time else 0.0


def _times(record: Record) -> Floats:
    return record.readings.time if record.clock is None else record.clock


def _distances(times: Floats, others: Floats) -> Floats:
    """From each time to the nearest of some sorted ones."""
    padded, after = np.r_[-np.inf, others, np.inf], np.searchsorted(others, times)
    return np.minimum(times - padded[after], padded[after + 1] - times)


def _only(record: Record, is_kept: Mask, why: str) -> Record:
    if not is_kept.any():
        cause = f"no reading can be used, since {why}"
        raise InputError(record.table.sheet.source, cause, "Check the files, and their clocks")
    if count := int((~is_kept).sum()):
        record.table.warn(f"{counted(count, 'reading')} left out, since {why}")
    return record.take(is_kept)
