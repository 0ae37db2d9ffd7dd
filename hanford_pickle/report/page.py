"""``report.html``: one page that needs no network, no script and no other file."""

from base64 import b64encode
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from jinja2 import Environment, PackageLoader
from PIL.PngImagePlugin import PngInfo

from hanford_pickle.report import findings
from hanford_pickle.report.charts import draw_charts
from hanford_pickle.report.layers import drawing
from hanford_pickle.report.maps import Maps, underlay
from hanford_pickle.report.style import STYLE, number, percent
from hanford_pickle.results.data import ResultData
from hanford_pickle.results.folder import MAKER, REPORT
from hanford_pickle.results.summary import plain

# What a summary may leave out, when the method has no such thing.
_OPTIONAL = (
    "method converged iterations objective ranks flux_error relative_error largest_error coverage"
)


def write_page(result: ResultData, folder: Path) -> None:
    """Write the page and its pictures into ``folder``."""
    names, drawn_by = _write_pictures(result, folder)
    pictures = {name: b64encode((folder / f"{name}.png").read_bytes()).decode() for name in names}
    templates = Environment(
        loader=PackageLoader("hanford_pickle.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(number=number, percent=percent, setting=_setting)
    page = templates.get_template("page.html").render(
        pictures=pictures, drawn_by=drawn_by, maker=MAKER, **_facts(result)
    )
    (folder / REPORT).write_text(page, encoding="utf-8", errors="replace")


def _write_pictures(result: ResultData, folder: Path) -> tuple[list[str], str]:
    maps = Maps(result)
    mark = PngInfo()
    mark.add_text("Software", MAKER)
    with (
        matplotlib.style.context(["default", STYLE]),
        drawing(result.mesh, maps.view, maps.layers) as finish,
    ):
        frames = maps.frames() | draw_charts(result)
        cells, drawn_by = finish()
    for name, frame in frames.items():
        underlay(frame, cells.get(name)).save(
            folder / f"{name}.png", pnginfo=mark, compress_level=3
        )
    return list(frames), drawn_by


def _facts(result: ResultData) -> dict[str, Any]:
    mesh, summary = result.mesh, dict.fromkeys(_OPTIONAL.split()) | plain(result.summary)
    best = findings.next_tests(result)
    return {
        "summary": summary,
        "cells": len(mesh),
        # Enough decimals to tell places a thousandth of the site apart.
        "decimals": max(0, 3 - int(np.floor(np.log10(mesh.extent)))),
        "transmissivity": result.transmissivity,
        "typical_transmissivity": np.exp(np.average(result.log_transmissivity, weights=mesh.areas)),
        "head": result.head,
        "wells": findings.wells_by_kind(result),
        "next_tests": [
            (*mesh.centroids[cell], cell, result.fields["test_worth"][cell]) for cell in best
        ],
        "balance": findings.balance_rows(result),
        "inflows": findings.estimated_inflows(result),
        "settings": findings.flatten(summary.get("settings") or {}),
        "realisations": len(result.realisations["head"]) if result.realisations else 0,
    }


def _setting(value: Any) -> str:
    """A value as a case file would spell it, to six digits."""
    if isinstance(value, list):
        return ", ".join(map(_setting, value))
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_setting(item)}" for key, item in value.items())
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, float) else "–" if value is None else str(value)
