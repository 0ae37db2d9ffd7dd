"""Time whole commands beside a release and two yardsticks, on finer meshes and on more ranks.

    python scripts/benchmark.py -o studies/benchmark [--release CHECKOUT] [--only PART ...]
        [--real-sites DIR --ttim DIR]

Start it without mpiexec, on an idle computer. It carries on after an interruption; use a new
folder to measure afresh. It writes tables.md and speed.png.
"""

import argparse
import compileall
import shutil
from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from pathlib import Path

from studies import figures, large_cases, markdown, speed_tables
from studies.features import features_table
from studies.hanford_runs import Experiment
from studies.ledger import Ledger, Record
from studies.limits import measure_limits
from studies.loops import loop_table
from studies.own_work import count_own_work
from studies.paths_speed import paths_table
from studies.pumping_speed import classical_table, pumping_tables
from studies.speed_tables import Row
from studies.steady_speed import steady_table
from studies.timing import (
    Timer,
    at_once,
    in_turns,
    time_bare_multigrid,
    time_estimate,
    time_yardstick,
)

import hanford_pickle as hp

Tables = dict[str, list[Row]]
RUNS = {
    "PICKLE": ("pickle", []),
    "PICKLE, linear": ("pickle", ["pickle.head_model=linear"]),
    "MAP": ("map", []),
    "Bayes": ("bayes", ["prior=auto"]),
    "Bayes, ratio = 1": ("bayes", ["prior=auto", "prior.ratio=1"]),
    "PICKLE, no settings": ("pickle", ["prior=auto", "pickle=auto"]),
}
AGAINST_RECIPE = [("1x", ["PICKLE"]), ("4x", ["PICKLE", "PICKLE, linear"]), ("1x", ["MAP"])]
# The release knows no grain, so its one run of Bayes stands beside both of ours.
BOTH_BAYES = ["Bayes", "Bayes, ratio = 1"]
AGAINST_RELEASE = [
    ("1x", ["PICKLE"]),
    ("4x", ["PICKLE, linear"]),
    ("1x", ["MAP"]),
    ("4x", BOTH_BAYES),
]
PARTS = (
    "features",
    "loops",
    "scale",
    "eight",
    "wells",
    "crowd",
    "valley",
    "million",
    "small",
    "recipe",
    "pcga",
    "limits",
    "pumping",
    "ttim",
    "surveys",
    "layers",
    "history",
    "paths",
    "steady",
)
FEATURES_SHARE = 5  # They are over a hundred commands, so each has a fifth of the seconds.
PCGA_SETTINGS = list(product((200, 500), (0.01, 0.1)))  # Components, and the noise sd.


