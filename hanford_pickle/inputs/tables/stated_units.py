"""Converts the unit that a column or a raster states, unless a scale overrules it."""

import re
from collections import defaultdict

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Example, Origin, listing
from hanford_pickle.inputs.tables.conversion import conversion_factor
from hanford_pickle.inputs.tables.headers import says, unit_of, unknown_unit, words
from hanford_pickle.inputs.tables.roles import Role
from hanford_pickle.inputs.tables.sheet import as_text
from hanford_pickle.inputs.tables.table import Table
from hanford_pickle.inputs.tables.units import Unit, parse_unit

# The key that multiplies each kind of column, and overrules the unit in its header.
_SCALE_KEYS = dict.fromkeys(("x", "y"), "xy_scale")
_SCALE_KEYS |= dict.fromkeys(("conductance", "max_rate"), "conductance_scale")
_SCALE_KEYS |= dict.fromkeys(("time", "start", "end"), "time_scale")
_SCALE_KEYS |= dict.fromkeys(("screen_top", "screen_bottom", "screen_radius"), "screen_scale")
_UNITS = "units?(?: of measure(?:ment)?)?|uom"


def scale_key(role: Role) -> str:
    return _SCALE_KEYS.get(role.key, "scale")


def convert_units(table: Table, roles: list[Role]) -> None:
    """Bring each column that states a unit to the case's, unless a scale overrules it."""
    request, spec = table.request, table.spec
    lengths: dict[str, dict[str, Unit | None]] = defaultdict(dict)
    for role in roles:
        key = scale_key(role)
        if key == "xy_scale" and request.crs is not None:
            continue  # These coordinates are in the unit of their own reference system.
        header = _header_with_unit(table, role)
        scale = getattr(spec, key) if key in spec.model_fields_set else None

        def example(_: str, value: str, key: str = key) -> str:
            return request.example(key, value)

        source, origin = table.sheet.source, request.origin
        factor = question_header(role, header, scale, request.key, source, example, origin)
        if role.kinds and scale is None and unit_of(header):
            table.factors[role.name] = factor
        if role.is_length and not role.has_wrong_unit(header):
            lengths[key][role.name] = unit_of(header)
    for key, units in lengths.items():
        _match_lengths(table, units, key)
    for name, factor in table.factors.items():
        table.columns[name] = table[name] * factor


def _header_with_unit(table: Table, role: Role) -> str:
    """A column's header, with the unit that a column of units or a layer's system gives it."""
    header, sheet = table.header(role.name), table.sheet
    if unit_of(header) or not role.kinds or role.key in ("x", "y"):
        return header
    for column, beside in table.spare_headers.items():
        of = re.sub(rf"\b(?:{_UNITS})\b", "", " ".join(words(beside))).strip()
        if not says(beside, _UNITS) or (of and not role.fit_of_words(of) and not says(header, of)):
            continue
        cells = {sheet.columns[column][row] for row in table.rows}
        found = {parse_unit(text): text for text in sorted(map(as_text, cells)) if text}
        if not any(unit and unit.kind in role.kinds for unit in found):
            continue  # A geological unit, or that of another column.
        if len(found) > 1:
            raise InputError(
                sheet.source,
                f"{sheet.label(column)} gives {role.name} the units {listing([*found.values()])}",
                "List the table once for each unit, and pick its rows with where",
            )
        return f"{header} ({found.popitem()[1]})"
    return f"{header} ({sheet.height_unit})" if sheet.height_unit and role.is_length else header


def _match_lengths(table: Table, units: dict[str, Unit | None], key: str) -> None:
    """Lengths that share a scale, such as a depth and its datum, must end in one unit."""
    (_, first), *others = units.items()
    if key in table.spec.model_fields_set:  # The scale converts from the unit of the first.
        table.factors |= {name: own.size / first.size for name, own in others if own and first}
        return
    converted = [name for name in units if table.factors.get(name, 1) != 1]
    if converted and (bare := [name for name, unit in units.items() if unit is None]):
        example = table.request.example(key, f"{table.factors[converted[0]]:.10g}")
        raise InputError(
            table.sheet.source,
            f"{table.label(converted[0])} is converted, and {table.label(bare[0])} states no unit",
            f"Add the unit to that header, or if both have the same write {example}",
        )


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
    objection = role.objection(header)
    if (role.kinds or role.key == "sd") and (unknown := unknown_unit(header)):
        objection = f'has the unit "{unknown}", which is not known'
    # A scale settles a doubtful unit. Only one of 1 or below 0 confirms a doubtful quantity.
    if objection and (scale is None or (role.is_mistake(header) and 0 < scale != 1)):
        raise InputError(
            source,
            f'"{header}" is read as {role.name}, but {objection}',
            role.advice(
                [header], "Correct the header, or give its factor to the case's units as scale"
            )
            + f". To use the values as they are, write {example('scale', '1')}",
        )
    if scale not in (None, -1) or objection or unit is None or not role.kinds:
        return 1.0
    factor = conversion_factor(unit, f'"{header}" of {key}', origin, role.key in ("x", "y"))
    if scale == -1 and factor != 1:
        cause = f'a scale of -1 turns the sign of "{header}", and would overrule its unit too'
        raise InputError(source, cause, f"Write {example('scale', f'{-factor:.10g}')}")
    return factor
