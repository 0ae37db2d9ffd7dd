"""GIS layers, rasters and reference systems."""
