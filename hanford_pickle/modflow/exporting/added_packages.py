"""What a case may have and its model lack, as MODFLOW packages."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.unconfined import CONFINED_BOTTOM
from hanford_pickle.mesh.locate import nearest_boundary_edges
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.exporting.on_grid import OnGrid
from hanford_pickle.results.barriers import recorded_barriers
from hanford_pickle.results.replacing import opening
from hanford_pickle.site.refine import coarsen

MARK = "# Written by hanford-pickle export-modflow."
SERIES = "correction"  # The time series of the recharge that an estimate adds.
_LEAST_DROP = 1e-9  # A smaller step in head is rounding, and says nothing of a conductance.


def is_ours(path: Path) -> bool:
    return opening(path).startswith(MARK.encode())


def package_text(rows: list[str], dimension: str = "MAXBOUND", options: Sequence[str] = ()) -> str:
    sizes = [f"{dimension} {len(rows)}"]
    return _text({"OPTIONS": options, "DIMENSIONS": sizes, "PERIOD 1": rows})


def barrier_rows(estimate: OnGrid) -> list[str]:
    """Each passes the same at the estimate's heads. Summed layers share the HYDCHR of a face."""
    if not estimate.result.summary.get("barriers"):
        return []
    stored, rows = estimate.stored, []
    mesh, converts = stored.mesh, stored.bottom != CONFINED_BOTTOM
    heights = np.where(converts, stored.thickness(estimate.head), stored.full_heights)
    for number, (layer, _) in enumerate(estimate.layers()):
        barriers = recorded_barriers(layer.summary).on(mesh)
        resistances = np.bincount(barriers.crossings.edges, barriers.resistances, len(mesh.edges))
        edges = np.flatnonzero((resistances > 0) & (mesh.edge_cells[:, 1] != NONE))
        ends = stored.stacks[mesh.edge_cells[edges]]
        has_face = (stored.case_layers[:, ends] == number).all(axis=2)
        is_wet = has_face & heights[:, ends].all(axis=2)
        # A face that is dry at these heads keeps its barrier, for the times when it is wet.
        wet, full = (
            (values[:, ends].mean(axis=2) * counts).sum(axis=0)
            for values, counts in ((heights, is_wet), (stored.full_heights, has_face))
        )
        areas = np.where(wet > 0, wet, full) * mesh.lengths_of(edges)
        for row, face in np.argwhere(has_face).tolist():
            pair = " ".join(map(stored.cell_id, stored.nodes[row, ends[face]]))
            rows.append(f"{pair} {1 / (resistances[edges[face]] * areas[face]):.15g}")
    return rows


def seepage_rows(estimate: OnGrid) -> list[str]:
    """A drain that passes the same water at the estimate's head, in each cell that seeps."""
    result = estimate.result
    if not (rates := np.nan_to_num(result.fields.get("seepage", 0.0))).any():
        return []
    rises = np.fmax(-result.fields["depth_to_water"], np.finfo(float).tiny)
    areas = result.mesh.areas.reshape(-1, 4**result.refine).sum(axis=1)
    flows, conductances, head = (
        coarsen(result.mesh, values, result.refine)
        for values in (rates, rates / rises, result.head)
    )
    cells = np.flatnonzero(flows)
    levels = head[cells] - flows[cells] / conductances[cells]
    return _rows(estimate, cells * 4**result.refine, levels, (areas * conductances)[cells])


def added_packages(estimate: OnGrid) -> Iterator[tuple[str, list[str]]]:
    """The name of each further package's file, which ends in its kind, and its rows."""
    yield "seepage.drn", seepage_rows(estimate)
    yield "recharge.rch", _recharge_rows(estimate)
    heads, inflows = [], []
    for layer, first in estimate.layers():
        if not len((table := layer.boundary).get("x", ())):
            continue
        edges = nearest_boundary_edges(layer.mesh, np.column_stack([table["x"], table["y"]]))[0]
        cells, has_head = layer.mesh.edge_cells[edges, 0], table["kind"] == "head"
        drops = table["head"] - layer.head[cells]
        conductances = 2 * layer.transmissivity[cells]  # That of half a square.
        np.divide(table["inflow"], drops, out=conductances, where=abs(drops) > _LEAST_DROP)
        columns = first + cells, table["head"], conductances
        heads += _rows(estimate, *(column[has_head] for column in columns))
        inflows += _rows(estimate, first + cells[~has_head], table["inflow"][~has_head])
    yield "boundary.ghb", heads
    yield "boundary.wel", inflows


def recharge_series(estimate: OnGrid, steady: Floats, end: float) -> tuple[list[str], str]:
    """The rows of an RCH package with what a history adds to each period, and their time series.

    Args:
        steady: The recharge of each stack in the estimate's steady state, which is its pattern.
        end: The time at which the model ends.
    """
    hydrographs, stacks = estimate.hydrographs, estimate.stored.stacks
    mean = hydrographs["steady_recharge"]
    pattern = steady[stacks] / mean if mean else np.ones(len(stacks))
    rows = [f"{row} {SERIES}" for row in _rows(estimate, _highest_cells(estimate), pattern)]
    steps = dict(zip(hydrographs["periods"], [*hydrographs["corrections"], 0.0], strict=True))
    steps = {0.0: 0.0} | steps | {max(end, *steps) + 1: 0.0}
    lines = [f"{time:.15g} {rate:.15g}" for time, rate in sorted(steps.items())]
    return rows, _text({"ATTRIBUTES": [f"NAME {SERIES}", "METHOD STEPWISE"], "TIMESERIES": lines})


def _highest_cells(estimate: OnGrid) -> Ints:
    stacks = estimate.stored.stacks
    highest = (estimate.cells != NONE).argmax(axis=0)[stacks]
    return estimate.cells[highest, stacks] * 4**estimate.result.refine


def _recharge_rows(estimate: OnGrid) -> list[str]:
    """The recharge that the data called for, where the model has none."""
    for one in (one for one in estimate.factors if "assumed" in one):
        rates = one["assumed"] * one["value"] * estimate.recharge_pattern[estimate.stored.stacks]
        return _rows(estimate, _highest_cells(estimate), rates)
    return []


def _text(blocks: dict[str, Sequence[str]]) -> str:
    lines = [MARK]
    for title, content in blocks.items():
        lines += [f"BEGIN {title}", *(f"  {line}" for line in content), f"END {title}", ""]
    return "\n".join(lines)


def _rows(estimate: OnGrid, cells: Ints, *columns: Floats) -> list[str]:
    return [
        " ".join([estimate.stored.cell_id(node), *(f"{value:.15g}" for value in values)])
        for node, *values in zip(estimate.nodes_of(cells).tolist(), *columns, strict=True)
    ]
