"""A network with more nodes than cells: two aquifers under a leaky cover, and a well's bore."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.sparse import block_diag, csr_array, vstack
from scipy.special import k0

from hanford_pickle.flow.discretisation.discretise import Discretisation
from hanford_pickle.flow.discretisation.network import FIELD, Links, Network, Stresses
from hanford_pickle.flow.discretisation.partition import Grid
from hanford_pickle.flow.discretisation.sparse import picking
from hanford_pickle.flow.solvers.multigrid import Multigrid
from hanford_pickle.flow.solvers.solver import NetworkSolver
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.runtime.stack import MPI, dolfinx
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.shifts import Shifts
from hanford_pickle.site.transient.transient import Signal
from tests.well_fields import invert, wide_mesh

pytestmark = pytest.mark.mpi

T, S = np.array([80.0, 200.0]), np.array([2e-3, 2e-4])  # Of the upper aquifer and the lower.
COVER, BED = 2e-3, 4e-3  # Leakances.
RADIUS, CASING, SKIN = 0.15, 0.8, 2e-3  # The bore's storage is its casing's area.
MESH = wide_mesh()
CELLS, BORE = len(MESH), 2 * len(MESH)
DISTANCES = np.hypot(*MESH.centres.T)
PUMPED = int(DISTANCES.argmin())
READ = [int(np.hypot(*(MESH.centres - place).T).argmin()) for place in ([50, 20], [0, 100])]
SEEN = [BORE, *READ, *np.add(READ, CELLS)]
UNIFORM = np.log(T).repeat(CELLS)


@pytest.fixture(scope="module")
def network():
    """The cells of both aquifers and then the bore, which is open to the lower one."""
    layer, cells = Discretisation(Site(MESH)).links, np.arange(CELLS)
    ends = [layer.ends, layer.ends + CELLS, np.c_[cells, cells + CELLS], [[BORE, CELLS + PUMPED]]]
    ends = np.vstack(ends)
    # The pumped cell has the head of a ring at 0.1985 of its side (Peaceman, 1978).
    to_bore = np.log(0.1985 * np.sqrt(MESH.areas[PUMPED]) / RADIUS) / (2 * np.pi)
    by_field = [
        block_diag([layer.resistances[FIELD]] * 2),
        csr_array((CELLS, 2 * CELLS)),
        picking(np.array([CELLS + PUMPED]), 2 * CELLS, to_bore),
    ]
    by_bed = csr_array((1 / MESH.areas, (2 * len(layer) + cells, cells)), shape=(len(ends), CELLS))
    links = Links(
        ends,
        np.tile([1.0, -1.0], (len(ends), 1)),
        BORE + 1,
        {FIELD: vstack(by_field, format="csr"), "bed": by_bed},
        fixed_resistances=np.append(np.zeros(len(ends) - 1), SKIN),
    )
    return Network(
        links,
        given_drop=np.zeros(len(links)),
        leakance=np.append(COVER * MESH.areas, np.zeros(CELLS + 1)),
        supply=np.append(np.zeros(BORE), 1.0),
        parameters={"bed": np.full(CELLS, np.log(BED))},
        storage=np.append(np.outer(S, MESH.areas), CASING),
    )


def unit_rate(network):
    return Stresses(csr_array(network.supply[None]), csr_array((1, len(network.links))))


def exact_state(shift):
    """The state at `SEEN`, as a sum of Bessel functions of the two aquifers' modes."""
    leakances = np.diag(shift * S + [COVER, 0]) + BED * np.array([[1, -1], [-1, 1]])
    decays, modes = eigh(leakances, np.diag(T))
    cones = k0(np.outer(np.sqrt(decays), [RADIUS, *DISTANCES[READ]])) / (2 * np.pi)
    heads = (modes * modes[1]) @ cones
    in_bore = heads[1, 0] + SKIN
    return np.append(in_bore, heads[:, 1:]) / (1 + shift * CASING * in_bore)


def exact_drawdown(time):
    return invert(lambda shift: exact_state(shift) / shift, time)


def test_the_steady_heads_are_analytic_by_a_factor_by_multigrid_and_as_the_shift_0(comm, network):
    solver = NetworkSolver(Teams(comm, comm.size), network.links)
    head = solver.solve(network, UNIFORM)
    assert head[SEEN] == pytest.approx(exact_state(0.0), rel=0.01)

    ((_, states),) = solver.states(network, UNIFORM, unit_rate(network), np.zeros(1))
    assert states[0] == pytest.approx(head, abs=1e-12)

    nodes, index_map = np.arange(len(head)), dolfinx.common.IndexMap(MPI.COMM_SELF, len(head))
    multigrid = Multigrid(Grid(MPI.COMM_SELF, nodes, len(nodes), nodes, index_map), network.links)
    assert multigrid.solve(network, UNIFORM, 0 * head + 1e-3) == pytest.approx(head, abs=1e-9)


def test_the_drawdowns_in_the_bore_and_in_both_aquifers_are_analytic(comm, network):
    times, teams = np.geomspace(1e-3, 30, 12), Teams(comm)
    shifts = Shifts(times[0], times[-1])
    weights = shifts.weights(Signal(0, 0, np.zeros(1), np.ones(1)), times)
    seen, solver = np.zeros((len(shifts), len(SEEN))), NetworkSolver(teams, network.links)
    for shift, states in solver.states(network, UNIFORM, unit_rate(network), shifts.values):
        seen[shift] = states[0, SEEN]
    exact = np.array([exact_drawdown(time) for time in times])
    assert exact[0, 0] == pytest.approx(times[0] / CASING, rel=0.1)  # The casing supplies it all.
    assert weights @ teams.summed(seen) / exact[-1] == pytest.approx(exact / exact[-1], abs=0.01)


@pytest.mark.parametrize("name", [FIELD, "bed"])
def test_the_one_derivative_serves_every_block_of_parameters(network, name):
    random = np.random.default_rng(0)
    values = {FIELD: random.normal(UNIFORM), "bed": random.normal(network.parameters["bed"])}
    head, change = random.normal(size=len(network)), random.normal(size=len(values[name]))

    def residual(step):
        moved = values | {name: values[name] + step * change}
        return replace(network, parameters=moved).residual(head, moved[FIELD])

    derivative = replace(network, parameters=values).derivative(head, values[FIELD], name)
    expected = (residual(1e-5) - residual(-1e-5)) / 2e-5
    assert derivative @ change == pytest.approx(expected, rel=1e-6, abs=1e-5)
