"""Dense algebra that the ranks share, against LAPACK on one."""

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.inverse.flow_problem import FEWEST_TO_SHARE
from hanford_pickle.priors.gaussian import SHARED_WIDTH, Gaussian
from hanford_pickle.runtime.stack import MPI
from tests.aquifers import rms, valley_keys, wells

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("size", [1, SHARED_WIDTH, SHARED_WIDTH + 1, 3 * SHARED_WIDTH + 6])
def test_the_factor_and_the_inverse_are_lapacks_also_for_precise_close_wells(comm, size):
    x = np.random.default_rng(size).uniform(size=size)
    covariance = np.exp(-((x - x[:, None]) ** 2)) + 1e-8 * np.eye(size)
    shared, alone = Gaussian(covariance, comm), Gaussian(covariance)
    np.testing.assert_allclose(shared.factor @ shared.factor.T, covariance, atol=1e-14)
    np.testing.assert_allclose(shared.precision, alone.precision, atol=1e-5 * alone.precision.max())


def test_a_matrix_that_rounding_left_indefinite_gets_a_factor(comm):
    covariance = np.ones((300, 300)) - 1e-15 * np.eye(300)
    factor = Gaussian(covariance, comm).factor
    np.testing.assert_allclose(factor @ factor.T, covariance, atol=1e-10)


def test_ranks_that_share_the_learning_learn_what_one_does(comm):
    keys, random = valley_keys(nx=24, ny=18), np.random.default_rng(0)
    head = hp.solve(hp.Case(**keys), keys["reference"], comm=MPI.COMM_SELF).head
    cells = random.choice(len(head), FEWEST_TO_SHARE, replace=False)
    keys["heads"] = wells(keys["mesh"], cells, head=random.normal(head[cells], 0.05))
    keys["heads"]["head"] *= 1 + 1e-15 * comm.rank  # As on unlike processors.
    together, alone = (hp.estimate(hp.Case(**keys), "bayes", comm=c) for c in (comm, MPI.COMM_SELF))
    for name, field in alone.fields.items():
        assert rms(together.fields[name] - field) < 1e-3, name
    np.testing.assert_allclose(together.wells["left_out_sd"], alone.wells["left_out_sd"], 1e-2)
