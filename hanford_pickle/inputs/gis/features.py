"""Chooses one of the layers in a file, and has GDAL read its features."""

import codecs
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis import attributes
from hanford_pickle.inputs.gis.datasets import Dataset
from hanford_pickle.inputs.gis.kml import OWN_FIELDS
from hanford_pickle.inputs.gis.libraries import gis_library
from hanford_pickle.inputs.gis.placing import Example
from hanford_pickle.inputs.gis.spec import LayerKeys
from hanford_pickle.inputs.origin import Origin, listing


class Entry(NamedTuple):
    """A layer as its file lists it, and what messages call it."""

    dataset: Dataset
    number: int
    name: str
    geometry: str | None
    source: str = ""

    @property
    def remark(self) -> str:
        if not (folder := self.dataset.folder) or not (folder.subfolders or folder.beside):
            return ""
        how = "with" if folder.subfolders else "without"
        return f", {how} the folders {listing(folder.subfolders or folder.beside, quote=True)}"


class SeveralLayers(InputError):
    """More than one layer could serve. ``numbers`` counts them from 1."""

    numbers: tuple[int, ...] = ()


def choose_layer(
    files: list[Dataset],
    wanted: str | int | None,
    dimensions: tuple[int, ...],
    path: Path,
    example: Example,
) -> Entry:
    """The layer that is named, or the only one that can serve."""
    entries = [entry for file in files for entry in _entries(file, path)]
    if wanted is not None:
        found = [e for e in entries if e.name.casefold() == str(wanted).casefold()]
        if len(found) > 1:  # A KML file is often called like its folder.
            found = [e for e in found if e.geometry or not e.dataset.folder] or found[:1]
        if isinstance(wanted, int) and 1 <= wanted <= len(entries):
            found = [entries[wanted - 1]]
    else:
        types = "|".join(("Point", "Line|Curve", "Polygon|Surface")[d] for d in dimensions)
        types = f"{types}|Unknown|Collection" if types else ""
        filled = [e for e in entries if e.geometry or not e.dataset.folder] or entries
        found = [e for e in filled if re.search(types, e.geometry or "")] or filled
    if len(found) == 1:
        has_others = sum(bool(e.geometry or not e.dataset.folder) for e in entries) > 1
        return found[0]._replace(source=f"{path}" + f', layer "{found[0].name}"' * has_others)
    if not entries:
        raise InputError(path, "it has no layer of features", "Give a raster as a GeoTIFF")
    names = [entry.name for entry in found or entries]
    cause = "it has several layers:" if found else f'it has no layer "{wanted}", only'
    remedy = "Choose one, as in " + example("layer", f'"{names[0]}"')
    if found and (whole := [e.name for e in entries if e.remark and not e.geometry]):
        remedy += f'; "{whole[-1]}" is the folder round them'
    error = SeveralLayers(path, f"{cause} {listing(names, 20, quote=True)}", remedy)
    error.numbers = tuple(entries.index(entry) + 1 for entry in found if wanted is None)
    raise error


def read_features(entry: Entry, keys: LayerKeys, origin: Origin, example: Example) -> Any:
    """The layer's description, and the id, the shape and the values of each feature."""
    meta, ids, shapes, columns = _read(entry, keys, origin, example)
    fields, columns = [str(name) for name in meta["fields"]], list(columns)
    if entry.dataset.folder and entry.dataset.folder.beside:
        names = listing(entry.dataset.folder.beside, quote=True)
        beside = f"the folders {names} are layers of their own"
        # A number picks a layer as a GIS lists it. A name may well be meant for them all.
        if not isinstance(keys.layer, int):
            remedy = f"Put all in one folder, or leave them out with {example('layer', '1')}"
            raise InputError(entry.source, f"{beside}, and may be meant too", remedy)
        if set(fields) - OWN_FIELDS:
            origin.warn(entry.source, f"{beside}, and are left out")
    misread = attributes.misread_cells(entry.dataset, entry.name, fields, entry.source, origin)
    for field, cells in misread.items():
        read = zip(ids.tolist(), columns[field].tolist(), strict=True)
        columns[field] = np.array([cells.get(feature, value) for feature, value in read], object)
    return meta, ids, shapes, columns


def _entries(file: Dataset, path: Path) -> list[Entry]:
    if file.folder:
        return [Entry(file, 0, file.name, file.folder.geometry)]
    if file.format == "shp":
        attributes.check_shapefile(file.path, path)
    return [
        Entry(file, index, file.name if name == file.path.stem else name, geometry)
        for index, (name, geometry) in enumerate(
            gis_library("pyogrio", path).list_layers(file.path)
        )
    ]


def _read(entry: Entry, keys: LayerKeys, origin: Origin, example: Example) -> Any:
    pyogrio, source, file = gis_library("pyogrio", entry.source), entry.source, entry.dataset

    def read(encoding: str | None) -> Any:
        return pyogrio.raw.read(
            file.path,
            layer=entry.number,
            encoding=encoding,
            force_2d=True,
            return_fids=True,
            datetime_as_string=True,
            # GDAL would take the text 17/03/19 for a day of 2017.
            **({"DATE_AS_STRING": "YES"} if file.path.suffix.endswith("json") else {}),
        )

    encoding = keys.encoding if file.format == "shp" else None
    try:
        encoding = encoding and codecs.lookup(encoding).name.upper()
        if not encoding and file.format == "shp":
            encoding = attributes.code_page(file.path)
            if not encoding and not attributes.names_code_page(file.path):
                encoding = _guess_code_page(read, source, origin, example)
        return read(encoding)
    except (UnicodeError, LookupError):
        cause = f'its text cannot be read as "{encoding or "the code page that it names"}"'
        raise InputError(
            source, cause, "Give its own, as in " + example("encoding", '"cp1252"')
        ) from None


def _guess_code_page(read: Any, source: str, origin: Origin, example: Example) -> str:
    try:
        read("UTF-8")
    except UnicodeError:
        origin.warn(
            source,
            "no .cpg file names its code page, so it is read as Windows-1252; if names look "
            "wrong, give its own, as in " + example("encoding", '"cp1251"'),
        )
        return "CP1252"
    return "UTF-8"
