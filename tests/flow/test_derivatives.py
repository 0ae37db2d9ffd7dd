"""Every derivative of the flow against central differences, on a partitioned mixed mesh."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

import hanford_pickle as hp
from hanford_pickle.flow.discretisation.sparse import picking
from hanford_pickle.flow.solvers.operators import FlowOperators
from hanford_pickle.flow.solvers.solver import MANY_WELLS
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.model.aquifer import create_aquifer
from hanford_pickle.model.forward import FIELD, INPUTS
from tests.site.shapes import rough_grid

pytestmark = pytest.mark.mpi
STEP = 1e-3


@pytest.fixture(params=["own solves", "own MUMPS", "shared solves"])
def aquifer(comm, request):
    # A site with very many wells is solved by MUMPS, however small its mesh.
    wells = MANY_WELLS + 1 if request.param == "own MUMPS" else 1
    x, y = np.random.default_rng(0).uniform(1, 4, (2, wells))
    case = hp.Case(
        mesh=rough_grid(3),
        heads={"x": x, "y": y, "head": 3 + x / 2},
        boundary=[
            {"line": {"x": [0, 0], "y": [0, 5], "head": [3.0, 5.0]}},
            {"line": {"x": [6, 6], "y": [0, 5]}, "inflow": 7.0, "sd": 2.0},
        ],
        leakage={"x": [3.5], "y": [1.5], "head": [6.0], "conductance": [2.0]},
        fixed_heads={"x": [2.5], "y": [3.5], "head": [4.0]},
    )
    return create_aquifer(
        comm, case.site, ranks_per_solve=2 if request.param == "shared solves" else 1
    )


@pytest.fixture
def network(aquifer):
    return aquifer.solver.scheme.network(aquifer.site)


def difference(function):
    """It is of fourth order, so that its step is long beside the error of a solve."""
    near, far = (function(step) - function(-step) for step in (STEP, 2 * STEP))
    return (8 * near - far) / (12 * STEP)


def test_the_distributed_residual_and_its_derivatives(aquifer, network):
    grid, operators = aquifer.grid, FlowOperators(aquifer.grid, network)
    whole = np.random.default_rng(0).standard_normal((4, grid.size))
    head, field, direction, weights = whole[:, grid.cells]
    by_head = difference(lambda step: operators.assemble(head + step * direction, field))
    by_field = difference(lambda step: operators.assemble(head, field + step * direction))
    residual = grid.gather(operators.assemble(head, field))

    np.testing.assert_allclose(residual, network.residual(*whole[:2]), atol=1e-12)
    for matrix, expected in (
        (operators.head_derivative, by_head),
        (operators.field_derivative, by_field),
    ):
        np.testing.assert_allclose(
            grid.gather(matrix.times(direction)), grid.gather(expected), atol=1e-7
        )
        np.testing.assert_allclose(matrix.rows @ direction, expected, atol=1e-7)
        pulled = grid.gather(matrix.transposed_times(weights[: grid.owned]))
        assert pulled @ whole[2] == pytest.approx(whole[3] @ grid.gather(expected), rel=1e-6)


def test_the_differences_count_each_interior_edge_once(aquifer, network):
    grid, pairs = aquifer.grid, aquifer.site.mesh.edge_cells
    field = np.random.default_rng(0).standard_normal(grid.size)
    mine = FlowOperators(grid, network).differences.times(field[grid.cells])
    expected = np.diff(field[pairs[pairs[:, 1] >= 0]], axis=1)
    assert grid.comm.allreduce(mine @ mine) == pytest.approx(np.sum(expected**2))


def test_the_tangent_and_the_adjoint_of_the_head(aquifer):
    field, direction = np.random.default_rng(1).standard_normal((2, aquifer.grid.size))
    inflow, cells = np.array([0.7]), np.array([0, 9, 20])
    expected = difference(
        lambda step: aquifer.solver.head(
            field + step * direction, aquifer.inputs.apply(step * inflow)
        )
    )
    state = aquifer.surveys[0].linearise({FIELD: field, INPUTS: np.zeros(1)})
    changes = {FIELD: direction, INPUTS: inflow}
    np.testing.assert_allclose(state.head_change(changes), expected, atol=1e-7)
    adjoints = state.tangent.factor.solve_sparse(picking(cells, len(field)))
    found = sum(adjoints.T @ (state.supplies[name] @ changes[name]) for name in changes)
    np.testing.assert_allclose(found, expected[cells], atol=1e-7)


def test_columns_of_the_inverse_are_those_of_the_latest_matrix(aquifer, network):
    factor, cells = aquifer.solver.factors.spare(), np.array([20, 0, 9])
    for field in np.random.default_rng(3).standard_normal((2, aquifer.grid.size)):
        entries = network.system(field)[0]
        factor.update(entries)
        inverse = np.linalg.inv(network.pattern.matrix(entries).toarray())
        np.testing.assert_allclose(
            factor.solve_sparse(csr_array(np.eye(len(inverse))[cells])),
            inverse[:, cells],
            atol=1e-12,
        )


def test_each_of_a_batch_of_solves_balances_its_own_supply(aquifer, network):
    fields, supplies = np.random.default_rng(2).standard_normal((2, aquifer.grid.size, 3))
    heads = aquifer.solver.heads(network, fields, supplies)
    for head, field, supply in zip(heads.T, fields.T, supplies.T, strict=True):
        np.testing.assert_allclose(network.residual(head, field), supply, atol=1e-11)


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("columns", [1, 2, 7])
def test_rows_and_columns_are_exchanged_whole(aquifer, size, columns):
    grid, teams = aquifer.grid, Teams(aquifer.comm, size)
    matrix = np.random.default_rng(columns).standard_normal((grid.size, columns))
    mine = teams.to_columns(matrix[grid.cells[: grid.owned]], grid.owned_layout, grid.size)
    np.testing.assert_array_equal(mine, matrix[:, teams.share(columns)])
    rows = teams.to_rows(mine, grid.layout, np.empty((len(grid.cells), columns)))
    np.testing.assert_array_equal(rows, matrix[grid.cells])


@pytest.mark.parametrize("size", [1, 2, 3])
def test_posted_columns_arrive_in_their_places(aquifer, size):
    grid, teams, random = aquifer.grid, Teams(aquifer.comm, size), np.random.default_rng(0)
    matrix, rows = random.standard_normal((grid.size, 11)), np.zeros((len(grid.cells), 11))
    for mine in teams.batches(random.permutation(11), 2):
        teams.post(matrix[:, mine], grid.layout, rows, mine)
    teams.deliver()
    np.testing.assert_array_equal(rows, matrix[grid.cells])


def test_a_tangent_keeps_its_factor_and_shares_it_with_the_same_matrix(aquifer):
    field, other, direction = np.random.default_rng(4).standard_normal((3, aquifer.grid.size))
    tangent = aquifer.solver.linearise(field)
    before = tangent.factor.solve(aquifer.solver.field_derivative(tangent) @ direction)
    assert aquifer.solver.linearise(other).factor is not tangent.factor
    np.testing.assert_array_equal(
        tangent.factor.solve(aquifer.solver.field_derivative(tangent) @ direction), before
    )
    wetter = aquifer.solver.during(replace(aquifer.site, recharge=0.1)).linearise(field)
    assert wetter.factor is tangent.factor
    assert (wetter.head >= tangent.head).all()


def test_an_entry_outside_the_pattern_is_refused(network):
    with pytest.raises(ValueError, match="outside its pattern"):
        network.pattern.entries(csr_array(np.ones((len(network),) * 2)))
