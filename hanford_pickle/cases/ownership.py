"""Which files of a case are still as they were written.

People edit cases and put their own tables beside them, so the case file lists a checksum of each.
"""

import re
import tomllib
import zlib
from pathlib import Path
from tempfile import TemporaryDirectory

from hanford_pickle.results.folder import MAKER
from hanford_pickle.results.replacing import opening
from hanford_pickle.results.tables import read_table, write_table

CASE_FILE = "case.toml"
_HEADING = "# --overwrite replaces these files only while they have these checksums:\n"
_LIST = re.compile(re.escape(_HEADING).encode() + rb"(?:#   [0-9a-f]{8} .+\n)*\n")
# Version 0.1 listed none. How its case files begin, and the keys that it wrote in them:
_UNLISTED = {
    rb"# Imported [\d,]+ of the ": "mesh|reference|bottom|top|recharge|pumping|fixed_heads"
    "|leakage|drains",
    rb"# The Hanford Site: \d+x mesh": "mesh|reference|heads|transmissivities|method|boundary"
    "|prior|pickle|map",
}


def add_checksums(folder: Path) -> None:
    """List all files of a newly written case in its case file, below the opening comment."""
    lines = [f"#   {_checksum(_content(path))} {path.name}\n" for path in sorted(folder.iterdir())]
    text = _content(folder / CASE_FILE).decode()
    comment = re.match(r"(?:(?:#.*\n)+\n)?", text)
    start = comment.end() if comment else 0
    listed = "".join([text[:start], _HEADING, *lines, "\n", text[start:]])
    (folder / CASE_FILE).write_text(listed, encoding="utf-8")


def unchanged_files(directory: Path) -> set[str]:
    """The names of the files that the case in a folder was written with, and still has."""
    text = _content(directory / CASE_FILE)
    if not (listed := _LIST.search(text)):
        return _unlisted_files(directory, text)
    found = {CASE_FILE: text.replace(listed[0], b"")}
    return {
        name
        for checksum, name in re.findall(r"#   (\w+) ([\w.-]+)\n", listed[0].decode("latin-1"))
        if checksum == _checksum(found.get(name) or _content(directory / name))
    }


def _content(path: Path) -> bytes:
    return path.read_bytes().replace(b"\r\n", b"\n") if path.is_file() else b""


def _checksum(content: bytes) -> str:
    return f"{zlib.crc32(content):08x}"


def _unlisted_files(directory: Path, text: bytes) -> set[str]:
    """Go by the form of each file, which an editor or a spreadsheet would not keep."""
    known = next((keys for start, keys in _UNLISTED.items() if re.match(start, text)), None)
    try:
        if not known or not all(re.fullmatch(known, key) for key in tomllib.loads(text.decode())):
            return set()
    except ValueError:
        return set()
    tables = [*re.findall(r'(?m)^[^#\n]*"(\w+\.csv)"', text.decode()), "modflow_cells.csv"]
    names = {name for name in tables if _has_our_form(directory / name)}
    has_mesh = MAKER.encode() in opening(directory / "mesh.vtu")
    return {CASE_FILE, *names, *["mesh.vtu"] * has_mesh}


def _has_our_form(table: Path) -> bool:
    """Whether a table comes back the same when it is read and written again."""
    with TemporaryDirectory() as folder:
        try:
            columns = read_table(table)
            for name in columns.keys() & {"row", "column", "cell2d"}:
                columns[name] = columns[name].astype(int)
            write_table(copy := Path(folder, table.name), columns)
        except (OSError, ValueError, IndexError):
            return False
        return _content(copy) == _content(table)
