"""What speaks against the columns that were chosen, or for those that were passed over."""

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import counted
from hanford_pickle.inputs.tables.headers import unit_of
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
    # Whoever gives a negative scale knows that a column holds depths.
    if table.spec.scale > 0 and (objection := role.objection(header)):
        advice = role.advice([header], "Check the column, or correct its header")
        table.warn(f"{label} is read as {role.name}, but {objection}. {advice}")
    scale = table.spec.conductance_scale if role.key == "conductance" else table.spec.scale
    # Only recharge depends on the unit of the coordinates, and a bed may be given per length.
    is_usual = (unit := unit_of(header)) and (unit.kind,) == role.kinds[:1]
    if is_usual and abs(scale) == 1 and role.key not in ("x", "y"):
        table.request.origin.unscaled.append((table.request.key, header))
