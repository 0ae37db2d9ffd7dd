"""The manual's real valley, and what a second layer gains at wells held back."""

import re
import subprocess
import sys
import tomllib
from collections.abc import Callable, Sequence
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import hanford_pickle as hp
from hanford_pickle.results.validation import Score
from hanford_pickle.runtime.stack import MPI
from studies.ledger import Job, Record

PAGE = Path(__file__).parents[2] / "docs" / "wood-river.md"
ALONE, LAYERED = "October 2006 alone", "October 2006, in two layers"
FOLDS, DEALS = 3, 3


def blocks_of_page() -> list[str]:
    """The script that joins the levels, the case, its layers and its history."""
    return re.findall(r"^```(?:python|toml)\n(.*?)^```", PAGE.read_text("utf-8"), re.M | re.S)


def load_valley(
    published: Path, levels: str = ALONE, is_quick: bool = False, **more: object
) -> hp.Case:
    """Do as the manual's page says, in a scratch folder. The case may have ``more`` keys."""
    join, case, layers, _ = blocks_of_page()
    keys = tomllib.loads(case)
    if levels == LAYERED:
        keys |= tomllib.loads(layers)
        keys["heads"]["in_layer"] = "aquifer"
    if is_quick:  # The valley shows no grain, and every fold would search for one again.
        keys["mesh"] |= {"cell_size": 600, "finest": 150}
        keys["prior"]["ratio"] = 1.0
    files = list(published.resolve().iterdir())
    with TemporaryDirectory() as folder, chdir(folder):
        for path in files:
            Path(path.name).symlink_to(path)
        subprocess.run([sys.executable, "-c", join], check=True)
        return hp.Case(**keys | more)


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
