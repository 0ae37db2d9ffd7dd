"""The observed heads and the aquifer tests of wells, each put in its cell."""

from collections.abc import Sequence

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs import plausibility
from hanford_pickle.inputs.depths import read_levels
from hanford_pickle.inputs.origin import Origin
from hanford_pickle.inputs.places import place_rows, row_names
from hanford_pickle.inputs.readings import (
    QUALIFIER,
    leave_out_qualified,
    merge_readings,
    sources_of,
)
from hanford_pickle.inputs.rules import check_limit
from hanford_pickle.inputs.screens import cells_of_wells
from hanford_pickle.inputs.tables import Table, read_table, roles
from hanford_pickle.inputs.tables.headers import logarithm, says, unit_of
from hanford_pickle.inputs.tables.layer_columns import layer_roles
from hanford_pickle.inputs.tables.roles import DATE, NAME, X, Y
from hanford_pickle.inputs.tables.units import PERCENT
from hanford_pickle.inputs.validation import Entry
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.site import Observations

MAX_OBSERVATIONS = 10_000  # The estimators hold dense matrices of this order for each kind.
_LARGEST_TEST_SD = 10.0
_T_OR_K = "[tk]|kh|trans[a-z]*|conductivity"
_USUAL_TEST_SD = (0.005, 3.0)


def open_heads(entries: Sequence[Entry], mesh: Mesh, origin: Origin) -> list[Table]:
    """The tables of heads. Their rows can be judged only once the rest of the site is read."""
    tables = [read_levels(entry, mesh, origin) for entry in entries]
    for table, entry in zip(tables, entries, strict=True):
        table.columns["label"] = row_names(table, f"{entry.prefix}head")
        table.columns["cell"] = cells_of_wells(table, f"{entry.prefix}head")
    return tables


def observed_heads(tables: Sequence[Table]) -> Observations:
    """One head for each well in the tables of `open_heads`."""
    rows = Observations()
    for table in tables:
        places, scale = (tuple(table["label"]), table.xy, table["cell"]), table.spec.scale
        rows += Observations(*places, table["head"] * scale, table.sd * abs(scale))
    return _observations(tables, rows)


def read_tests(entries: Sequence[Entry], mesh: Mesh, origin: Origin) -> tuple[Observations, bool]:
    """Observed ln T, and whether it is ln K instead. No change of units alters their sd."""
    tables: list[Table] = []
    rows = Observations()
    for source, key, prefix in entries:
        wanted = [X, Y, roles.TEST, roles.TEST_SD, NAME, DATE, QUALIFIER, *layer_roles(origin)]
        table = read_table(source, key, wanted, origin, is_observed=True)
        if tables and table.quantity != tables[0].quantity:
            raise InputError(
                table.sheet.source,
                f"it gives {table.quantity}, and {tables[0].sheet.source} {tables[0].quantity}",
                "Give the same in all tables of tests; T is K times the saturated thickness",
            )
        leave_out_qualified(table)
        table.columns["cell"] = place_rows(table, mesh, f"{prefix}test")[2]
        table.columns["cell"] = cells_of_wells(table, f"{prefix}test", may_join=False)
        plausibility.check_tests(table)
        places = tuple(row_names(table, f"{prefix}test")), table.xy, table["cell"]
        rows += Observations(*places, table.logarithms, _sd_of_log(table))
        tables.append(table)
    return _observations(tables, rows), any("conductivity" in table for table in tables)


def _observations(tables: Sequence[Table], rows: Observations) -> Observations:
    wells = merge_readings(tables, rows)
    remedy = "Average the readings of wells that lie close together"
    check_limit(len(wells), MAX_OBSERVATIONS, "observations", sources_of(tables), remedy)
    return wells


def _sd_of_log(table: Table) -> Floats:
    """The sd of ln T, from that of either logarithm, a percentage, or one in the unit of T."""
    sd, remedy = table.sd, "Give the sd of ln T, which is about the sd of T divided by T"
    if "sd" not in table:
        if (sd > _LARGEST_TEST_SD).any():
            place = table.request.origin.at(f"{table.request.key}.sd")
            raise InputError(place, f"sd {table.spec.sd:g} is too large for ln T", remedy)
        return sd
    header, values = table.header("sd"), np.exp(table.logarithms) / table.spec.scale
    base = logarithm(header) or table.log_base.replace("none", "")
    if doubt := _doubt_of_sd(table, base, values / table.factors.get(table.quantity, 1.0)):
        raise InputError(
            table.sheet.source,
            f'"{header}" could be the sd of ln T or of {doubt}',
            'Call it "sd ln T", "sd log10 T", "sd T (m2/d)" or "head sd", or write '
            + table.request.example("sd", "false"),
        )
    if base == "none" and unit_of(header):
        sd = table.convert_sd(sd, table.quantity, values) / values
    table.refuse(sd > _LARGEST_TEST_SD, "sd", "is too large for ln T", remedy)
    return sd * np.log(10) if base == "log10" else sd


def _doubt_of_sd(table: Table, base: str, values: Floats) -> str | None:
    """What else than ln T the column of deviations may well be of.

    Args:
        base: The logarithm that its header names: "none" for none, and empty if it has no base.
    """
    header, sd = table.header("sd"), table["sd"][table["sd"] > 0]
    if base != "none":
        return None if base else "log10 T"
    if unit := unit_of(header):
        is_clear = table.log_base == "none" or unit == PERCENT or says(header, _T_OR_K)
        return None if is_clear else "T itself"
    if table.log_base == "log10":
        return "log10 T"
    shares = sd / values[table["sd"] > 0]
    is_unusual = ((sd < _USUAL_TEST_SD[0]) | (sd > _USUAL_TEST_SD[1])).any()
    fits_values = is_unusual and ((shares > 0.01) & (shares <= 1)).all()
    if table.log_base == "none" and (says(header, _T_OR_K) or fits_values):
        return "T itself"
    has_heads = any(map(roles.HEAD.match, table.sheet.headers))
    is_of_heads = has_heads and roles.HEAD_SD.match(header) and table.spec.sd is None
    return "the table's heads" if is_of_heads else None
