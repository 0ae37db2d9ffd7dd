"""Dense algebra that the ranks share, against LAPACK on one."""

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.inverse import flow_problem
from hanford_pickle.priors import shared_algebra
from hanford_pickle.priors.gaussian import Gaussian
from hanford_pickle.runtime.stack import MPI
from tests.aquifers import rms, valley_keys

pytestmark = pytest.mark.mpi


@pytest.fixture(autouse=True)
def narrow_blocks(monkeypatch):
    monkeypatch.setattr(shared_algebra, "WIDTH", 16)


@pytest.mark.parametrize("size", [1, 16, 17, 70])
def test_the_factor_and_the_inverse_are_lapacks_also_for_precise_close_wells(comm, size):
    x = np.random.default_rng(size).uniform(size=size)
    covariance = np.exp(-((x - x[:, None]) ** 2)) + 1e-8 * np.eye(size)
    shared, alone = Gaussian(covariance, comm), Gaussian(covariance)
    np.testing.assert_allclose(shared.factor @ shared.factor.T, covariance, atol=1e-14)
    np.testing.assert_allclose(shared.precision, alone.precision, atol=1e-5 * alone.precision.max())


def test_a_matrix_that_rounding_left_indefinite_gets_a_factor(comm):
    covariance = np.ones((40, 40)) - 1e-15 * np.eye(40)
    factor = Gaussian(covariance, comm).factor
    np.testing.assert_allclose(factor @ factor.T, covariance, atol=1e-10)


def test_ranks_that_share_the_learning_learn_what_one_does(comm, monkeypatch):
    monkeypatch.setattr(flow_problem, "FEWEST_TO_SHARE", 1)
    keys = valley_keys(noise=0.05)
    keys["heads"]["head"] *= 1 + 1e-15 * comm.rank  # As on unlike processors.
    together, alone = (hp.estimate(hp.Case(**keys), "bayes", comm=c) for c in (comm, MPI.COMM_SELF))
    for name, field in alone.fields.items():
        assert rms(together.fields[name] - field) < 1e-3, name
    np.testing.assert_allclose(together.wells["left_out_sd"], alone.wells["left_out_sd"], 1e-2)
