"""Handing a case to the ranks, and a result back to them.

A large mesh is split, and each rank has a case with its own part of it. Rank 0 alone then has
the reference and the mesh as it was given. The result is split likewise.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.partition import split_site
from hanford_pickle.inputs.case import Case
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.mesh.mesh_part import MeshPart
from hanford_pickle.results.data import NOT_BY_CELL, ResultData, gather_cells
from hanford_pickle.results.stacks import without_nodes
from hanford_pickle.runtime.parallel import everywhere, on_root
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.refine import finer_meshes, refine_site
from hanford_pickle.site.site import Site
from hanford_pickle.site.trend import guess_unmeasured_heads
from hanford_pickle.workflow.resources.levels import may_use_multigrid
from hanford_pickle.workflow.result import Result


def share_case(comm: MPI.Intracomm, read: Callable[[], Case]) -> Case:
    """Collective. Rank 0 reads a case, whose site need not be refined yet."""
    case = on_root(comm, lambda: _refined_unless_large(read()), _without_large_site)
    if not on_root(comm, lambda: _is_large(case)):
        return case
    times = on_root(comm, lambda: _refinements_left(case))
    return _with_finer_site(case, split_site(comm, case.site, times))


def split_if_large(comm: MPI.Intracomm, case: Case) -> Case:
    """Collective. For a case that every rank has."""
    if not everywhere(comm, may_use_multigrid(case.site, case.settings)):
        return case
    return with_site(case, split_site(comm, case.site))


def with_site(case: Case, site: Site) -> Case:
    other = copy(case)
    other.site = site
    return other


def share_result(comm: MPI.Intracomm, mesh: Mesh, read: Callable[[], ResultData]) -> ResultData:
    """Collective. Rank 0 reads a result, and every rank gets it on its own ``mesh``."""

    def own(values: Floats) -> Floats:
        """A result has no bores and lakes. They get the last cell's values, which are not used."""
        if (missing := mesh.total - len(values)) and len(values):
            values = np.concatenate([values, values[-1:].repeat(missing, axis=0)])
        return mesh.scatter(values) if isinstance(mesh, MeshPart) else values

    found = (
        on_root(comm, read, _without_cells) if isinstance(mesh, MeshPart) else on_root(comm, read)
    )
    fields = {name: own(values) for name, values in found.fields.items()}
    drawn = {
        name: rows if name in NOT_BY_CELL else own(rows.T).T
        for name, rows in (found.realisations or {}).items()
    }
    return replace(found, mesh=mesh, fields=fields, realisations=drawn or None)


def on_every_rank(comm: MPI.Intracomm, result: Result, case: Case) -> Result:
    """Collective. The whole result as users get it, for a case that every rank has."""
    gathered, mesh = gather_cells(result), result.mesh
    if isinstance(part := mesh, MeshPart):
        gathered = on_root(comm, lambda: gathered)
        other_mesh = on_root(comm, lambda: None if part.whole is case.site.mesh else part.whole)
        mesh = other_mesh or case.site.mesh
    result.mesh, (result.fields, result.realisations) = without_nodes(mesh), gathered
    return result


def _refinements_left(case: Case) -> int:
    """A mesh is refined before it is stacked."""
    mesh = case.site.mesh
    return case.refine if mesh.stack is None and len(mesh) == len(case.input_mesh) else 0


def _is_large(case: Case) -> bool:
    return may_use_multigrid(case.site, case.settings, _refinements_left(case))


def _refined_unless_large(case: Case) -> Case:
    if _is_large(case):
        return case
    meshes = finer_meshes(case.site.mesh, _refinements_left(case))
    return _with_finer_site(case, refine_site(case.site, meshes))


def _with_finer_site(case: Case, site: Site) -> Case:
    """Unknown heads are guessed edge by edge, and so again for the finer edges."""
    return with_site(case, guess_unmeasured_heads(site))


def _without_large_site(case: Case) -> Case:
    if _is_large(case):
        case = copy(case)
        vars(case).update(dict.fromkeys(("site", "input_mesh", "reference", "_given")))
    return case


def _without_cells(result: ResultData) -> ResultData:
    result, drawn = copy(result), (result.realisations or {}).items()
    vars(result).update(mesh=None, fields={name: one[:0] for name, one in result.fields.items()})
    result.realisations = {k: rows if k in NOT_BY_CELL else rows[:0] for k, rows in drawn}
    return result
