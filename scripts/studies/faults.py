"""Random sites with a fault across them, whose conductance the user guesses 30 times wrong.

The truth is solved on the finer mesh of `random_sites`, which the fault crosses by other links.
"""

import numpy as np

import hanford_pickle as hp
from hanford_pickle.runtime.stack import MPI
from studies.ledger import Record
from studies.random_sites import HEIGHT, WIDTH, create_site
from studies.site_runs import SiteRun

METHODS = ("pickle", "bayes")
WRONG_BY, LOG_SD = 30.0, 2.0


class FaultRun(SiteRun):
    """Both methods with no barrier, and with the wrong guess declared uncertain."""

    def run(self, comm: MPI.Intracomm) -> Record:
        site = create_site(self.family, self.number, flaw="inputs right")
        random = np.random.default_rng([19, self.number])
        # It bends once, and resists like 0.3 to 1.5 times the site's width of usual aquifer.
        line = {"x": WIDTH * random.uniform(0.3, 0.7, 3), "y": HEIGHT * np.array([-0.2, 0.5, 1.2])}
        width = WIDTH * np.exp(random.uniform(np.log(0.3), np.log(1.5)))
        conductance = float(np.exp(site.true_field.mean()) / width)
        wells = site.keys["heads"]
        true_keys = site.true_keys | {"barriers": line | {"conductance": conductance}}
        truth = hp.solve(hp.Case(**true_keys, heads=wells), np.exp(site.true_field), comm=comm)
        noise = site.traits["noise"] * random.standard_normal(len(wells["x"]))
        keys = site.keys | {"heads": wells | {"head": truth.wells["simulated"] + noise}}

        error = WRONG_BY ** (-1) ** self.number
        guess = {"barriers": line | {"conductance": conductance * error}}
        cases = hp.Case(**keys), hp.Case(**keys, **guess, uncertain={"barriers": LOG_SD})
        record: Record = {"error": error}
        for method in METHODS:
            plain, faulted = (hp.estimate(case, method, comm=comm).summary for case in cases)
            (factor,) = faulted["factors"]
            record[method] = {
                "miss": float(np.log(factor["value"] * error)),
                "log_sd": factor["log_sd"],
                "ratio": faulted["relative_error"] / plain["relative_error"],
                "coverage": faulted["coverage"],
                "converged": faulted["converged"],
            }
        return record


def tabulate_faults(records: list[Record]) -> list[dict[str, object]]:
    rows: list[dict[str, object]] = []
    for method in METHODS:
        found = {key: np.array([one[method][key] for one in records]) for key in records[0][method]}
        misses, ratios = np.abs(found["miss"]), found["ratio"]
        within = (misses < 1.96 * found["log_sd"]).sum()
        rows.append(
            {
                "Method": method,
                "Within its 95% interval": f"{within} of {len(records)}",
                "Off by a factor of": _span(np.exp(misses)),
                "Error of ln T over that with no barrier": _span(ratios),
                "Coverage of ln T": f"{found['coverage'].mean():.0%}",
                "Not converged": int((~found["converged"]).sum()),
            }
        )
    return rows


def _span(values: np.ndarray) -> str:
    return f"{np.median(values):.2f} ({values.max():.2f})"
