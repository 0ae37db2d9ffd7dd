"""A result as GIS files: a GeoTIFF for each field, and a GeoPackage."""

from hanford_pickle.results.gis.export import export_gis

__all__ = ["export_gis"]
