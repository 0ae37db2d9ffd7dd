"""The MODFLOW packages that an estimate needs beside its conductivity."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.modflow.layers import Layers
from hanford_pickle.results.barriers import recorded_barriers
from hanford_pickle.results.data import ResultData
from hanford_pickle.results.replacing import opening
from hanford_pickle.site.refine import coarsen

_MARK = "# Written by hanford-pickle export-modflow."
BARRIERS, SEEPAGE = "_barriers.hfb", "_seepage.drn"  # How the names of the files end.


class Cells(NamedTuple):
    """The cells of a case, as its model knows them.

    Attributes:
        places: The row and column of each, or its DISV cell, counted from 1.
        full_heights: From top to bottom, with a row for each layer.
        head: The estimate's.
    """

    mesh: Mesh
    places: Ints
    layers: Layers
    full_heights: Floats
    head: Floats

    def name(self, layer: int, cell: int) -> str:
        return " ".join(map(str, [layer + 1, *self.places[cell]]))


class AddedPackage(NamedTuple):
    """A file that goes beside the array.

    Attributes:
        ending: Of its file's name, after that of the array.
        advice: How to use it. ``{}`` stands for the file's name.
    """

    ending: str
    text: str
    advice: str


def create_packages(result: ResultData, cells: Cells) -> list[AddedPackage]:
    return [package for create in (_barriers, _seepage) if (package := create(result, cells))]


def is_our_package(path: Path) -> bool:
    return opening(path).startswith(_MARK.encode())


def _barriers(result: ResultData, cells: Cells) -> AddedPackage | None:
    """One HYDCHR for all the layers of a face, which passes the same at the estimate's heads."""
    mesh, layers = cells.mesh, cells.layers
    barriers = recorded_barriers(result.summary).on(mesh)
    resistances = np.bincount(barriers.crossings.edges, barriers.resistances, len(mesh.edges))
    edges = np.flatnonzero((resistances > 0) & (mesh.edge_cells[:, 1] != NONE))
    ends = mesh.edge_cells[edges]
    heights = np.where(layers.converts, layers.thickness(cells.head), cells.full_heights)[:, ends]
    wet_areas = (heights.mean(axis=2) * heights.all(axis=2)).sum(axis=0) * mesh.lengths_of(edges)
    has_face = (layers.height[:, ends] > 0).all(axis=2) & (wet_areas > 0)
    rows = [
        f"{cells.name(layer, ends[face, 0])} {cells.name(layer, ends[face, 1])} "
        f"{1 / (resistances[edges[face]] * wet_areas[face]):.15g}"
        for layer, face in np.argwhere(has_face).tolist()
    ]
    advice = (
        "The array does not carry the barriers, whose HYDCHR follows any estimated factor and the "
        "water table. For the result's heads, list them in the model's name file in place of any "
        "HFB package: HFB6 '{}'"
    )
    if len(layers.height) > 1:
        advice = f"Each exported barrier goes through all {len(layers.height)} layers. {advice}"
    return AddedPackage(BARRIERS, _text("MAXHFB", rows), advice) if rows else None


def _seepage(result: ResultData, cells: Cells) -> AddedPackage | None:
    """A drain that passes the same water at the estimate's head, in each cell that seeps."""
    if (rates := result.fields.get("seepage")) is None or not rates.any():
        return None
    rises = np.maximum(-result.fields["depth_to_water"], np.finfo(float).tiny)
    flows, conductances = (
        cells.mesh.areas * coarsen(result.mesh, values, result.refine)
        for values in (rates, rates / rises)
    )
    uppermost = (cells.layers.thickness(cells.head) > 0).argmax(axis=0)
    rows = [
        f"{cells.name(uppermost[cell], cell)} "
        f"{cells.head[cell] - flows[cell] / conductances[cell]:.15g} {conductances[cell]:.15g}"
        for cell in np.flatnonzero(flows).tolist()
    ]
    advice = (
        f"Water seeps out at the land in {len(rows):,} of the cells, which the array does not "
        "carry. For the result's heads, add these drains to the model's name file: DRN6 '{}'"
    )
    return AddedPackage(SEEPAGE, _text("MAXBOUND", rows), advice)


def _text(dimension: str, rows: list[str]) -> str:
    blocks = [("OPTIONS", []), ("DIMENSIONS", [f"{dimension} {len(rows)}"]), ("PERIOD 1", rows)]
    lines = [_MARK]
    for title, content in blocks:
        lines += [f"BEGIN {title}", *(f"  {line}" for line in content), f"END {title}", ""]
    return "\n".join(lines)
