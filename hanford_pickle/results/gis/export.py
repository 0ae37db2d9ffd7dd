"""The steps from a result to a folder of GIS files, which arrive all together or not at all."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.libraries import gis_library
from hanford_pickle.inputs.origin import listing
from hanford_pickle.results.data import ResultData, with_transmissivity
from hanford_pickle.results.files import read_result
from hanford_pickle.results.gis.layers import is_our_package, write_layers
from hanford_pickle.results.gis.rasters import is_our_raster, lay_pixels, write_raster
from hanford_pickle.results.replacing import check_replaceable
from hanford_pickle.results.stacks import plan_of
from hanford_pickle.results.staging import locked, staged
from hanford_pickle.results.wording import adoption

PACKAGE = "site.gpkg"
# What QGIS and SQLite leave beside a file. They would be applied to the one that replaces it.
_COMPANIONS = (".aux.xml", ".ovr", "-wal", "-shm", "-journal")


def export_gis(
    results: str | os.PathLike[str] | ResultData,
    directory: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    crs: str | None = None,
    force: bool = False,
) -> list[str]:
    """Write ``FIELD.tif`` for each field, and ``site.gpkg``. One process calls it.

    With layers, each has its own rasters, named as in ``head_layer2.tif``.

    Args:
        results: A result, or its folder.
        directory: Made if need be. It may hold other files.
        overwrite: Replace an earlier export.
        crs: The system that the mesh's coordinates are in; by default the result's.
        force: Export a result even if it is not trusted or did not converge.

    Returns:
        Notes for the user.

    Raises:
        InputError: There is no result or it is not to be used, ``crs`` is not a projected system,
            the folder cannot take the files, or the ``gis`` extra is missing.
    """
    directory = Path(directory)
    for library in ("pyogrio", "rasterio", "shapely"):
        gis_library(library, directory)
    result = results if isinstance(results, ResultData) else read_result(Path(results))
    if not force:
        result.require_usable("results" if results is result else results)
    plan, places = plan_of(result.mesh)
    rasters = dict(_rasters(result, places))
    notes = [f"Warning: {text}" for text in result.objections]
    notes += map(adoption, result.summary.get("adopted", []))
    with locked(directory):
        earlier = _earlier_files(directory, [PACKAGE, *rasters], overwrite, notes)
        system = _choose_system(crs, result.summary.get("crs"), notes)
        with staged(directory, remove=earlier, last=PACKAGE) as folder:
            pixels = lay_pixels(plan, notes)
            for name, (cells, values) in rasters.items():
                on_plan = np.full(len(plan), np.nan)
                on_plan[cells] = values
                write_raster(folder / name, pixels, on_plan, system)
            write_layers(folder / PACKAGE, result, system)
    return notes


def _rasters(result: ResultData, places: Ints) -> Iterator[tuple[str, tuple[Ints, Floats]]]:
    """The name of each file, with its cells of the plan and their values."""
    stack = result.mesh.stack
    for name, values in with_transmissivity(result.fields).items():
        for number, run in enumerate(stack.runs if stack else [slice(None)], 1):
            if not np.isnan(values[run]).all():
                stem = re.sub(r"\W", "_", name) + (f"_layer{number}" if stack else "")
                yield f"{stem}.tif", (places[run], values[run])


def _earlier_files(
    directory: Path, names: list[str], overwrite: bool, notes: list[str]
) -> list[str]:
    """What has to go, with the rasters of fields that only an earlier result had."""

    def is_ours(path: Path) -> bool:
        return is_our_package(path) if path.name == PACKAGE else is_our_raster(path)

    check_replaceable(directory, names, overwrite, is_ours)
    earlier = [name for name in names if (directory / name).exists()]
    beside = [name + ending for name in names if name not in earlier for ending in _COMPANIONS]
    if strays := [name for name in beside if (directory / name).exists()]:
        notes.append(
            f"A GIS would apply what is left of an older file to the new one: {listing(strays)}. "
            "Remove it if the maps look wrong."
        )
    if overwrite:
        earlier += [path.name for path in directory.glob("*.tif") if is_our_raster(path)]
    return [name + ending for name in earlier for ending in ("", *_COMPANIONS)]


def _choose_system(given: str | None, recorded: str | None, notes: list[str]) -> str | None:
    """The reference system as WKT."""
    if not given and not recorded:
        notes.append(
            "The result has no reference system, so the files have none, and a GIS may misplace "
            "them. Pass the mesh's own with --crs, as in --crs EPSG:32611."
        )
        return None
    place = "--crs" if given else "summary.json, key crs"
    pyproj = gis_library("pyproj", place)
    remedy = "Pass the projected system that the mesh is in, as in --crs EPSG:32611"
    try:
        system = pyproj.CRS.from_user_input(given or recorded)
    except pyproj.exceptions.CRSError:
        cause = f"{str(given or recorded)[:60]!r} is not a known reference system"
        raise InputError(place, cause, remedy) from None
    if not (system.is_projected or system.is_engineering):
        cause = f"{system.name} does not measure a map in lengths, as the mesh does"
        raise InputError(place, cause, remedy)
    if given and recorded and not system.equals(recorded, ignore_axis_order=True):
        notes.append(
            f"The files are labelled {system.name}, in place of the result's own system. "
            "Their coordinates are not converted."
        )
    return str(system.to_wkt())
