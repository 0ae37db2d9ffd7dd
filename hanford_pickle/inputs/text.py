"""The text of a file, however an editor or a spreadsheet encoded it."""

import codecs
import re
from pathlib import Path

from hanford_pickle.errors import InputError

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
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
    assumed = False
    try:
        text = data.decode(encoding or _evident_encoding(data))
    except (UnicodeError, LookupError):
        if encoding:
            raise InputError(
                place, f'the file cannot be read as "{encoding}"', "Check the key encoding"
            ) from None
        text, assumed = _decode_legacy(data), True
    text = text.rstrip("\0\x1a")  # Padding, and the end-of-file mark of DOS.
    if "\0" in text and re.search("[\x01-\x08]", text):
        raise InputError(place, "this is not a text file", "Save it as text in UTF-8")
    text = text.replace("\0", " ").replace("\ufeff", "")
    return text.replace("\r\n", "\n").replace("\r", "\n"), assumed


def _decode_legacy(data: bytes) -> str:
    """Windows-1252 for the bytes that are not UTF-8, since pasted rows can mix the two."""
    return re.sub(
        "[\udc80-\udcff]",
        lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", errors="replace"),
        data.decode("utf-8", errors="surrogateescape"),
    )


def _evident_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: every other byte of digits and Latin letters is zero.
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if abs(even - odd) > min(len(data), 2000) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
