"""The case that stands for a model: its cells, its one layer, its tables and its own heads."""

from dataclasses import dataclass, replace

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.discretise import Discretisation
from hanford_pickle.flow.solvers.newton import Outcome
from hanford_pickle.flow.solvers.water_table import find_water_table
from hanford_pickle.mesh.locate import connected_parts
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.modflow.barriers import create_barriers, describe_barriers
from hanford_pickle.modflow.files.stresses import Stress
from hanford_pickle.modflow.layers import Layers
from hanford_pickle.modflow.model import Model
from hanford_pickle.modflow.reference import Heads
from hanford_pickle.modflow.sources import KEYS, as_beds
from hanford_pickle.modflow.tables import BEDS, create_tables, in_effect
from hanford_pickle.site.barriers import Barriers
from hanford_pickle.site.site import Points, Site

SLIGHT_HINDRANCE = 0.95  # A bed that keeps this much of its flow keeps the model's conductance.
LEAST_SHARE = 0.25  # Where little passes, the ratio of two flows says little.
CUT_OFF = "Cells that are cut off from every given head are left out"


@dataclass(frozen=True, eq=False)
class Draft:
    """A case that is known to solve.

    Attributes:
        stacks: The model's stack for each cell of the mesh.
        is_held: Whether the thickness had to be kept from following the head.
    """

    mesh: Mesh
    stacks: Ints
    layer: Layers
    tables: dict[str, Columns]
    barriers: Barriers
    head: Floats
    is_held: bool


def create_draft(model: Model, whole: Mesh, reference: Heads, notes: list[str]) -> Draft:
    """The case on the cells that are wet at these heads, and that something holds at a level.

    Args:
        whole: The mesh of the stacks that have an active cell.
    """
    grid, heads, acting = model.grid, reference.values, reference.acting
    active, wet = np.flatnonzero(grid.active.any(axis=0)), ~np.isnan(heads)
    if not len(stacks := np.flatnonzero(wet.any(axis=0))):
        raise InputError(grid.path, "every active cell is dry", "Check the heads and the bottom")
    if len(dry := np.setdiff1d(active, stacks)):
        notes.append(f"Cells that are dry are left out: {grid.name(dry, with_layer=False)}.")
    acts = ~np.isnan(acting) & np.tile(wet.any(axis=0), len(wet))
    found = in_effect(model.taken_at(acting), grid, acts, model.covered(acting))

    mesh = whole if len(stacks) == len(whole) else grid.create_mesh(stacks, [])
    holding = [each.nodes for each, _ in found if KEYS[each.kind] in ("fixed_heads", *BEDS)]
    anchors = np.isin(stacks, np.concatenate([stacks[:0], *holding]) % grid.stacks)
    if not anchors.any():
        cause = "no CHD, RIV, GHB, DRN or EVT cell holds the level of the head"
        raise InputError(model.files["NAM"].path, cause, "A steady model needs one: add it")
    barriers = create_barriers(model, acting, mesh, stacks)
    parts = connected_parts(mesh, barriers.tight_edges)
    if len(adrift := stacks[~np.isin(parts, parts[anchors])]):
        where = grid.name(adrift, with_layer=False)
        notes.append(f"{CUT_OFF}: {where}.")
        stacks = np.setdiff1d(stacks, adrift)
        mesh = grid.create_mesh(stacks, [])
        barriers = create_barriers(model, acting, mesh, stacks)
    notes += describe_barriers(model, barriers)

    layers, cells, stresses = model.layers.take(stacks), np.full(grid.stacks, NONE), []
    cells[stacks], mean_head = np.arange(len(stacks)), layers.mean_head(heads[:, stacks])
    for stress, left_out in found:
        if (is_cut_off := cells[stress.nodes % grid.stacks] == NONE).any():
            left_out += (
                f" Left out in cells that are cut off: {grid.name(stress.nodes[is_cut_off])}."
            )
        is_lost = KEYS[stress.kind] == "pumping" and (
            is_cut_off.any() or "in dry cells" in left_out
        )
        stress = stress.select(~is_cut_off)
        size = len(np.unique(stress.nodes) if stress.kind == "EVT" else stress.nodes)  # Segments.
        count = f"{size:,} {stress.kind} {'entry' if size == 1 else 'entries'} imported."
        notes.append(f"{'Warning: ' * bool(is_lost)}{stress.path.name}: {count}{left_out}")
        in_stacks = mean_head[cells[stress.nodes % grid.stacks]]
        stresses.append(_behind_layers(stress, acting[stress.nodes], in_stacks, notes))
    tables = create_tables(stresses, mesh, cells)
    if len(tables.get("fixed_heads", {}).get("cell", ())) == len(mesh):
        raise _nothing_to_estimate(model)

    layer = layers.summed(heads[:, stacks])
    outcome = _solve(mesh, layer, tables, barriers)
    is_held = not outcome.is_solution or not layer.thickness(outcome.head).all()
    if is_held:
        layer = layer.held(layer.converts, layer.thickness(mean_head))
        if not (outcome := _solve(mesh, layer, tables, barriers)).is_solution:
            where = grid.name(stacks[outcome.restless | outcome.overdrawn], with_layer=False)
            remedy = "Check that MODFLOW converges, and that no more is taken out than can flow in"
            raise InputError(model.files["NAM"].path, f"there is no steady flow in {where}", remedy)
    return Draft(mesh, stacks, layer, tables, barriers, outcome.head, is_held)


