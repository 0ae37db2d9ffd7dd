"""Repeat the study of Yeung, Barajas-Solano and Tartakovsky (2022) on the Hanford Site.

    mpiexec -n 2 python scripts/reproduce_paper.py -o studies/paper [--quick]

Run it again after an interruption and it carries on. It writes tables.md and four figures.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from studies import figures, markdown
from studies.hanford_runs import Experiment
from studies.ledger import Ledger
from studies.river_stage import StageStudy

from hanford_pickle.cases.hanford import location_sets
from hanford_pickle.runtime.stack import MPI

PUBLISHED = Path(__file__).parents[1] / "docs" / "paper.md"
KEYS = ("Field", "Mesh", "Tests", "Method", "Inflow")
METHODS = ("kriging", "pickle", "map")


class Study:
    """The runs that the tables and the figures need."""

    def __init__(self, data: str | None, quick: bool, sets_4x: int) -> None:
        self.rows = []
        for row in markdown.read_rows(PUBLISHED.read_text()):
            if "Published" not in row or (quick and (row["Mesh"], row["Tests"]) != ("1x", "100")):
                continue
            field, mesh, tests, method, inflow = (row[key].lower() for key in KEYS)
            first = Experiment(data, field, mesh, int(tests), 0, inflow, method)
            sets = location_sets(data, mesh, int(tests))
            sets = 1 if quick else min(sets, sets_4x) if mesh == "4x" else sets
            self.rows.append((row, [replace(first, locations=k) for k in range(sets)]))

        self.sites = {field: Experiment(data, field) for field in ("rf1", "rf2")}
        self.maps = {
            (field, method): replace(site, method=method, inflow="known" if index else "any")
            for field, site in self.sites.items()
            for index, method in enumerate(METHODS)
        }
        self.terms = [200, 600] if quick else [100, 200, 400, 600, 800, 1000, 1200, 1400]
        self.by_terms = {
            field.upper(): [
                replace(site, changes=(("prior.terms", n), ("pickle.head_terms", n)), label=f"{n}")
                for n in self.terms
            ]
            for field, site in self.sites.items()
        }
        self.stage = StageStudy(self.sites["rf1"])
        self.by_size = {
            method.upper(): [
                replace(self.sites["rf1"], mesh=mesh, method=method, label="timed")
                for mesh in (["1x"] if quick else ["1x", "4x", "16x"])
            ]
            for method in ("pickle", "map")
        }

    def run(self, ledger: Ledger) -> None:
        groups = [runs for _, runs in self.rows] + list(self.by_terms.values())
        ledger.share_out([*(run for runs in groups for run in runs), self.stage])
        ledger.run_together(run for runs in self.by_size.values() for run in runs)

    def tables(self, ledger: Ledger) -> str:
        errors = [_error_row(row, [ledger[run] for run in runs]) for row, runs in self.rows]
        stages: list[dict[str, object]] = [
            {
                "Rivers": label,
                "Mean head error": f"{np.mean(record['head_error']):.3%}",
                "Largest head error": f"{np.max(record['head_error']):.2%}",
                "Largest change of ln T": f"{record['field_change']:.4%}",
                "Relative error": f"{record['relative_error']:.3f}",
            }
            for label, record in ledger[self.stage].items()
        ]
        sizes: list[dict[str, object]] = [
            {
                "Method": method,
                "Cells": f"{record['cells']:,}",
                "Relative error": f"{record['relative_error']:.3f}",
                "Iterations": record["iterations"],
                "Seconds": f"{record['seconds']['total']:.1f}",
            }
            for method, runs in self.by_size.items()
            for record in (ledger[run] for run in runs)
        ]
        return "\n".join(map(markdown.table, (errors, stages, sizes)))

    def draw(self, ledger: Ledger, folder: Path) -> None:
        cases = {field: site.load() for field, site in self.sites.items()}
        mesh = cases["rf1"].site.mesh
        maps = [
            {f"{field.upper()}: ln T": np.asarray(case.reference)}
            | {f"{m} error": np.abs(ledger[self.maps[field, m]]["error_map"]) for m in METHODS}
            for field, case in cases.items()
        ]
        figures.draw_maps(folder / "paper-errors.png", mesh, maps)
        stages = {
            f"{label}: head error, %": 100 * np.array(record["head_error"])
            for label, record in ledger[self.stage].items()
        }
        figures.draw_maps(folder / "paper-river-stage.png", mesh, [stages])
        errors = {
            field: (self.terms, [ledger[run]["relative_error"] for run in runs])
            for field, runs in self.by_terms.items()
        }
        figures.draw_curves(folder / "paper-terms.png", errors, "terms", "relative error", False)
        times = {
            method: (
                [ledger[r]["cells"] for r in runs],
                [ledger[r]["seconds"]["total"] for r in runs],
            )
            for method, runs in self.by_size.items()
        }
        figures.draw_curves(folder / "paper-time.png", times, "cells", "seconds")


def _error_row(published: dict[str, str], records: list[dict]) -> dict[str, object]:
    errors = [record["relative_error"] for record in records]
    median = np.median(errors)
    is_met = median <= float(published["Published"].split("–")[1])
    return {
        **{key: published[key] for key in KEYS},
        "Sets": len(records),
        "Median": f"{median:#.3g}" + ("" if is_met else " (miss)"),
        "Range": f"{min(errors):#.3g}–{max(errors):#.3g}",
        "Published": published["Published"],
        "Largest": f"{np.median([record['largest_error'] for record in records]):.2f}",
        "Published largest": published["Published largest"],
        "Iterations": f"{np.median([record['iterations'] for record in records]):.0f}"
        + ("" if all(record["converged"] for record in records) else "*"),
        "Seconds": f"{np.median([record['seconds']['total'] for record in records]):.1f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-o", "--output", type=Path, default=Path("studies/paper"))
    parser.add_argument("--data", help="the authors' data folder; downloaded if not given")
    parser.add_argument("--quick", action="store_true", help="1x, 100 tests, the first set only")
    parser.add_argument("--sets-4x", type=int, default=3, help="location sets on the 4x mesh")
    arguments = parser.parse_args()

    study, ledger = (
        Study(arguments.data, arguments.quick, arguments.sets_4x),
        Ledger(arguments.output),
    )
    study.run(ledger)
    if MPI.COMM_WORLD.rank == 0:
        tables = study.tables(ledger)
        (arguments.output / "tables.md").write_text(tables)
        study.draw(ledger, arguments.output)
        print(tables)


if __name__ == "__main__":
    main()
