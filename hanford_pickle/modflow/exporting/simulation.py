"""An estimate as a copy of its model, which MODFLOW has run."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.unconfined import CONFINED_BOTTOM
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.comparing import length, rms
from hanford_pickle.modflow.copying import NAME_FILE, Simulation, copy_simulation
from hanford_pickle.modflow.exporting import differences, record
from hanford_pickle.modflow.exporting.calibrated import Calibrated
from hanford_pickle.modflow.exporting.matching import match, may_match
from hanford_pickle.modflow.exporting.on_grid import OnGrid
from hanford_pickle.modflow.exporting.stored_import import StoredImport
from hanford_pickle.modflow.solving import Solution, solve_periods
from hanford_pickle.results.staging import locked, staged

REALISATIONS = "realisations"
_NEAR_ENOUGH = 0.001  # Of the range of the heads, as an rms. Few wells are read more exactly.
# Each step towards the estimate's heads costs a run of MODFLOW, so it must clearly gain.
_MOST_STEPS, _MOST_LEFT = 3, 0.8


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
    record.check_free(output, [record.RECORD, NAME_FILE], overwrite)  # Before the slow part.
    before = _steady_state(source, estimate.stored, time_limit)
    estimate = _in_models_cells(estimate, before)
    with TemporaryDirectory(prefix="hanford-pickle-") as scratch:
        plain = copy_simulation(source, Path(scratch, "plain"))
        copy = _Copy(plain, estimate, before, time_limit, np.zeros((2, prod(before.shape))))
        calibrated = copy.calibrated(estimate)
        notes, missing = calibrated.notes, calibrated.missing
        if missing and not force:
            remedy = "Add that to the model, or make it exact under [uncertain]; or pass --force"
            raise InputError(place, " Also, ".join(missing), remedy)
        try:
            notes = [*copy.run(), *notes]
        except InputError as error:
            cause = f"with the estimates in the model, {error.cause}"
            if not force:
                raise InputError(
                    place, cause, "To have the model all the same, pass --force"
                ) from None
            missing.append(f"{cause}.")
        notes += [f"Warning: {text}" for text in (*missing, *estimate.dry_stacks())]

        with locked(output):
            earlier = record.unchanged_files(output)
            with staged(output, remove=earlier, last=record.RECORD) as folder:
                copy_simulation(copy.write(copy.changes), folder)  # Without the replaced arrays.
                if realisations:
                    notes.append(copy.write_realisations(folder / REALISATIONS))
                record.check_free(output, record.write_record(folder, notes), overwrite)
            for path in sorted((output / REALISATIONS).glob("**/"), reverse=True):
                with suppress(OSError):  # Only those that an earlier export has left empty go.
                    path.rmdir()
    return notes


@dataclass(eq=False)
class _Copy:
    """The model in a scratch folder.

    Attributes:
        before: MODFLOW's solution of it as it was.
        changes: Of ln K and ln K33, which bring MODFLOW's heads nearer to the estimate's.
    """

    plain: Simulation
    estimate: OnGrid
    before: Solution
    time_limit: float
    changes: Floats

    def calibrated(self, estimate: OnGrid) -> Calibrated:
        return Calibrated(self.plain, estimate, self.before, self.changes)

    def write(self, changes: Floats) -> Path:
        """The model with the estimate and these changes, in place of the one written before."""
        shutil.rmtree(folder := self.plain.folder.with_name("edited"), ignore_errors=True)
        shutil.copytree(self.plain.folder, folder)
        Calibrated(self.plain, self.estimate, self.before, changes).edits.write(folder)
        return folder

    def run(self) -> Iterator[str]:
        """Find the changes, and say how near MODFLOW's heads then are."""
        estimate, stored = self.estimate, self.estimate.stored
        solved = _steady_state(self.write(self.changes), stored, self.time_limit)
        first = miss = rms(differences.misses(estimate, solved))
        near = _NEAR_ENOUGH * np.ptp(estimate.head[estimate.is_wet])
        for _ in range(_MOST_STEPS):
            if miss <= near or not may_match(estimate, solved):
                break
            changes = match(estimate, solved, self.changes)
            try:
                trial = _steady_state(self.write(changes), stored, self.time_limit)
            except InputError:  # MODFLOW does not converge after this step.
                break
            if (left := rms(differences.misses(estimate, trial))) > _MOST_LEFT * miss:
                break
            solved, self.changes, miss = trial, changes, left

        yield differences.state_difference(estimate, self.before, solved)
        if self.changes.any():
            sizes = np.expm1(abs(self.changes[:, solved.user_nodes]).max(axis=0))
            yield (
                "MODFLOW's equations are not quite the case's, and the estimate's own K leaves "
                f"{length(first, solved)}. So K and K33 are adjusted, by {sizes.mean():.1%} in the "
                f"mean and by at most {sizes.max():.0%}."
            )
        if estimate.hydrographs:
            periods = stored.period, stored.last_period, stored.model, self.time_limit
            later = solve_periods(self.write(self.changes), *periods)
            yield from differences.state_differences_in_time(estimate, later)

    def write_realisations(self, folder: Path) -> str:
        name_file, number = self.plain.flow_model(self.before.model.name).file.path, 0
        for number, drawn in enumerate(self.estimate.realisations(), 1):
            # The estimate's name file may list a package that this realisation does not need.
            target = (place := folder / f"{number:04d}") / name_file.relative_to(self.plain.folder)
            target.parent.mkdir(parents=True)
            shutil.copyfile(name_file, target)
            self.calibrated(drawn).edits.write(place)
        return (
            f"The folder {REALISATIONS} has the files that differ in each of {number:,} "
            "realisations. To run one, put its files over a copy of this model."
        )


def _steady_state(source: str | Path, stored: StoredImport, time_limit: float) -> Solution:
    """MODFLOW's solution of the state that was imported."""
    how = {"steady": True, "pumped": stored.is_pumped}
    (solution,) = solve_periods(
        source, stored.period, stored.period, stored.model, time_limit, **how
    )
    return solution


def _in_models_cells(estimate: OnGrid, model: Solution) -> OnGrid:
    """With the model's own thickness, for which the case's may only stand at the model's heads."""
    stored = estimate.stored
    is_alike = model.shape in ((len(stored.height), *stored.places[:, -1]), model.shape[:1])
    if not is_alike or not np.isin(stored.nodes[estimate.cells != NONE], model.user_nodes).all():
        cause = f"its grid is not that of the model imported into {stored.folder}"
        raise InputError(model.model.file.path, cause, "Give the model that the case came from")
    top, bottom, kind, share = (
        np.nan_to_num(np.append(model.cells(name), 0)[stored.nodes])
        for name in ("DIS/TOP", "DIS/BOT", "NPF/ICELLTYPE", "NPF/SAT")
    )
    full = {f"full_height_{number}": row for number, row in enumerate(top - bottom, 1)}
    height = (top - bottom) * np.where(kind != 0, 1, share)
    bottom = np.where(kind != 0, bottom, CONFINED_BOTTOM)
    return replace(
        estimate, stored=replace(stored, table=stored.table | full, bottom=bottom, height=height)
    )
