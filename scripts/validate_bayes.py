"""Measure the errors and the coverage of the methods when a case sets nothing but its data.

    mpiexec -n 2 python scripts/validate_bayes.py -o studies/accuracy [--only PART ...]
        [--freyberg MODEL_DIR] [--real-sites DIR]

Run it again after an interruption and it carries on. It writes tables.md.
"""

import argparse
import math
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
from studies import markdown, random_sites
from studies.faults import FaultRun, tabulate_faults
from studies.freyberg import FreybergRun
from studies.graded_meshes import tabulate_graded_meshes
from studies.grain import grain_table
from studies.hanford_runs import METHODS, NO_SETTINGS, Experiment
from studies.hydrographs import HydrographRun, tabulate_hydrographs
from studies.ledger import Job, Ledger, Record
from studies.levels import LevelsRun
from studies.modflow_history import MODFLOW_HISTORIES, tabulate_modflow_history
from studies.paths import PathsRun, tabulate_paths
from studies.pumping_tests import real_test_table, second_store_table, tomography_table
from studies.real_sites import DECLARED, SNAKE_RIVER, WOOD_RIVER, HeldBack, HeldBackFlow, LooserBed
from studies.seasons import STORATIVITIES, Seasons, tabulate_seasons
from studies.site_runs import WITH_INTERVALS, DatumRun, ForecastRun, GeologyRun, SiteRun
from studies.surveys import CarefulSurveys, SurveyRun, WaterTableSurveys, tabulate_surveys
from studies.two_aquifers import TwoAquiferRun, tabulate_two_aquifers
from studies.undeclared import TRUTHS, Undeclared, tabulate_undeclared
from studies.valley_hydrographs import hydrograph_table
from studies.well_fields import well_field_table
from studies.wood_river import layer_rows

from hanford_pickle.cases.hanford import location_sets
from hanford_pickle.runtime.stack import MPI

ON_RANDOM_SITES = (
    "sites",
    "datums",
    "geology",
    "forecasts",
    "surveys",
    "careful_surveys",
    "periods",
    "undeclared",
    "seasons",
    "hydrographs",
    "grain",
    "well_fields",
    "faults",
    "paths",
    "layers",
)
PARTS = (
    *ON_RANDOM_SITES,
    "hanford",
    "meshes",
    "levels",
    "freyberg",
    "real",
    "snake_river",
    "wood_river_history",
    "wood_river_layers",
    "finest",
    "pumping_tests",
    "second_stores",
    "real_tests",
    "modflow_history",
)
HANFORD = {"rf1": (400, 100, 50, 25), "rf2": (100, 50, 25, 10)}
Rows = list[dict[str, object]]


