"""The tables of a result: wells, boundary edges, sources, factors and measured flows."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.priors.gaussian import LeftOut
from hanford_pickle.priors.outliers import yardstick
from hanford_pickle.run.solution import Solution
from hanford_pickle.site.model import Observations, Points, Site

Rows = list[dict[str, Any]]


def kind_of_tests(site: Site) -> str:
    return "log_conductivity" if site.tests_give_conductivity else "log_transmissivity"


def well_table(site: Site, solution: Solution, heads: Floats, tests: Floats) -> Columns:
    found, parts = solution.found, []
    for kind, wells, simulated, left_out in (
        ("head", site.heads, heads, found.heads_left_out),
        (kind_of_tests(site), site.tests, tests, found.tests_left_out),
    ):
        part = _places(kind, wells)
        part |= {"observed": wells.values, "simulated": simulated}
        part["residual"] = wells.values - simulated
        is_checked = found.tests_left_out is not None
        parts.append(part | (_left_out_columns(wells, left_out) if is_checked else {}))
    return stack(parts)


def boundary_table(solution: Solution) -> Columns:
    site, inputs = solution.site, solution.solver.inputs
    boundary, given = site.boundary, solution.solver.site.boundary
    x, y = site.mesh.edge_midpoints[boundary.edges].T
    table: Columns = {
        "x": x,
        "y": y,
        "kind": np.where(boundary.has_head, "head", "inflow"),
        "head": np.where(boundary.has_head, boundary.head, solution.head[site.edge_cells]),
        "inflow": solution.flows.by_edge(boundary),
    }
    if (covariance := solution.found.input_covariance) is not None:
        shapes = {"inflow_sd": inputs.edge_inflows, "head_sd": inputs.edge_heads}
        table |= {name: _sd(shape, covariance) for name, shape in shapes.items() if shape.nnz}
        if (is_estimated := np.diff((inputs.edge_inflows + inputs.edge_heads).indptr) > 0).any():
            values = np.where(given.has_head, given.head, given.inflow)
            table["given"] = np.where(is_estimated, values, np.nan)
    return table


def source_table(solution: Solution) -> Columns:
    site, flows = solution.site, solution.flows
    wet = np.flatnonzero(flows.seepage)
    table = stack(
        [
            _places("pumping", site.pumping) | {"inflow": flows.pumping},
            _places("leakage", site.leakage) | {"inflow": flows.leakage},
            _places("fixed_head", site.fixed_heads) | {"inflow": flows.fixed_heads},
            _places("drain", site.drains) | {"inflow": flows.drains},
            _places("seepage", site.seepage.take(wet)) | {"inflow": flows.seepage[wet]},
        ]
    )
    return table if len(table["cell"]) else {}


def factor_rows(solution: Solution) -> Rows:
    """The factors that were estimated."""
    found, inputs = solution.found, solution.solver.inputs
    if found.input_covariance is None:
        return []
    values = np.exp(inputs.log_factors @ found.inputs).tolist()
    log_sds = _sd(inputs.log_factors, found.input_covariance).tolist()
    return [
        {"kind": one.kind, "name": one.name, "value": value, "log_sd": log_sd, "given": one.given}
        for one, value, log_sd in zip(inputs.factors, values, log_sds, strict=True)
    ]


def flow_rows(site: Site, simulated: Floats) -> Rows:
    flows = site.flows
    columns = (flows.names, flows.values.tolist(), simulated.tolist(), flows.sd.tolist())
    keys = ("name", "observed", "simulated", "sd")
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]


def stack(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _sd(shapes: csr_array, covariance: Floats) -> Floats:
    """Of each row of ``shapes`` times the inputs; NaN for a row that none of them moves."""
    variance = shapes.multiply(shapes @ covariance).sum(axis=1)
    return np.where(np.diff(shapes.indptr) > 0, np.sqrt(np.maximum(variance, 0.0)), np.nan)


def _left_out_columns(wells: Observations, left_out: LeftOut | None) -> Columns:
    predicted, sd = np.full((2, len(wells)), np.nan)
    is_suspect = np.zeros(len(wells), dtype=bool)
    if left_out is not None and len(wells):
        predicted, sd = wells.values - left_out.error, left_out.sd
        scores, discounted = np.abs(left_out.error) / sd, left_out.is_discounted
        is_suspect = scores > yardstick(scores) if discounted is None else discounted
    return {"left_out": predicted, "left_out_sd": sd, "suspect": is_suspect}


def _places(kind: str, points: Points) -> Columns:
    return {
        "name": np.array(points.names, dtype=str),
        "kind": np.full(len(points), kind),
        "x": points.xy[:, 0],
        "y": points.xy[:, 1],
        "cell": points.cells,
    }
