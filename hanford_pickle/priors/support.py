"""What a prior needs to know of the place where its field lives."""

from typing import Protocol

from hanford_pickle.flow.discretisation.field_nodes import Nodes
from hanford_pickle.flow.discretisation.partition import Grid
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.site import Site


class Support(Protocol):
    """The nodes of a field, their partition among the ranks, and the site and links around them."""

    @property
    def site(self) -> Site: ...

    @property
    def comm(self) -> MPI.Intracomm: ...

    @property
    def grid(self) -> Grid: ...

    @property
    def teams(self) -> Teams: ...

    @property
    def nodes(self) -> Nodes: ...

    @property
    def solver(self) -> FlowSolver: ...
