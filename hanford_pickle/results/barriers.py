"""The barriers as a result's summary records them, for its maps and exports."""

from typing import Any

import numpy as np

from hanford_pickle.site.barriers import Barriers


def barrier_summary(barriers: Barriers) -> dict[str, Any]:
    """Under ``barriers``, if there are any: a row for each name."""
    rows, crossings, lengths = [], barriers.crossings, barriers.lengths
    for name, own in barriers.rows_by_name.items():
        ends, conductance = barriers.segments[own], barriers.conductance[own]
        is_new = (ends[1:, 0] != ends[:-1, 1]).any(axis=1) | (np.diff(conductance) != 0)
        starts = np.flatnonzero(np.append(True, is_new))
        lines = [np.vstack([run[:, 0], run[-1, 1]]).tolist() for run in np.split(ends, starts[1:])]
        rows.append(
            {
                "name": name,
                "conductance": float(np.average(conductance, weights=lengths[own])),
                "length": float(crossings.lengths[np.isin(crossings.segments, own)].sum()),
                "lines": lines,
                "conductances": conductance[starts].tolist(),
            }
        )
    return {"barriers": rows} if rows else {}


def recorded_barriers(summary: dict[str, Any]) -> Barriers:
    """The inverse of `barrier_summary`. They are not yet on a mesh."""
    names: list[str] = []
    segments, conductances = [np.empty((0, 2, 2))], []
    for row in summary.get("barriers", []):
        for line, conductance in zip(row["lines"], row["conductances"], strict=True):
            segments.append(np.stack([line[:-1], line[1:]], axis=1))
            names += [row["name"]] * (len(line) - 1)
            conductances += [conductance] * (len(line) - 1)
    return Barriers(tuple(names), np.concatenate(segments), np.array(conductances, dtype=float))
