"""How numbers, intervals and units are written for a reader, in the page and in the terminal."""

import math
from collections.abc import Mapping
from typing import Any


def number(value: float | None, digits: int = 3) -> str:
    """A number for reading: about ``digits`` significant digits, and a dash for none."""
    if value is None or not math.isfinite(value):
        return "–"
    if value == 0:
        return "0"
    power = math.floor(math.log10(abs(value)))
    if -4 <= power < 9:
        return f"{value:,.{max(digits - 1 - power, 0)}f}".replace("-", "−")
    return f"{value:.{min(digits, 3) - 1}e}".replace("-", "−")


def rounded(value: float, digits: int = 3) -> str:
    """Like `number`, but a large one ends in zeros too, since its last digits are not known."""
    return number(float(f"{value:.{digits}g}"), digits)


def percent(fraction: float | None) -> str:
    return "–" if fraction is None else f"{number(100 * fraction, 2)}%"


def interval(low: float | None, high: float | None) -> str:
    """An end that is missing is infinite. A value that has no spread has no interval."""
    if low is None or not math.isfinite(low):
        return ""
    if high is None or math.isinf(high):
        return f"over {rounded(low)}"
    ends = ((rounded(low, digits), rounded(high, digits)) for digits in (3, 4, 5))
    return next((" to ".join(pair) for pair in ends if pair[0] != pair[1]), "")


def adoption(row: Mapping[str, Any]) -> str:
    """An entry of the summary's ``adopted``."""
    return f"Adopted, since the data call for it: {row['name']}. {row['outcome']}".rstrip()


def unit(pattern: str, units: Mapping[str, str | None] | None) -> str:
    """A pattern such as ``L²/T`` in the case's units; empty if one that it needs is not known."""
    names = {"L": (units or {}).get("length"), "T": (units or {}).get("time")}
    parts = [names.get(letter, letter) for letter in pattern]
    return "" if None in parts else "".join(map(str, parts))
