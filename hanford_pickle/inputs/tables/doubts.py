"""What speaks against the columns that were chosen, or for those that were passed over."""

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.placing import Example
from hanford_pickle.inputs.origin import Origin, Unscaled, counted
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
    column, header, label = table.chosen[role.name], table.header(role.name), table.label(role.name)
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
    if table.sheet.height_unit and role.is_length and not unit_of(header):
        header = f"{header} ({table.sheet.height_unit})"
    spec, request = table.spec, table.request
    scale_key = "conductance_scale" if role.key == "conductance" else "scale"
    scale = getattr(spec, scale_key) if scale_key in spec.model_fields_set else None

    def example(_: str, value: str) -> str:
        return request.example(scale_key, value)

    question_header(role, header, scale, request.key, table.sheet.source, example, request.origin)
    if role.is_given_level:
        request.origin.levels[f"{request.key}.{role.name}"] = lambda: table.doubtable(role.name)


def question_header(
    role: Role,
    header: str,
    scale: float | None,
    key: str,
    source: str,
    example: Example,
    origin: Origin,
) -> None:
    """Doubt what a column or a band is called, and keep its unit to hold it against the others.

    Args:
        scale: The one that the case gives it, if any.
    """
    # Whoever gives a negative scale knows that a column holds depths.
    if (scale or 1) > 0 and (objection := role.objection(header)):
        advice = role.advice([header], "Check the column, or correct its header")
        origin.warn(source, f'"{header}" is read as {role.name}, but {objection}. {advice}')
    # Only recharge depends on the unit of the coordinates, and a bed may be given per length.
    is_usual = (unit := unit_of(header)) and (unit.kind,) == role.kinds[:1]
    if is_usual and abs(scale or 1) == 1 and role.key not in ("x", "y"):
        origin.unscaled.append(Unscaled(key, header, source, example if scale is None else None))


def note_level(level: float, key: str, origin: Origin) -> None:
    """Keep a level that the case gives as a number, to hold those of its files against it."""
    origin.levels[key] = lambda: Values(np.array([level]), np.array([level]))
