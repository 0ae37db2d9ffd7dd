"""Reference systems: the mesh's own, and the way from one to another."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.libraries import gis_library
from hanford_pickle.inputs.origin import Origin, span

DEGREES = "EPSG:4326"
LOCAL = "local"  # The value of crs for a site on a grid of its own.
# A length on the map may differ by these shares from that on the ground.
NOTED_STRETCH, REFUSED_STRETCH = 0.02, 0.05


@dataclass(frozen=True)
class Conversion:
    """From a file's coordinates to the mesh's. East always comes before north.

    Attributes:
        remark: What `check` says of it.
        is_from_degrees: Whether the file has longitudes, which repeat after a turn.
    """

    transformer: Any = None
    remark: str = ""
    is_from_degrees: bool = False

    def __call__(self, xy: Floats, direction: str = "FORWARD") -> Floats:
        if self.transformer is None or not len(xy):
            return xy
        with _offline():
            x, y = self.transformer.transform(*xy.T.tolist(), direction=direction)
        return np.column_stack([x, y])

    def back(self, xy: Floats) -> Floats:
        return self(xy, "INVERSE")


def parse_system(given: Any, place: str) -> Any:
    """A pyproj CRS without its heights."""
    pyproj = gis_library("pyproj", place)
    try:
        system = pyproj.CRS.from_user_input(given)
    except pyproj.exceptions.CRSError:
        cause = f"{str(given)[:60]!r} is not a known reference system"
        raise InputError(place, cause, 'Give WKT, or a code such as "EPSG:32611"') from None
    return system.to_2d() if len(system.axis_info) > 2 else system


def height_unit(given: Any, place: str) -> str:
    """The unit of a system's vertical part, if it has one."""
    system = gis_library("pyproj", place).CRS.from_user_input(given) if given else None
    return system.axis_info[-1].unit_name if system and system.is_compound else ""


def state_mesh_system(given: Any, origin: Origin) -> None:
    """Take the key ``crs``."""
    if isinstance(given, str) and given.casefold() == LOCAL:
        origin.is_local = True
        return
    system = parse_system(given, origin.at("crs"))
    if not (system.is_projected or system.is_engineering):
        raise InputError(
            origin.at("crs"),
            f"{system.name} does not measure a map in lengths, and degrees cannot serve as lengths",
            "Give a projected system, such as the site's UTM zone. Files in degrees are converted",
        )
    origin.crs = system.to_string()


def check_mesh_system(points: Floats, origin: Origin) -> None:
    """Make sure that lengths on the mesh are lengths on the ground."""
    place = origin.at("crs")
    system = parse_system(origin.crs, place)
    axis = system.axis_info[0]
    origin.readings.append(f"crs: {system.name}; the unit of length is the {axis.unit_name}")
    if not system.is_projected:
        return
    steps = points.mean(axis=0) + np.array([[0, 0], [100, 0], [0, 100]])
    globe = between(system, parse_system(DEGREES, place), place)(steps)
    if not np.isfinite(globe).all():
        cause = f"the mesh spans {span(points)}, which is no place in {system.name}"
        raise InputError(place, cause, "Give the system that the site is mapped in")
    ground = system.get_geod().inv(*globe[[0, 0]].T, *globe[1:].T)[2]
    stretch = np.abs(100 * axis.unit_conversion_factor / ground - 1).max()
    cause = f"lengths in {system.name} are {stretch:.0%} off those on the ground at this site"
    remedy = f'Use a system made for the place, such as crs = "{utm_zone(globe)}"'
    if stretch > REFUSED_STRETCH:
        raise InputError(place, cause, remedy)
    if stretch > NOTED_STRETCH:
        origin.warn(place, f"{cause}. {remedy}")


@contextmanager
def _offline() -> Iterator[None]:
    """Some installations let PROJ download its grids."""
    network = gis_library("pyproj.network", "crs")
    was_on = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        yield
    finally:
        network.set_network_enabled(was_on)


def between(source: Any, target: Any, place: str) -> Conversion:
    pyproj = gis_library("pyproj", place)
    try:
        with _offline():
            transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        cause = f"there is no way from {source.name} to {target.name}"
        raise InputError(place, cause, "Give it in the mesh's system") from None
    return Conversion(transformer, f", converted from {source.name}", source.is_geographic)


def utm_zone(degrees: Floats) -> str:
    longitude, latitude = np.median(degrees, axis=0)
    return f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)}"
