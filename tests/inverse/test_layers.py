"""The problem of a layered site: its derivatives, and its prior."""

import numpy as np
import pytest

from hanford_pickle.inverse.flow_problem import create_problem
from hanford_pickle.model.aquifer import create_aquifer
from hanford_pickle.model.forward import FIELD
from hanford_pickle.model.unknowns.blocks import Field
from hanford_pickle.model.unknowns.leakance import LEAKANCE_FACTOR, LEVEL
from hanford_pickle.priors.background import create_background
from hanford_pickle.priors.spectral import SpectralPrior
from tests.stacks import on_two_levels, tangled_site

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("levels", [1, 2])
def test_derivatives_in_every_layer_and_bed_match_differences(comm, levels):
    site, random = tangled_site(0)[0], np.random.default_rng(1)
    site, grid = on_two_levels(comm, site) if levels == 2 else (site, None)
    aquifer = create_aquifer(comm, site, coarse_grid=grid)
    prior = SpectralPrior(aquifer, sheets=aquifer.nodes.layers, is_apart=True)
    background = create_background(site, aquifer.nodes, None).with_free_level()
    problem = create_problem(aquifer, background, Field(FIELD, prior, None, {}))
    start, blocks = 0.1 * random.standard_normal(problem.size), problem.blocks
    problem.refresh(start)
    weights = random.standard_normal(len(aquifer.observations))
    gradient = blocks.pull_back(problem.at(start).prediction.adjoint(weights))
    for name in (FIELD, LEAKANCE_FACTOR, LEVEL):
        step = np.zeros(problem.size)
        step[blocks[name]] = 1e-4 * random.standard_normal(len(step[blocks[name]]))
        change = (problem.at(start + step).misfit - problem.at(start - step).misfit) / 2
        response = problem.response(problem.at(start), step)
        assert response == pytest.approx(change, abs=1e-5 * np.abs(change).max())
        assert gradient @ step == pytest.approx(weights @ response, rel=1e-6)


def test_each_layer_has_its_own_sd_and_is_independent_of_the_others(comm):
    aquifer = create_aquifer(comm, tangled_site(0)[0])
    layers = aquifer.nodes.layers
    prior = SpectralPrior(aquifer, sheets=layers, is_apart=True)
    variances = prior.matern_variances([0.5, 1.0, 2.0], [200.0, 300.0, 250.0], 1.5, 0.01)
    sds = np.sqrt(prior.cell_variances(variances))
    medians = [np.median(sds[layers == number]) for number in range(3)]
    assert medians == pytest.approx([0.5, 1.0, 2.0], rel=0.06)
    node = np.flatnonzero(layers == 1)[100]
    unit = 1.0 * (np.arange(len(layers)) == node)
    covariance = prior.field(prior.covariance(variances, prior.pull_back(unit)))
    assert covariance[node] == pytest.approx(sds[node] ** 2)
    assert not covariance[layers != 1].any()
