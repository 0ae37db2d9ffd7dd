"""Two aquifers that the US Geological Survey measured. Nobody knows their fields."""

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

import hanford_pickle as hp
from hanford_pickle.priors.kriging_fit import krige_wells
from hanford_pickle.progress import Progress
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.data_places import data_extent
from hanford_pickle.workflow.sharing import with_site
from hanford_pickle.workflow.validate.validation import validate
from studies.ledger import Record

SNAKE_RIVER, WOOD_RIVER = "snake-river", "wood-river/mesh-case"
# What is a guess at each site.
DECLARED: dict[str, dict[str, object]] = {
    SNAKE_RIVER: {"boundary.0.sd": 5.0},
    WOOD_RIVER: {
        "flows": "gains.csv",
        "recharge": 1e-3,
        "uncertain": {"recharge": 0.7, "conductance": 1.5},
    },
}


@dataclass(frozen=True)
class HeldBack:
    """Five folds at one site."""

    folder: Path
    site: str
    method: str
    seed: int = 0  # It deals the folds.

    @property
    def name(self) -> str:
        return f"{type(self).__name__.lower()}-{self.site.split('/')[0]}-{self.method}-{self.seed}"

    def case(self, **changes: object) -> hp.Case:
        changes |= {"method": self.method, "seed": self.seed, **DECLARED[self.site]}
        return hp.load_case(self.folder / self.site, changes)

    def run(self, comm: MPI.Intracomm) -> Record:
        scores = validate(self.case(), 5, comm, Progress()).scores
        return {kind: [asdict(score) for score in pair] for kind, pair in scores.items()}


class HeldBackFlow(HeldBack):
    """Five folds in which ``head`` itself predicts the wells, without its smooth error."""

    def run(self, comm: MPI.Intracomm) -> Record:
        site, misses = (case := self.case()).site, []
        folds = np.random.default_rng(self.seed).permutation(len(site.heads)) % 5
        for fold in range(5):
            held, tests = site.heads.take(np.flatnonzero(folds == fold)), np.arange(len(site.tests))
            kept = site.with_wells([np.flatnonzero(folds != fold)], tests)
            result = hp.estimate(with_site(case, kept), comm=comm)
            residuals = hp.solve(case, estimate=result, comm=comm).wells["residual"][: len(folds)]
            kriged = krige_wells(kept.heads, held.xy, data_extent(kept), is_sloping=True)[0]
            misses.append([residuals[folds == fold], held.values - kriged])
        own, baseline = np.sqrt(np.mean(np.hstack(misses) ** 2, axis=1))
        return {"head": float(own), "kriging": float(baseline)}


class LooserBed(HeldBack):
    """Wood River, and again with its bed guessed ten times looser."""

    def run(self, comm: MPI.Intracomm) -> Record:
        river = self.case().site.leakage
        x, y = river.xy.T
        looser = {"name": river.reaches, "x": x, "y": y, "head": river.values}
        looser["conductance"] = 10 * river.conductance
        first, second = (
            hp.estimate(case, comm=comm) for case in (self.case(), self.case(leakage=looser))
        )
        moved = np.abs(second.log_transmissivity - first.log_transmissivity)
        return {
            "moved": float(np.mean(moved > 1.96 * first.fields["log_transmissivity_sd"])),
            "misses": [
                (row["simulated"] - row["observed"]) / row["sd"] for row in first.summary["flows"]
            ],
        }
