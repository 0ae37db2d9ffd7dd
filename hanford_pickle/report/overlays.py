"""What lies over a map's colours, as plain data that both the pictures and the page draw."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Ints
from hanford_pickle.mesh.locate import nearest_boundary_edges
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.report.findings import is_in_layer, named_wells
from hanford_pickle.report.series import tabled_series
from hanford_pickle.report.style import INK, ORANGE, RED
from hanford_pickle.report.themes import (
    BARRIERS,
    BEDS,
    BOUNDARY,
    IN_TIME,
    MOST_NUMBERED,
    PATHS,
    PUMPS,
    TESTS,
    WELLS,
)
from hanford_pickle.results.barriers import recorded_barriers
from hanford_pickle.results.data import ResultData
from hanford_pickle.results.wording import number
from hanford_pickle.site.barriers import Barriers


@dataclass(frozen=True, eq=False)
class Lines:
    """Segments, in shape (segments, 2, 2).

    Attributes:
        group: The switch that shows or hides them.
        label: Their entry in the legend, if any.
        width: In pixels.
        is_under: Whether they lie under the cells, so that only what is outside the site shows.
        level: What is written along a contour.
    """

    group: str
    label: str
    segments: Floats
    colour: str
    width: float
    is_under: bool = False
    level: str = ""


@dataclass(frozen=True, eq=False)
class Marks:
    """Symbols at places.

    Attributes:
        shape: A Matplotlib marker: o, s, D, ^, v or *.
        fills: One colour for all or one for each; none leaves the field visible through them.
        sizes: Their width in pixels, where there is room.
        notes: What pointing at each one tells.
        numbered: The marks that a table beside the map lists, in its order; ``NONE`` for a row
            that has no mark here.
        names: What the page writes beside each one.
    """

    group: str
    label: str
    xy: Floats
    shape: str
    rim: str
    fills: Sequence[str] = ()
    sizes: Floats | float = 13.0
    notes: Sequence[str] = ()
    numbered: Ints | tuple[()] = ()
    names: Sequence[str] = ()

    @property
    def ranks(self) -> list[tuple[int, int]]:
        """Each rank from 1 with its mark. A well that ranks in several surveys shows its first."""
        listed = [(rank, int(mark)) for rank, mark in enumerate(self.numbered, 1) if mark != NONE]
        return sorted({tuple(self.xy[mark]): (rank, mark) for rank, mark in listed[::-1]}.values())


Overlay = Lines | Marks

# Colour and width. Half of that width lies under the cells.
_EDGES = {
    "No flow": (INK, 3.0),
    "Given head": ("#00a6e8", 10.0),
    "Estimated head": ("#7a4fd1", 10.0),
    "Inflow": (ORANGE, 8.5),
    "Estimated inflow": ("#f2a0c8", 8.5),
}
# Group, label, shape, rim and fill.
_SYMBOLS: dict[str, tuple[str, str, str, str, tuple[str, ...]]] = {
    "leakage": (BEDS, "Leakage", "s", "#0a5a85", ("#1f8fe0",)),
    "drain": (BEDS, "Drain", "s", "#2b6a2f", ("#3f9c4a",)),
    "fixed_head": (BEDS, "Fixed-head cell", "D", "#0a5a85", ("#00c3e8",)),
    "lake": (BEDS, "Lake", "s", "#0b3d66", ("#7fd4f5",)),
    "head": (WELLS, "Head well", "o", INK, ()),
    "log_transmissivity": (TESTS, "Transmissivity test", "^", INK, ()),
    "log_conductivity": (TESTS, "Conductivity test", "^", INK, ()),
    "pumping": (PUMPS, "Pumping well", "v", RED, ()),
    "transient": (IN_TIME, "Well", "D", INK, ()),
    "start": (PATHS, "Start", "o", INK, (RED,)),
}
_MOST_NOTES = 6  # Rows at one place, such as a well's surveys, that pointing lists.
_MOST_NOTED = 30_000  # Rows of one kind. More would swell the page.
_MOST_NAMED = 40  # More names would hide the field.


def site_overlays(result: ResultData, layer: int) -> list[Overlay]:
    """The boundary, the barriers, the sources and the wells."""
    overlays: list[Overlay] = [*boundary_lines(result)]
    overlays += barrier_lines(recorded_barriers(result.summary))
    for table in (result.sources, result.wells):
        for kind in _SYMBOLS:
            if len(rows := np.flatnonzero(np.asarray(table.get("kind", []), dtype=str) == kind)):
                own = {key: np.asarray(column)[rows] for key, column in table.items()}
                notes = list(describe_rows(own)) if len(rows) <= _MOST_NOTED else []
                overlays.append(places(kind, np.column_stack([own["x"], own["y"]]), notes))
    return overlays + _wells_in_time(result, layer, {})


def drawdown_overlays(
    result: ResultData, of_site: list[Overlay], layer: int
) -> dict[str, list[Overlay]]:
    """By the name of a map of one time: the site's overlays, whose wells tell their own drawdown.

    That of a pumped well is larger than its cell's.
    """
    found, transient = {}, result.summary.get("transient", {})
    others = [overlay for overlay in of_site if overlay.group != IN_TIME]
    series = [one for one in tabled_series(result) if one.test == transient["tests"][0]["name"]]
    for k, time in enumerate(transient.get("times", [])[:MOST_NUMBERED], 1):
        figures = {
            one.well: one.figure(row)
            for one in series
            for row in np.flatnonzero(one.time == time).tolist()
        }
        notes = {
            well: f": drawdown {value}" + f" (95%: {ends})" * bool(ends)
            for well, (value, ends) in figures.items()
        }
        found[f"drawdown_{k}"] = found[f"drawdown_{k}_sd"] = others + _wells_in_time(
            result, layer, notes
        )
    return found


def _wells_in_time(result: ResultData, layer: int, notes: Mapping[str, str]) -> list[Overlay]:
    if not (wells := [one for one in named_wells(result.summary) if is_in_layer(one, layer)]):
        return []
    misfits = {
        one["name"]: f": {one['count']:,} readings, misfit {number(one['rmse'])}"
        for one in wells
        if one.get("count")
    }
    return [named_places("transient", wells, {**misfits, **notes})]


def named_places(kind: str, rows: Sequence[Mapping[str, Any]], notes: Mapping[str, str]) -> Marks:
    """Marks with their names beside them. Pointing adds a name's note to it."""
    xy, names = np.array([[one["x"], one["y"]] for one in rows]), [one["name"] for one in rows]
    marks = places(kind, xy, [name + notes.get(name, "") for name in names])
    written = places(kind, xy, names).notes if len(rows) <= _MOST_NAMED else ()
    return replace(marks, names=[text.replace("\n", ", ") for text in written])


