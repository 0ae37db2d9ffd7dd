"""``report.html``, and the pictures that lie beside it."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np

from hanford_pickle.report import findings
from hanford_pickle.report.cells import Renderer
from hanford_pickle.report.charts import draw_charts
from hanford_pickle.report.curves import chapters_of
from hanford_pickle.report.explorer import explorer_data
from hanford_pickle.report.maps import CLOSE_UP, Atlas
from hanford_pickle.report.pages import fill, to_png
from hanford_pickle.report.pictures import Painter, name_places, side_by_side
from hanford_pickle.report.series import misfit
from hanford_pickle.report.style import STYLE
from hanford_pickle.results import parameters
from hanford_pickle.results.data import ResultData
from hanford_pickle.results.folder import PICTURES, REPORT
from hanford_pickle.results.summary import plain

_SCRIPTS = ("cells.js", "drawing.js", "maps.js")
# What a summary may leave out, when the method has no such thing.
_OPTIONAL = (
    "method converged iterations objective ranks flux_error relative_error largest_error coverage"
)


def write_page(result: ResultData, folder: Path, renderer: Renderer) -> None:
    """Write the page and its pictures into ``folder``."""
    atlas = Atlas(result)
    if atlas.views:
        renderer.begin(result.mesh, atlas.views)
    # Compressing one picture needs no interpreter, so it goes on while the next is painted.
    with matplotlib.style.context(["default", STYLE]), ThreadPoolExecutor(1) as compressor:
        maps, images, facts = atlas.create_maps(), draw_charts(result), _facts(result)
        pngs = {name: compressor.submit(to_png, image) for name, image in images.items()}
        cells, drawn_by = renderer.finish() if atlas.views else ([], "")
        painters = {view: Painter(view, own) for view, own in zip(atlas.views, cells, strict=True)}
        for name, one in maps.items():
            images[name] = painters[one.view].paint(one)
            pngs[name] = compressor.submit(to_png, images[name])
        # Any other name could be that of a user's own file, so that picture is only in the page.
        files = {name: pngs[name] for name in pngs.keys() & PICTURES}
        for name in files:
            if near := images.get(name + CLOSE_UP):
                files[name] = compressor.submit(to_png, side_by_side(images[name], near))
        map_data = explorer_data(result.mesh, maps, painters)
    for name, png in files.items():
        (folder / f"{name}.png").write_bytes(png.result())
    page = fill(
        "page.html",
        {name: png.result() for name, png in pngs.items()},
        scripts=_SCRIPTS,
        map_data=map_data,
        map_notes={name: one.scale.note if one.scale else "" for name, one in maps.items()},
        map_names={name: name_places(one) for name, one in maps.items()},
        drawn_by=drawn_by,
        **facts,
    )
    (folder / REPORT).write_text(page, encoding="utf-8", errors="replace", newline="\n")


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
        **(_facts_in_time(result, summary) if "transient" in summary else {}),
        "is_unbounded": findings.is_unbounded(result),
        "surveys": findings.survey_rows(result),
        "next_tests": [
            (*mesh.centres[cell], cell, result.fields["test_worth"][cell]) for cell in best
        ],
        "balance": findings.balance_rows(result),
        "inflows": findings.estimated_edges(result, "inflow"),
        "boundary_heads": findings.estimated_edges(result, "head"),
        "factors": findings.factor_rows(result),
        "is_forecast": "drawdown" in result.fields,
        "drawdown": result.fields["drawdown"] if findings.has_steady_drawdown(result) else None,
        "settings": findings.flatten(summary.get("settings") or {}),
        "realisations": len(result.realisations["head"]) if result.realisations else 0,
    }


def _facts_in_time(result: ResultData, summary: dict[str, Any]) -> dict[str, Any]:
    chapters = chapters_of(result)
    return {
        "chapters": chapters,
        "of_aquifer": list(parameters.aquifer_parameters(summary)),
        "of_wells": list(parameters.well_parameters(summary)),
        "uniform_fits": parameters.uniform_fits(summary),
        "misfit": misfit([one for chapter in chapters for one in chapter.read]),
    }
