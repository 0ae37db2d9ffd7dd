"""The features of a layer with their values, each an attribute, a number or a raster."""

import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.formats import gis_format
from hanford_pickle.inputs.gis.layers import Layer
from hanford_pickle.inputs.gis.map_keys import LayerKeys
from hanford_pickle.inputs.gis.shapes import (
    HAIR,
    LINES,
    POINTS,
    POLYGONS,
    OnlyPoints,
    geos,
    overlaps,
)
from hanford_pickle.inputs.origin import Origin, listing
from hanford_pickle.inputs.overlay.rasters import Raster, names_raster, open_raster
from hanford_pickle.inputs.rules import refuse_rivals
from hanford_pickle.inputs.tables.columns import Request
from hanford_pickle.inputs.tables.located import attribute_sheet
from hanford_pickle.inputs.tables.outlying import note_level
from hanford_pickle.inputs.tables.reader import check_spec, read_sheet
from hanford_pickle.inputs.tables.roles import Role
from hanford_pickle.inputs.tables.selection import select_layer
from hanford_pickle.inputs.tables.spec import TableSpec
from hanford_pickle.inputs.tables.stated_units import scale_key
from hanford_pickle.inputs.tables.table import Table
from hanford_pickle.inputs.validation import as_keys, as_number, plain, validate
from hanford_pickle.mesh.mesh import Mesh

_REPEATED = 0.5  # A shape that shares more of itself with another is a second drawing of it.


def format_of(source: Any, key: str, origin: Origin) -> str | None:
    """The GIS format of the file that a key names, if it names such a one."""
    file = source.get("file") if isinstance(source, Mapping) else source
    return gis_format(origin.find(file, key)) if isinstance(file, str | os.PathLike) else None


def holds_shapes(
    source: Any, key: str, origin: Origin, shapes: tuple[int, ...] = (LINES, POLYGONS)
) -> bool:
    """Whether a key names a layer of these shapes. One of points is read as a table."""
    if format_of(source, key, origin) is None:
        return False
    try:
        shapes_of(source, key, origin.scratch(), shapes)
    except OnlyPoints:
        return False
    return True


def shapes_of(source: Any, key: str, origin: Origin, shapes: tuple[int, ...]) -> Layer:
    """The layer that a key names, whatever the key says of its values."""
    keys = {name: own for name, own in as_keys(source).items() if name in LayerKeys.model_fields}
    return select_layer(validate(LayerKeys, keys, origin, key), key, origin, shapes)


@dataclass(frozen=True)
class Features:
    """A layer, and what the case says of its values.

    Attributes:
        request: For the roles that attributes fill.
        direct: The number or the raster of each other role.
    """

    layer: Layer
    request: Request
    direct: dict[Role, Any]

    def read(self, is_map: bool = False) -> tuple["Features", Table]:
        """The features that have data, and their attributes.

        Args:
            is_map: Whether the caller closes the gaps that the others leave.
        """
        sheet = attribute_sheet(self.layer, self.request)
        if not sheet.headers:  # It would be taken for a table whose header is missing.
            sheet = replace(sheet, headers=["fid"], columns=[self.layer.ids])
        # No water would pass through a line or a polygon that was left out for want of a value.
        request = self.request
        if self.layer.dimension and not is_map:
            request = replace(request, roles=[replace(r, is_stress=True) for r in request.roles])
        table = read_sheet(request, sheet, remark=self.layer.remark)
        return replace(self, layer=self.layer.take(table.rows)), table

    def near(self, area: Any, reach: float = 0.0) -> "Features":
        """Those within reach of an area, since a layer may cover a whole country."""
        return self.at_site(geos().dwithin(area, self.layer.shapes, reach))

    def at_site(self, is_there: Mask) -> "Features":
        if not is_there.any():
            remedy = "Check its place and its reference system in a GIS"
            raise InputError(self.layer.source, "none of its features is at the site", remedy)
        return replace(self, layer=self.layer.take(is_there))

    def raster(self, role: Role) -> AbstractContextManager[Raster]:
        """The raster of a role. A scale that the layer's keys give overrules its unit."""
        key, spec = f"{self.request.key}.{role.name}", self.request.spec
        names = {scale_key(role), "scale"} if role.name == "max_rate" else {scale_key(role)}
        given = [getattr(spec, name) for name in names & spec.model_fields_set]
        scale = float(np.prod(given)) if given else None
        return open_raster(self.direct[role], key, self.request.origin, role, scale)

    def check_overlaps(
        self, mesh: Mesh, outcome: str, heads: Floats | None = None, layers: Ints | None = None
    ) -> None:
        """Tell of shapes that touch carelessly, and refuse those that lie on one another.

        Args:
            outcome: What comes of an overlap.
            heads: Those of the features, if an overlap matters only where they differ.
            layers: The set of layers of each. Features in different ones do not meet.
        """
        layer, hair = self.layer, min(0.01 * float(np.sqrt(np.median(mesh.areas))), HAIR)
        pairs, shared = overlaps(layer.shapes, layer.dimension or POINTS, hair)
        if heads is not None:
            differs = heads[pairs[0]] != heads[pairs[1]]
            pairs, shared = pairs[:, differs], shared[differs]
        if layers is not None:
            one, other = layers[pairs]
            meet = (one == other) | (one & other != 0)
            pairs, shared = pairs[:, meet], shared[meet]
        if not len(shared):
            return
        what = ("a place", f"a length of {shared.sum():.4g}", f"an area of {shared.sum():.4g}")
        named = [f"{one} and {other}" for one, other in layer.ids[pairs].T]
        told = (
            f"features overlap or are repeated, and share {what[layer.dimension or POINTS]} "
            f"(id {listing(named, 5)}), where {outcome}"
        )
        measure = geos().length if layer.dimension == LINES else geos().area
        is_repeated = shared > _REPEATED * measure(layer.shapes[pairs]).min(axis=0)
        if layer.dimension and is_repeated.any() and self.request.spec.repeats is None:
            remedy = "Choose one of each with where"
            if heads is None:
                remedy += "; if both count, write " + self.request.example("repeats", '"add"')
            raise InputError(layer.source, told, remedy)
        self.request.origin.warn(layer.source, told)


def open_features(
    source: Any, key: str, roles: Sequence[Role], origin: Origin, dimensions: tuple[int, ...]
) -> Features:
    """Read a layer. The case may give each role under its own name, or as a table's spec does."""
    keys = as_keys(source)
    direct: dict[Role, Any] = {}
    for role in roles:
        refuse_rivals({name: keys.get(name) for name in (role.name, role.key)}, origin.at(key))
        names = [name for name in {role.name, role.key} if keys.get(name) is not None]
        if role.is_text or not names:
            continue
        value, place = plain(given := keys.pop(names[0])), origin.at(f"{key}.{names[0]}")
        if isinstance(value, int | float) and not isinstance(value, bool):
            direct[role] = as_number(value, place, is_positive=role.may_be_log)
        elif names_raster(given, origin):
            direct[role] = value
        else:
            keys[role.key] = value
    request = Request(key, roles, validate(TableSpec, keys, origin, key), origin)
    check_spec(request, unused=("xy_scale", "sheet"))
    request = replace(request, roles=[role for role in roles if role not in direct])
    for role, number in direct.items():
        if role.is_given_level and isinstance(number, float):
            note_level(number * request.spec.scale, f"{key}.{role.name}", origin)
    return Features(select_layer(request.spec, key, origin, dimensions), request, direct)
