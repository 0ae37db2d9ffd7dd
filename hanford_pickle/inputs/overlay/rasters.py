"""Reads a raster where the site is: its mean over each cell, or its value at some places."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.formats import RASTERS, Dataset, datasets
from hanford_pickle.inputs.gis.libraries import gis_library
from hanford_pickle.inputs.gis.placing import find_conversion
from hanford_pickle.inputs.gis.spec import RasterKeys
from hanford_pickle.inputs.origin import Origin, example_line, listing
from hanford_pickle.inputs.overlay.gaps import close_gaps
from hanford_pickle.inputs.tables.headers import logarithm
from hanford_pickle.inputs.tables.numbers import marks_no_data
from hanford_pickle.inputs.validation import validate
from hanford_pickle.site.mesh import Mesh
from hanford_pickle.site.pixels import integrate
from hanford_pickle.site.polygons import signed_areas

PIXELS_AT_ONCE = 2_000_000
_LARGEST_LOG = 100.0


def names_raster(value: Any, origin: Origin) -> bool:
    """Whether a value that could also be an attribute or a number is meant as a raster."""
    if isinstance(value, str):
        is_file = os.path.isfile(origin.folder / value)  # noqa: PTH113 (never raises)
        return bool(re.search(r"(?i)\.(tiff?|asc|vrt)$", value)) or ("." in value and is_file)
    return isinstance(value, Mapping | os.PathLike)


@contextmanager
def open_raster(source: Any, key: str, origin: Origin, as_log: bool = False) -> Iterator["Raster"]:
    """The raster that a key names. With ``as_log`` it is of T or K, and gives their logarithm."""
    keys = validate(
        RasterKeys, source if isinstance(source, Mapping) else {"file": source}, origin, key
    )
    path = origin.find(keys.file, key)
    rasterio = gis_library("rasterio", path)
    with datasets(path, RASTERS) as files, rasterio.Env(GDAL_CACHEMAX=64), ExitStack() as stack:
        if len(files) > 1:
            cause = (
                f"it holds several rasters: {listing([file.name for file in files], quote=True)}"
            )
            raise InputError(path, cause, "Unpack the one that is meant")
        try:
            data = stack.enter_context(_open(rasterio, files[0]))
            yield Raster(data, keys, key, path, origin, as_log)
        except rasterio.errors.RasterioError as error:
            reason = re.sub(r"\S*data\d+", path.stem, str(error.__cause__ or error))[:200]
            raise InputError(path, f"it cannot be read ({reason})", "Export it again") from None


def _open(rasterio: Any, file: Dataset) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        if file.format == "asc":
            return rasterio.open(file.path, driver="AAIGrid", DATATYPE="Float64")
        return rasterio.open(file.path, driver="GTiff")


class Raster:
    """One band, read a strip at a time."""

    def __init__(
        self, data: Any, keys: RasterKeys, key: str, path: Path, origin: Origin, as_log: bool
    ) -> None:
        self._data, self.keys, self._key, self._origin = data, keys, key, origin
        self.source = str(path)
        if "OVERVIEW_FILE" in map(str.upper, data.tags(ns="OVERVIEWS")):
            cause = "it points to another file for its overviews, which could be an address"
            raise InputError(path, cause, "Export it without them")
        if data.transform.is_identity or data.transform.is_degenerate:
            raise InputError(path, "it does not say where it lies", "Export it as a GeoTIFF")
        self._band = self._choose_band()
        self._log = self._log_base(path) if as_log else None
        if keys.log and not as_log:
            raise InputError(origin.at(f"{key}.log"), "log is only for T and K", "Remove it")
        self._affine = np.reshape(data.transform[:6], (2, 3))
        corners = self._on_map(np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * data.shape[::-1])
        own = keys.crs or (data.crs.to_wkt() if data.crs else None)
        self._convert = find_conversion(own, corners, self.source, origin, self._example)
        self._middle = corners[:, 0].mean()
        self._is_in_degrees = bool(data.crs and data.crs.is_geographic and not keys.crs)

    def cell_means(self, mesh: Mesh, cells: Ints | None = None) -> Floats:
        """The mean over each of ``cells``, by default all, of the pixels that have data."""
        cells = np.arange(len(mesh)) if cells is None else cells
        uv = self._in_pixels(mesh.points)
        sums, areas = np.zeros((2, len(mesh))), mesh.corners.measure(signed_areas, uv)
        for corner, values in self._strips(uv[mesh.corners.take(cells).indices], overlap=0):
            has_data = ~np.isnan(values)
            sums += integrate(
                mesh, uv - corner, np.stack([np.where(has_data, values, 0), has_data])
            )
        total, share = (sums / areas)[:, cells]
        if (fill := self._fill()) is not None:
            means = total + (1 - share) * fill
        else:
            means = total / np.where(share > 1e-6, share, np.nan)
        return self._finish(
            means, mesh.centroids[cells], np.sqrt(mesh.areas[cells]), "averaged over cells"
        )

    def at(self, xy: Floats, sizes: Floats) -> Floats:
        """The values at places in cells of these sizes, interpolated between the pixels."""
        return self._finish(self._sample(xy, is_smooth=True), xy, sizes, "sampled")

    def classes_at(self, xy: Floats) -> Floats:
        """The value of each place's pixel, or NaN."""
        self._origin.readings.append(f"{self._key}: the raster {self.source}{self._convert.remark}")
        return self._sample(xy, is_smooth=False)

    def _sample(self, xy: Floats, is_smooth: bool) -> Floats:
        uv = self._in_pixels(xy)
        first = np.floor(uv - 0.5) if is_smooth else np.floor(uv)
        beyond = uv - 0.5 - first if is_smooth else np.zeros_like(uv)
        total, weight = np.zeros((2, len(xy)))
        for corner, values in self._strips(uv, overlap=1):
            for step in np.array([[0, 0], [1, 0], [0, 1], [1, 1]]):
                pixels = (first + step - corner).astype(int)
                here = np.flatnonzero(((pixels >= 0) & (pixels < values.shape[::-1])).all(axis=1))
                found = values[pixels[here, 1], pixels[here, 0]]
                shares = np.where(step, beyond[here], 1 - beyond[here]).prod(axis=1)
                total[here] += shares * np.nan_to_num(found)
                weight[here] += shares * ~np.isnan(found)
        values = total / np.where(weight > 1e-9, weight, np.nan)
        if (fill := self._fill()) is not None:
            values[np.isnan(values)] = fill
        return values

    def _example(self, name: str, value: str) -> str:
        return example_line(self._key, self.keys, name, value)

    def _choose_band(self) -> int:
        bands = [i for i, use in enumerate(self._data.colorinterp, 1) if use.name != "alpha"]
        if (self.keys.band is None and len(bands) == 1) or self.keys.band in bands:
            return self.keys.band or bands[0]
        remedy = "Choose the one with the values, as in " + self._example("band", "1")
        raise InputError(self.source, f"its bands are {listing(bands)}", remedy)

    def _log_base(self, path: Path) -> str:
        if not self.keys.scale > 0 or self.keys.offset:
            cause = "T and K take a scale above 0, and no offset"
            raise InputError(self._origin.at(self._key), cause, "Correct or remove them")
        label = self._data.descriptions[self._band - 1] or ""
        bases = [logarithm(name) for name in (label, path.stem)]
        named = next((base for base in bases if base != "none"), "none")
        if base := self.keys.log or named:
            return base
        cause = "by its name it holds a logarithm, which could be natural or of base 10"
        raise InputError(path, cause, "Say which, as in " + self._example("log", '"log10"'))

    def _on_map(self, uv: Floats) -> Floats:
        return uv @ self._affine[:, :2].T + self._affine[:, 2]

    def _in_pixels(self, xy: Floats) -> Floats:
        xy = self._convert.back(xy)
        if self._is_in_degrees:  # Longitudes may run from 0 to 360.
            xy = xy + np.array([360 * np.round((self._middle - xy[:, 0].mean()) / 360), 0])
        return np.linalg.solve(self._affine[:, :2], (xy - self._affine[:, 2]).T).T

    def _strips(self, uv: Floats, overlap: int) -> Iterator[tuple[Ints, Floats]]:
        """The pixels round some places: each strip's first column and row, and its values."""
        size = self._data.shape[::-1]
        left, top = np.clip(np.floor(uv.min(axis=0)) - overlap, 0, size).astype(int).tolist()
        right, bottom = np.clip(np.ceil(uv.max(axis=0)) + overlap, 0, size).astype(int).tolist()
        height = max(PIXELS_AT_ONCE // max(right - left, 1), 1)
        for row in range(top, bottom if right > left else top, height):
            window = ((row, min(row + height, bottom)), (left, right))
            yield (
                np.array([left, row]),
                self._values(self._data.read(self._band, window=window, masked=True)),
            )

    def _values(self, pixels: Any) -> Floats:
        keys, band = self.keys, self._band - 1
        values = np.ma.filled(pixels.astype(float), np.nan)
        # Beside a mark of its own, -999 is a number.
        marks: list[float] | None = None if self._data.nodata is None else []
        if keys.nodata is not None:
            precision = pixels.dtype if pixels.dtype.kind == "f" else float
            marks = np.array(keys.nodata, precision, ndmin=1).tolist()
        values[marks_no_data(values, marks)] = np.nan
        values = values * self._data.scales[band] + self._data.offsets[band]
        if self._log is None:
            return values * keys.scale + keys.offset
        if self._log == "none":
            if (values < 0).any():
                raise InputError(
                    self.source,
                    f"it has negative values at the site, such as {np.nanmin(values):g}",
                    "If they mark no data, give them as nodata; if they are logarithms, write "
                    + self._example("log", '"ln"'),
                )
            if (values == 0).any():
                self._origin.warn(self.source, "pixels of 0 are taken to have no data")
            values = np.log(np.where(values > 0, values, np.nan))
        values = values * (np.log(10) if self._log == "log10" else 1)
        if (np.abs(values) > _LARGEST_LOG).any():
            cause = f"as {self._log} of T or K, its values are beyond any aquifer's"
            raise InputError(
                self.source, cause, "Say what it holds, as in " + self._example("log", '"none"')
            )
        return values + np.log(keys.scale)

    def _fill(self) -> float | None:
        fill = self.keys.fill
        if fill is None or self._log is None:
            return fill
        if fill <= 0:
            raise InputError(
                self._origin.at(f"{self._key}.fill"), "fill is not positive", "Give T or K itself"
            )
        return float(np.log(fill))

    def _finish(self, values: Floats, xy: Floats, sizes: Floats, how: str) -> Floats:
        steps = self._on_map(self._in_pixels(xy[:1]) + np.array([[0, 0], [1, 1]]))
        diagonal = np.hypot(*np.diff(self._convert(steps), axis=0)[0])
        remedy = "Give a raster that covers the site, or a value for the rest, as in "
        reach = np.maximum(1.5 * sizes, diagonal)
        values = close_gaps(
            values, xy, reach, self.source, remedy + self._example("fill", "..."), self._origin
        )
        shown = np.exp(values) if self._log else values
        held = f", read as {self._log}," if self._log not in (None, "none") else ""
        self._origin.readings.append(
            f"{self._key}: the raster {self.source}{self._convert.remark}{held} is {how}: "
            f"{shown.min():.6g} to {shown.max():.6g}"
        )
        return values
