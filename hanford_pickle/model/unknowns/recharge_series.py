"""The error of each period's recharge in a history. All wells share it, so it is an unknown."""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.model.unknowns.blocks import Parameters, Unknown, independent
from hanford_pickle.model.unknowns.storativity import usual_log_storativity
from hanford_pickle.priors.background import Background
from hanford_pickle.site.site import Site

CORRECTIONS = "recharge_corrections"  # What each period adds to the site's mean recharge.
# A soil's water balance gives a month's recharge to about a third. Even a month that is said to be
# dry may have the second share of the usual rate.
STATED_SHARE, DRY_SHARE = 0.3, 0.2
# Most of a year's recharge comes in a few months. With a wider prior, the corrections would take
# up the errors of a real site's model, and spoil its forecasts.
UNKNOWN_SHARE = 1.5
LARGEST_PULL = 1.0  # In ln S. Beyond this, the linear estimate of the pull is far too large.


class RechargeSeries(Unknown):
    name = CORRECTIONS

    def is_in(self, site: Site) -> bool:
        return site.history is not None and site.has_hydrographs and len(site.history.periods) > 0

    def parameters(self, background: Background) -> list[Parameters]:
        return [independent(CORRECTIONS, 0.0, recharge_sds(background.site), 0.0, False)]


def recharge_sds(site: Site) -> Floats:
    """The prior sd of each period's correction."""
    history = site.history
    assert history is not None
    if not (recharge := history.recharge) or not len(edges := history.periods):
        return np.empty(0)
    is_unknown = np.isnan(recharge.rates)
    stated = recharge.means(edges, np.abs(np.nan_to_num(recharge.rates)))
    usual = max(abs(recharge.steady), float(stated.mean())) or _rate_that_moves_the_wells(site)
    # Even an exact period needs an sd above 0, since all periods are unknowns alike.
    errors = np.hypot(STATED_SHARE * stated, DRY_SHARE * usual) * (1e-6 if recharge.is_exact else 1)
    return np.hypot(errors, UNKNOWN_SHARE * usual * recharge.means(edges, 1.0 * is_unknown))


def pull_on_log_storativity(site: Site, corrections: Floats, sd: float) -> float:
    """How far the prior of an unknown recharge may have lowered ln S, whose sd is given.

    Wells show the recharge over S, so both can shrink together, and the prior favours that. Its
    slope along that way, times the variance, is the shift.
    """
    history = site.history
    assert history is not None
    if not (recharge := history.recharge) or not len(corrections):
        return 0.0
    unknown = recharge.means(history.periods, 1.0 * np.isnan(recharge.rates))
    slope = unknown @ (corrections / recharge_sds(site)) ** 2
    return min(float(slope) * sd**2, LARGEST_PULL)


def _rate_that_moves_the_wells(site: Site) -> float:
    history = site.history
    assert history is not None
    record = history.record
    record = record.take(np.isfinite(record.value) & (record.reader < len(history.wells)))
    is_step, period = np.diff(record.reader) == 0, np.diff(history.periods).mean()
    rates = np.abs(np.diff(record.value)) / np.maximum(np.diff(record.time), period)
    storativity = np.exp(usual_log_storativity(site, history)[history.wells.cells]).max(initial=0.0)
    return float(storativity * np.mean(rates[is_step]) if is_step.any() else 0.0) or 1e-30
