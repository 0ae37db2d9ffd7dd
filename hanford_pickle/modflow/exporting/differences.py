"""How far MODFLOW's heads are from an estimate's."""

from collections.abc import Iterable

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.modflow.comparing import FAITHFUL, length, rms
from hanford_pickle.modflow.exporting.on_grid import OnGrid
from hanford_pickle.modflow.solving import Solution


def misses(estimate: OnGrid, solution: Solution, field: str = "head") -> Floats:
    """In the cells that are wet in the estimate. One that MODFLOW lets dry has its bottom."""
    theirs = solution.heads.ravel()[estimate.stored.nodes]
    theirs, ours = (np.fmax(one, estimate.stored.bottom) for one in (theirs, estimate.field(field)))
    return abs(theirs - ours)[estimate.is_wet]


def state_difference(estimate: OnGrid, before: Solution, after: Solution) -> str:
    stored, found = estimate.stored, misses(estimate, after)
    worst = stored.cell_id(stored.nodes[estimate.is_wet][found.argmax()])
    text = (
        f"MODFLOW {after.version} ran the copy. Its heads differ from the result's by at most "
        f"{length(float(found.max()), after)}, in cell {worst}. The rms difference is "
        f"{length(rms(found), after)}, and with the model as it was, "
        f"{length(rms(misses(estimate, before)), after)}."
    )
    return _judged(estimate, text, rms(found))


def state_differences_in_time(estimate: OnGrid, solutions: Iterable[Solution]) -> list[str]:
    """At the ends of those periods for which the result has a map."""
    times, found, changes = np.array(estimate.hydrographs["times"]), [], []
    for solution in solutions:
        end = solution.arrays["TDIS/PERLEN"][: solution.period].sum()
        for number in np.flatnonzero(np.isclose(times, end, rtol=1e-9, atol=0)):
            found.append(rms(misses(estimate, solution, name := f"head_at_{number + 1}")))
            changes.append(rms((estimate.field(name) - estimate.head)[estimate.is_wet]))
    if not found:
        return []
    usual, change = (rms(np.array(values)) for values in (found, changes))
    text = (
        f"At {len(found):,} times of the history, the rms difference is {length(usual, solution)}, "
        f"where the rms change of head is {length(change, solution)}. MODFLOW's time steps are "
        "part of that."
    )
    return [_judged(estimate, text, usual)]


def _judged(estimate: OnGrid, text: str, difference: float) -> str:
    """The export is held to the same share of the range of heads as the import."""
    if difference <= FAITHFUL * np.ptp(estimate.head[estimate.is_wet]):
        return text
    return (
        f"Warning: {text} The case differs from the model: see what the import approximated, and "
        "whether you have changed either since."
    )
