"""The headline parameters of a pumping test, as the report and the command both give them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from hanford_pickle.results.validation import Z_95
from hanford_pickle.results.wording import interval, rounded, unit

# The label, the dimension, and what an infinite value means.
OF_AQUIFER = {
    "transmissivity": ("Transmissivity T", "L²/T", ""),
    "conductivity": ("Conductivity K", "L/T", ""),
    "storativity": ("Storativity S", "", ""),
    "resistance": ("Resistance c", "T", "confined"),
    "second_storativity": ("Second storativity S2", "", "fixed level"),
}
OF_LAYER = {
    "transmissivity": ("T of", "L²/T"),
    "storativity": ("S of", ""),
    "leakance": ("Leakance above", "1/T"),
}
OF_WELL = {"skin": ("Skin", ""), "casing_radius": ("Casing radius", "L")}


@dataclass(frozen=True)
class Parameter:
    """One row of the table, in words.

    Attributes:
        interval: Of 95%; empty for a value that was given.
        fits: Its value in each of the `uniform_fits`; empty where a model has no such parameter.
    """

    label: str
    unit: str
    value: str
    interval: str = ""
    fits: tuple[str, ...] = ()


def uniform_fits(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Results before version 0.4 have only Theis's."""
    theis = summary.get("theis")
    return summary.get("uniform_fits") or ([{"name": "Theis", **theis}] if theis else [])


def aquifer_parameters(summary: Mapping[str, Any]) -> Iterator[Parameter]:
    """Those of the result or of any uniform fit."""
    found = _as_used(summary["transient"]) | (
        summary.get("parameters") or _of_older_result(summary)
    )
    fits = uniform_fits(summary)
    for key, (label, dimension, if_infinite) in OF_AQUIFER.items():
        own = found.get(key, {})
        values = [own.get("value", ""), *(fit.get(key, "") for fit in fits)]
        first, *others = (_written(value, if_infinite) for value in values)
        if first or any(others):
            ends = interval(own.get("low"), own.get("high"))
            yield Parameter(label, unit(dimension, summary.get("units")), first, ends, (*others,))


def layer_parameters(summary: Mapping[str, Any]) -> Iterator[Parameter]:
    """Each layer's own values, of which `aquifer_parameters` has the sums, and its bed's."""
    for layer in summary.get("layer_parameters") or []:
        for key, (label, dimension) in OF_LAYER.items():
            if own := layer.get(key):
                value, ends = rounded(own["value"]), interval(own.get("low"), own.get("high"))
                name = f"{label} {layer['name']}"
                yield Parameter(name, unit(dimension, summary.get("units")), value, ends)


def well_parameters(summary: Mapping[str, Any]) -> Iterator[Parameter]:
    """The skin, the casing and the losses of each well that has them."""
    units = summary.get("units")
    for well in summary["transient"]["wells"]:
        for key, (label, dimension) in OF_WELL.items():
            if own := well.get(key):
                value, ends = rounded(own["value"]), interval(own["low"], own["high"])
                yield Parameter(f"{label} of {well['name']}", unit(dimension, units), value, ends)
        if well.get("loss") and not well.get("skin"):
            yield Parameter(f"Loss B of {well['name']}", unit("T/L²", units), rounded(well["loss"]))
        if loss := well.get("square_loss"):
            yield Parameter(f"Loss C of {well['name']}", unit("T²/L⁵", units), rounded(loss))


def _written(value: float | str | None, if_infinite: str) -> str:
    if isinstance(value, str):
        return value
    return if_infinite if value is None or math.isinf(value) else rounded(value)


def _as_used(transient: Mapping[str, Any]) -> dict[str, dict[str, float | None]]:
    """The second store, if there is one. The case may have given it, or it may be a fixed level."""
    if not math.isfinite(transient.get("resistance") or math.inf):
        return {}
    return {key: {"value": transient[key]} for key in ("resistance", "second_storativity")}


def _of_older_result(summary: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    value, log_sd = summary["storativity"]["value"], summary["storativity"]["log_sd"]
    factor = math.exp(Z_95 * (log_sd or 0))
    return {
        "transmissivity": {"value": summary["transient"]["transmissivity"]},
        "storativity": {"value": value, "low": value / factor, "high": value * factor},
    }
