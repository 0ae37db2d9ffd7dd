"""Every feature as a whole command and as a Python script, on a small and a large mesh."""

import shlex
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from studies.feature_cases import Site
from studies.ledger import Ledger, Record
from studies.speed_tables import Row
from studies.timing import in_turns, on_ranks, time_command

REFINEMENTS = {"13,824 cells": 0, "221,184 cells": 2}
PLAIN = "Plain estimate by Bayes"
SAVE = "save('python', overwrite=True, report=False)"


@dataclass(frozen=True)
class Feature:
    """What follows ``hanford-pickle``, and the same in Python. One rank runs what is serial."""

    command: str
    script: str
    is_parallel: bool = True


def estimate(case: str, output: str = "command", **keys: object) -> Feature:
    options = "".join(f" --set {key}={value}" for key, value in keys.items())
    command = f"estimate {case}.toml{options} -o {output} --overwrite --no-report"
    return Feature(command, f"hp.estimate(hp.load_case('{case}.toml', {keys})).{SAVE}")


def solve(case: str, option: str, value: object) -> Feature:
    command = f"solve {case}.toml --{option} {value} -o command --overwrite --no-report"
    return Feature(command, f"hp.solve(hp.load_case('{case}.toml'), {option}={value!r}).{SAVE}")


# A feature may read what an earlier one's command wrote.
FEATURES = {
    PLAIN: estimate("case", "plain"),
    "PICKLE": estimate("case", method="pickle"),
    "MAP": estimate("case", method="map"),
    "Kriging": estimate("case", method="kriging"),
    "100 realisations": estimate("case", "drawn", realisations=100),
    "Seepage, with wells above the land": estimate("seepage"),
    "A river, with its bed and the recharge uncertain": estimate("river"),
    "A barrier": estimate("barrier"),
    "A water table": estimate("water-table", "unconfined"),
    "A water table with a dry hill": estimate("dry", "hill"),
    "Four surveys": estimate("surveys"),
    "Two layers, each of so many cells": estimate("layers"),
    "33 hydrographs of five years": estimate("history"),
    "Four pumping tests": estimate("pumping-tests"),
    "A Voronoi mesh from an outline": estimate("voronoi"),
    "A raster, a river and zones from GIS files": estimate("gis"),
    "`validate`, five folds": Feature(
        "validate case.toml -o folds --overwrite",
        "hp.validate(hp.load_case('case.toml')).save('folds', overwrite=True)",
    ),
    "`solve` for a given T": solve("case", "transmissivity", "plain/cells.csv"),
    "`solve` for a given K, with the dry hill": solve("dry", "conductivity", 12),
    "A forecast": solve("pumped", "estimate", "plain"),
    "A forecast of 100 realisations": solve("pumped", "estimate", "drawn"),
    "A forecast under the water table": solve("water-table-pumped", "estimate", "unconfined"),
    "Paths from every cell": solve("paths", "estimate", "plain"),
    "The report": Feature(
        "report plain", "hp.load_result('plain').save('python', overwrite=True)", False
    ),
    "`export-gis`": Feature(
        "export-gis plain -o maps --crs EPSG:32611 --overwrite",
        "hp.export_gis('plain', 'maps', crs='EPSG:32611', overwrite=True)",
        False,
    ),
    "`import-modflow`": Feature(
        "import-modflow model -o imported --overwrite",
        "hp.import_modflow('model', 'imported', overwrite=True)",
        False,
    ),
    "Calibrating that model": estimate(
        "imported/case",
        "calibration",
        method="bayes",
        heads="../case-heads.csv",
        transmissivities="../case-tests.csv",
    ),
    "`export-modflow`": Feature(
        "export-modflow calibration --case imported --model model -o calibrated --overwrite",
        "hp.export_modflow('calibration', 'imported', 'calibrated', model='model', overwrite=True)",
        False,
    ),
}


def features_table(
    written: Callable[[str, Callable[[Path], Path]], Path],
    ledger: Ledger,
    ranks: int,
    seconds: float,
) -> list[Row]:
    rows: dict[str, Row] = {name: {"Feature": name} for name in FEATURES}
    for size, refine in REFINEMENTS.items():
        write = partial(_write, refine=refine)
        folder = written(f"features-{refine}", write).parent
        timers = {
            f"{name}, {way}": partial(_time, folder, ranks if feature.is_parallel else 1, words)
            for name, feature in FEATURES.items()
            for way, words in (
                ("command", ["-m", "hanford_pickle", *shlex.split(feature.command)]),
                ("Python", ["-c", f"import hanford_pickle as hp; {feature.script}"]),
            )
        }
        measure = partial(in_turns, timers, seconds)
        records = ledger.remember(f"features-{refine}-on-{ranks}", measure)
        for name, row in rows.items():
            command, script = (records[f"{name}, {way}"] for way in ("command", "Python"))
            row |= {
                f"{size}, {way}": f"{one['wall']:.1f}"
                for way, one in (("command", command), ("Python", script))
            }
            if refine:
                ratio = command["wall"] / records[f"{PLAIN}, command"]["wall"]
                row |= {"In plain estimates": f"{ratio:.1f}", "GiB": f"{command['gib']:.1f}"}
    return [*rows.values()]


def _write(folder: Path, refine: int) -> Path:
    return Site(folder).write(refine)


def _time(folder: Path, ranks: int, words: list[str]) -> Record:
    python = on_ranks(ranks) if ranks > 1 else [sys.executable]
    record = time_command([*python, *words], 1, cwd=folder)
    if "failure" in record:
        raise SystemExit(f"{shlex.join(words)} failed in {folder}: {record['failure']}")
    return record
