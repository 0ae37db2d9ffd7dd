"""Graded Voronoi meshes of an outline. Importing this needs Shapely."""

from hanford_pickle.site.voronoi.cells import MeshingError
from hanford_pickle.site.voronoi.create import TooManyCellsError, create_voronoi_mesh

__all__ = ["MeshingError", "TooManyCellsError", "create_voronoi_mesh"]
