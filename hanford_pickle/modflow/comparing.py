"""How far a case's heads are from MODFLOW's, why, and what brings them nearer."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.barriers import raises_conductance
from hanford_pickle.modflow.cells import Cells
from hanford_pickle.modflow.draft import Draft
from hanford_pickle.modflow.solving import Solution
from hanford_pickle.modflow.stresses import Stress
from hanford_pickle.modflow.tables import CORRECTIONS

CLOSE = 1e-3  # Metres.
# Shares of the range of MODFLOW's heads, as an rms. Corrections set in at half of what is faithful,
# so that an estimate has room to move.
CORRECTED_FROM, FAITHFUL, LAYERS_APART = 0.005, 0.01, 0.03
FAR = 0.05  # In one cell it earns a warning, and as an rms a refusal.
_CORRECTED_SHARES = (0.5, 0.75, 0.9, 0.99, 1.0)  # Of all imbalance; the first that serves is taken.
_FINEST = 1e-7  # No heads are solved for more closely, so no closer agreement is claimed.
_METRES = {"meters": 1.0, "feet": 0.3048, "centimeters": 0.01}
_TAKEN_AS = {
    "SFR": "streams keep the stages that they have at these heads",
    "LAK": "lakes keep the supply and the wetted bed that they have at these heads",
    "MAW": "multi-aquifer wells keep their rates at these heads, and have no skin",
    "UZF": "the unsaturated zone gives the recharge that it gives at these heads",
    "MVR": "the mover passes what it passes at these heads",
    "GNC": "a case has no ghost nodes",
    "AUTO_FLOW_REDUCE": "wells keep the rate that AUTO_FLOW_REDUCE leaves them at these heads",
    "AUXDEPTHNAME": "drains stay as far open as AUXDEPTHNAME makes them at these heads",
}


def require_like_heads(cells: Cells) -> None:
    """Refuse to sum layers whose heads are far apart."""
    apart = _differences(cells, cells.head)
    if (share := rms(apart) / head_range(cells)) > LAYERS_APART:
        cause = (
            f"one layer cannot stand for these: their heads differ from their mean by {share:.1%} "
            f"of the range as an rms, which is over {LAYERS_APART:.0%}"
        )
        raise InputError(cells.aquifer.solution.model.file.path, cause, "Leave out --simplify")


def bring_near(draft: Draft, notes: list[str]) -> Draft:
    """The draft itself if its heads are near MODFLOW's, or else the least change that is."""
    tried, held = [], replace(draft, cells=replace(draft.cells, is_held=True))
    for trial in chain(_corrected(draft), _corrected(held)):
        tried.append(trial)
        if _miss(trial) <= CORRECTED_FROM:
            break
    if not (best := min(tried, key=_miss)).outcome.is_solution:
        cause = "the case finds no steady state"
        remedy = "Check that no more is taken out than can flow in"
        raise InputError(draft.cells.aquifer.solution.model.file.path, cause, remedy)
    if best.cells.is_held:
        notes.append(
            "Warning: a case finds no water table near MODFLOW's, so the saturated thickness is "
            "held fixed, as if all cells were confined."
        )
    for added in best.stresses[len(draft.stresses) :]:
        through = sum(abs(stress.flows).sum() for stress in draft.stresses)
        without = (
            f"{_miss(draft):.1%} of their range from MODFLOW's as an rms"
            if draft.outcome.is_solution
            else "unsettled"
        )
        notes.append(
            f"Warning: the case's own equations leave its heads {without}. So {CORRECTIONS}.csv "
            f"adds the flows by which MODFLOW's differ at these heads, as fixed wells in "
            f"{len(added.nodes):,} cells. They move {abs(added.flows).sum() / through:.1%} as much "
            "water as all the packages."
        )
    return best


def _corrected(draft: Draft) -> Iterator[Draft]:
    """The draft, and then with ever more of the flows that balance its cells at MODFLOW's heads."""
    yield draft
    if draft.cells.is_summed:  # The mean head of layers obeys no balance.
        return
    lacking = draft.imbalance()
    order = np.argsort(-abs(lacking))
    running = np.cumsum(abs(lacking[order]))
    for share in _CORRECTED_SHARES:
        cells = np.sort(order[: np.searchsorted(running, share * running[-1] * (1 - 1e-9)) + 1])
        columns = {"rate": -lacking[cells], "name": np.full(len(cells), "correction", dtype=object)}
        added = Stress("", "", CORRECTIONS, draft.cells.nodes[cells], lacking[cells], columns)
        # A factor on such a well would mean nothing.
        keys = draft.further_keys | {"uncertain": {"pumping": 0}}
        yield replace(draft, stresses=[*draft.stresses, added], further_keys=keys)


