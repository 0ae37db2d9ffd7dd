"""What learning the grain gains where the field has one, and costs where it has none."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

import hanford_pickle as hp
from hanford_pickle.runtime.stack import MPI
from studies.ledger import Job, Record
from studies.random_sites import create_site

METHODS = ("kriging", "pickle", "bayes")
SITES, MANY_TESTS = 10, 100


@dataclass(frozen=True)
class GrainRun:
    """One method with no settings, and with ``ratio = 1``. Kriging has only tests, so gets many."""

    number: int
    stretch: float
    method: str

    @property
    def name(self) -> str:
        return f"grain-{self.number}-{self.stretch:g}-{self.method}"

    def run(self, comm: MPI.Intracomm) -> Record:
        traits = {"tests": MANY_TESTS} if self.method == "kriging" else {}
        site = create_site("held-out", self.number, stretch=self.stretch, **traits)
        record = {"azimuth": site.traits["azimuth"]}
        for name, prior in (("plain", {"ratio": 1.0}), ("learned", {})):
            case, start = hp.Case(**site.keys, prior=prior), time.process_time()
            summary = hp.estimate(case, self.method, comm=comm).summary
            record[name] = summary | {"cpu": time.process_time() - start}
        return record


def grain_table(run: Callable[[Sequence[Job]], list[Record]]) -> list[dict[str, object]]:
    return [
        _row(stretch, method, run([GrainRun(number, stretch, method) for number in range(SITES)]))
        for stretch in (5.0, 1.0)
        for method in METHODS
    ]


def _row(stretch: float, method: str, records: list[Record]) -> dict[str, object]:
    errors, seconds = (
        [one["learned"][key] / one["plain"][key] for one in records]
        for key in ("relative_error", "cpu")
    )
    used = [one["learned"]["settings"]["prior"] for one in records]
    # A grain that is not found counts as the worst miss.
    misses = [
        90.0 if prior["ratio"] == 1 else abs((prior["azimuth"] - one["azimuth"] + 90) % 180 - 90)
        for prior, one in zip(used, records, strict=True)
    ]
    return {
        "True ratio": f"{stretch:g}",
        "Method": method,
        "Grain found": f"{sum(prior['ratio'] > 1 for prior in used)} of {len(used)}",
        "Ratio": f"{np.median([prior['ratio'] for prior in used]):.1f}",
        "Direction missed by": f"{np.median(misses):.0f}°" if stretch > 1 else "",
        "Error": f"{np.median(errors):.2f} ({max(errors):.2f})",
        "Coverage": f"{np.mean([one['learned']['coverage'] for one in records]):.0%}",
        "Processor time": f"{np.median(seconds):.2f}",
    }
