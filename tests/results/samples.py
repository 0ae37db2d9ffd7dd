"""Made-up results for testing what is saved and shown. No solver is involved."""

import numpy as np

from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.workflow.result import Result

AWKWARD_NAMES = [
    "=1+1",
    "<b>bold</b> & <img src=x>",
    "+A1",
    "-7",
    "@SUM(A1)",
    " =spaced",
    "'quoted",
    'say "hi", twice',
    "a;=b",
    "two\nlines",
    "carriage\rreturn",
    "Brunnen Süd 井 $x^$",
    "007",
    "NaN",
    "",
    "{{ 7 * 7 }}",
]


def mixed_mesh(columns=6, rows=4, size=100.0, origin=(512_000.0, 5_140_000.0)):
    """A grid in map coordinates in which every third square is two triangles."""
    x, y = np.meshgrid(np.arange(columns + 1), np.arange(rows + 1))
    cells = []
    for square in range(rows * columns):
        a = square + square // columns
        b, c, d = a + 1, a + columns + 2, a + columns + 1
        cells += [[a, b, c, NONE], [a, c, d, NONE]] if square % 3 == 1 else [[a, b, c, d]]
    return Mesh(np.column_stack([x.ravel(), y.ravel()]) * size + origin, np.array(cells))


def solved(mesh=None, seed=0):
    """The least that a result holds: two fields, no wells, no boundary rows."""
    mesh = mixed_mesh() if mesh is None else mesh
    random = np.random.default_rng(seed)
    x, y = ((mesh.centroids - mesh.points.min(axis=0)) / mesh.extent).T
    fields = {
        "log_transmissivity": 5 + 2 * np.sin(5 * x) * np.cos(4 * y) + random.normal(0, 0.1, len(x)),
        "head": 110 - 10 * x + y**2,
    }
    summary = {"method": "solve", "cells": len(mesh), "converged": True, "objective": None}
    return Result(mesh, fields, {}, {}, summary)


def estimated(mesh=None, seed=0):
    """A result with everything that an estimator can give."""
    result = solved(mesh, seed)
    mesh, fields, random = result.mesh, result.fields, np.random.default_rng(seed)
    x = (mesh.centroids[:, 0] - mesh.points[:, 0].min()) / mesh.extent
    fields["head_expansion"] = fields["head"] + 0.01
    fields["log_transmissivity_sd"] = 0.2 + x
    fields["head_sd"] = 0.3 * x
    fields["test_worth"] = 0.05 * np.sin(3 * x) ** 2
    fields["log_transmissivity_error"] = random.normal(0, 0.2, len(mesh))
    result.wells = _wells(result, random)
    result.boundary = _boundary(mesh)
    result.sources = {
        "name": np.array(["=P1", "creek", "lake"]),
        "kind": np.array(["pumping", "leakage", "fixed_head"]),
        "x": mesh.centroids[[3, 8, 9], 0],
        "y": mesh.centroids[[3, 8, 9], 1],
        "cell": np.array([3, 8, 9]),
        "inflow": np.array([-250.0, 40.0, 10.0]),
    }
    result.realisations = {
        "log_transmissivity": random.normal(5, 1, (2, len(mesh))),
        "head": random.normal(105, 1, (2, len(mesh))),
        "inflow": random.normal(0, 1, (2, len(result.boundary["x"]))),
        "head_rmse": np.array([0.1, 0.2]),
    }
    result.model = lambda path: np.savez(path, format=1, seed=seed)
    result.summary |= _SUMMARY
    return result


def _wells(result, random):
    count = len(AWKWARD_NAMES) + 4
    cells = random.choice(len(result.mesh), count, replace=False)
    is_head = np.arange(count) < len(AWKWARD_NAMES)
    simulated = np.where(is_head, result.head[cells], result.log_transmissivity[cells])
    residual = np.where(is_head, (-0.8) ** np.arange(count), 0.0)
    left_out = simulated - 0.5 * residual
    left_out[-1] = np.nan
    return {
        "name": np.array([*AWKWARD_NAMES, "T1", "T2", "T3", "T4"]),
        "kind": np.where(is_head, "head", "log_transmissivity"),
        "x": result.mesh.centroids[cells, 0],
        "y": result.mesh.centroids[cells, 1],
        "cell": cells,
        "observed": simulated + residual,
        "simulated": simulated,
        "residual": residual,
        "left_out": left_out,
        "left_out_sd": np.full(count, 0.35),
        "suspect": np.arange(count) < 2,
    }


def _boundary(mesh):
    """Estimated inflow in the west and a given head in the east."""
    x, y = mesh.edge_midpoints[mesh.boundary_edges].T
    sides = (x == x.min()) | (x == x.max())
    x, y, west = x[sides], y[sides], x[sides] == x.min()
    return {
        "x": x,
        "y": y,
        "kind": np.where(west, "inflow", "head"),
        "head": np.where(west, 110.0, 100.0),
        "inflow": np.where(west, 1200.0, -1000.0) / west.sum(),
        "inflow_sd": np.where(west, 30.0, np.nan),
    }


_SUMMARY = {
    "method": "bayes",
    "ranks": 1,
    "iterations": 4,
    "objective": 12.5,
    "head_rmse": 0.417,
    "water_balance": {
        "head_boundaries": -1000.0,
        "inflow_boundaries": 1200.0,
        "recharge": 0.0,
        "pumping": -250.0,
        "leakage": 40.0,
        "fixed_heads": 10.0,
        "total_in": 1250.0,
        "total_out": 1250.0,
        "imbalance": 0.0,
        "relative_imbalance": 0.0,
    },
    "seconds": {"prior": 0.5, "total": 1.25},
    "settings": {"seed": 0, "prior": {"mean": 5.0, "terms": None}},
    "choices": [{"name": "head_sd", "value": 0.35, "reason": "largest marginal likelihood"}],
    "history": [900.0, 80.0, 14.0, 12.5],
    "flux_error": 0.012,
    "warnings": ["<i>W-9</i> lies outside the mesh and was left out."],
    "relative_error": 0.123,
    "largest_error": 0.61,
    "coverage": 0.94,
}
