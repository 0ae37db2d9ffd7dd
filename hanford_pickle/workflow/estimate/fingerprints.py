"""What a trained model depends on, as hashes by which it knows its own site."""

import hashlib
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.site.site import KNOWN, Observations, Site

MISMATCHES = {
    "mesh": "on another mesh",
    "tests": "on other transmissivity tests, or with other zones, guess, bottom or top",
    "conditions": "with given heads or unknown inflows in other places, or other barriers",
}


def fingerprints(site: Site) -> dict[str, str]:
    mesh, boundary = site.mesh, site.boundary
    cells, values, variances = _merge_by_cell(site.tests)
    shaping = (site.bottom, site.top, site.zones, site.guess)

    def places(is_chosen: Any) -> Floats:
        return np.unique(mesh.midpoints_of(boundary.edges[is_chosen]), axis=0)

    parts: dict[str, list[Any]] = {
        "mesh": [mesh.points[mesh.rings]]
        if mesh.is_plain or mesh.has_circumcentres
        else [mesh.points[mesh.corners.indices], mesh.corners.offsets, mesh.centres],
        # Rounded, because the last digit of a logarithm depends on the machine and the table.
        "tests": [
            cells,
            *(np.round(part, 8) for part in (values, variances, *shaping) if part is not None),
        ],
        "conditions": [
            places(boundary.has_head),
            places(boundary.unknown != KNOWN),
            np.sort(site.fixed_heads.cells),
            *([np.unique(site.barriers.crossings.edges)] if site.barriers else []),
        ],
    }
    return {
        name: hashlib.sha256(
            b"|".join((np.asarray(array) + 0.0).astype("<f8").tobytes() for array in arrays)
        ).hexdigest()
        for name, arrays in parts.items()
    }


def _merge_by_cell(observations: Observations) -> tuple[Ints, Floats, Floats]:
    """The mean and variance of each cell's values, in the form that stored models have hashed."""
    cells, rows = np.unique(observations.cells, return_inverse=True)

    def total(values: Floats) -> Floats:
        return np.bincount(rows, values, len(cells))

    # Beside values with an sd, one without is taken to be as poor as the poorest of them.
    poorest = np.full(len(cells), np.nan)
    np.fmax.at(poorest, rows, observations.sd)
    sd = np.where(np.isnan(observations.sd), np.nan_to_num(poorest)[rows], observations.sd)
    precision = 1 / np.maximum(sd, 1e-100) ** 2
    weights = precision / total(precision)[rows]

    values = total(weights * observations.values)
    counts = np.bincount(rows, minlength=len(cells))
    scatter = total(weights * (observations.values - values[rows]) ** 2) / np.maximum(counts - 1, 1)
    variance = np.maximum(total((weights * sd) ** 2), scatter)
    return cells, values, variance
