"""What the report says about a result, as numbers and table rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Ints
from hanford_pickle.results.data import ResultData
from hanford_pickle.results.stacks import is_open_to
from hanford_pickle.results.validation import Z_95

KINDS = {"head": "Head", "log_transmissivity": "ln T", "log_conductivity": "ln K"}
KINDS |= {"drawdown": "Drawdown", "change": "Change of level", "level": "Level", "flow": "Flow"}

_ENDS = {"low": -Z_95, "high": Z_95}
_WORST = 8
_NEXT_TESTS = 5
_NO_CHANGE = 1e-4  # Of the range of the head. A water table is iterated no further than this.
# Each term's label, and its ``kind`` in the boundary or source table.
_BALANCE_TERMS = {
    "head_boundaries": ("Head boundaries", "head"),
    "inflow_boundaries": ("Inflow boundaries", "inflow"),
    "recharge": ("Recharge", None),
    "pumping": ("Pumping", "pumping"),
    "leakage": ("Leakage", "leakage"),
    "drains": ("Drains and evapotranspiration", "drain"),
    "seepage": ("Seepage at the land", "seepage"),
    "fixed_heads": ("Fixed-head cells", "fixed_head"),
    "lakes": ("Lakes", None),
}
_OF_LAYERS = {"from_above": "From above", "from_below": "From below", "bores": "Through bores"}


@dataclass(frozen=True)
class Wells:
    """The observations of one kind, with every optional column filled in."""

    kind: str
    columns: Columns

    def __len__(self) -> int:
        return len(self["observed"])

    def __getitem__(self, name: str) -> Any:
        return self.columns[name]

    @property
    def label(self) -> str:
        return KINDS.get(self.kind, self.kind)

    @property
    def well_count(self) -> int:
        """A well that is read at many times, or in many surveys, is one well."""
        return len(set(self["name"]))

    @property
    def worst(self) -> Ints:
        """The wells with the largest residuals, leaving out those fitted to round-off."""
        misfit = np.abs(self["residual"])
        order = np.argsort(-misfit, kind="stable")[:_WORST]
        round_off = 1e-6 * np.ptp(self["observed"]) + 1e-8 * np.abs(self["observed"]).max()
        return order[misfit[order] > round_off]

    @property
    def checked(self) -> Ints:
        """The wells that have a prediction made without them."""
        return np.flatnonzero(np.isfinite(self["left_out"]))

    @property
    def suspects(self) -> Ints:
        """The flagged wells, the least expected first."""
        flagged = np.flatnonzero(self["suspect"])
        return flagged[np.argsort(-np.abs(self["z_score"][flagged]), kind="stable")]

    @property
    def rmse(self) -> float:
        return rms(self["residual"])

    @property
    def left_out_rmse(self) -> float:
        return rms((self["observed"] - self["left_out"])[self.checked])

    @property
    def left_out_coverage(self) -> float | None:
        """The share of wells inside the 95% interval of the prediction made without them."""
        z_score = self["z_score"][np.isfinite(self["z_score"])]
        return float(np.mean(np.abs(z_score) <= Z_95)) if len(z_score) else None

    def rows(self, which: Ints) -> list[dict[str, Any]]:
        return rows_of(self.columns, which)


def wells_by_kind(result: ResultData) -> dict[str, Wells]:
    """Heads, tests and then any others; a kind with no observations is absent."""
    kinds = np.asarray(result.wells.get("kind", []), dtype=str)
    unknown = np.full(len(kinds), np.nan)
    absent = {"left_out": unknown, "left_out_sd": unknown, "suspect": np.zeros(len(kinds), bool)}
    found = {}
    for kind in KINDS | dict.fromkeys(kinds.tolist()):
        if np.any(kinds == kind):
            own = {
                key: np.asarray(all_)[kinds == kind]
                for key, all_ in (absent | result.wells).items()
            }
            with np.errstate(divide="ignore", invalid="ignore"):
                own["z_score"] = (own["observed"] - own["left_out"]) / own["left_out_sd"]
            found[kind] = Wells(kind, own)
    return found


def mapped_wells(result: ResultData) -> Wells | None:
    """The first kind, whose residuals get a map; none if its observations have no places."""
    first = next(iter(wells_by_kind(result).values()), None)
    return first if first and np.isfinite(first["x"]).all() else None


def named_wells(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The wells of pumping tests and of hydrographs, each once."""
    read = [
        one for one in summary.get("hydrographs", {}).get("series", []) if one["kind"] == "head"
    ]
    wells = [*summary.get("transient", {}).get("wells", []), *read]
    return list({one["name"]: one for one in wells}.values())


def is_in_layer(rows: Mapping[str, Any], layer: int) -> Any:
    """Whether a row, or each row of a table, belongs on this layer's maps. 0 is the only layer."""
    return is_open_to(dict(rows), layer) if layer and "layer" in rows else True


def is_unbounded(result: ResultData) -> bool:
    """Whether the case has only pumping tests, so that its steady head means nothing."""
    return bool((result.summary.get("transient") or {}).get("is_unbounded"))


