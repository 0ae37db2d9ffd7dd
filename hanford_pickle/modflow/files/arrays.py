"""Arrays: a control line, and then numbers as Fortran's list-directed input takes them."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.text import read_bytes
from hanford_pickle.modflow.files.blocks import (
    CORRECT_IT,
    Line,
    Package,
    is_binary,
    read_lines,
    to_number,
)

NO_DATA = 3e30
# What stands before each array in a binary file, of input or of heads.
HEADER = np.dtype(
    [("step", "<i4"), ("period", "<i4"), ("times", "<f8", 2), ("text", "S16"), ("size", "<i4", 3)]
)
_WHOLE_NUMBERS = ("IDOMAIN", "ICELLTYPE", "IRCH", "IEVT")
_NOT_PLAIN = re.compile(r"[^-+.\deE \t]")
_ITEM = re.compile(r"^,|,\s*,|[^\s,]+")


class Layout(NamedTuple):
    """How many numbers an array has, and how MODFLOW takes them from the lines.

    Attributes:
        size: The numbers in a layer.
        layers: How many layers.
        row: With LAYERED, the numbers after which the rest of the line is skipped.
        plain_row: The same without LAYERED. By default, the lines are read as one run.
    """

    size: int
    layers: int = 1
    row: int | None = None
    plain_row: int | None = None


def read_griddata(
    package: Package, layouts: Mapping[str, Layout], *needed: str
) -> dict[str, Floats]:
    """The arrays of the GRIDDATA block, flat and under their names."""
    lines = (line for block in package.blocks("GRIDDATA") for line in block.lines)
    arrays: dict[str, Floats] = {}
    for line in lines:  # Of two arrays of one name, MODFLOW uses the first.
        arrays.setdefault(line.keyword, read_named(package, line, lines, layouts))
    for name in needed:
        if name not in arrays:
            raise InputError(package.path, f"the array {name} is missing", "Add it to GRIDDATA")
    return arrays


def read_named(
    package: Package, title: Line, lines: Iterator[Line], layouts: Mapping[str, Layout]
) -> Floats:
    """The array that ``title`` names, from the ``lines`` that follow it."""
    if title.keyword not in layouts:
        cause = f'"{title.word(0)}" stands where one of {", ".join(layouts)} is expected'
        raise title.error(cause, f"The array above may have too many numbers. {CORRECT_IT}")
    size, layers, row, plain_row = layouts[title.keyword]
    form = "".join(title.words[1:2]).upper()
    if form == "NETCDF":
        raise title.error("arrays in NetCDF files are not read", "Write the model as text")
    if form == "LAYERED":
        return np.concatenate([read_array(package, title, lines, size, row) for _ in range(layers)])
    return read_array(package, title, lines, size * layers, plain_row)


def read_array(
    package: Package, title: Line, lines: Iterator[Line], count: int, row: int | None = None
) -> Floats:
    """The ``count`` numbers that the next of the ``lines``, a control line, stands for."""
    control = next(lines, title)
    if control.keyword == "CONSTANT":
        return np.full(count, control.number(1))
    if control.keyword not in ("INTERNAL", "OPEN/CLOSE"):
        raise control.error(f"{title.keyword} needs CONSTANT, INTERNAL or OPEN/CLOSE here")
    is_external = control.keyword == "OPEN/CLOSE"
    if is_external and is_binary(control):
        values = _read_binary(package.find(control, 1), count, title.keyword in _WHOLE_NUMBERS)
    else:
        source = read_lines(package.find(control, 1)) if is_external else lines
        row = row or count
        numbers = [_read_run(source, row, control, title.keyword) for _ in range(count // row)]
        values = np.ravel(numbers)
    factor = 1.0
    for position, word in enumerate(control.words):
        if word.upper() == "FACTOR" and position > is_external:
            factor = control.number(position + 1) or 1.0  # To MODFLOW, 0 means no factor.
    return np.where(values == NO_DATA, values, values * factor)


def _read_run(lines: Iterator[Line], count: int, control: Line, name: str) -> list[float]:
    """What one READ statement takes. It drops the rest of its last line."""
    values: list[float] = []
    after_comma = True
    for line in lines:
        wanted = count - len(values)
        try:
            if _NOT_PLAIN.search(line.text):
                raise ValueError
            values += [float(word) for word in line.text.split()[:wanted]]
        except ValueError:
            text = line.text if after_comma else line.text.removeprefix(",")
            values += _read_items(line, text, wanted, name)
        if len(values) == count:
            return values
        after_comma = line.text.endswith(",")
    cause = f"{name} ends too soon: {len(values):,} numbers stand where {count:,} are needed"
    raise control.error(cause, "Check the array against the grid; each row starts a new line")


def _read_items(line: Line, text: str, wanted: int, name: str) -> list[float]:
    """Numbers with commas, repeats such as ``20*250``, and Fortran's exponents."""
    values: list[float] = []
    for item in _ITEM.findall(text):
        if len(values) == wanted or item.startswith(("#", "!")):
            break
        times, _, number = item.rpartition("*")
        try:
            values += [to_number(number)] * min(int(times or 1), wanted - len(values))
        except ValueError:
            cause = f'"{item}" stands where a number of {name} is expected'
            raise line.error(cause, f"The array may have too few numbers. {CORRECT_IT}") from None
    return values


def _read_binary(path: Path, count: int, is_whole: bool) -> Floats:
    """One record for the whole array, or one for each layer."""
    data, kind = read_bytes(path), np.dtype("<i4" if is_whole else "<f8")
    records, rest = divmod(len(data) - count * kind.itemsize, HEADER.itemsize)
    if records >= 1 and not rest and not count % records:
        layout = np.dtype([("header", HEADER), ("values", kind, (count // records,))])
        found = np.frombuffer(data, layout)
        if records == 1 or (found["header"]["size"][:, :2].prod(axis=1) == count // records).all():
            return found["values"].astype(float).ravel()
    cause = (
        f"its {len(data):,} bytes are not a header and {count:,} numbers of {kind.itemsize} bytes"
    )
    raise InputError(path, cause, "Write it again for this grid, in double precision")
