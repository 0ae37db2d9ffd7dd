"""Years of monthly levels, from time steps on the finer mesh, which are taken with SciPy alone.

Recharge, both stages and four pumps follow the seasons, each with changes of its own from month to
month. Every well has an error of its datum, a slow drift and a noise.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu

import hanford_pickle as hp
from hanford_pickle.mesh.locate import locate
from hanford_pickle.runtime.stack import MPI
from studies.ledger import Record, column
from studies.random_sites import RandomSite
from studies.seasons import DATUM_ERROR, NOISE, YEAR, fine_network
from studies.site_runs import SiteRun, accuracy, scores

MONTHS, MONTH, STEPS = 60, YEAR / 12, 10
STORATIVITY, FIRST_GUESS, DRIFT, RECHARGE_ERROR = 0.05, 0.1, 0.03, 0.3
RECHARGES = ("as given", "30% off", "unknown")


@dataclass(frozen=True)
class HydrographRun(SiteRun):
    """Bayes on the mean levels, and on the hydrographs with each kind of recharge."""

    def cases(
        self, storativity: float = STORATIVITY, **traits: object
    ) -> tuple[dict[str, dict], np.ndarray]:
        """The keys of each case by its name, and the true recharge of each month."""
        traits |= {"heads": 30, "tests": 6, "pumps": 4, "stated": False}
        site = self.site(mesh="squares", flaw="inputs right", **traits)
        keys, random = site.keys, np.random.default_rng([self.number, 6])
        wells, pumps, starts = keys.pop("heads"), keys["pumping"], MONTH * np.arange(MONTHS)

        def seasons(swing: float, peak: float, scatter: float) -> np.ndarray:
            wave = 1 + swing * np.cos(2 * np.pi * (starts / YEAR - peak))
            wave *= np.exp(scatter * random.standard_normal(MONTHS))
            return wave / wave.mean()

        recharge = keys["recharge"] * seasons(0.8, 0.0, 0.3)
        rates = np.array([rate * seasons(0.8, 0.5, 0.2) for rate in pumps["rate"]])
        rises = np.array([seasons(0.7, peak, 0.1) - 1 for peak in (0.25, 0.35)])
        levels = _levels(site, wells, storativity, recharge, rates, rises)

        # Each well is read once a month, on a day of its own.
        steps = STEPS * np.arange(MONTHS) + random.integers(STEPS, size=(len(levels), MONTHS))
        levels, times = np.take_along_axis(levels, steps, axis=1), (steps + 1) * MONTH / STEPS
        drift = np.exp(-0.5 * ((starts[:, None] - starts) / YEAR) ** 2)
        errors = DATUM_ERROR**2 + DRIFT**2 * drift + NOISE**2 * np.eye(MONTHS)
        levels += random.multivariate_normal(
            np.zeros(MONTHS), errors, len(levels), method="cholesky"
        )

        pumps["name"], rivers = [f"P{number}" for number in range(len(rates))], ["west", "east"]
        for river, name in zip(keys["boundary"], rivers, strict=True):
            river["name"] = name
        places = {"name": [f"W{n}" for n in range(len(levels))], "x": wells["x"], "y": wells["y"]}
        history = {
            "heads": {key: np.repeat(own, MONTHS) for key, own in places.items()}
            | {"time": times.ravel(), "head": levels.ravel()},
            "pumping": _series(pumps["name"], "start", starts, "rate", rates),
            "stages": _series(rivers, "time", starts + MONTH, "rise", rises, from_rest=True),
            "storativity": FIRST_GUESS,
        }
        wrong = recharge * np.exp(RECHARGE_ERROR * random.standard_normal(MONTHS))
        stated = [{"start": starts, "recharge": own} for own in (recharge, wrong)]
        cases = {"means": keys | {"heads": places | {"head": levels.mean(axis=1)}}}
        for name, own in zip(RECHARGES, [*stated, "unknown"], strict=True):
            cases[name] = keys | {"history": history | {"recharge": own}}
        return cases, recharge

    def run(self, comm: MPI.Intracomm) -> Record:
        cases, _ = self.cases()
        record = {"means": scores(cases.pop("means"), "bayes", comm)}
        for name, keys in cases.items():
            case = hp.Case(**keys, realisations=0)  # Only forecasts need them.
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                result = hp.estimate(case, comm=comm)
            fields = result.fields
            record[name] = {
                **accuracy(fields["log_transmissivity_error"], fields["log_transmissivity_sd"]),
                "storativity": float(np.exp(np.log(fields["storativity"]).mean())) / STORATIVITY,
                "trusted": result.summary["trusted"] and result.summary["converged"],
            }
        return record


def tabulate_hydrographs(records: list[Record]) -> list[dict[str, object]]:
    rows: list[dict[str, object]] = []
    for name in RECHARGES:
        ratios = column(records, name, "error") / column(records, "means", "error")
        off = np.abs(column(records, name, "storativity") - 1)
        rows.append(
            {
                "Recharge": name,
                "Error of ln T": f"{np.median(column(records, name, 'error')):.2f}",
                "Over that of the mean levels": f"{np.median(ratios):.2f} ({ratios.max():.2f})",
                "Coverage": f"{column(records, name, 'coverage').mean():.0%}",
                "Error of S": f"{np.median(off):.0%} ({off.max():.0%})",
                "Trusted": f"{column(records, name, 'trusted').sum()} of {len(records)}",
            }
        )
    return rows


def _series(
    names: list[str],
    when: str,
    times: np.ndarray,
    what: str,
    values: np.ndarray,
    from_rest: bool = False,
) -> dict:
    if from_rest:
        times, values = np.append(0.0, times), np.pad(values, ((0, 0), (1, 0)))
    return {
        "name": np.repeat(names, len(times)),
        when: np.tile(times, len(names)),
        what: values.ravel(),
    }


def _levels(
    site: RandomSite,
    wells: dict,
    storativity: float,
    recharge: np.ndarray,
    rates: np.ndarray,
    rises: np.ndarray,
) -> np.ndarray:
    """The head in each well after each implicit step, from the steady state."""
    fine, pumps = site.true_keys["mesh"], site.true_keys["pumping"]
    at_wells, at_pumps = (locate(fine, np.column_stack([t["x"], t["y"]])) for t in (wells, pumps))
    matrix, to_rivers = fine_network(site.true_field, site.traits["cells"])
    storage = storativity * fine.areas * STEPS / MONTH
    factor = splu((matrix + diags_array(storage)).tocsc(), permc_spec="MMD_AT_PLUS_A")
    change, levels, rises = np.zeros(len(fine)), [], np.pad(rises, ((0, 0), (1, 0)))
    for month, step in np.ndindex(MONTHS, STEPS):
        supply = (recharge[month] - site.true_keys["recharge"]) * fine.areas
        np.add.at(supply, at_pumps, pumps["rate"] - rates[:, month])
        stages = rises[:, month] + (step + 1) / STEPS * (rises[:, month + 1] - rises[:, month])
        change = factor.solve(storage * change + supply + stages @ to_rivers)
        levels.append(change[at_wells])
    return site.true_head()[at_wells, None] + np.transpose(levels)
