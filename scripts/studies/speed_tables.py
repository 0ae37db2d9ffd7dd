"""The rows of the benchmark's tables."""

from collections.abc import Sequence

from studies.ledger import Record

Row = dict[str, object]


def against_yardstick(ours: Record, theirs: Record) -> Row:
    return {
        "Seconds": with_range(ours),
        "Yardstick, s": with_range(theirs),
        "Ratio": f"{theirs['wall'] / ours['wall']:.1f}",
        "Error": f"{ours['relative_error']:.4f}",
        "Yardstick's error": f"{theirs['relative_error']:.4f}",
        "GiB a rank": f"{ours['gib']:.2f}",
        "Yardstick, GiB": f"{theirs['gib']:.2f}",
    }


def against_release(run: str, ours: Record, release: Record) -> Row:
    return {
        "Run": run,
        "Cells": f"{ours['cells']:,}",
        "Seconds": with_range(ours),
        "Release, s": with_range(release),
        "Over the release": f"{ours['wall'] / release['wall']:.2f}",
        "Error": f"{ours['relative_error']:.4f}",
        "Release's error": f"{release['relative_error']:.4f}",
        "GiB a rank": f"{ours['gib']:.2f}",
        "Release, GiB": f"{release['gib']:.2f}",
    }


def whole_run(run: str, record: Record, release: Record | None) -> Row:
    row: Row = {"Run": run, "Cells": f"{record['cells']:,}", "Seconds": with_range(record)}
    if release:
        row["Over the release's Bayes"] = f"{record['wall'] / release['wall']:.2f}"
    row |= {"GiB a rank": f"{record['gib']:.2f}", "Iterations": record["iterations"]}
    return row | {
        "Error of ln T": f"{record['error']:.4f}",
        "Coverage": f"{record['coverage']:.0%}",
    }


def in_multiples(run: str, record: Record, base: Record) -> Row:
    return whole_run(run, record, None) | {
        f"{title} over the first": f"{record[key] / base[key]:.1f}"
        for title, key in (("Time", "wall"), ("Memory", "gib"))
    }


def in_bare_solves(record: Record, bare: Record) -> Row:
    return {
        "Cells": f"{record['cells']:,}",
        "Bare solve, s": f"{bare['seconds']:.2f}",
        "Whole run, in bare solves": f"{record['wall'] / bare['seconds']:.0f}",
    }


def speed_up(one: Record, many: Record, copies: Record) -> Row:
    """The gain from more ranks, and the most that the cores allow, since they slow each other."""
    ranks = many["ranks"]
    return {
        "Cells": f"{one['cells']:,}",
        "1 rank, s": with_range(one),
        f"{ranks} ranks, s": with_range(many),
        "Ratio": f"{one['wall'] / many['wall']:.2f}",
        "Ratio the cores allow": f"{ranks * one['wall'] / copies['wall']:.2f}",
    }


def own_work(record: Record) -> Row:
    return {
        "Cells": f"{record['cells']:,}",
        "Ranks": record["ranks"],
        "Longest path, s": f"{record['path']:.1f}",
        "Work of all ranks, s": f"{record['work']:.0f}",
        "GiB, all ranks": f"{record['gib']:.1f}",
        "Error of ln T": f"{record['error']:.4f}",
    }


def stages(runs: Sequence[tuple[str, Record]]) -> list[Row]:
    """A row for each stage and a column for each run."""
    columns = {
        f"{run}, {record['cells']:,}": {
            stage: f"{seconds:.1f}" for stage, seconds in record["seconds"].items()
        }
        for run, record in runs
    }
    longest_first = sorted(columns.values(), key=len, reverse=True)
    return [
        {"Stage": stage, **{title: column.get(stage, "") for title, column in columns.items()}}
        for stage in dict.fromkeys(stage for column in longest_first for stage in column)
    ]


def limits(rates: Record) -> list[Row]:
    def row(work: str, measured: str, limit: str, unit: str) -> Row:
        share = rates[measured] / rates[limit]
        return {
            "Work": work,
            "Measured": f"{rates[measured]:.0f} {unit}",
            "Limit": f"{limit}: {rates[limit]:.0f}",
            "Share": f"{share:.0%}",
        }

    return [
        row("Reducing a factor to its eigenproblem", "reduction", "dgemm", "Gflop/s"),
        row("The Gauss-Newton matrix, with its assembly", "normal matrix", "sgemm", "Gflop/s"),
        row("The ensemble", "ensemble", "factor and solve", "samples/s"),
    ]


def with_range(record: Record) -> str:
    walls, digits = record["walls"], 1 if record["wall"] < 50 else 0
    spread = f" ({min(walls):.{digits}f}–{max(walls):.{digits}f})" if len(walls) > 1 else ""
    return f"{record['wall']:.{digits}f}{spread}"
