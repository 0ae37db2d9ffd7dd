"""How well pumping tests map T: on invented well fields, and at three real ones."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

import hanford_pickle as hp
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.mesh.locate import locate
from hanford_pickle.model.notes import Notes
from hanford_pickle.progress import Progress
from hanford_pickle.results.validation import Z_95, Score
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.workflow.estimate.estimating import estimate_site
from hanford_pickle.workflow.estimate.methods import settle_settings
from hanford_pickle.workflow.validate.held_tests import (
    deal_drawdowns,
    predict_drawdowns,
    without_drawdowns,
)
from hanford_pickle.workflow.validate.validation import validate
from studies.ledger import Job, Record
from studies.pumped_fields import STORATIVITY, create_well_field

Run = Callable[[Sequence[Job]], list[Record]]
FIELDS = 10
AMONG_THE_WELLS = np.column_stack([axis.ravel() for axis in np.mgrid[-40:41:2.5, -40:41:2.5]])
# The days in each real site's unit of time.
REAL_SITES = {"oude-korendijk": 1 / 1440, "gridley": 1.0, "horkheim": 1 / 86_400}


@dataclass(frozen=True)
class Tomography:
    """Sixteen wells and six tests, as they are and with two flaws."""

    number: int

    @property
    def name(self) -> str:
        return f"tomography-{self.number}"

    def run(self, comm: MPI.Intracomm) -> Record:
        site = create_well_field(self.number)
        true = site.log_transmissivity(AMONG_THE_WELLS)

        def scored(method: str, transient: dict, **keys: object) -> Record:
            case = hp.Case(transient=transient, realisations=0, **keys)
            result = hp.estimate(case, method, comm=comm)
            cells = locate(result.mesh, AMONG_THE_WELLS)
            errors, sd = result.log_transmissivity[cells] - true, result.log_transmissivity_sd
            return {
                "error": float(np.sqrt(np.mean(errors**2))),
                "coverage": sd is None or float(np.mean(np.abs(errors) <= Z_95 * sd[cells])),
                "storativity": result.summary.get("storativity", {}).get("value"),
                "converged": result.summary["converged"],
                "warnings": result.summary["warnings"],
            }

        return {
            "kriging": scored("kriging", site.tables(), transmissivities=site.local_tests()),
            "bayes": scored("bayes", site.tables()),
            "skins": scored("bayes", site.tables(has_skins=True)),
            "rates": scored("bayes", site.tables(rate_error=0.05)),
            "held": _last_test_held_back(hp.Case(transient=site.tables(), realisations=0), comm),
        }


def _last_test_held_back(case: hp.Case, comm: MPI.Intracomm) -> Record:
    """One fold of `validate`."""
    settings, held = settle_settings(case, None, Notes()), deal_drawdowns(case.site, None)[-1]
    minimiser = Minimiser(comm, settings.solver.max_iterations, Progress())
    run = estimate_site(case, without_drawdowns(case.site, held), settings, minimiser, Notes())
    rows = predict_drawdowns(run, case.site, held, 1)
    own, theis = (
        Score.of(rows["observed"] - rows[n], rows["sd"]) for n in ("predicted", "baseline")
    )
    return {"ratio": own.rms / theis.rms, "coverage": own.coverage}


def tomography_table(run: Run) -> list[dict[str, object]]:
    records = run([Tomography(number) for number in range(FIELDS)])

    def column(first: str, second: str) -> np.ndarray:
        return np.array([record[first][second] for record in records], dtype=float)

    error = column("bayes", "error")
    figures = {
        "Error of ln T, kriging of local tests": column("kriging", "error"),
        "Error of ln T, pumping tests": error,
        "The second over the first": error / column("kriging", "error"),
        "Coverage of ln T": column("bayes", "coverage"),
        "Miss at a test held back, over Theis's": column("held", "ratio"),
        "Coverage of that test": column("held", "coverage"),
        "Error with skins, over that without": column("skins", "error") / error,
        "Error with rates 5% wrong, over that without": column("rates", "error") / error,
        "Storativity over the true mean": column("bayes", "storativity") / STORATIVITY,
        "Share of runs that converged": np.mean(
            [column(name, "converged") for name in ("bayes", "skins", "rates")], axis=0
        ),
    }
    return [
        {"Figure": name, "Mean": f"{v.mean():.2f}", "Range": f"{v.min():.2f} to {v.max():.2f}"}
        for name, v in figures.items()
    ]


@dataclass(frozen=True)
class RealTest:
    folder: Path
    site: str

    @property
    def name(self) -> str:
        return f"pumping-{self.site}"

    def run(self, comm: MPI.Intracomm) -> Record:
        tables = {
            key: self.folder / self.site / f"{key}.csv" for key in ("wells", "rates", "drawdowns")
        }
        case = hp.Case(transient=tables, realisations=0)
        own, theis = validate(case, None, comm, Progress()).scores["drawdown"]
        summary = hp.estimate(case, comm=comm).summary
        kept = {key: summary[key] for key in ("theis", "storativity", "transient", "warnings")}
        return kept | {"held": asdict(own), "baseline": asdict(theis)}


def real_test_table(run: Run, folder: Path) -> list[dict[str, object]]:
    records = run([RealTest(folder, site) for site in REAL_SITES])
    return [
        {
            "Site": site,
            "Theis's T, m²/d": f"{one['theis']['transmissivity'] / days:.0f}",
            "T between the wells": f"{one['transient']['transmissivity'] / days:.0f}",
            "Theis's S": f"{one['theis']['storativity']:.2g}",
            "S": f"{one['storativity']['value']:.2g}",
            "Miss held back, over Theis's": f"{one['held']['rms'] / one['baseline']['rms']:.2f}",
            "Coverage": f"{one['held']['coverage']:.0%}",
        }
        for (site, days), one in zip(REAL_SITES.items(), records, strict=True)
    ]
