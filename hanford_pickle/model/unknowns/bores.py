"""The bores of the pumped wells: a skin, a loss that grows with the rate, and a casing."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.flow.discretisation.stores import Bores
from hanford_pickle.model.classical import is_classical
from hanford_pickle.model.forward import Quantities
from hanford_pickle.model.unknowns.blocks import Parameters, Unknown, independent
from hanford_pickle.priors.background import Background
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.transient import Transient
from hanford_pickle.site.transient.uniform_fits import SEVERAL_RATES

# Each has a value for every well. The loss ``B`` is ``LARGEST_GAIN × (exp(SKIN) − 1)``, and the
# casing radius is the usual one times ``exp(CASING)``.
SKIN, LARGEST_GAIN, SQUARE_LOSS, CASING = "log_skin", "largest_gain", "square_loss", "log_casing"
OF_BORES = SKIN, LARGEST_GAIN, SQUARE_LOSS, CASING
# Fractures and development can make a screen act some hundred times as wide as it is. Without this
# bound, a gain at the screen could make up for any patch of low T around it.
LEAST_SKIN = -6.0
SKIN_SD = 0.8  # Two in three skins are then between −3 and 7, and one in a thousand is over 60.
NO_SKIN = 0.05  # In sds of the prior: a skin of a quarter, which few readings could show.
FIRST_CASING = 0.6  # Of the screen's radius. Steps in its logarithm go faster up than down.
CASING_SD = 0.7  # A riser pipe may halve the radius, and a gravel pack that drains may double it.


class WellBores(Unknown):
    name = "bores"

    def is_in(self, site: Site) -> bool:
        return site.has_drawdowns

    def parameters(self, background: Background) -> list[Parameters]:
        transient = background.site.transient
        assert transient is not None
        wells, means, first = transient.wells, transient.means, background.first_aquifer
        rates, numbers = np.abs(transient.own_rates(means)), np.arange(len(wells))
        # A slug that is read in its own well alone cannot tell a skin from the storativity.
        is_pumped = transient.is_pumped(means)
        shows_skin = is_pumped & ((rates > 0) | np.isin(means.test, means.test[~is_pumped]))
        square_sds = np.zeros(len(wells))
        for well in np.unique(means.well[rates > 0]):
            own = rates[rows := (means.well == well) & (rates > 0)]
            if own.max() > SEVERAL_RATES * own.min():  # It may make up all that the well shows.
                square_sds[well] = np.abs(means.drawdown[rows]).max() / own.max() ** 2
        usual = wells.usual_casing_radius
        is_open = np.isin(numbers, transient.pumps) & np.isnan(wells.casing_radius) & (usual > 0)
        casings = np.divide(first.casing_radius, usual, np.ones(len(wells)), where=is_open)
        if not is_classical(background.site):  # The uniform fit has taken an uneven T for casings.
            casings = np.where(is_open, np.minimum(casings, FIRST_CASING), 1.0)
        skins = np.log(np.maximum(1 - first.skin / LEAST_SKIN, np.exp(-2 * SKIN_SD)))
        gain = np.full(len(wells), -LEAST_SKIN / (2 * np.pi * first.transmissivity))
        return [
            independent(SKIN, 0.0, SKIN_SD * np.isin(numbers, means.well[shows_skin]), skins),
            independent(LARGEST_GAIN, gain, 0.0, gain),
            independent(SQUARE_LOSS, 0.0, square_sds, first.square_loss, is_logarithm=False),
            independent(CASING, 0.0, CASING_SD * is_open, np.log(casings)),
        ]


def without_new_gains(parameters: Parameters) -> Parameters:
    """Hold the skins that the uniform fit left at 0, since it found no clear need for a gain."""
    if parameters.name != SKIN:
        return parameters
    is_free = np.abs(parameters.start) > NO_SKIN
    return replace(parameters, shapes=csr_array(parameters.shapes * is_free))


def bores_at(transient: Transient, point: Quantities) -> Bores:
    if SKIN not in point:
        return Bores.stated(transient)
    casings = transient.wells.usual_casing_radius * np.exp(point[CASING])
    return Bores(point[LARGEST_GAIN] * np.expm1(point[SKIN]), point[SQUARE_LOSS], casings)


def bore_slopes(point: Quantities) -> Quantities:
    """The derivatives of ``B``, of ``C`` and of the ln casing radius, each in its own quantity."""
    if SKIN not in point:
        return {}
    ones = np.ones(len(point[SKIN]))
    return {SKIN: point[LARGEST_GAIN] * np.exp(point[SKIN]), SQUARE_LOSS: ones, CASING: ones}
