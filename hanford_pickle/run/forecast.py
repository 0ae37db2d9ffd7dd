"""The flow of a changed case through an estimated field, and through its realisations."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.water_table import saturated_thickness
from hanford_pickle.inputs.case import Case, may_be_on_earlier_mesh, on_earlier_mesh
from hanford_pickle.inverse.estimate import Estimate
from hanford_pickle.progress import Progress
from hanford_pickle.results.data import ResultData
from hanford_pickle.results.files import read_result
from hanford_pickle.run.carrying import Carried
from hanford_pickle.run.sharing import share_case
from hanford_pickle.run.solution import Solution
from hanford_pickle.run.surveys import add_surveys, flow_with_same_conductivity
from hanford_pickle.run.unbounded import is_unbounded, on_one_mesh
from hanford_pickle.runtime.parallel import on_root
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.model import Site


def match_estimate(
    comm: MPI.Intracomm, source: ResultData | str | os.PathLike[str], case: Case
) -> tuple[Callable[[], ResultData], Case]:
    """Rank 0's way to the result, and the case on its mesh. Collective.

    It refuses a result on another mesh.
    """
    place = "estimate" if isinstance(source, ResultData) else os.fspath(source)

    @cache
    def read() -> ResultData:
        found = source if isinstance(source, ResultData) else read_result(place)
        return replace(found, model=None, comm=None)

    def are_both_unbounded() -> bool:
        return is_unbounded(case) and read().summary.get("transient", {}).get("is_unbounded")

    def check_mesh() -> None:
        mesh, theirs = case.site.mesh.whole, read().mesh
        if len(mesh) != len(theirs):
            cause = f"the result has {len(theirs):,} cells and {case.source} has {len(mesh):,}"
        elif np.abs(mesh.centres - theirs.centres).max() > 1e-7 * mesh.extent:
            cause = f"the cells of the result and of {case.source} are not in the same places"
        else:
            return
        remedy = f"Give the case the result's mesh, and refine = {read().refine}"
        raise InputError(place, cause, remedy)

    if on_root(comm, are_both_unbounded):
        earlier, case = on_one_mesh(comm, case, on_root(comm, read))
        return lambda: earlier, case
    if on_root(comm, lambda: may_be_on_earlier_mesh(case, read().mesh)):
        case = share_case(comm, lambda: on_earlier_mesh(case, read().mesh))
    on_root(comm, check_mesh)
    return read, case


class Forecast:
    """Solves the solver's site with the field of ``earlier``, and with its estimated inputs."""

    def __init__(self, solver: FlowSolver, earlier: ResultData) -> None:
        self._solver, self._earlier = solver, earlier
        self.carried = Carried(solver.site, earlier)
        self.warnings, self.factors = list(self.carried.warnings), list(self.carried.factors)
        self._surveys = []
        for survey, site in zip(solver.site.surveys, solver.site.states[1:], strict=True):
            self._surveys.append(own := Carried(site, earlier, survey.name, self.carried))
            self.warnings += [f'Survey "{survey.name}": {text}' for text in own.warnings]
            self.factors += [row for row in own.factors if row not in self.factors]
        if not earlier.realisations:
            self.warnings.append(
                "The result has no realisations, so the forecast has no standard deviations. "
                "Estimate with --realisations 100, by bayes or pickle."
            )
        if "conductivity" in earlier.fields and solver.site.bottom is None:
            self.warnings.append(
                "The result has a water table and the case has no bottom, so T does not follow the "
                "head. Give the case the same bottom."
            )
        if not earlier.summary.get("converged", True):
            self.warnings.append("The estimate that this forecast rests on had not converged.")

    def solve(self, progress: Progress) -> Solution:
        earlier, site = self._earlier, self.carried.site()
        field, head = self._flow(site, earlier.log_transmissivity, earlier.head)
        fields: dict[str, Floats] = {"drawdown": earlier.head - head}
        if "recharge_factor" in earlier.fields:
            fields["recharge_factor"] = earlier.fields["recharge_factor"]
        if earlier.realisations:
            fields["head_sd"], fields["drawdown_sd"] = self._spread(head, progress)
        found = Estimate(field, np.zeros(len(self._solver.inputs)))
        top = Solution(self._solver, site, found, head, fields)
        return add_surveys(top, [carried.site() for carried in self._surveys])

    def _flow(self, site: Site, field: Floats, head_before: Floats) -> tuple[Floats, Floats]:
        fields = self._earlier.fields
        thickening: Floats | float = 1.0
        if (
            site.bottom is not None and "saturated_thickness" in fields
        ):  # The bottom may have moved.
            thickening = fields["saturated_thickness"] / saturated_thickness(site, fields["head"])
        return flow_with_same_conductivity(self._solver, site, field, head_before, thickening)

    def _spread(self, head: Floats, progress: Progress) -> tuple[Floats, Floats]:
        """The rms departures of the realisations from the forecast head and drawdown."""
        earlier, teams = self._earlier, self._solver.solving_teams
        assert earlier.realisations is not None
        fields, heads = (earlier.realisations[name] for name in ("log_transmissivity", "head"))
        squares: Floats = np.zeros((2, len(head)))
        solved = 0.0
        for draw in (mine := range(len(heads))[teams.share(len(heads))]):
            try:
                change = self._flow(self.carried.site(draw), fields[draw], heads[draw])[1] - head
            except InputError:
                continue
            squares += np.square([change, heads[draw] - earlier.head - change])
            solved += 1
            progress.advance(draw - mine.start + 1, len(mine))
        squares, solved = teams.summed(squares), float(teams.summed(np.array([solved]))[0])
        if failed := len(heads) - round(solved):
            self.warnings.append(
                f"{failed} of {len(heads)} realisations have no steady water table under this "
                "case, so the aquifer may not bear it. The standard deviations leave them out."
            )
        head_sd, drawdown_sd = np.sqrt(squares / (solved or np.nan))
        return head_sd, drawdown_sd
