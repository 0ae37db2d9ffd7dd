"""Measure the errors and the coverage of the methods when a case sets nothing but its data.

    mpiexec -n 2 python scripts/validate_bayes.py -o studies/bayes [--freyberg MODEL_DIR]

Run it again after an interruption and it carries on. It writes tables.md.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from studies import markdown, random_sites
from studies.freyberg import FreybergRun
from studies.hanford_runs import METHODS, NO_SETTINGS, Experiment, run_every_method
from studies.ledger import Ledger, Record

import hanford_pickle as hp
from hanford_pickle.cases.hanford import location_sets
from hanford_pickle.stack import MPI

HANFORD = {"rf1": (400, 100, 50, 25), "rf2": (100, 50, 25, 10)}


@dataclass(frozen=True)
class RandomRun:
    """Every method on one random site."""

    family: str
    number: int

    @property
    def name(self) -> str:
        return f"{self.family}-{self.number}"

    def run(self, comm: MPI.Intracomm) -> Record:
        site = random_sites.create_site(self.family, self.number)
        case = hp.Case(**site.keys, reference=np.exp(site.truth))
        return site.traits | run_every_method(case, comm)


def hanford_row(runs: list[Experiment], ledger: Ledger) -> dict[str, object]:
    records = [ledger[run] for run in runs]
    coverage = [record["coverage"] for record in records]
    return {
        "Field": runs[0].field.upper(),
        "Tests": runs[0].observations,
        "Bayes": f"{np.median([record['relative_error'] for record in records]):.3f}",
        "Coverage": f"{np.median(coverage):.1%}",
        "Range of coverage": f"{min(coverage):.0%}–{max(coverage):.0%}",
        "Converged": f"{sum(record['converged'] for record in records)} of {len(records)}",
    }


def summary_row(first: dict[str, object], records: list[Record]) -> dict[str, object]:
    """Median errors and mean coverages over runs of every method."""
    row = {**first, "Runs": len(records)}
    for method in METHODS:
        row[method] = f"{np.median([record[method]['relative_error'] for record in records]):.3f}"
    for method in ("pickle", "bayes"):
        row[f"Coverage, {method}"] = f"{np.mean([one[method]['coverage'] for one in records]):.1%}"
    failures = sum(not record[method]["converged"] for record in records for method in METHODS)
    return row | {"Not converged": failures}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-o", "--output", type=Path, default=Path("studies/bayes"))
    parser.add_argument("--data", help="the authors' Hanford data; downloaded if not given")
    parser.add_argument("--freyberg", type=Path, help="the Freyberg model, with obs_loc.csv")
    parser.add_argument("--family", choices=random_sites.FAMILIES, default="held-out")
    parser.add_argument("--sites", type=int, default=40, help="how many random sites")
    arguments = parser.parse_args()

    data, ledger = arguments.data, Ledger(arguments.output)
    hanford = [
        [
            Experiment(data, field, "1x", tests, k, "known", "bayes", NO_SETTINGS, "plain")
            for k in range(location_sets(data, "1x", tests))
        ]
        for field, counts in HANFORD.items()
        for tests in counts
    ]
    sites = [RandomRun(arguments.family, number) for number in range(arguments.sites)]
    freyberg = [FreybergRun(arguments.freyberg, k) for k in range(10 if arguments.freyberg else 0)]
    ledger.share_out([*(run for runs in hanford for run in runs), *sites, *freyberg])
    if MPI.COMM_WORLD.rank > 0:
        return

    records = [ledger[site] for site in sites]
    groups = {
        f"{sd} m": [one for one in records if one["noise"] == sd] for sd in random_sites.NOISE
    }
    groups |= {
        "any, stated": [record for record in records if record["stated"]],
        "any, unstated": [record for record in records if not record["stated"]],
        "all": records,
    }
    tables = [
        [hanford_row(runs, ledger) for runs in hanford],
        [summary_row({"Head noise": label}, group) for label, group in groups.items() if group],
    ]
    if freyberg:
        tables.append([summary_row({"Site": "Freyberg"}, [ledger[run] for run in freyberg])])
    text = "\n".join(map(markdown.table, tables))
    (arguments.output / "tables.md").write_text(text)
    print(text)


if __name__ == "__main__":
    main()
