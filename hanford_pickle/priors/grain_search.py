"""The grain that linearised observations show, whatever prior they were fitted with.

Cosines cannot tell a direction from its mirror image, so the field is taken as a sum of plane
waves here. Their covariance for any Matérn field is then a product of small matrices.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import fft

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.priors.banded import BandedPrior
from hanford_pickle.priors.cosines import gains, interpolation
from hanford_pickle.priors.gaussian import Gaussian
from hanford_pickle.priors.grain import Grain, GrainModel, Hyperpriors
from hanford_pickle.priors.likelihood import NUDGE, Hyperprior, Likelihood, Values
from hanford_pickle.priors.spectral import matern_density, matern_hyperpriors
from hanford_pickle.priors.support import Support
from hanford_pickle.runtime.parallel import blocks, on_root, own_share, shares, summed
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.prior_grid import FEWEST_NODES, create_prior_grids
from hanford_pickle.site.settings import PriorSettings

# The waves repeat beyond their box, so the outer box is widened until its sides do not correlate.
WIDENING = 1.3
MOST_WAVES = 1200  # Only the best-seen waves follow the grain, since more find it no better.
# The other waves, and the fitted prior's white noise, each get one factor on their sd.
REMAINDERS = {"other waves": Hyperprior(1.0, 1.0), "white noise": Hyperprior(1.0, 1.0)}


def search_grain(
    support: Support,
    prior: BandedPrior,
    white: Floats,
    rest: Floats,
    data: Floats,
    given: PriorSettings,
    start: Grain,
    near: Values,
) -> tuple[Grain, float]:
    """Collective. The likeliest grain and its gain; or ``start`` if that gain is small.

    Args:
        prior: The fitted prior, with the observations' gradients loaded.
        white: The covariance of the ``data`` from its white noise and nugget.
        rest: Their covariance from everything other than this field.
        near: The sd, length or smoothness that the fit found, if any.
    """
    comm, (waves, wavevectors) = support.comm, _plane_waves(support, prior)
    beliefs = matern_hyperpriors(support.site) | REMAINDERS
    fixed = given.model_dump(include={"sd", "length"}, exclude_none=True)
    values = {name: near.get(name, belief.usual) for name, belief in beliefs.items()} | fixed
    beliefs = {name: belief for name, belief in beliefs.items() if name not in fixed}

    def density(values: Values, grain: Grain, wavevectors: Floats) -> Floats:
        wavenumbers = np.hypot(*(wavevectors @ np.linalg.inv(grain.matrix).T).T)
        return values["sd"] ** 2 * matern_density(
            wavenumbers, values["length"], values["smoothness"]
        )

    usual = density(values, start, wavevectors)
    chosen, free, others = _best_seen(comm, waves, usual, np.diag(rest + white))

    def search() -> tuple[Grain, float]:
        model, directions = GrainModel(given), wavevectors[chosen]
        remainders = np.array([others, white])

        def weights(values: Values) -> Floats:
            levels = [values[name] ** 2 for name in REMAINDERS]
            return np.append(density(values, model(values), directions), levels)

        def likelihood(more: Hyperpriors) -> Likelihood:
            return _WaveLikelihood(data, free, remainders, rest, weights, beliefs | more)

        return model.fit(likelihood, values, start)

    return on_root(comm, search)


def _plane_waves(support: Support, prior: BandedPrior) -> tuple[Floats, Floats]:
    """What the observations see of this rank's share of the waves, and all their wavevectors.

    The waves have a unit spectral density. They are Hartley's, ``cos + sin``, so that all is real.
    """
    comm, points, by_node = support.comm, support.nodes.points, prior.node_gradients()
    teams, layout = Teams(comm), [np.r_[run] for run in shares(len(points), comm.size)]
    gradients = teams.to_columns(by_node, layout, len(points))
    waves, wavevectors = [], []
    layers, grids = support.nodes.layers, create_prior_grids(support.site, most_nodes=FEWEST_NODES)
    for grid, layer in product(grids, range(layers.max() + 1)):
        fading = np.sqrt(grid.share(points)) * (layers == layer)
        to_grid = interpolation(grid, points).T.multiply(fading).astype(np.float32).tocsr()
        widening = 1.0 if grid.depth else WIDENING
        shape = [fft.next_fast_len(int(widening * count)) for count in grid.shape]
        along = np.meshgrid(*(fft.fftfreq(count) for count in shape), indexing="ij")
        is_kept = np.hypot(*along) < 0.5
        wavevectors.append(np.stack(along, axis=-1)[is_kept] * 2 * np.pi / grid.spacing)
        scales = np.sqrt(gains(grid, wavevectors[-1])[:, None], dtype=np.float32)
        waves.append(np.empty((len(scales), gradients.shape[1]), np.float32))
        for run in blocks(gradients.shape[1], 16):  # Stays in the cache.
            on_grid = (to_grid @ gradients[:, run]).reshape(*grid.shape, -1)
            spectrum = fft.fft2(on_grid, shape, axes=(0, 1), norm="ortho")
            waves[-1][:, run] = scales * (spectrum.real - spectrum.imag)[is_kept]
    own = np.vstack(waves)
    waves.clear()
    runs = shares(len(own), comm.size)
    rows = np.empty((len(own[runs[comm.rank]]), by_node.shape[1]), np.float32)
    return teams.to_rows(own, runs, rows), np.vstack(wavevectors)


def _best_seen(
    comm: MPI.Intracomm, waves: Floats, densities: Floats, noise: Floats
) -> tuple[Ints, Floats, Floats]:
    """The numbers and rows of the waves that show most above the noise, and the others' covariance.

    Each rank passes its share of the ``waves``, which is overwritten.
    """
    mine = own_share(comm, len(densities))
    seen = np.einsum("ij,ij,j->i", waves, waves, 1 / noise.astype(np.float32))
    seen = densities * np.concatenate(comm.allgather(seen))
    chosen = comm.bcast(np.sort(np.argsort(-seen, kind="stable")[:MOST_WAVES]))
    is_chosen = np.isin(np.r_[mine], chosen)
    rows = np.vstack(comm.allgather(waves[is_chosen]), dtype=float)
    waves *= np.sqrt(densities[mine] * ~is_chosen, dtype=np.float32)[:, None]
    return chosen, rows, summed(comm, waves.T @ waves)


class _WaveLikelihood(Likelihood):
    """The covariance is ``rest`` plus a weighted sum over the waves and the remainders."""

    def __init__(
        self,
        data: Floats,
        waves: Floats,
        remainders: Floats,
        rest: Floats,
        weights: Callable[[Values], Floats],
        hyperpriors: Hyperpriors,
    ) -> None:
        self._waves, self._remainders, self._weights = waves, remainders, weights

        def covariance(values: Values) -> Floats:
            by_wave, levels = np.split(weights(values), [len(waves)])
            scaled = waves * np.sqrt(by_wave)[:, None]
            return scaled.T @ scaled + np.tensordot(levels, remainders, axes=1) + rest

        super().__init__(data, covariance, hyperpriors)

    def slopes(
        self, gaussian: Gaussian, here: Values, nudged: list[Values]
    ) -> tuple[Floats, Floats]:
        changes = (np.array([self._weights(near) for near in nudged]) - self._weights(here)) / NUDGE
        by_wave, by_level = np.split(changes, [len(self._waves)], axis=1)
        waves, solved, precision = self._waves, gaussian.solve(self.data), gaussian.precision
        pulls = (by_wave * (waves @ solved)) @ waves + by_level @ (self._remainders @ solved)
        traces = by_wave @ np.einsum("ij,ij->i", waves @ precision, waves)
        return pulls, traces + by_level @ np.tensordot(self._remainders, precision, axes=2)
