"""Reads a raster where the site is: over its cells or its features, or at some places."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.formats import RASTER_ENDINGS, formats_in
from hanford_pickle.inputs.gis.grid import VOIDS, Grid
from hanford_pickle.inputs.gis.map_keys import RasterKeys
from hanford_pickle.inputs.gis.raster_files import open_grid
from hanford_pickle.inputs.gis.reprojection import find_conversion
from hanford_pickle.inputs.gis.systems import height_unit
from hanford_pickle.inputs.origin import Example, Origin, example_line, point
from hanford_pickle.inputs.overlay.area import as_regions
from hanford_pickle.inputs.overlay.gaps import check_patches, close_gaps, fill_value
from hanford_pickle.inputs.overlay.sampling import Pixels
from hanford_pickle.inputs.tables.headers import logarithm, unit_of
from hanford_pickle.inputs.tables.numbers import SENTINELS, marks_no_data
from hanford_pickle.inputs.tables.outlying import (
    Values,
    is_usual_magnitude,
    refuse_wild,
    strays_of_map,
)
from hanford_pickle.inputs.tables.reader import check_file_keys
from hanford_pickle.inputs.tables.roles import HEAD, Role
from hanford_pickle.inputs.tables.stated_units import question_header
from hanford_pickle.inputs.tables.table import LARGEST_LOG
from hanford_pickle.inputs.tables.units import parse_unit
from hanford_pickle.inputs.validation import as_keys, validate
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.mesh.pixels import Regions

Measured = tuple[Floats, Floats]  # Values, and the share of each one's place that has data.
_NO_UNIT = re.compile(
    r"(?i)[\W\d]*|unknown|unspecified|undefined|none|n/?a|no ?units?|(?:unit|dimension)less"
    r"|ln|log ?(?:10|e)?"
)
Waters = tuple[Any, Any]  # Polygons, and for each value a point on the one that it is wanted for.
_DEEPEST = -9000  # No aquifer lies below this, in metres or in feet.
_BASES = {"ln": 1.0, "log10": np.log(10)}


@dataclass
class Decoder:
    """Knows the marks for no data, the scales and the logarithm of one raster.

    Attributes:
        log: For T or K, what the raster holds: ``"ln"``, ``"log10"`` or ``"none"``.
        factor: From the unit that the raster states to the case's.
    """

    grid: Grid
    keys: RasterKeys
    path: Path
    origin: Origin
    example: Example
    log: str | None = None
    factor: float = 1.0

    @property
    def scale(self) -> float:
        return self.factor * self.keys.scale

    def stored(self, pixels: Any) -> Floats:
        """The numbers as the file has them, with NaN for no data."""
        grid, numbers = self.grid, np.ma.filled(pixels.astype(float), np.nan)
        marks: list[float] = [*SENTINELS, *VOIDS]
        if self.keys.nodata is not None:
            marks = np.ravel(self.keys.nodata).tolist()
        elif grid.has_mark:
            # If a file names its own mark, -999 may be a true elevation in it. If it is also
            # packed, any other number of its type may be a value.
            is_packed = (grid.scale, grid.offset) != (1, 0)
            marks = [mark for mark in marks if not (is_packed or _DEEPEST < mark < 0)]
        numbers[marks_no_data(numbers, marks)] = np.nan
        return numbers

    def values(self, stored: Floats) -> Floats:
        """In the case's units; T and K as their logarithm."""
        values, keys = self._unpacked(stored), self.keys
        if self.log is None:
            return values * self.scale + keys.offset
        if self.log == "none":
            values = np.log(np.where(values > 0, values, np.nan))
        return values * _BASES.get(self.log, 1) + np.log(self.scale)

    def settle_logarithm(self, stored: Floats) -> None:
        """Find what a raster of T or K holds, from a sample of its numbers at the site."""
        values = self._unpacked(stored)
        self.log = self.keys.log or self._named_logarithm(values)
        if self.log == "none" and (values < 0).any():
            raise InputError(
                self.path,
                f"it has negative values at the site, such as {values.min():g}",
                "If they mark no data, give them as nodata; if they are logarithms, write "
                + self.example("log", '"ln"'),
            )
        if self.log == "none" and (values == 0).any():
            self.origin.warn(str(self.path), "pixels of 0 are taken to have no data")
        if (np.abs(self.values(stored) - np.log(self.scale)) > LARGEST_LOG).any():
            cause = f"as {self.log} of T or K, its values are beyond any aquifer's"
            remedy = "Say what it holds, as in " + self.example("log", '"none"')
            raise InputError(self.path, cause, remedy)

    def _unpacked(self, stored: Floats) -> Floats:
        return stored * self.grid.scale + self.grid.offset

    def _named_logarithm(self, values: Floats) -> str:
        """A band's name is trusted. A file's is doubted, since "log" there may mean a well log."""
        base = logarithm(self.grid.label)
        base = logarithm(self.grid.unit) if base == "none" else base
        if base == "none" and (base := logarithm(self.path.stem)) != "none" and (values >= 0).all():
            if not is_usual_magnitude(values * _BASES[base or "ln"]):
                told = "its values are too large for logarithms, so its name is passed over"
                self.origin.warn(str(self.path), told)
                return "none"
            if not re.search("(?i)ln|log", self.path.stem):  # "lg" may stand for other words too.
                base = None
        if base is None:
            cause = "by its name it may hold a logarithm, which could be natural or of base 10"
            remedy = "Say what it holds, as in " + self.example("log", '"log10"') + ', or "none"'
            raise InputError(self.path, cause, remedy)
        return base


