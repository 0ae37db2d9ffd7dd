"""Writes one layer or one raster in each of the formats that are read."""

import shutil
import zipfile
from pathlib import Path

import h5py
import numpy as np
from scipy.io import netcdf_file

from tests.inputs.gis.files import DEGREES, layer, on_map, pyproj, rasterio, raw, shapely

LAYERS = ("shp", "shp.zip", "gpkg", "geojson", "kml", "kmz", "gdb", "gdb.zip")
RASTERS = (
    "tif",
    "tfw",
    "zip",
    "asc",
    "dsaa",
    "dsbb",
    "dsrb",
    "img",
    "bil",
    "flt",
    "png",
    "nc",
    "nc4",
)
TURNED = "0 to 360"  # Degrees, with longitudes from Greenwich eastwards only.


def placemark(shape, **fields):
    def ring(tag, line):
        text = " ".join(f"{x:.12f}, {y:.12f},0" for x, y in on_map(line.coords, DEGREES))
        return f"<{tag}><coordinates>{text}</coordinates></{tag}>"

    if shape.geom_type == "Polygon":
        holes = "".join(ring("LinearRing", hole) for hole in shape.interiors)
        outer = f"<outerBoundaryIs>{ring('LinearRing', shape.exterior)}</outerBoundaryIs>"
        drawn = f"<Polygon>{outer}<innerBoundaryIs>{holes}</innerBoundaryIs></Polygon>"
    else:
        drawn = ring(shape.geom_type, shape)
    data = "".join(f'<SimpleData name="{n}">{value}</SimpleData>' for n, value in fields.items())
    data = f"<ExtendedData><SchemaData>{data}</SchemaData></ExtendedData>"
    return f"<Placemark>{data}{drawn}</Placemark>"


def folder(name, *parts):
    return f"<Folder><name>{name}</name>{''.join(parts)}</Folder>"


def kml(path, *parts):
    space = "http://www.opengis.net/kml/2.2"
    Path(path).write_text(f'<kml xmlns="{space}"><Document>{"".join(parts)}</Document></kml>')
    return path


def zipped(path, *files):
    with zipfile.ZipFile(path, "w") as archive:
        for file in files:
            archive.write(file)
    return path


def save_layer(stem, kind, crs, shapes, **fields):
    shapes, path = np.atleast_1d(np.array(shapes, dtype=object)), f"{stem}.{kind}"
    if kind in ("kml", "kmz"):
        rows = [{name: values[i] for name, values in fields.items()} for i in range(len(shapes))]
        file = kml(f"{stem}.kml", *(placemark(s, **r) for s, r in zip(shapes, rows, strict=True)))
        return zipped(path, file) if kind == "kmz" else file
    if kind == "gdb.zip":
        return shutil.make_archive(
            f"{stem}.gdb", "zip", ".", save_layer(stem, "gdb", crs, shapes, **fields)
        )
    driver = "OpenFileGDB" if kind == "gdb" else None
    if crs != TURNED and not driver:
        return layer(path, shapes, crs, **fields)
    label = DEGREES if crs == TURNED else crs
    moved = shapely.transform(
        shapes, lambda xy: on_map(xy, label) + np.array([360 * (crs == TURNED), 0])
    )
    columns = [np.array(values) for values in fields.values()]
    described = {"geometry_type": shapes[0].geom_type, "crs": label, "driver": driver}
    raw.write(path, shapely.to_wkb(moved), columns, list(fields), **described)
    return path


def netcdf(path, axes, crs=None, **variables):
    """``axes`` gives each dimension's coordinates, and each variable is values and attributes."""
    mapping = {"crs": (np.int32(0), pyproj.CRS(crs).to_cf())} if crs else {}
    mapped = {"grid_mapping": "crs"} if crs else {}
    if path.endswith("4"):
        with h5py.File(path, "w") as file:
            for name, values in axes.items():
                file.create_dataset(name, data=values).make_scale(name)
            for name, (values, about) in (variables | mapping).items():
                data = file.create_dataset(name, data=values)
                data.attrs.update(about | mapped)
                for dimension, axis in zip(data.dims, axes, strict=False):
                    dimension.attach_scale(file[axis])
        return path
    with netcdf_file(path, "w") as file:
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "d", (name,))[:] = values
        for name, (values, about) in (variables | mapping).items():
            data = file.createVariable(name, values.dtype, tuple(axes)[: values.ndim])
            data.data[...] = values
            for key, value in (about | mapped).items():
                setattr(data, key, value.encode() if isinstance(value, str) else value)
    return path


def save_raster(stem, kind, crs, function):
    """Whole numbers from a function of places in metres from the site's corner."""
    label = DEGREES if crs == TURNED else crs
    corners = on_map([(-100, -100), (1100, -100), (-100, 700), (1100, 700)], label)
    low, step = corners.min(axis=0), np.ptp(corners, axis=0) / 60
    x, y = (low + step * (np.arange(60)[:, None] + 0.5)).T
    back = pyproj.Transformer.from_crs(label, "EPSG:32611", always_xy=True)
    places = np.stack(back.transform(*np.meshgrid(x, y)), axis=2) - on_map((0, 0))[0]
    values, x = np.round(function(places)), x + 360 * (crs == TURNED)  # Rows from the south.
    if kind in ("nc", "nc4"):
        axes = {"lat": y, "lon": x} if label == DEGREES else {"y": y, "x": x}
        return netcdf(f"{stem}.{kind}", axes, None if label == DEGREES else crs, z=(values, {}))
    ending, driver, dtype = {
        "tfw": ("tif", "GTiff", "float32"),
        "zip": ("tif", "GTiff", "int32"),
        "dsaa": ("grd", "GSAG", "float64"),
        "dsbb": ("grd", "GSBG", "float32"),
        "dsrb": ("grd", "GS7BG", "float64"),
        "bil": ("bil", "EHdr", "int16"),
        "flt": ("flt", "EHdr", "float32"),
        "img": ("img", "HFA", "float32"),
        "png": ("png", "PNG", "uint16"),
    }.get(kind, (kind, None, "float32"))
    options = {"tfw": {"profile": "baseline", "tfw": "yes"}, "png": {"worldfile": "yes"}}
    placed = rasterio.Affine(step[0], 0, x[0] - step[0] / 2, 0, -step[1], y[-1] + step[1] / 2)
    profile = {"dtype": dtype, "crs": label, "transform": placed, **options.get(kind, {})}
    with rasterio.open(path := f"{stem}.{ending}", "w", driver, 60, 60, 1, **profile) as file:
        file.write(values[::-1].astype(dtype), 1)
    if kind not in ("tif", "zip", "img"):  # As other programs than GDAL leave them.
        Path(f"{path}.aux.xml").unlink(missing_ok=True)
        Path(f"{stem}.prj").write_text(pyproj.CRS(label).to_wkt("WKT1_ESRI"))
    return zipped(f"{stem}.zip", path) if kind == "zip" else path
