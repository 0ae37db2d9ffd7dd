"""A record of any length as a few numbers for each well, and one for each period of recharge.

A hydrograph is whitened by its errors in time. Its first number is its level. The next ones are its
parts along the shapes in which the aquifer's unknowns can change it: the leading singular vectors
of its responses to a few random changes. What is left of all hydrographs hardly depends on the
aquifer, but it still shows the recharge, and so becomes linear observations of that.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.runtime.parallel import blocks, own_share, summed
from hanford_pickle.site.transient.convolution import Convolution
from hanford_pickle.site.transient.history import Fault, History
from hanford_pickle.site.transient.series_errors import SeriesErrors, find_faults

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# A hydrograph gets so many numbers, its level among them. More gain nothing in the studies.
MOST_NUMBERS, FEWEST_NUMBERS = 8, 3
ENOUGH_NUMBERS = 600  # Many wells get fewer, since a fit's time grows with the cube of them all.
READERS_AT_ONCE = 10  # One pass through the weights of all signals serves so many.
FIRST_NOISE, LEAST_NOISE = 0.1, 2e-3  # Shares of a swing. The sum over the shifts errs by the last.
JOLT = 0.03  # With this least noise, a jump must be a quarter of the swing to be a fault.
READINGS_FOR_SHAPE = 4  # The noise is learned beside one shape for every so many readings.
FREE_CHANGE = 3.0  # So many times a random change is more than any fit will make.
MOST_FITTED = 0.9  # With one well, an unknown recharge could explain all of its noise.


class Hydrograph(NamedTuple):
    """What was made of one reader's readings.

    Attributes:
        observed: Its numbers. All but the level are in their own sd.
        level_sd: What the noise and the drift leave of the level.
        freedom: How many means were left to learn those two from.
    """

    observed: Floats
    level_sd: float
    noise: float
    drift: float
    freedom: int
    faults: list[Fault]


@dataclass(frozen=True, eq=False)
class Compressed:
    """The numbers of all hydrographs, in turn.

    Attributes:
        by_source: The weights of the responses, shape (numbers, sources, shifts).
        by_period: Those of each period's correction of the recharge, likewise.
        of_recharge: The rest of the record says that this matrix times the corrections is
            ``recharge_seen``, with standard normal errors.
    """

    hydrographs: list[Hydrograph]
    by_source: Floats
    by_period: Floats
    of_recharge: Floats
    recharge_seen: Floats


class Compressor:
    """Compresses a record about one state of the aquifer after another. Collective.

    Attributes:
        read: Which of the convolution's readers have any reading.
        counts: How many numbers each of those has.
    """

    def __init__(
        self, history: History, convolution: Convolution, recharge_sds: Floats, comm: Intracomm
    ) -> None:
        self._record, self._convolution, self._comm = history.record, convolution, comm
        values = [
            own[np.isfinite(own)] for own in map(history.record.value.__getitem__, convolution.rows)
        ]
        self.read = np.flatnonzero([*map(len, values)])
        values = [values[number] for number in self.read]
        most = np.clip(ENOUGH_NUMBERS // len(values), FEWEST_NUMBERS, MOST_NUMBERS)
        self.counts = np.minimum([*map(len, values)], most)
        self._is_well = convolution.readers[self.read] < len(history.wells)
        # The wells share one swing, and each gauge has its own.
        swings = np.array([*map(_swing, values)])
        swings = np.where(swings > 0, swings, [0.01 * np.abs(own).max() or 1.0 for own in values])
        if (varies := self._is_well & (self.counts > 2)).any():
            swings[self._is_well] = np.median(swings[varies])
        self._usual, self._least = FIRST_NOISE * swings, LEAST_NOISE * swings
        self._span = float(np.ptp(history.record.time)) or 1.0
        self._recharge_sds, self._factor = recharge_sds, 1.0

    def compress(
        self,
        targets: Floats,
        levels: Floats,
        responses: Floats,
        changes: Floats,
        corrections: Floats,
    ) -> Compressed:
        """Compress the record.

        Args:
            targets: For each row of the record, what the linear model should give.
            levels: The steady value of each reader.
            responses: Those of the aquifer as it is thought to be.
            changes: What some random changes of the aquifer would do to those, as columns.
            corrections: Those of the recharge so far.
        """
        both = np.concatenate([responses[..., None], changes], axis=3)
        if len(corrections) and not corrections.any():
            # The shapes and the noise depend on the recharge, so that is fitted first.
            first = self._turn(targets, levels, both[..., [0, 0]], corrections)
            corrections = self._comm.bcast(self._gain(first.of_recharge) @ first.recharge_seen)
        return self._turn(targets, levels, both, corrections)

    def _gain(self, rows: Floats) -> Floats:
        """The map from what these rows see to the likeliest corrections."""
        scaled, sds = rows * self._recharge_sds, self._recharge_sds[:, None]
        return sds * np.linalg.solve(np.eye(len(rows)) + scaled.T @ scaled, scaled.T)

    def _turn(
        self, targets: Floats, levels: Floats, both: Floats, corrections: Floats
    ) -> Compressed:
        convolution, comm, periods = self._convolution, self._comm, len(corrections)
        weights, mine = convolution.corrections(corrections), own_share(comm, len(self.read))
        normal, found, sums = np.zeros((periods + both.shape[3],) * 2), [], []
        for run in blocks(mine.stop - mine.start, READERS_AT_ONCE):
            places = np.arange(len(self.read))[mine][run]
            numbers, shares = self.read[places], []
            series = convolution.series(numbers, both[numbers], weights)
            for place, number, own in zip(places, numbers, series, strict=True):
                one, share, rest = self._of_reader(
                    place, targets, levels[number], own, both[number]
                )
                found.append(one)
                shares.append(share)
                normal += rest.T @ rest
            sums.append(convolution.sums(numbers, shares))
        hydrographs = [one for own in comm.allgather(found) for one in own]
        parts = zip(*(one for own in comm.allgather(sums) for one in own), strict=True)
        is_telling = self._is_well & [one.freedom > READINGS_FOR_SHAPE for one in hydrographs]
        if is_telling.any():
            noises = np.array([one.noise for one in hydrographs])
            self._usual[self._is_well] = np.median(noises[is_telling])
        rows, seen = comm.bcast(_as_observations(summed(comm, normal), periods))
        freedom = max(sum(one.freedom for one in hydrographs), 1)
        self._factor = 1 / (1 - min(np.trace(self._gain(rows) @ rows) / freedom, MOST_FITTED))
        by_source, by_period = map(np.concatenate, parts)
        return Compressed(hydrographs, by_source, by_period, rows, seen + rows @ corrections)

    def _of_reader(
        self, place: int, targets: Floats, level: float, series: Floats, responses: Floats
    ) -> tuple[Hydrograph, Floats, Floats]:
        """Also the shares of its readings, and what its numbers leave of some whitened columns.

        Those are the effects of each period's recharge, those of the changes, and the misses.
        """
        record, rows = self._record, self._convolution.rows[self.read[place]]
        kept, count = np.flatnonzero(np.isfinite(targets[rows])), self.counts[place]
        time, misses = record.time[rows], targets[rows] - level + series[:, 0]
        shapes = _leading(series[kept, 1:] - series[kept, 1:].mean(axis=0))
        # A recharge that was fitted to few wells has taken much of the noise out of their misses.
        # And real records have small jolts, which are no faults and do no harm.
        least = max(self._usual[place] / 2, JOLT * _swing(targets[rows][kept]), self._least[place])
        faults = find_faults(time[kept], misses[kept], shapes, least)
        spikes, kept, steps = kept[faults.is_spike], kept[~faults.is_spike], faults.steps
        errors = SeriesErrors(time[kept], record.sd[rows][kept], faults.jumps, self._span)
        given = np.column_stack([steps, np.ones(len(kept))])
        shapes = shapes[~faults.is_spike, : min(len(kept) // READINGS_FOR_SHAPE, count - 1)]
        beliefs = self._usual[place], self._least[place], self._factor
        errors.learn(misses[kept], np.column_stack([given, shapes]), *beliefs)

        fixed, sizes = np.linalg.qr(errors.whiten(given))
        shapes = errors.whiten(series[kept, 1:])
        shapes = _leading(shapes - fixed @ (fixed.T @ shapes))[:, : count - 1]
        basis = np.column_stack(
            [fixed, np.linalg.qr(np.hstack([fixed, shapes]))[0][:, len(sizes) :]]
        )
        own = errors.shares(basis[:, len(sizes) - 1 :])
        own[0] /= sizes[-1, -1]
        shares = np.zeros((count, len(time)))
        shares[: len(own), kept] = own

        rest = errors.in_bins(errors.whiten(np.column_stack([series[kept, 1:], misses[kept]])))
        if len(self._recharge_sds):
            by_period = self._convolution.by_period(responses[..., 0], errors.samples).mean(axis=1)
            rest = np.hstack([errors.whiten_means(-by_period), rest])
        taken = np.linalg.qr(errors.in_bins(basis))[0]
        sizes_of = misses - np.interp(time, time[kept], misses[kept]), np.diff(misses[kept])
        named = [Fault("spike", int(rows.start + at), sizes_of[0][at]) for at in spikes]
        named += [
            Fault("jump", int(rows.start + kept[at]), sizes_of[1][at - 1]) for at in faults.jumps
        ]
        observed, level_sd = shares[:, kept] @ targets[rows][kept], 1 / abs(sizes[-1, -1])
        found = Hydrograph(observed, level_sd, errors.noise, errors.drift, errors.freedom, named)
        return found, shares, rest - taken @ (taken.T @ rest)


def _swing(values: Floats) -> float:
    """About the amplitude of a hydrograph, whatever spikes it has."""
    return float(np.ptp(np.quantile(values, [0.15, 0.85])) / 2)


def _leading(columns: Floats) -> Floats:
    """The left singular vectors, largest first, with signs that do not depend on rounding.

    Those that rounding alone would give are next to 0.
    """
    squares, mixes = np.linalg.eigh(columns.T @ columns)
    sizes = np.sqrt(np.abs(squares) + 1e-12 * squares[-1]) * np.where(mixes.sum(axis=0) < 0, -1, 1)
    return columns @ (mixes / np.where(sizes == 0, 1.0, sizes))[:, ::-1]


def _as_observations(normal: Floats, periods: int) -> tuple[Floats, Floats]:
    """Rows and values for the periods, from normal equations whose right side is the last column.

    The rows have no derivatives in the aquifer. So they must not show what its changes could mimic,
    and the unknowns after the periods are eliminated.
    """
    changes, kept = slice(periods, -1), np.r_[:periods, -1]
    inner = normal[changes, changes] + np.eye(len(normal) - periods - 1) / FREE_CHANGE**2
    across = normal[changes, kept]
    normal = normal[np.ix_(kept, kept)] - across.T @ np.linalg.solve(inner, across)
    squares, axes = np.linalg.eigh(normal[:-1, :-1])
    is_seen = squares > 1e-10 * squares.max(initial=0.0)
    roots = np.sqrt(np.where(is_seen, squares, 1.0))
    return (axes * roots * is_seen) @ axes.T, (axes / roots * is_seen) @ (normal[:-1, -1] @ axes)
