"""Cell fields as a VTK unstructured grid, with the cells in input order.

meshio keeps one block for each run of cells of one shape, which is slow on a large mixed mesh, and
VTK is slow to import. So the one layout that results use is written and read here.
"""

from __future__ import annotations

from base64 import b64decode, b64encode
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO
from xml.etree import ElementTree

import numpy as np
import numpy.typing as npt

from hanford_pickle.arrays import Columns, Floats, Ints
from hanford_pickle.mesh.connectivity import Connectivity
from hanford_pickle.mesh.mesh import CENTRE_ARRAY, Mesh
from hanford_pickle.mesh.stack import Stack
from hanford_pickle.results.folder import MAKER
from hanford_pickle.results.solid import elevations, prisms
from hanford_pickle.results.stacks import LAYER_COLUMNS, layer_columns
from hanford_pickle.runtime.parallel import blocks

if TYPE_CHECKING:
    import pyvista

_TRIANGLE, _POLYGON, _QUADRILATERAL = 5, 7, 9
_DTYPES = {"Float64": "<f8", "Int64": "<i8", "UInt8": "u1"}
_TYPES = {"f": "Float64", "i": "Int64", "u": "UInt8"}
_SHEETS_APART = 0.25  # Of the extent of the mesh, so that each layer shows from the side.
_LENGTH_BYTES = 8  # Each array opens with its length, as a UInt64.

_OPENING = """<?xml version="1.0"?>
<!-- {maker} -->
<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<{kind}>
<Piece{sizes}>
"""


def write_vtu(path: Path, mesh: Mesh, fields: dict[str, Floats]) -> None:
    """Write the mesh and its cell fields with every digit."""
    corners = {"connectivity": mesh.corners.indices, "offsets": mesh.corners.offsets[1:]}
    values = {name: np.asarray(one, float) for name, one in (fields | _centres(mesh)).items()}
    sections: dict[str, Columns] = {
        "Points": {"Points": _points(mesh)},
        "Cells": corners | {"types": _shapes(mesh)},
        "CellData": values | layer_columns(mesh),
    }
    write_piece(
        path, "UnstructuredGrid", {"Points": len(mesh.points), "Cells": len(mesh)}, sections
    )


def write_piece(path: Path, kind: str, sizes: dict[str, int], sections: dict[str, Columns]) -> None:
    """A file of VTK's XML, with the named arrays of each of its sections."""
    counts = "".join(f' NumberOf{name}="{size}"' for name, size in sizes.items())
    with path.open("wb") as file:
        file.write(_OPENING.format(maker=MAKER, kind=kind, sizes=counts).encode())
        for section, arrays in sections.items():
            is_shown = section.endswith("Data") and arrays
            shown_first = f' Scalars="{next(iter(arrays))}"' if is_shown else ""
            file.write(f"<{section}{shown_first}>\n".encode())
            for name, values in arrays.items():
                _write_array(file, name, _TYPES[values.dtype.kind], values)
            file.write(f"</{section}>\n".encode())
        file.write(f"</Piece>\n</{kind}>\n</VTKFile>\n".encode())


def parse(path: Path) -> ElementTree.Element:
    """What ``write_piece`` wrote; anything else is a ``ValueError``."""
    try:
        root = ElementTree.parse(path).getroot()  # In parts, as the parser takes at most 2 GiB.
    except ElementTree.ParseError as error:
        raise ValueError(str(error)) from error
    if root.get("compressor") or root.get("header_type") != "UInt64":
        raise ValueError("another program has saved it")
    return root


def read_vtu(path: Path, layers: tuple[str, ...] = ()) -> tuple[Mesh, dict[str, Floats]]:
    """Read what ``write_vtu`` wrote of these layers; anything else is a ``ValueError``."""
    root = parse(path)
    points = read_arrays(root, "Points")["Points"].reshape(-1, 3)
    topology, fields = read_arrays(root, "Cells"), read_arrays(root, "CellData")
    cells = Connectivity(np.append(0, topology["offsets"]), topology["connectivity"])
    centres = fields.pop(CENTRE_ARRAY, None)
    if centres is not None:
        centres = centres.reshape(len(cells), 3)[:, :2].copy()
    is_whole = cells.counts.min() >= 3 and cells.offsets[-1] == len(cells.indices)
    is_whole &= cells.indices.min() >= 0 and cells.indices.max() < len(points)
    if not is_whole or any(len(values) != len(cells) for values in fields.values()):
        raise ValueError("its arrays do not fit its cells")
    stack = None
    if layers:
        layer, plan = (fields.pop(name) for name in LAYER_COLUMNS)
        stack = Stack(layers, (layer - 1).astype(np.int8), plan)
    return Mesh(points[:, :2].copy(), cells, own_centres=centres, stack=stack), fields


def to_pyvista(mesh: Mesh, fields: dict[str, Floats]) -> pyvista.UnstructuredGrid:
    """The same grid in memory, or its layers as a solid."""
    import pyvista

    if heights := elevations(mesh, fields):
        grid = prisms(mesh, *heights)
    else:
        counted = np.insert(mesh.corners.indices, mesh.corners.offsets[:-1], mesh.corners.counts)
        grid = pyvista.UnstructuredGrid(counted, _shapes(mesh), _points(mesh))
    for name, values in (fields | _centres(mesh) | layer_columns(mesh)).items():
        grid.cell_data[name] = np.array(values)
    return grid


def _points(mesh: Mesh) -> Floats:
    points = _in_space(mesh.points)
    if mesh.stack is not None:
        depths = _SHEETS_APART * mesh.extent * mesh.stack.layer
        points[mesh.corners.indices, 2] = -depths[mesh.corners.owners]
    return points


def _in_space(points: Floats) -> Floats:
    return np.column_stack([points, np.zeros(len(points))])


def _centres(mesh: Mesh) -> dict[str, Floats]:
    return {} if mesh.own_centres is None else {CENTRE_ARRAY: _in_space(mesh.own_centres)}


def _shapes(mesh: Mesh) -> Ints:
    shapes = np.array([_TRIANGLE, _QUADRILATERAL, _POLYGON], dtype=np.uint8)
    return shapes[np.minimum(mesh.corners.counts, 5) - 3]


def _write_array(file: BinaryIO, name: str, kind: str, values: npt.ArrayLike) -> None:
    array = np.asarray(values, dtype=_DTYPES[kind])
    width = f' NumberOfComponents="{array.shape[1]}"' if array.ndim == 2 else ""
    file.write(f'<DataArray type="{kind}" Name="{name}"{width} format="binary">\n'.encode())
    content = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    # Runs of a multiple of three bytes are encoded without padding, so that they can be joined.
    file.write(b64encode(array.nbytes.to_bytes(_LENGTH_BYTES, "little") + content[:1].tobytes()))
    file.writelines(b64encode(content[1:][run].data) for run in blocks(len(content) - 1, 3 * 2**16))
    file.write(b"\n</DataArray>\n")


def read_arrays(root: ElementTree.Element, section: str) -> dict[str, npt.NDArray[Any]]:
    return {
        array.attrib["Name"]: np.frombuffer(
            b64decode(array.text or ""), _DTYPES[array.attrib["type"]], offset=_LENGTH_BYTES
        ).copy()
        for array in root.iterfind(f".//{section}/DataArray")
    }
