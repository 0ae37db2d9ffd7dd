"""What the wells alone suggest of the heads where nobody measured them."""

from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.site import Boundary, Observations, Site

FEWEST_WELLS = 3  # With fewer, a layer takes the plane of all layers' wells.
FAR_OFF = 5.0  # Median residuals from the plane, beyond which a well does not steer it.


def head_trend(wells: Observations, xy: Floats, extent: float) -> tuple[Floats, float]:
    """A plane through the wells at ``xy``, and a generous sd for the heads about it."""
    centre = wells.xy.mean(axis=0)

    def design(places: Floats) -> Floats:
        return np.column_stack([np.ones(len(places)), (places - centre) / extent])

    at_wells, kept = design(wells.xy), np.ones(len(wells), dtype=bool)
    for _ in range(3):
        # Wells in a row say nothing of the slope across it, which then stays 0.
        plane = np.linalg.lstsq(at_wells[kept], wells.values[kept], rcond=0.01)[0]
        residuals = np.abs(wells.values - at_wells @ plane)
        kept = residuals <= FAR_OFF * np.median(residuals)
    spreads = 3 * np.std(wells.values[kept] - at_wells[kept] @ plane), np.hypot(*plane[1:]) / 4
    return design(xy) @ plane, float(max(*spreads, 1e-4 * extent))


def guess_unmeasured_heads(site: Site) -> Site:
    """The site and its surveys with their wells' trend on each stretch whose heads are unknown."""
    mesh, wells = site.mesh, site.heads + site.mean_levels
    surveys = (replace(s, boundary=_guessed(s.boundary, s.heads, mesh)) for s in site.surveys)
    return replace(site, boundary=_guessed(site.boundary, wells, mesh), surveys=tuple(surveys))


def _guessed(boundary: Boundary, wells: Observations, mesh: Mesh) -> Boundary:
    head = boundary.head.copy()
    for stretch in boundary.stretches:
        if stretch.is_unmeasured:
            layers = mesh.layer[mesh.edge_cells[boundary.edges[stretch.rows], 0]]
            for layer in np.unique(layers):
                rows = stretch.rows[layers == layer]
                own = np.flatnonzero(mesh.layer[wells.cells] == layer)
                near = wells.take(own) if len(own) >= FEWEST_WELLS else wells
                head[rows] = head_trend(near, mesh.midpoints_of(boundary.edges[rows]), mesh.extent)[
                    0
                ]
    return replace(boundary, head=head)
