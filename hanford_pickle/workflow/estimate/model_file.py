"""``model.npz``: a trained model as plain arrays in input order, for any number of ranks.

The modes pass through rank 0 in runs of cells, so that no rank ever holds a whole expansion.
Format 1 has a row for each cell. Format 2 has one for each node of a coarse grid, and weights that
take them to the cells, so that it serves on any other coarse grid or on none.
"""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import astuple
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.field_nodes import CoarseGrid, Nodes
from hanford_pickle.flow.discretisation.partition import Grid
from hanford_pickle.mesh.mesh_part import from_root
from hanford_pickle.methods.pickle.trained_model import TrainedModel
from hanford_pickle.model.aquifer import Aquifer
from hanford_pickle.priors.background import Background
from hanford_pickle.priors.expansion import ROW_BLOCK, Expansion
from hanford_pickle.priors.grain import NO_GRAIN, Grain
from hanford_pickle.priors.kriging import Kriging, Matern, Samples
from hanford_pickle.priors.kriging_fit import stated_variances
from hanford_pickle.runtime.parallel import blocks, on_root
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.site import KNOWN, Observations, Site
from hanford_pickle.site.subdomain import gather_site

# How a reused model differs from the case, by the fingerprint that shows it.
MISMATCHES = {
    "mesh": "on another mesh",
    "tests": "on other transmissivity tests, or with other zones, guess, bottom or top",
    "conditions": "with given heads or unknown inflows in other places, or other barriers",
}

FORMAT = 2
WEIGHTS = ("data", "indices", "indptr")
RETRAIN = "Leave --reuse out to train a new model"
BY_CELL = ("field_mean", "head_mean", "base_head", "omitted_variance")
MODES = ("field_modes", "head_modes")
DAMAGE = (OSError, EOFError, LookupError, TypeError, ValueError, zipfile.BadZipFile, zlib.error)
TRAINING_KEYS = {
    *(f"prior.{name}" for name in ("mean", "sd", "length", "terms")),
    *(f"pickle.{name}" for name in ("head_terms", "head_model", "samples")),
}


def write_model(grid: Grid, nodes: Nodes, site: Site, model: TrainedModel, path: Path) -> None:
    """Collective; rank 0 writes."""
    by_cell = (model.field.mean, model.head.mean, model.base_head, model.omitted_variance)
    samples, left_out = model.kriging.samples, model.kriging.leave_one_out()
    variances = (
        [samples.noise]
        if samples.outlier_variance is None
        else [samples.noise, samples.outlier_variance]
    )
    arrays: dict[str, Any] = {
        "format": 1,
        "trained_with": json.dumps(model.trained_with),
        "tests_left_out": [left_out.error, left_out.sd],
        "test_variances": np.array(variances)[:, _test_order(site)],
        **{name: grid.gather(rows) for name, rows in zip(BY_CELL, by_cell, strict=True)},
    }
    whole = gather_site(site)
    arrays |= on_root(grid.comm, lambda: _fingerprints(whole))
    if isinstance(nodes, CoarseGrid):
        weights = nodes.gather_rows()
        arrays |= {"format": 2} | {f"weights_{part}": getattr(weights, part) for part in WEIGHTS}
    if (grain := model.kriging.kernel.grain) != NO_GRAIN:
        arrays["grain"] = astuple(grain)
    on_root(grid.comm, lambda: np.savez(path, **arrays))
    for name, expansion in zip(MODES, (model.field, model.head), strict=True):
        with _member(grid.comm, path, name, "a") as use:
            header = {"descr": "<f4", "fortran_order": False, "shape": (grid.size, expansion.terms)}
            use(partial(npy.write_array_header_1_0, d=header))
            for run in blocks(grid.size, ROW_BLOCK):
                use(partial(_write_rows, grid.pick(expansion.modes, np.r_[run])))


def trained_levels(directory: Path) -> int:
    """1 also for a file that is no model, which `read_model` refuses."""
    with suppress(*DAMAGE), np.load(_path_in(directory), allow_pickle=False) as stored:
        return 2 if "weights_data" in stored else 1
    return 1


