"""The geometry of reading a raster at a site: means over areas, and values at places."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.inputs.gis.grid import Grid
from hanford_pickle.inputs.gis.libraries import gis_library
from hanford_pickle.inputs.gis.shapes import geos, single_parts
from hanford_pickle.inputs.gis.systems import Conversion
from hanford_pickle.mesh.pixels import Regions, integrate

PIXELS_AT_ONCE = 2_000_000
_SAMPLED = 20_000  # So many pixels of a strip show what is usual in it.
_STEEPER = 3.0  # Between two pixels, a slope over this many times the next is a step.
_ON_BORDER = 1e-7  # A place this share of a pixel from its border lies on it.
_FEWEST_WITHIN = 4  # It takes this many pixels to show that a polygon is flat.


@dataclass(frozen=True)
class Pixels:
    """A grid under the mesh, read a strip at a time.

    Attributes:
        decode: From a masked array of stored numbers to values, with NaN for no data.
    """

    grid: Grid
    convert: Conversion
    decode: Callable[[Any], Floats]

    def locate(self, xy: Floats) -> Floats:
        """The column and the row of places on the mesh, with their fractions."""
        affine, xy = self.grid.affine, self.convert.back(xy)
        if self.convert.is_from_degrees:  # Longitudes may run from 0 to 360.
            middle = affine[0] @ [*np.divide(self.grid.size, 2), 1]
            first = xy[0, 0] + 360 * np.round((middle - xy[0, 0]) / 360)
            xy[:, 0] += 360 * np.round((first - xy[:, 0]) / 360)
        return np.linalg.solve(affine[:, :2], (xy - affine[:, 2]).T).T

    def diagonal(self, xy: Floats) -> float:
        """That of the pixel at the first place, on the mesh."""
        corners = np.column_stack([self.locate(xy[:1]) + np.array([[0, 0], [1, 1]]), [1, 1]])
        return float(np.hypot(*np.diff(self.convert(corners @ self.grid.affine.T), axis=0)[0]))

    def survey(self, uv: Floats) -> Floats:
        """A sample of the values round some places, with the least and the greatest."""
        found = [np.empty(0)]
        for _, values in self._strips(uv, margin=1):
            if len(values := values[~np.isnan(values)]):
                step = len(values) // _SAMPLED | 1
                found.append(np.append(values[::step], [values.min(), values.max()] * (step > 1)))
        return np.concatenate(found)

    def means(self, regions: Regions, uv: Floats) -> tuple[Floats, Floats]:
        """Each region's mean, and the share of it that has data. ``uv`` locates their points."""
        sums, low, high = np.zeros((2, regions.count)), np.inf, -np.inf
        for corner, values in self._strips(uv, margin=0):
            has_data = ~np.isnan(values)
            bands = np.stack([np.where(has_data, values, 0), has_data])
            sums += integrate(regions, uv - corner, bands)
            low, high = (
                f.reduce(values, None, initial=x) for f, x in ((np.fmin, low), (np.fmax, high))
            )
        share = sums[1] / regions.areas(uv)
        means = sums[0] / np.where(share > 1e-6, sums[1], np.nan)
        # Rounding must not blur a constant, or give 0 a sign.
        return np.clip(means, low, high) + 0.0, np.clip(share, 0, 1)

    def own(self, uv: Floats) -> Floats:
        """The value of each place's pixel."""
        return self._gather(np.floor(uv).astype(int), uv)

    def interpolated(self, uv: Floats) -> Floats:
        """Bilinear between the pixels' centres, but not across a step such as a river's bank.

        A place right on a step is a shore, and has the level of the water below it.
        """
        values = self._within_pixels(uv)
        if len(rows := np.flatnonzero((np.abs(uv - np.round(uv)) < _ON_BORDER).any(axis=1))):
            shifts = 2 * _ON_BORDER * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
            sides = self._within_pixels((uv[rows] + shifts[:, None]).reshape(-1, 2))
            lowest = np.fmin.reduce(sides.reshape(len(shifts), -1))
            is_step = ~np.isclose(lowest, values[rows], rtol=1e-5, atol=1e-5)
            values[rows[is_step]] = lowest[is_step]
        return values

    def _within_pixels(self, uv: Floats) -> Floats:
        offset = uv - np.floor(uv) - 0.5
        towards, share = np.where(offset < 0, -1, 1), np.abs(offset)
        steps = np.array([[0, 0], [1, 0], [0, 1], [1, 1], [-1, 0], [0, -1]])
        pixels = np.floor(uv).astype(int) + steps[:, None] * towards
        found = self._gather(pixels.reshape(-1, 2), uv).reshape(len(steps), -1)
        weights = np.where(steps[:4, None], share, 1 - share).prod(axis=2) * ~np.isnan(found[:4])
        total = weights.sum(axis=0)
        values = np.nansum(weights * found[:4], axis=0) / np.where(total > 1e-9, total, np.nan)
        own, ahead, behind = found[0], found[1:3] - found[0], found[0] - found[4:]
        slopes = np.where(ahead * behind <= 0, 0, np.fmin(np.abs(ahead), np.abs(behind)))
        reach = _STEEPER * np.nansum(slopes * share.T, axis=0)
        return np.where(np.isnan(own), values, np.clip(values, own - reach, own + reach))

    def limits_within(self, polygons: Any, points: Any) -> Floats:
        """The least and the greatest level that the water at each point can have, as two rows.

        A pixel on a shore may hold the bank. Those with their centres in a polygon hold water, and
        the limits lie as far beyond them again, so that they bind only where it is flat.
        """
        shapely, features = geos(), gis_library("rasterio.features", "GIS")
        if not len(lakes := single_parts(polygons)[0]):  # One feature may hold several.
            return np.array([-np.inf, np.inf])
        shapes = shapely.transform(lakes, self.locate)
        drawn = [(shape, i) for i, shape in enumerate(shapes, 1) if shape.area > 0]
        low, high = np.full((2, len(shapes) + 1), np.nan)
        counts = np.zeros(len(shapes) + 1)
        for (left, top), values in (
            self._strips(shapely.get_coordinates(shapes), 0) if drawn else ()
        ):
            placed = gis_library("rasterio", "GIS").Affine.translation(left, top)
            owners = features.rasterize(drawn, values.shape, transform=placed, dtype="int32")
            is_used = (owners > 0) & ~np.isnan(values)
            np.fmin.at(low, owners[is_used], values[is_used])
            np.fmax.at(high, owners[is_used], values[is_used])
            counts += np.bincount(owners[is_used], minlength=len(counts))
        limits = np.where(
            counts >= _FEWEST_WITHIN, [2 * low - high, 2 * high - low], [[-np.inf], [np.inf]]
        )
        return limits[:, 1 + shapely.STRtree(lakes).nearest(points)]

    def _gather(self, pixels: Ints, uv: Floats) -> Floats:
        found = np.full(len(pixels), np.nan)
        for corner, values in self._strips(uv, margin=2):
            at = pixels - corner
            here = ((at >= 0) & (at < values.shape[::-1])).all(axis=1)
            found[here] = values[at[here, 1], at[here, 0]]
        return found

    def _strips(self, uv: Floats, margin: int) -> Iterator[tuple[Ints, Floats]]:
        """The pixels round some places: each strip's first column and row, and its values."""
        (width, height), step = self.grid.size, abs(self.grid.affine[0, 0])
        low, high = np.floor(uv.min(axis=0)) - margin, np.ceil(uv.max(axis=0)) + margin
        top, bottom = np.clip([low[1], high[1]], 0, height).astype(int).tolist()
        left, right = np.clip([low[0], high[0]], 0, width).astype(int).tolist()
        runs = [slice(left, right)]
        if self.convert.is_from_degrees and (width + 0.5) * step > 360:  # It spans the globe.
            left, right = int(low[0]), int(high[0])
            columns = np.arange(left, right) % round(360 / step)
            parts = np.split(columns, np.flatnonzero(np.diff(columns) < 0) + 1)
            runs = [slice(int(part[0]), int(part[-1]) + 1) for part in parts if len(part)]
        at_once = max(PIXELS_AT_ONCE // max(right - left, 1), 1)
        for row in range(top, bottom if right > left else top, at_once):
            rows = slice(row, min(row + at_once, bottom))
            yield (
                np.array([left, row]),
                np.hstack([self.decode(self.grid.read(rows, run)) for run in runs]),
            )
