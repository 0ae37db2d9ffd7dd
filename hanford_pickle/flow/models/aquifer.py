"""A site made ready to compute on."""

from dataclasses import dataclass

from hanford_pickle.flow.discretisation.exchange import Exchange
from hanford_pickle.flow.discretisation.grid import Grid, create_grid, split_in_runs
from hanford_pickle.flow.discretisation.nodes import CoarseGrid, Nodes
from hanford_pickle.flow.discretisation.uncertain import UncertainInputs
from hanford_pickle.flow.models.observer import Observer, Rows
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.flow.solvers.two_levels import TwoLevelSolver
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.model import Site


@dataclass(frozen=True, eq=False)
class Aquifer:
    """A site with its flow solver, a partition of that solver's nodes, and what its wells see."""

    site: Site
    grid: Grid
    solver: FlowSolver
    observer: Observer

    @property
    def comm(self) -> MPI.Intracomm:
        return self.grid.comm

    @property
    def teams(self) -> Teams:
        return self.solver.teams

    @property
    def nodes(self) -> Nodes:
        return self.solver.nodes

    @property
    def inputs(self) -> UncertainInputs:
        return self.solver.inputs

    @property
    def unknown_inflows(self) -> int:
        """How many of the uncertain inputs, from the first, are inflows."""
        return len(self.site.boundary.unknown_sd)

    def rows(self, exchange: Exchange, inputs: UncertainInputs) -> Rows:
        """The derivatives of the observations, in the values at the nodes and in ``inputs``."""
        rows, restrict = self.observer.rows(exchange, inputs), self.nodes.restrict
        return Rows(restrict(rows.by_head), restrict(rows.by_field), rows.by_input)


def create_aquifer(
    comm: MPI.Intracomm, site: Site, ranks_per_solve: int = 1, coarse_grid: CoarseGrid | None = None
) -> Aquifer:
    """On two levels, if there is a ``coarse_grid``."""
    teams, observer = Teams(comm, ranks_per_solve), Observer(site)
    if coarse_grid is None:
        return Aquifer(site, create_grid(comm, site.mesh), FlowSolver(teams, site), observer)
    solver = TwoLevelSolver(teams, site, coarse_grid)
    return Aquifer(site, split_in_runs(comm, coarse_grid.pattern), solver, observer)
