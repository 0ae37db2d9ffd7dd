"""Which files of a folder are a result's, and whether a new result may go there."""

import re
from pathlib import Path

from hanford_pickle.results.replacing import check_replaceable, opening

SUMMARY = "summary.json"
MODEL = "model.npz"
REALISATIONS = "realisations.npz"
TRANSIENT = "transient.csv"
HISTORY = "history.csv"
CAPTURE = "capture.csv"
LINES = "paths.vtp"
# The tables that only some results have, with the attribute that holds each.
FURTHER_TABLES = {TRANSIENT: "transient", HISTORY: "history", CAPTURE: "capture"}
REPORT = "report.html"
PICTURES = (
    "log_transmissivity",
    "head",
    "log_transmissivity_sd",
    "head_sd",
    "log_transmissivity_error",
    "test_worth",
    "residuals",
    "fit",
    "left_out",
    "convergence",
)
MAKER = "Made by hanford-pickle"

# A user's own wells.csv or head.png may lie in the same folder. Ours open with these patterns.
_CELLS = "^cell,x,y,(layer,plan_cell,)?log_transmissivity,transmissivity,head"
_DATA_MARKS = {
    "cells.csv": _CELLS,
    "input_cells.csv": _CELLS,
    "wells.csv": "^name,kind,x,y,cell,observed,simulated,residual",
    "boundary.csv": "^x,y,kind,head,inflow",
    "sources.csv": "^name,kind,x,y,cell,inflow",
    TRANSIENT: "^test,well,time,observed,simulated,sd",
    HISTORY: "^name,kind,time,observed,simulated,sd",
    CAPTURE: "^cell,name,time,probability",
    "fields.vtu": MAKER,
    LINES: MAKER,
    SUMMARY: r'^\{\s*"format": \d+,\s*"version": "',
    MODEL: r"(?s)^PK.{28}format\.npy",
    REALISATIONS: r"(?s)^PK.{28}log_transmissivity\.npy",
}
REPORT_FILES = (REPORT, *(f"{name}.png" for name in PICTURES))
_MARKS = _DATA_MARKS | dict.fromkeys(REPORT_FILES, MAKER)
RESULT_FILES = tuple(_MARKS)
# Anyone's files could open like these, so they count only beside the rest of a result.
_COMMON = ("boundary.csv", "sources.csv", SUMMARY, MODEL, REALISATIONS)


def check_destination(directory: str | Path, overwrite: bool, report: bool = True) -> None:
    """Raise ``InputError`` if saving a result in ``directory`` would fail or destroy something."""
    directory = Path(directory)
    unused = (*FURTHER_TABLES, LINES, *(() if report else REPORT_FILES))  # By most results.
    names = [name for name in RESULT_FILES if name not in unused or is_ours(directory / name)]
    check_replaceable(directory, names, overwrite, is_ours)


def is_ours(path: Path) -> bool:
    """Whether a file with one of the result's names was written by this package."""
    rest = (path.with_name(name) for name in ("fields.vtu", "cells.csv", "wells.csv"))
    if path.name in _COMMON and not any(map(is_ours, rest)):
        return False
    start = opening(path).removeprefix(b"\xef\xbb\xbf")
    return bool(re.search(_MARKS[path.name].encode(), start))
