"""What speaks against the columns that were chosen, or for those that were passed over."""

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.placing import Example
from hanford_pickle.inputs.origin import Origin, counted
from hanford_pickle.inputs.tables.conversion import conversion_factor
from hanford_pickle.inputs.tables.headers import unit_of
from hanford_pickle.inputs.tables.outlying import Values
from hanford_pickle.inputs.tables.roles import Role
from hanford_pickle.inputs.tables.sheet import Uncalculated
from hanford_pickle.inputs.tables.table import Table


def question_columns(table: Table) -> None:
    for role in table.request.roles:
        if role.name in table.chosen:
            _question_chosen(table, role)
        elif getattr(table.spec, role.key) is None and role.key not in ("x", "y"):
            for header in table.spare_headers.values():
                if role.fit_of_words(header) and (objection := role.objection(header)):
                    advice = role.advice([header], "Check its header")
                    table.warn(f'"{header}" is not read as {role.name}: it {objection}. {advice}')


def _question_chosen(table: Table, role: Role) -> None:
    column, label = table.chosen[role.name], table.label(role.name)
    cells = table.sheet.columns[column]
    if isinstance(cells, list) and (empty := [c for c in cells if isinstance(c, Uncalculated)]):
        raise InputError(
            f"{table.sheet.source}, cell {empty[0]}",
            f"{counted(len(empty), 'formula')} in {label} never got a result, as happens when a "
            "script writes a workbook",
            "Open the workbook in Excel and save it; in LibreOffice press Ctrl+Shift+F9 first",
        )
    if column in table.sheet.hidden:
        table.warn(f"{label} is hidden, and is read as {role.name}; unhide it to check it")
    if role.is_given_level:
        request = table.request
        request.origin.levels[f"{request.key}.{role.name}"] = lambda: table.doubtable(role.name)


def question_header(
    role: Role,
    header: str,
    scale: float | None,
    key: str,
    source: str,
    example: Example,
    origin: Origin,
) -> float:
    """The factor from the unit that a column or a band states to the case's; 1 if it states none.

    Args:
        scale: The one that the case gives it, if any. It overrules the header, so the factor is 1.
    """
    unit = unit_of(header)
    if scale is None and role.has_wrong_unit(header):
        raise InputError(
            source,
            f'"{header}" is read as {role.name}, but {role.objection(header)}',
            role.advice([header], "Correct the header")
            + f", or give the factor to the case's units, as in {example('scale', '1')}",
        )
    # Whoever gives a negative scale knows that a column holds depths.
    if (scale or 1) > 0 and role.is_mistake(header):
        advice = role.advice([header], "")
        origin.warn(
            source, f'"{header}" is read as {role.name}, but {role.objection(header)}. {advice}'
        )
    if scale is not None or unit is None or not role.kinds:
        return 1.0
    return conversion_factor(unit, f'"{header}" of {key}', origin)


def note_level(level: float, key: str, origin: Origin) -> None:
    """Keep a level that the case gives as a number, to hold those of its files against it."""
    origin.levels[key] = lambda: Values(np.array([level]), np.array([level]))
