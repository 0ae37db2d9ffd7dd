"""The text of a file, however an editor or a spreadsheet encoded it."""

import re
from pathlib import Path

import chardet

from hanford_pickle.errors import InputError

WESTERN = "cp1252"
# A table has too few letters to tell one code page from another, so only the commonest is tried.
ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", WESTERN),
    *(f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")),
)


def read_bytes(path: Path, most: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(
            path, f"the file cannot be read ({error.strerror})", "Check its path and permissions"
        ) from None


def decode(data: bytes, place: object, encoding: str | None = None) -> tuple[str, bool]:
    """Decode a text file, and end its lines with ``\\n``.

    Returns:
        The text, and whether Windows-1252 had to be assumed. That can garble a letter in a
        name, never a number.
    """
    codec = encoding or _detect_encoding(data)
    try:
        text = data.decode(codec, errors="strict" if encoding else "replace")
    except (UnicodeError, LookupError):
        raise InputError(
            place, f'the file cannot be read as "{encoding}"', "Check the key encoding"
        ) from None
    assumed = not encoding and codec == WESTERN and not data.isascii()
    text = text.rstrip("\0\x1a")  # Padding, and the end-of-file mark of DOS.
    if "\0" in text and re.search("[\x01-\x08]", text):
        raise InputError(place, "this is not a text file", "Save it as text in UTF-8")
    text = text.replace("\0", " ").replace("\ufeff", "")
    return text.replace("\r\n", "\n").replace("\r", "\n"), assumed


def _detect_encoding(data: bytes) -> str:
    found = chardet.detect(
        data,
        max_bytes=len(data) + 1,  # The only accent may be in the last row.
        include_encodings=ENCODINGS,
        no_match_encoding=WESTERN,
        compat_names=False,
    )
    # chardet takes a table whose first well is called BM1 for a bitmap, and names no encoding.
    return found["encoding"] or "utf-8"
