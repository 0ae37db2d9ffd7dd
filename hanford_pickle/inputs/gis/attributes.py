"""What a layer's fields really hold. GDAL reads as much of a number as it can, and else gives 0."""

import codecs
import re
import sqlite3
import struct
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.datasets import Dataset
from hanford_pickle.inputs.origin import Origin, counted, listing

Cells = dict[int, dict[int, object]]  # By the field's position, and then by the feature's id.

_WHOLE = re.compile(rb"[-+]?\d+(?:\.0*)?|")
_DECIMAL = re.compile(rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|")


def misread_cells(
    file: Dataset, layer: str, fields: list[str], source: str, origin: Origin
) -> Cells:
    """The true content of the cells of numeric fields that GDAL gets wrong."""
    if file.format == "shp":
        return _of_shapefile(file.path, source, origin)
    return _of_geopackage(file.path, layer, fields) if file.format == "gpkg" else {}


def check_shapefile(path: Path, place: Path) -> None:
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


def code_page(path: Path) -> str | None:
    """The encoding that a shapefile's .cpg names, in any of the spellings that programs use."""
    if not (file := path.with_suffix(".cpg")).exists():
        return None
    name = _start(file).decode("utf-8-sig", errors="replace").strip("\0 \r\n").upper()
    name = re.sub(r"^(?:ANSI|OEM|CP|WINDOWS)?[ -]?(\d{3,5})$", r"CP\1", name)
    with suppress(LookupError, ValueError):
        return codecs.lookup(re.sub("^(?:CP|ISO )?8859-?", "ISO8859-", name)).name.upper()
    return None


def names_code_page(path: Path) -> bool:
    """Whether a shapefile's table does. Most programs leave that byte at Latin-1."""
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
