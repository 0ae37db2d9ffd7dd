"""VTK files. Every kind of data set is read by VTK itself, through PyVista."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from meshio._vtk_common import vtk_to_meshio_type

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.meshes.raw import check_size, refuse_volume

XML_SUFFIXES = {
    "UnstructuredGrid": "vtu",
    "PolyData": "vtp",
    "ImageData": "vti",
    "RectilinearGrid": "vtr",
    "StructuredGrid": "vts",
}
SUFFIXES = [f".{pieces}{suffix}" for suffix in XML_SUFFIXES.values() for pieces in ("", "p")]

EMPTY, POINTS, LINE, POLYLINE, TRIANGLE, STRIP, PIXEL, QUAD = 0, 2, 3, 4, 5, 6, 8, 9
GHOSTS = "vtkGhostType"
HIDDEN_POINT, DOUBLED_OR_HIDDEN_CELL = 2, 1 | 32


def read_vtk(path: Path) -> meshio.Mesh:
    with path.open("rb") as file:
        suffix = _true_suffix(file.read(4096)) or path.suffix.lower()
    return _to_meshio(_read_grid(path, suffix), path)


def _true_suffix(opening: bytes) -> str | None:
    """Programs often write one kind of data set under the suffix of another."""
    if opening.startswith(b"# vtk"):
        return ".vtk"
    for kind, suffix in XML_SUFFIXES.items():
        if found := re.search(rb"<VTKFile[^>]*\stype=.(P?)" + kind.encode(), opening):
            return f".{found[1].decode().lower()}{suffix}"
    return None


def _read_grid(path: Path, suffix: str) -> Any:
    import pyvista

    # VTK logs what goes wrong, and returns as much as it has read.
    with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
        reader = pyvista.get_reader(path, force_ext=suffix).reader
        if suffix == ".vtk":
            reader.ReadAllScalarsOn()
        reader.Update()
    grid: Any = None if caught.events else pyvista.wrap(reader.GetOutputDataObject(0))
    if grid is None or not _has_its_points(grid):
        raise ValueError("VTK finds it incomplete or out of order")
    if isinstance(grid, pyvista.MultiBlock):
        grid = grid.combine()
    if min(getattr(grid, "dimensions", [1])) > 1:
        refuse_volume("hexahedron", str(path))
    check_size(grid.n_cells, str(path))
    return grid if grid.IsA("vtkUnstructuredGrid") else grid.cast_to_unstructured_grid()


def _has_its_points(grid: Any) -> bool:
    """VTK reads a grid that ends after its dimensions without a word, and then crashes on it."""
    if grid.IsA("vtkRectilinearGrid"):
        axes = grid.GetXCoordinates(), grid.GetYCoordinates(), grid.GetZCoordinates()
        return tuple(axis.GetNumberOfTuples() for axis in axes) == grid.dimensions
    return not grid.IsA("vtkStructuredGrid") or len(grid.points) == np.prod(grid.dimensions)


def _to_meshio(grid: Any, path: Path) -> meshio.Mesh:
    """Runs of like cells as blocks, so that the cells keep their order."""
    if not grid.n_cells:
        return meshio.Mesh(np.empty((0, 3)), [])
    types, corners = np.asarray(grid.celltypes), np.asarray(grid.cell_connectivity)
    offsets = np.array(grid.GetCells().GetOffsetsArray())
    sizes = np.diff(offsets)
    is_shown = (types != EMPTY) & (sizes > 0)
    if GHOSTS in grid.cell_data:
        is_shown &= grid.cell_data[GHOSTS] & DOUBLED_OR_HIDDEN_CELL == 0
    if GHOSTS in grid.point_data:
        at_hidden = np.asarray(grid.point_data[GHOSTS])[corners] & HIDDEN_POINT > 0
        is_shown[np.repeat(np.arange(len(sizes)), sizes)[at_hidden]] = False
    shown = np.flatnonzero(is_shown)
    changes = np.flatnonzero((np.diff(types[shown]) != 0) | (np.diff(sizes[shown]) != 0)) + 1
    blocks, parents = [], []
    for start, end in pairwise([0, *changes, len(shown)] if len(shown) else []):
        cells = shown[start:end]
        rows = corners[offsets[cells, None] + np.arange(sizes[cells[0]])]
        blocks.append(_block(int(types[cells[0]]), rows, path))
        parents.append(np.repeat(cells, len(blocks[-1]) // len(cells)))
    arrays = {name: np.asarray(values) for name, values in grid.cell_data.items()}
    tags = {name: [values[cells] for cells in parents] for name, values in arrays.items()}
    return meshio.Mesh(np.asarray(grid.points), blocks, cell_data=tags)


def _block(code: int, rows: np.ndarray, path: Path) -> meshio.CellBlock:
    if code == PIXEL:  # Its corners go row by row.
        code, rows = QUAD, rows[:, [0, 1, 3, 2]]
    elif code in (POINTS, POLYLINE, STRIP):  # Each is a chain of simple cells.
        code, width = {POINTS: (1, 1), POLYLINE: (LINE, 2), STRIP: (TRIANGLE, 3)}[code]
        rows = np.lib.stride_tricks.sliding_window_view(rows, width, axis=1).reshape(-1, width)
    elif code in (11, 42):
        refuse_volume("voxel" if code == 11 else "polyhedron", str(path))
    try:
        return meshio.CellBlock(vtk_to_meshio_type[code], rows)
    except KeyError:
        cause = f"it has cells of VTK type {code}, which cannot be read"
        raise InputError(path, cause, "Convert them to plain polygons") from None
