"""The covariance of thousands of observations, as a diagonal matrix plus one of low rank.

Many wells, or many surveys, see nearly the same of a field. What one of them sees beyond some of
the others is far below its error, and counts as a further error of its own.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import eigh, lapack
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.priors.gaussian import Gaussian, cholesky, whiten
from hanford_pickle.runtime.parallel import blocks, joined_rows, own_share, summed

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

MOST_IN_FULL = 2000  # The rank is some 500 to 1,000, and pays only if it is well under half.
CANDIDATES = 512  # So many observations are tried as pivots at once. Fewer make slow products.
AT_ONCE = 1024  # A copy of so many rows or columns is small, and its product runs at full speed.
# What the roots leave of an observation's variance is at most this share of its error's. It must be
# less where a pivot stands for many observations, since their remainders add up.
MOST_LEFT = 0.25
SLACK = 3.0  # Known pivots serve until they leave so many times as much.
RIDGE = 1e-3  # This share of its noise keeps a pivot sound that the others have come to explain.
ROUNDING = 1e-12  # So small a share of a variance is lost in the products.
FAINT = 0.01  # A pattern of the data with less signal than this, over its noise, teaches nothing.


def low_rank_pays(count: int, shared: int) -> bool:
    """For so many observations, with so many errors and parameters that they share."""
    return count > max(MOST_IN_FULL, 4 * shared)


class Pivots:
    """Cholesky's factorisation with pivots, broken off where the rest is lost in the noise.

    Later factorisations begin with the pivots of the earlier, and seldom need more. That saves the
    search, and keeps rounding from choosing other pivots on another number of ranks.
    """

    def __init__(self, comm: Intracomm) -> None:
        self._comm, self._known = comm, np.empty(0, int)

    def roots(self, parts: list[tuple[float, Floats]], noise: Floats) -> tuple[Floats, Floats]:
        """Collective. ``U`` and a diagonal ``d``, with ``Uᵀ U + d`` near ``Σ variance partᵀ part``.

        Args:
            parts: Each variance, with this rank's rows of its part.
        """
        comm, count, parts, known = self._comm, len(noise), list(parts), self._known
        squares = [size * np.einsum("ij,ij->j", part, part, dtype=float) for size, part in parts]
        left, roots = summed(comm, np.sum(squares, axis=0)), list[Floats]()
        rounding, slack = ROUNDING * left, SLACK if len(known) else 1.0

        def products(pivots: Ints, others: Ints | slice) -> Floats:
            total = np.zeros((len(pivots), len(noise[others])))
            for size, part in parts:
                for run in blocks(len(part), AT_ONCE):
                    rows = np.asarray(part[run], float)  # Single precision would show in the field.
                    total += (size * rows.take(pivots, axis=1)).T @ rows[:, others]
            return summed(comm, total)

        order, pivots = np.random.default_rng(0).permutation(count), known
        is_open = ~np.isin(order, known)
        while True:
            rows = products(pivots, slice(None))
            ridge = np.diag(RIDGE * noise[pivots] + rounding[pivots])
            roots.append(new := whiten(cholesky(rows[:, pivots] + ridge), rows))
            parts.append((-1.0, new[own_share(comm, len(new))]))
            left -= np.einsum("ij,ij->j", new, new)

            share = slack * min((len(self._known) + CANDIDATES) / count, MOST_LEFT)
            limit = np.maximum(share * noise, rounding)
            places = comm.bcast(np.flatnonzero(is_open & (left > limit)[order])[:CANDIDATES])
            if not len(places):
                return np.vstack(roots), np.maximum(left, 0.0)
            tried, is_open[places] = order[places], False
            corner = products(tried, tried) / np.sqrt(np.outer(limit[tried], limit[tried]))
            _, ranking, rank, _ = lapack.dpstrf(corner, tol=0.5, lower=True)
            pivots = comm.bcast(tried[ranking[:rank] - 1])
            self._known = np.append(self._known, pivots)


class LowRankGaussian(Gaussian):
    """``N(0, D + Uᵀ Λ U)``, by Woodbury's identity. It has no `factor` and no whole `precision`.

    Args:
        variances: The diagonal of ``D``, and then that of ``Λ``.
        roots: ``U``, with a column for each value.
    """

    def __init__(self, variances: Floats, roots: Floats, comm: Intracomm | None = None) -> None:
        self._comm, self.roots = comm, roots
        self._own, self._sds = variances[: roots.shape[1]], np.sqrt(variances[roots.shape[1] :])
        inner: Floats = np.zeros((len(roots), len(roots)))
        for run in self._own_runs():
            scaled = roots[:, run] * self._sds[:, None] / np.sqrt(self._own[run])
            inner += scaled @ scaled.T
        inner = summed(comm, inner)
        inner[np.diag_indices_from(inner)] += 1
        self._inner = Gaussian(inner, comm)

    @cached_property
    def precisions(self) -> Floats:
        explained = [np.sum(self._explained(run) ** 2, axis=0) for run in self._own_runs()]
        return 1 / self._own - joined_rows(self._comm, np.concatenate(explained), len(self._own))

    @cached_property
    def root_precisions(self) -> Floats:
        """The diagonal of ``U S⁻¹ Uᵀ``."""
        return (1 - self._inner.precisions) / np.maximum(self._sds**2, 1e-300)

    def precisions_along(self, shapes: csr_array) -> Floats:
        return np.asarray(shapes.multiply(self.solve(shapes.toarray())).sum(axis=0))

    def precision_among(self, rows: Ints) -> Floats:
        explained = self._explained(rows)
        return np.diag(1 / self._own[rows]) - explained.T @ explained

    def whitener(self) -> Floats:
        """Rows that make independent standard normals of all that the values say of ``U``."""
        factor = self._inner.factor
        sizes, patterns = eigh(factor @ factor.T, overwrite_a=True, driver="evd")
        if self._comm is not None:  # An eigenvector's sign is a matter of rounding.
            sizes, patterns = self._comm.bcast((sizes, patterns))
        signals = sizes[sizes > 1 + FAINT] - 1
        patterns = patterns[:, sizes > 1 + FAINT] / np.sqrt(signals * (1 + signals))
        rows = (patterns.T * self._sds) @ self.roots
        rows /= self._own
        return rows

    def solve(self, values: Floats) -> Floats:
        weighted = values.T / self._own
        shared = self._inner.solve((weighted @ self.roots.T * self._sds).T)
        return (weighted - (shared.T * self._sds) @ self.roots / self._own).T

    def negative_log_likelihood(self, values: Floats) -> float:
        logarithms = np.log(self._own).sum() / 2 + np.log(np.diag(self._inner.factor)).sum()
        return float(values @ self.solve(values) / 2 + logarithms)

    def _explained(self, columns: slice | Ints) -> Floats:
        """Columns of the ``B`` in ``S⁻¹ = D⁻¹ − Bᵀ B``."""
        scaled = self.roots[:, columns] * self._sds[:, None] / self._own[columns]
        return whiten(self._inner.factor, scaled)

    def _own_runs(self) -> list[Ints]:
        mine = np.r_[own_share(self._comm, len(self._own))]
        return [mine[run] for run in blocks(len(mine), AT_ONCE)]
