"""Asking the data whether the surveys are the steady states that the model takes them for.

An aquifer with storage follows the seasons late and only in part. Taken as steady, the seasons then
tell of a far higher T than the aquifer has. Corrections to each survey's stresses hide much of
that, so the changes between surveys are compared with those that the stated stresses would give.
"""

from collections import defaultdict

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inverse.learning import Learner
from hanford_pickle.model.forward import FIELD, INPUTS, Quantities
from hanford_pickle.model.observation_table import HEAD
from hanford_pickle.model.unknowns.recharge_pattern import longest_waves
from hanford_pickle.priors.likelihood import Hyperprior

# With smaller misses than this share of the observed changes, surveys still improve the map.
HARMLESS_MISS = 0.2
DAMPED = 1.5  # Stresses that are only guesses seldom overstate all changes by so much.
WILD = 2.0  # A field seldom varies so many times as much as its tests, or as an sd of 1.
CLEAR_GAIN = 2.0  # Steady surveys lose likelihood from a storage that they do not have.
USUAL_SHARE = 0.2  # The search for the storage's share of the changes begins here.
REMEDY = (
    "Levels that lag behind the seasons do this. Give them with their dates as the heads of a "
    "[history], which has storage, or keep only surveys that followed long steady spells."
)


def unsteady_surveys(learner: Learner) -> list[str]:
    """Collective. A sentence on how the surveys contradict a steady flow, if they do."""
    aquifer, comm = learner.problem.aquifer, learner.problem.aquifer.comm
    rows = (table := aquifer.observations).rows(HEAD)
    rows = rows[learner.weighing.outlier_variance[rows] == 0]  # One blunder would pass for a lag.
    wells, counts = np.unique(table.well[rows], return_inverse=True, return_counts=True)[1:]
    if not (counts > 1).any():
        return []

    def change(values: Floats) -> float:
        """The rms departure of the heads from their wells' means."""
        departures = values[rows] - (np.bincount(wells, values[rows]) / counts)[wells]
        return float(comm.bcast(np.sqrt(np.mean(departures[counts[wells] > 1] ** 2))))

    point = _with_stated_changes(learner)
    stated = aquifer.steady.predict(point).values
    observed, expected = change(table.value), change(stated)
    miss = change(stated - table.value[: len(stated)])
    if _is_wilder_than_tests(learner):  # Such a field can damp the changes as storage does.
        background = learner.problem.background
        plain = aquifer.steady.predict(point | {FIELD: background.level + background.shape}).values
        if (undamped := change(plain)) > DAMPED * observed:
            expected, miss = undamped, change(plain - table.value[: len(plain)])
    if miss <= HARMLESS_MISS * observed or not observed:
        return []
    if expected < DAMPED * observed and _gain_from_storage(learner, observed) < CLEAR_GAIN:
        return []
    return [
        f"The surveys are not steady states. Between them the levels change by {observed:.2g} rms, "
        f"where their stresses would give {expected:.2g} and miss by {miss:.2g}. {REMEDY}"
    ]


def _with_stated_changes(learner: Learner) -> Quantities:
    """The estimate, with the mean of each input's corrections in place of every survey's own."""
    aquifer, point = learner.problem.aquifer, learner.problem.at(learner.unknowns).point
    alike, inputs = defaultdict(list), point[INPUTS].copy()
    observed = set(aquifer.steady.observations.survey.tolist())
    for number, key in enumerate(aquifer.input_keys):
        if key.survey in observed:
            alike[key._replace(survey=0)].append(number)
    for numbers in alike.values():
        inputs[numbers] = inputs[numbers].mean()
    return point | {INPUTS: inputs}


def _is_wilder_than_tests(learner: Learner) -> bool:
    problem, held = learner.problem, learner.problem.aquifer.nodes.held
    field, tests = problem.at(learner.unknowns).point[FIELD], problem.aquifer.site.tests.values
    spread = np.sqrt(held.mean((field - problem.background.level) ** 2))
    return bool(
        problem.aquifer.comm.bcast(len(tests) > 1 and spread > WILD * max(float(tests.std()), 1.0))
    )


def _gain_from_storage(learner: Learner, change: float) -> float:
    """The gain in log-likelihood from a smooth source in each survey, whose mean over all is 0."""
    aquifer, table = learner.problem.aquifer, learner.problem.aquifer.observations
    steady = aquifer.steady.predict(learner.problem.at(learner.unknowns).point)
    waves = longest_waves(aquifer.site, aquifer.nodes.points)
    sources = np.column_stack([waves, np.ones(len(waves))]) * aquifer.nodes.areas[:, None]
    columns = np.zeros((len(table), sources.shape[1]))
    for number, state in steady.states.items():
        columns[steady.rows(number)] = state.rows.by_head @ state.tangent.factor.solve(sources)
    among_surveys = (table.survey[:, None] == table.survey) - 1 / len(steady.states)
    covariance = columns @ columns.T * among_surveys
    covariance /= np.mean(np.diag(covariance)[table.rows(HEAD)])
    return learner.gain_from({"storage": covariance}, Hyperprior(USUAL_SHARE * change, 2.0))[0]
