"""Two public layered models, imported, calibrated and exported, and judged by the real MODFLOW.

From ``scripts``: ``python -m studies.layered_models MODELS_DIR [PART ...]``. That folder holds
``freyberg-monthly`` (PEST++'s example ``freyberg_mf6``) and ``pleasant-lake``. The parts are
``steady``, ``lake`` and ``history``.
"""

import os
import subprocess
import sys
import tomllib
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from flopy import mf6
from flopy.utils import CellBudgetFile, HeadFile

import hanford_pickle as hp
from hanford_pickle.modflow.copying import copy_simulation
from studies.hanford_runs import scratch
from studies.markdown import table
from studies.random_sites import draw_field
from studies.water_tables import MF6

SEEDS = range(100, 105)
WELLS, NOISE = 46, 0.02  # Half of them are in the top layer, and half in the lowest.
FIELD = {"smoothness": 1.5, "length": 1500.0, "stretch": 1.0, "sd": 1.0}
STEPS = 10
TIGHTNESSES = (1, 100)
NEW_WELLS = ((3, 30, 44), (3, 38, 26), (3, 22, 34), (3, 44, 46))  # Cells, counted from 0.
NEW_RATE = 1000.0
Row = dict[str, object]


def load(folder: Path) -> mf6.MFSimulation:
    return mf6.MFSimulation.load(sim_ws=folder, verbosity_level=0)


def save(simulation: mf6.MFSimulation, folder: Path) -> Path:
    simulation.set_all_data_internal(check_data=False)
    simulation.set_sim_path(folder)
    simulation.write_simulation(silent=True)
    return folder


def run(folder: Path) -> np.ndarray:
    """MODFLOW's heads at the end of each period, by layer and cell."""
    said = subprocess.run([MF6], cwd=folder, capture_output=True, text=True, check=True).stdout
    if "convergence failure" in said.lower():
        raise RuntimeError(f"MODFLOW did not converge in {folder}")
    with HeadFile(next(folder.glob("*.hds"))) as file:
        last = {step[1]: step for step in file.get_kstpkper()}
        heads = np.array([file.get_data(step) for step in last.values()])
    return np.where(abs(heads) < 1e29, heads, np.nan).reshape(*heads.shape[:2], -1)


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(np.square(values))))


class MadeTruth:
    """The monthly Freyberg model in ``folder/model``, and in ``folder/truth`` with other fields.

    K of each layer and K33 of the bed each get a field of their own, and the other K33 follow K.

    Args:
        tightness: What the bed's K33 is divided by, in both models.
    """

    def __init__(self, source: Path, folder: Path, seed: int, tightness: float = 1) -> None:
        self.folder, self.random = folder, np.random.default_rng(seed)
        self.simulation = load(copy_simulation(source, folder / "published").folder)
        model = self.simulation.get_model()
        npf, grid = model.npf, model.modelgrid
        k, k33 = npf.k.array.copy(), npf.k33.array / np.reshape([1, tightness, 1], (3, 1, 1))
        npf.k33.set_data(k33)
        save(self.simulation, folder / "model")

        self.shape = k.shape[1:]
        self.places = np.column_stack([grid.xcellcenters.ravel(), grid.ycellcenters.ravel()])
        fields = np.array([self.field() for _ in range(4)])
        npf.k.set_data(k * fields[:3])
        npf.k33.set_data(k33 * fields[[0, 3, 2]])
        self.is_active = grid.idomain.reshape(3, -1) > 0
        self.log_k = np.where(self.is_active, np.log(npf.k.array).reshape(3, -1), np.nan)
        self.cells = self.random.choice(np.flatnonzero(self.is_active[0]), WELLS, replace=False)
        self.layers = np.arange(WELLS) % 2 * 2

    def field(self) -> np.ndarray:
        """A factor for each row and column."""
        return np.exp(draw_field(self.random, self.places, FIELD)).reshape(self.shape)

    def wells(self) -> dict[str, np.ndarray]:
        x, y = self.places[self.cells].T
        names = np.array([f"W{number}" for number in range(WELLS)])
        return {"name": names, "x": x, "y": y, "layer": self.layers + 1}

    def calibrate(self, keys: dict, period: int | None = None) -> hp.Result:
        """Import, estimate and export to ``folder/calibrated``."""
        model, case, saved = (self.folder / name for name in ("model", "case", "result"))
        clock = [processor_seconds()]
        hp.import_modflow(model, case, period=period)
        clock.append(processor_seconds())
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            result = hp.estimate(hp.load_case(case, keys))
        result.save(saved, report=False)
        clock.append(processor_seconds())
        hp.export_modflow(saved, case, self.folder / "calibrated", model=model, force=True)
        self.seconds = np.diff([*clock, processor_seconds()])
        return result

    def errors_of_k(self, name: str) -> str:
        """The rms error of ln K in each layer of the model in this folder."""
        found = np.log(load(self.folder / name).get_model().npf.k.array).reshape(3, -1)
        return " / ".join(f"{rms(errors):.2f}" for errors in found - self.log_k)


