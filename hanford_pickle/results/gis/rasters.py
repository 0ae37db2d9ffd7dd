"""Fields as GeoTIFFs: each pixel has the value of the cell at its centre."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.inputs.gis.libraries import gis_library
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.mesh.polygons import longest_sides, sides, signed_areas
from hanford_pickle.results.folder import MAKER
from hanford_pickle.results.replacing import opening
from hanford_pickle.runtime.parallel import blocks

OFF_GRID = 1e-3  # Corners within this share of a cell from a regular grid are on it.
FEWEST_PIXELS = 250_000  # For an irregular mesh.
ENOUGH_PIXELS = 4_000_000  # Unless that leaves a cell of mean size fewer than PIXELS_A_CELL.
PIXELS_A_CELL = 4
MOST_PIXELS = 50_000_000
CELLS_AT_ONCE = 50_000


class Pixels(NamedTuple):
    """The cell of each pixel, or ``NONE``, and the 2×3 matrix from (column, row, 1) to (x, y)."""

    cells: Ints
    transform: Floats


def lay_pixels(mesh: Mesh, notes: list[str]) -> Pixels:
    """The cells themselves if they are a regular grid, and else small pixels with north up."""
    if pixels := _as_regular_grid(mesh):
        if pixels.transform[0, 1]:
            notes.append("The rasters are rotated with the grid, so that each pixel is one cell.")
        return pixels
    pixels = _sample(mesh)
    if missed := (np.bincount(pixels.cells[pixels.cells != NONE], minlength=len(mesh)) == 0).sum():
        notes.append(
            f"The pixels are {pixels.transform[0, 0]:.4g} wide, and miss {missed:,} of the "
            "smallest cells. The layer cells of site.gpkg has them all."
        )
    return pixels


def write_raster(path: Path, pixels: Pixels, values: Floats, system: str | None) -> None:
    rasterio = gis_library("rasterio", path.name)
    rows, columns = pixels.cells.shape
    # GDAL may only log a failed write, so the file is made in memory and written by Python.
    with rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            width=columns,
            height=rows,
            count=1,
            dtype="float64",
            nodata=np.nan,
            crs=system,
            transform=rasterio.Affine(*pixels.transform.ravel()),
            compress="deflate",
            zlevel=1,
            tiled=True,
        ) as raster:
            raster.update_tags(TIFFTAG_SOFTWARE=MAKER, TIFFTAG_DOCUMENTNAME=path.name)
            raster.set_band_description(1, path.stem)
            raster.write(np.append(values, np.nan)[pixels.cells], 1)
        path.write_bytes(memory.getbuffer())


def is_our_raster(path: Path) -> bool:
    """Whether an export wrote this file, under this name. A renamed copy is the user's."""
    start, name = opening(path, 65536), path.name.encode(errors="replace")
    return MAKER.encode() in start and b"\0" + name + b"\0" in start


def _as_regular_grid(mesh: Mesh) -> Pixels | None:
    """Equal rectangles in rows and columns, at any angle and with any gaps."""
    if (mesh.corners.counts != 4).any():
        return None
    # A step along a row is the most eastward side of a cell, and a step down is the side before it.
    along = sides(mesh.points[mesh.cells[:1]])[0]
    east = np.argmax(along[:, 0] / np.hypot(*along.T))
    steps = np.column_stack([along[east], along[east - 1]])
    start = mesh.points[mesh.cells[0, 0]]
    places = np.rint(np.linalg.solve(steps, (mesh.points - start).T).T)
    places -= places.min(axis=0)
    corners = places[mesh.cells]
    is_one_pixel = (np.ptp(corners, axis=1) == 1).all() and (abs(signed_areas(corners)) == 1).all()
    if not is_one_pixel or places.max(axis=0).prod() > MOST_PIXELS:
        return None

    # All points fix the grid better than one cell does.
    design = np.column_stack([places, np.ones(len(places))])
    transform = np.linalg.lstsq(design, mesh.points - start)[0].T
    transform[:, 2] += start
    width, height = np.hypot(*transform[:, :2])
    tolerance = OFF_GRID * min(width, height)
    if np.abs(transform[[0, 1], [1, 0]]).max() * places.max() < tolerance:
        (left, bottom), (right, top) = mesh.points.min(axis=0), mesh.points.max(axis=0)
        width, height = (right - left, top - bottom) / places.max(axis=0)
        transform = np.array([[width, 0, left], [0, -height, top]])
    is_sheared = abs(transform[:, 0] @ transform[:, 1]) > OFF_GRID * width * height
    if is_sheared or np.abs(design @ transform.T - mesh.points).max() > tolerance:
        return None
    cells = np.full(places.max(axis=0).astype(int)[::-1], NONE, dtype=np.int32)
    column, row = corners.min(axis=1).astype(int).T
    cells[row, column] = np.arange(len(mesh))
    return Pixels(cells, transform)


def _sample(mesh: Mesh) -> Pixels:
    rasterio = gis_library("rasterio", "export-gis")
    features = gis_library("rasterio.features", "export-gis")
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    box = (high - low).prod()
    thinnest = (mesh.areas / mesh.corners.measure(longest_sides, mesh.points)).min()
    most = np.clip(PIXELS_A_CELL * len(mesh) * box / mesh.areas.sum(), ENOUGH_PIXELS, MOST_PIXELS)
    size = np.sqrt(box / np.clip(box / (thinnest / 2) ** 2, FEWEST_PIXELS, most))
    size = float(f"{size:.2g}")
    transform = np.array([[size, 0, low[0]], [0, -size, high[1]]])
    cells = np.full(np.ceil((high - low) / size).astype(int)[::-1], NONE, dtype=np.int32)
    for block in blocks(len(mesh), CELLS_AT_ONCE):
        rings = mesh.points[mesh.corners.take(np.r_[block]).rings()].tolist()
        shapes = (
            ({"type": "Polygon", "coordinates": [[*ring, ring[0]]]}, cell)
            for cell, ring in enumerate(rings, start=block.start)
        )
        features.rasterize(shapes, out=cells, transform=rasterio.Affine(*transform.ravel()))
    return Pixels(cells, transform)
