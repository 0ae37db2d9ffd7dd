"""TTim's fit to a classical test. It is told the kind of aquifer, and begins near the answer.

python scripts/yardsticks/ttim_fit.py SITE_FOLDER SUMMARY.json

Layers are one unit thick, so that a conductivity is a transmissivity.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import ttim

# Where each fit begins: T, S, and if the aquifer has them, the resistance and the second store.
STARTS: dict[str, tuple[float, ...]] = {
    "oude-korendijk": (0.1, 1e-3),
    "dalem": (1000, 1e-3, 1000),
    "ione": (1000, 1e-2, 0.3, 0.1),
    "nevada": (300, 1e-3, 10, 0.1),
    "hardinxveld": (1000, 1e-4, 1000),
    "dawsonville": (100, 1e-3),
}


def create_model(start: tuple[float, ...], times: pd.Series) -> ttim.ModelMaq:
    """The aquifer is the last layer, and a second store a layer with next to no flow."""
    span = {"tmin": times.min() / 10, "tmax": times.max() * 1.1}
    if len(start) == 2:
        return ttim.ModelMaq(kaq=start[0], z=[1, 0], Saq=start[1], **span)
    if len(start) == 3:
        return ttim.ModelMaq(
            kaq=start[0], z=[2, 1, 0], c=start[2], Saq=start[1], topboundary="semi", **span
        )
    storage = [start[3], start[1]]
    return ttim.ModelMaq(kaq=[1e-3, start[0]], z=[3, 2, 1, 0], c=start[2], Saq=storage, **span)


def add_pump(model: ttim.ModelMaq, site: Path, wells: pd.DataFrame, is_read: bool) -> ttim.Well:
    """It has a bore if it is read."""
    radius, layer = wells["radius"].iloc[0], model.aq.naq - 1
    if (site / "slugs.csv").exists():
        volume = pd.read_csv(site / "slugs.csv")["volume"].iloc[0]
        return ttim.Well(model, rw=radius, rc=radius, tsandQ=[(0, -volume)], wbstype="slug")
    rate = pd.read_csv(site / "rates.csv").iloc[0]
    steps = [(0, rate["rate"])] + [(rate["end"], 0)] * bool(rate["end"] < model.tmax / 1.1)
    bore = {"rc": radius, "res": 0.01} if is_read else {}
    return ttim.Well(model, rw=radius, tsandQ=steps, layers=layer, **bore)


def main(site: Path, output: Path) -> None:
    wells, read = pd.read_csv(site / "wells.csv", index_col=0), pd.read_csv(site / "drawdowns.csv")
    started, start, pumped = time.perf_counter(), STARTS[site.name], wells.index[0]
    model = create_model(start, read["time"])
    pump, layer = add_pump(model, site, wells, pumped in set(read["well"])), model.aq.naq - 1
    model.solve(silent=True)
    fit = ttim.Calibrate(model)
    names = [("kaq", layer), ("Saq", layer), ("c", layer), ("Saq", 0)]
    for (name, own), value in zip(names, start, strict=False):
        fit.set_parameter(name, own, value, pmin=0)
    if np.any(pump.res):
        fit.set_parameter_by_reference("res", pump.res[:], 0.01, pmin=0)
        fit.set_parameter_by_reference("rc", pump.rc[:], pump.rw, pmin=0)
    for name, rows in read.groupby("well"):
        series = rows["time"].to_numpy(), -rows["drawdown"].to_numpy()
        if name == pumped:
            fit.seriesinwell(name, pump, *series)
        else:
            fit.series(name, *wells.loc[name, ["x", "y"]], layer, *series)
    fit.fit(printdot=False)
    found = {"fit": time.perf_counter() - started, "rmse": float(fit.rmse())}
    output.write_text(json.dumps(found | {"values": fit.parameters["optimal"].tolist()}))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
