"""The errors of one hydrograph: a noise, a slow drift, and the spikes and jumps of its logger.

The drift is taken as constant within each of some bins of time. Only the bins' means then have a
covariance that is not white, so a record of any length is whitened by one small eigenproblem.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints, Mask

MOST_BINS = 150  # That is under a month in ten years, and the eigenproblem takes milliseconds.
DRIFT_TIME = 0.25  # The drift is correlated over this share of the record.
RATIOS = np.geomspace(0.1, 30, 11)  # The drift over the noise; it is thought to be 1,
RATIO_SD = 1.5  # with this sd in its logarithm.
USUAL_COUNTS = 3  # The noise of the other wells counts as so many readings of this one.
FAULT = 6.0  # Noise alone gives a miss of so many sd less than once in a hundred million readings.
FEWEST_FOR_FAULTS = 10
# More spikes than this share of the readings, or more jumps than so many, are no faults of a logger
# but changes that the model lacks.
MOST_SPIKES, MOST_JUMPS = 0.05, 4
LONGEST_GAP = 9.0  # Over a gap the level may wander, but only as over so many usual steps.


class Faults(NamedTuple):
    """Of some readings: which are spikes, and before which of the others the level jumps."""

    is_spike: Mask
    jumps: Ints

    @property
    def steps(self) -> Floats:
        """A column for each stretch between jumps but the longest, which sets the well's level."""
        stretch = np.searchsorted(self.jumps, np.arange(np.sum(~self.is_spike)), side="right")
        others = np.argsort(np.bincount(stretch), kind="stable")[:-1]
        return 1.0 * (stretch[:, None] == others)


