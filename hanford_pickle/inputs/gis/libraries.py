"""The libraries of the ``gis`` extra. They are slow to import, so get each where it is used."""

import os
import sys
from importlib import import_module
from pathlib import Path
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
    # In a conda environment that is not activated, pyogrio would print an error as it starts.
    prefix = Path(sys.prefix)
    if name not in sys.modules and any(prefix.glob("conda-meta/pyogrio-*")):
        os.environ.setdefault("PROJ_DATA", str(prefix / "share" / "proj"))
    try:
        return import_module(name)
    except ImportError as error:
        cause = f"GIS files need the package {name.partition('.')[0]}"
        raise InputError(place, cause, "Run `pip install 'hanford-pickle[gis]'`") from error