def steady(models: Path) -> Iterator[Row]:
    """The first period, with heads and their sd alone."""
    for tightness in TIGHTNESSES:
        for seed in SEEDS:
            with scratch() as folder:
                site = MadeTruth(models / "freyberg-monthly", folder, seed, tightness)
                true = run(save(site.simulation, folder / "truth"))[0]
                levels = site.random.normal(true[site.layers, site.cells], NOISE)
                result = site.calibrate(
                    {"heads": site.wells() | {"head": levels, "sd": np.full(WELLS, NOISE)}},
                    period=1,
                )
                before, after = (run(folder / name)[0] for name in ("model", "calibrated"))
                yield {
                    "Bed tighter by": tightness,
                    "Seed": seed,
                    "Heads' error before": f"{rms(before - true):.3f}",
                    "After": f"{rms(after - true):.3f}",
                    "Ratio": f"{rms(after - true) / rms(before - true):.2f}",
                    "Misfit at the wells": f"{rms(after[site.layers, site.cells] - levels):.3f}",
                    "The estimate's": f"{result.summary['head_rmse']:.3f}",
                    "ln K's error before": site.errors_of_k("model"),
                    "And after": site.errors_of_k("calibrated"),
                    "Usable": not result.objections,
                }


def lake(models: Path) -> Iterator[Row]:
    """The share of a new well's water that the stream and the lake give, in the steady state."""
    with scratch() as folder:
        simulation = load(copy_simulation(models / "pleasant-lake", folder / "model").folder)
        hp.import_modflow(folder / "model", folder / "case", period=1)
        model = simulation.get_model()
        simulation.tdis.nper, simulation.tdis.perioddata = 1, [(1.0, 1, 1.0)]
        simulation.ims.outer_dvclose, simulation.ims.inner_dvclose = 1e-6, 1e-8
        model.oc.saverecord = {0: [("HEAD", "LAST"), ("BUDGET", "LAST")]}
        new = mf6.ModflowGwfwel(model, stress_period_data=[(NEW_WELLS[0], 0.0)], filename="new.wel")

        def inflows(cell: tuple[int, int, int], rate: float) -> np.ndarray:
            """From the stream and the lake, in MODFLOW and in the case."""
            new.stress_period_data.set_data([(cell, -rate)], 0)
            run(save(simulation, folder / "pumped"))
            with CellBudgetFile(next((folder / "pumped").glob("*.cbc"))) as budget:
                theirs = [budget.get_data(text=kind)[0]["q"].sum() for kind in ("SFR", "LAK")]
            x, y = (model.modelgrid.xyzcellcenters[axis][cell[1:]] for axis in (0, 1))
            well = {"x": [x], "y": [y], "layer": [cell[0] + 1], "rate": [rate]}
            tables = tomllib.loads((folder / "case/case.toml").read_text())["pumping"]
            tables = tables if isinstance(tables, list) else [tables]
            case = hp.load_case(folder / "case", {"pumping": [*tables, well]})
            sources = hp.solve(case, conductivity=folder / "case/reference.csv").sources
            ours = [
                sources["inflow"][sources["kind"] == kind].sum() for kind in ("leakage", "lake")
            ]
            return np.array([theirs, ours])

        before = inflows(NEW_WELLS[0], 0.0)
        for cell in NEW_WELLS:
            theirs, ours = (inflows(cell, NEW_RATE) - before) / NEW_RATE
            yield {
                "Layer, row, column": ", ".join(str(number + 1) for number in cell),
                "Stream, MODFLOW": f"{theirs[0]:.1%}",
                "Stream, the case": f"{ours[0]:.1%}",
                "Lake, MODFLOW": f"{theirs[1]:.1%}",
                "Lake, the case": f"{ours[1]:.1%}",
            }


