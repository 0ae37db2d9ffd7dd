"""The tables of a result: wells, boundary edges, sources, factors and measured flows."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Columns, Floats, Ints
from hanford_pickle.flow.discretisation.uncertain import OWN_FACTORS
from hanford_pickle.priors.gaussian import LeftOut
from hanford_pickle.priors.outliers import yardstick
from hanford_pickle.site.site import Points, Site
from hanford_pickle.workflow.solution.solution import Solution

Rows = list[dict[str, Any]]


def kind_of_tests(site: Site) -> str:
    return "log_conductivity" if site.tests_give_conductivity else "log_transmissivity"


def well_table(solution: Solution) -> Columns:
    """The heads of the top and of each survey, the tests, and then any further observations."""
    site, found, parts = solution.site, solution.found, []
    for name, one in solution.states.items():
        heads, simulated = one.site.heads, one.seen[0]
        fitted = _fitted(solution, heads.values, simulated, one.found.heads_left_out)
        parts.append(_places(site, "head", heads) | fitted | survey_column(site, name, len(heads)))
    fitted = _fitted(solution, site.tests.values, solution.seen[2], found.tests_left_out)
    parts.append(_places(site, kind_of_tests(site), site.tests) | fitted)
    for more, simulated in solution.further:
        x, y = more.places(site.mesh).T
        places = {
            "name": more.table.name,
            "kind": more.table.kind,
            "x": x,
            "y": y,
            **whole_cell_columns(site, more.cells),
        }
        parts.append(places | _fitted(solution, more.values, simulated, found.left_out[more.kind]))
    return stack(parts)


def survey_column(site: Site, name: str, count: int) -> Columns:
    return {"survey": np.full(count, name)} if site.surveys else {}


def survey_rows(solution: Solution, wells: Columns) -> Rows:
    rows = []
    for name, one in list(solution.states.items())[1:]:
        residuals = wells["residual"][wells["survey"] == name]
        rows.append(
            {"name": name, "head_rmse": rms(residuals), "water_balance": one.flows.balance()}
        )
        if len(one.site.pumping) or len(solution.site.pumping):  # The report maps them.
            pumps = _places(one.site, "pumping", one.site.pumping) | {"inflow": one.flows.pumping}
            rows[-1]["pumping"] = {
                k: v.tolist() for k, v in pumps.items() if k not in ("kind", "cell")
            }
        if "given" in (edges := boundary_table(one)):  # Where a forecast finds the estimates.
            rows[-1]["boundary"] = {key: column.tolist() for key, column in edges.items()}
    return rows


def rms(residuals: Floats) -> float | None:
    return float(np.sqrt(np.mean(residuals**2))) if len(residuals) else None


def boundary_table(solution: Solution) -> Columns:
    site, inputs = solution.site, solution.solver.inputs
    boundary, given = site.boundary, solution.solver.site.boundary
    x, y = site.mesh.midpoints_of(boundary.edges).T
    table: Columns = {
        "x": x,
        "y": y,
        "kind": np.where(boundary.has_head, "head", "inflow"),
        "head": np.where(boundary.has_head, boundary.head, solution.head[site.edge_cells]),
        "inflow": solution.flows.by_edge(boundary),
        **layer_column(site, site.edge_cells),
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
    table = stack(
        [
            _places(site, "pumping", site.pumping) | {"inflow": flows.pumping},
            _places(site, "leakage", site.leakage) | {"inflow": flows.leakage},
            _places(site, "fixed_head", site.fixed_heads) | {"inflow": flows.fixed_heads},
            _places(site, "drain", site.drains) | {"inflow": flows.drains},
            _wet_seeps(site, solution.head),
            _lake_beds(solution),
        ]
    )
    return table if len(table["cell"]) else {}


def factor_rows(solution: Solution) -> Rows:
    """The factors that were estimated. One that holds in all surveys is listed with the first.

    Where the case has no recharge, its factor multiplies the rate that the row has as ``assumed``.
    """
    rows: dict[tuple[object, ...], dict[str, Any]] = {}
    for survey, state in solution.states.items():
        found, inputs = state.found, state.solver.inputs
        if found.input_covariance is None:
            return []
        values = np.exp(inputs.log_factors @ found.inputs).tolist()
        log_sds = _sd(inputs.log_factors, found.input_covariance).tolist()
        for number, one in enumerate(inputs.factors):
            row = {"kind": one.kind, "name": one.name, "value": values[number]}
            row |= {"log_sd": log_sds[number], "given": one.given}
            if one.kind == "recharge" and state.site.has_assumed_recharge:
                row["assumed"] = float(np.mean(state.solver.site.recharge))
            key = (survey, number) if one.kind in OWN_FACTORS else (one.kind, one.name)
            rows.setdefault(key, row | ({"survey": survey} if solution.surveys else {}))
    return list(rows.values())


def flow_rows(solution: Solution) -> Rows:
    rows = []
    for survey, state in solution.states.items():
        flows, simulated = state.site.flows, state.seen[1]
        columns = (flows.names, flows.values.tolist(), simulated.tolist(), flows.sd.tolist())
        for row in zip(*columns, strict=True):
            rows.append(dict(zip(("name", "observed", "simulated", "sd"), row, strict=True)))
            rows[-1] |= {"survey": survey} if solution.surveys else {}
    return rows


def stack(parts: list[Columns]) -> Columns:
    """One table. A part that lacks a column is empty in it."""
    blanks = {name: "" if c.dtype.kind == "U" else np.nan for p in parts for name, c in p.items()}
    return {
        name: np.concatenate([p.get(name, np.full(len(p["kind"]), blank)) for p in parts])
        for name, blank in blanks.items()
    }


def _sd(shapes: csr_array, covariance: Floats) -> Floats:
    """The sd of each row of ``shapes`` times the inputs; NaN for a row that none moves."""
    variance = shapes.multiply(shapes @ covariance).sum(axis=1)
    return np.where(np.diff(shapes.indptr) > 0, np.sqrt(np.maximum(variance, 0.0)), np.nan)


def _fitted(
    solution: Solution, observed: Floats, simulated: Floats, left_out: LeftOut | None
) -> Columns:
    columns: Columns = {"observed": observed, "simulated": simulated}
    columns["residual"] = observed - simulated
    if solution.found.tests_left_out is None:  # A plain solve leaves nothing out.
        return columns
    predicted, sd = np.full((2, len(observed)), np.nan)
    is_suspect = np.zeros(len(observed), dtype=bool)
    if left_out is not None and len(observed):
        predicted, sd = observed - left_out.error, left_out.sd
        scores, discounted = np.abs(left_out.error) / sd, left_out.is_discounted
        is_suspect = scores > yardstick(scores) if discounted is None else discounted
    return columns | {"left_out": predicted, "left_out_sd": sd, "suspect": is_suspect}


def _wet_seeps(site: Site, head: Floats) -> Columns:
    wet = site.own_seeps(site.seepage.inflows(head) != 0)
    table = stack(site.mesh.collect(_places(site, "seepage", wet) | {"inflow": wet.inflows(head)}))
    order = np.argsort(table["cell"])
    return {name: column[order] for name, column in table.items()}


def _lake_beds(solution: Solution) -> Columns:
    site, nodes = solution.site, solution.site.nodes
    links = np.flatnonzero(nodes.is_lake_bed)
    names, cells = tuple(nodes.names[lake] for lake in nodes.owners[links]), nodes.cells[links]
    beds = Points(names, site.mesh.centroids[cells], cells, solution.node_inflows[links])
    return _places(site, "lake", beds) | {"inflow": beds.values}


def _places(site: Site, kind: str, points: Points) -> Columns:
    return {
        "name": np.array(points.names, dtype=str),
        "kind": np.full(len(points), kind),
        "x": points.xy[:, 0],
        "y": points.xy[:, 1],
        **_cell_columns(site, points.cells),
    }


def _cell_columns(site: Site, cells: Ints) -> Columns:
    return {"cell": site.mesh.numbers_of(shown_cells(site, cells)[0])} | layer_range(site, cells)


def layer_range(site: Site, cells: Ints) -> Columns:
    lowest = shown_cells(site, cells)[1]
    return layer_column(site, cells) | layer_column(site, lowest, "lowest_layer")


def whole_cell_columns(site: Site, cells: Ints) -> Columns:
    """Collective. The same columns, for cells that are numbered as in the whole mesh."""
    if site.mesh.stack is None:
        return {"cell": cells}
    nodes = replace(site.nodes, cells=site.mesh.numbers_of(site.nodes.cells))
    return site.mesh.summarise(
        lambda: _cell_columns(replace(site, mesh=site.mesh.whole, nodes=nodes), cells)
    )


def layer_column(site: Site, cells: Ints, name: str = "layer") -> Columns:
    """The layer of each cell from 1, where the site has several. A bore has its highest."""
    if len(site.layers) < 2:
        return {}
    return {name: site.mesh.layer[shown_cells(site, cells)[0]] + np.int64(1)}


def shown_cells(site: Site, cells: Ints) -> tuple[Ints, Ints]:
    """The cells themselves, or for a bore or a lake the highest and lowest that it is open to."""
    nodes, ends = site.nodes, np.array([cells, cells])
    first = len(site.mesh) - len(nodes)
    for row in np.flatnonzero(cells >= first):
        linked = nodes.cells[nodes.owners == cells[row] - first]
        ends[:, row] = linked.min(), linked.max()
    return ends[0], ends[1]
