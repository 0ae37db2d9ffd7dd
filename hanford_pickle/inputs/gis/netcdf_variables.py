"""The variables of a netCDF file.

Not every GDAL has a driver for it, and that driver follows addresses. SciPy reads the classic
format, and h5py netCDF-4.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.formats import start_of

_READ_WHOLE = 200e6  # Bytes. A larger classic file is mapped into memory instead.
REMEDY = "Save the map as a GeoTIFF"


class Variable(NamedTuple):
    data: Any
    dimensions: tuple[str, ...]
    attributes: dict[str, Any]


@contextmanager
def open_variables(path: Path, place: Path) -> Iterator[tuple[dict[str, Variable], dict[str, Any]]]:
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
                    name: Variable(one.data, one.dimensions, _plain(one._attributes))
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


def _of_hdf(data: Any, place: Path) -> Variable:
    if data.is_virtual or data.external:
        raise InputError(place, "it points to other files, which could be addresses", REMEDY)
    names = [data.name] if data.is_scale else [d[0].name if len(d) else "" for d in data.dims]
    # A dimension with no coordinates is stored as a variable of zeros, under this remark.
    is_bare = b"not a netCDF variable" in bytes(data.attrs.get("NAME", b""))
    return Variable(
        data, () if is_bare else tuple(n.lstrip("/") for n in names), _plain(data.attrs)
    )


def _plain(attributes: Any) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        value = np.ravel(value)[0] if np.size(value) == 1 else value
        value = str(value) if isinstance(value, str) else value  # PROJ takes no string of NumPy's.
        return value.decode(errors="replace") if isinstance(value, bytes) else value

    return {name: plain(attributes[name]) for name in attributes if not name.endswith("_LIST")}
