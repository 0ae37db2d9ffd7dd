"""A Pastas model of each well, with a gamma response to each stress and autoregressive noise.

python scripts/yardsticks/pastas_fit.py FOLDER LAST_DATE OUTPUT.csv

FOLDER holds levels.csv (name, date, head) and daily stresses.csv (date, then a column a stress).
Each well is fitted to its readings up to LAST_DATE, and simulated on every day.
"""

import sys
from pathlib import Path

import pandas as pd
import pastas as ps

FEWEST_READINGS = 20


def simulate(levels: pd.Series, stresses: pd.DataFrame) -> pd.Series:
    model = ps.Model(levels)
    for name, stress in stresses.items():
        settings = {"fill_before": "mean", "fill_after": "mean"}
        ps.StressModel(model, stress / stress.std(), ps.Gamma(), name, settings=settings)
    model.solve(report=False)  # The fit with noise starts from the one without, as Pastas advises.
    ps.ArNoiseModel(model)
    model.solve(report=False, initial=False)
    return model.simulate(tmin=stresses.index[0], tmax=stresses.index[-1])


def main(folder: str, last_date: str, output: str) -> None:
    ps.set_log_level("ERROR")
    levels, stresses = (
        pd.read_csv(Path(folder, name), index_col="date", parse_dates=True)
        for name in ("levels.csv", "stresses.csv")
    )
    wells = levels[levels.index <= last_date].groupby("name")["head"]
    daily = {name: own.resample("D").mean().dropna() for name, own in wells}
    fits = {
        name: simulate(own, stresses) for name, own in daily.items() if len(own) >= FEWEST_READINGS
    }
    pd.DataFrame(fits).to_csv(output, index_label="date")


if __name__ == "__main__":
    main(*sys.argv[1:])
