"""The second store: the resistance of the bed to it, and its storativity. Both are uniform."""

from collections.abc import Sequence

import numpy as np

from hanford_pickle.flow.discretisation.stores import Store
from hanford_pickle.model.forward import Quantities
from hanford_pickle.model.unknowns.blocks import Parameters, Unknown, independent
from hanford_pickle.priors.background import Background
from hanford_pickle.priors.likelihood import Hyperprior
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.transient import Transient
from hanford_pickle.site.transient.uniform import UniformAquifer
from hanford_pickle.site.transient.uniform_fits import UniformFit

# A point has each of these only while it is estimated and finite.
OF_STORE = RESISTANCE, SECOND_STORATIVITY = "log_resistance", "log_second_storativity"
RIVAL = "rival_store"  # In a draw: the resistance and storativity that replace the estimate's.
# A second store begins to show at the time c S. That is within a factor of 3,000 of the length of
# a test in 19 of 20 aquifers, from a water table to a thick clay.
RESISTANCE_SD = 4.0
USUAL_SECOND_STORATIVITY = Hyperprior(0.05, 2.0, most=1.0)  # From blocks of rock to a gravel.
SMALLEST_STORE = 2.0  # In units of S. A smaller one bends a curve no more than an uneven T does.
# A fit begins with a further store if that makes a uniform aquifer so much likelier. An uneven T
# gives gains of 10 or 20 by chance. The trial finds fainter stores, and drops needless ones.
CLEAR_GAIN = 30.0


class SecondStore(Unknown):
    name = "second store"

    def is_in(self, site: Site) -> bool:
        return site.has_drawdowns

    def parameters(self, background: Background) -> list[Parameters]:
        first = background.first_aquifer
        found = store_parameters(background, Store(first.resistance, first.second_storativity))
        return [one for one in found.values() if one]


def store_beliefs(background: Background) -> dict[str, Hyperprior]:
    """The priors of what the case leaves open. A stage alone shows little but T / S."""
    transient = background.site.transient
    assert transient is not None
    longest = (transient.means.time - transient.starts[transient.means.test]).max()
    beliefs = {}
    if transient.resistance is None and len(transient.pumps):
        usual = float(longest / background.first_aquifer.storativity)
        beliefs[RESISTANCE] = Hyperprior(usual, RESISTANCE_SD)
    if transient.second_storativity is None and (
        beliefs or (transient.resistance or np.inf) < np.inf
    ):
        beliefs[SECOND_STORATIVITY] = USUAL_SECOND_STORATIVITY
    return beliefs


def store_parameters(background: Background, first: Store) -> dict[str, Parameters | None]:
    """The unknowns of a store of this kind, which begin at its values; None for any it lacks."""
    found: dict[str, Parameters | None] = dict.fromkeys(OF_STORE)
    values = dict(zip(OF_STORE, (first.resistance, first.storativity), strict=True))
    for name, belief in store_beliefs(background).items():
        if max(first.resistance, values[name]) < np.inf:
            found[name] = independent(
                name, np.log(belief.usual), belief.log_sd, np.log(values[name])
            )
    return found


def store_at(transient: Transient, point: Quantities) -> Store:
    values = (float(np.exp(point[name][0])) if name in point else np.inf for name in OF_STORE)
    return Store(*values).stated_over(transient)


def first_aquifer(fits: Sequence[UniformFit]) -> UniformAquifer | None:
    """Of the uniform fits, from the simplest on, the one from which an estimate begins."""
    if not fits:
        return None
    best = fits[0]
    for fit in fits[1:]:
        is_stated = not (fit.sd("resistance") or best.aquifer.resistance < np.inf)
        if is_stated or fit.log_evidence > best.log_evidence + CLEAR_GAIN:
            best = fit
    return best.aquifer


def worth_starting(fits: Sequence[UniformFit]) -> list[UniformFit]:
    """Without any fit whose second store came out too small to be one."""
    return [
        fit
        for fit in fits
        if not fit.sd("second_storativity")
        or fit.aquifer.second_storativity > SMALLEST_STORE * fit.aquifer.storativity
    ]
