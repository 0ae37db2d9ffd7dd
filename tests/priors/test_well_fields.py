"""Small well fields in meshes that reach far beyond them."""

import numpy as np
import pytest
from studies.well_fields import APART, FAR, NEAR, WellFields, among_the_wells, score

import hanford_pickle as hp
from hanford_pickle.flow.discretisation.coarsening import create_coarse_grid
from hanford_pickle.flow.discretisation.partition import split_site
from hanford_pickle.model.aquifer import create_aquifer
from hanford_pickle.priors.kriging import Matern
from hanford_pickle.priors.spectral import SpectralPrior
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.data_places import data_extent
from hanford_pickle.site.prior_grid import MOST_NODES, create_prior_grids
from tests.aquifers import rms, valley, wells
from tests.site.sites import rectangle
from tests.well_fields import pumped_case, wide_mesh

pytestmark = pytest.mark.mpi
ONE, TWO = (0.0,), (0.0, APART)


def case(centres, reach, cells=16, **keys):
    return hp.Case(**WellFields(1, cells).keys(centres, reach), **keys)


def test_the_extent_is_that_of_a_well_field_however_far_the_mesh_reaches():
    sites = [case(*where).site for where in ((ONE, NEAR), (ONE, FAR), (TWO, FAR))]
    assert [data_extent(site) for site in sites] == pytest.approx([430] * 3, rel=0.05)


def test_wells_all_over_a_mesh_need_no_finer_grid():
    site = valley().site
    assert data_extent(site) == site.mesh.extent
    assert len(create_prior_grids(site)) == 1


@pytest.mark.parametrize("seed", range(6))
def test_finer_grids_nest_and_are_bounded_for_any_clusters(seed):
    random, mesh = np.random.default_rng(seed), rectangle(1500, 12, size=1.0)
    middles = random.uniform(10, 1490, random.integers(1, 30))
    columns = (middles[:, None] + random.uniform(-5, 5, (len(middles), 30))).astype(int).ravel()
    cells = 1500 * random.integers(0, 12, len(columns)) + columns
    heads, west = wells(mesh, cells, head=0.0 * cells), [{"group": "west", "head": 0.0}]
    outer, *finer = create_prior_grids(hp.Case(mesh=mesh, boundary=west, heads=heads).site)
    assert 0 < sum(np.prod(grid.shape) for grid in finer) <= MOST_NODES
    shares = np.zeros((finer[-1].depth + 1, len(mesh)))
    for grid in (outer, *finer):
        shares[grid.depth] += grid.share(mesh.centres)
    assert (np.diff(shares, axis=0) < 1e-9).all()


def test_nested_grids_add_up_to_the_matern_kernel_and_keep_its_variance_beyond(comm):
    aquifer = create_aquifer(comm, case(TWO, FAR).site)
    places, prior = aquifer.site.mesh.centres, SpectralPrior(aquifer)
    cells = np.append(np.flatnonzero(among_the_wells(places, TWO))[::7], np.arange(0, 4000, 100))
    picked, near = (
        1.0 * (np.arange(len(places))[:, None] == cells),
        among_the_wells(places[cells], TWO),
    )
    for length in (50.0, 150.0, 2000.0):
        variances = prior.matern_variances(1.0, length, 2.5, nugget_sd=0.0)
        covariance = prior.field(prior.covariance(variances, prior.pull_back(picked)))[cells]
        expected = Matern(1.0, length)(places[cells], places[cells])
        # Interpolation makes the variance of a grid's shortest waves ripple between its nodes.
        errors = (covariance - expected)[near][:, near]
        assert np.abs(errors).max() < 0.33
        assert rms(errors) < 0.07
        np.testing.assert_allclose(prior.cell_variances(variances)[cells], np.diag(covariance))
        np.testing.assert_allclose(np.sqrt(np.diag(covariance)), 1.0, atol=0.2)

    merged = prior.merged(variances)
    for one, levels in ((prior, variances), (merged, np.array([1.0, 1.0, variances[-1]]))):
        one.prepare(len(cells))
        mine = aquifer.teams.share(len(cells))
        one.load(np.r_[mine], picked[:, mine])
        aquifer.teams.deliver()
        np.testing.assert_allclose(np.tensordot(levels, one.components(), 1), covariance, atol=1e-5)


@pytest.mark.parametrize("method", ["kriging", "pickle", "bayes"])
def test_a_mesh_that_reaches_far_does_as_well(method):
    keys = {"prior": {"terms": 300}, "pickle": {"head_model": "linear"}}
    near, far = (score(hp.estimate(case(ONE, r, **keys), method), ONE) for r in (NEAR, FAR))
    assert far["error"] < 1.1 * near["error"]
    assert far["coverage"] > 0.85


def test_two_levels_resolve_a_well_field():
    one, two = (case(ONE, FAR, cells=62, solver={"levels": levels}) for levels in (1, 2))
    mesh, coarse_grid = one.site.mesh, create_coarse_grid(split_site(MPI.COMM_SELF, one.site))
    assert len(coarse_grid) < len(mesh)
    np.testing.assert_allclose(coarse_grid.to_mesh(coarse_grid.points), mesh.centres, atol=0.1)
    one, two = (hp.estimate(each, "bayes") for each in (one, two))
    inside = among_the_wells(mesh.centres, ONE)
    assert two.summary["settings"]["solver"]["levels"] == 2
    difference = (two.log_transmissivity - one.log_transmissivity)[inside]
    assert rms(difference) < 0.15 * rms(one.log_transmissivity_sd[inside])


def test_map_converges_on_two_levels_among_long_cells():
    result = hp.estimate(
        case(ONE, FAR, refine=1, solver={"levels": 2, "max_iterations": 20}), "map"
    )
    assert result.summary["converged"]


@pytest.mark.parametrize("reach", [1000.0, 2500.0, 10_000.0])
def test_drawdowns_get_a_grid_finer_than_their_wells_however_far_the_mesh_reaches(reach):
    site = pumped_case(mesh=wide_mesh(2.0, 35, reach)).site  # Its wells span 92 m.
    assert create_prior_grids(site)[-1].spacing < 92 / 3
