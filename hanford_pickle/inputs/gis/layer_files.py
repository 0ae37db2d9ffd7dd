"""Chooses one of the layers in a file, and has GDAL read its features.

GDAL reads as much of a number as it can and otherwise gives 0, so numeric fields are checked here.
"""

import codecs
import re
import sqlite3
import struct
from contextlib import closing, suppress
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.datasets import Dataset
from hanford_pickle.inputs.gis.kml import OWN_FIELDS
from hanford_pickle.inputs.gis.libraries import gis_library
from hanford_pickle.inputs.gis.map_keys import LayerKeys
from hanford_pickle.inputs.origin import Example, Origin, counted, listing
from hanford_pickle.inputs.rules import choose_one

Cells = dict[int, dict[int, object]]  # By the field's position, and then by the feature's id.

_WHOLE = re.compile(rb"[-+]?\d+(?:\.0*)?|")
_DECIMAL = re.compile(rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|")


class _Listed(NamedTuple):
    """A layer as its file lists it, and what messages call it."""

    dataset: Dataset
    number: int
    name: str
    geometry: str | None
    source: str = ""

    @property
    def has_features(self) -> bool:
        """Whether it is more than a KML folder that only holds other folders."""
        return bool(self.geometry or not self.dataset.folder)

    @property
    def remark(self) -> str:
        if not (folder := self.dataset.folder) or not (folder.subfolders or folder.beside):
            return ""
        how = "with" if folder.subfolders else "without"
        return f", {how} the folders {listing(folder.subfolders or folder.beside, quote=True)}"


def choose_layer(
    files: list[Dataset],
    wanted: str | int | None,
    dimensions: tuple[int, ...],
    path: Path,
    example: Example,
) -> _Listed:
    """The layer that is named, or the only one that can serve."""
    entries = [entry for file in files for entry in _entries(file, path)]
    if wanted is not None:
        found = [e for e in entries if e.name.casefold() == str(wanted).casefold()]
        if len(found) > 1:  # A KML file is often called like its folder.
            found = [e for e in found if e.has_features] or found[:1]
        if isinstance(wanted, int) and 1 <= wanted <= len(entries):
            found = [entries[wanted - 1]]
    else:
        types = "|".join(("Point", "Line|Curve", "Polygon|Surface")[d] for d in dimensions)
        types = f"{types}|Unknown|Collection" if types else ""
        filled = [e for e in entries if e.has_features] or entries
        found = [e for e in filled if re.search(types, e.geometry or "")] or filled
    hint = "" if entries else "; a raster must be a GeoTIFF"
    if found and (whole := [e.name for e in entries if e.remark and not e.geometry]):
        hint = f'; "{whole[-1]}" is the folder round them'
    names, indices = [e.name for e in entries], [*map(entries.index, found)]
    entry = entries[choose_one("layer", names, indices, wanted, path, example, hint)]
    has_others = sum(e.has_features for e in entries) > 1
    return entry._replace(source=f"{path}" + f', layer "{entry.name}"' * has_others)


def read_features(entry: _Listed, keys: LayerKeys, origin: Origin, example: Example) -> Any:
    """The layer's description, and the id, the shape and the values of each feature."""
    meta, ids, shapes, columns = _read(entry, keys, origin, example)
    fields, columns = [str(name) for name in meta["fields"]], list(columns)
    if entry.dataset.folder and entry.dataset.folder.beside:
        names = listing(entry.dataset.folder.beside, quote=True)
        beside = f"the folders {names} are layers of their own"
        # A number picks one layer, as in a GIS. The document's name may be meant for them all.
        if not isinstance(keys.layer, int):
            remedy = f"Put all in one folder, or leave them out with {example('layer', '1')}"
            raise InputError(entry.source, f"{beside}, and may be meant too", remedy)
        if set(fields) - OWN_FIELDS:
            origin.warn(entry.source, f"{beside}, and are left out")
    misread = _misread_cells(entry.dataset, entry.name, fields, entry.source, origin)
    for field, cells in misread.items():
        read = zip(ids.tolist(), columns[field].tolist(), strict=True)
        columns[field] = np.array([cells.get(feature, value) for feature, value in read], object)
    return meta, ids, shapes, columns


def _entries(file: Dataset, path: Path) -> list[_Listed]:
    if file.folder:
        return [_Listed(file, 0, file.name, file.folder.geometry)]
    if file.format == "shp":
        _check_shapefile(file.path, path)
    return [
        _Listed(file, index, file.name if name == file.path.stem else name, geometry)
        for index, (name, geometry) in enumerate(
            gis_library("pyogrio", path).list_layers(file.path)
        )
    ]


def _read(entry: _Listed, keys: LayerKeys, origin: Origin, example: Example) -> Any:
    pyogrio, source, file = gis_library("pyogrio", entry.source), entry.source, entry.dataset
    known = origin.features

    def read(encoding: str | None) -> Any:
        if (key := (source, entry.name, file.path.name, entry.number, encoding)) not in known:
            known[key] = read_anew(encoding)
        return deepcopy(known[key])

    def read_anew(encoding: str | None) -> Any:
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
            encoding = _code_page(file.path)
            if not encoding and not _names_code_page(file.path):
                with suppress(UnicodeError):
                    return read("UTF-8")
                origin.warn(
                    source,
                    "no .cpg file names its code page, so it is read as Windows-1252; if names "
                    "look wrong, give its own, as in " + example("encoding", '"cp1251"'),
                )
                encoding = "CP1252"
        return read(encoding)
    except (UnicodeError, LookupError):
        cause = f'its text cannot be read as "{encoding or "the code page that it names"}"'
        raise InputError(
            source, cause, "Give its own, as in " + example("encoding", '"cp1252"')
        ) from None


def _misread_cells(
    file: Dataset, layer: str, fields: list[str], source: str, origin: Origin
) -> Cells:
    """The true content of the cells of numeric fields that GDAL gets wrong."""
    if file.format == "shp":
        return _of_shapefile(file.path, source, origin)
    return _of_geopackage(file.path, layer, fields) if file.format == "gpkg" else {}


def _check_shapefile(path: Path, place: Path) -> None:
    """Shapes and rows belong together by their order alone, and GDAL passes over any surplus."""
    sizes = {end: path.with_suffix(end).stat().st_size for end in (".shp", ".shx", ".dbf")}
    start = {end: _start(path.with_suffix(end)) for end in sizes}
    rows, header, width = struct.unpack_from("<IHH", start[".dbf"], 4)
    wanted = {end: 2 * int.from_bytes(start[end][24:28]) for end in (".shp", ".shx")}
    for ending, size in (wanted | {".dbf": max(header + rows * width, 32)}).items():
        if sizes[ending] < size:
            raise InputError(place, f"the shapefile's {ending} is cut short", "Copy it again")
    if rows != (shapes := max(wanted[".shx"] - 100, 0) // 8):
        raise InputError(
            place,
            f"the .shp has {counted(shapes, 'shape')} and the .dbf {counted(rows, 'row')}, so "
            "the values cannot be matched to their shapes",
            "Go back to a whole copy, and add or delete features only in a GIS",
        )


def _code_page(path: Path) -> str | None:
    """The encoding that a shapefile's .cpg names, in any of the spellings that programs use."""
    if not (file := path.with_suffix(".cpg")).exists():
        return None
    name = _start(file).decode("utf-8-sig", errors="replace").strip("\0 \r\n").upper()
    name = re.sub(r"^(?:ANSI|OEM|CP|WINDOWS)?[ -]?(\d{3,5})$", r"CP\1", name)
    with suppress(LookupError, ValueError):
        return codecs.lookup(re.sub("^(?:CP|ISO )?8859-?", "ISO8859-", name)).name.upper()
    return None


def _names_code_page(path: Path) -> bool:
    """Whether the .dbf names a code page. Most programs leave that byte at its default."""
    return _start(path.with_suffix(".dbf"))[29] not in (0x00, 0x57)


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(32).ljust(32, b"\0")


def _of_shapefile(path: Path, source: str, origin: Origin) -> Cells:
    table = path.with_suffix(".dbf").read_bytes()
    rows, header, width = struct.unpack_from("<IHH", table, 4)
    records = np.frombuffer(table, np.uint8, rows * width, header).reshape(rows, width)
    if deleted := np.flatnonzero(records[:, 0] == ord("*")).tolist():
        count = counted(len(deleted), "feature")
        origin.warn(
            source, f"{count} marked as deleted in the .dbf left out (id {listing(deleted)})"
        )
    found: Cells = {}
    left = 1
    for field, at in enumerate(range(32, header - 31, 32)):
        if table[at] == ord("\r"):
            break
        kind, size, decimals = table[at + 11], table[at + 16], table[at + 17]
        if kind in b"NF" and size:
            cells = records[:, left : left + size].copy().view(f"S{size}")[:, 0]
            texts, which = np.unique(np.strings.strip(cells, b" *"), return_inverse=True)
            plain = _DECIMAL if decimals else _WHOLE
            is_odd = np.array([not plain.fullmatch(text) for text in texts.tolist()], dtype=bool)
            if odd := np.flatnonzero(is_odd[which]).tolist():
                found[field] = {row: _number_or_text(texts[which[row]]) for row in odd}
        left += size
    return found


def _number_or_text(cell: bytes) -> float | str:
    """A numeric field has no marks between thousands, so a comma is a decimal one."""
    pointed = cell.replace(b",", b".")
    return float(pointed) if _DECIMAL.fullmatch(pointed) else cell.decode("latin-1")


def _of_geopackage(path: Path, layer: str, fields: list[str]) -> Cells:
    """SQLite keeps whatever it is given, whichever type a column was declared with."""

    def quoted(name: str) -> str:
        return '"' + name.replace('"', '""') + '"'

    found: Cells = {}
    mode = "mode=ro" if Path(f"{path.resolve()}-wal").exists() else "immutable=1"
    with (
        suppress(sqlite3.Error),  # A view has no row ids, and GDAL reports a damaged file.
        closing(sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True)) as package,
    ):
        for _, name, kind, *_ in package.execute(f"PRAGMA table_info({quoted(layer)})").fetchall():
            if name in fields and re.search("INT|REAL|DOUBLE|FLOAT", kind.upper()):
                types = "'text', 'real'" if "INT" in kind.upper() else "'text'"
                query = f"SELECT rowid, {quoted(name)} FROM {quoted(layer)}"
                if cells := dict(
                    package.execute(f"{query} WHERE typeof({quoted(name)}) IN ({types})")
                ):
                    found[fields.index(name)] = cells
    return found