def find_faults(time: Floats, misses: Floats, shapes: Floats, least: float) -> Faults:
    """The faults, in what is left of the misses once the model may change by these ``shapes``.

    Args:
        least: The smallest noise that is credible.
    """
    from scipy.ndimage import median_filter  # Slow to import.

    is_spike, jumps = np.zeros(len(time), dtype=bool), np.empty(0, dtype=int)
    if len(time) < FEWEST_FOR_FAULTS:
        return Faults(is_spike, jumps)
    shapes = np.column_stack([np.ones(len(time)), shapes[:, : len(time) // FEWEST_FOR_FAULTS]])
    left = misses
    for turn in range(3):  # Each fit of the shapes is free of the faults that the last one showed.
        # Four in five differences of a noise are within 1.81 of its sd.
        noise = max(float(np.quantile(np.abs(np.diff(left)), 0.8)) / 1.81, least)
        off = np.abs(left - median_filter(left, 5, mode="mirror"))
        is_spike = off > max(FAULT * noise, np.quantile(off, 1 - MOST_SPIKES))
        gaps = np.diff(time[~is_spike])
        wander = np.sqrt(2 * np.clip(gaps / (np.median(gaps) or 1.0), 1.0, LONGEST_GAP))
        jumps = 1 + np.flatnonzero(np.abs(np.diff(left[~is_spike])) > FAULT * noise * wander)
        faults = Faults(is_spike, jumps if len(jumps) <= MOST_JUMPS else jumps[:0])
        if turn and not (is_spike.any() or len(jumps)):
            break
        columns = np.column_stack([shapes[~is_spike], faults.steps])
        fitted = np.linalg.lstsq(columns.T @ columns, misses[~is_spike] @ columns)[0]
        left = misses - shapes @ fitted[: shapes.shape[1]]
    return faults


class SeriesErrors:
    """The covariance of one hydrograph's readings: ``noise² / precisions`` and the drift's.

    Args:
        sd: As stated. Its median is the least noise, and the rest weighs the readings.
        span: The length of the whole record.

    Attributes:
        samples: A few times in each bin, at which a smooth series has about its mean there.
    """

    def __init__(self, time: Floats, sd: Floats, jumps: Ints, span: float) -> None:
        self.stated = float(np.median(sd[sd > 0])) if (sd > 0).any() else 0.0
        self._roots = np.divide(self.stated, sd, np.ones(len(time)), where=sd > 0)
        opens = np.ones(len(time), dtype=bool)
        if len(time) > MOST_BINS:
            parts = np.floor((time - time[0]) * (MOST_BINS - 0.5) / (np.ptp(time) or 1.0))
            opens[1:] = np.diff(parts) > 0
            opens[jumps] = True
        firsts, bins = np.flatnonzero(opens), np.cumsum(opens) - 1
        self._totals = totals = np.sqrt(np.bincount(bins, self._roots**2))
        self._bins = csr_array((self._roots / totals[bins], (bins, np.arange(len(time)))))
        places = np.diff(firsts, append=len(time))[:, None] * np.array([1, 3, 5, 7]) // 8
        self.samples = time[firsts[:, None] + places[:, : 4 if len(time) > MOST_BINS else 1]]
        # The true drift also moves within a bin, which there counts as a further noise.
        lengths = np.maximum.reduceat(time, firsts) - time[firsts]
        self._wandering = (totals**2 * lengths / (DRIFT_TIME * span))[bins]
        middles = self.samples.mean(axis=1)
        drift = np.exp(-np.abs(middles[:, None] - middles) / (DRIFT_TIME * span))
        self._rates, self._modes = np.linalg.eigh(totals[:, None] * drift * totals)
        self.noise, self.drift, self.freedom = 1.0, 1.0, 0

    def learn(
        self, misses: Floats, free: Floats, usual: float, least: float, factor: float
    ) -> None:
        """Find the likeliest noise and drift, whatever part of the misses ``free`` can explain.

        Args:
            usual: The noise of the other wells.
            factor: By this the variances are raised, for what else was fitted to these readings.
        """
        weighted = self._roots * misses
        means, shapes = (
            self._modes.T @ (self._bins @ one) for one in (weighted, self._roots[:, None] * free)
        )
        shapes = np.linalg.qr(shapes)[0]
        self.freedom, tried = len(means) - shapes.shape[1], []
        for ratio in RATIOS:
            sds = np.sqrt(1 + ratio**2 * np.maximum(self._rates, 0.0))
            basis, sizes = np.linalg.qr(shapes / sds[:, None])
            left = means / sds - basis @ (means / sds @ basis)
            count = self.freedom + USUAL_COUNTS
            variance = max((factor * left @ left + USUAL_COUNTS * usual**2) / count, least**2)
            cost = (
                count * np.log(variance) / 2
                + np.log(sds).sum()
                + np.log(ratio) ** 2 / RATIO_SD**2 / 2
            )
            tried.append((cost + np.log(np.abs(np.diag(sizes))).sum(), np.sqrt(variance), ratio))
        _, noise, ratio = min(tried)
        within = weighted - self._bins.T @ (self._bins @ weighted)
        scatter = np.sqrt(within @ within / max(len(misses) - len(means), 1))
        self.noise, self.drift = float(max(noise, scatter, self.stated)), float(noise * ratio)

    def whiten(self, columns: Floats) -> Floats:
        """``W columns``, for a ``W`` that makes the errors standard normal."""
        return self._shrink(self._roots[:, None] * columns)

    def shares(self, whitened: Floats) -> Floats:
        """For each whitened column, a row of the weights that sum the readings to its product."""
        return self._shrink(whitened).T * self._roots

    def in_bins(self, whitened: Floats) -> Floats:
        """The part of whitened columns that lies in the means of the bins."""
        return self._modes.T @ (self._bins @ whitened)

    def whiten_means(self, means: Floats) -> Floats:
        """`in_bins` of `whiten`, for columns that are given as their means in the bins."""
        return self._factors / self.noise * (self._modes.T @ (self._totals[:, None] * means))

    @property
    def _factors(self) -> Floats:
        return 1 / np.sqrt(1 + (self.drift / self.noise) ** 2 * np.abs(self._rates[:, None]))

    def _shrink(self, columns: Floats) -> Floats:
        means = self._bins @ columns
        shrunk = self._modes @ (self._factors * (self._modes.T @ means)) / self.noise
        within = np.sqrt(self.noise**2 + self.drift**2 * self._wandering)[:, None]
        return (columns - self._bins.T @ means) / within + self._bins.T @ shrunk
