"""Changes to the text of a simulation, which leave its other lines and its comments as they are."""

import re
from collections import defaultdict
from collections.abc import Iterable
from io import StringIO
from math import prod
from pathlib import Path

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inputs.text import decode, read_bytes
from hanford_pickle.modflow.blocks import Block, Line, Package, is_binary, read_lines, to_number

NEW_FILES = "calibrated"  # The folder of the arrays and packages that an export adds.
_CONTROLS = ("CONSTANT", "INTERNAL", "OPEN/CLOSE")
_ARRAY_NAME = re.compile(rf"(?i)(?!(?:{'|'.join(_CONTROLS)}|NAN|INF|INFINITY)\b)[A-Z]")
_BINARY_HEADER = 52  # Bytes before the numbers of a binary array.


class Edits:
    """The changed and the new files of the simulation in ``folder``, which itself stays as it is.

    Args:
        shape: That of the model's grid.
    """

    def __init__(self, folder: Path, shape: tuple[int, ...]) -> None:
        self.folder, self.shape = folder, shape
        self._new: dict[str, str] = {}
        self._after: dict[Path, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
        self._instead: dict[Path, dict[int, list[str]]] = defaultdict(dict)

    def remove(self, lines: Iterable[Line]) -> None:
        for line in lines:
            self.replace(line)

    def replace(self, line: Line, *texts: str) -> None:
        self._instead[line.path][line.row] = [f"  {text}" for text in texts]

    def fill(self, block: Block, texts: list[str]) -> None:
        """These lines take the place of all that a block holds."""
        self.remove(block.lines)
        self._after[block.begin.path][block.begin.row] += [f"  {text}" for text in texts]

    def add(self, package: Package, name: str, texts: list[str]) -> None:
        """Add lines to the end of a block. If there is none, it is made at the top of the file."""
        lines = [f"  {text}" for text in texts]
        if blocks := package.blocks(name):
            last = [blocks[0].begin, *package.contents(blocks[0])][-1]
            self._after[last.path][last.row] += lines
        else:
            self._after[package.path][0] += [f"BEGIN {name}", *lines, f"END {name}"]

    def add_file(self, name: str, text: str) -> str:
        """Returns its name as MODFLOW is to be given it."""
        self._new[f"{NEW_FILES}/{name}"] = text
        return f"'{NEW_FILES}/{name}'"

    def array(self, keyword: str, values: Floats, name: str) -> list[str]:
        """The lines that give an array, from a new file for each layer."""
        layers = values.reshape(-1, prod(self.shape[1:]) if len(self.shape) > 1 else values.size)
        is_layered = layers.size == prod(self.shape) and len(layers) > 1
        lines = [keyword + " LAYERED" * is_layered]
        for number, layer in enumerate(layers, 1):
            rows = layer.reshape(-1, self.shape[-1] if len(self.shape) == 3 else 1)
            np.savetxt(text := StringIO(), rows, fmt="%.10e")
            file = self.add_file(f"{name}{f'_layer{number}' * is_layered}.txt", text.getvalue())
            lines.append(f"  OPEN/CLOSE {file} FACTOR 1.0")
        return lines

    def write(self, target: Path) -> None:
        """Write the files that differ from the simulation's."""
        files = {Path(name): text.encode() for name, text in self._new.items()}
        for path in self._after.keys() | self._instead.keys():
            text, is_western = decode(read_bytes(path), path)
            after, instead = self._after[path], self._instead[path]
            lines = list(after[0])
            for row, line in enumerate(text.split("\n"), 1):
                lines += instead.get(row, [line]) + after.get(row, [])
            text = "\n".join(lines).rstrip() + "\n"
            files[path.relative_to(self.folder)] = text.encode("cp1252" if is_western else "utf-8")
        for place, content in files.items():
            (target / place).parent.mkdir(parents=True, exist_ok=True)
            (target / place).write_bytes(content)


def arrays_in(lines: list[Line]) -> list[list[Line]]:
    """The lines of each array. The first of them has its name."""
    arrays: list[list[Line]] = []
    for line in lines:
        if _ARRAY_NAME.match(line.text.lstrip(", \t'\"")):
            arrays.append([])
        arrays[-1].append(line)
    return arrays


def read_array(package: Package, lines: list[Line], size: int) -> Floats:
    """The numbers of one of `arrays_in`."""
    starts = [row for row, line in enumerate(lines) if line.keyword in _CONTROLS]
    parts, size = [], size // len(starts)
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        control, data = lines[start], lines[start + 1 : end]
        words = [word.upper() for word in control.listed]
        factor = control.number(words.index("FACTOR") + 2) if "FACTOR" in words else 1.0
        if control.keyword == "CONSTANT":
            values = np.full(size, control.number(1))
        elif is_binary(control):
            values = np.fromfile(package.find(control, 1), "<f8", size, offset=_BINARY_HEADER)
        else:
            is_inside = control.keyword == "INTERNAL"
            values = _numbers(data if is_inside else read_lines(package.find(control, 1)))[:size]
        parts.append(values * (factor or 1.0))  # MODFLOW takes a factor of 0 for 1.
    return np.concatenate(parts)


def read_rows(package: Package, block: Block, integers: int, numbers: int) -> list[Line]:
    """The rows of a list, of which a binary one has so many whole and other numbers."""
    if not (block.lines and is_binary(first := block.lines[0])):
        return package.contents(block)
    rows = np.fromfile(package.find(first, 1), ",".join(["<i4"] * integers + ["<f8"] * numbers))
    return [first._replace(text=" ".join(map(repr, row))) for row in rows.tolist()]


def joined(words: list[str]) -> str:
    return " ".join(w if re.fullmatch(r"[^\s,]+", w) else _quoted(w) for w in words)


def _quoted(word: str) -> str:
    return f'"{word}"' if "'" in word else f"'{word}'"


def _numbers(lines: Iterable[Line]) -> Floats:
    """Fortran's free format, in which ``3*0.5`` stands for three numbers. Text ends a line."""
    numbers: list[float] = []
    for line in lines:
        for word in line.words:
            count, _, value = word.rpartition("*")
            try:
                numbers += [to_number(value)] * int(count or 1)
            except ValueError:
                break
    return np.array(numbers)
