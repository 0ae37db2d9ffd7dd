"""The storativity: a level, and a smooth field about it."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.model.notes import Notes
from hanford_pickle.model.unknowns.blocks import Field, Parameters, Unknown
from hanford_pickle.priors.background import Background
from hanford_pickle.priors.bumps import create_bump_prior
from hanford_pickle.priors.likelihood import Hyperprior, Values
from hanford_pickle.priors.support import Support
from hanford_pickle.site.site import Site

STORATIVITY = "log_storativity"  # It is the departure from `Transient.usual_storativity`.
LEVEL, SPREAD = "level of ln S", "sd of ln S"
LEVEL_SD = 2.0  # A factor of 50 either way: a pumped well alone hardly shows S.
# Small, so that what T can explain goes to T. Porosity and compressibility vary far less than K.
USUAL_SPREAD = Hyperprior(0.1, 1.0, most=0.7)
# Drawdowns are so exact that they would make ln T as wild as it takes to mimic what the model
# lacks, such as layers. These are the sizes that each method's prior may reach: T within a
# factor of 20 either way, which few well fields exceed.
CEILINGS = {
    "sd": 1.5,
    "width": 1.5,
    "roughening": 2.0,
    "step_sd": 1.0,
    "nugget_sd": 0.3,
    "nugget": 0.3,
}


class Storativity(Unknown):
    name = STORATIVITY

    def is_in(self, site: Site) -> bool:
        return site.has_drawdowns

    def field(self, support: Support) -> Field:
        site = support.site
        assert site.transient is not None
        wells = site.transient.wells
        places, gaps = wells.places
        cell = np.sqrt(np.median(site.mesh.areas[wells.cells]))
        spacing = max(float(np.median(gaps)), 2 * cell) if len(places) > 1 else 20 * cell
        prior = create_bump_prior(support.teams, support.nodes.points, places, spacing)
        beliefs = {SPREAD: USUAL_SPREAD}
        return Field(STORATIVITY, prior, lambda values: np.array([values[SPREAD] ** 2]), beliefs)

    def parameters(self, background: Background) -> list[Parameters]:
        transient, first = background.site.transient, background.first_aquifer
        assert transient is not None
        start = np.log(first.storativity / transient.usual_storativity) / LEVEL_SD
        level = csr_array(np.full((len(background.nodes), 1), LEVEL_SD))
        return [Parameters(LEVEL, STORATIVITY, level, start=start)]

    def note(self, site: Site, values: Values, notes: Notes) -> None:
        reason = "marginal likelihood; how far the storativity varies"
        if SPREAD in values:
            notes.choose(SPREAD, values[SPREAD], reason)


def kept_in_check(site: Site, hyperpriors: dict[str, Hyperprior]) -> dict[str, Hyperprior]:
    """The hyperpriors with ceilings, if drawdowns are the only flow that is observed."""
    if not site.has_drawdowns or any(len(state.heads) for state in site.states):
        return hyperpriors
    return {
        name: replace(belief, most=CEILINGS.get(name, belief.most))
        for name, belief in hyperpriors.items()
    }
