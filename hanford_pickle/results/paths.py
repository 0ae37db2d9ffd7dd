"""The lines of a result as VTK poly data."""

from pathlib import Path

import numpy as np

from hanford_pickle.arrays import Columns
from hanford_pickle.results.vtu import parse, read_arrays, write_piece

_BY_POINT = ("time", "share", "cell")


def write_vtp(path: Path, points: Columns) -> None:
    """The lines have the order of the starts, whose names are in the summary."""
    counts = np.bincount(points["line"])
    sections = {
        "Points": {"Points": np.column_stack([points[axis] for axis in "xyz"])},
        "Lines": {"connectivity": np.arange(counts.sum()), "offsets": np.cumsum(counts)},
        "PointData": {name: points[name] for name in _BY_POINT},
        "CellData": {"start": np.arange(len(counts))},
    }
    write_piece(path, "PolyData", {"Points": len(points["line"]), "Lines": len(counts)}, sections)


def read_vtp(path: Path, summary: dict) -> Columns:
    """Read what ``write_vtp`` wrote; anything else is a ``ValueError``."""
    root, names = parse(path), [start["name"] for start in summary["paths"]["starts"]]
    line = np.repeat(
        np.arange(len(names)), np.diff(read_arrays(root, "Lines")["offsets"], prepend=0)
    )
    x, y, z = read_arrays(root, "Points")["Points"].reshape(len(line), 3).T
    places = {"line": line, "name": np.array(names, dtype=str)[line], "x": x, "y": y, "z": z}
    return places | read_arrays(root, "PointData")
