"""Lays rasters, lines and polygons over the mesh."""
