"""A result's drawdowns and levels, well by well, with their derivatives and their misfits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Ints
from hanford_pickle.report.findings import rms
from hanford_pickle.results.data import ResultData
from hanford_pickle.results.validation import Z_95
from hanford_pickle.results.wording import interval, number

# Bourdet's derivative takes readings at least this far apart in ln t, which damps their noise.
SMOOTHING = 0.3
_COLUMNS = ("time", "observed", "simulated", "sd", "theis")


@dataclass(frozen=True, eq=False)
class Series:
    """One well in the order of time. What is not known is NaN.

    Attributes:
        test: Its pumping test, or the kind of a hydrograph.
        theis: What the simulation is compared with: Theis's fit, or a validation's baseline.
    """

    test: str
    well: str
    time: Floats
    observed: Floats
    simulated: Floats
    sd: Floats
    theis: Floats

    @property
    def is_read(self) -> bool:
        return bool(np.isfinite(self.observed).any())

    @property
    def residuals(self) -> Floats:
        return self.observed - self.simulated

    @property
    def reach(self) -> Floats:
        """Half the width of the 95% interval."""
        return Z_95 * self.sd

    @property
    def band(self) -> tuple[Floats, Floats]:
        return self.simulated - self.reach, self.simulated + self.reach

    @property
    def peak(self) -> int:
        """Where the simulated level is farthest from rest."""
        return int(np.abs(self.simulated).argmax())

    def figure(self, row: int) -> tuple[str, str]:
        """A simulated drawdown and any 95% interval. A reading's ``sd`` is only its own error."""
        value, reach = self.simulated[row], np.nan if self.is_read else self.reach[row]
        return number(value), interval(value - reach, value + reach)


def tabled_series(result: ResultData) -> list[Series]:
    """The rows of ``transient.csv``."""
    return series_of(result.transient, "test", "well")


def series_of(table: Columns, test: str, well: str) -> list[Series]:
    """A table's series, by the columns that name their group and their well."""
    found = []
    for names, rows in rows_by(table, test, well).items():
        rows = rows[np.argsort(table["time"][rows], kind="stable")]
        columns = {name: table[name][rows] for name in table.keys() & _COLUMNS}
        found.append(series_from(names[0], names[1], columns))
    return found


def rows_by(table: Columns, *columns: str) -> dict[tuple[str, ...], Ints]:
    """The rows with the same text in these columns. It is quick where they stand together."""
    if not table or not len(table[columns[0]]):
        return {}
    keys, runs = [np.asarray(table[name]) for name in columns], dict[tuple[str, ...], list[Ints]]()
    changes = np.flatnonzero(np.any([key[1:] != key[:-1] for key in keys], axis=0)) + 1
    for rows in np.split(np.arange(len(keys[0])), changes):
        runs.setdefault(tuple(str(key[rows[0]]) for key in keys), []).append(rows)
    return {names: np.concatenate(own) for names, own in runs.items()}


def whole_series(result: ResultData) -> list[Series]:
    """The summary's curves, which have the times between the table's too; else the table's rows."""
    curves = {
        (one["test"], one["well"]): one | {"time": one["times"], "simulated": one["drawdown"]}
        for one in result.summary["transient"].get("curves", [])
    }
    return [
        series_from(one.test, one.well, curve)
        if (curve := curves.get((one.test, one.well)))
        else one
        for one in tabled_series(result)
    ]


def misfit(series: list[Series]) -> float | None:
    """The rms residual of all their readings."""
    residuals = [one.residuals[np.isfinite(one.residuals)] for one in series if one.is_read]
    return rms(np.concatenate(residuals)) if residuals else None


def log_derivative(ages: Floats, drawdown: Floats) -> Floats:
    """``ds / d ln t`` by Bourdet's weighted differences; NaN where one side has no reading."""
    x = np.log(ages)
    before, after = (
        np.searchsorted(x, x - SMOOTHING, "right") - 1,
        np.searchsorted(x, x + SMOOTHING),
    )
    own = np.flatnonzero((before >= 0) & (after < len(x)))
    before, after = before[own], after[own]
    left, right = x[own] - x[before], x[after] - x[own]
    earlier = (drawdown[own] - drawdown[before]) / left
    later = (drawdown[after] - drawdown[own]) / right
    derivative = np.full(len(x), np.nan)
    derivative[own] = (earlier * right + later * left) / (left + right)
    return derivative


def series_from(test: str, well: str, columns: dict[str, Any]) -> Series:
    shape = len(columns["time"])
    arrays = (np.array(columns.get(name), dtype=float) for name in _COLUMNS)
    return Series(test, well, *(np.broadcast_to(array, shape) for array in arrays))