def history(models: Path) -> Iterator[Row]:
    """All 25 periods, read at their ends. The forecast is of twice the pumping in the second year.

    The truth also has a field of storage, and ten time steps a month where the model has one.
    """
    for seed in SEEDS[:3]:
        with scratch() as folder:
            site = MadeTruth(models / "freyberg-monthly", folder, seed)
            simulation, count = site.simulation, site.simulation.tdis.nper.data
            sto = simulation.get_model().sto
            sto.sy.set_data(sto.sy.array * np.sqrt(site.field()))
            true = run(save(in_steps(simulation), folder / "truth"))
            ends = simulation.tdis.perioddata.array["perlen"].cumsum()
            levels = site.random.normal(true[:, site.layers, site.cells], NOISE)
            readings = {name: np.tile(column, count) for name, column in site.wells().items()}
            readings |= {"time": ends.repeat(WELLS), "head": levels.ravel()}
            result = site.calibrate({"history.heads": readings})
            started = processor_seconds()
            before = run(folder / "model")
            one_run = processor_seconds() - started
            after = run(save(in_steps(load(folder / "calibrated")), folder / "stepped"))
            drawdowns = [
                heads - run(save(pumping_more(in_steps(load(folder / name))), folder / "plan"))
                for name, heads in (("truth", true), ("stepped", after))
            ]
            guessed = before - run(save(pumping_more(load(folder / "model")), folder / "plan"))
            true_last, *others = (one[-1] for one in (drawdowns[0], guessed, drawdowns[1]))
            yield {
                "Seed": seed,
                "Seconds: import / estimate / export": " / ".join(f"{t:.1f}" for t in site.seconds),
                "Runs of mf6 in the estimate's time": f"{site.seconds[1] / one_run:.0f}",
                "ln K's error before": site.errors_of_k("model"),
                "And after": site.errors_of_k("calibrated"),
                "Heads' error": f"{rms(before - true):.3f} to {rms(after - true):.3f}",
                "Misfit at the wells": f"{rms(after[:, site.layers, site.cells] - levels):.3f}",
                "True drawdown": f"{rms(true_last):.3f}",
                "Its error": " to ".join(f"{rms(one - true_last):.3f}" for one in others),
                "Usable": not result.objections,
            }


def in_steps(simulation: mf6.MFSimulation) -> mf6.MFSimulation:
    periods = simulation.tdis.perioddata.array
    periods["nstp"][1:] = STEPS
    simulation.tdis.perioddata = periods
    return simulation


def pumping_more(simulation: mf6.MFSimulation) -> mf6.MFSimulation:
    rates = simulation.get_model().wel.stress_period_data
    for period in range(13, simulation.tdis.nper.data):
        rows = rates.get_data(period).copy()
        rows["q"] *= 2
        rates.set_data(rows, period)
    return simulation


def processor_seconds() -> float:
    """Of this process and of those that it has run."""
    return sum(os.times()[:4])


PARTS = {"steady": steady, "lake": lake, "history": history}


def main(models: str, *parts: str) -> None:
    for part in parts or PARTS:
        print(table(list(PARTS[part](Path(models)))))


if __name__ == "__main__":
    main(*sys.argv[1:])