class Benchmark:
    """Each part gives some tables. Hanford has 100 tests, at the first set of places."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._folder, self._data, self._ledger = (
            arguments.output,
            arguments.data,
            Ledger(arguments.output),
        )
        self._ranks, self._refinements = arguments.ranks, arguments.refinements
        self._release, self._seconds = arguments.release, arguments.seconds
        self._real_sites, self._ttim = arguments.real_sites, arguments.ttim
        self._seconds_by_cells: dict[str, dict[int, float]] = {}

    def features(self) -> Tables:
        arguments = self._written, self._ledger, self._ranks, self._seconds / FEATURES_SHARE
        return {"Every feature": features_table(*arguments)}

    def loops(self) -> Tables:
        return {"Solves in a loop": loop_table(self._ledger)}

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
            timers: dict[str, Timer] = {
                "Bayes": partial(time_yardstick, "bayes_from_python.py", case_file),
                best: trials[best],
            }
            records = self._side_by_side(f"pcga-{field}", timers)
            compared = speed_tables.against_yardstick(records["Bayes"], records[best])
            ours, theirs = (records[name]["seconds"]["total"] for name in timers)
            compared["Ratio without imports and reading"] = f"{theirs / ours:.1f}"
            rows.append({"Field": field.upper(), "Best setting": best, **compared})
        return {"Against pyPCGA": rows}

    def scale(self) -> Tables:
        """Bayes on four meshes, each with a quarter of the cells of the next."""
        case_file, most, ranks = self._case("rf2", "4x"), self._refinements, self._ranks
        compared = (most - 1, most)

        def bayes(refine: int, count: int) -> partial[Record]:
            return self._ours("Bayes", case_file, count, refine, noisy=True)

        timers = {f"{refine}": bayes(refine, ranks) for refine in range(most - 2, most + 2)}
        timers |= self._released(bayes(most, ranks), "Bayes")
        for refine in compared:
            timers[f"{refine} alone"] = bayes(refine, 1)
            timers[f"{refine} copies"] = partial(at_once, bayes(refine, 1), ranks)
        timers["PICKLE"] = self._ours("PICKLE, no settings", case_file, ranks, most - 1, noisy=True)
        records = self._side_by_side(f"scale-{most}", timers)

        runs = [("Bayes", records[f"{refine}"]) for refine in range(most - 2, most + 2)]
        runs.append(("PICKLE", records["PICKLE"]))
        for run, record in runs:
            self._plot(f"{run}, no settings", record)
        rows = [speed_tables.whole_run(*run, records.get("Bayes, release")) for run in runs]
        bare = self._ledger.remember(
            f"bare-{most}", partial(time_bare_multigrid, case_file, most, ranks)
        )
        gains = [
            speed_tables.speed_up(*(records[f"{refine}{way}"] for way in (" alone", "", " copies")))
            for refine in compared
        ]
        return {
            "On finer meshes": rows + self._release_rows(records),
            "Stages": speed_tables.stages(runs[1:]),
            "Against one bare solve": [speed_tables.in_bare_solves(records[f"{most}"], bare)],
            "More ranks": gains,
        }

    def eight(self) -> Tables:
        """The run on the real cores shows how far the count of own work can be trusted."""
        if not shutil.which("perf"):
            return {}
        run = self._ours("Bayes", self._case("rf2", "4x"), 8, self._refinements, noisy=True)
        case_file, method, changes, _ = run.args
        count = partial(count_own_work, case_file, method, changes)
        records = [
            self._ledger.remember(f"work-{ranks}", partial(count, ranks))
            for ranks in (self._ranks, 8)
        ]
        return {"Each rank's own work": [*map(speed_tables.own_work, records)]}

    def wells(self, heads: int = 3000, runs: list[str] = BOTH_BAYES) -> Tables:
        write = partial(large_cases.write_many_wells, heads=heads)
        records = self._beside_release(f"wells-{heads}", runs, self._written(f"{heads}", write))
        release = records.get("Bayes, release")
        rows = [speed_tables.whole_run(run, record, release) for run, record in records.items()]
        return {f"{heads:,} heads and {heads // 10:,} tests": rows}

    def crowd(self) -> Tables:
        return self.wells(10_000, ["Bayes"])

    def valley(self) -> Tables:
        if not self._real_sites:
            return {}
        published = self._real_sites / "wood-river" / "gis"
        case_file = self._written("valley", lambda to: large_cases.write_wood_river(to, published))
        ours = partial(time_estimate, case_file, "bayes", [], self._ranks)
        records = self._side_by_side("valley", {"Bayes": ours} | self._released(ours, "Bayes"))
        rows: list[Row] = [
            {"Run": run, "Seconds": speed_tables.with_range(one), "GiB a rank": f"{one['gib']:.2f}"}
            for run, one in records.items()
        ]
        return {"Wood River": rows, "Stages of Wood River": speed_tables.stages([*records.items()])}

    def million(self) -> Tables:
        case_file = self._written("million", large_cases.write_million_cells)
        records = self._beside_release("million", ["Bayes"], case_file)
        release = records.get("Bayes, release")
        rows = [speed_tables.whole_run(run, record, release) for run, record in records.items()]
        stages = speed_tables.stages([("Bayes", records["Bayes"])])
        return {"A million cells as given": rows, "Its stages": stages}

    def small(self) -> Tables:
        rows = []
        for mesh, runs in AGAINST_RELEASE if self._release else ():
            records = self._beside_release(f"small-{runs[0]}", runs, self._case("rf2", mesh))
            rows += [
                speed_tables.against_release(run, records[run], records[f"{runs[0]}, release"])
                for run in runs
            ]
        return {"Small cases against the release": rows} if rows else {}

    def surveys(self) -> Tables:
        write = large_cases.write_surveys
        case_file, rows = self._written("surveys", partial(write, count=10, wells=100)), list[Row]()
        for method in ("bayes", "pickle"):
            timers = {
                name: partial(time_estimate, case_file, method, changes, self._ranks)
                for name, changes in (("One survey", ["survey=auto"]), ("Ten", []))
            }
            walls = {k: one["wall"] for k, one in self._side_by_side(method, timers).items()}
            seconds = {name: f"{wall:.1f} s" for name, wall in walls.items()}
            ratio = f"{walls['Ten'] / walls['One survey']:.1f}"
            rows.append({"Method": method, **seconds, "Ten over one": ratio})
        timers = {}
        for count in (20, 200):
            case_file = self._written(f"surveys-{count}", partial(write, count=count, wells=30))
            timers[f"{count} surveys"] = partial(time_estimate, case_file, "bayes", [], self._ranks)
        records = self._side_by_side("surveys", timers)
        many = [speed_tables.in_multiples(*run, records["20 surveys"]) for run in records.items()]
        return {"Ten surveys that share a matrix": rows, "Surveys of 30 wells": many}

    def layers(self) -> Tables:
        timers: dict[str, Timer] = {}
        for name, count in (("One layer", 1), ("Five layers", 5)):
            case_file = self._written(name, partial(large_cases.write_layers, layers=count))
            timers[name] = partial(time_estimate, case_file, "bayes", [], self._ranks)
        records = self._side_by_side("layers", timers)
        return {"Layers": [speed_tables.whole_run(*run, None) for run in records.items()]}

    def history(self) -> Tables:
        timers: dict[str, Timer] = {}
        for years in (10, 100):
            write = partial(large_cases.write_long_history, years=years)
            case_file = self._written(f"history-{years}", write)
            timers[f"{years} years"] = partial(time_estimate, case_file, "bayes", [], self._ranks)
        records = self._side_by_side("history", timers)
        rows = [speed_tables.whole_run(run, record, None) for run, record in records.items()]
        return {"100 daily hydrographs and 50 pumps": rows}

    def pumping(self) -> Tables:
        return pumping_tables(
            self._written, self._ledger, self._ranks, self._seconds, self._release
        )

    def paths(self) -> Tables:
        return {"Paths": paths_table(self._written, self._ledger, self._ranks, self._seconds)}

    def steady(self) -> Tables:
        rows = steady_table(self._written, self._ledger, self._ranks, self._seconds)
        return {"Steady solves beside MODFLOW": rows}

    def ttim(self) -> Tables:
        if not (self._real_sites and self._ttim):
            return {}
        arguments = self._written, self._ledger, self._seconds, self._real_sites, self._ttim
        return {"Classical tests beside TTim": classical_table(*arguments)}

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

    def _side_by_side(self, name: str, timers: Mapping[str, Timer]) -> dict[str, Record]:
        name = f"{name}-on-{self._ranks}".replace(", ", "-").lower()
        return self._ledger.remember(name, partial(in_turns, timers, self._seconds))

    def _beside_release(self, name: str, runs: list[str], case_file: Path) -> dict[str, Record]:
        """These runs in turns with the release's run of the first."""
        timers = {run: self._ours(run, case_file, self._ranks) for run in runs}
        return self._side_by_side(name, timers | self._released(timers[runs[0]], runs[0]))

    def _ours(
        self, run: str, case_file: Path, ranks: int, refine: int = 0, noisy: bool = False
    ) -> partial[Record]:
        method, changes = RUNS[run]
        finer = large_cases.refined(case_file, refine, large_cases.HEAD_NOISE * noisy)
        changes = changes + [f"{key}={value}" for key, value in finer.items()]
        return partial(time_estimate, case_file, method, changes, ranks)

    def _released(self, ours: partial[Record], run: str) -> dict[str, partial[Record]]:
        """The same command by the release, if there is one."""
        return {f"{run}, release": partial(ours, checkout=self._release)} if self._release else {}

    def _release_rows(self, records: dict[str, Record]) -> list[Row]:
        return [
            speed_tables.whole_run(run, record, records["Bayes, release"])
            for run, record in records.items()
            if run.endswith("release")
        ]

    def _case(self, field: str, mesh: str) -> Path:
        return self._written(f"{field}-{mesh}", Experiment(self._data, field, mesh).write)

    def _written(self, name: str, write: Callable[[Path], Path]) -> Path:
        path = self._folder.resolve() / name / "case.toml"
        return path if path.exists() else write(path.parent)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-o", "--output", type=Path, default=Path("studies/benchmark"))
    parser.add_argument("--data", help="the authors' Hanford data; downloaded if not given")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--refinements", type=int, default=4, help="of the 5,900-cell mesh")
    parser.add_argument("--real-sites", type=Path, help="holds wood-river and the pumping tests")
    parser.add_argument("--ttim", type=Path, help="the DIR of pip install --target DIR ttim")
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release to compare")
    parser.add_argument("--seconds", type=float, default=60, help="after which a command drops out")
    arguments = parser.parse_args()

    # An installed package has its bytecode, even where Python is told not to write any.
    for checkout in filter(None, (Path(__file__).parents[1], arguments.release)):
        compileall.compile_dir(checkout / hp.__name__, quiet=1)
    benchmark = Benchmark(arguments)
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
