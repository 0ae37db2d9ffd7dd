"""The GeoPackage of a result: its cells, wells, head contours, capture zones and paths."""

import errno
import re
import sqlite3
import warnings
from contextlib import chdir, closing
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hanford_pickle.arrays import Columns
from hanford_pickle.inputs.gis.libraries import gis_library
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.results.barriers import cut_at_barriers
from hanford_pickle.results.data import ResultData, with_transmissivity
from hanford_pickle.results.gis.contours import contour_segments
from hanford_pickle.results.stacks import layer_columns

ZONE_LEVELS = (0.05, 0.5, 0.95)  # A capture zone is outlined at each of these probabilities.

Layer = tuple[np.ndarray, Columns]  # Shapely's geometries, and their attributes.


def write_layers(path: Path, result: ResultData, system: str | None) -> None:
    shapely, pyogrio = gis_library("shapely", path.name), gis_library("pyogrio", path.name)
    further = [("survey_contours", "LineString", _survey_contours)] * ("head_1" in result.fields)
    further += [("capture_zones", "MultiPolygon", _capture_zones)] * bool(result.capture)
    further += [("paths", "LineString", _paths)] * bool(result.paths)
    for name, kind, create in (
        ("cells", "Polygon", _cells),
        ("wells", "Point", _wells),
        ("head_contours", "LineString", _contours),
        *further,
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
    layers -= {"survey_contours", "capture_zones", "paths"}
    return layers == {"cells", "wells", "head_contours"} and {"cell", "log_transmissivity"} < fields


def _cells(result: ResultData, shapely: Any) -> Layer:
    mesh = result.mesh
    numbers = {"cell": np.arange(len(mesh)), **layer_columns(mesh)}
    return _polygons(mesh, shapely), numbers | with_transmissivity(result.fields)


def _polygons(mesh: Mesh, shapely: Any) -> Any:
    rings = shapely.linearrings(mesh.points[mesh.corners.indices], indices=mesh.corners.owners)
    return shapely.polygons(rings)


def _capture_zones(result: ResultData, shapely: Any) -> Layer:
    """For each outlet, time and level, the cells that have at least that probability."""
    table, polygons = result.capture, _polygons(result.mesh, shapely)
    keys = {key: table[key] for key in ("name", "time")}
    keys |= {"layer": layer_columns(result.mesh)["layer"][table["cell"]]} if result.layers else {}
    is_first = np.arange(len(table["cell"])) == 0  # The table is sorted by these keys.
    for column in (keys | {"time": np.nan_to_num(table["time"])}).values():
        is_first[1:] |= column[1:] != column[:-1]
    shapes, firsts, levels = [], [], []
    for rows, level in product(pairwise([*np.flatnonzero(is_first), len(is_first)]), ZONE_LEVELS):
        if len(cells := table["cell"][slice(*rows)][table["probability"][slice(*rows)] >= level]):
            zone = shapely.coverage_union_all(polygons[cells])
            shapes.append(shapely.multipolygons(shapely.get_parts(zone)))
            firsts.append(rows[0])
            levels.append(level)
    columns = {key: column[np.array(firsts, dtype=int)] for key, column in keys.items()}
    return np.array(shapes, dtype=object), columns | {"probability": np.array(levels)}


def _paths(result: ResultData, shapely: Any) -> Layer:
    points, starts = result.paths, result.summary["paths"]["starts"]
    lines = shapely.linestrings(points["x"], points["y"], indices=points["line"])
    columns: Columns = {"name": np.array([start["name"] for start in starts])}
    for key in (key for key in starts[0] if key.startswith("travel_time")):
        columns[key] = np.array([np.inf if one[key] is None else one[key] for one in starts])
    return lines, columns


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
