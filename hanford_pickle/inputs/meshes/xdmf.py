"""XDMF files. meshio's own reader refuses time series, and tags in a second grid."""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import meshio
import numpy as np
from meshio.xdmf.common import translate_mixed_cells, xdmf_to_meshio_type, xdmf_to_numpy_type

from hanford_pickle.errors import InputError
from hanford_pickle.mesh.mesh import CENTRE_ARRAY

CELL_TYPES = {name.lower(): kind for name, kind in xdmf_to_meshio_type.items()}


def read_xdmf(path: Path) -> meshio.Mesh:
    """The mesh of a plain file, of the first time of a series, or of a DOLFINx file."""
    root = ElementTree.parse(path).getroot()
    _resolve_references(root)
    if root.find(".//Grid[@CollectionType='Spatial']") is not None:
        raise InputError(path, "the mesh is stored in pieces", "Merge them and save one grid")
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    if not grids:
        raise meshio.ReadError("no grid with cells")
    points = _read_points(grids[0], path)
    blocks = _read_cells(grids[0], path)
    tags = _read_tags(grids[0], blocks, path)

    # DOLFINx keeps the tags of edges in grids of their own, on the points of the first.
    sets: dict[str, dict[int, np.ndarray]] = {}
    for grid in grids[1:]:
        if _cell_type(grid).startswith("polyline") or _cell_type(grid) == "edge_3":
            lines = _read_cells(grid, path)
            for (values,) in _read_tags(grid, lines, path).values():
                for value in np.unique(values):
                    members = np.flatnonzero(values == value)
                    sets.setdefault(f"{value:.15g}", {})[len(blocks)] = members
            blocks += lines
            for values in tags.values():
                values.append(np.full(len(lines[0]), np.nan))
    cell_sets = {
        name: [members.get(index) for index in range(len(blocks))] for name, members in sets.items()
    }
    return meshio.Mesh(points, blocks, cell_data=tags, cell_sets=cell_sets)


def _resolve_references(root: Element) -> None:
    """An item may stand for another one, which it names by an XPath from the root."""
    for item in root.findall(".//DataItem[@Reference]"):
        xpath = item.text if item.get("Reference") == "XML" else item.get("Reference")
        if (other := root.find(str(xpath).strip().removeprefix("/Xdmf/"))) is not None:
            item.attrib, item.text = other.attrib, other.text


def _read_points(grid: Element, path: Path) -> np.ndarray:
    """One item holds whole points, or else each holds one coordinate."""
    return np.column_stack([_read_item(item, path) for item in grid.findall("Geometry/DataItem")])


def _cell_type(grid: Element) -> str:
    (topology,) = grid.findall("Topology")
    return (topology.get("TopologyType") or topology.get("Type") or "").lower()


def _read_cells(grid: Element, path: Path) -> list[meshio.CellBlock]:
    corners = _read_item(grid.find("Topology/DataItem"), path).astype(np.int64)
    if _cell_type(grid) == "mixed":
        return translate_mixed_cells(corners.ravel())
    return [meshio.CellBlock(CELL_TYPES[_cell_type(grid)], corners)]


def _read_tags(grid: Element, blocks: list[meshio.CellBlock], path: Path) -> dict[str, list]:
    """The values on the cells, split by block. Only the lines' tags and the centres are needed."""
    has_lines = any(block.dim == 1 for block in blocks)
    ends = np.cumsum([len(block) for block in blocks])[:-1]
    return {
        field.get("Name", ""): np.split(_read_item(field.find("DataItem"), path), ends)
        for field in grid.findall("Attribute[@Center='Cell']")
        if has_lines or field.get("Name") == CENTRE_ARRAY
    }


def _read_item(item: Element | None, path: Path) -> np.ndarray:
    if item is None or not item.text:
        raise meshio.ReadError("a grid has no data")
    shape = [int(size) for size in item.attrib["Dimensions"].split()]
    if (storage := item.get("Format", "XML")) == "XML":
        return np.fromstring(item.text, sep=" ").reshape(shape)

    # OpenGeoSys appends "|start:stride:count:size" to pick one time out of a data set.
    address, _, slab = item.text.strip().partition("|")
    name, dataset = address.rsplit(":", 1) if storage == "HDF" else (address, "")
    if not (path.parent / name).is_file():
        raise InputError(path, f"its data file {name} is missing", "Keep the two files together")
    if storage == "Binary":
        kind = item.get("DataType") or item.get("NumberType", "Float")
        dtype = xdmf_to_numpy_type[kind, item.get("Precision", "4")]
        return np.fromfile(path.parent / name, dtype).reshape(shape)

    import h5py

    window = []
    if slab:
        parts = [map(int, part.split()) for part in slab.split(":")[:3]]
        window = [
            slice(at, at + step * count, step) for at, step, count in zip(*parts, strict=True)
        ]
    with h5py.File(path.parent / name, "r") as file:
        return file[dataset][tuple(window)].reshape(shape)
