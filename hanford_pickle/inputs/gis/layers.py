"""Reads the features of one layer: sound shapes in the mesh's system, and their attributes."""

import codecs
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from hanford_pickle.arrays import Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.formats import LAYERS, Dataset, datasets
from hanford_pickle.inputs.gis.libraries import gis_library
from hanford_pickle.inputs.gis.placing import Example, find_conversion, may_be_degrees
from hanford_pickle.inputs.gis.shapes import KINDS, keep_dimension, main_dimension, mend
from hanford_pickle.inputs.gis.spec import LayerKeys
from hanford_pickle.inputs.origin import Origin, counted, example_line, listing

_NAME_LENGTH = 10  # Bytes, in a shapefile.


@dataclass(frozen=True, eq=False)
class Layer:
    """Features of one kind.

    Attributes:
        source: What messages call it.
        dimension: 0 for points, 1 for lines, 2 for polygons; None if no shapes were asked for.
        shapes: A flat Shapely geometry for each feature.
        ids: The number by which a GIS knows each.
        remark: On the conversion of its coordinates, if there was one.
    """

    source: str
    dimension: int | None
    shapes: Any
    ids: Ints
    headers: list[str]
    columns: list[Any]
    has_cut_names: bool = False
    remark: str = ""

    def take(self, kept: Mask) -> Self:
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


class _Entry(NamedTuple):
    dataset: Dataset
    number: int
    name: str
    geometry: str | None


def read_layer(keys: LayerKeys, key: str, origin: Origin, dimensions: tuple[int, ...]) -> Layer:
    """Read the layer that a key names.

    Args:
        dimensions: The kinds of shape that the key can use; none if it needs only attributes.
    """
    path = origin.find(keys.file, key)
    pyogrio, shapely = (gis_library(name, path) for name in ("pyogrio", "shapely"))

    def example(name: str, value: str) -> str:
        return example_line(key, keys, name, value)

    # GDAL warns of what is mended here, such as M coordinates and open rings.
    with datasets(path, LAYERS) as files, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            entries = [entry for file in files for entry in _entries(pyogrio, file)]
            entry = _choose(entries, keys.layer, dimensions, path, example)
            source = f'{path}, layer "{entry.name}"' if len(entries) > 1 else str(path)
            meta, ids, binary, columns = _read(pyogrio, entry, keys, source, origin, example)
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            reason = re.sub(r"\S*/data\d+", path.stem, str(error))[:200]
            raise InputError(path, f"it cannot be read ({reason})", "Export it again") from None
    if not len(ids):
        cause = f"no feature has {keys.where}" if keys.where else "it has no features"
        raise InputError(source, cause, "Check it in a GIS, or remove its key")
    binary = np.full(len(ids), None) if binary is None else binary
    shapes = shapely.from_wkb(binary, on_invalid="fix")
    headers = [str(name) for name in meta["fields"]]
    layer = Layer(source, None, shapes, ids, headers, list(columns), entry.dataset.format == "shp")
    if not dimensions:
        return layer

    layer = _of_one_kind(layer, dimensions, origin, example)
    xy, own = shapely.get_coordinates(layer.shapes), meta["crs"]
    if entry.dataset.format == "geojson":  # It should be in degrees, but often is not.
        own = entry.dataset.crs or (own if may_be_degrees(xy, origin) else None)
    elif re.search("Undefined (geographic|Cartesian) SRS", own or "", re.IGNORECASE):
        own = None
    conversion = find_conversion(keys.crs or own, xy, source, origin, example)
    shapes = shapely.transform(layer.shapes, conversion)
    layer = replace(layer, shapes=shapes, remark=conversion.remark)
    xy, owners = shapely.get_coordinates(shapes, return_index=True)
    lost = np.isin(np.arange(len(shapes)), owners[~np.isfinite(xy).all(axis=1)])
    layer = _leave_out(layer, lost, "no place in the mesh's system", origin)
    return replace(layer, shapes=mend(layer.shapes, layer.ids, source, origin))


def _cut(name: str) -> str:
    return name.encode()[:_NAME_LENGTH].decode(errors="ignore").rstrip()


def _entries(pyogrio: Any, file: Dataset) -> list[_Entry]:
    return [
        _Entry(file, index, file.name if name == file.path.stem else name, geometry)
        for index, (name, geometry) in enumerate(pyogrio.list_layers(file.path))
    ]


