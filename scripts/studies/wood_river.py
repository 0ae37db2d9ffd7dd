"""The manual's real valley, and what other years or a second layer gain at wells held back."""

import re
import subprocess
import sys
import tomllib
from collections.abc import Callable, Sequence
from contextlib import chdir
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import hanford_pickle as hp
from hanford_pickle.arrays import Ints
from hanford_pickle.flow.discretisation.planes import Planes
from hanford_pickle.mesh.locate import cells_within
from hanford_pickle.priors.kriging_fit import krige_wells
from hanford_pickle.results.validation import Score
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.data_places import data_extent
from hanford_pickle.site.site import Observations
from studies.ledger import Job, Record

PAGE = Path(__file__).parents[2] / "docs" / "wood-river.md"
ALONE, MONITORED = "October 2006 alone", "With surveys of the monitored wells"
SURVEYED, AVERAGED = "With surveys of all wells", "All levels averaged, with no surveys"
LAYERED = "October 2006, in two layers"
LEVELS = (ALONE, MONITORED, SURVEYED, AVERAGED)
FOLDS, DEALS = 3, 3


def load_valley(
    published: Path, levels: str = ALONE, is_quick: bool = False, **more: object
) -> hp.Case:
    """Do as the manual's page says, in a scratch folder. The case may have ``more`` keys."""
    join, case, layers, surveys = re.findall(
        r"^```(?:python|toml)\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.M | re.S
    )
    keys = tomllib.loads(case + surveys * (levels in (MONITORED, SURVEYED)))
    if levels == LAYERED:
        keys |= tomllib.loads(layers)
        keys["heads"]["in_layer"] = "aquifer"
    if is_quick:  # The valley shows no grain, and every fold would search for one again.
        keys["mesh"] |= {"cell_size": 600, "finest": 150}
        keys["prior"]["ratio"] = 1.0
    if levels == SURVEYED:
        for survey in keys["survey"]:
            survey["heads"]["where"] = survey["heads"]["where"].partition(" AND network")[0]
    if levels == AVERAGED:
        keys["heads"] = "levels.csv"
    files = list(published.resolve().iterdir())
    with TemporaryDirectory() as folder, chdir(folder):
        for path in files:
            Path(path.name).symlink_to(path)
        subprocess.run([sys.executable, "-c", join], check=True)
        return hp.Case(**keys | more)


@dataclass(frozen=True)
class HeldBackInValley:
    """Predicts the levels of October 2006. The folds have the same wells whatever else is used."""

    published: Path
    levels: str

    @property
    def name(self) -> str:
        return f"wood-river-{LEVELS.index(self.levels)}"

    def run(self, comm: MPI.Intracomm) -> Record:
        october = load_valley(self.published, is_quick=True).site.heads
        case = load_valley(self.published, self.levels, is_quick=True)
        site, (misses, kriged), converged = case.site, np.empty((2, len(october))), 0
        folds = np.random.default_rng(0).permutation(len(october)) % FOLDS
        held = replace(october, cells=cells_within(site.mesh, october.xy, np.sqrt(site.mesh.areas)))
        for fold in range(FOLDS):
            wells, without = held.take(np.flatnonzero(folds == fold)), copy(case)
            kept = [_other_rows(state.heads, wells) for state in site.states]
            without.site = site.with_wells(kept, np.arange(0))
            result = hp.estimate(without, comm=comm)
            at_wells = Planes(site, wells).weights @ result.fields["head_map"]
            between = krige_wells(without.site.heads, wells.xy, data_extent(site), is_sloping=True)
            misses[folds == fold] = wells.values - at_wells
            kriged[folds == fold] = wells.values - between[0]
            converged += result.summary["converged"]
        return {
            "cells": len(site.mesh),
            "wells": len(np.unique(np.vstack([state.heads.xy for state in site.states]), axis=0)),
            "bayes": misses.tolist(),
            "kriging": kriged.tolist(),
            "converged": converged,
        }


@dataclass(frozen=True)
class LayersInValley:
    """`validate` on the levels of October 2006. One layer and two have the same folds."""

    published: Path
    levels: str
    seed: int

    @property
    def name(self) -> str:
        return f"wood-river-layers-{1 + (self.levels == LAYERED)}-{self.seed}"

    def run(self, comm: MPI.Intracomm) -> Record:
        case = load_valley(self.published, self.levels, is_quick=True)
        case.settings = case.settings.model_copy(update={"seed": self.seed})
        found, site = hp.validate(case, FOLDS, comm), case.site
        table = found.table
        assert site.zones is not None
        in_clay = np.array(site.heads.names)[site.zones[site.heads.cells] > 0]
        return {
            "converged": found.converged,
            "is_in_clay": np.isin(table["name"], in_clay).tolist(),
        } | {
            key: table[key].tolist()
            for key in ("name", "fold", "observed", "predicted", "sd", "baseline")
        }


def layer_rows(
    run: Callable[[Sequence[Job]], list[Record]], published: Path
) -> list[dict[str, object]]:
    """The misses of all deals together, as rms / median / coverage."""
    rows: list[dict[str, object]] = []
    for levels in (ALONE, LAYERED):
        records = run([LayersInValley(published, levels, seed) for seed in range(DEALS)])
        observed, sd, is_in_clay = (
            np.concatenate([one[key] for one in records])
            for key in ("observed", "sd", "is_in_clay")
        )
        for key in ("baseline", "predicted"):
            misses = observed - np.concatenate([one[key] for one in records])
            row: dict[str, object] = {"Case": levels, "Prediction": key}
            for label, own in (("All wells", slice(None)), ("Within the clay", is_in_clay)):
                score = Score.of(misses[own], sd[own])
                coverage = f" / {score.coverage:.0%}" * (key == "predicted")
                row[label] = f"{score.rms:.2f} / {score.median:.2f}{coverage}"
            rows.append(row | {"Deals converged": sum(one["converged"] for one in records)})
    return rows


def valley_row(levels: str, record: Record) -> dict[str, object]:
    row: dict[str, object] = {"Levels": levels, "Wells": record["wells"], "Cells": record["cells"]}
    for method in ("bayes", "kriging"):
        misses = np.abs(record[method])
        row[f"{method}, rms / median"] = (
            f"{np.sqrt(np.mean(misses**2)):.2f} / {np.median(misses):.2f}"
        )
    return row | {"Folds converged": record["converged"]}


def _other_rows(wells: Observations, held: Observations) -> Ints:
    return np.flatnonzero(~(wells.xy[:, None] == held.xy).all(axis=2).any(axis=1))
