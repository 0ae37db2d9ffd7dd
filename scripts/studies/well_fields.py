"""Well fields of 300 m in meshes that end near them, or reach far beyond.

The truth is solved on a mesh three times finer, whose cells have the exact means of one field.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

import hanford_pickle as hp
from hanford_pickle.runtime.stack import MPI
from studies.ledger import Job, Record

METHODS = ("kriging", "pickle", "bayes")
SITES = 10
SIDE, APART, NEAR, FAR = 300.0, 5000.0, 100.0, 10_000.0
HEADS, TESTS, HEAD_NOISE, TEST_NOISE = 80, 15, 0.005, 0.2
GRADIENT, GROWTH, FINER, WAVES = 0.004, 1.3, 3, 3000


@dataclass(frozen=True)
class WellFields:
    """One random field, with wells around some places on the x axis.

    Attributes:
        cells: Along the side of a well field.
    """

    number: int
    cells: int = 24

    def keys(self, centres: tuple[float, ...], reach: float) -> dict:
        """The case whose mesh ends ``reach`` beyond the wells. The reference is its cell means."""
        xs, ys = self._lines(centres, reach), self._lines((0.0,), reach)
        fine_xs, fine_ys = (
            np.interp(np.arange(FINER * (len(at) - 1) + 1) / FINER, np.arange(len(at)), at)
            for at in (xs, ys)
        )
        truth, field = hp.Case(**_aquifer(fine_xs, fine_ys)), self._means(fine_xs, fine_ys)
        head = hp.solve(truth, np.exp(field), comm=MPI.COMM_SELF).head
        places = truth.site.mesh.centroids
        keys = _aquifer(xs, ys) | {"reference": np.exp(self._means(xs, ys))}
        for key, column, values, count, noise in (
            ("heads", "head", head, HEADS, HEAD_NOISE),
            ("transmissivities", "log_transmissivity", field, TESTS, TEST_NOISE),
        ):
            cells, errors = [], []
            for centre in centres:
                random = np.random.default_rng([self.number, int(centre), count])
                inside = np.flatnonzero(among_the_wells(places, (centre,)))
                cells += list(random.choice(inside, count, replace=False))
                errors += list(noise * random.standard_normal(count))
            keys[key] = {"x": places[cells, 0], "y": places[cells, 1]}
            keys[key] |= {column: values[cells] + errors, "sd": np.full(len(cells), noise)}
        return keys

    def _lines(self, centres: tuple[float, ...], reach: float) -> np.ndarray:
        """Even among the wells, and ever farther apart beyond them."""

        def graded(length: float) -> np.ndarray:
            steps = SIDE / self.cells * np.cumsum(GROWTH ** np.arange(1, 60))
            steps = steps[: np.searchsorted(steps, length) + 1]
            return SIDE / 2 + steps * length / steps[-1]

        even, between = np.linspace(-SIDE / 2, SIDE / 2, self.cells + 1), (APART - SIDE) / 2
        parts = [
            centre + offsets
            for centre in centres
            for offsets in (
                even,
                -graded(reach if centre == centres[0] else between),
                graded(reach if centre == centres[-1] else between),
            )
        ]
        return np.unique(np.concatenate(parts).round(6))

    def _means(self, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
        """A Matérn field as a sum of random waves, whose means over rectangles are exact."""
        random = np.random.default_rng([5, self.number])
        smoothness, length = random.choice([1.0, 1.5, 2.5]), random.uniform(40, 100)
        waves = random.standard_normal((2, WAVES)) / length
        waves /= np.sqrt(random.chisquare(2 * smoothness, WAVES) / (2 * smoothness))
        along_x, along_y = (
            np.exp(1j * np.outer(at[1:] + at[:-1], k) / 2)
            * np.sinc(np.outer(np.diff(at), k) / (2 * np.pi))
            for at, k in zip((xs, ys), waves, strict=True)
        )
        phases = np.exp(2j * np.pi * random.random(WAVES))
        return 5 + np.sqrt(2 / WAVES) * ((along_x * phases) @ along_y.T).real.ravel()


def _aquifer(xs: np.ndarray, ys: np.ndarray) -> dict:
    points = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1)
    index = np.arange(len(xs) * len(ys)).reshape(len(xs), -1)
    cells = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1)
    middles = (ys[1:] + ys[:-1]) / 2
    boundary = [
        {"file": {"x": 0 * middles + x, "y": middles, "head": 0 * middles + 100 - GRADIENT * x}}
        for x in (xs[0], xs[-1])
    ]
    return {"mesh": (points.reshape(-1, 2), cells.reshape(-1, 4)), "boundary": boundary}


def among_the_wells(places: np.ndarray, centres: tuple[float, ...]) -> np.ndarray:
    return np.any([np.abs(places - [x, 0]).max(axis=1) < SIDE / 2 for x in centres], axis=0)


def score(result: hp.Result, centres: tuple[float, ...]) -> Record:
    """The rms error of ln T among the wells, and its coverage there."""
    inside = among_the_wells(result.mesh.centroids, centres)
    error, sd = (result.fields[f"log_transmissivity_{name}"] for name in ("error", "sd"))
    return {
        "error": float(np.sqrt(np.mean(error[inside] ** 2))),
        "coverage": float(np.mean((np.abs(error) <= 1.96 * sd)[inside])),
        "converged": result.summary["converged"],
    }


@dataclass(frozen=True)
class WellFieldRun:
    """Every method on one mesh."""

    number: int
    centres: tuple[float, ...]
    reach: float

    @property
    def name(self) -> str:
        return "-".join(f"{part:g}" for part in (self.number, *self.centres, self.reach)) + "-wells"

    def run(self, comm: MPI.Intracomm) -> Record:
        case = hp.Case(**WellFields(self.number).keys(self.centres, self.reach))
        return {one: score(hp.estimate(case, one, comm=comm), self.centres) for one in METHODS}


def well_field_table(run: Callable[[Sequence[Job]], list[Record]]) -> list[dict[str, object]]:
    """The error in a far mesh over that of the same wells in near meshes, one for each field."""
    rows: list[dict[str, object]] = []
    for label, centres in (("One", (0.0,)), ("Two, 5 km apart", (0.0, APART))):
        far = run([WellFieldRun(number, centres, FAR) for number in range(SITES)])
        near = [run([WellFieldRun(number, (x,), NEAR) for number in range(SITES)]) for x in centres]
        for method in METHODS:
            errors = np.array([[one[method]["error"] for one in runs] for runs in (far, *near)])
            baseline = np.sqrt(np.mean(errors[1:] ** 2, axis=0))
            ratios, coverage = errors[0] / baseline, [one[method]["coverage"] for one in far]
            rows.append(
                {
                    "Well fields": label,
                    "Method": method,
                    "Error, 100 m": f"{np.median(baseline):.2f}",
                    "Error, 10 km": f"{np.median(errors[0]):.2f}",
                    "Ratio": f"{np.median(ratios):.2f} ({ratios.max():.2f})",
                    "Coverage, 10 km": f"{np.mean(coverage):.0%} ({min(coverage):.0%})",
                    "Not converged": sum(not one[method]["converged"] for one in far),
                }
            )
    return rows
