"""A model of a run's time for any number of cells and ranks, fitted to timed runs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from studies.ledger import Record

# Rank 0 does these alone, or every rank does the whole of them.
SERIAL_STAGES = ("start-up", "read", "mesh", "write", "launch, flush and exit")


def serial_seconds(record: Record) -> float:
    return float(sum(record["seconds"][stage] for stage in SERIAL_STAGES))


@dataclass(frozen=True)
class CostModel:
    """``seconds = a + b N + (c + d N) / P``, for ``N`` cells on ``P`` ranks."""

    coefficients: np.ndarray

    @classmethod
    def fit(cls, records: Sequence[Record]) -> "CostModel":
        """The serial stages are fitted apart, so that noise cannot pass them off as shared."""
        terms = np.array([_terms(record["cells"], record["ranks"]) for record in records])
        serial = np.array([serial_seconds(record) for record in records])
        rest = np.array([record["wall"] for record in records]) - serial
        return cls(np.pad(_fit_relative(terms[:, :2], serial), (0, 2)) + _fit_relative(terms, rest))

    def seconds(self, cells: int, ranks: int) -> float:
        return float(self.coefficients @ _terms(cells, ranks))

    def worst_misfit(self, records: Sequence[Record]) -> float:
        return max(
            abs(self.seconds(run["cells"], run["ranks"]) / run["wall"] - 1) for run in records
        )


def _terms(cells: int, ranks: int) -> list[float]:
    return [1, cells, 1 / ranks, cells / ranks]


def _fit_relative(terms: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    return np.asarray(nnls(terms / seconds[:, None], np.ones(len(seconds)))[0])
