"""Heavy tails: a value that the others contradict gets a variance of doubt beside its noise.

With ``e`` its left-out error and ``s`` the sd that this should have, the doubt is
``max(0, e² − (4 s)²)``. A value keeps its whole weight up to 4 sd, and its pull on the estimate
falls to nothing beyond. It cannot hide by bending the estimate, since it is left out of ``e``.
"""

from collections.abc import Sequence

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.priors.gaussian import Gaussian, LeftOut

SUSPECT = 4.0  # Standard deviations between a value and its prediction from the others.
SETTLED = 0.2  # A change in the logarithm of a value's variance that is not worth making.
MANY = 80  # From so many values, their median score may halve the yardstick.
WILD = 20.0
FEW = 40  # Among fewer values, one can raise the learned noise enough to hide in it.
WORTH_A_TRIAL = 2.2


def yardstick(scores: Floats, least: float = 0.5) -> float:
    """The score from which a value is suspect.

    Where most scores are large it is the model that is off, not the values. Where most are small,
    a few wrong values have inflated the learned noise and hide in it, so the yardstick may
    shrink to ``least`` of its usual length.
    """
    least = max(least, 1 - len(scores) / MANY / 2)
    return SUSPECT * max(1.48 * float(np.median(scores)), least) if len(scores) else SUSPECT


def wild_doubt(errors: Floats, scale: float) -> Floats:
    """A first doubt for errors so far from all others that they would spoil the first step."""
    if not len(errors):
        return np.zeros(0)
    off = np.abs(errors - np.median(errors))
    return np.where(off > WILD * max(float(np.median(off)), scale / 4), off**2, 0.0)


def trial_doubt(left_out: LeftOut, kinds: Sequence[slice]) -> Floats:
    """A doubt for the worst of a few values, so that the noise can be learned once without it.

    `reconsider` then judges it by that noise, and lifts the doubt if it was sound.
    """
    doubt, scores = np.zeros(len(left_out.error)), np.abs(left_out.error) / left_out.sd
    for kind in kinds:
        if SUSPECT < len(own := scores[kind]) < FEW and WORTH_A_TRIAL < own.max() < yardstick(own):
            worst = own.argmax()
            doubt[kind][worst] = (WILD * left_out.error[kind][worst]) ** 2
    return doubt


def reconsider(
    gaussian: Gaussian, data: Floats, noise: Floats, doubt: Floats, kinds: Sequence[slice]
) -> Floats:
    """The doubt of each value of ``kinds``, from a Gaussian that has the present ``doubt``.

    The worst value is dealt with first, which clears the neighbours that it made look wrong.
    """
    precision, weights, doubt = gaussian.precision, gaussian.solve(data), doubt.copy()
    limits = np.full(len(data), np.inf)
    for number in range(len(data)):
        diagonal = np.maximum(np.diag(precision), 1e-300)
        errors, variances = weights / diagonal, np.maximum(1 / diagonal - doubt, noise + 1e-300)
        scores = np.abs(errors) / np.sqrt(variances)
        for kind in kinds if number == 0 else ():
            limits[kind] = yardstick(scores[kind])
        wanted = np.maximum(errors**2 - limits**2 * variances, 0.0)
        changes = np.abs(np.log((variances + wanted) / (variances + doubt)))
        row = changes.argmax()
        if changes[row] < SETTLED:
            break
        # By Sherman and Morrison, in a form that keeps its digits when a large doubt is lifted.
        gain = (wanted[row] - doubt[row]) / (diagonal[row] * (variances[row] + wanted[row]))
        column = precision[row]
        precision = precision - gain * np.outer(column, column)
        weights, doubt[row] = weights - gain * weights[row] * column, wanted[row]
    return doubt
