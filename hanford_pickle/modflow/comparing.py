"""MODFLOW's heads, stored or worked out, and how far those of the case are from them."""

from typing import NamedTuple

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.unconfined import FILM
from hanford_pickle.modflow.draft import Draft
from hanford_pickle.modflow.files.heads import RUN_AGAIN, find_head_file, read_heads
from hanford_pickle.modflow.model import Model
from hanford_pickle.modflow.simulating import Simulation
from hanford_pickle.site.mesh import Mesh

APPROXIMATED = "Approximated: "
NO_HEAD = 1e29  # MODFLOW stores 1e30 for an inactive cell and -1e30 for a dry one.
CLOSE = 1e-3  # Metres.
CLOSE_TO_MEAN, CLOSE_TO_EACH_LAYER = 0.03, 0.05  # Of the range of the heads in all layers.
_METRES = {"meters": 1.0, "feet": 0.3048, "centimeters": 0.01}
_STORE_HEADS = "run MODFLOW with SAVE HEAD and import again"


class Heads(NamedTuple):
    """A row for each layer, with NaN in dry and inactive cells.

    Attributes:
        source: What messages call them. None if they only stand for a saturated model.
    """

    values: Floats
    source: str | None


def find_heads(model: Model, mesh: Mesh, notes: list[str]) -> Heads:
    """The stored heads of the period, or else those that MODFLOW's equations give."""
    grid, layers = model.grid, model.layers
    path = find_head_file(model.files["OC"]) if "OC" in model.files else None
    if path and (stored := read_heads(path, model.period, *grid.top.shape)) is not None:
        has_head = (stored < NO_HEAD) & (layers.converts | (stored > layers.bottom))
        if len(nodes := np.flatnonzero(grid.active & ~has_head)):
            raise InputError(path, f"it has no head for {grid.name(nodes)}", RUN_AGAIN)
        is_wet = grid.active & (stored - layers.bottom > FILM)
        return Heads(np.where(is_wet, stored, np.nan), f"MODFLOW's stored heads ({path.name})")
    if layers.converts.any() or _approximations(model):
        found = Simulation(model, mesh, np.flatnonzero(grid.active.any(axis=0))).heads()
        if found is not None:
            if not model.is_newton and np.isnan(found[grid.active]).any():
                notes.append(
                    "No heads are stored, and which cells MODFLOW lets dry can depend on its "
                    f"solver. To be sure of them, {_STORE_HEADS}."
                )
            if left_out := _not_worked_out(model):
                notes.append(
                    f"The heads that are worked out leave out {' and '.join(left_out)}. For the "
                    f"true difference, {_STORE_HEADS}."
                )
            return Heads(found, "those worked out from MODFLOW's equations (none are stored)")
        notes.append(
            "Warning: no heads are stored, and MODFLOW's equations did not settle here. Every "
            f"cell is taken to be wet, and the heads may be far from MODFLOW's: {_STORE_HEADS}."
        )
    return Heads(np.where(grid.active, grid.top, np.nan), None)


def compare(model: Model, draft: Draft, heads: Heads) -> list[str]:
    """Say what the case approximates, and by how much its heads differ."""
    causes = _approximations(model)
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
    text = f"heads differ from {heads.source} by at most {_length(largest, metres)}"
    if largest * (metres or 1) <= CLOSE:
        return [*notes, f"The case's {text}."]
    text += f", in {model.grid.name(layer * model.grid.stacks + draft.stacks[[cell]])}"
    text += f"; that is {largest / span:.1%} of their range" if span > largest / 100 else ""
    text += f". The rms difference is {_length(np.sqrt(np.nanmean(differences**2)), metres or 1)}"
    if len(theirs) == 1:
        if not causes and not draft.is_held:
            text += f". The stored ones may be old or loosely converged: {_STORE_HEADS}"
        return [*notes, f"Warning: the case's {text}."]
    of_mean = np.abs(model.layers.take(draft.stacks).mean_head(theirs) - draft.head).max()
    text += f", and the largest from the layers' mean head {_length(of_mean, metres or 1)}"
    if of_mean <= CLOSE_TO_MEAN * span and largest <= CLOSE_TO_EACH_LAYER * span:
        return [*notes, f"The case's {text}."]
    text = f"one layer cannot stand for these {len(theirs)} layers everywhere: its {text}"
    return [*notes, f"Warning: {text}. An estimate will take the difference for transmissivity."]


def _approximations(model: Model) -> list[str]:
    causes = []
    if (count := model.grid.shape[0]) > 1:
        causes.append(f"the {count} layers are summed into one, with one head")
    if model.streams:
        causes.append("streams are rivers, at the stage that a wide channel has at these heads")
    if model.is_newton:
        causes.append("NEWTON takes the thickness at a face from upstream, a case from both sides")
    if model.files["DIS"].kind == "DISV":
        causes.append("DISV measures from CELL2D's centres square to a face, a case from centroids")
    return causes


def _not_worked_out(model: Model) -> list[str]:
    words = {word.upper() for line in model.files["NPF"].options.values() for word in line.words}
    found = [word for word in ("PERCHED", "DEWATERED") if word in words and model.grid.shape[0] > 1]
    return found + ["the streams' cross-sections"] * any(s.has_sections for s in model.streams)


def _length(value: float, metres: float | None) -> str:
    if metres is None:
        return f"{value:.3g} m (if the model is in metres)"
    return f"{value * metres:.3g} m" + (f" ({value:.3g} in the model's units)" * (metres != 1))
