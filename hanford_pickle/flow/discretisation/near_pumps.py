"""The part of a cone of depression that is too narrow for the mesh.

A pumped cell has the head of a ring at about a fifth of its side (Peaceman, 1978), and a plane
cannot follow the cone beside it. For a uniform aquifer both the exact cone and the mesh's own are
known, and their difference is added to the readings near a pump. At late times that is Thiem's
``Q ln(r_cell / r) / 2πT``; at early ones it also holds the cone that has not yet left the cell.
The exact cone is that of a screen with a radius, so the same correction serves a dug well.
"""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array, diags_array

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.flow.discretisation.network import FIELD, Links
from hanford_pickle.mesh.mesh import Mesh

PATCH_CELLS = 200  # They reach eight cells each way, where the mesh errs by under 0.03% of Q / T.
# The mesh errs by over 0.3% of Q / T within so many sizes of the pumped cell. The first holds for
# wells at the centres of cells, and the second for wells anywhere.
REACH_AT_CENTRES, REACH = 1.5, 4.0
REACH_OF_SCREEN = 30.0  # Beyond so many of its radii, a screen acts as a line.


def is_near(mesh: Mesh, pumped_cells: Ints, distances: Floats, is_off_centre: Mask) -> Mask:
    """Which pairs of a pump and a reader need the correction."""
    reach = np.where(is_off_centre, REACH, REACH_AT_CENTRES)
    return distances < reach * np.sqrt(mesh.areas[pumped_cells])


class NearPump:
    """The correction for one pump, from the cells around it with the exact cone on their rim.

    Args:
        links: The links between two cells.
        source: The pump's share in each cell, as one row.
        readers: A row of weights for each well that is read near it.
        distances: The distances of those wells from the pump.
    """

    def __init__(
        self,
        mesh: Mesh,
        links: Links,
        xy: Floats,
        source: csr_array,
        readers: csr_array,
        distances: Floats,
    ) -> None:
        self._distances = distances
        away = np.hypot(*(mesh.centres - xy).T)
        own = np.flatnonzero(mesh.layer == mesh.layer[source.indices[0]])
        nearest = own[np.argsort(away[own], kind="stable")[:PATCH_CELLS]]
        patch = np.unique(np.concatenate([nearest, source.indices, readers.indices]))
        touching = links.take(np.isin(links.ends, patch).any(axis=1))
        steps, uniform = touching.incidence, touching.conductances({FIELD: np.zeros(len(mesh))})
        rows = csr_array(steps.T @ diags_array(uniform) @ steps)[patch]
        rows.eliminate_zeros()  # The links to other layers are closed.
        outside = np.setdiff1d(rows.indices, patch)

        edges = mesh.boundary_edges[np.isin(mesh.edge_cells[mesh.boundary_edges, 0], patch)]
        cells, lengths = mesh.edge_cells[edges, 0], mesh.lengths_of(edges)
        shortest = 0.1 * np.sqrt(mesh.areas[cells])  # A centre, or the pump, may lie on the rim.
        to_edge = mesh.midpoints_of(edges) - mesh.centres[cells]
        depths = np.einsum("ij,ij->i", to_edge, mesh.normals_of(edges)) / lengths
        through_edges = (patch[:, None] == cells) * lengths / np.maximum(depths, shortest)
        edge_distances = np.maximum(np.hypot(*(mesh.head_places_of(edges) - xy).T), shortest)

        matrix = rows[:, patch].toarray() + np.diag(through_edges.sum(axis=1))
        self._rates, modes = eigh(matrix, np.diag(mesh.areas[patch]))
        self._rim_distances = np.append(away[outside], edge_distances)
        self._from_rim = modes.T @ np.hstack([-rows[:, outside].toarray(), through_edges])
        self._from_pump, self._seen = (source[:, patch] @ modes).T, readers[:, patch] @ modes

    def __call__(self, leakances: Floats, screen: float) -> Floats:
        """The correction for a unit rate and ``T = 1``, at each reader and each leakance over T."""
        on_rim = cone(self._rim_distances[:, None], leakances)
        sources = self._from_pump + self._from_rim @ on_rim
        on_mesh = self._seen @ (sources / (self._rates[:, None] + leakances))
        return cone(self._distances[:, None], leakances, screen) - on_mesh


def cone(distances: Floats, leakances: Floats, screen: Floats | float = 0.0) -> Floats:
    """``K₀(κ r) / (2π κ r_w K₁(κ r_w))`` for ``κ²`` the leakance. The screen 0 is a line."""
    from scipy.special import k0e, k1e  # Slow to import, and most cases have no use for it.

    away, inner = distances * np.sqrt(leakances), np.maximum(screen * np.sqrt(leakances), 1e-30)
    return k0e(away) * np.exp(inner - away) / (2 * np.pi * inner * k1e(inner))
