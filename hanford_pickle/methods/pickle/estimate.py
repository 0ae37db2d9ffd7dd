"""PICKLE: ln T and head as two expansions that the flow equation ties together."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.clipping import state_at
from hanford_pickle.flow.discretisation.sparse import picking
from hanford_pickle.flow.solvers.operators import FlowOperators, create_operators
from hanford_pickle.inverse.estimate import Estimate
from hanford_pickle.inverse.learning import ROUNDS_TO_FIND_WATER_TABLE
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.methods.pickle.finish import finish
from hanford_pickle.methods.pickle.posterior import GaussNewtonPosterior
from hanford_pickle.methods.pickle.problem import PickleProblem, Weights
from hanford_pickle.methods.pickle.regularisers import CoefficientNorm, Regulariser, Roughness
from hanford_pickle.methods.pickle.trained_model import TrainedModel
from hanford_pickle.methods.pickle.training import move_model
from hanford_pickle.methods.pickle.weights import (
    leave_heads_out,
    solve_choosing_weights,
    warn_of_overfit,
)
from hanford_pickle.model.aquifer import Aquifer
from hanford_pickle.model.errors import Noise
from hanford_pickle.model.notes import Notes
from hanford_pickle.model.observation_table import HEAD, TEST
from hanford_pickle.model.observations.steady import SteadyFlow
from hanford_pickle.priors.background import Background
from hanford_pickle.runtime.parallel import everywhere
from hanford_pickle.site.settings import Settings
from hanford_pickle.site.site import Gauges

# h1 leaves the problem so ill-conditioned that rounding to single precision moves the point at
# which the steps stop. Up to this many cells, double precision is cheap enough.
LARGEST_IN_DOUBLE = 3000


def estimate_pickle(
    aquifer: Aquifer,
    model: TrainedModel,
    background: Background,
    settings: Settings,
    minimiser: Minimiser,
    notes: Notes,
) -> Estimate:
    grid, given = aquifer.grid, settings.pickle
    notes.used["pickle.finish"] = given.finishes
    if not len(aquifer.site.heads):  # All that was observed is for the finish.
        none = np.empty(0)
        found = finish(aquifer, model, background, none, none, settings, minimiser, notes)
        return replace(found, is_finished=True)
    with minimiser.progress.stage("minimise"):
        problem, noise, unknowns = _minimise(aquifer, model, settings, minimiser, notes)
        # Under a water table the prior is that of K, so the mean of ln T follows the head.
        follows = aquifer.site.bottom is not None and not given.finishes
        for _ in range(ROUNDS_TO_FIND_WATER_TABLE if follows else 0):
            head = aquifer.solver.head(grid.gather(model.field(problem.split(unknowns)[1])))
            before, background = background, background.under(head)
            if everywhere(grid.comm, background.has_thickness_of(before)):
                break
            model = move_model(aquifer, model, background)
            problem, noise, unknowns = _minimise(aquifer, model, settings, minimiser, notes)
        inflows, inflow_jacobian = problem.weighted_imbalance(unknowns, _inflow_reader(aquifer))
    head_part, field_part = problem.split(unknowns)
    head_expansion = aquifer.nodes.held.in_mesh_order(
        problem.operators.head_in_cells(model.head(head_part))
    )
    step = "PICKLE: the two expansions, with the water imbalance penalised"
    notes.steps.append({"name": "pickle", "iterations": len(minimiser.history), "what": step})
    if given.finishes:
        del problem
        found = finish(aquifer, model, background, field_part, inflows, settings, minimiser, notes)
        return replace(found, head_expansion=head_expansion, is_finished=True)

    with minimiser.progress.stage("uncertainty"):
        posterior = GaussNewtonPosterior(aquifer, problem, unknowns, inflow_jacobian, settings.seed)
        # The heads say nothing of what the expansion leaves out, so that keeps its prior variance.
        field_sd = np.sqrt(grid.gather(posterior.field_variance() + model.omitted_variance))
        heads_left_out = leave_heads_out(problem, unknowns)
        if given.beta:
            warn_of_overfit(problem, noise, notes)
    return Estimate(
        grid.gather(model.field(field_part)),
        inflows,
        problem.objective(unknowns),
        field_sd,
        posterior.inflow_covariance(),
        head_expansion,
        {HEAD: heads_left_out, TEST: model.kriging.leave_one_out()},
        posterior,
    )


def _minimise(
    aquifer: Aquifer, model: TrainedModel, settings: Settings, minimiser: Minimiser, notes: Notes
) -> tuple[PickleProblem, Noise, Floats]:
    """PICKLE's own problem, which has the heads at the top of the case, and its solution."""
    problem, given, site = _create_problem(aquifer, model, settings), settings.pickle, aquifer.site
    at_top = SteadyFlow(replace(site, flows=Gauges(), surveys=()), aquifer.surveys[:1])
    base_head = problem.operators.head_in_cells(model.base_head)
    scale = at_top.head_scale(aquifer.nodes.held.in_mesh_order(base_head))
    noise = Noise(at_top.observations, at_top.errors({0: base_head}, scale), scale)
    if given.alpha and given.beta:
        problem.weights = Weights(given.alpha, np.full(len(problem.heads), given.beta))
        return problem, noise, minimiser.minimise(problem, np.zeros(problem.size))
    return problem, noise, solve_choosing_weights(problem, given, noise, minimiser, notes)


def _create_problem(aquifer: Aquifer, model: TrainedModel, settings: Settings) -> PickleProblem:
    """Drains and perched rivers keep the state that they have at the base head."""
    site, grid, given = aquifer.site, aquifer.grid, settings.pickle
    base_head = aquifer.nodes.held.by_cell(aquifer.nodes.to_cells(grid.gather(model.base_head)))
    network = aquifer.solver.scheme.network(site, state_at(site.head_dependent, base_head))
    operators = create_operators(grid, aquifer.solver, network)
    regulariser: Regulariser = CoefficientNorm()
    head, field = model.head, model.field
    if given.regularizer == "h1":
        assert isinstance(operators, FlowOperators)
        if grid.size <= LARGEST_IN_DOUBLE:
            head, field = (replace(one, modes=one.modes.astype(float)) for one in (head, field))
        regulariser = Roughness(operators, head, field, normalise=not given.alpha)
    return PickleProblem(aquifer, operators, head, field, regulariser, model.prior_mean)


def _inflow_reader(aquifer: Aquifer) -> csr_array:
    """The map from the nodes' imbalances to the unknown inflows.

    What a node needs beyond its prior inflow goes to its unknowns by their prior variances.
    """
    site, cells = aquifer.site, aquifer.site.edge_cells
    feeding = aquifer.nodes.restrict(
        picking(cells, len(site.mesh), aquifer.solver.scheme.is_free[cells])
    )
    shapes = aquifer.inputs.edge_inflows[:, : aquifer.unknown_inflows]
    variances = csr_array(feeding.T @ shapes).power(2)
    shares = variances.multiply(1 / np.maximum(variances.sum(axis=1), 1e-300)[:, None])
    return csr_array(shares.T.multiply(1 / site.boundary.unknown_sd[:, None]))
