"""An estimate as a copy of its model that runs, and how far MODFLOW's heads then are from it."""

import shutil
import zlib
from collections.abc import Callable
from contextlib import suppress
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import counted, listing
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.copying import FlowModel, Simulation, copy_simulation, simulation_at
from hanford_pickle.modflow.exporting.added_packages import (
    MARK,
    added_packages,
    barrier_rows,
    is_ours,
    package_text,
)
from hanford_pickle.modflow.exporting.edits import Edits
from hanford_pickle.modflow.exporting.matching import match, may_match
from hanford_pickle.modflow.exporting.on_grid import OnGrid
from hanford_pickle.modflow.exporting.properties import rock_of, set_conductivity, set_storage
from hanford_pickle.modflow.exporting.stresses import Factors, node_at, scale_lakes, scale_package
from hanford_pickle.modflow.solving import Solution, count_periods, solve_model
from hanford_pickle.results.replacing import check_replaceable
from hanford_pickle.results.staging import locked, staged

RECORD = "hanford-pickle-export.txt"  # The notes, and a checksum of each file that was written.
REALISATIONS = "realisations"
CLOSE = 0.01  # Of the range of the heads, as an rms. The import is held to the same.
_NEAR_ENOUGH = 0.001  # Likewise. No well is read so exactly that less would matter.
_MOST_STEPS, _LEAST_GAIN = (
    3,
    0.8,
)  # Each step costs a run of MODFLOW, and must leave less than this.


def export_simulation(
    estimate: OnGrid,
    source: str | Path,
    output: Path,
    place: str | Path,
    *,
    realisations: bool,
    overwrite: bool,
    force: bool,
    time_limit: float,
) -> list[str]:
    """Write the copy, and return notes."""
    stored, original = estimate.stored, simulation_at(source)
    _check_free(output, [RECORD, original.file.path.name], overwrite)  # Before the slow part.
    model = solve_model(source, stored.period, stored.model, time_limit)
    _require_same_grid(estimate, model)
    with TemporaryDirectory(prefix="hanford-pickle-") as scratch:
        plain = copy_simulation(source, Path(scratch, "plain"))
        changes = np.zeros((2, prod(model.shape)))

        def edited(changes: Floats) -> Path:
            folder = shutil.copytree(plain.folder, mkdtemp(dir=scratch), dirs_exist_ok=True)
            _edit(plain, estimate, model, changes)[0].write(Path(folder))
            return Path(folder)

        def run(changes: Floats) -> Solution:
            return solve_model(edited(changes), stored.period, stored.model, time_limit)

        notes, missing = _edit(plain, estimate, model, changes)[1:]
        if missing and not force:
            remedy = "Add that to the model and import it again, or pass --force"
            raise InputError(place, " Also, ".join(missing).removesuffix("."), remedy)
        try:
            solved, changes = _matched(estimate, run, changes, notes)
            notes.insert(0, _difference(estimate, model, solved))
        except InputError as error:
            if not force:
                cause = f"with its estimates in the model, {error.cause}"
                remedy = "Pass --force (force=True in Python) to write the model all the same"
                raise InputError(place, cause, remedy) from None
            missing.append(f"with the estimates in the model, {error.cause}.")
        notes += [f"Warning: {text}" for text in (*missing, *estimate.dry_stacks())]

        with locked(output):
            earlier = _unchanged_files(output)
            with staged(output, remove=earlier, last=RECORD) as folder:
                copy_simulation(edited(changes), folder)  # Without the arrays that were replaced.
                if realisations:
                    notes.append(_write_realisations(plain, estimate, model, changes, folder))
                _check_free(output, _write_record(folder, notes), overwrite)
            for path in sorted((output / REALISATIONS).glob("**/"), reverse=True):
                with suppress(OSError):  # Only those that an earlier export has left empty go.
                    path.rmdir()
    return notes


