"""Handing a case to the ranks, and a result back to them.

A large mesh is split, and each rank has a case with its own part of it. Rank 0 alone then has
the reference and the mesh as it was given. The result is split likewise.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

from hanford_pickle.flow.discretisation.partition import split_site
from hanford_pickle.inputs.case import Case
from hanford_pickle.results.data import NOT_BY_CELL, ResultData, gather_cells
from hanford_pickle.run.levels import may_use_multigrid
from hanford_pickle.run.result import Result
from hanford_pickle.runtime.parallel import everywhere, on_root
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.mesh import Mesh
from hanford_pickle.site.mesh_part import MeshPart
from hanford_pickle.site.model import Site
from hanford_pickle.site.refine import finer_meshes, refine_site
from hanford_pickle.site.trend import guess_unmeasured_heads


def share_case(comm: MPI.Intracomm, read: Callable[[], Case]) -> Case:
    """Collective. Rank 0 reads a case, whose site need not be refined yet."""
    whole: list[Case] = []

    def read_and_tell() -> tuple[Case, int | None]:
        case = read()
        times = case.refine if len(case.site.mesh) == len(case.input_mesh) else 0
        if not may_use_multigrid(case.site, case.settings, times):
            site = refine_site(case.site, finer_meshes(case.site.mesh, times))
            return with_site(case, guess_unmeasured_heads(site) if times else site), None
        whole.append(case)
        hollow = copy(case)
        vars(hollow).update(site=None, input_mesh=None, reference=None, _given=None)
        return hollow, times

    case, times = on_root(comm, read_and_tell)
    if times is None:
        return case
    case = whole[0] if whole else case
    site = split_site(comm, case.site, times)
    return with_site(case, guess_unmeasured_heads(site) if times else site)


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
    if not isinstance(mesh, MeshPart):
        return on_root(comm, read)
    whole: list[ResultData] = []

    def read_and_tell() -> ResultData:
        whole.append(found := read())
        drawn = (found.realisations or {}).items()
        return replace(
            found,
            mesh=None,  # type: ignore[arg-type]
            fields={name: values[:0] for name, values in found.fields.items()},
            realisations={k: rows if k in NOT_BY_CELL else rows[:0] for k, rows in drawn},
            model=None,
        )

    found = on_root(comm, read_and_tell)
    found = whole[0] if whole else found
    fields = {name: mesh.scatter(values) for name, values in found.fields.items()}
    drawn = {
        name: rows if name in NOT_BY_CELL else mesh.scatter(rows.T).T
        for name, rows in (found.realisations or {}).items()
    }
    return replace(found, mesh=mesh, fields=fields, realisations=drawn or None)


def on_every_rank(comm: MPI.Intracomm, result: Result, case: Case) -> Result:
    """Collective. The whole result, for a case that every rank has."""
    if isinstance(part := result.mesh, MeshPart):
        gathered = gather_cells(result)
        result.fields, result.realisations = on_root(comm, lambda: gathered)
        other_mesh = on_root(comm, lambda: None if part.whole is case.site.mesh else part.whole)
        result.mesh = other_mesh or case.site.mesh
    return result
