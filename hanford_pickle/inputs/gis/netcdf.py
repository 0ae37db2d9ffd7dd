"""A map in a netCDF file: a variable over two evenly spaced axes, by the CF conventions."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.formats import start_of
from hanford_pickle.inputs.gis.grid import VOIDS, Grid
from hanford_pickle.inputs.gis.libraries import gis_library
from hanford_pickle.inputs.gis.map_keys import RasterKeys
from hanford_pickle.inputs.gis.systems import DEGREES, parse_system
from hanford_pickle.inputs.origin import Example
from hanford_pickle.inputs.rules import choose_one, reading_as, refuse_address

_REMEDY = "Save the map as a GeoTIFF"
_AXES = (
    r"x\d?|r?lon\w*|long|east\w*|projection_x_coordinate|degrees?_?e(?:ast)?",
    r"y\d?|r?lat\w*|north\w*|projection_y_coordinate|degrees?_?n(?:orth)?",
)
_WRITTEN_SYSTEM = ("crs_wkt", "spatial_ref", "esri_pe_string", "epsg_code", "proj4", "crs")
_MARKS, _LIMITS = ("_FillValue", "missing_value"), ("valid_range", "valid_min", "valid_max")
_PACKING = ("scale_factor", "add_offset")
_UNEVEN = 0.05  # Single precision rounds the places of fine pixels by nearly this share of one.


@contextmanager
def open_netcdf(
    path: Path, place: Path, keys: RasterKeys, is_meant: Callable[[str], bool], example: Example
) -> Iterator[Grid]:
    """The map, whose pixels stay on the disk until they are asked for."""
    with _open(path, place) as file:
        axes = {  # By its dimension: a coordinate, and whether it runs east or north.
            one.dimensions[0]: (one, axis)
            for one in file.variables.values()
            if one.ndim == 1 and (axis := _axis(one)) is not None
        }
        along = {
            name: [axes[d][1] if d in axes else None for d in one.dimensions]
            for name, one in file.variables.items()
        }
        maps = [name for name in along if {0, 1} <= set(along[name])]
        if keys.variable is None:
            found = [i for i, name in enumerate(maps) if is_meant(name)] or [*range(len(maps))]
        else:
            found = [i for i, name in enumerate(maps) if name.lower() == keys.variable.lower()]
        hint = "" if maps else ", with a variable over x and y or over longitude and latitude"
        name = maps[choose_one("variable", maps, found, keys.variable, place, example, hint)]
        chosen, at = file[name], [along[name].index(axis) for axis in (0, 1)]
        x, y = (axes[chosen.dimensions[i]][0] for i in at)
        crs = _system(chosen, file, x, place)
        (left, width), (top, height) = (_spacing(axis, crs, place) for axis in (x, y))
        step, about = _step(chosen, at, keys.band, place, example), vars(chosen)
        has_mark = any(key in about for key in _MARKS)
        # The marks apply to the numbers as they are stored, which only the library sees.
        marks = (() if has_mark else VOIDS) if keys.nodata is None else keys.nodata
        chosen.set_auto_maskandscale(False)

        def read(rows: slice, columns: slice) -> Any:
            index = [{at[0]: columns, at[1]: rows}.get(i, one) for i, one in enumerate(step)]
            pixels = _decoded(chosen[tuple(index)], about, marks, path.with_name("window.nc"))
            return pixels.T if at[0] < at[1] else pixels

        yield Grid(
            (chosen.shape[at[0]], chosen.shape[at[1]]),
            np.array([[width, 0, left], [0, height, top]]),
            crs,
            read,
            has_mark,
            label=f"{name}: {about['long_name']}" if about.get("long_name") else name,
            unit=str(about.get("units", "")),
        )


@contextmanager
def _open(path: Path, place: Path) -> Iterator[Any]:
    netcdf = gis_library("netCDF4", place)
    with reading_as("a netCDF file", place, OSError, RuntimeError):
        if start_of(path).startswith(b"CDF"):
            _check_length(path)
        else:
            _refuse_other_files(path, place)
        with netcdf.Dataset(path) as file:
            yield file


def _check_length(path: Path) -> None:
    """The library reads zeros beyond the end of a classic file. SciPy notices that end."""
    from scipy.io import netcdf_file

    with warnings.catch_warnings(), suppress(LookupError, TypeError, ValueError):
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
        netcdf_file(path, mmap=True).close()
        return
    raise OSError


def _refuse_other_files(path: Path, place: Path) -> None:
    """The netCDF library follows HDF5's links as it opens a file, so h5py looks for them first."""
    import h5py

    def leads_out(name: str) -> bool | None:
        kind = file.id.links.get_info(name.encode()).type
        if kind == h5py.h5l.TYPE_HARD and isinstance(data := file[name], h5py.Dataset):
            return bool(data.is_virtual or data.external) or None  # None goes on to the next link.
        return kind not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT) or None

    with h5py.File(path, locking=False) as file:
        if file.visit_links(leads_out):
            refuse_address(place, "it points to other files", _REMEDY)


