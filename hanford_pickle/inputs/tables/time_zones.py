"""Time zones as headers and cells name them: EST, UTC+1, -05:00 or Europe/Berlin."""

import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from hanford_pickle.arrays import Floats

HOUR = 3600.0
ZONE_NAME = "z|utc|gmt|[a-z]{1,3}[sde]t|mes?z|[a-z]{2}t"
# CST, IST and AST are missing because each is the name of several zones.
_HOURS_AHEAD = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1},
    **{"mesz": 2, "eet": 2, "eest": 3, "sast": 2, "jst": 9, "awst": 8, "acst": 9.5, "acdt": 10.5},
    **{"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "adt": -3, "est": -5, "edt": -4, "cdt": -5},
    **{"mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10},
}
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+]?)(0?\d|1[0-4])(?::?([0-5]\d)(?::00)?|(\.\d+))?")
_KNOWN = "|".join(sorted({*_HOURS_AHEAD, "cst", "ist", "ast"} - {"z"}))
_IN_HEADER = re.compile(
    r"(?i:(?<![a-z])(?:utc|gmt) ?[-+]\d[\d:.]*)|\b[A-Z][a-z]+(?:/[A-Z]\w+)+|(?<=[(\[])[-+]\d[\d:]*"
    rf"|(?i:(?<![a-z])(?:{_KNOWN})(?![a-z]))"
)


def zone_in_header(header: str) -> str:
    found = _IN_HEADER.findall(header.replace("−", "-"))
    return next((name for name in found if "/" not in name or _region(name)), "")


def fixed_offset(name: str, beside: set[str]) -> float:
    """The seconds by which a zone is ahead of UTC; NaN if its name does not say.

    Args:
        beside: The column's other zones, in lower case. Beside CDT, CST is the American one.
    """
    name = name.casefold().replace("−", "-")
    if found := _OFFSET.fullmatch(name):
        hours = int(found[2]) + int(found[3] or 0) / 60 + float(found[4] or 0)
        return HOUR * (-hours if found[1] == "-" else hours)
    if name in ("cst", "ast"):
        return fixed_offset(f"{name[0]}dt", set()) - HOUR if f"{name[0]}dt" in beside else np.nan
    return HOUR * _HOURS_AHEAD.get(name, np.nan)


def offsets_at(name: str, clock: Floats, beside: set[str]) -> Floats:
    """The same for any zone, at these seconds since 1970 on its own clock."""
    if (region := _region(name)) is None:
        return np.full(len(clock), fixed_offset(name, beside))
    hours, which = np.unique(np.nan_to_num(clock) // HOUR, return_inverse=True)
    moments = [datetime(1970, 1, 1) + timedelta(hours=hour) for hour in hours]
    first, second = (
        np.array([region.utcoffset(one.replace(fold=fold)) for one in moments], "m8[s]")
        .astype(float)
        .take(which)
        for fold in (0, 1)
    )
    # An hour comes twice when summer time ends. The second begins where the clock runs back.
    for row in 1 + np.flatnonzero((first > second)[1:] & (np.diff(which) == 0)):
        if clock[row] < clock[row - 1] or first[row - 1] == second[row - 1]:
            first[row] = second[row]
    return first


def _region(name: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if re.fullmatch(r"\w+(?:/[\w+-]+)+", name) else None
    except (KeyError, ValueError, OSError):
        return None
