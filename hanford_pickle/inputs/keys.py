"""The keys of a case: the file that holds them, overrides, and their first check."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, counted
from hanford_pickle.inputs.schema import (
    BoundaryChange,
    BoundaryKeys,
    CaseKeys,
    LayerEntry,
    SurveyKeys,
)
from hanford_pickle.inputs.text import decode, read_bytes
from hanford_pickle.inputs.validation import Model, validate

AUTO = "auto"

_WELLS = ("heads", "transmissivities", "pumping", "leakage", "drains", "fixed_heads", "lakes")
_BY_CELL = ("recharge", "bottom", "top", "land", "seepage", "reference", "zones", "guess")
_TRANSIENT = ("wells", "rates", "slugs", "stages", "drawdowns", "barometer", "places")
_OF_LAYERS = ("extent", "leakance", "storativity")
_OF_PATHS = ("porosity", "thickness", "starts")
_OTHERS = ("flows", "barriers", "file", "line", "outline")
_TABLES = (*_WELLS, *_BY_CELL, *_TRANSIENT, *_OF_LAYERS, *_OF_PATHS, *_OTHERS)
_LISTS = ("boundary", "survey", "layer")
_PATHS = ("mesh", *_TABLES)
# Any key may name a raster.
_PATH_KEY = rf'(?:{"|".join(_PATHS)})"?\s*=\s*|\w+"?\s*=\s*(?="[^"\n]*\.(?i:tiff?|asc)")'
_LISTED_FILE = r'[\[,]\s*(?="[^"\n]*\.[A-Za-z]\w{1,6}"\s*(?:[,\]#]|$))'
_QUOTED_PATH = re.compile(rf'(\b(?:{_PATH_KEY})|{_LISTED_FILE})("[^"\n]*")', re.MULTILINE)
_BACKSLASH = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})")

# What an override of a key takes the place of.
_RIVALS = {
    "prior": {"terms": ["rtol"], "rtol": ["terms"]},
    "pickle": {"head_terms": ["head_rtol"], "head_rtol": ["head_terms"]},
    "boundary": {
        "head": ["inflow"],
        "inflow": ["head"],
        "group": ["file", "line"],
        "file": ["group", "line"],
        "line": ["group", "file"],
    },
}


def check_keys(keys: Mapping[str, Any], origin: Origin) -> tuple[CaseKeys, list[BoundaryKeys]]:
    """Check all that can be checked before a file is opened."""
    # First, because a key written below an entry by mistake is then missing at the top.
    boundary = _entries(BoundaryKeys, keys.get("boundary"), "boundary", origin)
    surveys = []
    for number, survey in enumerate(_entries(SurveyKeys, keys.get("survey"), "survey", origin)):
        changes = _entries(BoundaryChange, survey.boundary, f"survey.{number}.boundary", origin)
        surveys.append(survey.model_copy(update={"boundary": changes}))
    lists = {"survey": surveys, "layer": _entries(LayerEntry, keys.get("layer"), "layer", origin)}
    checked = validate(CaseKeys, keys, origin).model_copy(update=lists)
    for section, count in (("prior", "terms"), ("pickle", "head_terms")):
        (share,) = _RIVALS[section][count]
        if all(getattr(getattr(checked, section), name) for name in (count, share)):
            raise InputError(
                origin.at(f"{section}.{count}"),
                f"{count} and {share} both say where to cut the expansion",
                "Keep one of them",
            )
    return checked, boundary


def _entries(model: type[Model], given: Any, key: str, origin: Origin) -> list[Model]:
    entries = [given] if isinstance(given, Mapping) else [] if given is None else given
    if not isinstance(entries, list | tuple) or not all(isinstance(e, Mapping) for e in entries):
        section = re.sub(r"\.\d+", "", key)
        raise InputError(
            origin.at(key),
            f"this is not a list of {section.rpartition('.')[2]} entries",
            f"Start each entry with [[{section}]], followed by its keys",
        )
    return [validate(model, entry, origin, f"{key}.{i}") for i, entry in enumerate(entries)]


def read_keys(path: Path) -> dict[str, Any]:
    """The keys in a case file."""
    text = _mend_windows_paths(decode(read_bytes(path), path)[0]).replace("\xa0", " ")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause, _, position = str(error).partition(" (at ")
    lines = text.rstrip().split("\n")
    number = (
        min(int(found[0]), len(lines)) if (found := re.search(r"\d+", position)) else len(lines)
    )
    if re.match("Cannot (overwrite|declare)", cause):
        remedy = "Give each key and [section] once, and start every boundary with [[boundary]]"
    else:
        remedy = 'Write key = value, with text in straight "quotes" and numbers like 0.5 or 1e-4'
    raise InputError(
        f"{path}, line {number}",
        f"this is not valid TOML ({cause.lower()}): {lines[number - 1].strip()[:80]}",
        remedy,
    )


def _mend_windows_paths(text: str) -> str:
    """Turn the slashes of "data\\new.csv", in which TOML would see a line break."""
    return _QUOTED_PATH.sub(lambda found: found[1] + _BACKSLASH.sub("/", found[2]), text)


def parse_override(text: str) -> tuple[str, Any]:
    """Split ``KEY=VALUE``. The value is TOML, or else a bare word or path.

    >>> parse_override("pickle.samples=2000")
    ('pickle.samples', 2000)
    """
    key, _, value = (part.strip() for part in text.partition("="))
    if not key or not value:
        raise InputError(
            f"--set {text}", "this is not KEY=VALUE", "Write it like --set pickle.samples=2000"
        )
    name = key.rpartition(".")[2]
    name = name if name in _PATHS else "file" if name.isdecimal() else "value"
    try:
        return key, tomllib.loads(_mend_windows_paths(f"{name} = {value}"))[name]
    except tomllib.TOMLDecodeError:
        if value[0] in "{[\"'":
            raise InputError(
                f"--set {text}",
                "the value is not valid TOML",
                "Close its quotes and brackets, and put the whole KEY=VALUE in single quotes",
            ) from None
    # TOML wants a digit on both sides of the point, which nobody minds in a shell.
    return key, float(value) if re.fullmatch(r"[+-]?(\d+\.|\.\d+)([eE][+-]?\d+)?", value) else value


def override(keys: dict[str, Any], key: str, value: Any, origin: Origin) -> None:
    """Set one dotted key in place; ``"auto"`` or ``None`` removes it."""
    *parents, name = parts = key.split(".")
    holder: Any = keys
    for part in parents:
        slot = _slot(holder, part, key, origin)
        if isinstance(holder, dict):
            if holder.get(part) is None:  # Also where an earlier change removed it.
                holder[part] = [] if part in _LISTS else {}
            if part in _LISTS and isinstance(holder[part], dict):
                holder[part] = [holder[part]]
        if (part in _PATHS or isinstance(holder, list)) and isinstance(holder[slot], str | Path):
            holder[slot] = {"file": holder[slot]}
        if not isinstance(holder[slot], dict | list):
            raise InputError(origin.at(key), f"{part} has no keys of its own", f"Set {part} itself")
        holder[slot] = holder[slot].copy()  # It may be the caller's own.
        holder = holder[slot]
    slot = _slot(holder, name, key, origin)
    if value is None or (isinstance(value, str) and value == AUTO):
        if isinstance(holder, list):
            del holder[slot]
        else:
            holder[slot] = None  # Kept as a key, so that a mistyped one is still noticed.
        return
    if isinstance(holder, dict):
        for rival in _RIVALS.get(parts[0], {}).get(name, []):
            if len(parts) == (3 if parts[0] == "boundary" else 2):
                displaced = holder.pop(rival, None)
                if displaced is not None and rival in ("head", "inflow"):
                    holder.pop("sd", None)  # It was in the units of the other condition.
    is_path = name in _PATHS or isinstance(holder, list)
    holder[slot] = _as_typed(value, origin) if is_path else value


def _slot(holder: Any, part: str, key: str, origin: Origin) -> Any:
    """The key or the index that a part names. The index after the last adds an entry."""
    if isinstance(holder, dict):
        return part
    if not part.isdecimal() or int(part) > len(holder):
        raise InputError(
            origin.at(key),
            f'there is no entry "{part}" in a list of {counted(len(holder), "item")}',
            "Count the entries from 0, as in boundary.0.head",
        )
    if int(part) == len(holder):
        holder.append({})
    return int(part)


def _as_typed(value: Any, origin: Origin) -> Any:
    """A path that is not beside the case may be one that the shell completed."""
    if isinstance(value, list):
        return [_as_typed(item, origin) for item in value]
    if isinstance(value, str | Path) and not _exists(value, origin) and _exists(value, Origin()):
        return Origin().find(value, "").absolute()
    return value


def _exists(path: str | Path, origin: Origin) -> bool:
    try:
        origin.find(path, "")
    except InputError:
        return False
    return True
