"""Fitting the observations through their forward model, with steps taken in observation space.

``½ misfitᵀ R⁻¹ misfit + ½ xᵀ C⁻¹ x``, for the unknowns ``x``. With ``G`` the sensitivity of the
observations to ``x``, a Gauss-Newton step needs only the small matrix ``S = G C Gᵀ + R``.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.solvers.solver import block_width
from hanford_pickle.inverse.evidence import Linearisation, LowRankLinearisation
from hanford_pickle.model.aquifer import Aquifer
from hanford_pickle.model.forward import FIELD, INPUTS, THICKNESS, Prediction, Quantities
from hanford_pickle.model.observation_table import TEST
from hanford_pickle.model.unknowns import UNKNOWNS
from hanford_pickle.model.unknowns.blocks import Blocks, Field, Parameters, Variances
from hanford_pickle.priors.background import Background
from hanford_pickle.priors.banded import BandedPrior
from hanford_pickle.priors.gaussian import Gaussian
from hanford_pickle.runtime.parallel import everywhere

TREND = "trend"  # The parameters of the background.
FEWEST_TO_SHARE = 400  # With fewer observations, a factor takes no longer than its messages.
HARMLESS_MISS = 1e-4  # Any step that is taken is meant to gain more than this of the objective.
MOST_REFINEMENTS = 10  # One or two are nearly always enough.
# The teams wait for the slowest at each exchange of gradients. Over so many their speeds even out.
BATCHES_AT_ONCE = 10


@dataclass(eq=False)
class State:
    """The prediction for one value of the unknowns, and what has been worked out from it so far."""

    unknowns: Floats
    point: Quantities
    prediction: Prediction
    misfit: Floats
    linearisation: Linearisation | None = None
    evidence: tuple[Variances, Gaussian] | None = None
    step: tuple[Gaussian, Floats] | None = None


class FlowProblem:
    """The problem of MAP, Bayes and PICKLE's finish. ``variances`` may change between steps."""

    variances: Variances

    def __init__(self, aquifer: Aquifer, background: Background, blocks: Blocks) -> None:
        self.aquifer, self.background, self.blocks = aquifer, background, blocks
        self.size, self.width = blocks.size, block_width(blocks.fields[0].prior.size)
        self.has_kinks = any(state.has_one_way_flows for state in aquifer.site.states)
        self._state: State | None = None
        self._by_parameter: Floats | None = None
        self._prior_mean: Floats | float = 0.0
        self._low_rank: dict[str, BandedPrior] = {}

    def use_low_rank(self, priors: dict[str, BandedPrior], variances: Variances) -> None:
        """Hold ``S`` as a `LowRankLinearisation`. The ``priors`` are those of all the fields."""
        self._low_rank, self.variances = priors, variances

    def at(self, unknowns: Floats) -> State:
        last = self._state
        if last is None or not everywhere(
            self.aquifer.comm, np.array_equal(unknowns, last.unknowns)
        ):
            self._state = last = None  # So that its factors serve the next.
            point = self.point(unknowns)
            prediction = self.aquifer.model.predict(point)
            misfit = prediction.values - self.aquifer.observations.value
            self._state = last = State(unknowns.copy(), point, prediction, misfit)
        return last

    def point(self, unknowns: Floats) -> Quantities:
        """What the forward model takes."""
        point, background = self.blocks.departures(self._prior_mean + unknowns), self.background
        for one in self.blocks.parameters:
            point[one.quantity] = point[one.quantity] + one.mean
        field = background.level + background.shape + self.aquifer.nodes.to_cells(point[FIELD])
        thickness = background.log_thickness + background.drying
        return point | {FIELD: field + background.drying, THICKNESS: thickness}

    def move_prior(self, mean: Floats) -> None:
        """From now on the unknowns are departures from these."""
        self._prior_mean, self._state = mean, None

    def follow_water_table(self, unknowns: Floats) -> Floats:
        """Move the background to the head of these unknowns; return those of the same field.

        Only where cells fall dry does the field change, since they keep their conductivity.
        """
        before, unknowns, end = self.background, unknowns.copy(), self.blocks[FIELD].stop
        head = self.aquifer.surveys[0].head_at(self.at(unknowns).point)
        self.background, self._state = before.under(head), None
        rise = self.aquifer.nodes.averaged(self.background.shape - before.shape)
        if not self.blocks.fields[0].is_uniform:
            unknowns[end - len(rise) : end] -= rise
        return unknowns

    def refresh(self, unknowns: Floats) -> Floats:
        """Make the forward model true here; return how far that moves the observations."""
        point, before = self.at(unknowns).point, self.at(unknowns).misfit
        if self.aquifer.model.refresh(point):
            self._state = None
        return self.at(unknowns).misfit - before

    def objective(self, unknowns: Floats) -> float:
        misfit, pull = self.at(unknowns).misfit, self.blocks.precision(self.variances, unknowns)
        return float(misfit @ self.variances.errors.solve(misfit) + unknowns @ pull) / 2

    def gradient(self, unknowns: Floats) -> Floats:
        state = self.at(unknowns)
        by_data = state.prediction.adjoint(self.variances.errors.solve(state.misfit))
        return self.blocks.pull_back(by_data) + self.blocks.precision(self.variances, unknowns)

    def newton_step(self, unknowns: Floats) -> Floats:
        """The step to ``C Gᵀ S⁻¹ data``, by conjugate gradients.

        ``S`` comes from rounded gradients, without the faintest modes. Precise observations would
        be missed by many times their error if it were taken as exact.
        """
        state, gaussian = self.at(unknowns), self.evidence(unknowns)
        if state.step is None or state.step[0] is not gaussian:
            data, errors = self.linearise(unknowns).data, self.variances.errors
            weights, harmless = gaussian.solve(data), HARMLESS_MISS * self.objective(unknowns)
            target = self.covariance_with(state, weights)
            miss = data - self.response(state, target) - errors.times(weights)
            before = np.inf  # So that the first direction takes nothing from these weights.
            for _ in range(MOST_REFINEMENTS):
                if everywhere(self.aquifer.comm, miss @ errors.solve(miss) <= harmless):
                    break
                solved = gaussian.solve(miss)
                weights, before = solved + miss @ solved / before * weights, float(miss @ solved)
                move = self.covariance_with(state, weights)
                effect = self.response(state, move) + errors.times(weights)
                length = self.aquifer.comm.bcast(before / (weights @ effect))
                target, miss = target + length * move, miss - length * effect
            state.step = gaussian, target - unknowns
        return state.step[1]

    def inverse_hessian(self, unknowns: Floats) -> Callable[[Floats], Floats]:
        """``C − C Gᵀ S⁻¹ G C``. It stays that of these unknowns while others are tried."""
        state, evidence = self.at(unknowns), self.evidence(unknowns)

        def apply(gradient: Floats) -> Floats:
            spread = self.blocks.covariance(self.variances, gradient)
            return spread - self.covariance_with(
                state, evidence.solve(self.response(state, spread))
            )

        return apply

    def field_change(self, step: Floats) -> float:
        changes = self.blocks.departures(step)
        # Among long cells some patterns of nodes show in no cell, and may take any size.
        nodes = self.aquifer.nodes
        changes[FIELD] = np.array([nodes.held.largest(np.abs(nodes.to_cells(changes[FIELD])))])
        in_logs = [changes[one.name] for one in self.blocks.fields if one.is_logarithm]
        in_logs += [changes[one.quantity] for one in self.blocks.parameters if one.is_logarithm]
        in_logs.append(self.aquifer.log_factors @ changes[INPUTS])
        return float(np.abs(np.concatenate(in_logs)).max())

    def linearise(self, unknowns: Floats) -> Linearisation:
        """The observations as a linear function of the unknowns, about these."""
        state = self.at(unknowns)
        if state.linearisation is None:
            by_parameter = self._load_gradients(state)
            whole = [one for one in self.blocks.fields if one.name not in self._low_rank]
            components = {one.name: one.prior.components() for one in whole}
            data = self.response(state, unknowns) - state.misfit
            comm = self.aquifer.comm
            sharing = comm if comm.size > 1 and len(data) >= FEWEST_TO_SHARE else None
            linear = Linearisation(components, by_parameter, data, sharing)
            if self._low_rank:
                linear = LowRankLinearisation.of(self._low_rank, self.variances, linear)
                if everywhere(comm, len(linear.roots) > len(data) / 2):  # The heads are precise.
                    self._low_rank = {}
            state.linearisation = linear
        return state.linearisation

    def weigh(self, unknowns: Floats, variances: Variances, evidence: Gaussian) -> None:
        """Take new variances, with the `evidence` that they are known to give."""
        self.variances, self.at(unknowns).evidence = variances, (variances, evidence)
        is_test = self.aquifer.observations.kind == TEST  # Their gradients never change.
        noise = np.where(is_test, np.inf, variances.errors.own)
        for one in self.blocks.fields:
            if isinstance(one.prior, BandedPrior):
                one.prior.renew_what_shows(variances.fields[one.name], noise)

    def evidence(self, unknowns: Floats) -> Gaussian:
        """The distribution ``N(0, S)`` of the data, linearised about these unknowns."""
        state = self.at(unknowns)
        if state.evidence is None or state.evidence[0] is not self.variances:
            state.evidence = self.variances, self.linearise(unknowns).gaussian(self.variances)
        return state.evidence[1]

    def parameter_covariance(self, unknowns: Floats, name: str) -> Floats:
        """The posterior covariance of one block of parameters, over their prior variance."""
        columns = np.r_[self.blocks[name]] - self.blocks.first_parameter
        by_parameter = self.linearise(unknowns).by_parameter[:, columns]
        learned = by_parameter.T @ self.evidence(unknowns).solve(by_parameter)
        return np.eye(len(columns)) - self.variances.parameters * (learned + learned.T) / 2

    def response(self, state: State, change: Floats) -> Floats:
        """``G change``, for a vector or for columns."""
        return state.prediction.response(self.blocks.departures(change))

    def covariance_with(self, state: State, weights: Floats) -> Floats:
        """``C Gᵀ weights``: the covariance of the unknowns with a weighted sum of observations."""
        gradient = self.blocks.pull_back(state.prediction.adjoint(weights))
        return self.blocks.covariance(self.variances, gradient)

    def _load_gradients(self, state: State) -> Floats:
        """Hand each field's prior the observations' gradients; return those in the parameters."""
        blocks, teams, count = self.blocks, self.aquifer.teams, len(state.misfit)
        is_first = self._by_parameter is None
        if self._by_parameter is None:
            self._by_parameter = np.zeros((self.size - blocks.first_parameter, count))
            for one in blocks.fields:
                one.prior.prepare(count)
        everything = [slice(None)] * teams.comm.size
        batches = state.prediction.gradients(self.width, is_first)
        for number, (batch, gradients) in enumerate(batches, 1):
            teams.post(blocks.by_parameter(gradients), everything, self._by_parameter, batch)
            for one in blocks.fields:
                if one.name in gradients:
                    one.prior.load(batch, gradients[one.name])
            if number % BATCHES_AT_ONCE == 0:
                teams.deliver()
        teams.deliver()
        return self._by_parameter.T.copy()


def create_problem(
    aquifer: Aquifer, background: Background, *given: Field | Parameters
) -> FlowProblem:
    """The problem with all the unknowns that the site has.

    Args:
        given: ln T with the method's prior, and then any other blocks whose priors are at hand.
            Any parameters among them take the place of all that the unknowns would bring.
    """
    inputs = Parameters(INPUTS, INPUTS, csr_array(eye_array(len(aquifer.input_keys))))
    fields = {one.name: one for one in given if isinstance(one, Field)}
    parameters = [Parameters(TREND, FIELD, background.trend), inputs]
    parameters += [one for one in given if isinstance(one, Parameters)]
    is_new = len(parameters) == 2
    for unknown in UNKNOWNS:
        if unknown.is_in(aquifer.site):
            parameters += unknown.parameters(background) if is_new else []
            if unknown.name not in fields and (field := unknown.field(aquifer)):
                fields[unknown.name] = field
    return FlowProblem(aquifer, background, Blocks(list(fields.values()), parameters))
