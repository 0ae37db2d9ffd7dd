"""An error of the heads that is smooth in space.

It stands for what the model lacks, say a further layer or a stream. With it, kriging of the wells
is a special case of the model. The wells see it, and the flow does not.
"""

from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.model.notes import Notes
from hanford_pickle.model.unknowns.blocks import NUGGET, Field, Unknown, matern_field
from hanford_pickle.priors.banded import BandedPrior
from hanford_pickle.priors.likelihood import Hyperprior, Values
from hanford_pickle.priors.smoothness import DiffusedBasis
from hanford_pickle.priors.support import Support
from hanford_pickle.site.data_places import data_extent
from hanford_pickle.site.site import Site

HEAD_ERROR = "head_error"
SIZE, LENGTH = f"{HEAD_ERROR} size", f"{HEAD_ERROR} length"
# Heads that are given on over a fifth of the rim can set the regional level and slope. A long error
# would take these over and leave the flow far from the wells, so there its length is at most this
# share of the extent of the data.
LONGEST, HELD_RIM = 0.06, 0.2


class HeadError(Unknown):
    name = HEAD_ERROR

    def columns(self, values: Floats, site: Site, head: Floats) -> dict[str, Floats]:
        return {"head_map": head + values}

    def note(self, site: Site, values: Values, notes: Notes) -> None:
        meaning = "marginal likelihood; head_map has it, and head does not"
        notes.choose("sd of the smooth error of the heads", values[SIZE], meaning)
        notes.choose("length of the smooth error", values[LENGTH], "marginal likelihood")


def head_error(support: Support, sd: float, length: float) -> Field:
    """``sd`` and ``length`` are from a first look at the data, and are learned further.

    Among barriers the length stays as it is, since the field would be made anew for each one.
    """
    length = min(length, longest := _longest(support.site))
    beliefs = {SIZE: Hyperprior(sd, 1.0), LENGTH: Hyperprior(length, 0.7, most=longest)}
    if not len(support.site.barriers):
        field = matern_field(support, HEAD_ERROR, beliefs, sheets=support.nodes.layers)
        return replace(field, is_logarithm=False)
    alike = np.ones(len(support.nodes))
    prior = BandedPrior(support, DiffusedBasis(support, length), np.zeros(len(alike), int), alike)
    shares = np.array([1, NUGGET])
    return Field(HEAD_ERROR, prior, lambda v: (v[SIZE] * shares) ** 2, beliefs, is_logarithm=False)


def _longest(site: Site) -> float:
    mesh, boundary = site.mesh, site.boundary
    held, rim = boundary.edges[boundary.has_head], mesh.boundary_edges
    is_held = mesh.lengths_of(held).sum() > HELD_RIM * mesh.lengths_of(rim).sum()
    return LONGEST * data_extent(site) if is_held else np.inf
