"""A map in a netCDF file: a variable over two evenly spaced axes, by the CF conventions.

Not every GDAL has a driver for it, and that driver follows addresses. SciPy reads the classic
format, and h5py netCDF-4.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.formats import start_of
from hanford_pickle.inputs.gis.grid import Grid
from hanford_pickle.inputs.gis.libraries import gis_library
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
_READ_WHOLE = 200e6  # Bytes. A larger classic file is mapped into memory instead.
_REMEDY = "Save the map as a GeoTIFF"


class _Variable(NamedTuple):
    data: Any
    dimensions: tuple[str, ...]
    attributes: dict[str, Any]


@contextmanager
def open_netcdf(
    path: Path, place: Path, keys: RasterKeys, is_meant: Callable[[str], bool], example: Example
) -> Iterator[Grid]:
    with _variables(path, place) as (variables, general):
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
                raise InputError(place, f"it cannot be read ({error})", _REMEDY) from None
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


@contextmanager
def _variables(path: Path, place: Path) -> Iterator[tuple[dict[str, _Variable], dict[str, Any]]]:
    """The variables, whose values stay on the disk, and the attributes of the whole file."""
    import h5py
    from scipy.io import netcdf_file

    is_classic = start_of(path).startswith(b"CDF")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file")  # Its arrays outlive it.
        try:
            file = (
                netcdf_file(path, mmap=path.stat().st_size > _READ_WHOLE)
                if is_classic
                else h5py.File(path, locking=False)
            )
            if is_classic:
                found = {
                    name: _Variable(one.data, one.dimensions, _plain(one._attributes))
                    for name, one in file.variables.items()
                }
            else:
                own = [name for name in file if type(file.get(name, getlink=True)) is h5py.HardLink]
                found = {
                    n: _of_hdf(file[n], place) for n in own if isinstance(file[n], h5py.Dataset)
                }
        except (OSError, LookupError, TypeError, ValueError, RuntimeError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(place, "the netCDF file is damaged", "Copy it again") from None
        with file:
            yield found, _plain(file._attributes if is_classic else file.attrs)


def _of_hdf(data: Any, place: Path) -> _Variable:
    if data.is_virtual or data.external:
        raise InputError(place, "it points to other files, which could be addresses", _REMEDY)
    names = [data.name] if data.is_scale else [d[0].name if len(d) else "" for d in data.dims]
    # A dimension with no coordinates is stored as a variable of zeros, under this remark.
    is_bare = b"not a netCDF variable" in bytes(data.attrs.get("NAME", b""))
    return _Variable(
        data, () if is_bare else tuple(n.lstrip("/") for n in names), _plain(data.attrs)
    )


def _plain(attributes: Any) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        value = np.ravel(value)[0] if np.size(value) == 1 else value
        value = str(value) if isinstance(value, str) else value  # PROJ takes no string of NumPy's.
        return value.decode(errors="replace") if isinstance(value, bytes) else value

    return {name: plain(attributes[name]) for name in attributes if not name.endswith("_LIST")}


def _axis(name: str, variable: _Variable) -> int | None:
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
        raise InputError(place, cause, _REMEDY)
    if wanted is not None:
        found = [name for name in maps if name.casefold() == wanted.casefold()]
    else:
        found = maps if len(maps) == 1 else [name for name in maps if is_meant(name)]
    if len(found) != 1:
        cause = f"its maps are {listing(maps, 20, quote=True)}"
        raise InputError(place, cause, "Choose one, as in " + example("variable", f'"{maps[0]}"'))
    return found[0]


def _step(
    variable: _Variable, at: list[int], band: int | None, place: Path, example: Example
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
    chosen: _Variable, variables: dict[str, _Variable], general: dict, x: _Variable, place: Path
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


def _spacing(axis: _Variable, crs: Any, place: Path) -> tuple[float, float]:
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
