"""What a site has beside its cells: layers, and the bores and lakes that join cells."""

from dataclasses import dataclass, field

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.site.settings import PriorSettings

# A cell is made confined by putting its bottom this deep, where no head can change its thickness.
CONFINED_BOTTOM = -1e6
# A pumped cell has the head of a ring at this share of its side (Peaceman, 1978).
RING_OF_CELL = 0.2
USUAL_RADIUS = 0.1  # In metres or feet it is about right, and only its logarithm matters.
LEAST_LOG_RATIO = 0.1  # A bore as wide as its cell still needs a resistance.


@dataclass(frozen=True, eq=False)
class Layer:
    """One ``[[layer]]``.

    Attributes:
        prior: What it states, and for the rest what the case states.
        has_guess: Whether `Site.guess` holds a guess for its cells. In any other layer that is 0.
        is_leakance_stated: Whether the case gives a guess for the bed above it.
    """

    name: str
    prior: PriorSettings = field(default_factory=PriorSettings)
    has_guess: bool = False
    is_leakance_stated: bool = True


@dataclass(frozen=True, eq=False)
class Junctions:
    """Bores that are open to several layers, and lakes. They are the mesh's last cells, in order.

    Each has links to cells of the layers, with ``1/t = resistances / T + fixed_resistances``.

    Attributes:
        inflows: What each gets from outside the aquifer, such as rain less evaporation.
        areas: The area of each one's water surface, by which it stores water.
        owners: The number of the bore or lake of each link.
        cells: The cell at the other end of each link.
        bottoms: The base of each link's bed, or −∞. Only a result is held against it.
        inflow_sd: The prior sd of each inflow. It is above 0 for a lake of which only the stage is
            known, and may be empty if there is none.
    """

    names: tuple[str, ...] = ()
    is_lake: Mask = field(default_factory=lambda: np.empty(0, dtype=bool))
    inflows: Floats = field(default_factory=lambda: np.empty(0))
    areas: Floats = field(default_factory=lambda: np.empty(0))
    owners: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    cells: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    resistances: Floats = field(default_factory=lambda: np.empty(0))
    fixed_resistances: Floats = field(default_factory=lambda: np.empty(0))
    bottoms: Floats | float = -np.inf
    inflow_sd: Floats = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.names)

    @property
    def is_lake_bed(self) -> Mask:
        """Which links pass through the bed of a lake. The others are the screens of bores."""
        return self.is_lake[self.owners]

    @property
    def unknown(self) -> Ints:
        """The lakes whose inflow is not given."""
        return np.flatnonzero(self.inflow_sd)


def screen_resistances(
    cell_areas: Floats, radius: Floats | float, shares: Floats | float
) -> Floats:
    """Thiem's resistance between cells and a screen that is open to these shares of them."""
    ratio = RING_OF_CELL * np.sqrt(cell_areas) / radius
    return np.maximum(np.log(ratio), LEAST_LOG_RATIO) / (2 * np.pi * shares)
