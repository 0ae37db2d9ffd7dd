"""What a logger's export says above its table, and the files that have yet to be exported."""

import os
import re
from dataclasses import replace

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin
from hanford_pickle.inputs.tables.headers import says, unit_of
from hanford_pickle.inputs.tables.sheet import Sheet
from hanford_pickle.inputs.tables.spec import TableSpec
from hanford_pickle.inputs.tables.time_zones import fixed_offset, zone_in_header
from hanford_pickle.inputs.text import read_bytes

_NATIVE_FORMATS = {
    "xle|lev": ("Solinst", "the Levelogger software"),
    "mon|dat": ("Van Essen", "Diver-Office"),
    "wsl": ("In-Situ", "Win-Situ"),
    "html?": ("In-Situ", "VuSitu"),
    "hobo|hproj|dtf": ("HOBO", "HOBOware or HOBOconnect"),
    "rsk": ("RBR", "Ruskin"),
}
_SETTING = re.compile(r"(?P<name>[^=:,]+?) ?[=:,][ ,]*(?P<value>.+)")
_HOURS_BEHIND = {"atlantic": 4, "eastern": 5, "central": 6, "mountain": 7, "pacific": 8}
_AMERICAN_ZONE = re.compile(rf"({'|'.join(_HOURS_BEHIND)}) (standard|daylight) time")
_WITHOUT_AIR = (
    "psig|gauge|gage|(?:pres|pctd) g|(?<!non )vented|(?<!not )compensated|differential"
    "|baro ?(?:adj|merge)|water head"
)
_WITH_AIR = "abs|absolute|psia|(?:pres|pctd) a|non ?vented|uncompensated|not compensated"


def refuse_native_format(spec: TableSpec, key: str, origin: Origin) -> None:
    if not isinstance(spec.file, str | os.PathLike):
        return
    path = origin.find(spec.file, key)
    suffix = path.suffix[1:].lower()
    if suffix == "dat" and not re.search(b"[\x01-\x08]", read_bytes(path)[:1000]):
        return  # Text tables have this ending too.
    for suffixes, (maker, program) in _NATIVE_FORMATS.items():
        if re.fullmatch(suffixes, suffix):
            cause = f"this is no table, but the .{suffix} format of {maker}'s loggers"
            raise InputError(path, cause, f"Open it in {program}, and export it as CSV")


def with_full_headers(sheet: Sheet) -> Sheet:
    """The sheet with the units and the time zone of its preamble in its headers."""
    preamble, zone = "\n".join(sheet.preamble), _zone(sheet.preamble)

    def completed(header: str) -> str:
        if zone and says(header, "time|datetime|timestamp") and not says(header, "elapsed"):
            return header if zone_in_header(header) or unit_of(header) else f"{header} ({zone})"
        # A channel's name has a line of its own, and its unit follows.
        unit = re.search(rf"(?im)^{re.escape(header)}\nunits?[:=,\s]+(.+)", preamble)
        return f"{header} ({unit[1]})" if unit and not unit_of(header) else header

    return replace(sheet, headers=[*map(completed, sheet.headers)])


def _zone(preamble: list[str]) -> str:
    """That of a setting such as "Time Zone: Pacific Daylight Time", or whose value is UTC+1."""
    for setting in filter(None, map(_SETTING.fullmatch, preamble)):
        value = setting["value"].casefold()
        is_zone = says(setting["name"], "time ?zone|(?:time|utc|gmt) offset")
        if is_zone and (found := _AMERICAN_ZONE.fullmatch(value)):
            return f"UTC-{_HOURS_BEHIND[found[1]] - (found[2] == 'daylight')}"
        if is_zone or value.startswith(("utc", "gmt")):
            if np.isfinite(seconds := fixed_offset(value, set())):
                return f"UTC{seconds / 3600:+g}"
            if "/" in value and (region := zone_in_header(setting["value"])):
                return region
    return ""


def includes_air(sheet: Sheet, header: str) -> bool | None:
    """Whether a column includes the air's pressure, if its header or the preamble says."""
    for text in (header, " ".join(sheet.preamble)):
        for pattern, answer in ((_WITHOUT_AIR, False), (_WITH_AIR, True)):
            if says(text, pattern):
                return answer
    return None


def is_logged(sheet: Sheet) -> bool:
    """Whether the table comes from an instrument, whose export gives its serial number."""
    return says(" ".join([*sheet.preamble, *sheet.headers]), "serial|s n|sn")


def decimal_mark(sheet: Sheet) -> str | None:
    """That of an instrument's export, which never groups thousands."""
    cells = [cell for column in sheet.columns for cell in column[:10] if isinstance(cell, str)]
    marks = {found[1] for cell in cells if (found := re.fullmatch(r" *-?\d+([.,])\d+ *", cell))}
    return marks.pop() if len(marks) == 1 and is_logged(sheet) else None
