"""Two further fields with Matérn priors: the recharge's pattern and the heads' error."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.models.aquifer import Aquifer
from hanford_pickle.flow.models.forward import HEAD_ERROR, RECHARGE
from hanford_pickle.inverse.blocks import Field
from hanford_pickle.inverse.estimate import Notes
from hanford_pickle.inverse.evidence import Evidence
from hanford_pickle.inverse.learning import Learner
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.inverse.weighing import STEPS_FROM_AFAR
from hanford_pickle.priors.banded import BandedPrior
from hanford_pickle.priors.diffused import DiffusedBasis
from hanford_pickle.priors.kriging import USUAL_LENGTH
from hanford_pickle.priors.likelihood import Hyperprior, Values
from hanford_pickle.runtime.parallel import everywhere
from hanford_pickle.site.data_places import data_extent, observed_cells
from hanford_pickle.site.model import Site
from hanford_pickle.site.prior_grid import MARGIN, PriorGrid

SMOOTHNESS = 1.5
NUGGET = 1e-3  # Of the sd. It only keeps the prior invertible.
# Of `pattern_sd`. A pattern that is there at all is thought to be about as strong as declared.
PATTERN_SIZE = Hyperprior(2.0, 1.0)
NO_PATTERN = 0.01
GAIN_TO_DROP = 1.0  # In log-likelihood. Losing a true pattern is worse than keeping a false one.
NODES_PER_WAVE = 16  # The shortest of `longest_waves` then spans about seven spacings.


def recharge_pattern(aquifer: Aquifer) -> Field:
    site = aquifer.site
    length = Hyperprior(USUAL_LENGTH * data_extent(site), 0.7)
    return _matern_field(
        aquifer, RECHARGE, PATTERN_SIZE, length, lambda size: pattern_sd(site, size)
    )


def longest_waves(site: Site, points: Floats, count: int) -> Floats:
    """Columns that add up to a usual pattern around the wells, with an sd of 1 and no mean."""
    from hanford_pickle.priors.cosines import CosineBasis  # SciPy's FFT is slow to import.
    from hanford_pickle.priors.spectral import matern_density

    wells, extent = site.mesh.centres[observed_cells(site)], data_extent(site)
    low, high = wells.min(axis=0) - MARGIN * extent, wells.max(axis=0) + MARGIN * extent
    spacing = float(np.sqrt(np.prod(high - low) / (NODES_PER_WAVE * count)))
    grid = PriorGrid(low, spacing, tuple(int(side) + 2 for side in (high - low) / spacing))
    cosines = CosineBasis(grid, points)
    wavenumbers = np.hypot(*cosines.wavevectors.T)
    sds = np.sqrt(matern_density(wavenumbers, USUAL_LENGTH * extent, SMOOTHNESS)) / spacing
    waves = cosines.field(np.eye(len(sds), count, k=-1) * sds[:, None])
    return waves * ((low <= points) & (points <= high)).all(axis=1, keepdims=True)


def drop_needless_pattern(
    learner: Learner, unknowns: Floats, minimiser: Minimiser
) -> tuple[Learner, Floats]:
    """Fit again with next to no pattern, if the data are likelier without one.

    Heads cannot rule a weak pattern out, so its learned sd would stay large enough to blur T.
    """
    old, size = learner.problem, _names(RECHARGE)[0]
    if size not in learner.weighing.hyperpriors or minimiser.is_spent:
        return learner, unknowns
    even = learner.values | {size: NO_PATTERN}
    beliefs = {k: b for k, b in learner.weighing.hyperpriors.items() if not k.startswith(RECHARGE)}
    with_it = learner.weighing.evidence(old.linearise(unknowns))
    without = Evidence(old.linearise(unknowns), learner.weighing.variances, beliefs)
    even = old.aquifer.comm.bcast(without.maximise(even, STEPS_FROM_AFAR))
    gain = with_it.cost(learner.values, old.evidence(unknowns)) - without.assess(even)[0]
    if everywhere(old.aquifer.comm, gain < GAIN_TO_DROP):
        return learner, unknowns
    pattern = next(one for one in old.blocks.fields if one.name == RECHARGE)
    return learner.refit(unknowns, minimiser, replace(pattern, hyperpriors={}), values=even)


def has_pattern(values: Values) -> bool:
    return values.get(_names(RECHARGE)[0], NO_PATTERN) != NO_PATTERN


def head_error(aquifer: Aquifer, sd: float, length: float) -> Field:
    """``sd`` and ``length`` are from a first look at the data, and are learned further.

    Among barriers the length stays as it is, since the field would be made anew for each one.
    """
    beliefs = Hyperprior(sd, 1.0), Hyperprior(length, 0.7)
    if not len(aquifer.site.barriers):
        return _matern_field(aquifer, HEAD_ERROR, *beliefs, float)
    alike, names = np.ones(len(aquifer.nodes)), _names(HEAD_ERROR)
    return Field(
        HEAD_ERROR,
        BandedPrior(aquifer, DiffusedBasis(aquifer, length), np.zeros(len(alike), int), alike),
        lambda values: (values[names[0]] * np.array([1, NUGGET])) ** 2,
        dict(zip(names, beliefs, strict=True)),
    )


def pattern_sd(site: Site, size: float) -> float:
    """In proportion to a small ``size``, and never above what the case declares."""
    return site.uncertain.declared["recharge_pattern"] * size / float(np.hypot(1, size))


def note_smooth_fields(site: Site, values: Values, notes: Notes) -> None:
    reason = "marginal likelihood"
    size, length = map(values.get, _names(RECHARGE))
    if size == NO_PATTERN:
        why = "the data are likelier with the recharge as given, so next to none is kept"
        notes.choose("sd of the recharge pattern", pattern_sd(site, NO_PATTERN), why)
    elif size:
        limit = f"{reason}, up to uncertain.recharge_pattern"
        notes.choose("sd of the recharge pattern", pattern_sd(site, size), limit)
        notes.choose("length of the recharge pattern", length, reason)
    size, length = map(values.get, _names(HEAD_ERROR))
    if size:
        meaning = f"{reason}; head_map has it, and head does not"
        notes.choose("sd of the smooth error of the heads", size, meaning)
        notes.choose("length of the smooth error", length, reason)


def _names(field: str) -> tuple[str, str]:
    """Of its two hyperparameters."""
    return f"{field} size", f"{field} length"


def _matern_field(
    aquifer: Aquifer, name: str, size: Hyperprior, length: Hyperprior, sd: Callable[[float], float]
) -> Field:
    from hanford_pickle.priors.spectral import SpectralPrior  # SciPy's FFT is slow to import.

    prior, hyperpriors = (
        SpectralPrior(aquifer),
        dict(zip(_names(name), (size, length), strict=True)),
    )

    def variances(values: Values) -> Floats:
        size, length = (values[key] for key in hyperpriors)
        return prior.matern_variances(sd(size), length, SMOOTHNESS, NUGGET * sd(size))

    return Field(name, prior, variances, hyperpriors)
