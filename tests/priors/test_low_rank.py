"""A covariance of low rank, against the whole matrix."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from studies.random_sites import create_site

import hanford_pickle as hp
from hanford_pickle.inverse.evidence import Linearisation, LowRankLinearisation
from hanford_pickle.model.errors import Errors
from hanford_pickle.model.unknowns.blocks import Variances
from hanford_pickle.priors.low_rank import MOST_IN_FULL, MOST_LEFT, SLACK, Pivots
from hanford_pickle.runtime.parallel import own_share
from tests.aquifers import rms


@pytest.mark.mpi
def test_the_roots_are_few_and_leave_less_than_the_noise(comm):
    random, waves = np.random.default_rng(0), np.arange(1.0, 400)[:, None]
    part = (np.cos(waves * random.uniform(0, 3, 900)) / waves**2).astype(np.float32)
    noise, pivots = random.uniform(1e-4, 4e-4, 900), Pivots(comm)
    for odd, slack in (
        (7, 1.0),
        (8, SLACK),
    ):  # The second time begins with the pivots of the first.
        part[-1] = np.arange(900) == odd  # One value sees what no other does.
        roots, left = pivots.roots([(2.0, part[own_share(comm, len(part))])], noise)
        rest = 2 * part.T.astype(float) @ part - roots.T @ roots
        assert len(roots) < 100
        assert (left <= slack * MOST_LEFT * noise).all()
        np.testing.assert_allclose(np.diag(rest), left, atol=1e-5)
        assert np.abs(np.linalg.eigvalsh(rest / np.sqrt(np.outer(noise, noise)))).max() < 10


@pytest.mark.mpi
def test_it_says_all_that_the_whole_matrix_does(comm):
    random, count = np.random.default_rng(0), 40
    roots, left = random.normal(size=(6, count)), random.random(count)
    by_parameter, data = random.normal(size=(count, 2)), random.normal(size=count)
    shapes = csr_array(1.0 * (np.arange(count)[:, None] % 4 == np.arange(3)))
    whole = Linearisation({"T": (roots.T @ roots + np.diag(left))[None]}, by_parameter, data)
    every = np.vstack([roots, by_parameter.T, shapes.T.toarray()])
    components = {"T": np.append(left, np.ones(6))[None]}
    low = LowRankLinearisation(components, by_parameter, data, comm, roots=roots)
    base, near = (
        Variances({"T": random.random(1)}, 1.0, Errors(random.random(count + 3), shapes))
        for _ in range(2)
    )

    def answers(linear):
        gaussian = linear.gaussian(base)
        out = gaussian.leave_one_out(data, left, groups=[np.array([0, 5, 9])])
        seen = gaussian.whitener() @ every.T
        yield from (out.error, out.sd, seen.T @ seen, gaussian.negative_log_likelihood(data))
        yield from (*gaussian.along(shapes, data), *linear.slopes(gaussian, base, [near]))

    for found, expected in zip(answers(low), answers(whole), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


def test_thousands_of_heads_give_an_honest_map_and_show_their_blunders():
    traits = {"cells": (36, 24), "heads": MOST_IN_FULL, "tests": 40, "noise": 0.05}
    keys = create_site("development", 0, **traits).keys
    keys["heads"]["head"][:2] += [1.0, -2.0]
    result = hp.estimate(hp.Case(**keys, prior={"ratio": 1.0}), "bayes")
    assert result.summary["converged"]
    assert result.wells["suspect"][:2].all()
    scores = result.fields["log_transmissivity_error"] / result.log_transmissivity_sd
    assert 0.7 < rms(scores) < 1.3


def test_heads_too_precise_for_a_low_rank_go_on_with_the_whole_matrix():
    traits = {"cells": (54, 36), "heads": MOST_IN_FULL, "tests": 40, "noise": 0.001}
    keys = create_site("development", 0, **traits).keys
    summary = hp.estimate(hp.Case(**keys, prior={"ratio": 1.0}), "bayes").summary
    assert summary["converged"] and 0.9 < summary["coverage"] < 0.995
