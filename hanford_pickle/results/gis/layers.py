"""The GeoPackage of a result: its cells, wells and head contours."""

import errno
import re
import sqlite3
import warnings
from contextlib import chdir, closing
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hanford_pickle.arrays import Columns
from hanford_pickle.inputs.gis.libraries import gis_library
from hanford_pickle.results.barriers import cut_at_barriers
from hanford_pickle.results.data import ResultData, with_transmissivity
from hanford_pickle.results.gis.contours import contour_segments
from hanford_pickle.results.stacks import layer_columns

Layer = tuple[np.ndarray, Columns]  # Shapely's geometries, and their attributes.


def write_layers(path: Path, result: ResultData, system: str | None) -> None:
    shapely, pyogrio = gis_library("shapely", path.name), gis_library("pyogrio", path.name)
    surveyed = [("survey_contours", "LineString", _survey_contours)] * ("head_1" in result.fields)
    for name, kind, create in (
        ("cells", "Polygon", _cells),
        ("wells", "Point", _wells),
        ("head_contours", "LineString", _contours),
        *surveyed,
    ):
        shapes, columns = create(result, shapely)
        arrays = [np.asarray(values) for values in columns.values()]
        try:
            # pyogrio takes a folder with "!" in its name for an archive, so it gets a bare name.
            with chdir(path.parent), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "'crs' was not provided")
                pyogrio.raw.write(
                    path.name,
                    shapely.to_wkb(shapes),
                    [
                        array.astype(object) if array.dtype.kind == "U" else array
                        for array in arrays
                    ],
                    list(columns),
                    layer=name,
                    driver="GPKG",
                    geometry_type=kind,
                    crs=system,
                    dataset_options={"VERSION": "1.2"},  # Older QGIS warns of later versions.
                )
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            code = errno.ENOSPC if re.search("full|commit", str(error)) else errno.EIO
            raise OSError(code, f"{path.name} could not be written ({error})") from error


def is_our_package(path: Path) -> bool:
    """Whether a GeoPackage holds the layers of an export, and none that the user added."""
    # What a GIS has not yet merged into the file is in its log. Without one, nothing is locked.
    mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True)) as package:
            layers = {row[0] for row in package.execute("SELECT table_name FROM gpkg_contents")}
            fields = {row[1] for row in package.execute("PRAGMA table_info(cells)")}
    except sqlite3.Error:
        return False
    layers.discard("survey_contours")
    return layers == {"cells", "wells", "head_contours"} and {"cell", "log_transmissivity"} < fields


def _cells(result: ResultData, shapely: Any) -> Layer:
    mesh = result.mesh
    rings = shapely.linearrings(mesh.points[mesh.corners.indices], indices=mesh.corners.owners)
    shapes = shapely.polygons(rings)
    return shapes, {"cell": np.arange(len(mesh)), **layer_columns(mesh)} | with_transmissivity(
        result.fields
    )


def _wells(result: ResultData, shapely: Any) -> Layer:
    xy = np.column_stack([result.wells.get(axis, ()) for axis in "xy"]).astype(float)
    return shapely.points(xy), result.wells


def _survey_contours(result: ResultData, shapely: Any) -> Layer:
    names = [survey["name"] for survey in result.summary["surveys"]]
    layers = [_contours(result, shapely, f"head_{k + 1}") for k in range(len(names))]
    return _joined(layers, "survey", names)


def _joined(parts: list[Layer], key: str, labels: ArrayLike) -> Layer:
    """One layer, with a column that tells its parts apart."""
    columns = {name: np.concatenate([own[name] for _, own in parts]) for name in parts[0][1]}
    columns[key] = np.repeat(labels, [len(shapes) for shapes, _ in parts])
    return np.concatenate([shapes for shapes, _ in parts]), columns


def _contours(result: ResultData, shapely: Any, field: str = "head") -> Layer:
    if numbers := range(1, len(result.layers) + 1):
        parts = [_contours(result.in_layer(number), shapely, field) for number in numbers]
        return _joined(parts, "layer", numbers)
    shapes, heads = [], []
    mesh = cut_at_barriers(result.mesh, result.summary)
    for level, segments in contour_segments(mesh, result.fields[field]):
        if len(segments):
            lines = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(segments)))
            shapes += list(lines)
            heads += [level] * len(lines)
    return np.array(shapes, dtype=object), {"head": np.array(heads, dtype=float)}
