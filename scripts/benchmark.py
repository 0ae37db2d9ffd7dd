"""Time whole commands beside two yardsticks, on ever finer meshes, and on more ranks.

    python scripts/benchmark.py -o studies/benchmark [--only recipe pcga scale ranks limits]

Start it without mpiexec, on an idle computer. It carries on after an interruption; use a new
folder to measure afresh. It writes tables.md and speed.png.
"""

import argparse
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from studies import figures, markdown, speed_tables
from studies.hanford_runs import Experiment
from studies.ledger import Ledger, Record
from studies.limits import measure_limits
from studies.speed_tables import Row
from studies.timing import Timer, at_once, in_turns, time_estimate, time_yardstick

import hanford_pickle as hp

Tables = dict[str, list[Row]]
RUNS = {
    "PICKLE": ("pickle", []),
    "PICKLE, linear": ("pickle", ["pickle.head_model=linear"]),
    "MAP": ("map", []),
    "Bayes": ("bayes", ["prior=auto"]),
}
AGAINST_RECIPE = [("1x", ["PICKLE"]), ("4x", ["PICKLE", "PICKLE, linear"]), ("1x", ["MAP"])]
AT_SCALE = ("PICKLE, linear", "Bayes")
PCGA_SETTINGS = list(product((200, 500), (0.01, 0.1)))  # Components, and the noise sd.
SECONDS_A_COMMAND = 90.0


class Benchmark:
    """Each part gives some tables. All cases have 100 tests, at the first set of places."""

    def __init__(self, folder: Path, data: str | None, ranks: int, refinements: int) -> None:
        self._folder, self._data, self._ledger = folder, data, Ledger(folder)
        self._ranks, self._refinements = ranks, refinements
        self._seconds_by_cells: dict[str, dict[int, float]] = {}

    def recipe(self) -> Tables:
        rows, ours = [], []
        for mesh, runs in AGAINST_RECIPE:
            method, case_file = RUNS[runs[0]][0], self._case("rf2", mesh)
            timers = {run: self._ours(run, case_file, self._ranks) for run in runs}
            timers["recipe"] = partial(time_yardstick, "plain_recipe.py", case_file, method)
            records = self._side_by_side(f"recipe-{method}-{mesh}", timers)
            for run in runs:
                record, recipe = records[run], records["recipe"]
                compared = speed_tables.against_yardstick(record, recipe)
                rows.append({"Run": run, "Cells": f"{record['cells']:,}", **compared})
                ours.append((run, record))
                if run == "PICKLE":
                    self._plot("Plain recipe for PICKLE", recipe | {"cells": record["cells"]})
                    self._plot(run, record)
        return {"Against the plain recipe": rows, "Stages": speed_tables.stages(ours)}

    def pcga(self) -> Tables:
        rows: list[Row] = []
        for field in ("rf2", "rf1"):
            case_file = self._case(field, "1x")
            trials: dict[str, Timer] = {
                f"{components} components, noise {noise}": partial(
                    time_yardstick, "pcga.py", case_file, components, noise
                )
                for components, noise in PCGA_SETTINGS
            }
            errors = {
                name: self._ledger.remember(f"pcga-{field}-{number}", trial)["relative_error"]
                for number, (name, trial) in enumerate(trials.items())
            }
            best = min(errors, key=errors.__getitem__)
            timers = {"Bayes": self._ours("Bayes", case_file, self._ranks), best: trials[best]}
            records = self._side_by_side(f"pcga-{field}", timers)
            compared = speed_tables.against_yardstick(records["Bayes"], records[best])
            rows.append({"Field": field.upper(), "Best setting": best, **compared})
        return {"Against pyPCGA": rows}

    def scale(self) -> Tables:
        """One rank runs all but the largest mesh too, for the cost model."""
        rows: list[Row] = []
        models: list[Row] = []
        largest, case_file, most = [], self._case("rf2", "4x"), self._refinements
        for run in AT_SCALE:
            timers = {
                f"refine {refine}, {ranks} ranks": self._ours(run, case_file, ranks, refine)
                for refine, ranks in product(range(most + 1), (self._ranks, 1))
                if ranks == self._ranks or refine < most
            }
            records = list(self._side_by_side(f"scale-{run}-{most}", timers).values())
            series = [record for record in records if record["ranks"] == self._ranks]
            for record in series:
                rows.append({"Run": run, **speed_tables.growth(record, series[0])})
                self._plot(run, record)
            largest.append((run, series[-1]))
            models.append({"Run": run, **speed_tables.projection(records)})
        stages = speed_tables.stages(largest)
        return {"On finer meshes": rows, "Stages on the finest": stages, "Projection": models}

    def ranks(self) -> Tables:
        rows: list[Row] = []
        for run in ("PICKLE", *AT_SCALE):
            one, many = (self._ours(run, self._case("rf2", "4x"), n, 1) for n in (1, self._ranks))
            copies: Timer = partial(at_once, one, self._ranks)
            timers = {"many": many, "one": one, "copies": copies}
            records = self._side_by_side(f"ranks-{run}", timers)
            rows.append({"Run": run, **speed_tables.speed_up(**records)})
            if run == "PICKLE":
                self._plot(run, records["many"])
        return {"More ranks": rows}

    def limits(self) -> Tables:
        case_file = self._case("rf2", "4x")
        rates = self._ledger.remember("limits", lambda: measure_limits(hp.load_case(case_file)))
        return {"Against the limits of one core": speed_tables.limits(rates)}

    def draw(self, path: Path) -> None:
        curves = {
            label: (sorted(points), [points[cells] for cells in sorted(points)])
            for label, points in self._seconds_by_cells.items()
        }
        if curves:
            figures.draw_curves(path, curves, "cells", f"seconds on {self._ranks} cores")

    def _plot(self, label: str, record: Record) -> None:
        self._seconds_by_cells.setdefault(label, {})[record["cells"]] = record["wall"]

    def _side_by_side(self, name: str, timers: dict[str, Timer]) -> dict[str, Record]:
        name = f"{name}-on-{self._ranks}".replace(", ", "-").lower()
        return self._ledger.remember(name, partial(in_turns, timers, SECONDS_A_COMMAND))

    def _ours(self, run: str, case_file: Path, ranks: int, refine: int = 0) -> Timer:
        method, changes = RUNS[run]
        changes = changes + _refined(case_file, refine)
        return partial(time_estimate, case_file, method, changes, ranks)

    def _case(self, field: str, mesh: str) -> Path:
        path = self._folder / f"{field}-{mesh}" / "case.toml"
        return path if path.exists() else Experiment(self._data, field, mesh).write(path.parent)


