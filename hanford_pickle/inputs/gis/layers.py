"""Reads the features of one layer: sound shapes in the mesh's system, and their attributes."""

import re
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from hanford_pickle.arrays import Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.datasets import datasets
from hanford_pickle.inputs.gis.formats import LAYERS
from hanford_pickle.inputs.gis.layer_files import choose_layer, read_features
from hanford_pickle.inputs.gis.libraries import gis_library
from hanford_pickle.inputs.gis.map_keys import LayerKeys, OutlineLayerKeys
from hanford_pickle.inputs.gis.reprojection import convert_shapes, find_conversion, may_be_degrees
from hanford_pickle.inputs.gis.shapes import (
    KINDS,
    keep_dimension,
    main_dimension,
    mend,
    originals,
    single_parts,
)
from hanford_pickle.inputs.gis.systems import height_unit
from hanford_pickle.inputs.origin import Example, Origin, counted, example_line, listing
from hanford_pickle.inputs.rules import count_once, reading_as

_NAME_LENGTH = 10  # A shapefile cuts the name of a field after this many bytes.


@dataclass(frozen=True, eq=False)
class Layer:
    """Features of one kind.

    Attributes:
        source: What messages call it.
        dimension: 0 for points, 1 for lines, 2 for polygons; None if no shapes were asked for.
        shapes: A flat Shapely geometry for each feature.
        ids: The number by which a GIS knows each.
        remark: On its subfolders and the conversion of its coordinates, if it has any.
        height_unit: That of its system's heights, if the system has any.
    """

    source: str
    dimension: int | None
    shapes: Any
    ids: Ints
    headers: list[str]
    columns: list[Any]
    has_cut_names: bool = False
    remark: str = ""
    height_unit: str = ""

    def take(self, kept: Mask | Ints) -> Self:
        columns = [column[kept] for column in self.columns]
        return replace(self, shapes=self.shapes[kept], ids=self.ids[kept], columns=columns)

    def restored_headers(self, wanted: Iterable[str]) -> list[str]:
        """The headers, in full where a shapefile has cut off one of the ``wanted`` names."""
        headers, wanted = list(self.headers), set(wanted)
        for column, header in enumerate(self.headers if self.has_cut_names else []):
            cut = header.casefold()
            meant = [name for name in wanted if _cut(name).casefold() == cut != name.casefold()]
            # Names that begin alike are numbered, and then nothing says which is which.
            sibling = re.compile(rf"{re.escape(cut[:7])}..?\d+")
            rivals = [other for other in self.headers if sibling.fullmatch(other.casefold())]
            if len({name.casefold() for name in meant}) == 1 and not set(rivals) - {header}:
                headers[column] = min(meant)
        return headers


def read_layer(
    keys: LayerKeys,
    key: str,
    origin: Origin,
    dimensions: tuple[int, ...],
    pick: Callable[[Layer], Mask] | None = None,
) -> Layer:
    """Read the layer that a key names.

    Args:
        dimensions: The kinds of shape that the key can use; none if it needs only attributes.
        pick: Finds the features that meet the key's ``where``.
    """
    path = origin.find(keys.file, key)
    pyogrio, shapely = (gis_library(name, path) for name in ("pyogrio", "shapely"))
    example = partial(example_line, key, keys)
    # GDAL warns of what is mended here, such as M coordinates and open rings.
    errors = pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError
    with (
        datasets(path, LAYERS) as files,
        reading_as("a layer of features", path, *errors),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        entry = choose_layer(files, keys.layer, dimensions, path, example)
        meta, ids, binary, columns = read_features(entry, keys, origin, example)
    source = entry.source
    if not len(ids):
        raise InputError(source, "it has no features", "Check it in a GIS, or remove its key")
    binary = np.full(len(ids), None) if binary is None else binary
    shapes = shapely.from_wkb(binary, on_invalid="fix")
    headers = [str(name) for name in meta["fields"]]
    layer = Layer(source, None, shapes, ids, headers, list(columns), entry.dataset.format == "shp")
    layer = layer.take(pick(layer)) if pick else layer
    if not dimensions:
        return layer

    layer = _of_one_kind(layer, dimensions, key, origin, example)
    layer = _without_copies(layer, origin)
    if isinstance(keys, OutlineLayerKeys):
        parts, owners = single_parts(layer.shapes)
        layer = replace(layer.take(owners), shapes=parts)
    xy, own = shapely.get_coordinates(layer.shapes), meta["crs"]
    if entry.dataset.format == "geojson":  # It should be in degrees, but often is not.
        own = entry.dataset.crs or (own if may_be_degrees(xy, origin) else None)
    conversion = find_conversion(keys.crs or own, xy, source, origin, example)
    shapes = convert_shapes(layer.shapes, layer.dimension or 0, conversion, origin.mesh)
    layer = replace(
        layer,
        shapes=shapes,
        remark=entry.remark + conversion.remark,
        height_unit=height_unit(keys.crs or own, source),
    )
    xy, owners = shapely.get_coordinates(shapes, return_index=True)
    lost = np.isin(np.arange(len(shapes)), owners[~np.isfinite(xy).all(axis=1)])
    layer = _leave_out(layer, lost, "no place in the mesh's system", key, origin)
    return replace(layer, shapes=mend(layer.shapes, layer.ids, source, origin))


def _cut(name: str) -> str:
    return name.encode()[:_NAME_LENGTH].decode(errors="ignore").rstrip()


def _of_one_kind(
    layer: Layer, wanted: tuple[int, ...], key: str, origin: Origin, example: Example
) -> Layer:
    shapely = gis_library("shapely", layer.source)
    is_empty = shapely.is_missing(layer.shapes) | shapely.is_empty(layer.shapes)
    layer = _leave_out(layer, is_empty, "no shape", key, origin)
    dimension = main_dimension(layer.shapes, wanted, layer.source, example)
    layer = replace(layer, dimension=dimension, shapes=keep_dimension(layer.shapes, dimension))
    return _leave_out(layer, shapely.is_empty(layer.shapes), f"no {KINDS[dimension]}", key, origin)


def _without_copies(layer: Layer, origin: Origin) -> Layer:
    first = originals(layer.shapes, layer.headers, layer.columns)
    remedy = "If each is meant to count, give it a name of its own"
    ids = layer.ids.tolist()
    return layer.take(count_once(first, ids, layer.source, "shape and values", remedy, origin))


def _leave_out(layer: Layer, lacking: Mask, what: str, key: str, origin: Origin) -> Layer:
    if lacking.any():
        ids, count = listing(layer.ids[lacking].tolist()), counted(int(lacking.sum()), "feature")
        # The water of a pump that was left out would be missing from the balance.
        if lacking.all() or "pumping" in key.split("."):
            remedy = "Check it in a GIS, or leave them out with where"
            raise InputError(layer.source, f"it has {count} with {what} (id {ids})", remedy)
        origin.warn(layer.source, f"{count} of {len(lacking):,} left out, with {what} (id {ids})")
    return layer.take(~lacking)
