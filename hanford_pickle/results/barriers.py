"""The barriers as a result's summary records them, for its maps and exports."""

from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.site.barriers import Barriers


def barrier_summary(barriers: Barriers) -> dict[str, Any]:
    """Under ``barriers``, if there are any: a row for each name."""
    rows, crossings, lengths = [], barriers.crossings, barriers.lengths
    for name, own in barriers.rows_by_name.items():
        length = float(crossings.lengths[np.isin(crossings.segments, own)].sum())
        mean = float(np.average(barriers.conductance[own], weights=lengths[own]))
        lines = [line.tolist() for line in chains(barriers.segments[own])]
        rows.append({"name": name, "conductance": mean, "length": length, "lines": lines})
    return {"barriers": rows} if rows else {}


def chains(segments: Floats) -> list[Floats]:
    """The vertices of each run of segments that join end to start."""
    breaks = np.flatnonzero((segments[1:, 0] != segments[:-1, 1]).any(axis=1)) + 1
    return [np.vstack([run[:, 0], run[-1, 1]]) for run in np.split(segments, breaks) if len(run)]
