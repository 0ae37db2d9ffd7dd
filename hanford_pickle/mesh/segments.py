"""Which of many straight segments cross which. Segments have the shape (segments, 2, 2)."""

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.mesh.connectivity import runs
from hanford_pickle.mesh.polygons import cross, points_in_boxes

MOST_PIECES = 100_000


def crossing_pairs(short: Floats, lines: Floats) -> tuple[Ints, Ints]:
    """Each pair of one of the ``short`` segments and one of ``lines`` that cross, as indices.

    An end that lies exactly on the other segment counts as being on its right. So a chain of
    segments is crossed once where it is crossed at a joint.
    """
    none = np.empty(0, dtype=np.int64)
    lengths, spans = (np.hypot(*(s[:, 1] - s[:, 0]).T) for s in (short, lines))
    if not lengths.any() or not spans.any():
        return none, none
    # Cut the lines into pieces, whose boxes hold little else.
    step = max(float(np.median(lengths[lengths > 0])), spans.sum() / MOST_PIECES)
    counts = np.ceil(spans / step).astype(int)
    owners = np.repeat(np.arange(len(lines)), counts)
    shares = (runs(0 * counts, counts) + 0.5) / counts[owners]
    middles = lines[owners, 0] + shares[:, None] * (lines[owners, 1] - lines[owners, 0])
    low, high = np.minimum(short[:, 0], short[:, 1]), np.maximum(short[:, 0], short[:, 1])
    pieces, near = points_in_boxes(low - 0.51 * step, high + 0.51 * step, middles)
    first, second = np.divmod(np.unique(near * len(lines) + owners[pieces]), len(lines))
    crosses = _parts(short[first], lines[second]) & _parts(lines[second], short[first])
    return first[crosses], second[crosses]


def _parts(lines: Floats, others: Floats) -> Mask:
    """Whether each line has the two ends of the other segment on different sides."""
    is_left = cross(lines[:, 1:] - lines[:, :1], others - lines[:, :1]) > 0
    return is_left[:, 0] != is_left[:, 1]