def _decoded(stored: Any, about: dict[str, Any], marks: Any, scratch: Path) -> Any:
    """Have the library mask and unpack some pixels, in a variable that is only in memory.

    It passes over a mark or a limit that lacks the variable's own type, as those of many files do.
    The copy has them in that type.
    """

    def numbers(key: str) -> Any:
        given = np.ravel(about.get(key, []))
        if given.dtype.kind not in "iuf":
            return np.empty(0)
        return given.astype(kind) if given.dtype == stored.dtype else given

    def representable(values: Any) -> Any:
        with np.errstate(all="ignore"):
            cast = values.astype(kind)
        return cast if kind.kind == "f" else cast[cast == values]

    stored = stored.astype(stored.dtype.newbyteorder("="))
    kind = stored.dtype
    # A classic file has no unsigned types. It says so in words, or by a range up to 255.
    highest = np.append(numbers("valid_range"), numbers("valid_max")).max(initial=0)
    is_unsigned = str(about.get("_Unsigned")).lower() == "true"
    if kind.kind == "i" and (is_unsigned or (kind.itemsize == 1 and highest > 127)):
        kind = np.dtype(f"u{kind.itemsize}")
    rules = {key: representable(numbers(key)) for key in _LIMITS}
    rules["missing_value"] = representable(np.concatenate([*map(numbers, _MARKS), np.ravel(marks)]))
    rules |= {key: np.ravel(about.get(key, [])).astype(float) for key in _PACKING}
    with gis_library("netCDF4", scratch).Dataset(scratch, "w", diskless=True) as file:
        pixels = file.createDimension("pixel", stored.size)
        copy = file.createVariable("map", kind, [pixels], fill_value=False)
        copy[:] = stored.view(kind).ravel()
        copy.setncatts({key: values for key, values in rules.items() if len(values)})
        return copy[:].reshape(stored.shape)


def _axis(variable: Any) -> int | None:
    """0 for a coordinate that runs east, and 1 for one that runs north."""
    signs = [variable.name, *map(vars(variable).get, ("axis", "standard_name", "units"))]
    found = (i for i in (0, 1) for s in signs if re.fullmatch(_AXES[i], str(s), re.IGNORECASE))
    return next(found, None)


def _step(
    variable: Any, at: list[int], band: int | None, place: Path, example: Example
) -> tuple[Any, ...]:
    """Where the map is along the other dimensions, such as time. They count as bands."""
    shape = [1 if i in at else size for i, size in enumerate(variable.shape)]
    bands = range(1, int(np.prod(shape)) + 1)
    found = [index for index, one in enumerate(bands) if band in (None, one)]
    along = [name for name, size in zip(variable.dimensions, shape, strict=True) if size != 1]
    hint = f", or give a file with the mean of the maps along {' and '.join(along)}" * bool(along)
    chosen = choose_one("band", bands, found, band, place, example, hint)
    return tuple(map(int, np.unravel_index(chosen, shape)))


def _system(chosen: Any, file: Any, x: Any, place: Path) -> Any:
    mapping = str(vars(chosen).get("grid_mapping", ""))
    # The long form lists each mapping with its coordinates, as in "wgs: lat lon crs: x y".
    listed = re.findall(r"(\S+):([^:]*)(?=\s|$)", mapping)
    names = [name for name, coordinates in listed if x.name in coordinates.split()]
    names = [*names, mapping.strip(), "crs", "spatial_ref"]
    holders = [file[name] for name in names if name in file.variables]
    pyproj = gis_library("pyproj", place)
    for about in map(vars, (*holders, chosen, file)):
        written = [about[key] for key in _WRITTEN_SYSTEM if isinstance(about.get(key), str)]
        try:
            if written:
                return pyproj.CRS.from_user_input(written[0])
            if "grid_mapping_name" in about:
                # CF gives the false origin in the unit of the axes, and PROJ takes it in metres.
                origin = about.keys() & {"false_easting", "false_northing"}
                in_metres = {key: float(about[key]) * _metres(x) for key in origin}
                return pyproj.CRS.from_cf(about | in_metres)
        except (pyproj.exceptions.CRSError, KeyError, ValueError):
            continue
    signs = f"{x.dimensions[0]} {vars(x).get('units')}"
    return DEGREES if re.search("(?i)^lon|degree", signs) else None


def _metres(axis: Any) -> float:
    """1,000 for an axis in kilometres. Any other is in the unit of its reference system."""
    return 1000.0 if re.fullmatch("(?i)km|kilomet.*", str(vars(axis).get("units"))) else 1.0


def _spacing(axis: Any, crs: Any, place: Path) -> tuple[float, float]:
    """The outer edge of the first pixel, and the step to the next."""
    centres = np.ma.getdata(axis[:]).astype(float)
    if _metres(axis) > 1:
        unit = parse_system(crs, str(place)).axis_info[0].unit_conversion_factor if crs else 1
        centres *= _metres(axis) / unit
    if len(centres) > 1 and np.isfinite(centres).all():
        step, first = np.polyfit(np.arange(len(centres)), centres, 1)
        if np.abs(first + step * np.arange(len(centres)) - centres).max() < _UNEVEN * abs(step):
            return first - step / 2, step
    cause = f'its pixels are not evenly spaced along "{axis.dimensions[0]}"'
    raise InputError(place, cause, "Resample it to a regular grid")
