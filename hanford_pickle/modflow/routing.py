"""Streams as rivers: the stage of each reach, from the flow that is routed down to it."""

from collections import defaultdict

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.modflow.files.streams import Reach, Streams
from hanford_pickle.modflow.files.stresses import Stress


def as_rivers(streams: Streams, heads: Floats) -> Stress:
    """The river entries that pass what the streams do at these heads, one for each node.

    A reach that would lose more than it carries gets a higher bottom, so that it loses just that.
    """
    arriving: dict[int, float] = defaultdict(float)
    nodes, names, rows = [], [], []
    for number, reach in streams.reaches.items():
        if reach.status == "INACTIVE":
            continue
        given = reach.numbers
        area = given["LENGTH"] * given["WIDTH"]
        flow = arriving[number] + given["INFLOW"] + given["RUNOFF"]
        flow = max(flow + area * (given["RAINFALL"] - given["EVAPORATION"]), 0.0)
        if reach.node is not None:
            conductance, base = (
                given["BEDK"] * area / given["THICKNESS"],
                given["TOP"] - given["THICKNESS"],
            )
            if conductance > 0 and not np.isnan(head := heads[reach.node]):
                stage = _stage(reach, streams.conversion, flow, conductance, max(head, base))
                base = min(max(base, stage - flow / conductance), stage)
                flow = max(flow - conductance * (stage - max(head, base)), 0.0)
            else:
                stage = given["TOP"]
            nodes.append(reach.node)
            names.append(reach.name)
            rows.append((stage, conductance, base))
        _pass_on(reach, flow, streams, arriving)
    values = dict(zip(("STAGE", "COND", "RBOT"), np.reshape(rows, (-1, 3)).T, strict=True))
    return Stress(
        "SFR", streams.path, np.array(nodes, dtype=np.int64), np.array(names, object), values
    )


def _stage(reach: Reach, conversion: float, flow: float, conductance: float, head: float) -> float:
    """The stage at which a wide channel carries the flow at its middle, by Manning's equation."""
    from scipy.optimize import brentq

    given = reach.numbers
    if reach.status == "SIMPLE":
        return max(given["STAGE"], given["TOP"])
    capacity = conversion * given["WIDTH"] * given["SLOPE"] ** 0.5 / given["MANNING"]

    def surplus(depth: float) -> float:
        gain = max(conductance * (head - given["TOP"] - depth), -flow)
        return flow + gain / 2 - capacity * depth ** (5 / 3)

    if (most := surplus(0.0)) <= 0:
        return given["TOP"]
    return given["TOP"] + brentq(surplus, 0.0, 2 * (most / capacity) ** 0.6)


def _pass_on(reach: Reach, flow: float, streams: Streams, arriving: dict[int, float]) -> None:
    """Serve the diversions in turn, and share the rest among the reaches below."""
    for _, diversion in sorted(reach.diversions.items()):
        amount = diversion.amount
        taken = {
            "FRACTION": amount * flow,
            "EXCESS": max(flow - amount, 0.0),
            "THRESHOLD": amount if flow >= amount else 0.0,
            "UPTO": min(amount, flow),
        }[diversion.rule]
        arriving[diversion.reach] += taken
        flow -= taken
    diverted = [diversion.reach for diversion in reach.diversions.values()]
    shares = {
        number: streams.reaches[number].numbers["UPSTREAM_FRACTION"]
        for number in reach.below
        if number not in diverted and streams.reaches[number].status != "INACTIVE"
    }
    for number, share in shares.items():
        arriving[number] += flow * share / (sum(shares.values()) or 1.0)
