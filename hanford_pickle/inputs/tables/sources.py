"""From what a key holds (a path, a spec, or columns in memory) to a sheet of cells."""

import os
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin
from hanford_pickle.inputs.tables.delimited import read_delimited
from hanford_pickle.inputs.tables.sheet import Recogniser, Sheet
from hanford_pickle.inputs.tables.spec import TableSpec
from hanford_pickle.inputs.tables.workbook import read_workbook
from hanford_pickle.inputs.text import decode, read_bytes
from hanford_pickle.inputs.validation import validate

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def as_spec(source: Any, key: str, origin: Origin) -> TableSpec:
    """A table's spec. A mapping is one if it names a file; otherwise it is the columns."""
    if isinstance(source, Mapping) and "file" in source:
        return validate(TableSpec, source, origin, key)
    # Keys that name columns or a file are a spec too, whose fault is best worded as one.
    if isinstance(source, Mapping) and not any(map(_is_sequence, source.values())):
        texts = [name for name, value in source.items() if isinstance(value, str)]
        if not source or set(texts) - {"name", "kind"}:
            return validate(TableSpec, source, origin, key)
    return TableSpec(file=source)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, Sized) and not isinstance(value, str)


def open_sheet(spec: TableSpec, key: str, origin: Origin, recognise: Recogniser) -> Sheet:
    if not isinstance(spec.file, str | os.PathLike):
        return _from_memory(spec.file, origin.at(key))
    path = origin.find(spec.file, key)
    data = read_bytes(path)
    if data.startswith(_ZIP):
        return read_workbook(data, str(path), spec.sheet, recognise)
    if data.startswith(_OLD_EXCEL):
        raise InputError(
            path, "this is an old or a password-protected workbook", "Save it as .xlsx or as CSV"
        )
    if spec.sheet is not None:
        raise InputError(origin.at(f"{key}.sheet"), f"{path} is not a workbook", "Remove sheet")
    text, assumed = decode(data, path, spec.encoding)
    sheet = read_delimited(text, str(path), recognise)
    if assumed:
        sheet.remarks.append(
            "the file is not UTF-8 and is read as Windows-1252; if names look wrong, give the "
            'table its code page, such as encoding = "cp1251"'
        )
    return sheet


def _from_memory(table: Any, place: str) -> Sheet:
    """Columns from a mapping, a data frame, a structured array, or an array of rows."""
    try:
        if isinstance(table, Mapping) or hasattr(table, "columns"):
            headers, columns = [str(name) for name in table], [table[name] for name in table]
        elif names := getattr(getattr(table, "dtype", None), "names", None):
            headers, columns = list(names), [table[name] for name in names]
        else:
            rows = as_column(table)
            headers, columns = [], list(rows.reshape(len(rows), -1).T)
        columns = list(np.broadcast_arrays(*(np.atleast_1d(as_column(c)) for c in columns)))
    except (ValueError, TypeError):
        columns = []
    if not columns or columns[0].ndim != 1:
        raise InputError(
            place,
            "this is not a table",
            "Give a file's path in quotes, or columns of equal length under their names",
        )
    return Sheet(place, headers, columns, range(1, len(columns[0]) + 1), "row")


def as_column(values: Any) -> Any:
    array: Any = np.ma.asarray(values)
    if array.dtype.kind in "fiu":
        return np.ma.filled(array.astype(float), np.nan) if np.ma.is_masked(array) else array.data
    if array.dtype.kind in "mM":  # In nanoseconds, times would turn into integers.
        array = array.astype(f"{array.dtype.kind}8[us]")
    return np.where(np.ma.getmaskarray(array), "", np.vectorize(_word, "O")(array.data))


def _word(cell: Any) -> Any:
    """Text, so that a date or a truth value is never taken for a number."""
    return cell if cell is None or type(cell) in (int, float) else str(cell)
