"""Streams as rivers: the stage of each reach, from the flow that is routed down to it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.modflow.advanced.exchange import NUDGE, Exchange
from hanford_pickle.modflow.files.streams import Reach, Streams
from hanford_pickle.modflow.files.stresses import Stress, create_stress

_SHALLOW = 1e-5  # Below this depth MODFLOW scales a reach's wet area down.


@dataclass(frozen=True, eq=False)
class Routing:
    """An SFR package. Its own unknowns are the flows that arrive at the reaches."""

    streams: Streams

    def unsolved(self, heads: Floats, is_fixed: Mask) -> str | None:
        if self.streams.has_sections:
            return "the cross-sections of streams"
        for number, reach, arriving, _, stage, loss in self._route(heads, is_fixed):
            # Without depth MODFLOW 6.8 evaporates less, and the reach's balance does not close.
            given = reach.numbers
            is_spent = loss == _available(reach, arriving) and stage - given["TOP"] < _SHALLOW
            is_fed = arriving or given["INFLOW"] or given["RUNOFF"] or given["RAINFALL"]
            if given["EVAPORATION"] and is_fed and is_spent:
                return f"evaporation from reach {number}, which runs dry"
        return None

    def as_stress(self, heads: Floats, is_fixed: Mask) -> Stress:
        """A reach that would lose more than it carries gets a higher bottom, to lose just that."""
        nodes, names, rows = [], [], []
        for _, reach, arriving, _, stage, _ in self._route(heads, is_fixed):
            if reach.node is not None:
                is_empty = reach.status == "SIMPLE" and stage == reach.numbers["TOP"]
                bottom, conductance = reach.bottom, reach.conductance * (not is_empty)
                if conductance > 0:
                    bottom = max(bottom, stage - _available(reach, arriving) / conductance)
                nodes.append(reach.node)
                names.append(reach.name)
                rows.append((stage, conductance, bottom))
        columns = dict(zip(("STAGE", "COND", "RBOT"), np.reshape(rows, (-1, 3)).T, strict=True))
        return create_stress("SFR", self.streams.path, nodes, names, columns)

    def linearise(self, heads: Floats, is_fixed: Mask) -> Exchange:
        count = len(self.streams.reaches)
        nodes, (losses, by_head, by_flow) = np.zeros(count, np.int64), np.zeros((3, count))
        places, slopes = [], []
        for number, reach, arriving, head, _, loss in self._route(heads, is_fixed):
            row, more = number - 1, NUDGE * max(arriving, NUDGE)
            nodes[row], losses[row] = reach.node or 0, loss
            by_head[row] = (self._leak(reach, arriving, head + NUDGE)[1] - loss) / NUDGE
            by_flow[row] = (self._leak(reach, arriving + more, head)[1] - loss) / more
            flow = _available(reach, arriving) - loss
            more = NUDGE * max(flow, NUDGE)
            before, after = self._divide(reach, flow), self._divide(reach, flow + more)
            places += [(below - 1, row) for below in before]
            slopes += [min((after[below] - before[below]) / more, 1.0) for below in before]
        ends = np.array(places, dtype=np.int64).reshape(-1, 2).T
        by_flow, shares = np.clip(by_flow, 0, 1), csr_array((slopes, tuple(ends)), (count, count))
        carried = eye_array(count) - shares @ diags_array(1 - by_flow)
        return Exchange(
            nodes, losses, by_head, diags_array(by_flow), shares @ diags_array(by_head), carried
        )

    def covered(self, heads: Floats, is_fixed: Mask) -> Ints:
        return np.empty(0, np.int64)

    def _route(
        self, heads: Floats, is_fixed: Mask
    ) -> Iterator[tuple[int, Reach, float, float, float, float]]:
        """Each reach and its number, what arrives at it, the head below, its stage and its loss."""
        arriving: dict[int, float] = defaultdict(float)
        for number, reach in self.streams.reaches.items():
            if reach.status == "INACTIVE":
                continue
            # A stream passes over a fixed-head cell without gain or loss.
            is_sealed = reach.node is None or is_fixed[reach.node]
            head = np.nan if is_sealed else float(heads[reach.node])
            stage, loss = self._leak(reach, arriving[number], head)
            yield number, reach, arriving[number], head, stage, loss
            flow = _available(reach, arriving[number]) - loss
            for below, amount in self._divide(reach, flow).items():
                arriving[below] += amount

    def _leak(self, reach: Reach, arriving: float, head: float) -> tuple[float, float]:
        """The stage and the loss to the aquifer.

        The stage is that at which a wide channel carries the flow at its middle, by Manning's
        equation.
        """
        from scipy.optimize import brentq

        given, top = reach.numbers, reach.numbers["TOP"]
        if np.isnan(head) or not (conductance := reach.conductance):
            return top, 0.0
        available, head = _available(reach, arriving), max(head, reach.bottom)
        middle = (arriving + given["INFLOW"] + available) / 2
        capacity = self.streams.conversion * given["WIDTH"] * given["SLOPE"] ** 0.5
        capacity /= given["MANNING"]

        def loss(depth: float) -> float:
            return min(conductance * (top + depth - head), available)

        def surplus(depth: float) -> float:
            return middle - loss(depth) / 2 - capacity * depth ** (5 / 3)

        if reach.status == "SIMPLE":
            depth = max(given["STAGE"] - top, 0.0)
            return top + depth, loss(depth) if depth else 0.0
        most = surplus(0.0)
        depth = brentq(surplus, 0.0, 2 * (most / capacity) ** 0.6, xtol=1e-14) if most > 0 else 0.0
        return top + depth, loss(depth)

    def _divide(self, reach: Reach, flow: float) -> dict[int, float]:
        """Serve the diversions in turn, and share the rest among the reaches below."""
        amounts, reaches = {}, self.streams.reaches
        for _, diversion in sorted(reach.diversions.items()):
            wanted = diversion.amount
            amounts[diversion.reach] = {
                "FRACTION": wanted * flow,
                "EXCESS": max(flow - wanted, 0.0),
                "THRESHOLD": wanted if flow >= wanted else 0.0,
                "UPTO": min(wanted, flow),
            }[diversion.rule]
            flow -= amounts[diversion.reach]
        shares = {
            number: reaches[number].numbers["UPSTREAM_FRACTION"]
            for number in reach.below
            if number not in amounts and reaches[number].status != "INACTIVE"
        }
        whole = sum(shares.values()) or 1.0
        return amounts | {number: flow * share / whole for number, share in shares.items()}


def _available(reach: Reach, arriving: float) -> float:
    """What would leave the reach if it exchanged nothing with the aquifer."""
    given = reach.numbers
    rain = given["LENGTH"] * given["WIDTH"] * (given["RAINFALL"] - given["EVAPORATION"])
    return max(arriving + given["INFLOW"] + given["RUNOFF"] + rain, 0.0)
