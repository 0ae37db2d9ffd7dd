"""Writes layers and rasters round a site of 1,000 by 600 m in UTM zone 11."""

from pathlib import Path

import numpy as np
import pytest

from hanford_pickle import Case

pyproj, rasterio, shapely = map(pytest.importorskip, ["pyproj", "rasterio", "shapely"])
raw = pytest.importorskip("pyogrio.raw")

UTM, DEGREES, FEET = "EPSG:32611", "EPSG:4326", "EPSG:2242"
CORNER = np.array([700_000.0, 4_800_000.0])
UNITS = {"length": "m", "time": "day"}
BOX = shapely.box(0, 0, 1000, 600)
WEST = shapely.LineString([(0, 0), (0, 600)])


def on_map(xy, crs=UTM):
    x, y = (np.reshape(xy, (-1, 2)) + CORNER).T.tolist()
    return np.column_stack(pyproj.Transformer.from_crs(UTM, crs, always_xy=True).transform(x, y))


def layer(path, shapes, crs=UTM, *, label=True, swap=False, options=None, **fields):
    """Shapes in metres from the site's corner, saved in a system. Gives the path."""
    shapes = np.atleast_1d(np.array(shapes, dtype=object))
    xy = on_map(shapely.get_coordinates(shapes), crs)[:, :: -1 if swap else 1]
    if shapely.has_z(shapes).any():
        xy = np.column_stack([xy, np.full(len(xy), 55.0)])
    shapes = shapely.set_coordinates(shapes.copy(), xy)
    kinds = {shape.geom_type + " Z" * shape.has_z for shape in shapes if shape}
    columns = [np.array(v, object if isinstance(v[0], str) else None) for v in fields.values()]
    raw.write(
        str(path),
        shapely.to_wkb(shapes),
        columns,
        list(fields),
        geometry_type=kinds.pop() if len(kinds) == 1 else "Unknown",
        crs=crs,
        driver="KML" if str(path).endswith(".kml") else None,
        **options or {},
    )
    if not label:
        Path(path).with_suffix(".prj").unlink()
    return str(path)


def raster(path, values, pixel=50.0, corner=(0, 600), degrees=0.0, crs=UTM, scaled=None, **profile):
    """Rows from the north, turned about their first corner. Gives the path."""
    values = np.asarray(values)
    bands = values.reshape(-1, *values.shape[-2:])
    cos, sin = pixel * np.cos(np.radians(degrees)), pixel * np.sin(np.radians(degrees))
    x, y = on_map(corner, crs or UTM)[0]
    profile = {"transform": rasterio.Affine(cos, sin, x, sin, -cos, y), "crs": crs, **profile}
    count, height, width = bands.shape
    with rasterio.open(
        path, "w", count=count, height=height, width=width, dtype=bands.dtype, **profile
    ) as file:
        file.write(bands)
        if scaled:
            file.scales, file.offsets = scaled[:1], scaled[1:]
    return str(path)


def site(shape=BOX, size=100, **keys):
    """The shape in square cells, with a head along its western side unless the keys differ."""
    if "mesh" not in keys:
        keys["mesh"] = {"outline": layer("outline.geojson", shape), "cell_size": size}
    west = on_map(shapely.get_coordinates(WEST))
    return Case(**{"boundary": [{"line": west, "head": 10.0}], **keys})


def centres(case):
    return case.site.mesh.centroids - CORNER


def warned(case, words):
    return any(words in warning for warning in case.warnings)
