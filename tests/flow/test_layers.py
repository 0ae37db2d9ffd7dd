"""Steady flow through layers, bores and lakes, against analytic solutions and the water balance."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.special import k0

from hanford_pickle.flow.discretisation.discretise import Discretisation
from hanford_pickle.flow.discretisation.exchange import compute_flows, join_fluxes, node_inflows
from hanford_pickle.flow.discretisation.planes import Planes
from hanford_pickle.flow.discretisation.unconfined import CONFINED_BOTTOM, FILM
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.flow.solvers.water_table import solve_water_table
from hanford_pickle.mesh.locate import locate
from hanford_pickle.model.aquifer import create_aquifer
from hanford_pickle.site.layers import Junctions, screen_resistances
from hanford_pickle.site.site import HeadDependent, Points
from tests.site.sites import rectangle
from tests.stacks import held_at, on_two_levels, points_in, stacked_site, tangled_site
from tests.well_fields import wide_mesh

pytestmark = pytest.mark.mpi

T, COVER, BED, RATE, RADIUS = np.array([80.0, 200.0]), 2e-3, 4e-3, 500.0, 0.15
PLAN = wide_mesh(even=6, reach=2500.0)
PLACES = np.array([[50.0, 20.0], [0.0, 60.0], [200.0, 0.0]])


def exact_drawdowns(distance):
    """In each aquifer (row), for a unit rate from each (column): a sum of K₀ over the modes."""
    leakances = np.array([[COVER + BED, -BED], [-BED, BED]])
    squares, modes = eigh(leakances, np.diag(T))
    return modes * k0(distance * np.sqrt(squares)) @ modes.T / (2 * np.pi)


def under_a_cover(site):
    cells = np.flatnonzero(site.mesh.layer == 0)
    names, zeros = ("",) * len(cells), np.zeros(len(cells))
    rows = names, site.mesh.centres[cells], cells, zeros, COVER * site.mesh.areas[cells]
    return replace(site, leakage=HeadDependent(*rows, zeros - np.inf, zeros + np.inf, names))


def check_drawdowns(comm, site, rates):
    field = np.log(T)[site.mesh.layer]
    head = FlowSolver(Teams(comm), site).head(field)
    for cell in locate(PLAN, PLACES):
        expected = exact_drawdowns(np.hypot(*PLAN.centres[cell])) @ rates
        assert -head[[cell, cell + len(PLAN)]] == pytest.approx(expected, rel=0.01)
    return head, field


def test_a_well_in_the_lower_of_two_aquifers(comm):
    site = under_a_cover(stacked_site(PLAN, [BED]))
    site = replace(site, pumping=points_in(site, PLAN, [1], [0, 0], RATE))
    check_drawdowns(comm, site, [0.0, RATE])


def test_a_well_in_both_aquifers_has_one_level(comm):
    (cell,) = locate(PLAN, [0, 0])
    cells, resistances = cell + np.array([0, len(PLAN)]), screen_resistances(100.0, RADIUS, 1.0)
    none = np.zeros(1)
    links = np.zeros(2, dtype=int), cells, np.full(2, resistances), np.zeros(2)
    bore = Junctions(("P",), none > 0, none, none, *links)
    site = under_a_cover(stacked_site(PLAN, [BED], nodes=bore, node_cells=np.array([cell])))
    site = replace(site, pumping=Points(("P",), np.zeros((1, 2)), site.node_cells, none + RATE))
    for_unit_level = np.linalg.solve(exact_drawdowns(RADIUS), np.ones(2))
    rates = RATE * for_unit_level / for_unit_level.sum()
    head, field = check_drawdowns(comm, site, rates)
    assert -head[-1] == pytest.approx(RATE / for_unit_level.sum(), rel=0.01)
    assert -node_inflows(Discretisation(site), site, head, field) == pytest.approx(rates, rel=0.01)


def test_a_bore_is_read_at_its_own_place():
    site = tangled_site(0)[0]
    bore = replace(site.heads.take(np.array([-1])), xy=np.array([[1210.0, 980.0]]))
    head = site.mesh.centres @ [2e-3, -1e-3]
    assert Planes(site, bore).read(head) == pytest.approx(bore.xy @ [2e-3, -1e-3])


@pytest.mark.parametrize("seed", range(3))
def test_every_layer_and_node_keeps_its_balance_on_one_level_and_two(comm, seed):
    site, field = tangled_site(seed)
    solver = FlowSolver(Teams(comm), site)
    head = solver.head(field)
    flows, down = (one(solver.scheme, site, head, field) for one in (compute_flows, join_fluxes))
    assert flows.balance()["relative_imbalance"] < 1e-9
    into_nodes = np.bincount(site.nodes.owners, down[-len(site.nodes.cells) :])
    assert into_nodes + site.supply[site.node_cells] == pytest.approx(0, abs=1e-7)
    # Nothing but its pumps and the joins act on the lowest layer.
    is_lowest = site.mesh.layer == 2
    gained = down @ (1.0 * is_lowest[site.joins[:, 1]] - is_lowest[site.joins[:, 0]])
    assert gained == pytest.approx(-site.supply[is_lowest].sum())

    part, grid = on_two_levels(comm, site)
    numbers = part.mesh.numbers_of(np.arange(len(part.mesh)))
    split = create_aquifer(comm, part, coarse_grid=grid).solver.head(field[numbers])
    assert split == pytest.approx(head[numbers], abs=1e-6)


@pytest.mark.parametrize("levels", [1, 2])
def test_recharge_passes_through_a_dry_layer(comm, levels):
    """Where the upper layer is dry, the lower one has the parabola of a confined strip."""
    plan, recharge, length = rectangle(40, 6, 25.0), 1e-3, 1000.0
    site = held_at(stacked_site(plan, [0.1]), 1, 10.0, lambda xy: xy[:, 0] == 0)
    is_upper = site.mesh.layer == 0
    bottom = np.where(is_upper, 13.0, CONFINED_BOTTOM)
    site = replace(site, recharge=recharge, bottom=bottom, top=bottom + np.where(is_upper, 50, 1))
    site, grid = on_two_levels(comm, site) if levels == 2 else (site, None)
    solver = create_aquifer(comm, site, coarse_grid=grid).solver
    field, head = solve_water_table(solver, site, np.log([20.0, 100.0])[site.mesh.layer])
    x, layer = site.mesh.centres[:, 0], site.mesh.layer
    parabola = 10 + recharge * x * (2 * length - x) / 200
    near = parabola < 12.9
    assert head[near & (layer == 1)] == pytest.approx(parabola[near & (layer == 1)], abs=2e-3)
    assert np.exp(field[near & (layer == 0)]) == pytest.approx(20 * FILM)
    # Further on it is wet, and carries enough to lower the mound.
    far = x > 950
    assert (head[far] > 13.5).all() and (head[far] < parabola[far] - 0.1).all()
