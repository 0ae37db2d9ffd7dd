"""A table once it is read: checked columns that still know the lines they came from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.systems import Conversion
from hanford_pickle.inputs.origin import counted
from hanford_pickle.inputs.tables.columns import Request
from hanford_pickle.inputs.tables.conversion import conversion_factor
from hanford_pickle.inputs.tables.headers import logarithm, unit_of
from hanford_pickle.inputs.tables.outlying import Values
from hanford_pickle.inputs.tables.sheet import Sheet, as_text
from hanford_pickle.inputs.tables.spec import TableSpec
from hanford_pickle.inputs.tables.units import FOOT, LENGTH, PERCENT

LARGEST_LOG = 100.0  # |ln T| beyond this is no aquifer in any units.


@dataclass
class Table:
    """The usable rows of a table, in the case's units but for a scale that its spec gives.

    Attributes:
        chosen: The column of the sheet that each role was read from.
        columns: The values of each role; NaN or empty where an optional one has no data.
        rows: Which of the sheet's data rows these are.
        factors: What each column that states a unit was multiplied by, to be in the case's.
        conversion: That of its places, if it has a system of its own.
        places: The table that lists them, if it is another. The column ``place`` has its rows.
    """

    request: Request
    sheet: Sheet
    chosen: dict[str, int]
    columns: Columns
    rows: Ints
    factors: dict[str, float] = field(default_factory=dict)
    conversion: Conversion = field(default_factory=Conversion)
    places: "Table | None" = None

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> Any:
        return self.columns[name]

    @property
    def spec(self) -> TableSpec:
        return self.request.spec

    @property
    def is_layer(self) -> bool:
        return self.sheet.line_word == "feature"

    @property
    def xy(self) -> Floats:
        return np.column_stack([self["x"], self["y"]]) * self.spec.xy_scale

    @property
    def sd(self) -> Floats:
        """The deviations in the unit of their values, or the spec's one; NaN where unstated."""
        if "sd" not in self:
            return np.full(len(self), self.spec.sd if isinstance(self.spec.sd, float) else np.nan)
        sd = self.amount("sd").copy()
        (role,) = (role for role in self.request.roles if role.name == "sd")
        for name in (name for name in role.belongs_to if name in self.chosen):
            rows = ~np.isnan(self[name])
            whole = None if name == "head" else self[name][rows]  # A head has no natural zero.
            sd[rows] = self.convert_sd(sd[rows], name, whole)
        return sd

    def amount(self, name: str) -> Floats:
        """A column that cannot be negative."""
        self.refuse(self[name] < 0, name, "is negative", "Give 0 or more")
        return self[name]

    def convert_sd(self, sd: Floats, name: str, whole: Floats | None) -> Floats:
        """Bring deviations to the unit of a column. A percentage is one of ``whole``."""
        header, beside = self.header("sd"), self.header(name)
        unit, wanted = unit_of(header), unit_of(beside)
        remedy = "Give an sd in the unit of the values, or write " + self.request.example(
            "sd", "false"
        )
        factor = self.factors.get(name, 1.0)
        if unit is None:
            return sd * factor
        if unit == PERCENT and whole is not None:
            return sd * unit.size * np.abs(whole)
        if wanted and wanted.kind == unit.kind:
            return sd * (unit.size / wanted.size * factor)
        cause = f'"{header}" has a unit of {unit.kind}, which does not fit "{beside}"'
        (role,) = (role for role in self.request.roles if role.name == name)
        if not wanted and unit.kind in role.kinds:
            if "scale" not in self.spec.model_fields_set:
                what = f'"{header}" of {self.request.key}'
                return sd * conversion_factor(unit, what, self.request.origin)
            if unit.kind != LENGTH or unit.size >= FOOT:  # Both are taken to be in this unit.
                return sd
            cause = f'"{header}" has a small unit, and "{beside}" states none to convert it to'
            remedy = f'Add the unit to that header, as in "{beside} (m)"'
        raise InputError(self.sheet.source, cause, remedy)

    @property
    def spare_headers(self) -> dict[int, str]:
        """The header of each column that is not read."""
        spare = set(range(len(self.sheet.columns))) - set(self.chosen.values())
        return {column: self.sheet.header(column) for column in sorted(spare)}

    def written(self, name: str) -> Floats:
        """A column in the unit that the file has it in."""
        return self[name] / self.factors.get(name, 1.0)

    def header(self, name: str) -> str:
        return self.sheet.header(self.chosen[name])

    def label(self, name: str) -> str:
        return self.sheet.label(self.chosen[name])

    def place(self, row: int) -> str:
        return self.sheet.place(self.rows[row])

    def called(self, row: int, detail: str = "") -> str:
        """A row for a message, as in "W3 (line 4, dry)" or "line 4 (dry)"."""
        line = f"{self.sheet.line_word} {self.sheet.lines[self.rows[row]]}"
        first, *others = filter(None, [self["name"][row] if "name" in self else "", line, detail])
        return f"{first} ({', '.join(others)})" if others else first

    def warn(self, text: str) -> None:
        self.request.origin.warn(self.sheet.source, text)

    def refuse(self, wrong: Mask, name: str, cause: str, remedy: str) -> None:
        """Stop at the first wrong row, quoting its cell in the column of role ``name``."""
        if wrong.any():
            row, more = int(wrong.argmax()), int(wrong.sum()) - 1
            cell = as_text(self.sheet.columns[self.chosen[name]][self.rows[row]])[:60]
            others = f" (and so in {counted(more, 'more row')})" if more else ""
            cause = f'{name} "{cell}" in {self.label(name)} {cause}{others}'
            raise InputError(self.place(row), cause.replace(f' in "{name}"', "", 1), remedy)

    def doubtable(self, name: str, values: Floats | None = None) -> Values:
        """The filled rows of a column, by default times its scale, for the checks of outliers."""
        values = self[name] * self.spec.scale if values is None else values
        rows, spec = np.flatnonzero(~np.isnan(values)), self.spec
        return Values(
            values[rows],
            self.written(name)[rows],
            self.sheet.source,
            self.label(name),
            lambda index, detail: self.called(rows[index], detail),
            self.request.example,
            self.is_layer and spec.nodata is None,  # A GIS writes 0 into an empty field.
            None if spec.nodata is None else spec.marks,
            "scale" in spec.model_fields_set,
        )

    def check_sign(self, name: str, meaning: str, other_meaning: str) -> None:
        """Refuse a column that is mostly negative, unless a scale of 1 or below 0 settles it."""
        values, spec = self[name], self.spec
        is_settled = spec.scale < 0 or (spec.scale == 1 and "scale" in spec.model_fields_set)
        if not is_settled and (values < 0).sum() > (values > 0).sum() and values.sum() < 0:
            factor = spec.scale * self.factors.get(name, 1.0)
            turned = self.request.example("scale", f"{-factor:.10g}")
            kept = "write scale = 1" if factor == 1 else "turn their signs in the table too"
            raise InputError(
                self.sheet.source,
                f"the sign of {(values < 0).sum():,} of {counted(len(values), name)} is negative, "
                f"which means that {meaning}",
                f"If they {other_meaning}, write {turned}; if the sign is meant, {kept}",
            )

    def keep(self, kept: Mask | Ints) -> None:
        self.rows = self.rows[kept]
        self.columns = {name: values[kept] for name, values in self.columns.items()}

    def drop(
        self,
        rows: Mask,
        why: str,
        remedy: str,
        most: float = 1.0,
        detail: Callable[[int], str] | None = None,
    ) -> None:
        """Leave some rows out, with a warning that names them.

        Args:
            why: What is the matter with them, as in "outside the mesh".
            most: The largest share that may go. More, or all, are refused with the ``remedy``.
            detail: What to say of a row beside its name.
        """
        if not (count := int(rows.sum())):
            return
        is_refused = count == len(self) or count > most * len(self)
        shown = np.flatnonzero(rows)[: 5 if is_refused else 20].tolist()
        named = ", ".join(self.called(row, detail(row) if detail else "") for row in shown)
        named += f" and {count - len(shown):,} more" * (count > len(shown))
        share = f"{counted(count, 'row')} of {len(self):,}"
        if is_refused:
            raise InputError(self.sheet.source, f"it has {share} {why}: {named}", remedy)
        self.warn(f"{share} left out, {why}: {named}")
        self.keep(~rows)

    def leave_out(self, blank: Mask, what: str) -> None:
        """Drop rows for want of data."""
        self.drop(blank, f"with no data for {what}", "Name other columns, or remove the table")

    @property
    def quantity(self) -> str:
        """Whether a table of tests or of a field holds transmissivity or conductivity."""
        return next(role.name for role in self.request.roles if role.may_be_log)

    @property
    def symbol(self) -> str:
        return {"conductivity": "K", "transmissivity": "T"}.get(self.quantity, self.quantity)

    @property
    def log_base(self) -> str:
        """Whether the column of T or K holds ``"ln"``, ``"log10"`` or ``"none"``."""
        label, symbol = self.label(self.quantity), self.symbol
        if base := self.spec.log or logarithm(self.header(self.quantity)):
            return base
        raise InputError(
            self.sheet.source,
            f"{label} could be a natural or a base-10 logarithm",
            f'Call it "ln {symbol}" or "log10 {symbol}", or write '
            + self.request.example("log", '"log10"'),
        )

    @property
    def logarithms(self) -> Floats:
        """ln T or ln K. The spec's scale multiplies the quantity, whichever way it is written."""
        name, symbol, values = self.quantity, self.symbol, self.written(self.quantity)
        if self.log_base == "none":
            remedy = f"Give {symbol} above 0, or head a column of its logarithm with ln {symbol}"
            self.refuse(values <= 0, name, "is not positive", remedy)
            values = np.log(values)
        elif self.log_base == "log10":
            values = values * np.log(10)
        remedy = f"Check whether the column holds {symbol} or its logarithm"
        self.refuse(np.abs(values) > LARGEST_LOG, name, "is beyond any aquifer's", remedy)
        return values + np.log(self.spec.scale * self.factors.get(name, 1.0))
