"""How well pumping tests map T: on invented well fields, and at real ones."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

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
from studies.ledger import Job, Record, column
from studies.pumped_fields import (
    CONFINED,
    DELAYED,
    LEAKY,
    STORATIVITY,
    WellField,
    create_well_field,
)

Run = Callable[[Sequence[Job]], list[Record]]
FIELDS = 10
AMONG_THE_WELLS = np.column_stack([axis.ravel() for axis in np.mgrid[-40:41:2.5, -40:41:2.5]])

_KEPT = ("converged", "warnings", "aquifer_type", "parameters")
YEAR = 365.0  # In days.


class Published(NamedTuple):
    """A real test as TTim's examples have it, in metres and days.

    Attributes:
        days: In the site's unit of time.
        after_a_year: The drawdown in a well by the published model, if the pump never stops.
    """

    transmissivity: float | None
    rmse: float | None
    after_a_year: tuple[str, float] | None = None
    days: float = 1.0


REAL_SITES = {
    "dalem": Published(1677, 0.0059, ("P30", 0.24)),
    "ione": Published(2135, 0.009, ("OW", 2.45)),
    "nevada": Published(351, 0.20, ("UE25a1", 3.53)),
    "hardinxveld": Published(1202, 0.0055, ("PW", 3.29)),
    "dawsonville": Published(41, 0.0044),
    "oude-korendijk": Published(463, 0.050, days=1 / 1440),
    "vennebulten": Published(1394, 0.0034),  # The middle of 1,247 to 1,541.
    "gridley": Published(123, None),
    "horkheim": Published(None, None, days=1 / 86_400),
}


def _score(
    site: WellField, method: str, transient: dict, comm: MPI.Intracomm, **keys: object
) -> Record:
    result = hp.estimate(hp.Case(transient=transient, realisations=0, **keys), method, comm=comm)
    cells, sd = locate(result.mesh, AMONG_THE_WELLS), result.log_transmissivity_sd
    errors = result.log_transmissivity[cells] - site.log_transmissivity(AMONG_THE_WELLS)
    return {
        "error": float(np.sqrt(np.mean(errors**2))),
        "coverage": sd is None or float(np.mean(np.abs(errors) <= Z_95 * sd[cells])),
        "storativity": result.summary.get("storativity", {}).get("value"),
    } | {key: result.summary.get(key) for key in _KEPT}


@dataclass(frozen=True)
class WellFieldRun:
    """Sixteen wells and six tests in one kind of aquifer, beside kriging of local tests."""

    number: int
    kind: str
    cache: Path

    @property
    def name(self) -> str:
        return f"{type(self).__name__.lower()}-{self.kind.replace(' ', '-')}-{self.number}"

    def run(self, comm: MPI.Intracomm) -> Record:
        return self.compare(create_well_field(self.number, kind=self.kind, cache=self.cache), comm)

    def compare(self, site: WellField, comm: MPI.Intracomm) -> Record:
        tests = site.local_tests()
        return {
            "kriging": _score(site, "kriging", site.tables(), comm, transmissivities=tests),
            "bayes": _score(site, "bayes", site.tables(), comm),
        }


class Tomography(WellFieldRun):
    """Also with two flaws, and with a test held back."""

    def compare(self, site: WellField, comm: MPI.Intracomm) -> Record:
        return super().compare(site, comm) | {
            "skins": _score(site, "bayes", site.tables(has_skins=True), comm),
            "rates": _score(site, "bayes", site.tables(rate_error=0.05), comm),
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


def tomography_table(run: Run, cache: Path) -> list[dict[str, object]]:
    records = run([Tomography(number, CONFINED, cache) for number in range(FIELDS)])
    error = column(records, "bayes", "error")
    figures = {
        "Error of ln T, kriging of local tests": column(records, "kriging", "error"),
        "Error of ln T, pumping tests": error,
        "The second over the first": error / column(records, "kriging", "error"),
        "Coverage of ln T": column(records, "bayes", "coverage"),
        "Miss at a test held back, over Theis's": column(records, "held", "ratio"),
        "Coverage of that test": column(records, "held", "coverage"),
        "Error with skins, over that without": column(records, "skins", "error") / error,
        "Error with rates 5% wrong, over that without": column(records, "rates", "error") / error,
        "Storativity over the true mean": column(records, "bayes", "storativity") / STORATIVITY,
        "Share that are found confined": column(records, "bayes", "aquifer_type") == CONFINED,
        "Share of runs that converged": np.mean(
            [column(records, name, "converged") for name in ("bayes", "skins", "rates")], axis=0
        ),
    }
    return [
        {"Figure": name, "Mean": f"{v.mean():.2f}", "Range": f"{v.min():.2f} to {v.max():.2f}"}
        for name, v in figures.items()
    ]


def second_store_table(run: Run, cache: Path) -> list[dict[str, object]]:
    """Entries are means, with their range."""
    rows: list[dict[str, object]] = []
    for kind in (LEAKY, DELAYED):
        records = run([WellFieldRun(number, kind, cache) for number in range(FIELDS)])
        ours = [record["bayes"] for record in records]
        errors = [column(records, method, "error") for method in ("kriging", "bayes")]
        figures = {
            "Error of ln T, kriging": errors[0],
            "Error of ln T, pumping tests": errors[1],
            "The second over the first": errors[1] / errors[0],
            "Coverage of ln T": column(records, "bayes", "coverage"),
        }
        rows.append(
            {"Aquifer": kind}
            | {k: f"{v.mean():.2f} ({v.min():.2f} to {v.max():.2f})" for k, v in figures.items()}
            | {"Store found": f"{sum(one['aquifer_type'] != CONFINED for one in ours)} of {FIELDS}"}
            | {"Not converged": sum(not one["converged"] for one in ours)}
        )
    return rows


def tables_in(folder: Path) -> dict[str, Path]:
    """The keys of ``[transient]`` for a real site."""
    paths = {key: folder / f"{key}.csv" for key in ("wells", "rates", "slugs", "drawdowns")}
    return {key: path for key, path in paths.items() if path.exists()}


@dataclass(frozen=True)
class RealTest:
    folder: Path
    site: str

    @property
    def name(self) -> str:
        return f"pumping-{self.site}"

    def run(self, comm: MPI.Intracomm) -> Record:
        tables = tables_in(self.folder / self.site)
        case = vennebulten(tables) if self.site == "vennebulten" else hp.Case(transient=tables)
        result = hp.estimate(case, comm=comm)
        record = {key: result.summary[key] for key in ("theis", *_KEPT)}
        record["rmse"] = _miss_at_every_reading(case, result, comm)
        if year := REAL_SITES[self.site].after_a_year:
            record["year"] = _after_a_year(case, tables["wells"], year[0], result, comm)
        if deal_drawdowns(case.site, None):
            own, theis = validate(case, None, comm, Progress()).scores["drawdown"]
            record |= {"held": asdict(own), "baseline": asdict(theis)}
        return record


def vennebulten(tables: dict) -> hp.Case:
    """Loamy sand with the water table, over the sand that is pumped. Its depths are published."""
    wells = {"name": ["PW", "deep", "shallow"], "x": [0, 90, 90], "y": [0, 0, 0]}
    wells |= {"radius": [0.1, np.nan, np.nan], "layer": ["sand", "sand", "loam"]}
    layers = [{"name": "loam", "bottom": -6.0}, {"name": "sand", "bottom": -21.0}]
    return hp.Case(layer=layers, transient=tables | {"wells": wells})


def _miss_at_every_reading(case: hp.Case, result: hp.Result, comm: MPI.Intracomm) -> float:
    """As the published figures have it. An estimate's own table holds only means."""
    table = hp.solve(case, estimate=result, comm=comm).transient
    assert table is not None
    return float(np.sqrt(np.mean((table["observed"] - table["simulated"]) ** 2)))


