"""What draws from a posterior say about the heads, and about where to test next."""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.solvers.solver import block_width
from hanford_pickle.inverse.estimate import Posterior
from hanford_pickle.model.aquifer import Aquifer
from hanford_pickle.model.forward import FIELD
from hanford_pickle.model.survey import SurveyState
from hanford_pickle.runtime.parallel import blocks, summed

DRAWS = 256  # An sd from so many has a sampling error of 4%.
NEW_TEST_SD = 0.1


def summarise_draws(
    aquifer: Aquifer, posterior: Posterior, states: list[SurveyState], of_map: bool
) -> tuple[list[Floats], Floats]:
    """The sd of each state's head by the linearised flow, and the worth of one more test.

    Args:
        of_map: Whether the head is that with its smooth error.
    """
    grid, teams, nodes = aquifer.grid, aquifer.teams, aquifer.nodes
    fields = np.empty((grid.owned, DRAWS), np.float32, order="F")
    products = [nodes.products(np.empty((grid.size, 0))) for _ in states]
    for batch in blocks(DRAWS, block_width(grid.size) * teams.count):
        changes = posterior.draw(range(DRAWS)[batch])
        for state, total in zip(states, products, strict=True):
            change = state.seen_change(changes) if of_map else state.head_change(changes)
            total += nodes.products(change) / DRAWS
        teams.to_rows(changes[FIELD], grid.owned_layout, fields[:, batch])
    squares = [
        nodes.held.in_mesh_order(nodes.cell_squares(teams.summed(total))) for total in products
    ]
    return [*map(np.sqrt, squares)], nodes.to_mesh(grid.gather(_test_worth(aquifer, fields)))


def _test_worth(aquifer: Aquifer, fields: Floats) -> Floats:
    """The part of the area-weighted variance of ln T that a test in each cell would remove.

    That is ``Σᵢ areaᵢ cov(i, j)² / (var(j) + noise)``, over ``Σᵢ areaᵢ var(i)``.
    """
    grid, areas = aquifer.grid, aquifer.nodes.areas
    shares = (areas / areas.sum())[grid.cells[: grid.owned]].astype(np.float32)
    weighted = np.sqrt(shares)[:, None] * fields
    overlaps = summed(grid.comm, weighted.T @ weighted)
    total = float(np.trace(overlaps)) / DRAWS or 1.0
    np.fill_diagonal(overlaps, 0.0)  # A draw's overlap with itself would bias the squares.
    squares = np.einsum("ij,ij->i", fields @ overlaps, fields) / (DRAWS * (DRAWS - 1))
    variance = np.einsum("ij,ij->i", fields, fields) / DRAWS
    return np.clip(squares / (variance + NEW_TEST_SD**2) / total, 0.0, 1.0).astype(float)
