"""``report.html``, and the pictures that lie beside it."""

from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np

from hanford_pickle.report import findings
from hanford_pickle.report.charts import draw_charts
from hanford_pickle.report.layers import drawing
from hanford_pickle.report.maps import Maps, underlay
from hanford_pickle.report.pages import fill, to_png
from hanford_pickle.report.style import STYLE
from hanford_pickle.results.data import ResultData
from hanford_pickle.results.folder import PICTURES, REPORT
from hanford_pickle.results.summary import plain

# What a summary may leave out, when the method has no such thing.
_OPTIONAL = (
    "method converged iterations objective ranks flux_error relative_error largest_error coverage"
)


def write_page(result: ResultData, folder: Path) -> None:
    """Write the page and its pictures into ``folder``."""
    pictures, drawn_by = _draw_pictures(result)
    # Any other name could be that of a user's own file, so that picture is only in the page.
    for name in pictures.keys() & PICTURES:
        (folder / f"{name}.png").write_bytes(pictures[name])
    page = fill("page.html", pictures, drawn_by=drawn_by, **_facts(result))
    (folder / REPORT).write_text(page, encoding="utf-8", errors="replace")


def _draw_pictures(result: ResultData) -> tuple[dict[str, bytes], str]:
    maps = Maps(result)
    with (
        matplotlib.style.context(["default", STYLE]),
        drawing(result.mesh, maps.view, maps.layers) as finish,
    ):
        frames = maps.frames() | draw_charts(result)
        cells, drawn_by = finish()
    return {name: to_png(underlay(one, cells.get(name))) for name, one in frames.items()}, drawn_by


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
            (*mesh.centres[cell], cell, result.fields["test_worth"][cell]) for cell in best
        ],
        "balance": findings.balance_rows(result),
        "inflows": findings.estimated_edges(result, "inflow"),
        "boundary_heads": findings.estimated_edges(result, "head"),
        "factors": findings.factor_rows(result),
        "drawdown": result.fields.get("drawdown"),
        "settings": findings.flatten(summary.get("settings") or {}),
        "realisations": len(result.realisations["head"]) if result.realisations else 0,
    }