def _edit(
    copy: Simulation, estimate: OnGrid, model: Solution, changes: Floats
) -> tuple[Edits, list[str], list[str]]:
    """The changes to the model, notes on them, and what of the estimate they leave out."""
    edits, flow_model = Edits(copy.folder, model.shape), copy.flow_model(model.model.name)
    packages, result, notes, missing = flow_model.packages, estimate.result, [], []
    before = rock_of(model)
    after, beds = set_conductivity(edits, packages["NPF"], estimate, before, changes)
    _set_barriers(edits, flow_model, estimate, beds + barrier_rows(estimate))
    if beds:
        notes.append(
            f"No K33 gives the estimated leakance of all the beds in some columns of cells, so the "
            f"HFB package has a factor for {counted(len(beds), 'pair')} of cells between layers. "
            "That needs MODFLOW 6.7 or later."
        )
    if "storativity" in result.fields and "STO" in packages:
        set_storage(edits, packages["STO"], estimate, model)

    factors = Factors(estimate, prod(model.shape), np.ones(count_periods(copy)))
    for key, package in packages.items():
        name = model.model.packages[key].path.name  # The copy may have had to rename the file.
        if package.kind == "LAK":
            scale_lakes(edits, package, name, factors, before, after)
        else:
            scale_package(edits, package, name, factors)
    if unused := list(factors.unused()):
        missing.append(f"the estimate changes {listing(unused)}, which the model does not have.")
    for name, rows in added_packages(estimate):
        if rows:
            _add_package(edits, flow_model, name, package_text(rows))
    return edits, notes, missing


def _add_package(edits: Edits, model: FlowModel, name: str, text: str) -> None:
    """It comes last, so that the packages without a name keep theirs."""
    taken = {package.path.name for package in model.packages.values()}
    while name in taken:  # The model is itself an export.
        name = f"more_{name}"
    line = f"{name[-3:].upper()}6 {edits.add_file(name, text)}"
    edits.add(model.file, "PACKAGES", [line])


def _set_barriers(edits: Edits, model: FlowModel, estimate: OnGrid, rows: list[str]) -> None:
    """These rows take the place of the model's own between the case's cells, in its period."""
    stored = estimate.stored
    if (package := model.packages.get("HFB")) is None:
        return (
            _add_package(edits, model, "barriers.hfb", package_text(rows, "MAXHFB"))
            if rows
            else None
        )
    in_case, shape = set(stored.nodes[estimate.cells != NONE].tolist()), edits.shape
    number, own = 1, []
    for number, block in package.periods(stored.period)[-1:]:  # noqa: B007
        edits.remove(block.lines)
        own = [
            line.text
            for line in package.contents(block)
            if not {node_at(line, 0, shape), node_at(line, len(shape), shape)} <= in_case
        ]
    edits.add(package, f"PERIOD {number}", own + rows)
    for line in package.lines("DIMENSIONS"):
        edits.replace(line, f"MAXHFB {max(line.integer(1, least=0), len(own + rows))}")
    return None


def _require_same_grid(estimate: OnGrid, model: Solution) -> None:
    stored = estimate.stored
    shape = (len(stored.height), *stored.places[:, -1].astype(int))
    nodes = stored.nodes[estimate.cells != NONE]
    if (
        not (len(model.shape) == 1 or model.shape == shape)
        or not np.isin(nodes, model.user_nodes).all()
    ):
        cause = f"its grid is not that of the model imported into {stored.folder}"
        raise InputError(model.model.file.path, cause, "Give the model that the case came from")


