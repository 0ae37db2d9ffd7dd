"""Marks beside a value which say that it is only a bound, or that the well was dry."""

import re

import numpy as np

from hanford_pickle.arrays import Mask
from hanford_pickle.inputs.tables.headers import says
from hanford_pickle.inputs.tables.sheet import as_text

_MARK = (
    r"[<>≤≥]=?|\b(?:dry|flowing|obstructed|blocked|censored|lt|gt"
    r"|(?:less|greater|more) than|at (?:least|most)|(?:upper|lower) (?:bound|limit))\b"
)
_CODES = r"qual(?:ifiers?)?|censor\w*|(?:status|remark) (?:cd|code)|flags?"
_REMARKS = "status|condition|remarks?|comments?|notes?"
_ALL_WELL = r"[-=01an]?|ok|good|valid|static|approved|measured|none|no|false|n/?a|nan"


def qualified(header: str, cells: list[object]) -> Mask:
    """The cells of a spare column that take something from the value in their row."""
    texts = [as_text(cell).casefold() for cell in cells]
    if says(header, _CODES):
        return np.array([not re.fullmatch(_ALL_WELL, text) for text in texts], dtype=bool)
    if says(header, "season|period|year|climate|weather"):
        return np.zeros(len(texts), dtype=bool)
    # Elsewhere a mark must stand alone: Dry Creek is a place, and <0.05 a concentration.
    find = re.search if says(header, _REMARKS) else re.fullmatch
    return np.array([bool(find(_MARK, text)) for text in texts], dtype=bool)
