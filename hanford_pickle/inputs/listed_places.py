"""The key ``places``: a second table that says where the named rows of a table are."""

import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import counted, listing
from hanford_pickle.inputs.tables import Table, read_table
from hanford_pickle.inputs.tables.clock import numbered
from hanford_pickle.inputs.tables.headers import unit_of, words
from hanford_pickle.inputs.tables.layer_columns import layer_roles
from hanford_pickle.inputs.tables.roles import NAME, Role, X, Y
from hanford_pickle.inputs.tables.sheet import as_text
from hanford_pickle.inputs.validation import as_keys

_KEYS_OF_PLACES = (
    "x",
    "y",
    "xy_scale",
    "crs",
    "in_layer",
    "screen_scale",
    "screen_top",
    "screen_bottom",
)


def split_places(keys: dict[str, Any], roles: Sequence[Role] = ()) -> Any:
    """Take ``places`` out of a table's keys, with the keys that speak of its columns."""
    if (places := keys.pop("places", None)) is None:
        return None
    moved = {key: keys.pop(key) for key in {*_KEYS_OF_PLACES, *(r.key for r in roles)} & {*keys}}
    is_spelled_out = isinstance(places, dict) and "file" in places
    return moved | (as_keys(places) if is_spelled_out else {"file": places})


def add_places(table: Table, source: Any, roles: Sequence[Role], most: float = 0.5) -> Table:
    """Give each row the x, the y and these further columns of its name. Returns the places.

    Args:
        most: The largest share of the names that may be left out for want of a place.
    """
    key, origin = f"{table.request.key}.places", table.request.origin
    if "name" not in table:
        example = table.request.example("name", '"its header"')
        cause = "no column holds the names by which to find its places"
        raise InputError(table.sheet.source, cause, f"Call it name, or write {example}")
    places = read_table(source, key, [X, Y, *roles, NAME, *layer_roles(origin)], origin)
    listed = _names(places, table.header("name"))
    names, wells = numbered(table["name"].tolist())
    rows = find_names(names, listed)
    _refuse_two_places(places, listed, rows)
    if (is_unlisted := rows < 0).any():
        text = f"with no place in {places.sheet.source}"
        unlisted = [names[well] for well in np.flatnonzero(is_unlisted)]
        missing = listing(unlisted, 5, quote=True)
        # A condition on the places is a way to pick wells.
        is_picked = places.spec.where and not is_unlisted.all()
        if not is_picked and is_unlisted.mean() > most:
            raise InputError(
                table.sheet.source,
                f"it has {counted(len(unlisted), 'name')} of {len(names):,} {text}: {missing}",
                f"Those there are {listing(listed, 3, quote=True)}. Give each table the column "
                f"that they share, as in {places.request.example('name', table.label('name'))}",
            )
        if not places.spec.where:
            table.warn(f"the rows of names {text} are left out: {missing}")
        table.keep(~is_unlisted[wells])
    rows = rows[wells[~is_unlisted[wells]]]
    table.columns["x"], table.columns["y"] = places.xy[rows].T
    table.places, table.columns["place"] = places, rows
    for role in (role for role in roles if role.name in places):
        table.columns[role.name] = places[role.name][rows]
        if role.is_length:
            table.columns[role.name] = table[role.name] * _length_factor(table, places, role.name)
    return places


def find_names(names: Sequence[str], known: Sequence[str]) -> Ints:
    """The first of the ``known`` that each name is, or −1.

    Letter case need not match, nor the leading zeros that a spreadsheet takes from a number.
    """
    first = {name: number for number, name in reversed([*enumerate(known)])}
    alike: dict[str, int] = {}
    for name, number in first.items():
        alike[folded(name)] = -1 if folded(name) in alike else number
    return np.array([first.get(one, alike.get(folded(one), -1)) for one in names], dtype=np.int64)


def folded(name: str) -> str:
    name = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
    return name.lstrip("0") if name.isdecimal() else name


def _names(places: Table, header: str) -> list[str]:
    """Of several columns of names, the one that is headed like that of the readings."""
    sheet = places.sheet
    same = [column for column, own in enumerate(sheet.headers) if words(own) == words(header)]
    if same and places.spec.name is None:
        told = places.request.origin.readings
        other = f", name from {places.label('name')}" if "name" in places else ""
        told[-1] = f"{told[-1].replace(other, '')}, name from {sheet.label(same[0])}"
        return [as_text(sheet.columns[same[0]][row]) for row in places.rows]
    if "name" not in places:
        example = places.request.example("name", '"its header"')
        raise InputError(sheet.source, "there is no column of names", f"Name it, as in {example}")
    return places["name"].tolist()


def _refuse_two_places(places: Table, listed: list[str], used: Ints) -> None:
    first = find_names(listed, listed)
    is_moved = (places.xy != places.xy[first]).any(axis=1) & np.isin(first, used)
    for row in np.flatnonzero(is_moved)[:1]:
        cause = f'"{listed[row]}" is listed before, in another place'
        raise InputError(places.place(row), cause, "Keep one row for each name")


def _length_factor(table: Table, places: Table, name: str) -> float:
    """From a length of the places to what it would be in the table, before the table's scale."""
    factor = abs(table.spec.scale) * table.factors.get("depth", 1.0)
    is_stated = unit_of(places.header(name)) or "scale" in places.spec.model_fields_set
    if factor != 1 and not is_stated:
        raise InputError(
            places.sheet.source,
            f"the levels are converted, and {places.label(name)} states no unit",
            "Add the unit to that header, or if both have the same write "
            + places.request.example("scale", f"{factor:.10g}"),
        )
    return places.spec.scale / abs(table.spec.scale)


def one_row_a_well(table: Table, columns: Sequence[str]) -> tuple[Table, Ints]:
    """The first of all rows that agree in these columns, and which of those each row is like."""
    keys = [table[name] for name in columns if name in table]
    # The rows of a well usually follow each other, so only the first of each run is compared.
    is_new = np.zeros(len(table), dtype=bool)
    is_new[:1] = True
    for key in keys:
        is_new[1:] |= (key[1:] != key[:-1]) & ((key[1:] == key[1:]) | (key[:-1] == key[:-1]))
    runs = np.flatnonzero(is_new)
    spelled = (np.where(key[runs] == key[runs], key[runs], np.inf).tolist() for key in keys)
    wells = numbered([*zip(*spelled, strict=True)])[1]
    first = replace(table)
    first.keep(runs[np.unique(wells, return_index=True)[1]])
    return first, wells[np.cumsum(is_new) - 1]
