"""How freely water leaves at the land surface, where the case does not say."""

from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.site.site import Site

# A cell's conductance to the surface over a typical T. The head then stands above the land by
# about a thousandth of the step in head between cells, and the matrix stays well conditioned.
FREE = 1000.0


def expected_transmissivity(site: Site, log_mean: float | None) -> float | None:
    """The geometric mean of T as the tests, the prior's mean or the guess have it."""
    if len(tests := site.tests):
        scale = thickness_when_full(site) if site.tests_give_conductivity else 1.0
        return float(np.exp(tests.values.mean())) * scale
    if log_mean is not None:
        return float(np.exp(log_mean))
    return None if site.guess is None else float(np.exp(site.mesh.mean(site.guess)))


def thickness_when_full(site: Site) -> float:
    """The mean saturated thickness with the water table at the land."""
    if site.bottom is None or site.land is None:
        return 1.0
    highest = site.land if site.top is None else np.minimum(site.land, site.top)
    return site.mesh.mean(np.abs(highest - site.bottom))


def with_free_seepage(site: Site, conductance: float) -> Site:
    """The site with this conductance to the surface in every cell that is not confined."""
    assert site.land is not None
    cells: Floats = np.full(len(site.mesh), conductance) * site.mesh.is_highest
    if (top := site.top if site.layer_top is None else site.layer_top) is not None:
        cells[top < site.land] = 0.0
    return replace(site, seepage_conductance=cells, has_free_seepage=True)