class Study:
    """Each part gives one table."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._arguments, self._ledger = arguments, Ledger(arguments.output)

    def sites(self) -> Rows:
        records = self._on_sites(SiteRun, share=1)
        groups = {
            value: [record for record in records if record[trait] == value]
            for trait, values in (("flaw", random_sites.FLAWS), ("mesh", random_sites.MESHES))
            for value in values
        }
        groups["with pumping"] = [record for record in records if record["pumps"]]
        groups["no sd stated"] = [record for record in records if not record["stated"]]
        groups["all"] = records
        return [_against_kriging(label, group) for label, group in groups.items() if group]

    def datums(self) -> Rows:
        return [
            {
                "Method": method,
                "Named": f"{sum(run['named'] for run in runs)} of {3 * len(runs)}",
                "Others named, at most": max(run["others"] for run in runs),
                "Error over that with right datums": _span([run["cost"] for run in runs]),
            }
            for method, runs in _by_method(self._on_sites(DatumRun)).items()
        ]

    def geology(self) -> Rows:
        rows: Rows = []
        for method, runs in _by_method(self._on_sites(GeologyRun)).items():
            row: dict[str, object] = {"Method": method}
            for given in list(runs[0])[1:]:
                row[f"Given {given}"] = _span([_ratio(run[given], run["nothing"]) for run in runs])
            coverage = np.mean([run["the contact"]["coverage"] for run in runs])
            rows.append(row | {"Coverage with the contact": f"{coverage:.0%}"})
        return rows

    def forecasts(self) -> Rows:
        return [
            {
                "Method": method,
                "Coverage": f"{np.mean([run['coverage'] for run in runs]):.0%}",
                "sd over drawdown": _span([run["width"] for run in runs]),
            }
            for method, runs in _by_method(self._on_sites(ForecastRun)).items()
        ]

    def surveys(self) -> Rows:
        return tabulate_surveys(self._on_sites(SurveyRun, share=1.5))

    def careful_surveys(self) -> Rows:
        return tabulate_surveys(self._on_sites(CarefulSurveys, share=1.5))

    def periods(self) -> Rows:
        return tabulate_surveys(self._on_sites(WaterTableSurveys, share=4))

    def well_fields(self) -> Rows:
        return well_field_table(self._run)

    def pumping_tests(self) -> Rows:
        return tomography_table(self._run, self._arguments.output)

    def second_stores(self) -> Rows:
        return second_store_table(self._run, self._arguments.output)

    def real_tests(self) -> Rows:
        folder = self._arguments.real_sites
        return real_test_table(self._run, folder) if folder else []

    def grain(self) -> Rows:
        return grain_table(self._run)

    def undeclared(self) -> Rows:
        runs = (self._on_sites(Undeclared, 1.5, truth) for truth in range(len(TRUTHS)))
        return [row for pair in enumerate(runs) for row in tabulate_undeclared(*pair)]

    def seasons(self) -> Rows:
        return [tabulate_seasons(one, self._on_sites(Seasons, 1.5, one)) for one in STORATIVITIES]

    def hydrographs(self) -> Rows:
        return tabulate_hydrographs(self._on_sites(HydrographRun, 1))

    def modflow_history(self) -> Rows:
        return [*map(tabulate_modflow_history, MODFLOW_HISTORIES, self._run(MODFLOW_HISTORIES))]

    def faults(self) -> Rows:
        return tabulate_faults(self._on_sites(FaultRun, share=1))

    def layers(self) -> Rows:
        return tabulate_two_aquifers(self._on_sites(TwoAquiferRun, share=1))

    def paths(self) -> Rows:
        return tabulate_paths(self._on_sites(PathsRun, share=1))

    def finest(self) -> Rows:
        return tabulate_graded_meshes(self._arguments.real_sites)

    def hanford(self) -> Rows:
        rows: Rows = []
        for field, tests in ((field, n) for field, counts in HANFORD.items() for n in counts):
            sets = range(location_sets(self._arguments.data, "1x", tests))
            records = self._run([self._plain(field, "1x", tests, k, "bayes") for k in sets])
            coverage = [record["coverage"] for record in records]
            rows.append(
                {
                    "Field": field.upper(),
                    "Tests": tests,
                    "Bayes": f"{np.median([one['relative_error'] for one in records]):.3f}",
                    "Coverage": f"{np.median(coverage):.1%}",
                    "Range of coverage": f"{min(coverage):.0%}–{max(coverage):.0%}",
                    "Converged": f"{sum(one['converged'] for one in records)} of {len(records)}",
                }
            )
        return rows

    def meshes(self) -> Rows:
        rows: Rows = []
        for mesh in ("1x", "4x", "16x"):
            methods = ("kriging", *WITH_INTERVALS)
            records = self._run([self._plain("rf1", mesh, 100, 0, method) for method in methods])
            rows.append(
                {"Mesh": mesh}
                | {
                    one["method"]: f"{one['relative_error']:.3f} / {one['coverage']:.0%}"
                    for one in records
                }
            )
        return rows

    def levels(self) -> Rows:
        choices = product(HANFORD, (0.05, 0.005), WITH_INTERVALS)
        jobs = [LevelsRun(self._arguments.data, *choice) for choice in choices]
        return [
            {"Field": job.field.upper(), "Head noise, m": job.noise, "Method": job.method}
            | {"Levels at the end": record["levels"]}
            | {"ln T": f"{record['field']:.3f}", "Its sd": f"{record['sd']:.3f}"}
            | {"Coverage, one / two": "{:.1%} / {:.1%}".format(*record["coverage"])}
            for job, record in zip(jobs, self._run(jobs), strict=True)
        ]

    def freyberg(self) -> Rows:
        if not (model := self._arguments.freyberg):
            return []
        return [_against_kriging("Freyberg", self._run([FreybergRun(model, k) for k in range(10)]))]

    def wood_river_layers(self) -> Rows:
        folder = self._arguments.real_sites
        return layer_rows(self._run, folder / "wood-river" / "gis") if folder else []

    def wood_river_history(self) -> Rows:
        if not (folder := self._arguments.real_sites):
            return []
        return hydrograph_table(self._run, folder / "wood-river", self._arguments.pastas)

    def real(self) -> Rows:
        if not (folder := self._arguments.real_sites):
            return []
        rows: Rows = []
        jobs = [HeldBack(folder, *choice) for choice in product(DECLARED, WITH_INTERVALS)]
        jobs += [HeldBack(folder, WOOD_RIVER, "bayes", seed) for seed in (1, 2)]
        for job, record in zip(jobs, self._run(jobs), strict=True):
            for kind, scores in record.items():
                own, baseline = (
                    "{rms:.2f} / {median:.2f} / {coverage:.0%}".format(**s) for s in scores
                )
                row = {"Site": f"{job.site}, deal {job.seed}", "Of": kind, "Method": job.method}
                rows.append(row | {"Found": own, "Kriging of the wells": baseline})
        jobs = [LooserBed(folder, WOOD_RIVER, method) for method in WITH_INTERVALS]
        for job, record in zip(jobs, self._run(jobs), strict=True):
            misses = ", ".join(f"{miss:+.1f}" for miss in record["misses"])
            for what, found in (
                ("cells moved", f"{record['moved']:.1%}"),
                ("gains, in sd", misses),
            ):
                row = {"Site": job.site, "Of": what, "Method": job.method}
                rows.append(row | {"Found": found, "Kriging of the wells": ""})
        return rows

    def snake_river(self) -> Rows:
        if not (folder := self._arguments.real_sites):
            return []
        jobs = [
            HeldBackFlow(folder, SNAKE_RIVER, *one) for one in product(WITH_INTERVALS, range(4))
        ]
        return [
            {"Method": job.method, "Deal": job.seed}
            | {k: f"{rms:.2f}" for k, rms in record.items()}
            for job, record in zip(jobs, self._run(jobs), strict=True)
        ]

    def _on_sites(self, kind: type[SiteRun], share: float = 3, *more: object) -> list[Record]:
        family, count = self._arguments.family, math.ceil(self._arguments.sites / share)
        return self._run([kind(family, number, *more) for number in range(count)])

    def _plain(self, field: str, mesh: str, tests: int, places: int, method: str) -> Experiment:
        data = self._arguments.data
        return Experiment(data, field, mesh, tests, places, "known", method, NO_SETTINGS, "plain")

    def _run(self, jobs: Sequence[Job]) -> list[Record]:
        self._ledger.share_out(jobs)
        return [self._ledger[job] for job in jobs]


def _against_kriging(label: str, records: list[Record]) -> dict[str, object]:
    row: dict[str, object] = {"Sites": label, "Runs": len(records)}
    for method in METHODS[1:]:
        row[method] = _span([_ratio(record[method], record["kriging"]) for record in records])
    for method in WITH_INTERVALS:
        row[f"Coverage, {method}"] = f"{np.mean([one[method]['coverage'] for one in records]):.1%}"
    failures = sum(not record[method]["converged"] for record in records for method in METHODS)
    return row | {"Not converged": failures}


def _by_method(records: list[Record]) -> dict[str, list[Record]]:
    return {method: [record[method] for record in records] for method in records[0]}


def _ratio(summary: Record, other: Record) -> float:
    return float(summary["relative_error"] / other["relative_error"])


def _span(values: list[float]) -> str:
    """The median, and the largest."""
    return f"{np.median(values):.2f} ({max(values):.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-o", "--output", type=Path, default=Path("studies/accuracy"))
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--data", help="the authors' Hanford data; downloaded if not given")
    parser.add_argument("--freyberg", type=Path, help="the Freyberg model, with obs_loc.csv")
    parser.add_argument("--real-sites", type=Path, help="holds snake-river and wood-river")
    parser.add_argument("--pastas", type=Path, help="the DIR of pip install --target DIR pastas")
    parser.add_argument("--family", choices=random_sites.FAMILIES, default="held-out")
    parser.add_argument("--sites", type=int, default=30, help="how many random sites")
    arguments = parser.parse_args()

    study = Study(arguments)
    tables = {part: getattr(study, part)() for part in arguments.only}
    if MPI.COMM_WORLD.rank == 0:
        text = "\n".join(f"## {k}\n\n{markdown.table(rows)}" for k, rows in tables.items() if rows)
        (arguments.output / "tables.md").write_text(text)
        print(text)


if __name__ == "__main__":
    main()
