"""Read the authors' files. Their MATLAB files count from 1 and their NumPy files from 0."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.cases.hanford.download import USE_A_COPY, checksums, find
from hanford_pickle.errors import InputError
from hanford_pickle.mesh.mesh import Mesh

MESHES = ("1x", "4x", "16x")
FIELDS = {
    "rf1": ("RF1/conduct_log_RF1_{}.mat", "conduct_log"),
    "rf2": ("RF2/conduct_log_RF2_50_{}.mat", "mu"),
}

Data = str | Path | None


@dataclass(frozen=True, eq=False)
class Dataset:
    """One mesh of the site with one reference field.

    Attributes:
        edge_midpoints: Of the boundary edges that have a condition.
        is_head: Whether each of these has a head, and not an inflow.
        edge_values: That head, or the total inflow through the edge.
        head_cells: The cells in which the head is observed.
    """

    mesh: Mesh
    log_transmissivity: Floats
    edge_midpoints: Floats
    is_head: Mask
    edge_values: Floats
    head_cells: Ints


def read_dataset(data: Data, mesh: str, field: str) -> Dataset:
    """Read a mesh and a field from the folder ``data``, or download them."""
    _require("--mesh", mesh, list(MESHES), "the published meshes")
    fields = [name for name, (path, _) in FIELDS.items() if path.format(mesh) in checksums()]
    _require("--field", field, fields, f"the published fields on the {mesh} mesh")
    field_path, field_key = FIELDS[field]

    points, cells, faces = _read_matlab(
        data, f"geom/geom_{mesh}.mat", "nodes/coords", "cells/nodes", "faces/nodes"
    )
    index, kind, value = _read_matlab(data, f"bc/bc_{mesh}.mat", "index", "kind", "value")
    (reference,) = _read_matlab(data, field_path.format(mesh), field_key)
    (wells,) = _read_matlab(data, f"well_cells/well_cells_{mesh}.mat", "well_cells")

    ends = _from_one(faces).reshape(-1, 2)[_from_one(index)]
    return Dataset(
        mesh=Mesh(points, _from_one(cells)),
        log_transmissivity=reference,
        edge_midpoints=points[ends].mean(axis=1),
        is_head=kind == ord("D"),
        edge_values=value,
        head_cells=_from_one(wells),
    )


def read_test_cells(data: Data, mesh: str, observations: int, locations: int) -> Ints:
    """The cells of one published set of ln T observations, each once."""
    sets = _read_sets(data, mesh, observations)
    what = f"the published sets of {observations} observations on the {mesh} mesh"
    _require("--locations", locations, list(range(len(sets))), what)
    return np.array(list(dict.fromkeys(sets[locations].tolist())))


def location_sets(data: Data, mesh: str, observations: int) -> int:
    """How many sets of ``observations`` cells are published for a mesh."""
    return len(_read_sets(data, mesh, observations))


def _read_sets(data: Data, mesh: str, observations: int) -> Ints:
    _require("--mesh", mesh, list(MESHES), "the published meshes")
    matches = (re.fullmatch(rf"yobs/yobs_(\d+)_{mesh}\.npy", name) for name in checksums())
    counts = sorted(int(match[1]) for match in matches if match)
    _require("--observations", observations, counts, f"the published numbers on the {mesh} mesh")
    with _reading(data, f"yobs/yobs_{observations}_{mesh}.npy") as path:
        return np.load(path, allow_pickle=False).reshape(-1, observations)


def _read_matlab(data: Data, name: str, *keys: str) -> list[Floats]:
    import h5py

    with _reading(data, name) as path, h5py.File(path) as file:
        return [np.ascontiguousarray(file[key][()].T.squeeze()) for key in keys]


@contextmanager
def _reading(data: Data, name: str) -> Iterator[Path]:
    path = find(name, data)
    try:
        yield path
    except (OSError, KeyError, ValueError, EOFError) as error:
        cause = "this is not the published file, or it is damaged"
        raise InputError(
            path, cause, f"Leave out --data to download it, or {USE_A_COPY}"
        ) from error


def _from_one(numbers: Floats) -> Ints:
    return numbers.astype(np.int64) - 1


def _require(option: str, value: object, choices: list[str] | list[int], what: str) -> None:
    if value not in choices:
        listed = ", ".join(map(str, choices))
        raise InputError(f"{option} {value}", f"not among {what}", f"Choose from: {listed}")
