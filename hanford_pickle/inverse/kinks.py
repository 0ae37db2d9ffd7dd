"""Descending where the objective has kinks, as where drains or seeps begin to flow."""

from collections.abc import Callable

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.runtime.stack import MPI

# How far along a step the other side of a kink is sought. The wide probe passes many kinks in few
# steps, but it would take a curved valley for a kink too, and so come to rest far up that valley.
PROBE, WIDE_PROBE = 0.03, 0.15
MOST_PROBES = 30  # Each is a flow solution. A seepage area has many cells that are about to seep.


def along_kinks(
    comm: MPI.Intracomm,
    gradient_after: Callable[[Floats], Floats],
    inverse_hessian: Callable[[Floats], Floats],
    gradient: Floats,
    step: Floats,
    negligible: float,
    probe: float,
) -> tuple[Floats, float]:
    """A step that descends on all sides of the kinks close by, and the gain that it promises.

    The Newton step from any one side can lead over a kink and uphill. As in a bundle method, the
    mix of the sides' steps that promises least leads along the kinks, and promises nothing at a
    minimum that lies on them.
    """
    gradients, steps = [gradient], [step]
    promised = comm.bcast(abs(float(gradient @ step)) / 2)
    for _ in range(MOST_PROBES):
        beyond = gradient_after(probe * step)
        if comm.bcast(-beyond @ step > promised):  # At least half of the slope is left.
            break
        gradients.append(beyond)
        steps.append(steps[0] - inverse_hessian(beyond - gradient))
        products = -np.array([[one @ other for other in steps] for one in gradients])
        # In a field that has run wild, rounding can leave none of the steps descending.
        if not comm.bcast(bool(np.isfinite(products).all() and np.trace(products) > 0)):
            break
        shares, promised = comm.bcast(_least_mix(products))
        step = np.asarray(sum(share * one for share, one in zip(shares, steps, strict=True)))
        if promised < negligible:
            break
    return step, promised


def _least_mix(products: Floats) -> tuple[Floats, float]:
    """The shares, which sum to 1, with the least ``½ sharesᵀ products shares``; and that least."""
    from scipy.optimize import nnls  # Slow to import, and few runs meet a kink.

    sizes, axes = np.linalg.eigh(products + products.T)
    roots = (axes * np.sqrt(np.maximum(sizes, 0) / sizes[-1])).T
    # A row that asks for a sum of 1 changes only the scale of the best shares.
    shares = nnls(np.vstack([roots, np.ones(len(roots))]), np.eye(len(roots) + 1)[-1])[0]
    shares /= shares.sum()
    return shares, max(float(shares @ products @ shares), 0.0) / 2