def _choose(
    entries: list[_Entry],
    wanted: str | int | None,
    dimensions: tuple[int, ...],
    path: Path,
    example: Example,
) -> _Entry:
    """The layer that is named, or the only one that can serve."""
    if wanted is not None:
        found = [e for e in entries if e.name.casefold() == str(wanted).casefold()]
        if isinstance(wanted, int) and 1 <= wanted <= len(entries):
            found = [entries[wanted - 1]]
    else:
        types = "|".join(("Point", "Line|Curve", "Polygon|Surface")[d] for d in dimensions)
        types = f"{types}|Unknown|Collection" if types else ""
        found = [e for e in entries if re.search(types, e.geometry or "")] or entries
    if len(found) == 1:
        return found[0]
    if not entries:
        raise InputError(path, "it has no layer of features", "Give a raster as a GeoTIFF")
    names = [entry.name for entry in found or entries]
    cause = "it has several layers:" if found else f'it has no layer "{wanted}", only'
    remedy = "Choose one, as in " + example("layer", f'"{names[0]}"')
    raise InputError(path, f"{cause} {listing(names, 20, quote=True)}", remedy)


def _read(
    pyogrio: Any, entry: _Entry, keys: LayerKeys, source: str, origin: Origin, example: Example
) -> Any:
    def read(encoding: str | None, where: str | None) -> Any:
        return pyogrio.raw.read(
            entry.dataset.path,
            layer=entry.number,
            encoding=encoding,
            where=where,
            force_2d=True,
            return_fids=True,
            datetime_as_string=True,
        )

    encoding = keys.encoding if entry.dataset.format == "shp" else None
    try:
        encoding = encoding and codecs.lookup(encoding).name.upper()
        if not encoding and _lacks_code_page(entry.dataset):
            encoding = _guess_code_page(read, source, origin, example)
        return read(encoding, keys.where)
    except (UnicodeError, LookupError):
        cause = f'its text cannot be read as "{encoding or "the code page that it names"}"'
        raise InputError(
            source, cause, "Give its own, as in " + example("encoding", '"cp1252"')
        ) from None
    except (ValueError, pyogrio.errors.DataLayerError):
        if not keys.where:
            raise
    fields = listing(list(read(encoding, None)[0]["fields"]), 30, quote=True)
    raise InputError(
        source,
        f"where cannot be {keys.where}",
        f"Write it in SQL, like \"kind = 'drain' AND depth > 2\". The fields are {fields}",
    )


def _lacks_code_page(file: Dataset) -> bool:
    """Without a .cpg file GDAL trusts a byte of the table that most programs leave at Latin-1."""
    if file.format != "shp" or file.path.with_suffix(".cpg").exists():
        return False
    with file.path.with_suffix(".dbf").open("rb") as table:
        return table.read(30)[29:] in (b"\x00", b"\x57")


def _guess_code_page(read: Any, source: str, origin: Origin, example: Example) -> str:
    try:
        read("UTF-8", None)
    except UnicodeError:
        origin.warn(
            source,
            "it has no .cpg file and is read as Windows-1252; if names look wrong, give its code "
            "page, as in " + example("encoding", '"cp1251"'),
        )
        return "CP1252"
    return "UTF-8"


def _of_one_kind(layer: Layer, wanted: tuple[int, ...], origin: Origin, example: Example) -> Layer:
    shapely = gis_library("shapely", layer.source)
    is_empty = shapely.is_missing(layer.shapes) | shapely.is_empty(layer.shapes)
    layer = _leave_out(layer, is_empty, "no shape", origin)
    dimension = main_dimension(layer.shapes, wanted, layer.source, example)
    layer = replace(layer, dimension=dimension, shapes=keep_dimension(layer.shapes, dimension))
    return _leave_out(layer, shapely.is_empty(layer.shapes), f"no {KINDS[dimension]}", origin)


def _leave_out(layer: Layer, lacking: Mask, what: str, origin: Origin) -> Layer:
    if lacking.all():
        raise InputError(layer.source, f"its features have {what}", "Check it in a GIS")
    if lacking.any():
        ids = listing(layer.ids[lacking].tolist())
        count = counted(int(lacking.sum()), "feature")
        origin.warn(layer.source, f"{count} of {len(lacking):,} left out, with {what} (id {ids})")
    return layer.take(~lacking)
