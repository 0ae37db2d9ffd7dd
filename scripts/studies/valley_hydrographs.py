"""The real valley's sixteen long hydrographs, held back by well and from 2008 on, beside Pastas.

The valley's irrigation and its river's stages are not published, so both are made from the
discharge at Hailey by rules of thumb. Those rules were set before any level was compared.
"""

import csv
import os
import subprocess
import sys
import tomllib
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import hanford_pickle as hp
from hanford_pickle.arrays import Columns, Floats, Mask
from hanford_pickle.results.tables import write_table
from hanford_pickle.runtime.stack import MPI
from studies.ledger import Job, Record
from studies.timing import YARDSTICKS
from studies.wood_river import blocks_of_page, load_valley

FIRST, LAST_FITTED, END = np.array(["1994-11-01", "2007-12-31", "2011-01-01"], "M8[D]")
DAYS = np.arange(FIRST, END)
FEWEST_LEVELS = 60  # Sixteen wells have more, and the next has six.
BIG_WOOD = ("Big Wood, Nr Ketchum to Hailey", "Big Wood, Hailey to Stanton Crossing")
RECHARGE, SHARE_OF_RAIN = 1e-3, 0.3  # Irrigation gives the rest of the case's steady recharge.
IRRIGATED = (4, 10)  # April to October.
DEPTH = 0.6  # The USGS gives the river a depth of 2 ft. It grows as the discharge to the power 0.4.
FOLDS = 4
RECHARGES = ("from rain and irrigation", "unknown")
Rows = list[dict[str, object]]


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def daily_stresses(valley: Path) -> Columns:
    """The recharge from rain and from irrigation, and the rise of the Big Wood River."""
    gauged = _rows(valley / "in-time" / "gage.13139510.disch.csv")
    flow_on = {row["Date"]: float(row["Disch_cfs"].partition("_")[0]) for row in gauged}
    flow = np.array([flow_on[str(day)] for day in DAYS])
    rain_in = {
        row["YearMonth"]: (float(row["Picabo_ft"]) + float(row["Ketchum_ft"])) / 2
        for row in _rows(valley / "in-time" / "precip.csv")
    }
    rain = np.array([rain_in[str(day)[:7].replace("-", "")] for day in DAYS])
    months = DAYS.astype("M8[M]").astype(int) % 12 + 1
    diverted = flow * (months >= IRRIGATED[0]) * (months <= IRRIGATED[1])
    depth = DEPTH * (flow / flow.mean()) ** 0.4
    return {
        "date": DAYS.astype(str),
        "rain": RECHARGE * SHARE_OF_RAIN * rain / rain.mean(),
        "irrigation": RECHARGE * (1 - SHARE_OF_RAIN) * diverted / diverted.mean(),
        "rise": depth - depth.mean(),
    }


def long_levels(valley: Path) -> Columns:
    rows = _rows(valley / "gis" / "obs.wells.head.csv")
    counts = Counter(row["PESTNAME"] for row in rows)
    names, dates, heads = np.transpose(
        [[*row.values()] for row in rows if counts[row["PESTNAME"]] >= FEWEST_LEVELS]
    )
    return {"name": names, "date": dates.astype("U10"), "head": heads.astype(float)}


def load_with_history(valley: Path, recharge: str) -> hp.Case:
    stresses = daily_stresses(valley)
    dates = stresses["date"]
    history = tomllib.loads(blocks_of_page()[-1])["history"] | {
        "stages": [{"name": reach, "time": dates, "rise": stresses["rise"]} for reach in BIG_WOOD],
        "recharge": {"start": dates, "recharge": stresses["rain"] + stresses["irrigation"]},
        "storativity": 0.1,
    }
    history |= {"recharge": "unknown"} if recharge == "unknown" else {}
    return load_valley(valley / "gis", is_quick=True, history=history, units={"time": "day"})


@dataclass(frozen=True)
class HeldHydrographs:
    """``validate``, which holds back each well in one of its folds, or the last three years."""

    valley: Path
    recharge: str
    is_late: bool

    @property
    def name(self) -> str:
        return f"hydrographs-{RECHARGES.index(self.recharge)}-{'late' if self.is_late else 'wells'}"

    def run(self, comm: MPI.Intracomm) -> Record:
        case = load_with_history(self.valley, self.recharge)
        held = {"after": f"{LAST_FITTED} 23:59"} if self.is_late else {"folds": FOLDS}
        found = hp.validate(case, comm=comm, **held)
        table = found.of_kind("level" if self.is_late else "change")
        return {name: column.tolist() for name, column in table.items()} | {"answer": found.answer}


