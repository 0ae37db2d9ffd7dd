"""What a user should hear before trusting a solution."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.solvers.options import UserOptions
from hanford_pickle.flow.solvers.quality import LARGE_FLUX_ERROR
from hanford_pickle.flow.solvers.water_table import dry_cells
from hanford_pickle.inputs.origin import counted, listing, point
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.priors.gaussian import LeftOut
from hanford_pickle.results.replacing import opening
from hanford_pickle.site.site import Site
from hanford_pickle.workflow.solution.solution import Solution

LOOSE_FLOW = 5.0  # Standard deviations of a predicted head.


def of_estimate(solution: Solution) -> Iterator[str]:
    yield from _of_discounted_wells(solution)
    yield from _of_loose_flow(solution)


def of_dry_cells(solution: Solution) -> Iterator[str]:
    """Upper layers may well be dry, so only the lowest cell at each place counts."""
    site, head = solution.site, solution.head.copy()
    if site.mesh.stack is not None:
        head[site.mesh.stack.beds[:, 0]] = np.inf
    if site.bottom is not None and len(cells := dry_cells(site, head)):
        first = site.mesh.summarise(lambda: site.mesh.whole.centroids[cells[0]])
        yield (
            f"The head is at or below the bottom in {counted(len(cells), 'cell')} "
            f"({listing(cells.tolist())}; the first is at {point(first)}). "
            "They are dry, and their conductivity means nothing. Check the bottom and any pumping "
            "there."
        )


def of_dry_sinks(site: Site, head: Floats) -> list[str]:
    """Wells and lakes that lose water though they are dry. The flow draws it up through a bed."""
    if site.bottom is None or site.mesh.stack is None:
        return []
    nodes, pumps, base = site.nodes, site.pumping, site.dry_levels
    cells, rates = np.append(pumps.cells, site.node_cells), np.append(pumps.values, -nodes.inflows)
    names = np.array([*pumps.names, *nodes.names], dtype=object)
    return [
        f"{name} runs dry: its level is below the bottom of its layers, so they cannot give that "
        "rate. Take less water out there, or from a deeper layer."
        for name in names[(rates > 0) & (head[cells] <= base[cells])]
    ]


def of_unused_leakance(site: Site, *sources: object) -> Iterator[str]:
    """A result's ``cells.csv`` gives a solve only its T or K, and so not the result's heads."""
    for path in (Path(one) for one in sources if isinstance(one, str | Path)):
        if site.log_leakance is not None and b"log_leakance" in opening(path):
            yield (
                f"{path.name} has a column log_leakance, which is not used: the beds are as the "
                "case gives them. For all that a result found, solve with --estimate."
            )


def describe_flux_error(error: float) -> str:
    text = f"two-point fluxes are wrong by {error:.1%} on this mesh for a linear head field"
    if error <= LARGE_FLUX_ERROR:
        return f"flux error: {text}"
    return (
        f"Skewed cells: {text}, and refining will not help. Use near-rectangular quadrilaterals "
        "or near-equilateral triangles."
    )


def describe_failure(minimiser: Minimiser) -> str:
    if chosen := UserOptions("tao_"):
        more = ", or raise solver.max_iterations" if minimiser.is_spent else ""
        return (
            f"With the PETSc options {chosen}, the estimate stopped short of the minimum. "
            f"Change or remove these options{more}."
        )
    if minimiser.has_run_wild:
        return (
            "The estimate was stopped, since ln T was running beyond that of any aquifer. The case "
            "lacks a flow or has a wrong one: check the recharge, pumping and boundaries."
        )
    if minimiser.is_spent:
        return (
            f"The estimate had not converged after {minimiser.max_iterations} iterations. "
            "Raise solver.max_iterations."
        )
    return (
        "The estimate did not converge: no step lowered the objective. Check the suspect wells "
        "and the boundary conditions, and remove any weights that the case sets."
    )


def _of_discounted_wells(solution: Solution) -> Iterator[str]:
    """Single readings, and then each well that is off in all its surveys alike, named once."""
    heads: list[tuple[str, float]] = []
    datums: dict[int, list[tuple[str, float]]] = {}
    states = zip(solution.states.items(), solution.site.well_numbers, strict=True)
    for (survey, state), wells in states:
        names, left_out = state.site.heads.names, state.found.heads_left_out
        for row, error, is_shared in _discounted(left_out):
            if is_shared:
                datums.setdefault(wells[row], []).append((names[row], error))
            else:
                heads.append((f'{names[row]} in "{survey}"' if survey else names[row], error))
    names = solution.site.tests.names
    tests = [(names[row], error) for row, error, _ in _discounted(solution.found.tests_left_out)]
    wrong = [(own[0][0], float(np.median([one[1] for one in own]))) for own in datums.values()]
    remedy = "Check the place, the datum, the units and the screened depth."
    for noun, misses, unit in (("head", heads, ""), ("test", tests, " in its logarithm")):
        if misses:
            yield (
                f"The other wells contradict {counted(len(misses), noun)}, which the estimate "
                f"gives less weight: {_worst_first(misses, unit)}. {remedy}"
            )
    if wrong:
        yield (
            f"The datum of {counted(len(wrong), 'well')} seems wrong, by as much in every survey: "
            f"{_worst_first(wrong)}. The estimate uses only the changes there. {remedy}"
        )


def _discounted(left_out: LeftOut | None) -> Iterator[tuple[int, float, bool]]:
    if left_out is not None and left_out.is_discounted is not None:
        shared = left_out.is_shared_outlier
        for row in np.flatnonzero(left_out.is_discounted).tolist():
            yield row, left_out.error[row], shared is not None and shared[row]


def _worst_first(misses: list[tuple[str, float]], unit: str = "") -> str:
    ordered = sorted(misses, key=lambda miss: -abs(miss[1]))
    return listing([f"{name} (by {error:+.3g}{unit})" for name, error in ordered], 30)


def _of_loose_flow(solution: Solution) -> Iterator[str]:
    """PICKLE only penalises a water imbalance, and can fit the wells with heads that have one."""
    found = solution.found
    if found.head_expansion is None or found.heads_left_out is None or found.is_finished:
        return
    gap = np.sqrt(np.mean((solution.head - found.head_expansion)[solution.site.heads.cells] ** 2))
    if gap > LOOSE_FLOW * np.median(found.heads_left_out.sd):
        yield (
            f"At the wells, the flow through this field is {gap:.2g} rms from the heads that "
            "PICKLE fitted, so the field does not explain the observations. Set pickle.finish to "
            "true, or use --method bayes."
        )
