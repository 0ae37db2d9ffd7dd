"""A site made ready to compute on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.field_nodes import CoarseGrid, Nodes
from hanford_pickle.flow.discretisation.partition import Grid, create_grid, split_in_runs
from hanford_pickle.flow.discretisation.uncertain import InputKey, UncertainInputs, share_inputs
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.flow.solvers.two_levels import create_solver
from hanford_pickle.model.forward import ForwardModel, JointModel
from hanford_pickle.model.observation_table import ObservationTable
from hanford_pickle.model.observations.drawdowns import PumpingTests
from hanford_pickle.model.observations.further import Observations
from hanford_pickle.model.observations.hydrographs import Digest, Hydrographs
from hanford_pickle.model.observations.linear import LocalTests
from hanford_pickle.model.observations.steady import SteadyFlow
from hanford_pickle.model.observer import Observer
from hanford_pickle.model.survey import SurveyModel
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.site import Site


@dataclass(frozen=True, eq=False)
class Aquifer:
    """A site with a partition of its nodes, and the flow of its top and of each survey.

    ``solver``, ``observer`` and ``inputs`` are those of the top.

    Attributes:
        input_keys: What each of the uncertain inputs of all surveys is.
        further: Observations beside those of the site.
        digest: What has been made of the site's hydrographs, if it has any.
    """

    site: Site
    grid: Grid
    surveys: list[SurveyModel]
    input_keys: list[InputKey]
    further: Sequence[Observations] = ()
    digest: Digest | None = None

    @cached_property
    def steady(self) -> SteadyFlow:
        return SteadyFlow(self.site, self.surveys)

    @cached_property
    def hydrographs(self) -> Hydrographs | None:
        return Hydrographs(self.site, self.surveys[0], self.digest) if self.digest else None

    @cached_property
    def model(self) -> JointModel:
        """The model of all that was observed."""
        site, top = self.site, self.surveys[0]
        parts: list[ForwardModel] = [self.steady, LocalTests(top, site)]
        if site.has_drawdowns:
            parts.append(PumpingTests(site, top))
        if self.hydrographs:
            parts.append(self.hydrographs)
        return JointModel(parts + [one.model(top) for one in self.further if len(one)])

    @property
    def observations(self) -> ObservationTable:
        return self.model.observations

    @property
    def solver(self) -> FlowSolver:
        return self.surveys[0].solver

    @property
    def observer(self) -> Observer:
        return self.surveys[0].observer

    @property
    def inputs(self) -> UncertainInputs:
        return self.solver.inputs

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
    def unknown_inflows(self) -> int:
        """How many of the uncertain inputs, from the first, are the top's inflows."""
        return len(self.site.boundary.unknown_sd)

    @cached_property
    def log_factors(self) -> csr_array:
        """From all inputs to the logarithms of the factors, each once, in the surveys' order."""
        parts = [survey.solver.inputs.log_factors @ survey.own_inputs for survey in self.surveys]
        rows = vstack(parts, format="csr")
        return rows[np.sort(np.unique(rows.indices, return_index=True)[1])]

    def observing(self, site: Site, further: Sequence[Observations] = ()) -> "Aquifer":
        """The same aquifer and inputs, with the wells and drawdowns of ``site``."""
        own = self.site
        pairs = zip(own.surveys, site.surveys, strict=True)
        surveys = tuple(replace(mine, heads=theirs.heads) for mine, theirs in pairs)
        own = replace(
            own, heads=site.heads, tests=site.tests, transient=site.transient, surveys=surveys
        )
        observed = zip(self.surveys, own.states, strict=True)
        models = [replace(model, observer=Observer(state)) for model, state in observed]
        return Aquifer(own, self.grid, models, self.input_keys, further, self.digest)

    def with_inputs(self, site: Site) -> "Aquifer":
        """The same aquifer and observations, with the inputs and uncertainties of ``site``."""
        pairs = zip(self.surveys, site.states, strict=True)
        solvers = [model.solver.during(state) for model, state in pairs]
        keys, picks = share_inputs([solver.inputs for solver in solvers])
        surveys = [
            replace(model, solver=solver, own_inputs=own)
            for model, solver, own in zip(self.surveys, solvers, picks, strict=True)
        ]
        return Aquifer(site, self.grid, surveys, keys, self.further, self.digest)

    def inputs_from(self, other: "Aquifer", inputs: Floats) -> Floats:
        """The values that ``other`` has for this aquifer's inputs, and 0 for any that it lacks."""
        known = dict(zip(other.input_keys, inputs.tolist(), strict=True))
        return np.array([known.get(key, 0.0) for key in self.input_keys])


def create_aquifer(
    comm: MPI.Intracomm,
    site: Site,
    ranks_per_solve: int = 1,
    coarse_grid: CoarseGrid | None = None,
    further: Sequence[Observations] = (),
) -> Aquifer:
    """The aquifer is solved on two levels if there is a ``coarse_grid``."""
    top = create_solver(Teams(comm, ranks_per_solve), site, coarse_grid)
    grid = create_grid(comm, site.mesh) if coarse_grid is None else split_in_runs(comm, top.pattern)
    solvers = [top, *map(top.during, site.states[1:])]
    keys, picks = share_inputs([solver.inputs for solver in solvers])
    surveys = [
        SurveyModel(one, Observer(one.site), own) for one, own in zip(solvers, picks, strict=True)
    ]
    digest = Digest(site, surveys[0]) if site.has_hydrographs else None
    return Aquifer(site, grid, surveys, keys, further, digest)