@dataclass(frozen=True)
class PastasFits:
    """The daily levels of a Pastas model of each well that has readings up to ``last``."""

    valley: Path
    packages: Path  # Where ``pip install --target`` has put Pastas.
    last: np.datetime64

    @property
    def name(self) -> str:
        return f"hydrographs-pastas-{self.last}"

    def run(self, comm: MPI.Intracomm) -> Record:
        with TemporaryDirectory() as name:
            write_table((folder := Path(name)) / "levels.csv", long_levels(self.valley))
            write_table(folder / "stresses.csv", daily_stresses(self.valley))
            script, fits = YARDSTICKS / "pastas_fit.py", folder / "fits.csv"
            environment = os.environ | {"PYTHONPATH": str(self.packages.resolve())}
            command = [*map(str, (sys.executable, script, folder, self.last, fits))]
            subprocess.run(command, check=True, env=environment)
            rows = _rows(fits)
        return {well: [float(row[well]) for row in rows] for well in rows[0] if well != "date"}


def hydrograph_table(
    run: Callable[[Sequence[Job]], list[Record]], valley: Path, pastas: Path | None
) -> Rows:
    """The misses of each prediction, for the changes of whole wells and for the last years."""
    rows: Rows = []
    case = load_with_history(valley, "unknown")
    assert case.site.history is not None
    places = dict(zip(case.site.history.wells.names, case.site.history.wells.xy, strict=True))
    for is_late in (False, True):
        recharges = RECHARGES if is_late else RECHARGES[:1]
        records = run([HeldHydrographs(valley, recharge, is_late) for recharge in recharges])
        held = {name: np.array(column) for name, column in records[0].items()}
        ours = {f"Ours, recharge {k}": v for k, v in zip(recharges, records, strict=True)}
        predicted = {label: np.array(record["predicted"]) for label, record in ours.items()}
        if is_late:
            predicted["The well's earlier mean for the month"] = held["baseline"]
            predicted["The nearest well's changes"] = _later_by_nearest(held, valley, places)
        else:
            predicted["No change"] = 0 * held["observed"]
            predicted["The nearest well's changes"] = held["baseline"]
        if pastas:
            (fits,) = run([PastasFits(valley, pastas, LAST_FITTED if is_late else END)])
            predicted |= _by_pastas(held, fits, places, is_late)
        for label, values in predicted.items():
            misses = held["observed"] - values
            each = [_rms(misses[held["name"] == well]) for well in np.unique(held["name"])]
            inside = np.abs(misses) <= 1.96 * np.array(ours.get(label, {}).get("sd", np.nan))
            rows.append(
                {
                    "Held back": "2008 to 2010" if is_late else "Each well's changes",
                    "Predicted by": label,
                    "Wells": len(each),
                    "RMS": f"{_rms(misses):.2f}",
                    "Median of the wells' RMS": f"{np.median(each):.2f}",
                    "In the 95% interval": f"{inside.mean():.0%}" if label in ours else "",
                }
            )
    return rows


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _days(dates: np.ndarray) -> np.ndarray:
    return (dates.astype("M8[s]").astype("M8[D]") - FIRST).astype(int)


def _nearest(well: str, others: Iterable[str], places: dict[str, Floats]) -> str:
    return min(sorted({*others} - {well}), key=lambda one: np.hypot(*(places[one] - places[well])))


def _later_by_nearest(held: Columns, valley: Path, places: dict[str, Floats]) -> Floats:
    """A well's earlier mean plus its neighbour's later changes, which no forecast could know."""
    levels, predicted = long_levels(valley), np.empty(len(held["name"]))
    days = _days(levels["date"])

    def earlier_mean(rows: Mask) -> float:
        return float(levels["head"][rows & (days <= _days(LAST_FITTED))].mean())

    for well in np.unique(held["name"]):
        rows, theirs = held["name"] == well, levels["name"] == _nearest(well, held["name"], places)
        later = np.interp(_days(held["date"][rows]), days[theirs], levels["head"][theirs])
        predicted[rows] = (
            earlier_mean(np.equal(levels["name"], well)) + later - earlier_mean(theirs)
        )
    return predicted


def _by_pastas(held: Columns, fits: Record, places: dict[str, Floats], is_late: bool) -> Columns:
    """Pastas has no model of a well that it has not seen, so it lends that of the nearest."""
    own, lent = np.empty((2, len(held["name"])))
    for well in np.unique(held["name"]):
        days = _days(held["date"][rows := held["name"] == well])
        levels, theirs = (np.array(fits[n])[days] for n in (well, _nearest(well, [*fits], places)))
        own[rows], lent[rows] = levels - levels.mean() * (not is_late), theirs - theirs.mean()
    if is_late:
        return {"Pastas": own}
    return {"Pastas, fitted to the nearest well": lent, "Pastas, fitted to the well itself": own}
