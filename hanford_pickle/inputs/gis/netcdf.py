"""A map in a netCDF file: a variable over two evenly spaced axes, by the CF conventions."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.grid import Grid
from hanford_pickle.inputs.gis.libraries import gis_library
from hanford_pickle.inputs.gis.netcdf_variables import REMEDY, Variable, open_variables
from hanford_pickle.inputs.gis.placing import Example
from hanford_pickle.inputs.gis.spec import RasterKeys
from hanford_pickle.inputs.gis.systems import DEGREES, parse_system
from hanford_pickle.inputs.origin import listing

_AXES = (
    r"x\d?|r?lon\w*|long|east\w*|projection_x_coordinate|degrees?_?e(?:ast)?",
    r"y\d?|r?lat\w*|north\w*|projection_y_coordinate|degrees?_?n(?:orth)?",
)
_WRITTEN_SYSTEM = ("crs_wkt", "spatial_ref", "esri_pe_string", "epsg_code", "proj4", "crs")
_UNEVEN = 0.05  # Of a pixel. Single precision rounds the places of fine pixels by nearly that.


@contextmanager
def open_netcdf(
    path: Path, place: Path, keys: RasterKeys, is_meant: Callable[[str], bool], example: Example
) -> Iterator[Grid]:
    with open_variables(path, place) as (variables, general):
        axes = {  # By its dimension: a coordinate, and whether it runs east or north.
            one.dimensions[0]: (one, axis)
            for name, one in variables.items()
            if len(one.dimensions) == 1 and (axis := _axis(name, one)) is not None
        }
        along = {
            name: [axes[d][1] if d in axes else None for d in one.dimensions]
            for name, one in variables.items()
        }
        maps = [name for name in variables if {0, 1} <= set(along[name])]
        name = _choose(maps, keys.variable, is_meant, place, example)
        chosen, at = variables[name], [along[name].index(axis) for axis in (0, 1)]
        x, y = (axes[chosen.dimensions[i]][0] for i in at)
        crs = _system(chosen, variables, general, x, place)
        (left, width), (top, height) = (_spacing(axis, crs, place) for axis in (x, y))
        step = _step(chosen, at, keys.band, place, example)
        about = chosen.attributes
        marks = [m for key in ("_FillValue", "missing_value") for m in np.ravel(about.get(key, []))]

        def read(rows: slice, columns: slice) -> Any:
            index = [{at[0]: columns, at[1]: rows}.get(i, one) for i, one in enumerate(step)]
            try:
                pixels = np.array(chosen.data[tuple(index)])
            except OSError as error:
                raise InputError(place, f"it cannot be read ({error})", REMEDY) from None
            return _masked(pixels.T if at[0] < at[1] else pixels, marks, about)

        yield Grid(
            (chosen.data.shape[at[0]], chosen.data.shape[at[1]]),
            np.array([[width, 0, left], [0, height, top]]),
            crs,
            read,
            bool(marks),
            float(about.get("scale_factor", 1)),
            float(about.get("add_offset", 0)),
            f"{name}: {about['long_name']}" if about.get("long_name") else name,
            str(about.get("units", "")),
        )


def _axis(name: str, variable: Variable) -> int | None:
    """0 for a coordinate that runs east, and 1 for one that runs north."""
    signs = [name, *(variable.attributes.get(key) for key in ("axis", "standard_name", "units"))]
    found = (i for i in (0, 1) for s in signs if re.fullmatch(_AXES[i], str(s), re.IGNORECASE))
    return next(found, None)


def _choose(
    maps: list[str],
    wanted: str | None,
    is_meant: Callable[[str], bool],
    place: Path,
    example: Example,
) -> str:
    if not maps:
        cause = "it has no variable over an x and a y, or a longitude and a latitude"
        raise InputError(place, cause, REMEDY)
    if wanted is not None:
        found = [name for name in maps if name.casefold() == wanted.casefold()]
    else:
        found = maps if len(maps) == 1 else [name for name in maps if is_meant(name)]
    if len(found) != 1:
        cause = f"its maps are {listing(maps, 20, quote=True)}"
        raise InputError(place, cause, "Choose one, as in " + example("variable", f'"{maps[0]}"'))
    return found[0]


def _step(
    variable: Variable, at: list[int], band: int | None, place: Path, example: Example
) -> tuple[Any, ...]:
    """Where the map is along the other dimensions, such as time. They count as bands."""
    shape = [1 if i in at else size for i, size in enumerate(variable.data.shape)]
    count = int(np.prod(shape))
    if (band is None and count != 1) or (band or 1) > count:
        along = " and ".join(
            d for d, size in zip(variable.dimensions, shape, strict=True) if size != 1
        )
        raise InputError(
            place,
            f"it holds {count:,} maps along {along}" if along else "it holds one map",
            "Give a file with their mean, or choose one by its number, as in "
            + example("band", "1"),
        )
    return tuple(map(int, np.unravel_index((band or 1) - 1, shape)))


def _system(
    chosen: Variable, variables: dict[str, Variable], general: dict, x: Variable, place: Path
) -> Any:
    name = str(chosen.attributes.get("grid_mapping", "")).partition(":")[0]
    holders = [variables[n].attributes for n in (name, "crs", "spatial_ref") if n in variables]
    pyproj = gis_library("pyproj", place)
    for about in (*holders, chosen.attributes, general):
        written = [about[key] for key in _WRITTEN_SYSTEM if isinstance(about.get(key), str)]
        try:
            if written:
                return pyproj.CRS.from_user_input(written[0])
            if "grid_mapping_name" in about:
                return pyproj.CRS.from_cf(about)
        except (pyproj.exceptions.CRSError, KeyError):
            continue
    signs = f"{x.dimensions[0]} {x.attributes.get('units')}"
    return DEGREES if re.search("(?i)^lon|degree", signs) else None


def _spacing(axis: Variable, crs: Any, place: Path) -> tuple[float, float]:
    """The outer edge of the first pixel, and the step to the next."""
    about = axis.attributes
    centres = np.array(axis.data[:], float) * about.get("scale_factor", 1) + about.get(
        "add_offset", 0
    )
    if re.fullmatch("km|kilomet.*", str(about.get("units"))):
        unit = parse_system(crs, str(place)).axis_info[0].unit_conversion_factor if crs else 1
        centres *= 1000 / unit
    if len(centres) > 1 and np.isfinite(centres).all():
        step, first = np.polyfit(np.arange(len(centres)), centres, 1)
        if np.abs(first + step * np.arange(len(centres)) - centres).max() < _UNEVEN * abs(step):
            return first - step / 2, step
    cause = f'its pixels are not evenly spaced along "{axis.dimensions[0]}"'
    raise InputError(place, cause, "Resample it to a regular grid")


def _masked(pixels: Any, marks: list[Any], about: dict[str, Any]) -> Any:
    numbers = [mark for mark in marks if not isinstance(mark, str)]
    with np.errstate(all="ignore"):
        is_mark = np.isin(
            pixels, np.array(numbers, pixels.dtype if pixels.dtype.kind == "f" else float)
        )
    if str(about.get("_Unsigned")).lower() == "true" and pixels.dtype.kind == "i":
        return np.ma.masked_array(pixels.astype(f"u{pixels.itemsize}"), is_mark)
    low, high = about.get("valid_min", -np.inf), about.get("valid_max", np.inf)
    low, high = about["valid_range"] if np.size(about.get("valid_range", 0)) == 2 else (low, high)
    if not isinstance(low, str) and not isinstance(high, str):
        is_mark |= (pixels < low) | (pixels > high)
    return np.ma.masked_array(pixels, is_mark)
