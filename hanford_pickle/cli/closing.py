"""What a command says when it is done."""

import shlex
import sys
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from hanford_pickle.cli.display import say
from hanford_pickle.results.parameters import aquifer_parameters, well_parameters
from hanford_pickle.results.validation import Z_95
from hanford_pickle.results.wording import adoption, interval, number, unit
from hanford_pickle.site.transient.calendar import Calendar, label_time

MOST_ROWS = 10
FIGURES = {
    "head_rmse": "Head misfit at the wells (rms)",
    "drawdown_rmse": "Drawdown misfit (rms)",
    "relative_error": "Relative error of ln T",
    "largest_error": "Largest error of ln T",
}


def tell_of_result(summary: Mapping[str, Any], folder: Path, report: bool, quiet: bool) -> None:
    """How the run went and where its results are. A quiet run gives only its warnings."""
    warnings = [f"Warning: {warning}" for warning in summary.get("warnings", [])]
    if not summary.get("converged", True):
        warnings.append("Not converged: the results are the last iterate, and are marked so.")
    if not summary.get("trusted", True):
        causes = " ".join(summary["contradictions"])
        warnings.append(f"Not to be used: {causes} The results are written, and are marked so.")
    if quiet:
        return _tell_quietly(warnings)
    lines = ["", _headline(summary)]
    figures = {label: summary.get(key) for key, label in FIGURES.items()}
    lines += [f"  {label:<32}{value:.3g}" for label, value in figures.items() if value is not None]
    lines += _of_drawdowns(summary) if "transient" in summary else []
    lines += _of_hydrographs(summary) if "hydrographs" in summary else []
    # A recharge that the case lacks is no factor on anything. Its adoption tells its rate.
    factors = [row for row in summary.get("factors", []) if "assumed" not in row]
    lines += map(_factor, factors[:MOST_ROWS])
    changes = sorted(summary.get("changes", {}).items(), key=lambda one: -abs(one[1]["inflow"]))
    rounding = 1e-6 * summary.get("water_balance", {}).get("total_in", 0.0)
    changes = [(name, row) for name, row in changes[:MOST_ROWS] if abs(row["inflow"]) > rounding]
    lines += [_change(name, row, summary) for name, row in changes]
    lines += map(adoption, summary.get("adopted", []))
    lines += [*warnings, f"Results: {folder}"]
    if report:
        lines.append(f"Report:  {folder / 'report.html'}")
    say("\n".join(lines))


def tell_of_case(path: Path, notes: Iterable[str], next_command: str, quiet: bool) -> None:
    """Where a new case is, what to know about it, and what to type next."""
    output = ["-o", "out"] if next_command == "estimate" else []
    command = shlex.join(["hanford-pickle", next_command, str(path), *output])
    tell_of_files([f"Case: {path}", f"Next: {command}"], notes, quiet)


def tell_of_files(lines: list[str], notes: Iterable[str], quiet: bool) -> None:
    """What to know about what was written, and then ``lines``. A quiet command gives the notes."""
    notes = [note if note.startswith("Warning: ") else f"Note: {note}" for note in notes]
    if quiet:
        return _tell_quietly(notes)
    say("\n".join([*notes, *lines]))


def _headline(summary: Mapping[str, Any]) -> str:
    parts = [_count(summary["cells"], "cell"), _count(summary["ranks"], "rank")]
    if summary.get("iterations"):
        parts.append(_count(summary["iterations"], "iteration"))
    return f"{summary['method']}: {', '.join(parts)}, {summary['seconds']['total']:.1f} s"


def _of_drawdowns(summary: Mapping[str, Any]) -> Iterator[str]:
    """The head of the report: the parameters, and the largest drawdown that is forecast."""
    if kind := summary.get("aquifer_type"):
        yield f"  {'Aquifer':<32}{kind}"
    of_wells = islice(well_parameters(summary), 0 if summary["method"] == "solve" else MOST_ROWS)
    for one in (*aquifer_parameters(summary), *of_wells):
        if one.value:
            yield _figure(one.label, one.value, one.unit * one.value[-1].isdigit(), one.interval)
    curves = [one for one in summary["transient"].get("curves", []) if one.get("observed") is None]
    if curves:
        curve = max(curves, key=lambda one: max(one["drawdown"]))
        row = int(np.argmax(curve["drawdown"]))
        value, sd = curve["drawdown"][row], curve["sd"] and curve["sd"][row]
        ends = interval(value - Z_95 * sd, value + Z_95 * sd) if sd else ""
        line = _figure("Largest drawdown", number(value), unit("L", summary["units"]), ends)
        yield f"{line}, in {curve['well']} at time {curve['times'][row]:g}"


def _of_hydrographs(summary: Mapping[str, Any]) -> Iterator[str]:
    if (rmse := summary["hydrographs"]["head_rmse"]) is not None:
        yield _figure("Misfit of the hydrographs (rms)", f"{rmse:.3g}", "", "")
    level = summary.get("history_storativity") or summary["storativity"]
    reach = np.exp(Z_95 * (level["log_sd"] or 0))
    ends = interval(level["value"] / reach, level["value"] * reach) if reach > 1 else ""
    yield _figure("Storativity over the history", number(level["value"]), "", ends)


def _figure(label: str, value: str, unit_name: str, ends: str) -> str:
    return f"  {label:<31} {value} {unit_name}".rstrip() + f" (95%: {ends})" * bool(ends)


def _change(name: str, row: Mapping[str, Any], summary: Mapping[str, Any]) -> str:
    value, reach = row["inflow"], Z_95 * (row["sd"] or 0.0)
    ends = interval(value - reach, value + reach) if reach else ""
    line = _figure(f"More inflow from {name}", number(value), unit("L³/T", summary["units"]), ends)
    if "time" not in row:
        return line
    calendar = summary.get("hydrographs", {}).get("calendar")
    return f"{line}, at {label_time(row['time'], calendar and Calendar(**calendar))}"


def _factor(row: Mapping[str, Any]) -> str:
    name = row["name"] or ("unnamed rows" if row["kind"] == "conductance" else "")
    label = f"Factor on {row['kind']}" + (f" of {name}" if name else "")
    label = f"Factor on barrier {name}" if row["kind"] == "barriers" else label
    label += f' in "{row["survey"]}"' if row.get("survey") else ""
    return f"  {label:<31} {row['value']:.3g} (sd of its logarithm {row['log_sd']:.2g})"


def _count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def _tell_quietly(lines: list[str]) -> None:
    for line in lines:
        say(line, sys.stderr)
