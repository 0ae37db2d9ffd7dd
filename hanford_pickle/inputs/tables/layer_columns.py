"""The columns and the key by which a table says in which layers its rows are."""

from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.layering import named_layers
from hanford_pickle.inputs.origin import Origin, as_toml, listing
from hanford_pickle.inputs.rules import refuse_name
from hanford_pickle.inputs.tables.roles import DEPTH, Role
from hanford_pickle.inputs.tables.sheet import as_text
from hanford_pickle.inputs.tables.table import Table
from hanford_pickle.inputs.tables.units import LENGTH

_SCREEN = "(?:screen(?:ed)?|scrn?|filter|perforations?|perf|open)(?:interval)?"
_LEVEL = "(?:elevation|elev|level|depth|z)?"
_LAYER = "(?:model|aquifer)?lay(?:er)?s?(?:no|nr|number|name|id)?"


def _end_of_screen(name: str, end: str, short: str) -> Role:
    words = f"{_LEVEL}(?:to|of)?(?:{_SCREEN}{end}|{end}(?:of)?{_SCREEN}|{short}){_LEVEL}"
    depth = Role(
        f"{name}_depth", name, f"{words}(?:{DEPTH.sign})?", kinds=(LENGTH,), required=False
    )
    return replace(depth, name=name, plain=words, mistake=DEPTH, otherwise=depth)


LAYER = Role("layer", "in_layer", _LAYER, required=False, is_text=True)
SCREEN = (
    _end_of_screen("screen_top", "(?:top|from|start|upper)", "tos"),
    _end_of_screen("screen_bottom", "(?:bottom|bot|botm|base|to|end|lower)", "bos"),
)
SCREEN_RADIUS = Role(
    "screen_radius", "screen_radius", "(?:screen|well)?radius", kinds=(LENGTH,), required=False
)
_NO_LAYERS = "Describe them from the top down, each under [[layer]]"


def layer_roles(origin: Origin, *, has_screens: bool = True) -> list[Role]:
    """What to ask of a table beside its own columns. Without layers, only the key is allowed."""
    if not origin.layer_names:
        return [replace(LAYER, plain="(?!)")]
    return [LAYER, *(replace(SCREEN[0], options=("screen_scale",)), SCREEN[1]) * has_screens]


def layers_of_key(given: Any, key: str, origin: Origin) -> int:
    """The set that a key ``in_layer`` names; 0 if there is no such key."""
    if given is None or given is False:
        return 0
    if not origin.layer_names:
        raise InputError(origin.at(key), "the case has no layers", f"{_NO_LAYERS}, or remove it")
    if not (layers := named_layers(given, origin.layer_names)):
        cause, hint = f"there is no layer {as_toml(given)[:60]}", "Numbers count from 1"
        refuse_name(str(given), origin.layer_names, origin.at(key), cause, hint)
    return layers


def stated_layers(table: Table) -> Ints:
    """The set of layers that each row names, itself or by the table's key; 0 if it names none."""
    request, names = table.request, table.request.origin.layer_names
    if "layer" not in table:
        if not names and table.spec.in_layer is None:
            _refuse_unread_layers(table)
        for_all = layers_of_key(table.spec.in_layer, f"{request.key}.in_layer", request.origin)
        return np.full(len(table), for_all)
    texts, which = np.unique(table["layer"].astype(str), return_inverse=True)
    layers = np.array([named_layers(text, names) for text in texts], dtype=np.int64)[which]
    table.refuse(
        (layers == 0) & (table["layer"] != ""),
        "layer",
        "is no layer of the case",
        f"Give {listing(names, 30, quote=True)}, or a number from 1 to {len(names)}. If the column "
        f"means something else, write {request.example('in_layer', as_toml(names[0]))}",
    )
    return layers


def refuse_unused_layers(table: Table, remedy: str) -> None:
    """For a table that is not split by layer, though a spare column says that it should be."""
    names, sheet = table.request.origin.layer_names, table.sheet
    if not names or table.spec.in_layer is not None or "layer" in table:
        return
    for column, header in table.spare_headers.items():
        is_screen = any(end.otherwise and end.otherwise.match(header) for end in SCREEN)
        texts = {as_text(sheet.columns[column][row]) for row in table.rows} - {""}
        if is_screen or (LAYER.match(header) and any(named_layers(one, names) for one in texts)):
            cause = f"{sheet.label(column)} puts its rows in layers, which cannot be read from it"
            raise InputError(sheet.source, cause, remedy)


def _refuse_unread_layers(table: Table) -> None:
    """Wells of two aquifers, read as those of one, give a wrong map that still fits them."""
    sheet, spare = table.sheet, table.spare_headers
    remedy = f"{_NO_LAYERS}, or pick the rows of one with where. If all are in one aquifer, write "
    remedy += table.request.example("in_layer", "false")
    for column in (column for column, header in spare.items() if LAYER.match(header)):
        if len(found := {as_text(sheet.columns[column][row]) for row in table.rows} - {""}) > 1:
            cause = f"{sheet.label(column)} puts its rows in several layers "
            cause += f"({listing(sorted(found), 5)}), but the case has none"
            raise InputError(sheet.source, cause, remedy)
    ends = [c for end in SCREEN for c in spare if end.otherwise and end.otherwise.match(spare[c])]
    if not ends or "x" not in table or not len(table):
        return
    levels = np.array([sheet.rough_numbers(c, table.spec.decimal)[table.rows] for c in ends[:2]])
    low, high = np.fmin.reduce(levels), np.fmax.reduce(levels)
    place = np.unique(table.xy, axis=0, return_inverse=True)[1].ravel()
    shared = np.full((2, place.max() + 1), np.nan)
    np.fmax.at(shared[0], place, low)
    np.fmin.at(shared[1], place, high)
    if len(nested := np.flatnonzero((shared[0] > shared[1])[place])):
        cause = f"{sheet.label(ends[0])} puts rows of one place at different levels, first "
        raise InputError(
            sheet.source, f"{cause}{table.called(nested[0])}, but the case has no layers", remedy
        )
    if np.fmax.reduce(low) > np.fmin.reduce(high):
        table.warn(f"its screens lie at different levels, but the case has no layers. {remedy}")
