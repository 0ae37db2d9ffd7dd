"""The file in an exported model that has the notes, and says which files the export wrote."""

import zlib
from pathlib import Path

from hanford_pickle.modflow.exporting.added_packages import MARK, is_ours
from hanford_pickle.results.replacing import check_replaceable

RECORD = "hanford-pickle-export.txt"


def write_record(folder: Path, notes: list[str]) -> list[str]:
    """Returns the names of all the files."""
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    names = [path.relative_to(folder).as_posix() for path in paths]
    lines = [MARK, *(f"# {note}" for note in notes)]
    lines.append("# --overwrite replaces these files only while they have these checksums:")
    lines += [f"{_checksum(folder / name)} {name}" for name in names]
    (folder / RECORD).write_text("\n".join(lines) + "\n", "utf-8", "surrogateescape")
    return [*names, RECORD]


def unchanged_files(folder: Path) -> set[str]:
    """The files of an earlier export that are still as it wrote them."""
    if not is_ours(folder / RECORD):
        return set()
    listed = set((folder / RECORD).read_text("utf-8", "surrogateescape").splitlines())
    wanted = {line.partition(" ")[2] for line in listed}
    names = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
    return {RECORD} | {n for n in names & wanted if f"{_checksum(folder / n)} {n}" in listed}


def check_free(folder: Path, names: list[str], overwrite: bool) -> None:
    ours = {folder / name for name in unchanged_files(folder)}
    check_replaceable(folder, names, overwrite, ours.__contains__)


def _checksum(path: Path) -> str:
    return f"{zlib.crc32(path.read_bytes()):08x}"
