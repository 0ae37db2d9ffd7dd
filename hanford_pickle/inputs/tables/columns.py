"""Decides which column plays which role, and says so when that is in doubt."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.layering import named_layers
from hanford_pickle.inputs.origin import Origin, counted, example_line, listing
from hanford_pickle.inputs.rules import refuse_name
from hanford_pickle.inputs.tables.headers import TIER, logarithm, stem, words
from hanford_pickle.inputs.tables.roles import Match, Role
from hanford_pickle.inputs.tables.sheet import Sheet
from hanford_pickle.inputs.tables.spec import TableSpec


@dataclass(frozen=True)
class Request:
    """What one key of the case wants from a table."""

    key: str
    roles: Sequence[Role]
    spec: TableSpec
    origin: Origin

    @property
    def crs(self) -> Any:
        """The reference system of the table's coordinates, if that is not the mesh's."""
        return self.spec.crs or self.origin.table_crs

    def stated(self, role: Role) -> str | int | None:
        """The column that the case names for a role. A number under ``sd`` is a value."""
        column = getattr(self.spec, role.key)
        if role.key == "in_layer":  # It may also name the layers of all rows.
            names = self.origin.layer_names
            is_header = names and isinstance(column, str) and not named_layers(column, names)
            return column if is_header else None
        return None if isinstance(column, bool | float) else column

    def recognise(self, headers: Sequence[str]) -> int:
        """How many roles the cells of a row would fill if it were the header."""
        filled = set()
        for role in self.roles:
            stated = self.stated(role)
            # A number beyond the last column can only be a header, such as a year.
            is_header = isinstance(stated, str) or (stated or 0) > len(headers)
            found = named_columns(str(stated), headers) if is_header else []
            found = found or [i for i, header in enumerate(headers) if role.match(header)]
            if not found and role.otherwise:
                found = [i for i, header in enumerate(headers) if role.otherwise.match(header)]
            if not role.is_text:
                filled.update([column for column in found if column not in filled][:1])
        return len(filled)

    def suited_to(self, headers: Sequence[str]) -> "Request":
        """The request with each role, or its stand-in where the headers have only that."""

        def suited(role: Role) -> Role:
            stated = self.stated(role)
            meant = headers if stated is None else [str(stated)]
            if isinstance(stated, int):
                meant = headers[stated - 1 : stated]
            if role.otherwise and not any(map(role.match, meant)):
                return role.otherwise if any(map(role.otherwise.match, meant)) else role
            return role

        return replace(self, roles=[suited(role) for role in self.roles])

    def example(self, key: str, value: str) -> str:
        """The line of the case that gives this table one more key."""
        return example_line(self.key, self.spec, key, value)


def choose_columns(sheet: Sheet, request: Request) -> dict[Role, int]:
    """The column of every role that has one."""
    chosen = {
        role: _find_stated(sheet, role, request)
        for role in request.roles
        if request.stated(role) is not None
    }
    for role, column in chosen.items():
        if (first := next(r for r in chosen if chosen[r] == column)) != role and not role.is_text:
            raise InputError(
                request.origin.at(request.key),
                f"{sheet.label(column)} is named as both {first.key} and {role.key}",
                "Name a column of its own for each",
            )
    for role in request.roles:
        if role.required and getattr(request.spec, role.key) is False:
            place = request.origin.at(f"{request.key}.{role.key}")
            raise InputError(place, f"this table needs {role.name}", "Name its column")
    open_roles = [role for role in request.roles if getattr(request.spec, role.key) is None]
    required = [role for role in open_roles if role.required]
    if not sheet.headers and not chosen and len(required) == len(sheet.columns):
        if sheet.line_word == "line" and [role.name for role in required] != ["recharge"]:
            names = ", ".join(role.name for role in required)
            request.origin.warn(
                sheet.source, f"there is no header; the columns are read as {names}"
            )
        return {role: column for column, role in enumerate(required)}
    # Plain headers first, so that a likely one never takes another role's column.
    for quality in (Match.PLAIN, Match.LIKELY):
        for role in open_roles:
            found = [
                column
                for column, header in enumerate(sheet.headers)
                if role not in chosen and column not in chosen.values()
                if role.match(header) == quality
            ]
            if found:
                chosen[role] = _choose_among(found, sheet, role, request)
                if quality == Match.LIKELY and role.key not in ("x", "y", "name"):
                    label = sheet.label(chosen[role])
                    doubt = f", and not for {role.mistake.what}" if role.mistake else ""
                    request.origin.warn(
                        sheet.source,
                        f"{label} is taken for {role.name}{doubt}; to confirm or change that, "
                        f"write {request.example(role.key, label)}",
                    )
    for role in required:
        if role not in chosen:
            raise missing_column(sheet, role, request)
    return {role: chosen[role] for role in request.roles if role in chosen}


def missing_column(sheet: Sheet, role: Role, request: Request) -> InputError:
    if not sheet.headers:
        names = ", ".join(role.name for role in request.roles if role.required)
        return InputError(
            sheet.source,
            f"the table has {counted(len(sheet.columns), 'column')} and no header",
            f"Add a first row that names {names}, or number the columns, as in "
            + request.example(role.key, "1"),
        )
    passed_over: dict[str, list[str]] = defaultdict(list)
    for header in sheet.headers:
        is_similar = role.fit_of_words(header) or role.is_mistake(header)
        if is_similar and (objection := role.objection(header)):
            passed_over[objection].append(header)
    objections = "".join(
        f"; {'each of ' * (len(own) > 1)}{listing(own, 3, quote=True)} {objection}"
        for objection, own in passed_over.items()
    )
    example = request.example(role.key, '"its header"')
    headers = listing([header[:60] for header in sheet.headers if header], 30, quote=True)
    return InputError(
        sheet.source,
        f"no column is recognised as {role.name} among {headers}{objections}",
        role.advice(sheet.headers, f"Call it {role.name}")
        + f", or name the right column, as in {example}",
    )


def named_columns(stated: str, headers: Sequence[str]) -> list[int]:
    """The columns with a header: as written, in any case, or without its unit or its group."""
    for same in (
        lambda header: header == " ".join(stated.split()),
        lambda header: words(header) == words(stated) != (),
        lambda header: stem(header) == "".join(words(stated)) != "",
        lambda header: words(header.rpartition(TIER)[2]) == words(stated) != (),
    ):
        if found := [column for column, header in enumerate(headers) if same(header)]:
            return found
    return []


def _find_stated(sheet: Sheet, role: Role, request: Request) -> int:
    stated = request.stated(role)
    found = named_columns(str(stated), sheet.headers)
    if isinstance(stated, int) and 1 <= stated <= len(sheet.columns):
        return stated - 1
    if found:
        return _choose_among(found, sheet, role, request)
    hint = "Give a header, or a column's number from 1"
    if role.key == "in_layer":
        hint = f"Give a header, or a layer: {listing(request.origin.layer_names, 30, quote=True)}"
    if not sheet.headers:
        hint += f"; it has {counted(len(sheet.columns), 'column')} and no header"
    refuse_name(
        str(stated),
        [header[:60] for header in sheet.headers if header],
        request.origin.at(f"{request.key}.{role.key}"),
        f'{sheet.source} has no column "{stated}"',
        hint,
    )


def _choose_among(found: list[int], sheet: Sheet, role: Role, request: Request) -> int:
    if role.may_be_log:  # A logarithm keeps more of its digits through a file.
        found = sorted(found, key=lambda column: logarithm(sheet.headers[column]) != "ln")
    if len(found) == 1 or role.is_text or _say_the_same(found, sheet, role, request.spec):
        return found[0]
    found = sorted(found)
    labels = [sheet.label(column) for column in found]
    choice = labels[0]
    if len(set(labels)) < len(labels):
        labels = [f"{label} (column {c + 1})" for label, c in zip(labels, found, strict=True)]
        choice = str(found[0] + 1) if role.key != "sd" else '"a header of its own"'
    raise InputError(
        sheet.source,
        f"the columns {listing(labels)} could each be {role.name}",
        f"Choose one, as in {request.example(role.key, choice)}",
    )


def _say_the_same(found: list[int], sheet: Sheet, role: Role, spec: TableSpec) -> bool:
    """Whether columns are copies, or T beside its logarithm as in a result's cells.csv."""
    columns = []
    for column in found:
        values = sheet.rough_numbers(column, spec.decimal)
        if role.may_be_log:
            base = logarithm(sheet.headers[column])
            with np.errstate(all="ignore"):
                values = np.log(values) if base == "none" else values
            values = values * np.log(10) if base == "log10" else values
        columns.append(values)
    rounding = 0.01 if role.may_be_log else 0
    return all(np.allclose(c, columns[0], rtol=0, atol=rounding, equal_nan=True) for c in columns)
