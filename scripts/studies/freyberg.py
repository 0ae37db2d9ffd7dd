"""The Freyberg model as a test site: MODFLOW's own heads at its 13 wells, and a few tests."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from flopy.utils import HeadFile

import hanford_pickle as hp
from hanford_pickle.modflow import import_modflow
from hanford_pickle.runtime.stack import MPI
from studies.hanford_runs import run_every_method, scratch
from studies.ledger import Record

TESTS = 5


def load_freyberg(model: Path, number: int) -> hp.Case:
    """The case whose tests lie at the ``number``-th random choice of the wells."""
    places = np.loadtxt(model / "obs_loc.csv", delimiter=",", skiprows=1, dtype=int)
    with HeadFile(model / "freyberg.hds") as stored:
        heads = stored.get_data()[0][tuple(places.T - 1)]
    with scratch() as folder:
        import_modflow(model, folder)
        cells = np.genfromtxt(folder / "modflow_cells.csv", delimiter=",", names=True)
        wells = np.concatenate(
            [cells[(cells["row"] == r) & (cells["column"] == c)] for r, c in places]
        )
        reference = np.genfromtxt(folder / "reference.csv", delimiter=",", names=True)
        tested = np.random.default_rng(number).choice(wells, TESTS, replace=False)
        observations = {
            "heads": {"x": wells["x"], "y": wells["y"], "head": heads},
            "transmissivities": {
                "x": tested["x"],
                "y": tested["y"],
                "transmissivity": reference["transmissivity"][tested["cell"].astype(int)],
            },
        }
        # The import's guess is the model's own field, which is the truth here.
        return hp.load_case(folder, observations | {"prior.guess": "auto"})


@dataclass(frozen=True)
class FreybergRun:
    """Every method on one choice of tests."""

    model: Path
    number: int

    @property
    def name(self) -> str:
        return f"freyberg-{self.number}"

    def run(self, comm: MPI.Intracomm) -> Record:
        return run_every_method(load_freyberg(self.model, self.number), comm)
