"""A minimum that lies on a kink, as where a drain or a seep begins to flow."""

import numpy as np
import pytest

from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.progress import Progress


class Gutter:
    """The residuals are ``1 + 10 |x − y|``, ``x − 4`` and ``y − 6``, least at (5, 5)."""

    has_kinks = True

    def linearised(self, xy):
        side = 10 * np.sign(xy[0] - xy[1] or 1.0) * np.array([1, -1])
        return np.array([1 + side @ xy, *(xy - [4, 6])]), np.vstack([side, np.eye(2)])

    def objective(self, xy):
        return np.sum(self.linearised(xy)[0] ** 2) / 2

    def gradient(self, xy):
        return np.dot(*self.linearised(xy))

    def newton_step(self, xy):
        residuals, jacobian = self.linearised(xy)
        return -np.linalg.lstsq(jacobian, residuals)[0]

    def inverse_hessian(self, point):
        jacobian = self.linearised(point)[1]
        return lambda gradient: np.linalg.solve(jacobian.T @ jacobian, gradient)

    def field_change(self, step):
        return float(np.abs(step).max())


@pytest.mark.mpi
@pytest.mark.parametrize("start", [(0.0, 1.0), (9.0, 2.0), (5.3, 5.0)])
def test_the_minimiser_follows_a_kink_to_its_minimum(comm, start):
    minimiser = Minimiser(comm, 200, Progress())
    found = minimiser.minimise(Gutter(), np.array(start))
    assert minimiser.converged and len(minimiser.history) < 30
    np.testing.assert_allclose(found, 5, atol=0.05)


class Corner(Gutter):
    """The residuals are ``1 + 10 Σ max(xₖ, 0)`` and each ``xₖ − 1``: least where 12 kinks meet."""

    def linearised(self, x):
        side = 10.0 * (x > 0)
        return np.array([1 + side @ x, *(x - 1)]), np.vstack([side, np.eye(len(x))])


@pytest.mark.mpi
def test_the_minimiser_comes_to_rest_where_many_kinks_meet(comm):
    minimiser = Minimiser(comm, 200, Progress())
    found = minimiser.minimise(Corner(), np.linspace(-1, 0.5, 12), tolerance=1e-3)
    assert minimiser.converged
    assert Corner().objective(found) == pytest.approx(6.5, rel=0.03)
