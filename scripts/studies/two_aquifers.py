"""Two aquifers and a leaky bed between two rivers, solved on a finer grid with SciPy alone.

The rivers and the recharge act on the upper aquifer, and three wells pump the lower one.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

import hanford_pickle as hp
from hanford_pickle.runtime.stack import MPI
from studies.ledger import Record, column
from studies.random_sites import (
    FAMILIES,
    FINER,
    HEIGHT,
    SMOOTHNESS,
    TEST_NOISE,
    WIDTH,
    create_mesh,
    draw_field,
    rivers,
)
from studies.site_runs import SiteRun, accuracy

NAMES = ("upper", "lower")
CELLS = (36, 24)
HEADS, TESTS, PUMPS = (50, 30), (10, 6), 3
HEAD_NOISE = 0.02
LEAKAGE_LENGTHS = (500.0, 2000.0)  # The range of sqrt(T / leakance), for the lower aquifer's T.
GUESS_ERROR = 1.0  # The sd of the logarithm of the user's one number for the leakance.
METHODS = ("bayes", "kriging")
FIELDS = {
    "ln T, upper": (1, "log_transmissivity"),
    "ln T, lower": (2, "log_transmissivity"),
    "ln leakance": (2, "log_leakance"),
}


@dataclass(frozen=True)
class TwoAquifers:
    """What the user has, and the means of the truth in the user's cells.

    Attributes:
        keys: Of the user's case.
        log_transmissivity: With a row for each aquifer.
    """

    keys: dict
    log_transmissivity: np.ndarray
    log_leakance: np.ndarray


def create_two_aquifers(family: str, number: int) -> TwoAquifers:
    random = np.random.default_rng([FAMILIES[family], number, 32])
    shape, size = (CELLS[0] * FINER, CELLS[1] * FINER), WIDTH / (CELLS[0] * FINER)
    places = size * (np.indices(shape).reshape(2, -1).T + 0.5)

    def field(mean: float, sd: float) -> np.ndarray:
        traits = {
            "smoothness": random.choice(SMOOTHNESS),
            "length": WIDTH * np.exp(random.uniform(np.log(0.08), np.log(0.25))),
            "stretch": random.uniform(1.0, 2.0),
            "sd": sd,
        }
        return mean + draw_field(random, places, traits)

    def wells(layer: int, count: int) -> tuple[np.ndarray, dict]:
        cells = random.choice(len(places), count, replace=False)
        x, y = places[cells].T
        return cells, {"x": x, "y": y, "layer": np.full(count, layer + 1)}

    def observed(column: str, truth: np.ndarray, counts: tuple[int, int], sd: float) -> dict:
        tables = []
        for layer, count in enumerate(counts):
            cells, table = wells(layer, count)
            values = random.normal(truth[layer, cells], sd)
            tables.append(table | {column: values, "sd": np.full(count, sd)})
        return {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}

    def averaged(fine: np.ndarray) -> np.ndarray:
        blocks = fine.reshape(-1, CELLS[0], FINER, CELLS[1], FINER)
        return blocks.mean(axis=(2, 4)).reshape(*fine.shape[:-1], -1)

    means = random.uniform(4.0, 7.0) + np.array([0.0, random.uniform(-1.0, 1.0)])
    log_transmissivity = np.array([field(mean, random.uniform(0.7, 1.3)) for mean in means])
    level = means[1] - 2 * random.uniform(*np.log(LEAKAGE_LENGTHS))
    log_leakance = field(level, 1.0)
    # The recharge and the rates are those of the sites with one aquifer.
    recharge, rate = random.uniform(1e-6, 2e-6) * np.exp(means[0]), 2 * np.exp(means[1])
    pumped, pumping = wells(1, PUMPS)
    supply = np.zeros_like(log_transmissivity)
    supply[0], supply[1, pumped] = recharge * size**2, -rate
    head = _head(np.exp(log_transmissivity), np.exp(log_leakance) * size**2, supply, shape)

    mesh, sides = create_mesh("squares", CELLS, 1)
    guess = float(np.exp(random.normal(level, GUESS_ERROR)))
    keys = {
        "mesh": mesh,
        "layer": [{"name": NAMES[0]}, {"name": NAMES[1], "leakance": guess}],
        "boundary": rivers(sides),
        "recharge": recharge,
        "pumping": pumping | {"rate": np.full(PUMPS, rate)},
        "heads": observed("head", head, HEADS, HEAD_NOISE),
        "transmissivities": observed("log_transmissivity", log_transmissivity, TESTS, TEST_NOISE),
    }
    return TwoAquifers(keys, averaged(log_transmissivity), averaged(log_leakance))


class TwoAquiferRun(SiteRun):
    """Each field by ``bayes``, beside kriging of that aquifer's tests and the bed's guess."""

    def run(self, comm: MPI.Intracomm) -> Record:
        site = create_two_aquifers(self.family, self.number)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            found, kriged = (hp.estimate(hp.Case(**site.keys), m, comm=comm) for m in METHODS)
        truths = *site.log_transmissivity, site.log_leakance
        record = {key: found.summary[key] for key in ("converged", "trusted")}
        for (label, (layer, name)), truth in zip(FIELDS.items(), truths, strict=True):
            own, other = (result.in_layer(layer).fields for result in (found, kriged))
            record[label] = accuracy(own[name] - truth, own[f"{name}_sd"])
            record[label]["baseline"] = float(np.sqrt(np.mean((other[name] - truth) ** 2)))
        return record


def tabulate_two_aquifers(records: list[Record]) -> list[dict[str, object]]:
    """Errors are medians over the sites, and the coverage is their mean."""
    rows: list[dict[str, object]] = []
    for label in FIELDS:
        error, baseline, coverage = (
            column(records, label, key) for key in ("error", "baseline", "coverage")
        )
        rows.append(
            {
                "Field": label,
                "Error": f"{np.median(error):.2f}",
                "Kriging, or the guess": f"{np.median(baseline):.2f}",
                "Ratio of medians": f"{np.median(error) / np.median(baseline):.2f}",
                "Ratio by site": f"{np.median(error / baseline):.2f} ({max(error / baseline):.2f})",
                "Coverage": f"{coverage.mean():.0%} ({coverage.min():.0%})",
                "Usable": sum(one["converged"] and one["trusted"] for one in records),
            }
        )
    return rows


def _head(
    transmissivity: np.ndarray, bed: np.ndarray, supply: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """Five-point differences on squares. ``bed`` is the conductance between the aquifers."""
    index, values = np.arange(supply.size).reshape(2, *shape), transmissivity.ravel()
    one, other = (
        np.append(along, across)
        for along, across in ((index[:, :-1], index[:, :, :-1]), (index[:, 1:], index[:, :, 1:]))
    )
    conductances = np.append(2 / (1 / values[one] + 1 / values[other]), bed)
    ends = np.append(one, index[0]), np.append(other, index[1])
    links = coo_array((conductances, ends), shape=(supply.size, supply.size))
    links = (links + links.T).tocsr()
    to_rivers, stages = np.zeros((2, supply.size))
    along = np.outer((np.arange(shape[1]) + 0.5) * HEIGHT / shape[1], [0, 1])
    for cells, river in zip(index[0, [0, -1]], rivers([along, along]), strict=True):
        to_rivers[cells], stages[cells] = 2 * values[cells], river["file"]["head"]
    matrix = diags_array(links.sum(axis=1) + to_rivers) - links
    return spsolve(matrix.tocsc(), supply.ravel() + to_rivers * stages).reshape(supply.shape)
