"""A site made ready to compute on."""

from dataclasses import dataclass

from hanford_pickle.flow.grid import Grid, create_grid
from hanford_pickle.flow.observer import Observer
from hanford_pickle.flow.solver import FlowSolver
from hanford_pickle.flow.teams import Teams
from hanford_pickle.flow.uncertain import UncertainInputs
from hanford_pickle.site.model import Site
from hanford_pickle.stack import MPI


@dataclass(frozen=True, eq=False)
class Aquifer:
    """A site with its partitioned grid, its flow solver and what its observations see."""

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
    def inputs(self) -> UncertainInputs:
        return self.solver.inputs

    @property
    def unknown_inflows(self) -> int:
        """How many of the uncertain inputs, from the first, are inflows."""
        return len(self.site.boundary.unknown_sd)


def create_aquifer(comm: MPI.Intracomm, site: Site, ranks_per_solve: int = 1) -> Aquifer:
    solver = FlowSolver(Teams(comm, ranks_per_solve), site)
    return Aquifer(site, create_grid(comm, site.mesh), solver, Observer(site))
