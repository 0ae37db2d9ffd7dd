"""What a command says when it is done."""

import shlex
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hanford_pickle.cli.display import say

MOST_FACTORS = 10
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
    lines += map(_factor, summary.get("factors", [])[:MOST_FACTORS])
    lines += map(_adoption, summary.get("adopted", []))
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


def _of_drawdowns(summary: Mapping[str, Any]) -> list[str]:
    own = {
        "transmissivity": summary["transient"]["transmissivity"],
        "storativity": summary["storativity"]["value"],
    }
    theis = summary["theis"]
    return [
        f"  {name.capitalize() + ' among the wells':<32}{value:.3g}"
        + (f" (Theis: {theis[name]:.3g})" if theis else "")
        for name, value in own.items()
    ]


def _factor(row: Mapping[str, Any]) -> str:
    name = row["name"] or ("unnamed rows" if row["kind"] == "conductance" else "")
    label = f"Factor on {row['kind']}" + (f" of {name}" if name else "")
    label = f"Factor on barrier {name}" if row["kind"] == "barriers" else label
    label += f' in "{row["survey"]}"' if row.get("survey") else ""
    return f"  {label:<31} {row['value']:.3g} (sd of its logarithm {row['log_sd']:.2g})"


def _adoption(row: Mapping[str, Any]) -> str:
    return f"Adopted, since the data call for it: {row['name']}. {row['outcome']}".rstrip()


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _tell_quietly(lines: list[str]) -> None:
    for line in lines:
        say(line, sys.stderr)
