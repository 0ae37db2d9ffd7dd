"""The maps that a result has the data for: what each shows, and in which colours."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.report.findings import (
    has_steady_drawdown,
    is_change,
    is_unbounded,
    mapped_wells,
)
from hanford_pickle.results.data import ResultData
from hanford_pickle.results.wording import unit

Kind = Literal["range", "from zero", "signed", "logarithm", "share", "plain"]


@dataclass(frozen=True)
class Theme:
    """How a field is mapped.

    Attributes:
        label: What its scale says. For a logarithm, the name of the quantity itself.
        colours: The name of a Matplotlib colour map.
        kind: How the ends of the scale are chosen; a plain map has no field.
        shows: The groups of overlays that are on at first.
        unit: A pattern such as ``L²/T``, until `mapped_fields` puts it in the case's units.
        most_cut: The largest share of the area that may lie beyond each end of the scale.
        least_range: The scale spans at least this share of its values.
        blank: What pointing tells of a cell with no value.
        below: The colour of the lowest value and of any below, if they are to stand out.
    """

    label: str
    colours: str
    kind: Kind
    shows: tuple[str, ...]
    unit: str = ""
    most_cut: float = 0.02
    least_range: float = 0.0
    blank: str = "none"
    below: tuple[int, int, int] | None = None


WELLS, TESTS, PUMPS, BEDS = "Head wells", "Tests", "Pumping", "Rivers and drains"
BOUNDARY, BARRIERS, CONTOURS, RESIDUALS = "Boundary", "Barriers", "Contours", "Residuals"
IN_TIME, PATHS, ZONES = "Named wells", "Paths", "Zones"
_FRAME = (BOUNDARY, BARRIERS, PUMPS, IN_TIME)
_OF_FIELD, _OF_HEAD = (*_FRAME, WELLS, TESTS), (*_FRAME, WELLS)
_OF_FLOW = (*_OF_HEAD, BEDS, CONTOURS)
# An sd, unlike a head, can be absurd in all the far parts of a site.
_SD = Theme("Standard deviation of head", "magma_r", "from zero", _OF_HEAD, "L", most_cut=0.15)
_HEAD = Theme("Head", "YlGnBu", "range", _OF_FLOW, "L")
_DRAWDOWN = Theme("Drawdown", "RdBu_r", "signed", _OF_FLOW, "L", most_cut=0.005)
# Where the level falls everywhere, a scale around 0 would paint the whole cone one dark red.
# After a recovery it is nearly level, and must not look like a cone.
_FALL, _SLIGHT_RISE = replace(_DRAWDOWN, colours="OrRd", kind="range", least_range=0.1), 0.01
_TRAVEL = Theme(
    "Travel time", "YlGnBu", "logarithm", (*_FRAME, BEDS, PATHS), "T", 0.05, blank="never"
)
_STORATIVITIES = ("storativity", "history_storativity")
THEMES = {
    "site": Theme("", "Greys", "plain", (*_OF_FIELD, BEDS)),
    "log_transmissivity": Theme("T", "viridis", "logarithm", _OF_FIELD, "L²/T"),
    "head": _HEAD,
    "head_map": _HEAD,
    "head_at": _HEAD,
    "head_error": Theme("Head map less the flow's head", "RdBu_r", "signed", _OF_HEAD, "L"),
    "head_change": Theme("Change of head", "RdBu", "signed", _OF_HEAD, "L", most_cut=0.005),
    "conductivity": Theme("K", "viridis", "logarithm", _OF_FIELD, "L/T"),
    "saturated_thickness": Theme("Saturated thickness", "Blues", "from zero", _OF_HEAD, "L"),
    "depth_to_water": Theme(
        "Depth to water", "YlOrBr", "from zero", _OF_HEAD, "L", most_cut=0.1, below=(31, 111, 178)
    ),
    "seepage": Theme("Seepage", "winter_r", "logarithm", _FRAME, "L/T"),
    "recharge": Theme("Recharge", "YlGnBu", "range", _OF_HEAD, "L/T"),
    **dict.fromkeys(_STORATIVITIES, Theme("S", "cividis", "logarithm", _OF_HEAD)),
    "log_transmissivity_sd": replace(
        _SD, label="Standard deviation of ln T", shows=_OF_FIELD, unit=""
    ),
    "head_sd": _SD,
    "head_at_sd": _SD,
    "log_leakance": Theme("Leakance", "cividis", "logarithm", _OF_HEAD, "1/T"),
    "log_leakance_sd": replace(_SD, label="Standard deviation of ln leakance", unit=""),
    "flow_from_above": Theme("Downward flow", "PuOr", "signed", _OF_HEAD, "L/T", most_cut=0.05),
    **dict.fromkeys(["travel_time", "travel_time_low", "travel_time_high"], _TRAVEL),
    "capture": Theme(
        "Probability of capture",
        "Blues",
        "share",
        (*_FRAME, BEDS, PATHS, ZONES),
        below=(245, 243, 238),
    ),
    "log_transmissivity_error": Theme("ln T minus the reference", "RdBu_r", "signed", _OF_FIELD),
    "test_worth": Theme(
        "Variance of ln T that one more test removes", "YlGn", "from zero", _OF_FIELD, "%", 0.0
    ),
    "drawdown": _DRAWDOWN,
    "survey_drawdown": _DRAWDOWN,
    "drawdown_sd": replace(_SD, label="Standard deviation of drawdown", most_cut=0.005),
    "residuals": Theme("", "RdBu_r", "plain", (*_FRAME, RESIDUALS), most_cut=0.1),
}
MOST_NUMBERED = 12  # Surveys or times that get a map, in all layers together.
MOST_IN_FULL = 4  # With more layers than these, each gets only its main maps.
_MAIN = re.compile(
    r"log_transmissivity(_sd)?|head|log_leakance|flow_from_above|residuals"
    r"|(survey_)?drawdown(_\d+)?|travel_time|capture(_\d+)?"
)
UNIFORM = 0.2  # A field whose logarithm varies by less is within a tenth of its middle everywhere.
FEWEST_PLACES = 4  # A pump and two piezometers cannot tell where T is higher or lower.
_STEADY = ("head", "test_worth", "flow_from_above")
_STEADY_DRAWDOWN = ("drawdown", "drawdown_sd")


def mapped_fields(
    result: ResultData, further: Mapping[str, Floats], whole: ResultData
) -> dict[str, tuple[Theme, Floats]]:
    """The theme and the values of each map of one layer of ``whole``, NaN where none."""
    fields, blank = {**result.fields, **further}, np.full(len(result.mesh), np.nan)
    if "head_map" in fields and np.any(error := fields["head_map"] - result.head):
        fields["head_error"] = error
    else:
        fields.pop("head_map", None)
    for name in [name for name in fields if re.fullmatch(r"head_\d+", name)]:
        fields[name.replace("head", "head_change")] = fields[name] - result.head
    if is_unbounded(result):
        fields = {name: own for name, own in fields.items() if not name.startswith(_STEADY)}
    if "drawdown" in fields and not has_steady_drawdown(whole):
        fields = {name: own for name, own in fields.items() if name not in _STEADY_DRAWDOWN}
    for name in [name for name in fields if name.startswith("survey_drawdown")]:
        if not is_change(whole, whole.fields[name]):
            del fields[name]
    if "transient" in result.summary:
        for name in _without_pattern(result):
            fields.pop(name, None)
    for name in [name for name in fields if name.startswith("travel_time")]:
        with np.errstate(divide="ignore"):
            fields[name] = np.log(np.where(np.isfinite(fields[name]), fields[name], np.nan))
    if not np.ptp(fields.get("recharge", 0.0)):
        fields.pop("recharge", None)
    if "test_worth" in fields:
        fields["test_worth"] = 100 * fields["test_worth"]
    for name in fields.keys() & {"conductivity", "seepage", *_STORATIVITIES}:
        fields[name] = np.log(np.where(fields[name] > 0, fields[name], np.nan))
        if np.isnan(fields[name]).all():
            del fields[name]
    for name in fields.keys() & {"log_leakance", *_STORATIVITIES}:  # A table has their one value.
        if np.nanmax(fields[name]) - np.nanmin(fields[name]) < UNIFORM:
            del fields[name]
    if np.isin(result.sources.get("kind", []), ["leakage", "drain", "fixed_head", "lake"]).any():
        fields["site"] = blank
    if mapped_wells(result):
        fields["residuals"] = blank
    found, layers = {}, len(whole.layers) or 1
    for name, values in fields.items():
        number = re.search(r"_(\d+)", name)  # As in head_2, or drawdown_3_sd.
        theme = THEMES.get(re.sub(r"_\d+", "", name))
        if theme is _DRAWDOWN and number and values.min() > -_SLIGHT_RISE * values.max():
            theme = _FALL
        is_wanted = layers <= MOST_IN_FULL or _MAIN.fullmatch(name)
        if theme and is_wanted and not (number and int(number[1]) > most_numbered(whole)):
            found[name] = replace(theme, unit=unit(theme.unit, result.summary.get("units"))), values
    return found


def most_numbered(result: ResultData) -> int:
    """How many of its surveys, or of its times, get maps."""
    return max(MOST_NUMBERED // (len(result.layers) or 1), 1)


def _without_pattern(result: ResultData) -> Iterator[str]:
    """The maps of the aquifer that a pumping test does not carry. Its table has their one value."""
    wells = result.summary["transient"]["wells"]
    is_sparse = (
        is_unbounded(result) and len({(one["x"], one["y"]) for one in wells}) < FEWEST_PLACES
    )
    if is_sparse or np.ptp(result.log_transmissivity) < UNIFORM:
        yield from ("log_transmissivity", "log_transmissivity_sd", "test_worth", "conductivity")
    if is_sparse:
        yield from ("storativity", "log_leakance", "log_leakance_sd")


def compared_with(name: str, names: Iterable[str]) -> list[str]:
    """The maps that share this one's scale: heads, their changes, or travel times."""
    for family in (r"head((_at)?_\d+)?", r"head_change_\d+", r"travel_time.*"):
        if re.fullmatch(family, name):
            return [other for other in names if re.fullmatch(family, other)]
    return [name]
