"""Drawdowns in a uniform, unbounded aquifer, from its steady states at the shifts.

At a shift ``p`` the cone of a unit rate is ``K₀(κ r) / 2πT``, where ``T κ²`` is the leakance

    p S + 1 / (c + 1 / (p S₂))

of the aquifer and of a second store behind the resistance ``c``. That is the aquifer of Theis for
``c = ∞``, of Hantush and Jacob for ``S₂ = ∞``, and otherwise of Boulton or of Warren and Root.
A well with a bore is that of Papadopulos and Cooper, and takes slugs too.
"""

from dataclasses import dataclass

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.site.transient.shifts import Superposition
from hanford_pickle.site.transient.transient import Readings, Transient


@dataclass(frozen=True, eq=False)
class UniformAquifer:
    """An aquifer and its wells. The last three have a value for each well, or one for all.

    Attributes:
        casing_radius: A well in which this is 0 is a line, with no bore.
        skin: The loss at the screen, in units of ``Q / 2πT``. A negative one widens the screen
            by ``exp(−skin)``, which is the same at late times and keeps the early ones physical.
        square_loss: ``C`` of the further loss ``C Q²``.
    """

    transmissivity: float
    storativity: float
    resistance: float = np.inf
    second_storativity: float = np.inf
    casing_radius: Floats | float = 0.0
    skin: Floats | float = 0.0
    square_loss: Floats | float = 0.0

    def leakances(self, shifts: Floats) -> Floats:
        to_second_store = 1 / (self.resistance + 1 / (shifts * self.second_storativity))
        return shifts * self.storativity + to_second_store


class UniformCurves:
    """The drawdowns that rates and slugs would give at some readings.

    Stages count for nothing, and a bore stores only what its own rates and slugs move.

    Attributes:
        pairs: How the readings are made of steady responses.
        distances: Of each pair whose source is a well.
        square_rates: ``Q |Q|`` of each reading's own well.
    """

    def __init__(self, transient: Transient, readings: Readings) -> None:
        self.pairs = pairs = Superposition(transient, readings)
        self._wells, self._read = transient.wells, readings.well
        self._is_pump = pairs.sources < len(transient.wells)
        readers, sources = pairs.wells[self._is_pump], pairs.sources[self._is_pump]
        self._pumps, self._pump = np.unique(sources, return_inverse=True)
        self._is_own = readers == sources
        self.distances = transient.wells.distances(readers, sources)
        self.square_rates = transient.own_rates(readings, power=2)

    def __call__(self, aquifer: UniformAquifer) -> Floats:
        square_loss = np.broadcast_to(aquifer.square_loss, len(self._wells))[self._read]
        return self.pairs.combine(self.responses(aquifer)) + square_loss * self.square_rates

    def responses(self, aquifer: UniformAquifer) -> Floats:
        """The steady drawdown of each pair (row) at each shift (column), for a unit rate."""
        from scipy.special import k0e, k1e  # Slow to import, and most cases have no use for it.

        shifts, pump = self.pairs.shifts.values, self._pump
        decay = np.sqrt(aquifer.leakances(shifts) / aquifer.transmissivity)
        conductance = 2 * np.pi * aquifer.transmissivity
        radius, casing, skin = (
            (np.zeros(len(self._wells)) + values)[self._pumps, None]
            for values in (self._wells.radius, aquifer.casing_radius, aquifer.skin)
        )
        has_bore = casing > 0
        screen = decay * np.where(has_bore, radius * np.exp(np.maximum(-skin, 0)), 1.0)
        at_screen = screen * k1e(screen)
        in_bore = (k0e(screen) / at_screen + np.maximum(skin, 0)) / conductance
        from_aquifer = 1 / (1 + shifts * np.pi * casing**2 * in_bore)

        inner = (screen * has_bore)[pump]
        away = np.maximum(self.distances[:, None] * decay, inner)
        strength = np.where(has_bore, from_aquifer / at_screen, 1.0) / conductance
        cones = strength[pump] * k0e(away) * np.exp(inner - away)
        responses = np.zeros((len(self._is_pump), len(shifts)))
        is_in_bore = self._is_own[:, None] & has_bore[pump]
        responses[self._is_pump] = np.where(is_in_bore, (from_aquifer * in_bore)[pump], cones)
        return responses
