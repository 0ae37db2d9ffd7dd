"""What the import asks of a stream, a lake or a multi-aquifer well."""

from typing import NamedTuple, Protocol

from scipy.sparse import sparray

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.modflow.files.stresses import Stress

# The step of a finite difference. A power of two is added to a head without rounding.
NUDGE = 2.0**-20


class Exchange(NamedTuple):
    """The flow through each of a package's connections, and its derivatives.

    The package has unknowns of its own, such as stages, and an equation for each, which holds.

    Attributes:
        inflows: Into the aquifer.
        by_head: Their derivative by the head in the connection's own cell.
        by_own: Their derivative by the package's unknowns.
        equations_by_head: That of the package's equations by the head at each connection.
        equations_by_own: That of its equations by its unknowns.
    """

    nodes: Ints
    inflows: Floats
    by_head: Floats
    by_own: sparray
    equations_by_head: sparray
    equations_by_own: sparray


class Advanced(Protocol):
    """``heads`` has a value for each node, with NaN in the cells that take no part in the flow."""

    def unsolved(self, heads: Floats, is_fixed: Mask) -> str | None:
        """What of it MODFLOW may solve otherwise at these heads, so that only its own will do."""

    def as_stress(self, heads: Floats, is_fixed: Mask) -> Stress:
        """The plain entries that pass the same water at these heads."""

    def linearise(self, heads: Floats, is_fixed: Mask) -> Exchange: ...

    def covered(self, heads: Floats, is_fixed: Mask) -> Ints:
        """The nodes that it keeps recharge and evapotranspiration from."""
