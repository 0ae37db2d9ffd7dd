"""The random sites with an input that is wrong, and a case that does not say so."""

import time
from dataclasses import dataclass

import numpy as np

import hanford_pickle as hp
from hanford_pickle.runtime.stack import MPI
from studies.ledger import Record
from studies.random_sites import STAGE_ERROR
from studies.recharge import DECLARED, UnevenRecharge
from studies.site_runs import WITH_INTERVALS, SiteRun

TRUTHS = (
    "As the case says",
    "Recharge 2.5 times the case's",
    "Recharge, and the case has none",
    "Uneven recharge",
    "Stages off by 0.5 m",
)
RECHARGE_ERROR = 2.5
NO_TRIALS = {"automatic": False}


@dataclass(frozen=True)
class Undeclared(SiteRun):
    """Each method by default and with the wrong input declared, and kriging."""

    truth: int = 0

    @property
    def name(self) -> str:
        return f"{super().name}-{self.truth}"

    def cases(self) -> tuple[dict, dict]:
        """The keys of the case as a user would write it, and of one who knows what is wrong."""
        keys = self.site(flaw="inputs right").keys
        match self.truth:
            case 1 | 2:
                low = keys | {"recharge": keys["recharge"] / RECHARGE_ERROR}
                naive = low if self.truth == 1 else keys | {"recharge": None}
                return naive, low | {"uncertain": NO_TRIALS | {"recharge": 1.0}}
            case 3:
                keys = UnevenRecharge(self.family, self.number).keys()
                return keys, keys | {"uncertain": NO_TRIALS | DECLARED}
            case 4:
                signs = np.random.default_rng(self.number).choice([-1, 1], 2)
                for river, sign in zip(keys["boundary"], signs, strict=True):
                    river["file"]["head"] += STAGE_ERROR * sign
                doubted = [river | {"sd": STAGE_ERROR} for river in keys["boundary"]]
                return keys, keys | {"uncertain": NO_TRIALS, "boundary": doubted}
        return keys, keys | {"uncertain": NO_TRIALS}

    def run(self, comm: MPI.Intracomm) -> Record:
        naive, declared = self.cases()
        record: Record = {"kriging": scores(naive, "kriging", comm)}
        for method in WITH_INTERVALS:
            record[method] = [scores(keys, method, comm) for keys in (naive, declared)]
        return record


def scores(keys: dict, method: str, comm: MPI.Intracomm) -> Record:
    case, start = hp.Case(**keys), time.process_time()
    result = hp.estimate(case, method, comm=comm)
    return {
        "seconds": time.process_time() - start,
        "error": float(np.sqrt(np.mean(result.fields["log_transmissivity_error"] ** 2))),
        "coverage": result.summary["coverage"],
        "trusted": result.summary.get("trusted", True),
        "adopted": [one["name"] for one in result.summary.get("adopted", [])],
    }
