"""Giving an unbounded aquifer a mesh that is wide enough for the field that is to be solved."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inputs.case import Case, with_wider_mesh
from hanford_pickle.inputs.transient.unbounded import LEAST_REACH
from hanford_pickle.mesh.locate import locate
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.results.data import NOT_BY_CELL, ResultData
from hanford_pickle.results.stacks import without_nodes
from hanford_pickle.runtime.parallel import on_root
from hanford_pickle.runtime.stack import MPI


def is_unbounded(case: Case) -> bool:
    return case.site.transient is not None and case.site.transient.is_unbounded


def wide_enough(comm: MPI.Intracomm, case: Case, transmissivity: Any, conductivity: Any) -> Case:
    """For one T or K in all cells. A field with a value for each cell keeps its mesh."""
    site, given = case.site, transmissivity if conductivity is None else conductivity
    if not (is_unbounded(case) and site.transient and site.transient.storativity):
        return case
    try:
        value = float(given) if isinstance(given, Real | str) else 0.0
    except ValueError:
        return case
    if conductivity is not None and site.bottom is not None:
        value *= -float(site.bottom.min())
    if not 0 < value < np.inf:
        return case
    return _reaching(comm, case, site.transient.cone_size(value / site.transient.storativity))


def on_one_mesh(comm: MPI.Intracomm, case: Case, earlier: ResultData) -> tuple[ResultData, Case]:
    """For a forecast, which may have other wells and last longer than the tests."""
    assert case.site.transient is not None
    far = earlier.log_transmissivity - np.log(earlier.fields["storativity"])
    cone = case.site.transient.cone_size(np.exp(np.average(far, weights=earlier.mesh.areas)))
    case = _reaching(comm, case, cone, 0.49 * earlier.mesh.extent)
    return _moved_to(case.site.mesh, earlier), case


def _reaching(comm: MPI.Intracomm, case: Case, cone: float, least: float = 0.0) -> Case:
    def widen() -> Case | None:
        radius = max(LEAST_REACH * cone, least)
        return with_wider_mesh(case, radius) if radius > case.site.mesh.extent / 2 else None

    return on_root(comm, widen) or case


def _moved_to(mesh: Mesh, earlier: ResultData) -> ResultData:
    """Beyond its own mesh each layer of an estimate is uniform."""
    layers = [earlier.in_layer(k + 1).mesh for k in range(max(len(earlier.layers), 1))]
    mesh, runs = without_nodes(mesh), np.cumsum([*map(len, layers)])[:-1]
    cells = [locate(own, mesh.centres[mesh.layer == k]) for k, own in enumerate(layers)]

    def moved(values: Floats) -> Floats:
        parts = [
            np.where(at == NONE, (own @ one.areas / one.areas.sum())[..., None], own[..., at])
            for one, at, own in zip(layers, cells, np.split(values, runs, axis=-1), strict=True)
        ]
        return np.concatenate(parts, axis=-1)

    fields = {name: moved(values) for name, values in earlier.fields.items()}
    fields["storativity"] = np.exp(moved(np.log(earlier.fields["storativity"])))
    drawn = {
        name: moved(rows) if name not in NOT_BY_CELL else rows
        for name, rows in (earlier.realisations or {}).items()
    }
    return replace(earlier, mesh=mesh, fields=fields, realisations=drawn or None)