def _nothing_to_estimate(model: Model) -> InputError:
    path = next(stress.path for stress in model.stresses if stress.kind == "CHD")
    cause, remedy = "every cell of the case would have a fixed head", "Keep CHD for the boundaries"
    if model.grid.shape[0] > 1:
        cause += ", since a CHD cell in one layer fixes all those above and below it"
        remedy = (
            "Make a layer of CHD cells inactive with IDOMAIN, and give its heads as GHB in the "
            "next layer, with the vertical conductance between the two"
        )
    return InputError(path, f"nothing is left to estimate: {cause}", remedy)


def _behind_layers(stress: Stress, own: Floats, mean: Floats, notes: list[str]) -> Stress:
    """A bed that passes as much at the mean head of each stack as at that of its own layer."""
    if "conductance" not in stress.values or stress.kind == "EVT":
        return stress
    head_dependent = as_beds(np.arange(len(own)), stress.values)
    passed, unhindered = head_dependent.inflows(own), head_dependent.inflows(mean)
    if np.abs(passed).sum() >= SLIGHT_HINDRANCE * np.abs(unhindered).sum():
        return stress
    shares = np.divide(passed, unhindered, out=np.ones(len(own)), where=passed * unhindered > 0)
    shares = np.clip(shares, LEAST_SHARE, 1.0)
    notes.append(
        f"{stress.path.name}: the conductances are multiplied by {shares.min():.2g} to "
        f"{shares.max():.2g}, for the resistance between the layers."
    )
    return replace(
        stress, values=stress.values | {"conductance": head_dependent.conductance * shares}
    )


def _solve(mesh: Mesh, layer: Layers, tables: dict[str, Columns], barriers: Barriers) -> Outcome:
    """What ``solve --conductivity`` will find."""
    given: dict = {key: as_beds(tables[key]["cell"], tables[key]) for key in BEDS if key in tables}
    for key, column in (("fixed_heads", "head"), ("pumping", "rate")):
        if key in tables:
            given[key] = Points(cells=tables[key]["cell"], values=tables[key][column])
    if "recharge" in tables:
        given["recharge"] = tables["recharge"]["recharge"]
    site = Site(
        mesh,
        bottom=layer.bottom[0],
        top=(layer.bottom + layer.height)[0],
        barriers=barriers,
        **given,
    )
    return find_water_table(Discretisation(site), site, layer.conductivity[0])
