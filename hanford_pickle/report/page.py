"""``report.html``, and the pictures that lie beside it."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from PIL import Image

from hanford_pickle.report import findings
from hanford_pickle.report.cells import Renderer
from hanford_pickle.report.charts import draw_charts
from hanford_pickle.report.clock import Clock
from hanford_pickle.report.curves import change_sheets, chapters_of
from hanford_pickle.report.explorer import explorer_data
from hanford_pickle.report.hydrographs import History
from hanford_pickle.report.maps import Atlas
from hanford_pickle.report.pages import fill, to_png
from hanford_pickle.report.pictures import Painter, name_places, tiled
from hanford_pickle.report.series import misfit
from hanford_pickle.report.style import STYLE
from hanford_pickle.report.themes import MOST_IN_FULL, most_numbered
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
        renderer.begin(atlas.plan, atlas.views)
    # Compressing one picture needs no interpreter, so it goes on while the next is painted.
    with matplotlib.style.context(["default", STYLE]), ThreadPoolExecutor(1) as compressor:
        maps, images, facts = atlas.create_maps(), draw_charts(result), _facts(result)
        pngs = {name: compressor.submit(to_png, image) for name, image in images.items()}
        # Any other name could be that of a user's own file, so that picture is only in the page.
        files, sheets = dict(pngs), dict[str, list[list[Image.Image]]]()
        cells, drawn_by = renderer.finish() if atlas.views else ([], "")
        painter_of = cache(
            lambda layer, view: Painter(view, layer.cells[cells[atlas.views.index(view)]])
        )
        painters = {key: painter_of(one.layer, one.view) for key, one in maps.items()}
        for key, one in maps.items():
            pngs[key] = compressor.submit(to_png, image := painters[key].paint(one))
            if one.name in PICTURES:
                rows = sheets.setdefault(one.name, [])
                rows.append([*rows.pop(), image] if one.is_close_up else [image])
        for name, rows in sheets.items():
            is_alone = name in maps and len(rows[0]) == 1
            files[name] = pngs[name] if is_alone else compressor.submit(to_png, tiled(rows))
        map_data = explorer_data(atlas.plan, maps, painters)
    for name, png in files.items():
        (folder / f"{name}.png").write_bytes(png.result())
    page = fill(
        "page.html",
        {name: png.result() for name, png in pngs.items()},
        scripts=_SCRIPTS,
        map_data=map_data,
        maps=maps,
        drawn={*images, *(one.name for one in maps.values())},
        name_places=name_places,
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
        "typical_transmissivity": findings.typical_transmissivity(result),
        "head": result.head,
        "wells": findings.wells_by_kind(result),
        **(_facts_in_time(result, summary) if "transient" in summary else {}),
        "history": History(result.history, summary) if "hydrographs" in summary else None,
        "clock": Clock.of(summary),
        "changes": change_sheets(summary),
        "layers": findings.layer_rows(result),
        "layer_of": mesh.layer,
        "has_main_maps_only": len(result.layers) > MOST_IN_FULL,
        "most_numbered": most_numbered(result),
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
        "of_aquifer": [
            *parameters.aquifer_parameters(summary),
            *parameters.layer_parameters(summary),
        ],
        "of_wells": list(parameters.well_parameters(summary)),
        "uniform_fits": parameters.uniform_fits(summary),
        "misfit": misfit([one for chapter in chapters for one in chapter.read]),
    }
