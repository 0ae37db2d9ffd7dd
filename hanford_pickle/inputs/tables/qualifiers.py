"""Marks beside a value which say that it is only a bound, or that the well was dry."""

import re
import unicodedata

import numpy as np

from hanford_pickle.arrays import Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import listing
from hanford_pickle.inputs.tables.headers import says
from hanford_pickle.inputs.tables.roles import Role
from hanford_pickle.inputs.tables.sheet import as_text
from hanford_pickle.inputs.tables.table import Table

QUALIFIER = Role("qualifier", "qualifier", "(?!)", required=False, is_text=True)

_MARK = (
    r"[<>≤≥]=?|(?<!not )(?<!never )\b(?:dry|flowing|overflowing|obstructed|blocked|plugged"
    r"|censored|lt|gt|no water|trocken|(?:below|above) (?:the )?(?:range|sensor|screen|pump|casing)"
    r"|(?:less|greater|more|deeper) than|at (?:least|most)|(?:upper|lower) (?:bound|limit))\b"
    r"(?! (?:season|year|period|weather|month|summer|creek))"
)
_CODES = (
    r"qual(?:ifiers?)?|censor\w*|(?:status|remark) (?:cd|code)|flags?"
    "|^(?:is |well )?(?:dry|flowing)(?: well)?$"
)
_REMARKS = "status|state|condition|remarks?|comments?|notes?"
_ALL_WELL = r"[-=0an]?|ok|good|valid|static|approved|measured|none|no|false|n/?a|nan"


def leave_out_qualified(table: Table) -> None:
    """Drop the rows whose value is no measurement. If that is most of them, the case must say."""
    if table.spec.qualifier is False:
        return
    is_named = "qualifier" in table
    for column in [table.chosen["qualifier"]] if is_named else table.spare_headers:
        cells = [table.sheet.columns[column][row] for row in table.rows]
        is_marked = _qualified("qualifier" if is_named else table.sheet.header(column), cells)
        if not is_marked.any():
            continue
        label = table.sheet.label(column)
        found = [
            f"{table.called(row)} ({cells[row]!s:.30})"
            for row in np.flatnonzero(is_marked).tolist()
        ]
        told = f"{label} marks {len(found):,} of {len(table):,} rows as not measured"
        if 2 * len(found) > len(table) and not is_named:
            raise InputError(
                table.sheet.source,
                f"{told}: {listing(found, 5)}",
                f"To leave them out write {table.request.example('qualifier', label)}; "
                "qualifier = false uses them",
            )
        table.warn(f"{told}, and they are left out: {listing(found, 20)}")
        table.keep(~is_marked)


def _qualified(header: str, cells: list[object]) -> Mask:
    """The cells of a spare column that take something from the value in their row."""
    texts = [unicodedata.normalize("NFKC", as_text(cell)).casefold() for cell in cells]
    if says(header, _CODES):
        # The USGS gives a static level the status 1. Under other headers a 1 means yes.
        fine = _ALL_WELL if says(header, r"dry|flowing|censor\w*") else f"{_ALL_WELL}|1"
        return np.array([not re.fullmatch(fine, text) for text in texts], dtype=bool)
    if says(header, "season|period|year|climate|weather"):
        return np.zeros(len(texts), dtype=bool)
    # Elsewhere a mark must stand alone: Dry Creek is a place, and <0.05 a concentration.
    find = re.search if says(header, _REMARKS) else re.fullmatch
    return np.array([bool(find(_MARK, text)) for text in texts], dtype=bool)
