"""The check that all ranks pass the same arguments to a collective call."""

from __future__ import annotations

import os
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from hanford_pickle.errors import InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# Attributes that are no input, and may well differ from rank to rank.
RECORDS = frozenset({"comm", "model", "readings", "source", "summary", "warnings"})
ROUNDING = 1e-12  # Unlike processors differ by up to this share of an array's largest value.


def require_agreement(comm: Intracomm | None, **arguments: object) -> None:
    """Raise an `InputError` on every rank if any rank has other ``arguments`` than the first."""
    if comm is None or comm.size == 1:
        return
    leaves = dict(leaf for name, value in arguments.items() for leaf in _leaves(name, value))
    first, *others = comm.allgather({name: _checksum(leaf) for name, leaf in leaves.items()})
    for name in dict.fromkeys(name for sums in (first, *others) for name in sums):
        if all(sums.get(name) == first.get(name) for sums in others):
            continue
        mine = leaves.get(name)
        agreeing = comm.allgather(_are_close(mine, comm.bcast(mine)))
        if not all(agreeing):
            raise InputError(
                name,
                f"rank {agreeing.index(False)} passed another value than rank 0",
                "Pass the same arguments on every rank, or give each rank its own work with "
                "comm=MPI.COMM_SELF",
            )


def _leaves(name: str, value: Any) -> Iterator[tuple[str, np.ndarray | str]]:
    """The arrays of numbers and the texts that ``value`` is made of, by their dotted names."""
    parts = _parts(value)
    if parts is not None:
        for key, part in parts.items():
            yield from _leaves(f"{name}.{key}", part)
    elif isinstance(value, os.PathLike):
        yield name, repr(os.fspath(value))
    elif isinstance(value, Real | list | tuple) or hasattr(value, "__array__"):
        array = np.asarray(value)
        yield name, array if array.dtype.kind in "biuf" else repr(array.tolist())
    else:
        yield name, repr(value if isinstance(value, str | bytes | None) else type(value))


def _parts(value: Any) -> Mapping[Any, Any] | None:
    if isinstance(value, Mapping):
        return value
    if isinstance(value, list | tuple):
        is_flat = all(issubclass(kind, Real | str) for kind in set(map(type, value)))
        return None if is_flat else dict(enumerate(value))
    if hasattr(value, "tocoo"):
        sparse = value.tocoo()
        return {"coords": sparse.coords, "data": sparse.data}
    if is_dataclass(value):  # Its fields, and not what it has cached.
        names = [field.name for field in fields(value)]
    elif type(value).__module__.startswith("hanford_pickle."):
        names = [name for name in getattr(value, "__dict__", ()) if not name.startswith("_")]
    else:
        return None
    return {name: getattr(value, name) for name in names if name not in RECORDS}


def _checksum(leaf: np.ndarray | str) -> tuple[object, ...]:
    if isinstance(leaf, str):
        return (zlib.crc32(leaf.encode()),)
    return leaf.shape, leaf.dtype.str, zlib.crc32(np.ascontiguousarray(leaf).data)


def _are_close(one: np.ndarray | str | None, other: np.ndarray | str | None) -> bool:
    if not (isinstance(one, np.ndarray) and isinstance(other, np.ndarray)):
        return type(one) is type(other) and one == other
    largest = np.abs(other[np.isfinite(other)].astype(float)).max(initial=0.0)
    return one.shape == other.shape and np.allclose(one, other, 0, ROUNDING * largest, True)
