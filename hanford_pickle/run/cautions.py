"""What a user should hear before trusting a solution."""

from collections.abc import Iterator

import numpy as np

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.flow.solvers.options import UserOptions
from hanford_pickle.flow.solvers.quality import LARGE_FLUX_ERROR
from hanford_pickle.flow.solvers.water_table import dry_cells
from hanford_pickle.inputs.origin import counted, listing, point
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.priors.gaussian import LeftOut
from hanford_pickle.run.solution import Solution
from hanford_pickle.run.tables import Rows
from hanford_pickle.site.model import Site

LOOSE_FLOW = 5.0  # Standard deviations of a predicted head.
MISSED = 3.0  # Standard deviations.
FEWEST_TO_LEAVE_OUT = 6
SMALL_BIAS = 0.4  # In ln T: a factor of 1.5.


def of_estimate(solution: Solution, wells: Columns, flows: Rows) -> Iterator[str]:
    yield from _of_discounted_wells(solution)
    yield from _of_contradicted_tests(solution, wells)
    if solution.found.objective is not None:
        yield from _of_missed_flows(solution.site, flows)
    yield from _of_loose_flow(solution)


def of_dry_cells(solution: Solution) -> Iterator[str]:
    site = solution.site
    if site.bottom is not None and len(cells := dry_cells(site, solution.head)):
        first = site.mesh.summarise(lambda: site.mesh.whole.centroids[cells[0]])
        yield (
            f"The head is at or below the bottom in {counted(len(cells), 'cell')} "
            f"({listing(cells.tolist())}; the first is at {point(first)}). "
            "They are dry, and their conductivity means nothing. Check the bottom and any pumping "
            "there."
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


def _of_contradicted_tests(solution: Solution, wells: Columns) -> Iterator[str]:
    is_test = wells["kind"] != "head"
    is_trusted = ~wells["suspect"][is_test]
    residuals, stated = wells["residual"][is_test][is_trusted], solution.site.tests.sd[is_trusted]
    if not len(residuals):
        return
    remedy = (
        "The heads and the tests cannot both be right: check the units of T and of every rate, and "
        f"give an sd to each boundary that is a guess. {_what_to_loosen(solution.site)}"
    )
    misses = residuals
    if len(residuals) >= FEWEST_TO_LEAVE_OUT:
        # A field can meet each test with a dent, and still disagree with them all.
        left_out = (wells["observed"] - wells["left_out"])[is_test][is_trusted]
        misses = max(residuals, left_out, key=_bias_in_sd)
    bias, is_stated = float(misses.mean()), ~np.isnan(stated)
    is_far = np.abs(residuals[is_stated]) > np.maximum(MISSED * stated[is_stated], SMALL_BIAS)
    if _bias_in_sd(misses) > MISSED:
        yield (
            f"The estimate contradicts the tests: on average it is {np.exp(abs(bias)):.3g} times "
            f"too {'low' if bias > 0 else 'high'} for them. {remedy}"
        )
    elif 3 * is_far.sum() > max(len(is_far), 3):
        yield (
            f"The estimate contradicts the tests: it misses {is_far.sum()} of {len(is_far)} by "
            f"over {MISSED:g} times their stated sd. {remedy}"
        )


def _bias_in_sd(misses: Floats) -> float:
    """The mean over its standard error, which is taken as no less than a bias worth telling."""
    error = misses.std() / np.sqrt(max(len(misses) - 1, 1))
    return float(abs(misses.mean()) / max(error, SMALL_BIAS / MISSED))


def _of_missed_flows(site: Site, flows: Rows) -> Iterator[str]:
    missed = [
        row["name"]
        + (f' in "{row["survey"]}"' if row.get("survey") else "")
        + f" ({row['simulated']:.3g} for {row['observed']:.3g})"
        for row in flows
        if abs(row["simulated"] - row["observed"]) > MISSED * row["sd"]
    ]
    if missed:
        yield (
            f"The estimate misses {counted(len(missed), 'measured flow')} by over {MISSED:g} sd: "
            f"{listing(missed)}. Check the sign (a flow is into the aquifer, a gain out of it) and "
            f"the stages. {_what_to_loosen(site)}"
        )


def _what_to_loosen(site: Site) -> str:
    """Advice that names only the inputs which the site has and still takes as exact."""
    inputs = {
        "conductance": (site.leakage + site.drains).conductance,
        "recharge": site.recharge,
        "pumping": site.pumping.values,
    }
    exact = [key for key in inputs if np.any(inputs[key]) and not getattr(site.uncertain, key)]
    if exact:
        return f"If {' or '.join(exact)} is a guess, declare it under [uncertain]."
    return "Look for water that the case lacks, such as a tributary, an outlet or pumping."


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
