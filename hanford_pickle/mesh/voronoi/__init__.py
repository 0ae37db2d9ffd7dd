"""Graded Voronoi meshes of an outline. Importing this needs Shapely."""

from hanford_pickle.mesh.voronoi.cells import MeshingError
from hanford_pickle.mesh.voronoi.create import TooManyCellsError, create_voronoi_mesh

__all__ = ["MeshingError", "TooManyCellsError", "create_voronoi_mesh"]
