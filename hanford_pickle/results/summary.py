"""``summary.json``: strict JSON, with the format number of the whole result."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.results.data import FORMAT
from hanford_pickle.version import __version__


def write_summary(path: Path, summary: dict[str, Any]) -> None:
    """Write the summary; a number that is not finite becomes ``null``."""
    path.write_text(json.dumps(plain(summary), indent=2, allow_nan=False) + "\n", encoding="utf-8")


def read_summary(path: Path) -> dict[str, Any]:
    """Read a summary of this format or an older one."""
    summary = json.loads(path.read_text(encoding="utf-8-sig"))
    if not isinstance(summary, dict) or not isinstance(summary.get("format"), int):
        raise ValueError("it has no format number")
    if summary["format"] > FORMAT:
        raise InputError(
            path,
            f"version {summary.get('version')} wrote this result in format {summary['format']}, "
            f"and version {__version__} reads formats up to {FORMAT}",
            "Upgrade hanford-pickle",
        )
    return summary


def plain(value: Any) -> Any:
    """``value`` in the types that JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
