"""What a case approximates, and how far its heads are from MODFLOW's."""

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.draft import Draft
from hanford_pickle.modflow.files.stresses import SCALING
from hanford_pickle.modflow.grid import Grid
from hanford_pickle.modflow.model import Model
from hanford_pickle.modflow.obstacles import STORE_HEADS
from hanford_pickle.modflow.reference import Heads

APPROXIMATED = "Approximated: "
CLOSE = 1e-3  # Metres.
CLOSE_TO_MEAN, CLOSE_TO_EACH_LAYER = 0.03, 0.05  # Of the range of the heads in all layers.
_FINEST = 1e-7  # No heads are solved for more closely, so no closer agreement is claimed.
_METRES = {"meters": 1.0, "feet": 0.3048, "centimeters": 0.01}
_TAKEN_AS = {
    "SFR": "streams are rivers, at the stage that a wide channel has at these heads",
    "LAK": "lakes are rivers, at the stage that closes their balance at these heads",
    "MAW": "multi-aquifer wells are plain wells, at the rate that they have at these heads",
    "GNC": "ghost nodes are passed over",
}


def compare(model: Model, draft: Draft, heads: Heads, simplify: bool) -> list[str]:
    """Say what the case approximates, and by how much its heads differ.

    Raises:
        InputError: They differ much, and ``simplify`` does not allow it.
    """
    causes = _approximations(model, draft)
    notes = [f"{APPROXIMATED}{'; '.join(causes)}."] if causes else []
    if draft.is_held:
        notes.append(
            "Warning: a case finds no water table with these cells wet, so their saturated "
            "thickness is held fixed, as if they were confined."
        )
    if heads.source is None:
        return notes
    theirs = heads.values[:, draft.stacks]
    differences, span = abs(theirs - draft.head), np.nanmax(theirs) - np.nanmin(theirs)
    layer, cell = np.unravel_index(np.nanargmax(differences), theirs.shape)
    largest, metres = differences[layer, cell], _METRES.get(model.unit("DIS", "LENGTH_UNITS") or "")
    largest = max(largest, _FINEST)
    text = f"heads differ from {heads.source} by at most {_length(largest, metres)}"
    if largest * (metres or 1) <= CLOSE:
        return [*notes, f"The case's {text}."]
    text += f", in {model.grid.name(layer * model.grid.stacks + draft.stacks[[cell]])}"
    text += f"; that is {largest / span:.1%} of their range" if span > largest / 100 else ""
    text += f". The rms difference is {_length(np.sqrt(np.nanmean(differences**2)), metres or 1)}"
    if len(theirs) == 1:
        if largest > CLOSE_TO_EACH_LAYER * span and not simplify:
            remedy = f"If stored heads may be old, {STORE_HEADS}. To accept it, pass --simplify"
            cause = " ".join([f"the case's {text}.", *notes])
            raise InputError(model.files["NAM"].path, cause, remedy)
        if not causes and not draft.is_held:
            text += f". The stored ones may be old or loosely converged: {STORE_HEADS}"
        return [*notes, f"Warning: the case's {text}."]
    of_mean = np.abs(model.layers.take(draft.stacks).mean_head(theirs) - draft.head).max()
    text += f", and the largest from the layers' mean head {_length(of_mean, metres or 1)}"
    if of_mean <= CLOSE_TO_MEAN * span and largest <= CLOSE_TO_EACH_LAYER * span:
        return [*notes, f"The case's {text}."]
    text = f"one layer cannot stand for these {len(theirs)} layers everywhere: its {text}"
    return [*notes, f"Warning: {text}. An estimate will take the difference for transmissivity."]


def _approximations(model: Model, draft: Draft) -> list[str]:
    causes = []
    if (count := model.grid.shape[0]) > 1:
        causes.append(f"the {count} layers are summed into one, with one head")
    causes += [cause for kind, cause in _TAKEN_AS.items() if kind in model.files]
    scaled = {stress.kind for stress in model.stresses if np.any(stress.values.get(SCALING, 0))}
    if "WEL" in scaled and model.layers.converts.any():
        causes.append("wells keep the rate that AUTO_FLOW_REDUCE leaves them at these heads")
    if "DRN" in scaled:
        causes.append("drains stay as far open as AUXDEPTHNAME makes them at these heads")
    if len(draft.barriers) and model.layers.converts.any():
        causes.append("barriers keep the conductance that they have at this water table")
    if model.is_newton:
        causes.append("NEWTON takes the thickness at a face from upstream, a case from both sides")
    if model.files["DIS"].kind == "DISV" and _joins_more(model.grid, draft):
        causes.append(
            "cells are joined along all that they share, in MODFLOW along one edge whose two "
            "vertices both list"
        )
    return causes


def _joins_more(grid: Grid, draft: Draft) -> bool:
    """Whether vertices are doubled, or two cells share several edges."""
    mesh, faces = draft.mesh, grid.faces
    theirs = faces.widths[np.isin(faces.stacks, draft.stacks).all(axis=1)].sum()
    return bool(mesh.lengths_of(mesh.edge_cells[:, 1] != NONE).sum() > (1 + 1e-8) * theirs)


def _length(value: float, metres: float | None) -> str:
    if metres is None:
        return f"{value:.3g} m (if the model is in metres)"
    return f"{value * metres:.3g} m" + (f" ({value:.3g} in the model's units)" * (metres != 1))
