"""The pattern of the recharge: a smooth field whose exponential multiplies that of every survey."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.solvers.solver import FlowSolver, Tangent
from hanford_pickle.model.notes import Notes
from hanford_pickle.model.unknowns.blocks import SMOOTHNESS, Field, SiteField, matern_field
from hanford_pickle.priors.kriging import USUAL_LENGTH
from hanford_pickle.priors.likelihood import Hyperprior, Values
from hanford_pickle.priors.support import Support
from hanford_pickle.site.data_places import data_extent, observed_cells
from hanford_pickle.site.prior_grid import MARGIN, PriorGrid
from hanford_pickle.site.site import Site

RECHARGE = "log_recharge_factor"
SIZE, LENGTH = f"{RECHARGE} size", f"{RECHARGE} length"
# A pattern that is there at all is thought to be about as strong as declared; see `pattern_sd`.
USUAL_SIZE = Hyperprior(2.0, 1.0)
NO_PATTERN = 0.01  # The size that is left to a pattern which the data do not want.
WAVES = 64  # Heads are so smooth that they see no more of a pattern than its longest waves.
NODES_PER_WAVE = 16  # The shortest of `longest_waves` then spans about seven spacings.


class RechargePattern(SiteField):
    name, column = RECHARGE, "recharge_factor"

    def is_in(self, site: Site) -> bool:
        return bool(site.uncertain.recharge_pattern)

    def field(self, support: Support) -> Field:
        site = support.site
        beliefs = {SIZE: USUAL_SIZE, LENGTH: Hyperprior(USUAL_LENGTH * data_extent(site), 0.7)}
        return matern_field(support, RECHARGE, beliefs, lambda size: pattern_sd(site, size))

    def act(self, site: Site, values: Floats) -> Site:
        return replace(site, recharge=site.cell_recharge * np.exp(values))

    def supply_slopes(self, solver: FlowSolver, site: Site, tangent: Tangent) -> csr_array:
        return solver.nodes.weighted(solver.scheme.recharge(site))

    def note(self, site: Site, values: Values, notes: Notes) -> None:
        sd, reason = pattern_sd(site, values[SIZE]), "marginal likelihood"
        if values[SIZE] == NO_PATTERN:
            why = "the data are likelier with the recharge as given, so next to none is kept"
            notes.choose("sd of the recharge pattern", sd, why)
        else:
            limit = f"{reason}, up to uncertain.recharge_pattern"
            notes.choose("sd of the recharge pattern", sd, limit)
            notes.choose("length of the recharge pattern", values[LENGTH], reason)


def pattern_sd(site: Site, size: float) -> float:
    """The sd of the pattern. It grows with a small ``size``, and never passes the declared one."""
    return site.uncertain.declared["recharge_pattern"] * size / float(np.hypot(1, size))


def longest_waves(site: Site, points: Floats, count: int = WAVES) -> Floats:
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
