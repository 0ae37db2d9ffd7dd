"""The leakance of the beds between layers: a level for each bed, and a smooth field about it."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.discretise import LEAKANCE
from hanford_pickle.flow.discretisation.sparse import picking
from hanford_pickle.flow.solvers.solver import FlowSolver, Tangent
from hanford_pickle.model.notes import Notes
from hanford_pickle.model.unknowns.blocks import Field, Parameters, SiteField, matern_field
from hanford_pickle.priors.background import Background, layer_levels
from hanford_pickle.priors.kriging import USUAL_LENGTH, USUAL_SD
from hanford_pickle.priors.likelihood import Hyperprior, Values
from hanford_pickle.priors.support import Support
from hanford_pickle.site.data_places import data_extent
from hanford_pickle.site.prior_grid import FEWEST_NODES
from hanford_pickle.site.site import Site

LEAKANCE_FACTOR = "log_leakance_factor"
LEVEL, SPREAD, LENGTH = "level of ln leakance", "sd of ln leakance", "length of ln leakance"
# A bed is seldom tested, so a guess may be 50 times off. With no guess it may be 1,000 times off.
STATED_LEVEL_SD, OPEN_LEVEL_SD = 2.0, 3.5
# Wells see little of a bed's detail. The belief is firm, or the intervals would shrink for want of
# evidence.
USUAL_SPREAD = Hyperprior(USUAL_SD, 0.25)
AQUITARD = 5.0  # A layer is one if both its neighbours are thought to have this many times its T.


class Leakance(SiteField):
    name, column = LEAKANCE_FACTOR, "leakance_factor"

    def is_in(self, site: Site) -> bool:
        return site.log_leakance is not None

    def field(self, support: Support) -> Field:
        length = Hyperprior(USUAL_LENGTH * data_extent(support.site), 0.7)
        beliefs, beds = (
            {SPREAD: USUAL_SPREAD, LENGTH: length},
            number_beds(support.site)[support.nodes.layers],
        )
        return matern_field(support, self.name, beliefs, sheets=beds, most_nodes=FEWEST_NODES)

    def parameters(self, background: Background) -> list[Parameters]:
        layers, beds = background.site.layers[1:], number_beds(background.site)[1:]
        sds = [STATED_LEVEL_SD if one.is_leakance_stated else OPEN_LEVEL_SD for one in layers]
        levels = layer_levels(background.nodes, [0.0, *sds]) @ picking(beds, beds.max() + 1)
        return [Parameters(LEVEL, self.name, csr_array(levels))]

    def act(self, site: Site, values: Floats) -> Site:
        assert site.log_leakance is not None
        return replace(site, log_leakance=site.log_leakance + values)

    def supply_slopes(self, solver: FlowSolver, site: Site, tangent: Tangent) -> csr_array:
        return -solver.field_derivative(tangent, LEAKANCE)

    def columns(self, values: Floats, site: Site, head: Floats) -> dict[str, Floats]:
        """A result holds the site's whole leakance, and not the factor."""
        return {}

    def note(self, site: Site, values: Values, notes: Notes) -> None:
        if SPREAD in values:
            notes.choose(SPREAD, values[SPREAD], "marginal likelihood; how far each bed varies")
            notes.choose(LENGTH, values[LENGTH], "marginal likelihood")


def number_beds(site: Site) -> Ints:
    """Collective. For each layer, which field the bed above it has; −1 for the first.

    An aquitard that is a layer of its own is most of the resistance both above and below its
    middle, so those two beds share a field. Apart, either one could take all of that resistance.
    """
    mesh, levels = site.mesh, np.full(len(site.layers), np.nan)
    for number, layer in enumerate(site.layers):
        if layer.prior.mean is not None:
            levels[number] = layer.prior.mean
        elif layer.has_guess and site.guess is not None:
            levels[number] = mesh.mean_over(site.guess, mesh.layer == number)
    is_aquitard = np.minimum(levels[:-2], levels[2:]) - levels[1:-1] > np.log(AQUITARD)
    return np.cumsum(np.append([0, 1], ~is_aquitard)) - 1
