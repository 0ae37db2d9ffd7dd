"""A MODFLOW 6 input file as blocks of lines, and a line as words and numbers."""

import os
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import takewhile
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.text import decode, read_bytes

COMMENT_MARKS = ("#", "!", "//")
CORRECT_IT = "Correct the line, and check that MODFLOW 6 runs the model"
_WORD = re.compile(r"""'([^']*)'?|"([^"]*)"?|([^ \t,]+)""")
_FORTRAN_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[dq]|(?=[-+]))([-+]?\d+)", re.I)
_EDGE = re.compile(r"(BEGIN|END)(?![^ \t,])", re.I)


def to_number(word: str) -> float:
    """A number as Fortran may write it, such as ``1D-4`` or ``1.0-4``; else a ``ValueError``."""
    try:
        return float(word)
    except ValueError:
        if parts := _FORTRAN_NUMBER.fullmatch(word):
            return float(f"{parts[1]}e{parts[2]}")
        raise


class Line(NamedTuple):
    """A line that is neither blank nor a comment. MODFLOW ignores the words it has no use for."""

    path: Path
    row: int
    text: str

    @property
    def words(self) -> list[str]:
        return _split(self.text)

    @property
    def keyword(self) -> str:
        return self.word(0).upper()

    @property
    def listed(self) -> list[str]:
        """The words after the keyword, up to any comment."""
        return list(takewhile(lambda word: not word.startswith(COMMENT_MARKS), self.words[1:]))

    def word(self, position: int) -> str:
        if position >= len(words := self.words):
            raise self.error(f'"{self.text[:60]}" ends too soon')
        return words[position]

    def number(self, position: int) -> float:
        word = self.word(position)
        try:
            value = to_number(word)
        except ValueError:
            value = float("nan")
        if not abs(value) < float("inf"):
            raise self.error(f'"{word}" is not a number')
        return value

    def integer(self, position: int, least: int = 1, most: int = 2**31) -> int:
        value = self.number(position)
        if value != int(value) or not least <= value <= most:
            wanted = f"of {least} or more" if most == 2**31 else f"from {least} to {most}"
            raise self.error(f'"{self.word(position)}" is not a whole number {wanted}')
        return int(value)

    def error(self, cause: str, remedy: str = CORRECT_IT) -> InputError:
        return InputError(f"{self.path}, line {self.row}", cause, remedy)


class Block(NamedTuple):
    begin: Line
    lines: list[Line]


@dataclass(frozen=True, eq=False)
class Package:
    """One input file.

    Attributes:
        kind: Such as ``"WEL"``.
        folder: The simulation's. All file names are relative to it, wherever they stand.
    """

    kind: str
    path: Path
    folder: Path

    def blocks(self, name: str) -> list[Block]:
        return [block for block in self._blocks if block.begin.word(1).upper() == name]

    def lines(self, name: str) -> list[Line]:
        """The lines of the blocks of this name."""
        return [line for block in self.blocks(name) for line in self.contents(block)]

    def contents(self, block: Block) -> list[Line]:
        """A block's lines. Its first may name a file that holds more of them."""
        first = block.lines[0] if block.lines else None
        if first is None or first.keyword != "OPEN/CLOSE" or is_binary(first):
            return block.lines
        lines: list[Line] = []
        for line in read_lines(self.find(first, 1)):
            if _EDGE.match(line.text):
                return lines
            lines.append(line)
        return lines + block.lines[1:]

    @cached_property
    def options(self) -> dict[str, Line]:
        return {line.keyword: line for line in self.lines("OPTIONS")}

    @cached_property
    def spellings(self) -> dict[str, str]:
        """Each word of its blocks as it is written, under the capitals that MODFLOW makes of it."""
        lines = (line for block in self._blocks for line in self.contents(block))
        return {word.upper(): word for line in lines for word in line.words[1:]}

    def dimension(self, keyword: str, default: int | None = None) -> int:
        given = [line.integer(1) for line in self.lines("DIMENSIONS") if line.keyword == keyword]
        if not given and default is None:
            raise InputError(self.path, f"{keyword} is missing", "Add it to the DIMENSIONS block")
        return given[-1] if given else default or 0

    def find(self, line: Line, position: int) -> Path:
        """The file that a word of this line names."""
        name = line.word(position)
        if path := find_file(self.folder, name):
            return path
        remedy = "Give the folder that holds mfsim.nam and every file of the model"
        raise line.error(f"it names {name}, which is missing", remedy)

    def open(self, kind: str, line: Line, position: int) -> "Package":
        return Package(kind, self.find(line, position), self.folder)

    @cached_property
    def _blocks(self) -> list[Block]:
        blocks: list[Block] = []
        is_open = False
        for line in read_lines(self.path):
            if not (edge := _EDGE.match(line.text)):
                if is_open:
                    blocks[-1].lines.append(line)
            elif edge[1].upper() == "END":
                is_open = False
            elif is_open:
                break
            else:
                blocks.append(Block(line, []))
                is_open = True
        if is_open:
            begin = blocks[-1].begin
            cause = f"its {begin.word(1).upper()} block has no END"
            raise begin.error(cause, "Add one; the file may be cut short")
        return blocks


@lru_cache(maxsize=1)  # A line is asked for one word after another.
def _split(text: str) -> list[str]:
    return ["".join(found) for found in _WORD.findall(text)]


def is_binary(control: Line) -> bool:
    return "(BINARY)" in map(str.upper, control.words[2:])


def read_lines(path: Path) -> Iterator[Line]:
    for row, text in enumerate(decode(read_bytes(path), path)[0].split("\n"), 1):
        if (text := text.strip()).strip(", \t") and not text.startswith(COMMENT_MARKS):
            yield Line(path, row, text)


def find_file(folder: Path, name: str) -> Path | None:
    """A file as Windows finds it: with either slash, in any letter case and code page.

    A path from the root of another computer is looked for by its longest ending in the folder.
    """
    parts = Path(name.strip().replace("\\", "/")).parts
    for first in range(len(parts) if PureWindowsPath(name).root else 1):
        path = folder
        for part in parts[first:]:
            if not os.path.exists(path / part) and os.access(path, os.R_OK) and path.is_dir():  # noqa: PTH110
                alike = [one.name for one in path.iterdir() if _folded(one.name) == _folded(part)]
                part = alike[0] if len(alike) == 1 else part
            path = path / part
        if os.path.isfile(path):  # noqa: PTH113 (never raises)
            return path
    return None


def _folded(name: str) -> str:
    text = decode(os.fsencode(name), name)[0]
    return unicodedata.normalize("NFC", text).casefold()