def survey_overlays(
    result: ResultData, of_site: list[Overlay], layer: int
) -> dict[str, list[Overlay]]:
    """By the name of a map of a survey: the site's overlays, with that survey's own pumps."""
    found: dict[str, list[Overlay]] = {}
    for k, survey in enumerate(result.summary.get("surveys", [])[:MOST_NUMBERED], 1):
        if pumps := survey.get("pumping"):
            overlays = [overlay for overlay in of_site if overlay.group != PUMPS]
            pumps = {key: np.asarray(column) for key, column in pumps.items()}
            is_own = np.broadcast_to(is_in_layer(pumps, layer), len(pumps["name"]))
            if is_own.any():
                pumps = {key: column[is_own] for key, column in pumps.items()}
                xy = np.column_stack([pumps["x"], pumps["y"]])
                overlays.append(places("pumping", xy, list(describe_rows(pumps))))
            found |= {
                f"{name}_{k}": overlays for name in ("head", "head_change", "survey_drawdown")
            }
    return found


def places(kind: str, xy: Floats, notes: Sequence[str] = ()) -> Marks:
    """One mark for each place, with the notes of all its rows."""
    unique, place_of = np.unique(xy, axis=0, return_inverse=True)
    together: list[list[str]] = [[] for _ in unique] if notes else []
    for place, note in zip(place_of.ravel(), notes, strict=False):
        together[place].append(note)
    joined = ["\n".join(own[:_MOST_NOTES] + ["…"] * (len(own) > _MOST_NOTES)) for own in together]
    group, label, shape, rim, fills = _SYMBOLS[kind]
    return Marks(group, label, unique, shape, rim, fills, 17.0 if shape in "^v" else 13.0, joined)


def describe_rows(table: Columns) -> Iterator[str]:
    """The name and the figures of each row of a table of wells or sources."""
    for row, name in enumerate(table["name"]):
        survey = f" ({table['survey'][row]})" if "survey" in table and table["survey"][row] else ""
        figures = [
            f"{column} {number(table[column][row], digits)}"
            for column, digits in (("observed", 6), ("residual", 3), ("inflow", 4))
            if column in table
        ]
        yield f"{name}{survey}: {', '.join(figures)}".removesuffix(": ")


def boundary_lines(result: ResultData) -> list[Lines]:
    mesh, table = result.mesh, result.boundary
    kinds = np.full(len(mesh.edges), "", dtype=object)
    kinds[mesh.boundary_edges] = "No flow"
    if len(table.get("x", ())):
        edges, _ = nearest_boundary_edges(mesh, np.column_stack([table["x"], table["y"]]))
        kinds[edges[table["inflow"] != 0]] = "Inflow"
        if "inflow_sd" in table:
            kinds[edges[np.isfinite(table["inflow_sd"])]] = "Estimated inflow"
        kinds[edges[table["kind"] == "head"]] = "Given head"
        if "head_sd" in table:
            kinds[edges[np.isfinite(table["head_sd"])]] = "Estimated head"
    return lines_by_kind(mesh, kinds)


def barrier_lines(barriers: Barriers) -> list[Lines]:
    segments = barriers.segments
    return [Lines(BARRIERS, "Barrier", segments, "#ff2bd6", 3.0)] if len(segments) else []


def lines_by_kind(mesh: Mesh, kinds: np.ndarray) -> list[Lines]:
    edges = mesh.boundary_edges
    lines = [
        Lines(BOUNDARY, kind, mesh.points[mesh.edges[own]], colour, width, is_under=True)
        for kind, (colour, width) in _EDGES.items()
        if len(own := edges[kinds[edges] == kind])
    ]
    # A thin rim keeps the colour of a condition from being read as that of the field.
    rim = mesh.points[mesh.edges[edges[kinds[edges] != "No flow"]]]
    return [*lines, Lines(BOUNDARY, "", rim, INK, 1.8, is_under=True)] if len(rim) else lines