def _misses(estimate: OnGrid, solution: Solution) -> Floats:
    """In the cells that are wet in the estimate. One that MODFLOW lets dry has its bottom."""
    theirs = np.fmax(solution.heads.ravel()[estimate.stored.nodes], estimate.stored.bottom)
    return abs(theirs - estimate.head)[estimate.is_wet]


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _matched(
    estimate: OnGrid, run: Callable[[Floats], Solution], changes: Floats, notes: list[str]
) -> tuple[Solution, Floats]:
    """MODFLOW's solution, and the changes of ln K and ln K33 that bring it nearest."""
    solved, span = run(changes), np.ptp(estimate.head[estimate.is_wet])
    first = miss = _rms(_misses(estimate, solved))
    for _ in range(_MOST_STEPS):
        if miss <= _NEAR_ENOUGH * span or not may_match(estimate, solved):
            break
        try:
            trial = run(further := match(estimate, solved, changes))
        except InputError:  # MODFLOW does not converge with this step.
            break
        if (left := _rms(_misses(estimate, trial))) > _LEAST_GAIN * miss:
            break
        solved, changes, miss = trial, further, left
    if changes.any():
        sizes = np.expm1(abs(changes[:, solved.user_nodes]).max(axis=0))
        notes.append(
            "MODFLOW's equations are not quite the case's, and with the estimate's own K that rms "
            f"is {first:.3g}. So K and K33 are adjusted, by {sizes.mean():.1%} in the mean and by "
            f"at most {sizes.max():.0%}."
        )
    return solved, changes


def _difference(estimate: OnGrid, before: Solution, after: Solution) -> str:
    ours, stored, misses = estimate.head[estimate.is_wet], estimate.stored, _misses(estimate, after)
    rms, rms_before = _rms(misses), _rms(_misses(estimate, before))
    unit = estimate.result.summary.get("units", {}).get("length") or "m (if the model is in metres)"
    worst = stored.cell_id(stored.nodes[estimate.is_wet][misses.argmax()])
    text = (
        f"MODFLOW {after.version} ran the copy. Its heads differ from the result's by at most "
        f"{misses.max():.3g} {unit}, in cell {worst}, and by {rms:.3g} as an rms. With the model "
        f"as it was, that rms is {rms_before:.3g}."
    )
    if rms <= CLOSE * np.ptp(ours):
        return text
    return (
        f"Warning: {text} The case differs from the model: see what the import approximated, and "
        "whether you have changed either since."
    )


def _write_realisations(
    copy: Simulation, estimate: OnGrid, model: Solution, changes: Floats, folder: Path
) -> str:
    name_file, number = copy.flow_model(model.model.name).file.path, 0
    for number, drawn in enumerate(estimate.realisations(), 1):
        place = folder / REALISATIONS / f"{number:04d}"
        # The estimate's name file may list a package that this realisation does not need.
        (target := place / name_file.relative_to(copy.folder)).parent.mkdir(parents=True)
        shutil.copyfile(name_file, target)
        _edit(copy, drawn, model, changes)[0].write(place)
    return (
        f"The folder {REALISATIONS} has the files that differ in each of {number:,} realisations. "
        "To run one, put its files over a copy of this model."
    )


def _write_record(folder: Path, notes: list[str]) -> list[str]:
    """Returns the names of all the files."""
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    names = [path.relative_to(folder).as_posix() for path in paths]
    lines = [MARK, *(f"# {note}" for note in notes)]
    lines.append("# --overwrite replaces these files only while they have these checksums:")
    lines += [f"{_checksum(folder / name)} {name}" for name in names]
    (folder / RECORD).write_text("\n".join(lines) + "\n", "utf-8", "surrogateescape")
    return [*names, RECORD]


def _unchanged_files(folder: Path) -> set[str]:
    """The files of an earlier export that are still as it wrote them."""
    if not is_ours(folder / RECORD):
        return set()
    listed = set((folder / RECORD).read_text("utf-8", "surrogateescape").splitlines())
    wanted = {line.partition(" ")[2] for line in listed}
    names = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
    return {RECORD} | {n for n in names & wanted if f"{_checksum(folder / n)} {n}" in listed}


def _check_free(folder: Path, names: list[str], overwrite: bool) -> None:
    ours = {folder / name for name in _unchanged_files(folder)}
    check_replaceable(folder, names, overwrite, ours.__contains__)


def _checksum(path: Path) -> str:
    return f"{zlib.crc32(path.read_bytes()):08x}"
