"""The random sites with an input that is wrong, and a case that does not say so."""

from dataclasses import dataclass

import numpy as np

from hanford_pickle.mesh.locate import locate
from hanford_pickle.runtime.stack import MPI
from studies.ledger import Record, column
from studies.random_sites import FAMILIES, STAGE_ERROR, RandomSite, draw_field
from studies.site_runs import WITH_INTERVALS, SiteRun, scores

TRUTHS = (
    "As the case says",
    "Recharge 2.5 times the case's",
    "Recharge, and the case has none",
    "Uneven recharge",
    "Stages off by 0.5 m",
)
RECHARGE_ERROR = 2.5
PATTERN = {"sd": 0.9, "length": 900.0, "smoothness": 1.5, "stretch": 1.0}
NO_TRIALS = {"automatic": False}


@dataclass(frozen=True)
class Undeclared(SiteRun):
    """Kriging, and each method by default, with the wrong input declared, and with no trials."""

    truth: int = 0

    @property
    def name(self) -> str:
        return f"{super().name}-{self.truth}"

    def cases(self) -> tuple[dict, dict]:
        """The keys of the case as a user would write it, and of one who knows what is wrong."""
        keys = (site := self.site(flaw="inputs right")).keys
        match self.truth:
            case 1 | 2:
                low = keys | {"recharge": keys["recharge"] / RECHARGE_ERROR}
                naive = low if self.truth == 1 else keys | {"recharge": None}
                return naive, low | {"uncertain": NO_TRIALS | {"recharge": 1.0}}
            case 3:
                keys |= {"heads": self._heads_under_uneven_recharge(site)}
                return keys, keys | {"uncertain": NO_TRIALS | {"recharge_pattern": 1.0}}
            case 4:
                signs = np.random.default_rng(self.number).choice([-1, 1], 2)
                for river, sign in zip(keys["boundary"], signs, strict=True):
                    river["file"]["head"] += STAGE_ERROR * sign
                doubted = [river | {"sd": STAGE_ERROR} for river in keys["boundary"]]
                return keys, keys | {"uncertain": NO_TRIALS, "boundary": doubted}
        return keys, keys | {"uncertain": NO_TRIALS}

    def run(self, comm: MPI.Intracomm) -> Record:
        naive, declared = self.cases()
        cases = {
            "default": naive,
            "declared": declared,
            "untried": naive | {"uncertain": NO_TRIALS},
        }
        if not self.truth:
            del cases["untried"]
        record: Record = {"kriging": scores(naive, "kriging", comm)}
        for method in WITH_INTERVALS:
            record[method] = {name: scores(keys, method, comm) for name, keys in cases.items()}
        return record

    def _heads_under_uneven_recharge(self, site: RandomSite) -> dict:
        random = np.random.default_rng([FAMILIES[self.family], self.number, 2])
        mesh, wells = site.true_keys["mesh"], site.keys["heads"]
        pattern = np.exp(draw_field(random, mesh.centroids, PATTERN))
        pattern /= np.average(pattern, weights=mesh.areas)
        head = site.true_head(recharge=site.keys["recharge"] * pattern)
        levels = head[locate(mesh, np.column_stack([wells["x"], wells["y"]]))]
        return wells | {"head": random.normal(levels, site.traits["noise"])}


def tabulate_undeclared(truth: int, records: list[Record]) -> list[dict[str, object]]:
    """A map counts as bad if it is worse than kriging, or has twice the error that it could."""
    rows: list[dict[str, object]] = []
    kriging = column(records, "kriging", "error")
    for method in WITH_INTERVALS:
        runs = [record[method] for record in records]
        error, declared = (column(runs, name, "error") for name in ("default", "declared"))
        ratio = np.median(error) / np.median(declared)
        seconds = column(runs, "default", "seconds") / column(runs, "declared", "seconds")
        row = {
            "Truth": TRUTHS[truth],
            "Method": method,
            "Error": f"{np.median(error):.2f}",
            "Over declared": f"{ratio:.2f} ({max(error / declared):.2f})",
            "Coverage": f"{column(runs, 'default', 'coverage').mean():.0%}",
            "Worse than kriging": int(np.sum(error > kriging)),
            "Time": f"{np.median(seconds):.2f}",
        }
        for name, label in (("default", "Status 4"), ("untried", "Status 4 with no trials")):
            name = name if name in runs[0] else "declared"
            is_bad = column(runs, name, "error") > np.minimum(kriging, 2 * declared)
            is_raised = ~column(runs, name, "trusted")
            row[label] = (
                f"{np.sum(is_raised & is_bad)} of {is_bad.sum()}; {np.sum(is_raised & ~is_bad)}"
            )
        rows.append(row)
    return rows
