"""The ``barriers`` of a case: their lines, and their place on the mesh."""

from hanford_pickle.inputs.barriers.lines import read_barriers
from hanford_pickle.inputs.barriers.placing import add_barriers

__all__ = ["add_barriers", "read_barriers"]
