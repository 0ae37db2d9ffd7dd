"""What a solved problem says of its pumping tests: their errors, and which curves do not fit."""

import numpy as np

from hanford_pickle.inverse.estimate import DrawdownFit
from hanford_pickle.inverse.learning import Learner
from hanford_pickle.inverse.weighing import Weighing
from hanford_pickle.model.notes import Notes
from hanford_pickle.model.observations.drawdowns import (
    DRAWDOWN,
    DRIFT,
    RATE,
    SCATTER,
    SERIES,
    WELL,
    groups_of,
)
from hanford_pickle.model.unknowns.storativity import STORATIVITY, kept_in_check
from hanford_pickle.site.transient.transient import Transient

MOST_NAMED = 10
POOR_FIT = 0.2  # Of a drawdown. The series of real tests that the model suits are off by up to 13%.


def conclude_tests(learner: Learner, notes: Notes) -> DrawdownFit | None:
    """Record what was learned from the drawdowns, if the problem has any."""
    problem, values, unknowns = learner.problem, learner.values, learner.unknowns
    site = problem.aquifer.site
    if site.transient is None or not len(problem.aquifer.observations.rows(DRAWDOWN)):
        return None
    notes.warnings += _of_contradictions(site.transient, learner.weighing)
    share = np.linalg.norm([values.get(size.name, 0) for size in (SERIES, DRIFT, SCATTER)])
    if share > POOR_FIT:
        notes.warnings.append(
            f"The curves have shapes that this model cannot give: it misses them by {share:.0%}. "
            "Look for delayed yield, layers, partly screened wells, or a boundary that it lacks."
        )

    learned = (pair for one in problem.blocks.fields for pair in one.hyperpriors.items())
    if any(
        values[name] > 0.99 * one.most for name, one in kept_in_check(site, dict(learned)).items()
    ):
        notes.warnings.append(
            "The readings ask for more variation of T or storativity than well fields usually "
            "have, and are not given it. The map may be making up for what the model lacks, such "
            "as leakage, delayed yield or layers. If T does vary so much, set prior.sd."
        )

    state, blocks = problem.at(unknowns), problem.blocks
    gradient = blocks.pull_back({STORATIVITY: site.transient.between_wells(site.mesh)})
    covariance = blocks.covariance(problem.variances, gradient)
    seen = problem.response(state, covariance)
    variance = gradient @ covariance - seen @ problem.evidence(unknowns).solve(seen)
    return DrawdownFit(dict(values), float(np.sqrt(max(float(variance), 0.0))))


def _of_contradictions(transient: Transient, weighing: Weighing) -> list[str]:
    """Name the curves whose shared error is an outlier, or many of whose readings are."""
    means, outliers = transient.means, weighing.outlier_variance > 0
    groups, series = groups_of(transient, means), means.series
    flagged = {
        one.size: np.unique(groups[one.size][groups[one.size] >= 0])[outliers[errors]]
        for one, errors in weighing.noise.shared
        if one.size in groups
    }
    odd = np.bincount(series, outliers[weighing.noise.table.rows(DRAWDOWN)]) / np.bincount(series)
    firsts = np.unique(series, return_index=True)[1]
    rows = firsts[np.union1d(flagged.get(SERIES, []), np.flatnonzero(odd > 1 / 3)).astype(int)]
    named = {
        "Check the well's name, datum, unit and clock": [
            transient.label(means.test[row], means.well[row]) for row in rows
        ],
        "Check the well's place, screen and logger": [
            f"{transient.wells.names[well]} in every test" for well in flagged.get(WELL, ())
        ],
        "Check its rate": [f"all of test {transient.tests[test]}" for test in flagged[RATE]],
    }
    return [
        f"The other readings contradict the drawdowns of {', '.join(names[:MOST_NAMED])}"
        f"{' and more' * (len(names) > MOST_NAMED)}, which therefore count for little. {advice}."
        for advice, names in named.items()
        if names
    ]
