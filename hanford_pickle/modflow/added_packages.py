"""The MODFLOW packages that an estimate needs beside its conductivity."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.modflow.layers import Layers
from hanford_pickle.results.data import ResultData
from hanford_pickle.results.replacing import opening
from hanford_pickle.site.refine import coarsen

_MARK = "# Written by hanford-pickle export-modflow."


class Cells(NamedTuple):
    """The cells of a case, as its model knows them.

    Attributes:
        places: The row and column of each, or its DISV cell, counted from 1.
        head: The estimate's.
    """

    places: Ints
    layers: Layers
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
    return [package for create in (_seepage,) if (package := create(result, cells))]


def is_our_package(path: Path) -> bool:
    return opening(path).startswith(_MARK.encode())


def _seepage(result: ResultData, cells: Cells) -> AddedPackage | None:
    """A drain that passes the same water at the estimate's head, in each cell that seeps."""
    if (rates := result.fields.get("seepage")) is None or not rates.any():
        return None
    rises = np.maximum(-result.fields["depth_to_water"], np.finfo(float).tiny)
    areas: Floats = result.mesh.areas.reshape(len(cells.head), -1).sum(axis=1)
    flows, conductances = (
        areas * coarsen(result.mesh, values, result.refine) for values in (rates, rates / rises)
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
    return AddedPackage("_seepage.drn", _text("MAXBOUND", rows), advice)


def _text(dimension: str, rows: list[str]) -> str:
    blocks = [("OPTIONS", []), ("DIMENSIONS", [f"{dimension} {len(rows)}"]), ("PERIOD 1", rows)]
    lines = [_MARK]
    for title, content in blocks:
        lines += [f"BEGIN {title}", *(f"  {line}" for line in content), f"END {title}", ""]
    return "\n".join(lines)