def compare(draft: Draft) -> list[str]:
    """Say what the case approximates, and by how much its heads differ."""
    cells, solution = draft.cells, draft.cells.aquifer.solution
    causes = _approximations(cells)
    notes = [f"Approximated: {'; '.join(causes)}."] if causes else []
    differences, span = abs(_differences(cells, draft.head)), head_range(cells)
    largest, usual = max(float(differences.max()), _FINEST), rms(differences)
    text = f"case's heads differ from those of MODFLOW {solution.version} "
    text += f"by at most {length(largest, solution)}"
    if largest * _METRES.get(solution.units.get("length", ""), 1) > CLOSE:
        worst = np.flatnonzero(cells.aquifer.is_kept)[[differences.argmax()]]
        text += (
            f", in {cells.aquifer.grid.name(worst)}; that is {largest / span:.1%} of their range"
        )
        text += f". The rms difference is {length(usual, solution)}, or {usual / span:.2%}"
    if usual > FAR * span:
        cause = " ".join([f"the {text}.", *notes])
        remedy = (
            "Keep the layers, without --simplify" if cells.is_summed else "Take another --period"
        )
        raise InputError(solution.model.file.path, cause, remedy)
    is_far = usual > FAITHFUL * span or largest > FAR * span
    return [*notes, f"{'Warning: the' if is_far else 'The'} {text}."]


def length(value: float, solution: Solution) -> str:
    if (metres := _METRES.get(solution.units.get("length", ""))) is None:
        return f"{value:.3g} m (if the model is in metres)"
    return f"{value * metres:.3g} m" + (f" ({value:.3g} in the model's units)" * (metres != 1))


def _miss(draft: Draft) -> float:
    """The rms difference over the range, apart from what summing the layers costs."""
    return (
        rms(draft.head - draft.cells.head) / head_range(draft.cells)
        if draft.outcome.is_solution
        else np.inf
    )


def _differences(cells: Cells, head: Floats) -> Floats:
    is_kept = cells.aquifer.is_kept
    return head[cells.of_nodes[is_kept]] - cells.aquifer.head[is_kept]


def head_range(cells: Cells) -> float:
    """The range of MODFLOW's heads. Water at rest has none, and is measured by what is close."""
    return max(float(np.ptp(cells.aquifer.head[cells.aquifer.is_kept])), CLOSE)


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _approximations(cells: Cells) -> list[str]:
    aquifer, solution = cells.aquifer, cells.aquifer.solution
    packages = solution.model.packages.values()
    kinds = {package.kind for package in packages}
    options = {name for one in packages if one.kind in ("WEL", "DRN") for name in one.options}
    has_water_table = (aquifer.converts & (aquifer.head < aquifer.top)).any()
    has_barriers = solution["HFB/NHFB"][0] > 0
    is_exchanging = any(solution.model.name in one for one in solution.exchanges.values())
    summed = f"the {len(aquifer.grid.nodes)} layers are summed into one, with one head"
    causes = [
        (cells.is_summed, summed),
        *((word in kinds | options, cause) for word, cause in _TAKEN_AS.items()),
        (is_exchanging, "other models keep their heads"),
        (has_barriers and has_water_table, "barriers keep their conductance at this water table"),
        (raises_conductance(aquifer).any(), "HFB has factors that raise the conductance"),
        (
            solution["NPF/INEWTON"][0] and has_water_table,
            "NEWTON takes the thickness at a face from upstream",
        ),
        (solution["NPF/ICELLAVG"][0], "a case takes the harmonic mean of T between cells"),
        (solution["NPF/IXT3D"][0], "a case has no XT3D"),
        (
            (solution["NPF/K11"] != solution["NPF/K22"]).any(),
            "K is the geometric mean of K and K22",
        ),
        (_joins_otherwise(cells), "cells are joined along other faces than in MODFLOW"),
    ]
    return [cause for applies, cause in causes if applies]


def _joins_otherwise(cells: Cells) -> bool:
    """Whether vertices are doubled, two cells share several edges, or DISU has other faces."""
    connections, plan = cells.aquifer.grid.connections, cells.plan
    ends = cells.of_nodes[connections.ends]
    is_face = ~connections.is_vertical & (ends != NONE).all(axis=1)
    firsts = np.unique(np.sort(ends[is_face]) @ [len(cells), 1], return_index=True)[1]
    theirs = cells.aquifer.solution["CON/HWVA"][is_face][firsts].sum()
    is_present = np.zeros((len(cells.model_layers), len(plan) + 1), dtype=bool)  # The last is NONE.
    is_present[cells.layer, cells.in_plan] = True
    ours = is_present[:, plan.edge_cells].all(axis=2).sum(axis=0) @ plan.lengths_of(
        np.arange(len(plan.edges))
    )
    return not np.isclose(ours, theirs, rtol=1e-6)
