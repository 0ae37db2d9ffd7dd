"""The paper's recipe as anyone would first write it, in NumPy and SciPy.

    python scripts/yardsticks/plain_recipe.py CASE pickle|map SUMMARY.json

Only the reading of the case is shared with the product. It handles what the Hanford cases
with known inflow and the l2 regulariser need, and stops by the same rule as the product.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.sparse.linalg import splu, spsolve
from scipy.spatial.distance import cdist

import hanford_pickle as hp
from hanford_pickle.site.site import Site

Array = np.ndarray
TOLERANCE = 1e-4


class Flow:
    """Two-point fluxes across the interior edges and the head edges."""

    def __init__(self, site: Site) -> None:
        mesh, boundary, self.size = site.mesh, site.boundary, len(site.mesh)

        def shape(edges: Array, cells: Array) -> Array:
            reach = mesh.edge_midpoints[edges] - mesh.centroids[cells]
            return np.abs((reach * mesh.normals_of(edges)).sum(1)) / (reach**2).sum(1)

        inner = np.flatnonzero(mesh.edge_cells[:, 1] >= 0)
        river = boundary.edges[boundary.has_head]
        self.left, self.right = mesh.edge_cells[inner].T
        self.bank, self.stage = mesh.edge_cells[river, 0], boundary.head[boundary.has_head]
        self.shapes = shape(inner, self.left), shape(inner, self.right), shape(river, self.bank)
        self.inflow = np.bincount(mesh.edge_cells[boundary.edges, 0], boundary.inflow, self.size)

    def halves(self, y: Array) -> list[Array]:
        cells = (self.left, self.right, self.bank)
        return [shape * np.exp(y[c]) for shape, c in zip(self.shapes, cells, strict=True)]

    def matrix(self, by_left: Array, by_right: Array, by_bank: Array) -> Any:
        rows = np.concatenate([self.left, self.left, self.right, self.right, self.bank])
        columns = np.concatenate([self.left, self.right, self.left, self.right, self.bank])
        values = np.concatenate([by_left, by_right, -by_left, -by_right, by_bank])
        return sparse.csc_array((values, (rows, columns)), shape=(self.size, self.size))

    def system(self, y: Array) -> tuple[Any, Array]:
        left, right, bank = self.halves(y)
        t = left * right / (left + right)
        b = self.inflow + np.bincount(self.bank, bank * self.stage, self.size)
        return self.matrix(t, -t, bank), b

    def derivative(self, u: Array, y: Array) -> Any:
        left, right, bank = self.halves(y)
        pull = (left * right / (left + right)) ** 2 * (u[self.left] - u[self.right])
        return self.matrix(pull / left, pull / right, bank * (u[self.bank] - self.stage))


def matern(first: Array, second: Array, length: float) -> Array:
    s = np.sqrt(5) * cdist(first, second) / length
    return (1 + s + s * s / 3) * np.exp(-s)


def fit_kernel(site: Site, mean: float) -> tuple[float, float]:
    """The most likely variance and length."""
    places, data = site.mesh.centroids[site.tests.cells], site.tests.values - mean

    def profile(log_length: float) -> tuple[float, float]:
        factor = linalg.cholesky(
            matern(places, places, np.exp(log_length)) + 1e-10 * np.eye(len(data))
        )
        variance = data @ linalg.cho_solve((factor, False), data) / len(data)
        return len(data) / 2 * np.log(variance) + np.log(np.diag(factor)).sum(), variance

    start = min(np.log(site.mesh.extent * np.geomspace(0.01, 1, 15)), key=profile)
    best = optimize.minimize_scalar(lambda x: profile(x)[0], bounds=(start - 0.4, start + 0.4)).x
    return profile(best)[1], float(np.exp(best))


def leading_modes(covariance: Array, terms: int) -> Array:
    values, vectors = linalg.eigh(covariance, driver="evd")
    return vectors[:, -terms:] * np.sqrt(np.maximum(values[-terms:], 0))


def run_pickle(case: Any, flow: Flow) -> Any:
    site, mean, keys = case.site, case.settings.prior.mean, case.settings.pickle
    variance, length = fit_kernel(site, mean)
    prior = variance * matern(site.mesh.centroids, site.mesh.centroids, length)
    tested = prior[site.tests.cells]
    gain = linalg.solve(tested[:, site.tests.cells], tested, assume_a="pos").T
    y_mean = mean + gain @ (site.tests.values - mean)
    y_modes = leading_modes(prior - gain @ tested, case.settings.prior.terms)

    normals = np.random.default_rng(0).standard_normal((keys.samples, y_modes.shape[1]))
    heads = np.array([spsolve(*flow.system(y)) for y in y_mean + normals @ y_modes.T])
    u_mean, u_modes = heads.mean(0), leading_modes(np.cov(heads.T), keys.head_terms)
    split, size = y_modes.shape[1], y_modes.shape[1] + u_modes.shape[1]
    scale, fit, damp = np.exp(-mean), np.sqrt(keys.beta), np.sqrt(keys.alpha)
    wells = np.pad(fit * u_modes[site.heads.cells], ((0, 0), (split, 0)))
    constant = np.vstack([wells, damp * np.eye(size)])

    def fields(x: Array) -> tuple[Array, Array]:
        return u_mean + u_modes @ x[split:], y_mean + y_modes @ x[:split]

    def residual(x: Array) -> Array:
        u, y = fields(x)
        a, b = flow.system(y)
        misfit = u[site.heads.cells] - site.heads.values
        return np.concatenate([scale * (a @ u - b), fit * misfit, damp * x])

    def jacobian(x: Array) -> Array:
        u, y = fields(x)
        top = np.hstack([flow.derivative(u, y) @ y_modes, flow.system(y)[0] @ u_modes])
        return np.vstack([scale * top, constant])

    found = optimize.least_squares(residual, np.zeros(size), jacobian, method="trf", ftol=TOLERANCE)
    return fields(found.x)[1], found


def run_map(case: Any, flow: Flow) -> Any:
    site, identity = case.site, np.eye(flow.size)
    steps = np.sqrt(case.settings.map.gamma) * (identity[flow.left] - identity[flow.right])
    constant = np.vstack([identity[site.tests.cells], steps])
    observed = np.concatenate([site.heads.values, site.tests.values, np.zeros(len(steps))])

    def residual(y: Array) -> Array:
        return np.append(spsolve(*flow.system(y))[site.heads.cells], constant @ y) - observed

    def jacobian(y: Array) -> Array:
        a, b = flow.system(y)
        factor = splu(a)
        adjoints = factor.solve(identity[:, site.heads.cells])
        return np.vstack([-(flow.derivative(factor.solve(b), y).T @ adjoints).T, constant])

    start = np.full(flow.size, case.settings.prior.mean)
    found = optimize.least_squares(residual, start, jacobian, method="trf", ftol=TOLERANCE)
    return found.x, found


def main(case_file: str, method: str, output: str) -> None:
    started, case = time.perf_counter(), hp.load_case(case_file)
    field, found = {"pickle": run_pickle, "map": run_map}[method](case, Flow(case.site))
    summary = {
        "log_transmissivity": field.tolist(),
        "objective": found.cost,
        "iterations": found.njev,
        "seconds": {"total": time.perf_counter() - started},
    }
    Path(output).write_text(json.dumps(summary))


if __name__ == "__main__":
    main(*sys.argv[1:])