def read_model(aquifer: Aquifer, background: Background, directory: Path) -> TrainedModel:
    """Collective. Refuses a model that does not belong to this site."""
    grid, path = aquifer.grid, _path_in(directory)
    try:
        whole = gather_site(aquifer.site)
        arrays = on_root(grid.comm, lambda: _read_checked(path, whole))
        size = len(arrays["base_head"])
        transfer = _transfer(aquifer, path, size) if arrays["has_weights"] else None
        if transfer is None:
            modes = [_read_modes(grid, path, name, grid.cells, grid.size) for name in MODES]
            rows = [arrays[name][grid.cells] for name in BY_CELL]
        else:
            transfer, single = transfer[grid.cells], transfer[grid.cells].astype(np.float32)
            modes = [
                single @ _read_modes(grid, path, name, np.arange(size), size) for name in MODES
            ]
            rows = [transfer @ arrays[name] for name in BY_CELL]
        (field_modes, head_modes), (field_mean, head_mean, base_head, omitted) = modes, rows
        stored = json.loads(str(arrays["trained_with"]))
        trained_with = {key: stored[key] for key in sorted(TRAINING_KEYS)}
        ratio, azimuth = map(float, arrays.get("grain", astuple(NO_GRAIN)))
        trained_with |= {"prior.ratio": ratio, "prior.azimuth": azimuth}
        return TrainedModel(
            Expansion(field_mean, field_modes),
            Expansion(head_mean, head_modes),
            float(trained_with["prior.mean"]),
            omitted,
            base_head,
            _restore_kriging(background, trained_with, arrays.get("test_variances")),
            trained_with,
        )
    except InputError:
        raise
    except FileNotFoundError:
        remedy = "Give the folder of a finished run of --method pickle"
        raise InputError(path, "there is no trained model here", remedy) from None
    except DAMAGE:
        raise InputError(path, "this is not a whole trained model", RETRAIN) from None


def _path_in(directory: Path) -> Path:
    return directory / "model.npz" if directory.is_dir() else directory


def _transfer(aquifer: Aquifer, path: Path, size: int) -> csr_array | None:
    """The map from the stored rows to this run's nodes, unless they are the same."""
    mesh, nodes = aquifer.site.mesh, aquifer.nodes

    def read_weights() -> csr_array:
        with np.load(path, allow_pickle=False) as arrays:
            parts = tuple(arrays[f"weights_{part}"] for part in WEIGHTS)
        (weights := csr_array(parts, shape=(mesh.total, size))).check_format()
        return weights

    stored = from_root(aquifer.comm, mesh, read_weights)[nodes.held.cells]
    if isinstance(nodes, CoarseGrid) and len(nodes) == size:
        differences = (nodes.rows(nodes.held.cells) - stored).data
        if nodes.held.largest(np.abs(differences)) < 1e-6:
            return None
    return nodes.averaged(stored)


def _read_checked(path: Path, site: Site) -> dict[str, Any]:
    with np.load(path, allow_pickle=False) as stored:
        if (found := int(stored["format"])) > FORMAT:
            cause = f"the model has format {found}, and this version reads up to {FORMAT}"
            raise InputError(path, cause, "Upgrade hanford-pickle, or leave --reuse out")
        for name, fingerprint in _fingerprints(site).items():
            if str(stored[name]) != fingerprint:
                raise InputError(path, f"the model was trained {MISMATCHES[name]}", RETRAIN)
        optional = {"test_variances", "grain"} & set(stored)
        arrays = {name: stored[name] for name in (*BY_CELL, "trained_with", *optional)}
        return arrays | {"has_weights": "weights_data" in stored}


def _test_order(site: Site) -> Ints:
    """An order of the tests that does not depend on that of their table."""
    return np.lexsort([site.tests.values, site.tests.cells])


def _restore_kriging(
    background: Background, used: dict[str, Any], stored: Floats | None
) -> Kriging:
    """A model with no variances of its tests took them as stated."""
    site, (points, values) = background.site, background.departures
    variances = np.array([stated_variances(points, values, site.tests.sd)])
    if stored is not None:
        variances = stored[:, np.argsort(_test_order(site))]
    grain = Grain(used["prior.ratio"], used["prior.azimuth"])
    kernel = Matern(float(used["prior.sd"]), float(used["prior.length"]), grain)
    return Kriging(kernel, float(used["prior.mean"]), Samples(points, values, *variances))


def _write_rows(rows: Floats, file: Any) -> None:
    file.write(np.ascontiguousarray(rows, dtype="<f4"))


