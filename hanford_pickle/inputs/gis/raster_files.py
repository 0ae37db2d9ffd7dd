"""Opens the band of a raster that a case names."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.datasets import Dataset, datasets
from hanford_pickle.inputs.gis.formats import FORMATS, RASTERS
from hanford_pickle.inputs.gis.grid import Grid
from hanford_pickle.inputs.gis.libraries import gis_library
from hanford_pickle.inputs.gis.map_keys import RasterKeys
from hanford_pickle.inputs.gis.netcdf import open_netcdf
from hanford_pickle.inputs.gis.text_grids import TextGrid
from hanford_pickle.inputs.origin import Example, listing
from hanford_pickle.inputs.rules import choose_one, reading_as, refuse_address

_ONE_PIXEL = "ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n"


@contextmanager
def open_grid(
    path: Path, keys: RasterKeys, is_meant: Callable[[str], bool], example: Example
) -> Iterator[Grid]:
    """``is_meant`` tells by its name which of a netCDF file's variables the key asks for."""
    rasterio = gis_library("rasterio", path)
    with datasets(path, RASTERS) as files, rasterio.Env(GDAL_CACHEMAX=64), ExitStack() as stack:
        if len(files) > 1:
            names = listing([file.name for file in files], quote=True)
            raise InputError(
                path, f"it holds several rasters: {names}", "Unpack the one that is meant"
            )
        (file,) = files
        stack.enter_context(reading_as("a raster", path, rasterio.errors.RasterioError))
        if file.format == "nc":
            grid = stack.enter_context(open_netcdf(file.path, path, keys, is_meant, example))
        elif file.format == "asc":
            grid = _of_text(file, path, keys, example)
        else:
            data = stack.enter_context(_open(file.path, FORMATS[file.format].driver))
            grid = _of_band(data, path, keys, example)
        yield grid if grid.crs else replace(grid, crs=_system_beside(file.path))


def _open(path: Path, driver: str) -> Any:
    rasterio = gis_library("rasterio", path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        return rasterio.open(path, driver=driver)


def _of_band(data: Any, path: Path, keys: RasterKeys, example: Example) -> Grid:
    if "OVERVIEW_FILE" in map(str.upper, data.tags(ns="OVERVIEWS")):
        refuse_address(
            path, "it points to another file for its overviews", "Export it without them"
        )
    if data.transform.is_identity or data.transform.is_degenerate:
        remedy = "Keep its world file beside it, or export it as a GeoTIFF"
        raise InputError(path, "it does not say where it lies", remedy)
    alphas = [i for i, use in enumerate(data.colorinterp, 1) if use.name == "alpha"]
    bands = [band for band in data.indexes if band not in alphas]
    found = [index for index, band in enumerate(bands) if keys.band in (None, band)]
    hint = ". A picture's colours are no values" * (data.colorinterp[0].name == "red")
    band = bands[choose_one("band", bands, found, keys.band, path, example, hint)]

    def read(rows: slice, columns: slice) -> Any:
        window = ((rows.start, rows.stop), (columns.start, columns.stop))
        pixels = data.read(band, window=window, masked=True)
        if data.nodata is not None:  # GDAL passes over it where there is a mask too.
            pixels[pixels.data == data.nodata] = np.ma.masked
        for alpha in alphas:  # GDAL applies it only to small whole numbers with no other mark.
            pixels[~(data.read(alpha, window=window) > 0)] = np.ma.masked
        return pixels

    tags = data.tags() | data.tags(band)
    units = [data.units[band - 1], *(tags[n] for n in tags if n.lower() in ("unit", "units"))]
    crs = data.crs.to_wkt() if data.crs else None
    return Grid(
        (data.width, data.height),
        np.reshape(data.transform[:6], (2, 3)),
        crs,
        read,
        data.nodata is not None and not data.driver.startswith("GS"),  # Surfer's is always there.
        data.scales[band - 1],
        data.offsets[band - 1],
        "" if data.driver == "HFA" else data.descriptions[band - 1] or "",
        next(filter(None, units), ""),
    )


def _of_text(file: Dataset, path: Path, keys: RasterKeys, example: Example) -> Grid:
    """The numbers are read here. GDAL is shown one pixel, for what the files beside it say."""
    text = TextGrid(file.path.resolve(), path)
    file.path.unlink()
    file.path.write_text(_ONE_PIXEL)
    with _open(file.path, "AAIGrid") as data:
        grid = _of_band(data, path, keys, example)
    return replace(
        grid, size=text.size, affine=text.affine, read=text.read, has_mark=text.mark is not None
    )


def _system_beside(path: Path) -> str | None:
    """That of a .prj file, which GDAL reads in all its forms, but only for some formats."""
    if not path.with_suffix(".prj").exists():
        return None
    (pixel := path.with_name("system.asc")).write_text(_ONE_PIXEL)
    with suppress(OSError):
        text = path.with_suffix(".prj").read_bytes().removeprefix(b"\xef\xbb\xbf")
        pixel.with_suffix(".prj").write_bytes(text)
    with _open(pixel, "AAIGrid") as data:
        return data.crs.to_wkt() if data.crs else None
