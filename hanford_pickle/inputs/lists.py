"""A key that names several tables, such as the rivers and the lakes."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin


class Entry(NamedTuple):
    """One table of a key.

    Attributes:
        source: A path, a spec, or columns in memory.
        key: Its dotted key, for messages.
        prefix: What tells its unnamed rows from those of the key's other tables.
    """

    source: Any
    key: str
    prefix: str = ""


def list_entries(source: Any, key: str, origin: Origin) -> list[Entry]:
    """The tables that a key holds: none, one, or a list. A list of rows of numbers is one table."""
    if source is None:
        return []
    if not isinstance(source, list | tuple) or (source and not any(map(_is_table, source))):
        return [Entry(source, key)]
    entries = []
    for number, table in enumerate(source):
        place = origin.at(f"{key}.{number}")
        if not _is_table(table):
            raise InputError(place, "this is not a table", "Give a file's path in quotes")
        if _is_text(table) and any(_is_text(one) and one == table for one in source[:number]):
            raise InputError(place, "this table is in the list twice", "Remove one of the two")
        prefix = f"table {number + 1} " if len(source) > 1 else ""
        entries.append(Entry(table, f"{key}.{number}", prefix))
    return entries


def _is_table(item: Any) -> bool:
    is_structured = bool(getattr(getattr(item, "dtype", None), "names", None))
    has_rows = getattr(item, "ndim", 0) == (1 if is_structured else 2)
    return isinstance(item, str | os.PathLike | Mapping) or has_rows


def _is_text(table: Any) -> bool:
    """Whether a table is given as a case file gives it, and so can be compared with another."""
    parts = table.values() if isinstance(table, Mapping) else [table]
    return all(isinstance(part, str | os.PathLike | int | float) for part in parts)
