"""Checks what a key holds, and words the first fault for the user."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar, get_args

import numpy as np
from pydantic import BaseModel, ValidationError

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, as_toml, listing, nearest
from hanford_pickle.inputs.schema import CaseKeys

Model = TypeVar("Model", bound=BaseModel)

_HUGE = 1e20  # From here on a number marks no data.
_SYNONYMS = {"wells": "heads", "tests": "transmissivities", "grid": "mesh", "flux": "inflow"}
_EXPECTED = {
    "int_type": "a whole number",
    "float_type": "a number",
    "finite_number": "a finite number",
    "string_type": "text in quotes",
    "model_type": "a section of keys",
    "list_type": "a list",
    "greater_than": "a number above {gt:g}",
    "greater_than_equal": "{ge:g} or more",
    "less_than": "a number below {lt:g}",
    "less_than_equal": "{le:g} or less",
    "literal_error": "{expected}",
}


def validate(model: type[Model], keys: Mapping[str, Any], origin: Origin, key: str = "") -> Model:
    """Build a model from keys as TOML or Python gave them. ``None`` counts as absent.

    Args:
        model: The keys that are known, and their types.
        keys: What the user gave.
        origin: The case, for messages.
        key: The key under which these keys lie, if any.
    """
    try:
        return model.model_validate(_plain_keys(model, keys))
    except ValidationError as error:
        # A mistyped key also leaves the right one missing: name the cause, not the effect.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    path = [str(part) for part in fault["loc"]]
    owner: type[BaseModel] = model
    depth = 0
    while path[depth] in (sections := _sections(owner)) and depth + 1 < len(path):
        owner, depth = sections[path[depth]], depth + 1
    name, value = path[depth], fault["input"]
    place = origin.at(".".join(filter(None, [key, *path[: depth + 1]])))
    if fault["type"] in ("extra_forbidden", "invalid_key"):
        raise InputError(place, f'unknown key "{name}"', _suggestion(name, owner))
    wanted = owner.model_fields[name].description
    if fault["type"] == "missing":
        raise InputError(place, f"{name} is missing", f"Give {wanted}")
    expected = _EXPECTED.get(fault["type"], "another value").format(**fault.get("ctx", {}))
    remedy = "Give " + (wanted or expected.replace("'", '"'))
    if isinstance(value, str) and fault["type"] in ("int_type", "float_type"):
        remedy += ", without quotes or units"
    raise InputError(place, f"{name} cannot be {as_toml(value)[:60]}", remedy)


def plain(value: Any) -> Any:
    """A NumPy scalar or a path as the Python value that TOML would give; 2e3 as 2000."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def as_keys(source: Any) -> dict[str, Any]:
    """The keys of a file. A path alone is short for ``{ file = path }``."""
    return dict(source) if isinstance(source, Mapping) else {"file": source}


def as_number(value: Any, place: str, *, is_positive: bool = False) -> float | None:
    """The number that a key holds in place of a file or a column; None if it holds none."""
    value = plain(value)
    if not isinstance(value, int | float):
        return None
    if isinstance(value, bool) or not (0 if is_positive else -_HUGE) < value < _HUGE:
        wanted = "a number above 0, and not its logarithm" if is_positive else "a finite number"
        raise InputError(place, f"{as_toml(value)} is not a usable number", f"Give {wanted}")
    return float(value)


def _plain_keys(model: type[BaseModel], keys: Mapping[str, Any]) -> dict[str, Any]:
    sections = _sections(model)
    return {
        name: _plain_keys(sections[name], value)
        if name in sections and isinstance(value, Mapping)
        else plain(value)
        for name, value in keys.items()
        if value is not None or name not in model.model_fields
    }


def _sections(model: type[BaseModel]) -> dict[str, type[BaseModel]]:
    return {
        name: kind
        for name, field in model.model_fields.items()
        for kind in (field.annotation, *get_args(field.annotation))
        if isinstance(kind, type) and issubclass(kind, BaseModel)
    }


def _suggestion(name: str, owner: type[BaseModel]) -> str:
    known = list(owner.model_fields)
    if name == "layer" and "in_layer" in known:
        return 'Write in_layer, as in in_layer = "upper"'
    close = _SYNONYMS[name] if _SYNONYMS.get(name) in known else nearest(name, known)
    remedies = [f'did you mean "{close}"?'] if close else []
    homes = [home for home, model in _sections(CaseKeys).items() if name in model.model_fields]
    if name in CaseKeys.model_fields:
        remedies.insert(0, f"{name} belongs at the top of the file, above every [section]")
    elif homes:
        remedies.insert(0, f"{name} belongs under [{homes[0]}], as {homes[0]}.{name}")
    remedy = "; or ".join(remedies) or f"the keys here are {listing(known, 20)}"
    return remedy if remedy.startswith(name) else remedy[0].upper() + remedy[1:]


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
