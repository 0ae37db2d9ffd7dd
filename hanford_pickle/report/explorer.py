"""The data from which the page's script redraws a map: the cells, their values and the overlays.

Arrays are rounded to whole steps, and their differences deflated. A million cells of a smooth
field then take about a megabyte.
"""

import zlib
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.report.maps import Map
from hanford_pickle.report.overlays import Lines, Marks, Overlay
from hanford_pickle.report.pictures import LEFT, TOP, Painter
from hanford_pickle.report.themes import BEDS

_NO_VALUE = -(2**31)
_MOST_STEPS = 2**30
_STEPS_OF_COLOURS = 1e4  # At least so many values can be told apart along a colour scale.
_STEPS_OF_CELL = 1e3  # Places are exact to this share of the smallest cell.


def explorer_data(
    mesh: Mesh, maps: Mapping[str, Map], painters: Mapping[str, Painter]
) -> dict[str, Any]:
    """What ``maps.js`` reads, in the types that JSON has. ``mesh`` is the layers' plan."""
    step = max(np.sqrt(mesh.areas.min()) / _STEPS_OF_CELL, mesh.extent / _MOST_STEPS)

    def pack_places(xy: Floats) -> dict[str, Any]:
        steps = np.rint((xy.reshape(-1, 2) - mesh.bounds[0]) / step)
        return _pack(np.clip(steps, -_MOST_STEPS, 2**31 - 1).astype(np.int64).ravel(), lag=2)

    overlays = list(dict.fromkeys(overlay for one in maps.values() for overlay in one.overlays))
    numbers = {overlay: number for number, overlay in enumerate(overlays)}
    counts, by_field = mesh.corners.counts, dict[str, list[Map]]()
    for one in (one for one in maps.values() if one.theme.kind != "plain"):
        by_field.setdefault(one.layer.key(one.name), []).append(one)
    return {
        "margins": [LEFT, TOP],
        "origin": mesh.bounds[0].tolist(),
        "step": float(step),
        "points": pack_places(mesh.points),
        "counts": _pack(counts),
        "corners": _pack(mesh.corners.indices, lag=int(np.median(counts))),
        "layers": {
            layer.number: {"first": layer.run.start, **_pack(layer.cells[:-1])}
            for layer in dict.fromkeys(one.layer for one in maps.values() if one.layer.number)
        },
        "fields": {key: _field(own) for key, own in by_field.items()},
        "overlays": [_overlay(overlay, pack_places) for overlay in overlays],
        "maps": {name: _map(one, numbers, painters[name]) for name, one in maps.items()},
    }


def _pack(values: Ints, lag: int = 1) -> dict[str, Any]:
    """Each value less the one ``lag`` before it, with the bytes of equal weight together."""
    differences = values - np.append(np.zeros(lag, dtype=int), values)[: len(values)]
    planes = differences.astype("<i4").view(np.uint8).reshape(-1, 4).T
    return {"lag": lag, "text": b64encode(zlib.compress(planes.tobytes(), 4)).decode()}


def _field(maps: list[Map]) -> dict[str, Any]:
    theme, values = maps[0].theme, maps[0].values
    is_known = np.isfinite(values)
    span = min(one.scale.high - one.scale.low for one in maps if one.scale)
    power = np.floor(np.log10(span / _STEPS_OF_COLOURS))
    largest = np.abs(values[is_known]).max(initial=span)
    power = max(power, np.ceil(np.log10(largest / _MOST_STEPS)))

    def pack_values(values: Floats) -> dict[str, Any]:
        # The logarithm of 0 becomes so low a number that it reads as 0.
        steps = np.clip(np.rint(values / 10**power), -_MOST_STEPS, _MOST_STEPS)
        return _pack(np.nan_to_num(steps, nan=_NO_VALUE).astype(np.int64))

    field = {"label": theme.label, "unit": theme.unit, "blank": theme.blank, "power": power}
    if capture := maps[0].capture:
        field["outlets"] = [
            {"name": name, "cells": _pack(cells), **pack_values(shares)}
            for name, (cells, shares) in capture.outlets.items()
        ]
        field["title"] = capture.title
    return {**field, "isLogarithm": theme.kind == "logarithm", **pack_values(values)}


def _overlay(overlay: Overlay, pack_places: Any) -> dict[str, Any]:
    if isinstance(overlay, Lines):
        return {
            "group": overlay.group,
            "places": pack_places(overlay.segments),
            "colour": overlay.colour,
            "width": overlay.width,
            "isUnder": overlay.is_under,
            "level": overlay.level,
        }
    return {
        "group": overlay.group,
        "places": pack_places(overlay.xy),
        "label": overlay.label,
        "shape": overlay.shape,
        "rim": overlay.rim,
        "fills": list(overlay.fills),
        "sizes": np.atleast_1d(overlay.sizes).round(1).tolist(),
        "notes": list(overlay.notes),
        "names": list(overlay.names),
        "ranks": overlay.ranks,
        "isCell": overlay.group == BEDS,
    }


def _map(one: Map, numbers: Mapping[Overlay, int], painter: Painter) -> dict[str, Any]:
    scale = one.scale
    return {
        "layer": one.layer.number,
        # The field, and then those that give its interval.
        "fields": [one.layer.key(one.name + end) for end in ("", "_sd", "_low", "_high")],
        "view": asdict(one.view),
        "scale": scale and [scale.low, scale.high, scale.palette.tobytes().hex()],
        "shown": [overlay.group for overlay in one.shown],
        "overlays": [
            [numbers[overlay], painter.shrinkage(overlay, one) if isinstance(overlay, Marks) else 1]
            for overlay in one.overlays
        ],
    }