def _refined(case_file: Path, refine: int) -> list[str]:
    """The changes that refine a case, with its heads observed on the refined mesh."""
    if not refine:
        return []
    heads_file = case_file.with_name(f"heads-{refine}.csv")
    if not heads_file.exists():
        case = hp.load_case(case_file, {"refine": refine})
        head, wells = hp.solve(case, np.exp(np.asarray(case.reference))).head, case.site.heads
        table = np.column_stack([wells.xy, head[wells.cells]])
        np.savetxt(heads_file, table, delimiter=",", header="x,y,head", comments="")
    return [f"refine={refine}", f"heads={heads_file.name}"]


def main() -> None:
    parts = ["recipe", "pcga", "scale", "ranks", "limits"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-o", "--output", type=Path, default=Path("studies/benchmark"))
    parser.add_argument("--data", help="the authors' Hanford data; downloaded if not given")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--refinements", type=int, default=3, help="of the 5,900-cell mesh")
    arguments = parser.parse_args()

    benchmark = Benchmark(arguments.output, arguments.data, arguments.ranks, arguments.refinements)
    text = "\n".join(
        f"## {title}\n\n{markdown.table(rows)}"
        for part in arguments.only
        for title, rows in getattr(benchmark, part)().items()
    )
    (arguments.output / "tables.md").write_text(text)
    benchmark.draw(arguments.output / "speed.png")
    print(text)


if __name__ == "__main__":
    main()
