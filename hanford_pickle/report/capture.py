"""What the maps show of where the water goes: the zones of capture, and the lines from starts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.report.findings import rows_of
from hanford_pickle.report.overlays import Lines, Overlay, named_places
from hanford_pickle.report.series import rows_by
from hanford_pickle.report.style import INK, MUTED, RED
from hanford_pickle.report.themes import PATHS, ZONES
from hanford_pickle.results.data import ResultData
from hanford_pickle.results.wording import number


@dataclass(frozen=True, eq=False)
class Capture:
    """Where the water of one layer has left by one time.

    Attributes:
        outlets: By name, the cells that may feed it, and the probability that each does.
        shown: The outlets that the picture sums. The page can show any other in their place.
        cells: How many the layer has.
    """

    outlets: dict[str, tuple[Ints, Floats]]
    shown: list[str]
    cells: int

    @property
    def title(self) -> str:
        return self.shown[0] if len(self.shown) == 1 else "any well"

    @property
    def values(self) -> Floats:
        total = np.zeros(self.cells)
        for cells, probability in map(self.outlets.__getitem__, self.shown):
            total[cells] += probability
        return total

    def overlays(self, layer: ResultData) -> list[Overlay]:
        """The outline of the cells that each outlet more likely captures than not, and its name."""
        mesh, owners = layer.mesh, np.full(self.cells + 1, NONE)
        for owner, (cells, probability) in enumerate(map(self.outlets.__getitem__, self.shown)):
            owners[cells[probability > 0.5]] = owner
        edges = mesh.edges[np.not_equal(*owners[mesh.edge_cells].T)]
        overlays: list[Overlay] = [Lines(ZONES, "Over 50%", mesh.points[edges], INK, 2.0)]
        rows = np.flatnonzero(np.asarray(layer.sources.get("kind", []), dtype=str) == "pumping")
        if pumps := [row for row in rows_of(layer.sources, rows) if row["name"] in self.shown]:
            marks = named_places("pumping", pumps, {})
            overlays.append(replace(marks, group=ZONES, label="", notes=()))
        return overlays


def captures_in(result: ResultData, run: slice) -> dict[str, Capture]:
    """For the layer with these cells: ``capture`` for ever, and ``capture_1`` and so on by time."""
    if not (paths := result.summary.get("paths")) or not paths["outlets"]:
        return {}
    table, found = result.capture, {}
    rows_of_name = {name: rows for (name,), rows in rows_by(table, "name").items()}
    shown = [one["name"] for one in paths["outlets"] if one["kind"] == "well"]
    # A site with no well shows the outlet that drains the most of it.
    shown = shown or [max(rows_of_name, key=lambda n: table["probability"][rows_of_name[n]].sum())]
    cells, count = table["cell"] - run.start, run.stop - run.start
    is_own = (cells >= 0) & (cells < count)
    for k, time in enumerate([None, *paths["times"]]):
        is_then = is_own & (np.isnan(table["time"]) if time is None else table["time"] == time)
        own = {name: rows[is_then[rows]] for name, rows in rows_of_name.items()}
        outlets = {name: (cells[rows], table["probability"][rows]) for name, rows in own.items()}
        found[f"capture_{k}" if k else "capture"] = Capture(outlets, shown, count)
    return found


def path_overlays(result: ResultData, run: slice) -> list[Overlay]:
    """The starts and their lines, which are faint outside the layer with these cells."""
    if not (starts := result.summary.get("paths", {}).get("starts")):
        return []
    table = result.paths
    xy, cells = np.column_stack([table["x"], table["y"]]), table["cell"]
    steps = np.flatnonzero(np.diff(table["line"]) == 0)
    segments = np.stack([xy[steps], xy[steps + 1]], axis=1)
    is_own = (run.start <= cells[steps]) & (cells[steps] < run.stop)
    lines = (
        Lines(PATHS, "Path in other layers", segments[~is_own], MUTED, 1.5),
        Lines(PATHS, "Path", segments[is_own], RED, 2.5),
    )
    notes = {one["name"]: _describe_start(one) for one in starts}
    return [*(one for one in lines if len(one.segments)), named_places("start", starts, notes)]


def _describe_start(start: dict[str, Any]) -> str:
    time, low, high = (
        "never" if (value := start.get(f"travel_time{end}")) is None else number(value)
        for end in ("", "_low", "_high")
    )
    return f": travel time {time}" + f" (95%: {low} to {high})" * ("travel_time_low" in start)