def names_raster(value: Any, origin: Origin) -> bool:
    """Whether a value that could also be an attribute or a number is meant as a raster."""
    if isinstance(value, str):
        is_file = os.path.exists(origin.folder / value)  # noqa: PTH110 (never raises)
        return value.lower().endswith((*RASTER_ENDINGS, ".vrt")) or ("." in value and is_file)
    return isinstance(value, Mapping | os.PathLike)


@contextmanager
def open_raster(
    source: Any, key: str, origin: Origin, role: Role = HEAD, outer_scale: float | None = None
) -> Iterator["Raster"]:
    """The raster that a key names, by default of elevations. T and K come as their logarithm.

    Args:
        outer_scale: One that the caller will apply. Like the raster's own, it overrules its unit.
    """
    keys = validate(RasterKeys, as_keys(source), origin, key)
    path, example = origin.find(keys.file, key), partial(example_line, key, keys)
    unused = ["log"] + ["offset"] * role.may_be_log + ["variable"] * ("nc" not in formats_in(path))
    check_file_keys(keys, RasterKeys.model_fields.keys() - unused, role.may_be_log, key, origin)
    with open_grid(path, keys, lambda name: bool(role.match(name)), example) as grid:
        decoder = Decoder(grid, keys, path, origin, example)
        scale = keys.scale if "scale" in keys.model_fields_set else outer_scale
        # This may give the mesh its system, and so the case its unit of length.
        raster = Raster(decoder, key, role, scale is not None)
        if not role.is_text:
            decoder.factor = _factor_of_unit(decoder, key, role, scale)
        yield raster


def _factor_of_unit(decoder: Decoder, key: str, role: Role, scale: float | None) -> float:
    """A band's name and unit are read like the header of a column."""
    grid, source, example = decoder.grid, str(decoder.path), decoder.example
    unit = "" if _NO_UNIT.fullmatch(grid.unit) else grid.unit
    if not unit and role.is_length:
        unit = height_unit(decoder.keys.crs or grid.crs, source)
    header = f"{grid.label or role.name} ({unit})".removesuffix(" ()")
    if unit and scale is None and not parse_unit(unit) and not unit_of(header):
        remedy = "Give the factor to the case's units, as in " + example("scale", "1")
        raise InputError(source, f'its unit "{unit}" is not known', remedy)
    return question_header(role, header, scale, key, source, example, decoder.origin)


