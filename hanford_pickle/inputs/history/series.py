"""The tables of a history, each brought to a row for each name and time."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.clock import DATE_WORDS
from hanford_pickle.inputs.tables.columns import Request, named_columns
from hanford_pickle.inputs.tables.headers import says, stem, words
from hanford_pickle.inputs.tables.located import open_points, with_degrees
from hanford_pickle.inputs.tables.reader import is_gis_file, texts_of
from hanford_pickle.inputs.tables.roles import Role, X
from hanford_pickle.inputs.tables.sheet import Recogniser, Sheet, as_text
from hanford_pickle.inputs.tables.times import find_times
from hanford_pickle.inputs.transient.timed import Seconds, TimedTable

_YEAR, _MONTH = r"(?:18|19|20|21)\d\d", r"(?:0[1-9]|1[0-2])"
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")


class SeriesTable(TimedTable):
    """A table whose first role is its time, and whose second is its value.

    Args:
        wide: The header that the values get if the table has a column for each name. None if such
            a table cannot be read.
    """

    unused_keys = ()

    def __init__(
        self,
        source: Any,
        key: str,
        wanted: Sequence[Role],
        origin: Origin,
        day_first: bool | None,
        wide: str | None = None,
    ) -> None:
        self._wide, self._name = wide, next((r for r in wanted if r.key == "name"), None)
        super().__init__(source, key, wanted, origin, day_first)
        self.first.is_joined = False  # Old readings have a date, and no time of day beside it.
        if not (self.first.is_elapsed or self.first.has_dates):
            cause = f'"{self.first.header}" holds times of day with no dates'
            raise InputError(self.sheet.source, cause, "Add a column of dates")

    def _open(self, request: Request, recognise: Recogniser) -> tuple[Request, Sheet]:
        if is_gis_file(request := with_degrees(request)):
            request, sheet, _ = open_points(request)
        else:
            request, sheet = super()._open(request, recognise)
        if not (sheet.headers and len(sheet.lines)):
            return request, sheet
        request, sheet = _with_dates_of_months(request, sheet)
        time, *others = request.roles
        dates = [header for header in sheet.headers if says(header, DATE_WORDS)]
        if len(dates) == 1 and not any(map(time.match, sheet.headers)):
            time = replace(time, plain=f"{time.plain}|{re.escape(''.join(words(dates[0])))}")
        request = replace(request, roles=[time, *others])
        return (request, sheet) if self._name is None else self._named(request, sheet, self._name)

    def _named(self, request: Request, sheet: Sheet, role: Role) -> tuple[Request, Sheet]:
        """Where no column names the rows, the case does, or the headers, or the file's own name."""
        name, file = request.stated(role), request.spec.file
        if isinstance(name, int) or (name and named_columns(name, sheet.headers)):
            return request, sheet
        if name is None:
            value, suited = request.roles[1], request.suited_to(sheet.headers)
            if any(map(role.match, sheet.headers)) or request.spec.name is False:
                return request, sheet
            has_value = request.stated(value) or any(map(suited.roles[1].match, sheet.headers))
            if self._wide and not has_value and (long := _stacked(request, sheet, self._wide)):
                return request, long
            if any(one.name == "x" and one.required for one in request.roles):
                return request, sheet
        own = name or (Path(file).stem if isinstance(file, str | Path) else "")
        headers, columns = (
            [*sheet.headers, name or "name"],
            [*sheet.columns, [own] * len(sheet.lines)],
        )
        return request, replace(sheet, headers=headers, columns=columns)

    def read_rows(self, seconds: Seconds) -> Table:
        """The table with its texts, of which the names are called ``name``."""
        table = self.read(seconds)
        for role in (r for r in self.request.roles if r.is_text and r.name in table.chosen):
            name = "name" if role is self._name else role.name
            table.chosen[name] = table.chosen[role.name]
            table.columns[name] = texts_of(table.sheet.columns[table.chosen[name]])[table.rows]
        return table

    def spans(self, table: Table) -> Floats:
        """The length of the month or the year that each row names in place of a day; else 0."""
        if not self.first.has_dates:
            return np.zeros(len(table))
        assert self.first.stamps is not None
        more_days = self.first.stamps.more_days[table.rows]
        return np.where(more_days > 0, more_days + 1, 0) * self.day


