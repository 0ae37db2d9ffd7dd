"""Moving all particles together, a piece at a time, through one or several flows."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from hanford_pickle.arrays import Columns, Floats, Ints
from hanford_pickle.flow.paths.current import Current
from hanford_pickle.flow.paths.fates import Fates
from hanford_pickle.flow.paths.junctions import FatesThroughNodes
from hanford_pickle.flow.paths.pieces import TURNS, Pieces
from hanford_pickle.mesh.connectivity import runs
from hanford_pickle.mesh.mesh import NONE

# Where particles may merge, each edge is a row of gates, and with layers a grid of them. A merge
# moves a particle by less than one gate.
GATES_ALONG, GATES_UP = 8, 4
# Merging particles start in rounds: first 1 in 4⁴ of them, and then four times as many each time.
ROUNDS = 5
RETURNED = 200  # So many particles, and at least one a link, carry what a node gives back.
_TINY = 1e-150  # With this for a slope of 0, the formulas give the limit of a constant velocity.


class _Particles(NamedTuple):
    """Those that still move.

    Attributes:
        flow: The number of the flow that each is in.
        stop: Its last stop, as `Fates` has them, and ``elapsed`` the time since then.
    """

    number: Ints
    flow: Ints
    piece: Ints
    coordinates: Floats
    stop: Ints
    elapsed: Floats

    def take(self, rows: Ints) -> "_Particles":
        columns: list = [column.take(rows, axis=-1) for column in self]
        return _Particles(*columns)


class Tracker:
    """Follows water through several flows on one mesh at once, which shares out Python's overhead.

    A sink is spread through its cell. Of the water that spends the time ``t`` there it takes
    ``1 − exp(−t × rate / volume)``, which conserves water, and it takes that as the water enters.
    No path meets a piece twice, since the head falls along every link, so all tracking ends.
    """

    def __init__(self, pieces: Pieces, currents: Sequence[Current]) -> None:
        self._pieces, self._flows = pieces, len(currents)
        velocities = [pieces.velocities(one.fluxes, one.volumes, one.rises) for one in currents]
        self._low, self._slope = (np.hstack(part) for part in zip(*velocities, strict=True))
        self._decay = np.concatenate([(one.sinks / one.volumes)[pieces.cells] for one in currents])
        self._delays = np.concatenate([one.delays[pieces.cells] for one in currents])
        self._outlets = vstack([one.outlets for one in currents], format="csr")
        self._returns = vstack([one.returns for one in currents], format="coo")

    def fates(
        self, pieces: Ints, coordinates: Floats, may_merge: bool = False
    ) -> Fates | FatesThroughNodes:
        """What becomes of these starts, in one flow after another.

        Args:
            may_merge: Let a particle share the fate of one from an earlier round that passed the
                same gate. The work then grows only as the mesh does, and not as the paths too.
        """
        count, geometry = len(pieces), self._pieces
        stops, gates = _Stops(count * self._flows), None
        rounds = [np.arange(count)]
        if may_merge:
            gates = _Gates(self._flows * len(geometry.mesh.edges), geometry.has_layers)
            order = np.random.default_rng(0).permutation(count)
            rounds = [*map(np.sort, np.split(order, count // 4 ** np.arange(ROUNDS - 1, 0, -1)))]
        for own in rounds:
            flow, start = np.repeat(np.arange(self._flows), len(own)), np.tile(own, self._flows)
            number = flow * count + start
            at = pieces[start], coordinates[:, start]
            self._move(_Particles(number, flow, *at, number.copy(), 0.0 * number), stops, gates)
            stops.close_round()
        fates, nodes = stops.fates(self._outlets), self._returns.shape[0] // self._flows
        return FatesThroughNodes(fates, *self._returned, nodes, self._flows) if nodes else fates

    @cached_property
    def _returned(self) -> tuple[Fates, Ints, Floats]:
        """The fates of particles that leave the nodes, with the node and the share of each."""
        links, nodes = self._returns, self._returns.shape[0] // self._flows
        counts = np.ceil(RETURNED * links.data).astype(np.int64)
        link = np.repeat(np.arange(links.nnz), counts)
        at = self._pieces.scatter(links.col[link], runs(links.col.astype(np.int64), counts))
        number, owners, stops = np.arange(len(link)), links.row[link], _Stops(len(link))
        start = _Particles(number, owners // nodes, *at, number.copy(), 0.0 * number)
        self._move(start, stops, None)
        stops.close_round()
        return stops.fates(self._outlets), owners, (links.data / counts)[link]

    def lines(self, pieces: Ints, coordinates: Floats) -> Columns:
        """The points of the path from each start through the first flow, one line after another."""
        numbers, zeros = np.arange(len(pieces)), np.zeros(len(pieces))
        steps: list = [(numbers, pieces, coordinates, zeros, zeros)]
        start = _Particles(numbers, 0 * numbers, pieces, coordinates, numbers.copy(), zeros.copy())
        self._move(start, _Stops(len(pieces)), None, steps)
        # A start whose water stays or leaves at once has its point twice, to make it a line.
        unmoved = np.setdiff1d(
            numbers, np.concatenate([numbers[:0], *(one[0] for one in steps[1:])])
        )
        steps.append([column[..., unmoved] for column in steps[0]])
        columns = [np.concatenate(column, axis=-1) for column in zip(*steps, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        line, piece, at, times, losses = (column[..., order] for column in columns)
        x, y = self._pieces.places(piece, at).T
        parts = np.split(np.array([times, losses]), np.flatnonzero(np.diff(line)) + 1, axis=1)
        time, loss = np.hstack([part.cumsum(axis=1) for part in parts])
        points = {"line": line, "x": x, "y": y, "time": time, "share": np.exp(-loss)}
        height = at[-1] if self._pieces.has_layers else np.full(len(line), 0.5)
        return points | {"cell": self._pieces.cells[piece], "height": height}

    def _move(
        self, now: _Particles, stops: "_Stops", gates: "_Gates | None", steps: list | None = None
    ) -> None:
        pieces, mesh = self._pieces, self._pieces.mesh
        places, faces = len(mesh) + len(mesh.boundary_edges), 2 * pieces.axes
        while len(now.piece):
            rows = now.piece + len(pieces) * now.flow
            time, face, at = self._cross(rows, now.coordinates)
            decay = self._decay[rows]
            if len(sunk := np.flatnonzero(decay)):
                sinks = now.flow[sunk] * places + pieces.cells[now.piece[sunk]]
                decay[sunk] *= time[sunk]
                stops.add(now, sunk, sinks, decay[sunk])
            exits, is_moving = now.piece * faces + face, time < np.inf
            beyond, edge = pieces.beyond.take(exits), pieces.edges.take(exits)
            if pieces.has_layers and len(bed := np.flatnonzero(is_moving & (face >= faces - 2))):
                lower = rows[bed] + np.maximum(beyond[bed] - now.piece[bed], 0)
                time[bed] += self._delays[lower]
            now.elapsed[:] += time
            if steps is not None:
                steps.append(
                    [one[..., is_moving] for one in (now.number, now.piece, at, time, decay)]
                )

            if len(out := np.flatnonzero(is_moving & (beyond == NONE))):
                rim = len(mesh) + np.searchsorted(mesh.boundary_edges, edge[out])
                stops.add(now, out, now.flow[out] * places + rim, np.full(len(out), np.inf))
                is_moving[out] = False
            if gates:
                passing = np.flatnonzero(is_moving & (edge != NONE))
                along = np.where(face >> 1 == 1, at[0], at[1])
                if pieces.has_triangles:
                    along = along * pieces.stretches[now.piece]
                own = (edge + len(mesh.edges) * now.flow)[passing], along[passing], at[-1, passing]
                is_moving[gates.merge(now, passing, gates.at(*own), stops)] = False

            turn = TURNS.take(pieces.turns.take(exits), axis=-1)
            at[:2] = turn[:, 0] + turn[:, 1] * at[0] + turn[:, 2] * at[1]
            if pieces.has_layers:
                at[-1, bed] = face[bed] == faces - 2
            now = now._replace(piece=beyond, coordinates=at).take(np.flatnonzero(is_moving))

    def _cross(self, rows: Ints, at: Floats) -> tuple[Floats, Ints, Floats]:
        """The time in which each particle leaves its piece, or ∞, by which face, and where."""
        if self._pieces.has_triangles:
            at[2] = np.maximum(0.5 - at[0] - at[1], 0.0)
        low, slope = self._low.take(rows, axis=1), self._slope.take(rows, axis=1)
        speed = low + slope * at
        is_rising = speed > 0
        is_blocked = (low + slope * is_rising) * speed <= 0
        slope += _TINY
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            speed /= slope
            times = np.log1p((is_rising - at) / speed) / slope
            np.putmask(times, is_blocked, np.inf)
            time, face = np.fmin.reduce(times), 1 * is_rising[0]
            for axis in range(1, len(times)):
                face += (times[axis] == time) * (2 * axis + is_rising[axis] - face)
            moved = at + speed * np.expm1(slope * time)
        return time, face, np.fmin(np.fmax(moved, 0.0), 1.0)


class _Stops:
    """Collects the tree of `Fates`, whose first stops are the starts."""

    def __init__(self, starts: int) -> None:
        self.starts = self.count = starts
        self.round = 0
        self._following, self._gaps = np.full(starts, NONE), np.zeros(starts)
        self._places: list[Ints] = [np.zeros(starts, dtype=np.int64)]
        self._losses: list[Floats] = [np.zeros(starts)]
        self._links: list[tuple[Ints, Ints, Floats]] = []
        self.merges: list[tuple[Ints, Ints, Floats]] = []

    def add(self, now: _Particles, rows: Ints, places: Ints, losses: Floats) -> None:
        """Some of the particles stop, at these rows of the outlets."""
        new = np.arange(self.count, self.count + len(rows))
        self._links.append((now.stop[rows], new, now.elapsed[rows]))
        self._places.append(places)
        self._losses.append(losses)
        self.count += len(rows)
        now.stop[rows], now.elapsed[rows] = new, 0.0

    def close_round(self) -> None:
        added = self.count - len(self._gaps)
        self._following = following = np.append(self._following, np.full(added, NONE))
        self._gaps = gaps = np.append(self._gaps, np.zeros(added))
        for stops, new, elapsed in self._links:
            following[stops], gaps[stops] = new, elapsed
        for stops, leaders, lag in self.merges:
            following[stops], gaps[stops] = following[leaders], gaps[leaders] + lag
        self._links, self.merges = [], []
        self.round += 1

    def fates(self, outlets: csr_array) -> Fates:
        columns = self._following, self._gaps, np.concatenate(self._losses)
        return Fates(self.starts, *columns, outlets[np.concatenate(self._places)])


class _Gates:
    """The last stop of a particle that has passed each gate, the time since then, and its round."""

    def __init__(self, edges: int, has_layers: bool) -> None:
        self._heights = GATES_UP if has_layers else 1
        count = edges * GATES_ALONG * self._heights
        self._stops, self._elapsed = np.zeros(count, dtype=np.int32), np.zeros(count)
        self._rounds = np.full(count, ROUNDS, dtype=np.int8)

    def at(self, edges: Ints, along: Floats, heights: Floats) -> Ints:
        gates = edges * GATES_ALONG + np.minimum(along * GATES_ALONG, GATES_ALONG - 1).astype(int)
        if self._heights == 1:
            return gates
        return gates * GATES_UP + np.minimum(heights * GATES_UP, GATES_UP - 1).astype(int)

    def merge(self, now: _Particles, rows: Ints, gates: Ints, stops: _Stops) -> Ints:
        """Those of the particles that an earlier one leads from here. The others lead in turn."""
        is_led = self._rounds[gates] < stops.round
        led, taken, leading, free = rows[is_led], gates[is_led], rows[~is_led], gates[~is_led]
        lag = now.elapsed[led] - self._elapsed[taken]
        stops.merges.append((now.stop[led], self._stops[taken], lag))
        self._stops[free], self._elapsed[free] = now.stop[leading], now.elapsed[leading]
        self._rounds[free] = stops.round
        return led
