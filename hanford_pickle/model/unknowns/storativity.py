"""The storativity: a level, and a smooth field about it."""

from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.model.notes import Notes
from hanford_pickle.model.unknowns.blocks import Field, Parameters, Unknown, uniform_field
from hanford_pickle.priors.background import Background, layer_levels
from hanford_pickle.priors.bumps import create_bump_prior
from hanford_pickle.priors.likelihood import Hyperprior, Values
from hanford_pickle.priors.support import Support
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.history import History
from hanford_pickle.site.transient.transient import Transient

STORATIVITY = "log_storativity"  # It is the departure from `usual_log_storativity`.
HISTORY_STORATIVITY = "log_history_storativity"
# With no guess, a history begins with a usual water table, and with usual confined layers below it.
USUAL_YIELD, USUAL_CONFINED = 0.05, 5e-4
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
    """That of the pumping tests, or else of the history. Layers share the field, not the level."""

    name, level, spread = STORATIVITY, LEVEL, SPREAD

    def is_in(self, site: Site) -> bool:
        return site.has_drawdowns or (site.has_hydrographs and site.transient is None)

    def field(self, support: Support) -> Field:
        site = support.site
        wells = self._readings(site).wells
        places, gaps = wells.places
        if not len(places):  # Only gauges were read.
            return uniform_field(support, self.name, USUAL_SPREAD.usual)
        cell = np.sqrt(np.median(site.mesh.areas[wells.cells]))
        spacing = max(float(np.median(gaps)), 2 * cell) if len(places) > 1 else 20 * cell
        prior = create_bump_prior(support.teams, support.nodes.points, places, spacing)
        beliefs = {self.spread: USUAL_SPREAD}
        return Field(self.name, prior, lambda values: np.array([values[self.spread] ** 2]), beliefs)

    def parameters(self, background: Background) -> list[Parameters]:
        site, start = background.site, 0.0
        if isinstance(transient := self._readings(site), Transient) and len(site.layers) < 2:
            start = np.log(background.first_aquifer.storativity / transient.usual_storativity)
        levels = layer_levels(background.nodes, [LEVEL_SD] * site.layer_count)
        return [Parameters(self.level, self.name, levels, start=start / LEVEL_SD)]

    def note(self, site: Site, values: Values, notes: Notes) -> None:
        reason = "marginal likelihood; how far the storativity varies"
        if self.spread in values:
            notes.choose(self.spread, values[self.spread], reason)

    def _readings(self, site: Site) -> Transient | History:
        found = (self.name == STORATIVITY and site.transient) or site.history
        assert found is not None
        return found


class HistoryStorativity(Storativity):
    """Beside pumping tests a history has its own, since a water table drains over months."""

    name, level, spread = HISTORY_STORATIVITY, f"{LEVEL} over years", f"{SPREAD} over years"

    def is_in(self, site: Site) -> bool:
        return site.has_hydrographs and site.transient is not None


def history_storativity(site: Site) -> str:
    """The name of the quantity that the site's history has as its ln S."""
    return STORATIVITY if site.transient is None else HISTORY_STORATIVITY


def usual_log_storativity(site: Site, of: Transient | History | None = None) -> Floats:
    """ln S of each cell before any estimate, by default in the history. A layer's own rules."""
    if isinstance(of := of or site.history, Transient):
        usual = np.full(len(site.mesh), of.usual_storativity)
    else:
        by_depth = np.where(site.mesh.is_highest, USUAL_YIELD, USUAL_CONFINED)
        usual = np.full(len(site.mesh), (of and of.storativity) or by_depth)
    stated = log_storativity_as_stated(site, None)
    return np.where(np.isnan(stated), np.log(usual), stated)


def log_storativity_as_stated(site: Site, of_all: float | None) -> Floats:
    """ln S of each cell as its layer states it, or else ``of_all``; NaN where neither does."""
    stated = np.full(len(site.mesh), of_all or np.nan)
    if site.layer_storativity is not None:
        stated = np.where(np.isnan(site.layer_storativity), stated, site.layer_storativity)
    stated[site.node_cells] = 1.0  # A bore or a lake stores by its own area.
    return np.log(stated)


def kept_in_check(site: Site, hyperpriors: dict[str, Hyperprior]) -> dict[str, Hyperprior]:
    """The hyperpriors with ceilings, if drawdowns are the only flow that is observed."""
    if (
        not site.has_drawdowns
        or site.has_hydrographs
        or any(len(state.heads) for state in site.states)
    ):
        return hyperpriors
    return {
        name: replace(belief, most=CEILINGS.get(name, belief.most))
        for name, belief in hyperpriors.items()
    }