def _with_dates_of_months(request: Request, sheet: Sheet) -> tuple[Request, Sheet]:
    """Agencies date a month as 199501, or by a column of years and one of months."""
    stems, role = [*map(stem, sheet.headers)], request.roles[0]
    stated = request.stated(role) or request.spec.date
    if isinstance(stated, str):
        found = named_columns(stated, sheet.headers)
    elif stated or any(says(h, f"{DATE_WORDS}|day") or role.match(h) for h in sheet.headers):
        found = [column for column, header in enumerate(sheet.headers) if says(header, DATE_WORDS)]
    else:
        found = [c for c, s in enumerate(stems) if s in ("year", "yr", "yearmonth", "yyyymm")]
        found = found or [column for column, one in enumerate(stems) if one == "month"]
    if not found or not says(
        sheet.headers[found[0]], f"{DATE_WORDS}|year|yr|month|yearmonth|yyyymm"
    ):
        return request, sheet
    first = as_text(sheet.columns[column := found[0]][0])
    if re.fullmatch(_YEAR + _MONTH, first):
        dates = [re.sub(r"^(\d{4})(\d\d)$", r"\1-\2", t) for t in texts_of(sheet.columns[column])]
    elif "day" in stems or not re.fullmatch(rf"{_YEAR}(?:\.\d+)?", first):
        return request, sheet
    elif months := [c for c, one in enumerate(stems) if one in ("month", "mon", "mo")]:
        parts = (texts_of(sheet.columns[c]) for c in (column, months[0]))
        dates = ["-".join(row).strip("-") for row in zip(*parts, strict=True)]
    elif says(sheet.headers[column], DATE_WORDS):
        return request, sheet
    else:  # With more than two decimals, 1995.10 cannot be taken for October.
        dates = [f"{text}00" if "." in text else text for text in texts_of(sheet.columns[column])]
    headers, columns = [*sheet.headers], [*sheet.columns]
    columns[column], headers[column] = dates, f"{headers[column]} as date"
    if isinstance(stated, str):
        spec = request.spec.model_copy(update={role.key: headers[column], "date": None})
        request = replace(request, spec=spec)
    return request, replace(sheet, headers=headers, columns=columns)


def _stacked(request: Request, sheet: Sheet, header: str) -> Sheet | None:
    """The filled cells of a table that has a column for each name, one below another."""
    if any(map(X.match, sheet.headers)):
        return None
    timed = [role for role in request.roles if role.key in ("time", "start", "end")]
    kept = sorted(
        {c for times in find_times(sheet, request, timed).values() for c in times.columns}
    )
    series = [c for c, own in enumerate(sheet.headers) if own and c not in kept]
    if len(series) < 2:
        return None
    units = {found[0] for column in series if (found := _UNIT.search(sheet.headers[column]))}
    if len(units) > 1:
        cause = f"its columns differ in their units: {', '.join(sorted(units))}"
        raise InputError(sheet.source, cause, "Give each unit a table of its own")
    cells = np.array([sheet.columns[column] for column in series], dtype=object)
    which, rows = np.nonzero(texts_of(cells.ravel()).reshape(cells.shape) != "")
    names = np.array([_UNIT.sub("", sheet.headers[column]) for column in series], dtype=object)
    columns = [np.array(sheet.columns[column], dtype=object)[rows] for column in kept]
    return replace(
        sheet,
        headers=[*(sheet.headers[column] for column in kept), "name", header + "".join(units)],
        columns=[column.tolist() for column in (*columns, names[which], cells[which, rows])],
        lines=np.asarray(sheet.lines)[rows].tolist(),
    )
