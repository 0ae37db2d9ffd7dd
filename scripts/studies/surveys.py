"""What further surveys gain, on the random sites with 30 wells that each have a datum error."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import hanford_pickle as hp
from hanford_pickle.mesh.locate import locate
from hanford_pickle.runtime.stack import MPI
from studies.ledger import Record
from studies.random_sites import FAMILIES, TEST_NOISE, RandomSite
from studies.site_runs import WITH_INTERVALS, SiteRun, scores

TRAITS = {"heads": 30, "tests": 6, "flaw": "inputs right", "stated": False}
ROUGH, CAREFUL = (0.02, 0.05), (0.005, 0.02)  # The sd of a reading and of a datum.
MORE, REPEATS = 3, 9
ONE, PUMPING = "one survey", "three more, with other pumps that draw {} m"
SEASONS, SAME = "three more, with other stage and recharge", "ten of the same state"


@dataclass(frozen=True, eq=False)
class Surveyor:
    """Reads a site's wells, whose datums are off by as much every time."""

    site: RandomSite
    random: np.random.Generator
    datums: np.ndarray
    noise: float

    def cells(self, key: str) -> np.ndarray:
        wells = self.site.keys[key]
        return locate(self.site.true_keys["mesh"], np.column_stack([wells["x"], wells["y"]]))

    def read(self, true_head: np.ndarray) -> dict:
        levels = self.random.normal(true_head[self.cells("heads")] + self.datums, self.noise)
        return self.site.keys["heads"] | {"head": levels}

    def other_pumping(self, drawdown: float = 1.0) -> dict:
        """Two wells anywhere, each of which draws the water down by about so much."""
        site = self.site
        cells = self.random.choice(np.flatnonzero(site.parents >= 0), 2)
        x, y = site.true_keys["mesh"].centroids[cells].T
        return {
            "pumping": {
                "x": x,
                "y": y,
                "rate": np.full(2, 2 * drawdown * np.exp(site.true_field.mean())),
            }
        }


def create_surveyor(
    run: SiteRun, errors: tuple[float, float] = ROUGH, **traits: object
) -> Surveyor:
    random = np.random.default_rng([FAMILIES[run.family], run.number, 1])
    site = run.site(**TRAITS | traits)
    for name, river in zip(("west", "east"), site.keys["boundary"], strict=True):
        river["name"] = name
    return Surveyor(site, random, random.normal(0, errors[1], site.traits["heads"]), errors[0])


class SurveyRun(SiteRun):
    """One survey, and four ways to have more."""

    def run(self, comm: MPI.Intracomm) -> Record:
        surveyor = create_surveyor(self)
        site, first = surveyor.site, surveyor.site.true_head()
        pumping = {size: [surveyor.other_pumping(size) for _ in range(MORE)] for size in (1, 3)}
        plans: dict[str, list[dict]] = {ONE: []} | {
            PUMPING.format(size): [
                own | {"heads": surveyor.read(site.true_head(**own))} for own in surveys
            ]
            for size, surveys in pumping.items()
        }
        plans |= {
            SEASONS: [_other_season(surveyor) for _ in range(MORE)],
            SAME: [{"heads": surveyor.read(first)} for _ in range(REPEATS)],
        }
        return _compare(site.keys | {"heads": surveyor.read(first)}, plans, comm)


class CarefulSurveys(SiteRun):
    """Other pumping again, with levelled datums and readings as exact as a tape's."""

    def run(self, comm: MPI.Intracomm) -> Record:
        surveyor = create_surveyor(self, CAREFUL)
        site, pumping = surveyor.site, [surveyor.other_pumping(3) for _ in range(MORE)]
        surveys = [own | {"heads": surveyor.read(site.true_head(**own))} for own in pumping]
        keys = site.keys | {"heads": surveyor.read(site.true_head())}
        return _compare(keys, {ONE: [], PUMPING.format(3): surveys}, comm)


class WaterTableSurveys(SiteRun):
    """MODFLOW 6 makes four steady periods under a water table. The error is that of ln K."""

    def run(self, comm: MPI.Intracomm) -> Record:
        from studies.water_tables import THICKNESS, bottom_at, run_modflow  # It needs FloPy.

        surveyor = create_surveyor(self, mesh="squares")
        site, random = surveyor.site, surveyor.random
        periods = [
            surveyor.other_pumping()
            | {"recharge": site.keys["recharge"] * random.uniform(0.5, 1.5)}
            for _ in range(MORE)
        ]
        true_field = site.true_field - np.log(THICKNESS)
        first, *others = run_modflow(site, np.exp(true_field), False, periods)
        tested = random.normal(true_field[surveyor.cells("transmissivities")], TEST_NOISE)
        keys = site.keys | {
            "heads": surveyor.read(first),
            "bottom": site.averaged(bottom_at(site.true_keys["mesh"].centroids)),
            "transmissivities": {axis: site.keys["transmissivities"][axis] for axis in "xy"}
            | {"conductivity": np.exp(tested)},
        }
        surveys = [
            own | {"heads": surveyor.read(h)} for own, h in zip(periods, others, strict=True)
        ]

        def errors_of(result: hp.Result) -> np.ndarray:
            return np.log(result.fields["conductivity"]) - site.averaged(true_field)

        plans = {ONE: [], "four periods of MODFLOW, with a water table": surveys}
        return _compare(keys, plans, comm, errors_of=errors_of)


def tabulate_surveys(records: list[Record]) -> list[dict[str, object]]:
    rows: list[dict[str, object]] = []
    for plan in records[0][WITH_INTERVALS[0]]:
        for method in WITH_INTERVALS:
            runs = [record[method] for record in records]
            ratios = [run[plan]["error"] / run[ONE]["error"] for run in runs]
            rows.append(
                {
                    "Data": plan,
                    "Method": method,
                    "Rms error": f"{np.median([run[plan]['error'] for run in runs]):.2f}",
                    "Over that of one": f"{np.median(ratios):.2f} ({max(ratios):.2f})",
                    "Coverage": f"{np.mean([run[plan]['coverage'] for run in runs]):.1%}",
                    "Converged": f"{sum(run[plan]['converged'] for run in runs)} of {len(runs)}",
                }
            )
    return rows


def _compare(keys: dict, plans: dict[str, list[dict]], comm: MPI.Intracomm, **how: Any) -> Record:
    cases = {plan: keys | {"survey": _named(own)} for plan, own in plans.items()}
    return {
        method: {plan: scores(case, method, comm, **how) for plan, case in cases.items()}
        for method in WITH_INTERVALS
    }


def _other_season(surveyor: Surveyor) -> dict:
    """Each river is up to 2 m higher or lower, and the recharge is a fifth to twice the usual."""
    site, shifts = surveyor.site, surveyor.random.uniform(-2, 2, 2)
    recharge = site.keys["recharge"] * surveyor.random.uniform(0.2, 2)
    rivers = [
        {"file": river["file"] | {"head": river["file"]["head"] + shift}}
        for river, shift in zip(site.true_keys["boundary"], shifts, strict=True)
    ]
    heads = surveyor.read(site.true_head(boundary=rivers, recharge=recharge))
    changes = [{"name": name, "shift": shifts[k]} for k, name in enumerate(("west", "east"))]
    return {"heads": heads, "recharge": recharge, "boundary": changes}


def _named(surveys: list[dict]) -> list[dict]:
    return [own | {"name": number} for number, own in enumerate(surveys, 1)]