class Raster:
    """One band, with the doubts that a column of a table gets."""

    def __init__(self, decoder: Decoder, key: str, role: Role, has_scale: bool) -> None:
        self._decoder, self._key, self._role, self._origin = decoder, key, role, decoder.origin
        self.source, self._example, self._has_scale = str(decoder.path), decoder.example, has_scale
        grid, keys = decoder.grid, decoder.keys
        corners = np.array([[0, 0, 1], [1, 0, 1], [0, 1, 1], [1, 1, 1]]) * [*grid.size, 1]
        convert = find_conversion(
            keys.crs or grid.crs, corners @ grid.affine.T, self.source, self._origin, self._example
        )
        self._stored = Pixels(grid, convert, decoder.stored)

    def cell_means(self, mesh: Mesh) -> Floats:
        """The mean over each cell of the pixels that have data."""
        regions, uv = Regions.of_cells(mesh), self._stored.locate(mesh.points)
        means, shares = self._measure(uv, mesh.centres, lambda pixels: pixels.means(regions, uv))
        areas = mesh.areas.copy()
        areas[mesh.edge_cells[mesh.boundary_edges, 0]] = 0  # A clipped raster misses part of these.
        return self._finish(
            means, shares, mesh.centres, np.sqrt(mesh.areas), "averaged over cells", areas
        )

    def over(self, parts: Any, xy: Floats, sizes: Floats, waters: Waters) -> Floats:
        """The mean over each of some small polygons, at places in cells of these sizes."""
        points, regions = as_regions(parts)
        uv = self._stored.locate(points)
        means, shares = self._measure(uv, xy, lambda pixels: pixels.means(regions, uv), waters)
        return self._finish(
            means, shares, xy, sizes, "averaged over polygons", regions.areas(points)
        )

    def at(self, xy: Floats, sizes: Floats, waters: Waters | None = None) -> Floats:
        """The values at places in cells of these sizes, interpolated between the pixels."""

        def measure(pixels: Pixels) -> Measured:
            values = pixels.interpolated(uv)
            return values, np.isfinite(values) * 1.0

        uv = self._stored.locate(xy)
        return self._finish(*self._measure(uv, xy, measure, waters), xy, sizes, "sampled")

    def classes_at(self, xy: Floats) -> Floats:
        """The value of each place's pixel, or NaN."""
        remark, fill = self._stored.convert.remark, self._decoder.keys.fill
        self._origin.readings.append(f"{self._key}: the raster {self.source}{remark}")
        values = self._decoder.values(self._stored.own(self._stored.locate(xy)))
        return values if fill is None else np.where(np.isnan(values), fill, values)

    def diagonal(self, xy: Floats) -> float:
        """The length of a pixel's diagonal at the first of these places."""
        return self._stored.diagonal(xy)

    def _measure(
        self,
        uv: Floats,
        xy: Floats,
        measure: Callable[[Pixels], Measured],
        waters: Waters | None = None,
    ) -> Measured:
        """Measure, and if some pixels are wild, again without them to see whether they matter."""
        decoder, role, stored = self._decoder, self._role, self._stored.survey(uv)

        def within(low: float, high: float) -> Measured:
            def decode(pixels: Any) -> Floats:
                values = decoder.values(decoder.stored(pixels))
                return np.where((values < low) | (values > high), np.nan, values)

            values, shares = measure(pixels := replace(self._stored, decode=decode))
            if waters is not None and role.is_length:
                values = np.clip(values, *pixels.limits_within(*waters))
            return values, shares

        if role.may_be_log:
            decoder.settle_logarithm(stored)
        found = within(-np.inf, np.inf)
        values = decoder.values(stored)
        values, stored = values[~np.isnan(values)], stored[~np.isnan(values)]
        seen = Values(values, stored, may_be_marks=decoder.keys.nodata is None)
        if len(values) and (is_wild := strays_of_map(seen, role.is_length, role.may_be_log)).any():
            tame = within(*np.sort(values[~is_wild])[[0, -1]])[0]
            if (differs := ~np.isclose(found[0], tame, rtol=1e-6, atol=0, equal_nan=True)).any():
                marks, usual = np.unique(stored[is_wild]), stored[~is_wild]
                refuse_wild(
                    self._doubted(marks, marks, lambda _, value: f"pixels ({value})"),
                    np.ones(len(marks), dtype=bool),
                    f"the others ({usual.min():.6g} to {usual.max():.6g}), first near "
                    + point(xy[differs][0]),
                )
        return found

    def _doubted(self, values: Floats, written: Floats, name: Callable[[int, str], str]) -> Values:
        marks = self._decoder.keys.nodata
        nodata = None if marks is None else np.ravel(marks).tolist()
        found = Values(values, written, self.source, "the raster", name, self._example)
        return found._replace(nodata=nodata, has_scale=self._has_scale)

    def _finish(
        self,
        values: Floats,
        shares: Floats,
        xy: Floats,
        sizes: Floats,
        how: str,
        areas: Floats | None = None,
    ) -> Floats:
        """Fill the gaps, and say what was read. Gaps within the ``areas`` are reported too."""
        keys, log, origin = self._decoder.keys, self._decoder.log, self._origin
        remedy = "Give a raster that covers the site, or a value for the rest, as in "
        remedy += self._example("fill", "...")
        if keys.fill is not None:
            if np.isnan(values).all():
                remedy = "Check its place and its marks for no data, or give the number itself"
                raise InputError(self.source, "it has no data where it is needed", remedy)
            fill = fill_value(keys.fill, self._role, self._key, origin)
            values = np.where(np.isnan(values), fill, values + (1 - shares) * (fill - values))
        elif areas is not None:
            check_patches(shares, areas, self._role, self.source, remedy, origin)
        reach = np.maximum(1.5 * sizes, self.diagonal(xy))
        values = close_gaps(values, xy, reach, self.source, remedy, origin)
        shown = np.exp(values) if log else values
        held = f", read as {log}," if log not in (None, "none") else ""
        origin.readings.append(
            f"{self._key}: the raster {self.source}{self._stored.convert.remark}{held} is {how}: "
            f"{shown.min():.6g} to {shown.max():.6g}"
        )
        if self._role.is_given_level:
            written = (values - keys.offset) / (self._decoder.scale or 1)
            levels = self._doubted(
                values, written, lambda row, value: f"{value} at {point(xy[row])}"
            )
            origin.levels[self._key] = lambda: levels
        return values