def has_steady_drawdown(result: ResultData) -> bool:
    """Whether a forecast changes the main state. It may change only surveys, or rates in time."""
    if "drawdown" not in result.fields or is_unbounded(result):
        return False
    if not (result.transient or result.summary.get("surveys") or "hydrographs" in result.summary):
        return True
    return is_change(result, result.fields["drawdown"])


def is_change(result: ResultData, drawdown: Floats) -> bool:
    """Whether a forecast's drawdown is more than the error of the solver."""
    return bool(np.abs(drawdown).max() > _NO_CHANGE * max(float(np.ptp(result.head)), 1))


def survey_rows(result: ResultData) -> list[dict[str, Any]]:
    """The fit and the flow of the top of the case, and then of each survey."""
    if not (surveys := result.summary.get("surveys")):
        return []
    wells, rows = result.wells, []
    for number, survey in enumerate([result.summary | {"name": ""}, *surveys]):
        misses = wells["residual"][(wells["kind"] == "head") & (wells["survey"] == survey["name"])]
        fit = (misses.mean(), rms(misses), np.abs(misses).max()) if len(misses) else (None,) * 3
        row = {"name": survey["name"], "heads": len(misses), "balance": survey["water_balance"]}
        fall = result.fields.get(f"survey_drawdown_{number}" if number else "drawdown")
        row["drawdown"] = None if fall is None else float(fall.max()) * is_change(result, fall)
        rows.append(row | dict(zip(("mean", "rmse", "largest"), fit, strict=True)))
    return rows


def next_tests(result: ResultData) -> Ints:
    """The cells where one more test is worth most, kept apart so that they are real choices."""
    worth = np.nan_to_num(result.fields.get("test_worth", np.zeros(1)))
    mesh, cells = result.mesh, list[int]()
    while len(cells) < _NEXT_TESTS and worth.max() > 0:
        cells.append(int(worth.argmax()))
        worth[np.hypot(*(mesh.centroids - mesh.centroids[cells[-1]]).T) < mesh.extent / 10] = 0
    return np.array(cells, dtype=int)


def balance_rows(result: ResultData) -> list[dict[str, Any]]:
    """The terms that move water. A river can both feed and drain, so each has an in and an out."""
    balance = result.summary.get("water_balance") or {}
    kinds, inflows = (
        np.concatenate([result.boundary.get(column, []), result.sources.get(column, [])])
        for column in ("kind", "inflow")
    )
    rows = []
    for key, (label, kind) in _BALANCE_TERMS.items():
        net = balance.get(key) or 0.0
        flows = inflows[kinds == kind] if kind in kinds.tolist() else np.array([net])
        if key == "lakes":  # What lakes exchange with the aquifer stays within the site.
            flows = np.array([lake["supply"] for lake in result.summary.get("lakes", [])])
        if flows.any():
            entering, leaving = flows[flows > 0].sum(), -flows[flows < 0].sum()
            rows.append({"term": label, "entering": entering, "leaving": leaving, "net": net})
    return rows


def layer_rows(result: ResultData) -> list[dict[str, Any]]:
    """The summary's row of each layer, with its typical values and the terms of its balance."""
    if not (stack := result.mesh.stack):
        return []
    rows = [dict(row) for row in result.summary["layers"]]
    labels = {key: label for key, (label, _) in _BALANCE_TERMS.items()} | _OF_LAYERS
    used = [key for key in labels if any(row["water_balance"].get(key) for row in rows)]
    for k, (row, run) in enumerate(zip(rows, stack.runs, strict=True), 1):
        row["label"] = f"layer {k}" + f", {row['name']}" * (row["name"] != f"layer {k}")
        row["transmissivity"] = typical_transmissivity(result, run)
        row["heads"] = result.head[run].min(), result.head[run].max()
        row["terms"] = {labels[key]: row["water_balance"].get(key, 0.0) for key in used}
    return rows


def typical_transmissivity(result: ResultData, cells: slice = slice(None)) -> float:
    """The geometric mean, by area."""
    return np.exp(np.average(result.log_transmissivity[cells], weights=result.mesh.areas[cells]))


def estimated_edges(result: ResultData, column: str) -> list[dict[str, Any]]:
    """The boundary edges whose ``head`` or ``inflow`` has an uncertainty."""
    sd = result.boundary.get(f"{column}_sd", np.empty(0))
    return rows_of(result.boundary, np.flatnonzero(np.isfinite(sd)))


def factor_rows(result: ResultData) -> list[dict[str, Any]]:
    """Each estimated factor on something that the case gives, with its 95% interval."""
    return [
        row | {end: row["value"] * np.exp(z * row["log_sd"]) for end, z in _ENDS.items()}
        for row in result.summary.get("factors", [])
        if "assumed" not in row
    ]


def flatten(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under the dotted keys that ``--set`` takes, without the unset ones."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{key}.")
        elif value is not None:
            flat[prefix + key] = value
    return flat


def rows_of(columns: Columns, which: Ints) -> list[dict[str, Any]]:
    return [{name: values[row] for name, values in columns.items()} for row in which]


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
