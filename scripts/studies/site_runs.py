"""Experiments on the random sites."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import hanford_pickle as hp
from hanford_pickle.results.validation import Score
from hanford_pickle.runtime.stack import MPI
from studies.hanford_runs import run_every_method
from studies.ledger import Record
from studies.random_sites import HEIGHT, WIDTH, RandomSite, create_site, facies

WITH_INTERVALS = ("pickle", "bayes")
WRONG_DATUMS = (3.0, -5.0, 30.0)
FACIES_STEP = 3.0  # In ln T: sand beside silt.
NEAREST, FARTHEST = 500.0, 1500.0  # From a new well, where its drawdown is checked.


def scores(
    keys: dict,
    method: str,
    comm: MPI.Intracomm,
    errors_of: Callable[[hp.Result], np.ndarray] = lambda r: r.fields["log_transmissivity_error"],
) -> Record:
    """The figures of one estimate. Its errors are by default those of ln T, from the reference."""
    case, start = hp.Case(**keys), time.process_time()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        result = hp.estimate(case, method, comm=comm)
    return {
        "seconds": time.process_time() - start,
        **accuracy(errors_of(result), result.fields["log_transmissivity_sd"]),
        "converged": result.summary["converged"],
        "trusted": result.summary["trusted"],
        "adopted": [one["name"] for one in result.summary["adopted"]],
    }


def accuracy(errors: np.ndarray, sd: np.ndarray) -> Record:
    score = Score.of(errors, sd)
    return {"error": score.rms, "coverage": score.coverage}


@dataclass(frozen=True)
class SiteRun:
    """Every method on one random site."""

    family: str
    number: int

    @property
    def name(self) -> str:
        return f"{type(self).__name__.lower()}-{self.family}-{self.number}"

    def site(self, **traits: object) -> RandomSite:
        return create_site(self.family, self.number, **traits)

    def run(self, comm: MPI.Intracomm) -> Record:
        site = self.site()
        return site.traits | run_every_method(hp.Case(**site.keys), comm)


class DatumRun(SiteRun):
    """Three of 80 heads are measured from a wrong datum."""

    def run(self, comm: MPI.Intracomm) -> Record:
        keys, record = self.site(heads=80).keys, {}
        wrong = keys["heads"] | {"head": keys["heads"]["head"] + np.pad(WRONG_DATUMS, (0, 77))}
        for method in ("map", *WITH_INTERVALS):
            clean, spoilt = (
                hp.estimate(hp.Case(**keys | {"heads": heads}), method, comm=comm)
                for heads in (keys["heads"], wrong)
            )
            record[method] = {
                "named": int(spoilt.wells["suspect"][:3].sum()),
                "others": int(spoilt.wells["suspect"][3:].sum()),
                "cost": spoilt.summary["relative_error"] / clean.summary["relative_error"],
            }
        return record


class GeologyRun(SiteRun):
    """Two facies with their contact given rightly or wrongly, and a guess from another site."""

    def run(self, comm: MPI.Intracomm) -> Record:
        keys = self.site(step=FACIES_STEP, sd=0.5).keys
        places = keys["mesh"].centroids
        other = create_site(self.family, self.number + 1000).keys["reference"]
        priors = {
            "nothing": {},
            "the contact": {"zones": facies(places)},
            "a wrong contact": {"zones": facies(places, is_wrong=True)},
            "a wrong guess": {"guess": other},
        }
        return {
            method: {
                name: hp.estimate(hp.Case(**keys, prior=prior), method, comm=comm).summary
                for name, prior in priors.items()
            }
            for method in ("kriging", *WITH_INTERVALS)
        }


class ForecastRun(SiteRun):
    """The drawdown of a new well, against that on the finer mesh."""

    def run(self, comm: MPI.Intracomm) -> Record:
        site = self.site(pumps=0)
        places = site.keys["mesh"].centroids
        spot = np.random.default_rng(self.number).uniform([0.6, 0.2], [0.8, 0.8]) * [WIDTH, HEIGHT]
        x, y = well = places[np.linalg.norm(places - spot, axis=1).argmin()]
        pumping = {"x": [x], "y": [y], "rate": [2 * np.exp(site.true_field.mean())]}
        distances = np.linalg.norm(places - well, axis=1)
        tried = (distances > NEAREST) & (distances < FARTHEST)
        true = site.averaged(site.true_head() - site.true_head(pumping=pumping))[tried]
        record = {}
        for method in WITH_INTERVALS:
            estimate = hp.estimate(hp.Case(**site.keys, realisations=100), method, comm=comm)
            fields = hp.solve(
                hp.Case(**site.keys, pumping=pumping), estimate=estimate, comm=comm
            ).fields
            drawdown, sd = fields["drawdown"][tried], fields["drawdown_sd"][tried]
            record[method] = {
                "coverage": float(np.mean(np.abs(drawdown - true) <= 1.96 * sd)),
                "width": float(np.median(sd / drawdown)),
            }
        return record
