"""Heavy tails: a value that the others contradict gets an outlier variance beside its noise.

With ``e`` its left-out error and ``s`` the sd that this should have, that variance is
``max(0, e² − (k s)²)``. A value keeps its whole weight up to ``k`` sd, and its pull on the estimate
falls to nothing beyond. It cannot hide by bending the estimate, since it is left out of ``e``.

``k`` is 4 where ``s`` is all noise. Where it is mostly the field's, an odd field is a likelier
cause than a wrong value, and ``k`` grows as it would for a Student-t noise of 4 degrees of freedom.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.priors.gaussian import Gaussian, LeftOut

SUSPECT = 4.0  # A value is suspect when it is so many sd from what the others predict.
SETTLED = 0.2  # A change in the logarithm of a value's variance that is not worth making.
DEGREES_OF_FREEDOM = 4  # The usual choice for a Student-t that stands in for real errors.
WILD = 20.0  # A first misfit of so many times the typical one cannot be the fault of the field.
FEW = 40  # Among fewer values, even one can raise the learned noise enough to hide in it.
WORTH_A_TEST = 2.2  # The least score of a value that may be hiding in the noise that it raised.


def yardstick(scores: Floats) -> float:
    """The score from which a value is suspect. Where most are large it is the model that is off."""
    return SUSPECT * max(_spread(scores), 1.0)


def gross_error_variances(errors: Floats, scale: float) -> Floats:
    """Outlier variances for errors so far from all others that they would spoil the first step."""
    if not len(errors):
        return np.zeros(0)
    off = np.abs(errors - np.median(errors))
    return np.where(off > WILD * max(float(np.median(off)), scale / 4), off**2, 0.0)


def suspect_variances(left_out: LeftOut, kinds: Sequence[slice | Ints]) -> Floats:
    """Outlier variances for the values that stand out, to learn the noise once without them.

    `reweigh_outliers` then judges them by that noise, and clears those that are sound.
    """
    scores = np.abs(left_out.error) / left_out.sd
    is_tested = np.zeros(len(scores), dtype=bool)
    for kind in kinds:
        if len(own := scores[kind]) > SUSPECT:
            bar = own.max() if len(own) < FEW else SUSPECT * _spread(own)
            is_tested[kind] = own >= max(bar, WORTH_A_TEST)
    return is_tested * (WILD * left_out.error) ** 2


def reweigh_outliers(
    gaussian: Gaussian,
    data: Floats,
    noise: Floats,
    outlier_variance: Floats,
    kinds: Sequence[slice | Ints],
    slack: Floats | float = 0.0,
    shapes: csr_array | None = None,
) -> Floats:
    """The outlier variance of each value of ``kinds``, from a Gaussian that has the present ones.

    The worst value is dealt with first, which clears the neighbours that it made look wrong.
    An error within ``slack`` is never an outlier. Each column of ``shapes`` is an error that
    several values share, which is judged like one more value, after the others.
    """
    diagonal, weights = gaussian.along(shapes, data)
    outlier_variance = outlier_variance.copy()
    shapes = csr_array((len(data), 0)) if shapes is None else shapes
    limits = np.full(len(weights), np.inf)
    updates: list[tuple[float, Floats]] = []
    for number in range(len(weights)):
        diagonal = np.maximum(diagonal, 1e-300)
        errors = weights / diagonal
        variances = np.maximum(1 / diagonal - outlier_variance, noise + 1e-300)
        for kind in kinds if number == 0 else ():
            limits[kind] = yardstick(np.abs(errors[kind]) / np.sqrt(variances[kind]))
        by_field = DEGREES_OF_FREEDOM * np.log(variances / np.maximum(noise, 1e-4 * variances))
        allowed = np.maximum((limits**2 + by_field) * variances, slack**2)
        wanted = np.maximum(errors**2 - allowed, 0.0)
        changes = np.abs(np.log((variances + wanted) / (variances + outlier_variance)))
        # Clearing a value is always worth it, since any outlier variance gets it reported.
        changes[(wanted == 0) & (outlier_variance > 0)] += SETTLED
        row = changes.argmax()
        if changes[row] < SETTLED:
            break
        # By Sherman and Morrison, in a form that keeps its digits when a large variance goes.
        gain = (wanted[row] - outlier_variance[row]) / (
            diagonal[row] * (variances[row] + wanted[row])
        )
        own, shared = np.split(1.0 * (np.arange(len(weights)) == row), [len(data)])
        column = gaussian.solve(own + shapes @ shared)
        column = np.append(column, column @ shapes)
        column -= sum(size * past[row] * past for size, past in updates)
        updates.append((gain, column))
        diagonal -= gain * column**2
        weights, outlier_variance[row] = weights - gain * weights[row] * column, wanted[row]
    return outlier_variance


def _spread(scores: Floats) -> float:
    return 1.48 * float(np.median(scores)) if len(scores) else 1.0
