"""Naming the curves of drawdown that the others contradict, and that so count for little."""

import numpy as np

from hanford_pickle.inverse.learning import Learner
from hanford_pickle.model.observations.drawdowns import DRAWDOWN, RATE, SERIES, WELL, groups_of

MOST_NAMED = 10


def of_odd_curves(learner: Learner) -> list[str]:
    """Name the curves whose shared error is an outlier, or many of whose readings are."""
    transient, weighing = learner.problem.aquifer.site.transient, learner.weighing
    if transient is None or not len(transient.means):
        return []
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
