"""Telling a classical test, which has a few curves, from a well field that carries a map."""

import numpy as np

from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.transient import Transient

FEWEST_FOR_MAP = 16  # So many pairs of wells, such as four tests in four wells, always give a map.
# Around one pump, fewer curves than this can each be met by a patch of their own, which predicts
# no other well better than a uniform aquifer does.
FEWEST_PIEZOMETERS = 5


def is_classical(site: Site) -> bool:
    """Whether a few curves are all that was observed, so that T is at first taken as uniform."""
    if site.transient is None or not site.has_drawdowns or site.transient.stages:
        return False
    is_alone = not any(len(state.heads) + len(state.flows) for state in site.states)
    return (
        is_alone
        and not site.has_hydrographs
        and not len(site.tests)
        and len(_read_pairs(site.transient)) < FEWEST_FOR_MAP
    )


def may_carry_map(site: Site) -> bool:
    """Whether a map is worth a trial in a classical test."""
    assert site.transient is not None
    pairs = _read_pairs(site.transient)
    others = sum(source != well for source, well in pairs)
    return others >= FEWEST_PIEZOMETERS or len({source for source, _ in pairs}) > 1


def _read_pairs(transient: Transient) -> set[tuple[int, int]]:
    """Each source with each well that was read while it acted."""
    readings = transient.readings
    read = [np.unique(readings.well[readings.test == test]) for test in range(len(transient.tests))]
    return {(one.source, int(well)) for one in transient.signals for well in read[one.test]}
