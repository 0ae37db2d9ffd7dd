"""MODFLOW's heads, stored or worked out, at which a case is made and against which it is held."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hanford_pickle.arrays import Floats, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.unconfined import FILM
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.files.heads import RUN_AGAIN, find_head_file, read_heads
from hanford_pickle.modflow.files.stresses import SCALING
from hanford_pickle.modflow.model import Model, load_model
from hanford_pickle.modflow.obstacles import STORE_HEADS
from hanford_pickle.modflow.screening import steady_periods
from hanford_pickle.modflow.simulation.settling import Simulation, UnsettledError, find_deadline
from hanford_pickle.modflow.sources import KEYS, as_beds, as_columns

NO_HEAD = 1e29  # MODFLOW stores 1e30 for an inactive cell and -1e30 for a dry one.
_MOST_REPLAYED = 10  # Earlier periods. Each is read anew, and more would outlast MODFLOW tenfold.
_HOW_TO_STORE = (
    "Run MODFLOW with HEAD FILEOUT in the options of the OC package and SAVE HEAD LAST in its "
    "PERIOD block, and import again with those stored heads"
)


class Heads(NamedTuple):
    """A model's heads.

    Attributes:
        values: A row for each layer, with NaN in dry and inactive cells.
        acting: For each node, the head that its stresses meet, or NaN if they do not act. Under
            NEWTON a dry cell still has one, and passes their water to the cell below.
        source: What messages call them. None if they only stand for a saturated model.
    """

    values: Floats
    acting: Floats
    source: str | None


def find_heads(model: Model, notes: list[str]) -> tuple[Model, Heads]:
    """The stored heads of the period, or else those that MODFLOW's equations give.

    In the model that comes back, dry cells through which water leaves are confined.
    """
    grid, source = model.grid, None
    path = find_head_file(model.files["OC"]) if "OC" in model.files else None
    if path and (heads := read_heads(path, model.period, *grid.top.shape)) is not None:
        has_head = (heads < NO_HEAD) & (model.layers.converts | (heads > -NO_HEAD))
        if len(nodes := np.flatnonzero(grid.active & ~has_head)):
            raise InputError(path, f"it has no head for {grid.name(nodes)}", RUN_AGAIN)
        source = f"MODFLOW's stored heads ({path.name})"
    elif _is_taken_as_it_is(model):
        heads = grid.top
    else:
        heads = _work_out(model, notes)
        source = "those worked out from MODFLOW's equations (none are stored)"
    heads = np.where(grid.active & (heads > -NO_HEAD), heads, np.nan)
    if len(nodes := np.flatnonzero(drained := _drained(model, heads))):
        notes.append(
            "Fixed heads or outflows at or below the bottom make these cells confined: "
            f"{grid.name(nodes)}."
        )
        layers = model.layers.held(drained, model.layers.height)
    else:
        layers = model.layers
    values = np.where(heads - layers.bottom > FILM, heads, np.nan)
    acting = heads if model.is_newton else values
    return replace(model, layers=layers), Heads(values, acting.ravel(), source)


def _is_taken_as_it_is(model: Model) -> bool:
    """Whether the case is the same at any heads, and has MODFLOW's very equations."""
    is_scaled = any(SCALING in stress.values for stress in model.stresses)
    is_plain = not (is_scaled or model.advanced or model.barriers or model.ghost_nodes)
    is_one_grid = model.grid.shape[0] == 1 and model.files["DIS"].kind == "DIS"
    return is_plain and is_one_grid and not model.layers.converts.any()


def _work_out(model: Model, notes: list[str]) -> Floats:
    """Without NEWTON a cell that falls dry stays so, and the earlier periods are run first."""
    can_dry = model.layers.converts.any() and not model.is_newton
    earlier = range(1, model.period if can_dry else 1)
    is_replayed = len(earlier) <= _MOST_REPLAYED and set(earlier) <= set(
        steady_periods(model.files)
    )
    earlier = earlier if is_replayed else range(0)
    deadline, heads = find_deadline(model, len(earlier) + 1), None
    try:
        for period in earlier:
            before = load_model(model.files["NAM"].folder, period, True, [])
            heads = Simulation(before, deadline).heads(heads)
        heads = Simulation(model, deadline).heads(heads)
        has_dried = np.isnan(heads[model.grid.active]).any()
        if has_dried and not is_replayed:
            raise UnsettledError("let cells fall dry, which depends on the earlier periods")
    except UnsettledError as error:
        cause = f"no heads are stored for period {model.period}, and the model's equations {error}"
        raise InputError(model.files["NAM"].path, cause, _HOW_TO_STORE) from None
    if has_dried or not is_replayed:
        notes.append(
            "No heads are stored, and which cells MODFLOW lets dry can depend on its solver and "
            f"on earlier periods. To be sure of them, {STORE_HEADS}."
        )
    return heads


def _drained(model: Model, heads: Floats) -> Mask:
    """Under NEWTON, a cell whose head is below its bottom can still draw on its neighbours."""
    grid, is_dry = model.grid, heads - model.layers.bottom <= FILM
    takes_water = np.zeros(grid.stacks, dtype=bool)
    for stress in model.taken_at(heads.ravel()) if model.is_newton and is_dry.any() else ():
        stress = as_columns(stress.select(~np.isnan(heads.flat[stress.nodes])), grid.areas)
        if KEYS[stress.kind] == "pumping":
            takes_water[stress.nodes[stress.values["rate"] > 0] % grid.stacks] = True
        elif KEYS[stress.kind] == "leakage" or stress.kind == "DRN":
            beds = stress.select(stress.values["conductance"] > 0)
            inflows = as_beds(beds.nodes, beds.values).inflows(heads.ravel())
            takes_water[beds.nodes[inflows < 0] % grid.stacks] = True
    is_lowest = (grid.below == NONE).reshape(heads.shape)
    is_outlet = is_lowest & takes_water & (is_dry | ~grid.active).all(axis=0)
    return is_dry & (is_outlet | model.is_fixed.reshape(heads.shape))
