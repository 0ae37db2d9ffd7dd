"""The libraries of the ``gis`` extra. They are slow to import, so get each where it is used."""

from importlib import import_module
from typing import Any

from hanford_pickle.errors import InputError


def gis_library(name: str, place: object) -> Any:
    """pyogrio, pyproj, rasterio or shapely, or one of their modules, such as ``"pyogrio.raw"``.

    Args:
        name: The module.
        place: The file or key that needs it, for the message.

    Raises:
        InputError: It is not installed.
    """
    try:
        return import_module(name)
    except ImportError as error:
        cause = f"GIS files need the package {name.partition('.')[0]}"
        raise InputError(place, cause, "Run `pip install 'hanford-pickle[gis]'`") from error
