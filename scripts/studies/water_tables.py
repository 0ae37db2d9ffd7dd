"""The estimators on sites whose data MODFLOW 6 made, on a grid five times finer than the user's.

Each random site is run with a water table, and again confined. From ``scripts``:
``python -m studies.water_tables [SITES]``.
"""

import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from flopy import mf6

import hanford_pickle as hp
from studies.markdown import table
from studies.random_sites import FINER, HEIGHT, TEST_NOISE, WIDTH, RandomSite, create_site

MF6 = shutil.which("mf6") or Path(sys.executable).with_name("mf6")
METHODS = ("pickle", "bayes")
THICKNESS = 25.0  # When confined, and roughly under the water table.
BANK = 0.01  # The width of a further column on each side, which has the river's head.


def bottom_at(places: np.ndarray) -> np.ndarray:
    """A winding buried valley, 24 m deep."""
    x, y = places.T
    return 86 - x / 1000 + 12 * np.cos((y + 500 * np.sin(x / 1100)) / 650)


def run_modflow(
    site: RandomSite, conductivity: np.ndarray, is_confined: bool, later: Sequence[dict] = ()
) -> list[np.ndarray]:
    """The heads of the fine cells in a steady period, and in one for each of the ``later`` changes.

    MODFLOW's rows run from the south here, which changes no head.
    """
    keys, (columns, rows) = site.true_keys, np.multiply(site.traits["cells"], FINER)

    def on_grid(values: np.ndarray) -> np.ndarray:
        return np.pad(values.reshape(columns, rows).T, [(0, 0), (1, 1)], mode="edge")

    bottom = on_grid(bottom_at(keys["mesh"].centroids))
    rivers = [
        ((0, row, column), head)
        for column, river in zip((0, columns + 1), keys["boundary"], strict=True)
        for row, head in enumerate(river["file"]["head"])
    ]
    with TemporaryDirectory() as folder:
        simulation = mf6.MFSimulation(sim_ws=Path(folder), exe_name=MF6, verbosity_level=0)
        periods = dict(enumerate(keys | changes for changes in ({}, *later)))
        mf6.ModflowTdis(simulation, nper=len(periods), perioddata=[(1, 1, 1)] * len(periods))
        closely = {"outer_dvclose": 1e-6, "inner_dvclose": 1e-7, "inner_maximum": 500}
        mf6.ModflowIms(simulation, complexity="MODERATE", outer_maximum=200, **closely)
        model = mf6.ModflowGwf(simulation, newtonoptions="NEWTON")
        sizes = {"delr": [BANK, *[WIDTH / columns] * columns, BANK], "delc": HEIGHT / rows}
        top = bottom + THICKNESS if is_confined else 150.0
        mf6.ModflowGwfdis(model, nrow=rows, ncol=columns + 2, top=top, botm=[bottom], **sizes)
        mf6.ModflowGwfnpf(model, icelltype=int(not is_confined), k=[on_grid(conductivity)])
        mf6.ModflowGwfic(model, strt=115.0)
        mf6.ModflowGwfchd(model, stress_period_data=rivers)
        mf6.ModflowGwfrcha(model, recharge={k: float(p["recharge"]) for k, p in periods.items()})
        wells = {
            number: [
                ((0, int(y / HEIGHT * rows), int(x / WIDTH * columns) + 1), -rate)
                for x, y, rate in zip(pumps["x"], pumps["y"], pumps["rate"], strict=True)
            ]
            for number, period in periods.items()
            if (pumps := period.get("pumping"))
        }
        if wells:
            mf6.ModflowGwfwel(model, stress_period_data=wells)
        mf6.ModflowGwfoc(model, head_filerecord="m.hds", saverecord=[("HEAD", "LAST")])
        simulation.write_simulation(silent=True)
        if not simulation.run_simulation(silent=True)[0]:
            raise RuntimeError("MODFLOW did not converge")
        return [head[0, :, 1:-1].T.ravel() for head in model.output.head().get_alldata()]


def create_case(number: int, is_confined: bool) -> hp.Case:
    """The tests of every second water table give K, and those of the others T."""
    site = create_site("held-out", number, mesh="squares", flaw="inputs right")
    places, random = site.true_keys["mesh"].centroids, np.random.default_rng(number)
    conductivity = np.exp(site.true_field) / THICKNESS
    (head,) = run_modflow(site, conductivity, is_confined)
    transmissivity = conductivity * (THICKNESS if is_confined else head - bottom_at(places))
    keys: dict = site.keys | {"reference": np.exp(site.averaged(np.log(transmissivity)))}
    if not is_confined:
        keys["bottom"] = site.averaged(bottom_at(places))

    def observed(key: str, values: np.ndarray, noise: float) -> tuple[dict, np.ndarray]:
        wells = {name: column for name, column in keys[key].items() if name in ("x", "y", "sd")}
        distances = np.hypot(wells["x"] - places[:, :1], wells["y"] - places[:, 1:])
        return wells, random.normal(values[distances.argmin(axis=0)], noise)

    wells, heads = observed("heads", head, site.traits["noise"])
    keys["heads"] = wells | {"head": heads}
    name, tested = "transmissivity", transmissivity
    if number % 2 and not is_confined:
        name, tested = "conductivity", conductivity
    wells, logarithms = observed("transmissivities", np.log(tested), TEST_NOISE)
    keys["transmissivities"] = wells | {name: np.exp(logarithms)}
    return hp.Case(**keys)


def score(case: hp.Case) -> list[tuple[float, float]]:
    """Each method's error of ln T over kriging's, and the share of cells in its 95% interval."""
    kriging, *others = (hp.estimate(case, method).summary for method in ("kriging", *METHODS))
    return [(one["relative_error"] / kriging["relative_error"], one["coverage"]) for one in others]


def main(sites: int = 8) -> None:
    rows: list[dict[str, object]] = []
    for aquifer in ("Water table", "Confined"):
        scores = [score(create_case(number, aquifer == "Confined")) for number in range(sites)]
        for method, (ratios, held) in zip(METHODS, np.transpose(scores, (1, 2, 0)), strict=True):
            rows.append(
                {
                    "Aquifer": aquifer,
                    "Method": f"`{method}`",
                    "Error over kriging's: median": f"{np.median(ratios):.2f}",
                    "Worst": f"{ratios.max():.2f}",
                    "Cells in the 95% interval": f"{held.mean():.0%}",
                }
            )
    print(table(rows), end="")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