def _read_modes(grid: Grid, path: Path, name: str, mine: Ints, size: int) -> Floats:
    """The rows ``mine`` of an array that has ``size``."""

    def read_terms(file: Any) -> int:
        npy.read_magic(file)
        (cells, terms), is_fortran, dtype = npy.read_array_header_1_0(file)
        if (cells, is_fortran, dtype) != (size, False, np.dtype("<f4")) or terms > size:
            raise ValueError(name)
        return int(terms)

    def read_rows(count: int, terms: int, file: Any) -> Floats:
        return np.frombuffer(file.read(4 * count * terms), "<f4").reshape(count, terms)

    with _member(grid.comm, path, name, "r") as use:
        modes = np.empty((len(mine), use(read_terms)), np.float32)
        for run in blocks(size, ROW_BLOCK):
            rows = use(partial(read_rows, run.stop - run.start, modes.shape[1]))
            is_mine = (run.start <= mine) & (mine < run.stop)
            modes[is_mine] = rows[mine[is_mine] - run.start]
    return modes


@contextmanager
def _member(
    comm: MPI.Intracomm, path: Path, name: str, mode: Any
) -> Iterator[Callable[[Callable[[Any], Any]], Any]]:
    """Open one array of the archive on rank 0, and give all ranks a way to act on it."""
    stack, opened = ExitStack(), []

    def open_member() -> None:
        archive = stack.enter_context(zipfile.ZipFile(path, mode))
        member = archive.open(f"{name}.npy", "r" if mode == "r" else "w", force_zip64=True)
        opened.append(stack.enter_context(member))

    try:
        on_root(comm, open_member)
        yield lambda action: on_root(comm, lambda: action(opened[0]))
        on_root(comm, stack.close)
    finally:
        with suppress(OSError, ValueError):  # A second failure must not set rank 0 apart.
            stack.close()


def _fingerprints(site: Site) -> dict[str, str]:
    """Hashes of what a trained model depends on, by which it knows its own site."""
    mesh, boundary = site.mesh, site.boundary
    cells, values, variances = _merge_by_cell(site.tests)
    shaping = (site.bottom, site.top, site.zones, site.guess)

    def places(is_chosen: Any) -> Floats:
        return np.unique(mesh.midpoints_of(boundary.edges[is_chosen]), axis=0)

    parts: dict[str, list[Any]] = {
        "mesh": [mesh.points[mesh.rings]]
        if mesh.is_plain or mesh.has_circumcentres
        else [mesh.points[mesh.corners.indices], mesh.corners.offsets, mesh.centres],
        # Rounded, because the last digit of a logarithm depends on the machine and the table.
        "tests": [
            cells,
            *(np.round(part, 8) for part in (values, variances, *shaping) if part is not None),
        ],
        "conditions": [
            places(boundary.has_head),
            places(boundary.unknown != KNOWN),
            np.sort(site.fixed_heads.cells),
            *([np.unique(site.barriers.crossings.edges)] if site.barriers else []),
        ],
    }
    return {
        name: hashlib.sha256(
            b"|".join((np.asarray(array) + 0.0).astype("<f8").tobytes() for array in arrays)
        ).hexdigest()
        for name, arrays in parts.items()
    }


def _merge_by_cell(observations: Observations) -> tuple[Ints, Floats, Floats]:
    """The mean and variance of each cell's values, in the form that stored models have hashed."""
    cells, rows = np.unique(observations.cells, return_inverse=True)

    def total(values: Floats) -> Floats:
        return np.bincount(rows, values, len(cells))

    # Beside values with an sd, one without is taken to be as poor as the poorest of them.
    poorest = np.full(len(cells), np.nan)
    np.fmax.at(poorest, rows, observations.sd)
    sd = np.where(np.isnan(observations.sd), np.nan_to_num(poorest)[rows], observations.sd)
    precision = 1 / np.maximum(sd, 1e-100) ** 2
    weights = precision / total(precision)[rows]

    values = total(weights * observations.values)
    counts = np.bincount(rows, minlength=len(cells))
    scatter = total(weights * (observations.values - values[rows]) ** 2) / np.maximum(counts - 1, 1)
    variance = np.maximum(total((weights * sd) ** 2), scatter)
    return cells, values, variance
