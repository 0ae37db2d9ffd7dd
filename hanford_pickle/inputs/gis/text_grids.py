"""ESRI's and Surfer's grids of text. GDAL reads a word as 0, and 1.5D-03 as 1.5."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.formats import start_of
from hanford_pickle.inputs.text import decode

BYTES_AT_ONCE = 4_000_000
_KEY = rb"(?i:ncols|nrows|[xy]llc(?:orner|enter)|cellsize|d[xy]|nodata(?:_value)?)"
_ESRI = re.compile(rb"(?:\s*" + _KEY + rb"[ \t]+\S+)+")
_SURFER = re.compile(rb"\s*DSAA((?:\s+\S+){8})")
_NO_DATA = re.compile(
    rb"(?i)#?n/?a|nodata|null|none|nd|missing|\*+|-+|\.|\?|-?nan\S*|-?1\.#(?:qnan|ind|inf)\d*"
)
_PLAIN = bytes.maketrans(b"dD,", b"ee.")


class TextGrid:
    """A grid that is counted once, and of which only the rows that are asked for are parsed.

    Attributes:
        mark: What its header gives for no data, if anything.
    """

    def __init__(self, path: Path, place: Path) -> None:
        self._path, self._place, self._recoded = path, place, None
        if b"\0" in start_of(path)[:8]:  # In UTF-16 or UTF-32, a digit takes several bytes.
            self._recoded = decode(path.read_bytes(), place)[0].encode()
        with self._open() as file:
            start = file.read(2048).replace(b"\xef\xbb\xbf", b"   ")
        self.mark: bytes | None = None
        try:
            offset = self._read_header(start)
        except (KeyError, ValueError):
            cause = "its header does not give the numbers of rows and columns, a corner and a size"
            raise InputError(place, cause, "Correct it, or export it again") from None
        # Where each run of values begins in the file, and how many values come before it.
        self._offsets, self._counts = np.array([(offset, 0), *self._runs(offset)]).T
        if self._counts[-1] != (wanted := self.size[0] * self.size[1]):
            raise InputError(
                place,
                f"it has {self._counts[-1]:,} values, and its header calls for {wanted:,}",
                "Give every pixel a value, with blanks between them, or copy the file again",
            )

    def read(self, rows: slice, columns: slice) -> Any:
        width, height = self.size
        top, bottom = rows.start, rows.stop
        if self._is_upward:
            top, bottom = height - bottom, height - top
        pixels = np.empty((bottom - top, columns.stop - columns.start))
        is_needed = (self._counts[1:] > top * width) & (self._counts[:-1] < bottom * width)
        with self._open() as file:
            for run in np.flatnonzero(is_needed):
                file.seek(self._offsets[run])
                words = _words(file.read(self._offsets[run + 1] - self._offsets[run]))
                row, column = np.divmod(self._counts[run] + np.arange(len(words)), width)
                is_wanted = (row >= top) & (row < bottom)
                used = np.flatnonzero(
                    is_wanted & (column >= columns.start) & (column < columns.stop)
                )
                pixels[row[used] - top, column[used] - columns.start] = self._numbers(
                    [words[i] for i in used.tolist()], self._counts[run] + used
                )
        mark = np.array(_number(self.mark or b""), dtype=float)
        # A program in single precision writes the mark -999.9 as -999.900024.
        is_mark = np.isclose(pixels, mark, rtol=1e-7, atol=0)
        return np.ma.masked_array(pixels, is_mark)[:: -1 if self._is_upward else 1]

    def _open(self) -> BinaryIO:
        return self._path.open("rb") if self._recoded is None else io.BytesIO(self._recoded)

    def _read_header(self, start: bytes) -> int:
        self._is_upward = bool(header := _SURFER.match(start))
        if header:  # Surfer gives the centres of the outermost pixels, and its rows from the south.
            counts, xs, ys, _ = np.reshape(
                [*map(float, header[1].translate(_PLAIN).split())], (4, 2)
            )
            steps = np.append(np.diff(xs), np.diff(ys)) / np.maximum(counts - 1, 1)
            corner = np.array([xs[0], ys[0]]) - steps / 2
        elif header := _ESRI.match(start):
            words = header[0].split()
            given = dict(zip(map(bytes.lower, words[::2]), words[1::2], strict=True))
            self.mark = given.get(b"nodata_value") or given.get(b"nodata")

            def number(*keys: str) -> float:
                key = next((key for key in keys if key.encode() in given), keys[0])
                return float(given[key.encode()].translate(_PLAIN))

            counts = np.array([number("ncols"), number("nrows")])
            steps = np.array([number(f"d{axis}", "cellsize") for axis in "xy"])
            corner = np.array([number(f"{axis}llcorner", f"{axis}llcenter") for axis in "xy"])
            corner -= steps / 2 * [b"xllcorner" not in given, b"yllcorner" not in given]
        if not header or not (
            np.isfinite([counts, steps, corner]).all() and steps.min() > 0 < counts.min()
        ):
            raise ValueError
        self.size = int(counts[0]), int(counts[1])
        top = corner[1] + counts[1] * steps[1]
        self.affine = np.array([[steps[0], 0, corner[0]], [0, -steps[1], top]])
        return header.end()

    def _runs(self, offset: int) -> Iterator[tuple[int, int]]:
        count = 0
        with self._open() as file:
            file.seek(offset)
            while text := file.read(BYTES_AT_ONCE) + file.readline():
                count += len(_words(text))
                yield file.tell(), count

    def _numbers(self, words: list[bytes], positions: Any) -> Floats:
        with suppress(ValueError):
            return np.array(words, dtype=float)
        known = {word: _number(word) for word in dict.fromkeys(words)}
        for word, number in known.items():
            if number is None and word != self.mark and not _NO_DATA.fullmatch(word):
                row, column = divmod(int(positions[words.index(word)]), self.size[0])
                raise InputError(
                    f"{self._place}, row {row + 1}, column {column + 1}",
                    f'"{word[:30].decode(errors="replace")}" is not a number',
                    "Correct it, or if it means no data write NA",
                )
        return np.array([known[word] for word in words], dtype=float)


def _words(text: bytes) -> list[bytes]:
    return text.rstrip(b"\x1a\0").split()  # The end mark of DOS, and padding.


def _number(word: bytes) -> float | None:
    with suppress(ValueError):
        return float(word.translate(_PLAIN))
    return None
