"""Holding back whole pumping tests, and predicting them beside Theis's uniform aquifer."""

from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Columns, Ints, Mask
from hanford_pickle.model.errors import whole_sds
from hanford_pickle.model.observations.drawdowns import DRAWDOWN, PumpingTests
from hanford_pickle.model.unknowns.storativity import STORATIVITY
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.theis import TheisCurves, fit_theis
from hanford_pickle.site.transient.transient import Readings, Transient
from hanford_pickle.workflow.estimate.estimating import Estimated
from hanford_pickle.workflow.solution.tables import layer_column

# The few curves of a uniform fit cannot show how far a further well may differ. Where there are
# enough to show it, real wells differ by about this share of their drawdowns.
UNSEEN_WELL = 0.15


def deal_drawdowns(site: Site, most: int | None) -> list[Ints]:
    """The tests of each fold; or its observation wells, where only one test was read."""
    if (transient := site.transient) is None:
        return []
    groups = _groups(transient, transient.means)
    held = np.unique(groups[~transient.is_pumped(transient.means)])
    count = min(most or len(held), len(held))
    return [held[fold::count] for fold in range(count)] if len(np.unique(groups)) > 1 else []


def without_drawdowns(site: Site, held: Ints) -> Site:
    """Theis's fit, from which an estimate begins, is made again without them."""
    assert site.transient is not None
    whole = site.transient
    readings, means = (
        one.take(~_is_held(whole, one, held)) for one in (whole.readings, whole.means)
    )
    kept = replace(whole, readings=readings, means=means)
    return replace(site, transient=replace(kept, theis=fit_theis(kept, readings) or whole.theis))


def predict_drawdowns(run: Estimated, site: Site, held: Ints, fold: int) -> Columns:
    """The rows of ``validation.csv`` for what ``run`` did not see. Collective."""
    whole, kept, found = site.transient, run.aquifer.site.transient, run.found
    assert whole is not None and kept is not None
    means = whole.means.take(_is_held(whole, whole.means, held) & ~whole.is_pumped(whole.means))
    model = PumpingTests(
        replace(run.aquifer.site, transient=replace(kept, means=means)), run.aquifer.surveys[0]
    )
    values, sd = run.predict(model)
    errors = model.predict(found.point_on(run.aquifer)).errors(head_scale=0.0)
    sd = np.hypot(sd, whole_sds(errors, len(means), found.learned))
    if STORATIVITY in found.others and not np.ptp(found.others[STORATIVITY]):
        sd = np.hypot(sd, UNSEEN_WELL * values)
    baseline, miss = 0 * means.time, np.nan
    if theis := kept.theis:
        baseline, miss = (
            TheisCurves(kept, means)(theis.transmissivity, theis.storativity),
            theis.rmse,
        )
    return {
        "name": np.array(whole.wells.names, dtype=str)[means.well],
        "kind": np.full(len(means), DRAWDOWN),
        "fold": np.full(len(means), fold),
        "observed": means.drawdown,
        "predicted": values,
        "sd": sd,
        "baseline": baseline,
        "baseline_sd": np.full(len(means), miss),
        "test": np.array(whole.tests, dtype=str)[means.test],
        "time": means.time,
        **layer_column(site, whole.wells.cells[means.well]),
    }


def _groups(transient: Transient, readings: Readings) -> Ints:
    return readings.test if len(np.unique(transient.means.test)) > 1 else readings.well


def _is_held(transient: Transient, readings: Readings, held: Ints) -> Mask:
    return np.isin(_groups(transient, readings), held)