def _after_a_year(
    case: hp.Case, wells: Path, well: str, result: hp.Result, comm: MPI.Intracomm
) -> list[float]:
    """The drawdown and its sd."""
    transient = case.site.transient
    assert transient is not None
    (signal,) = transient.signals
    pump = transient.wells.names[signal.source]
    rates = {"well": [pump], "start": [0.0], "rate": [signal.values.max()]}
    forecast = hp.Case(transient={"wells": wells, "rates": rates, "times": [YEAR]})
    table = hp.solve(forecast, estimate=result, comm=comm).transient
    assert table is not None
    return [table[column][table["well"] == well].item() for column in ("simulated", "sd")]


def real_test_table(run: Run, folder: Path) -> list[dict[str, object]]:
    """In metres and days."""
    rows: list[dict[str, object]] = []
    records = run([RealTest(folder, site) for site in REAL_SITES])
    for (site, published), one in zip(REAL_SITES.items(), records, strict=True):
        found = one["parameters"]["transmissivity"]
        interval = (found[key] / published.days for key in ("value", "low", "high"))
        held, year = one.get("held"), published.after_a_year
        row = {
            "Site": site,
            "Aquifer": one["aquifer_type"],
            "T (95%)": "{:.0f} ({:.0f} to {:.0f})".format(*interval),
            "Published T": published.transmissivity,
            "Theis's T": f"{one['theis']['transmissivity'] / published.days:.0f}",
            "S": f"{one['parameters']['storativity']['value']:.2g}",
            "rmse": f"{one['rmse']:.2g}",
            "Published rmse": published.rmse,
            "After a year (sd)": year and "{:.2f} ({:.2f})".format(*one["year"]),
            "Published": year and year[1],
            "Miss held back, over Theis's": held and f"{held['rms'] / one['baseline']['rms']:.2f}",
            "Coverage": held and f"{held['coverage']:.0%}",
        }
        rows.append({key: value or "" for key, value in row.items()})
    return rows
