"""Single experiments on the Hanford Site."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import hanford_pickle as hp
from hanford_pickle.cases.hanford import write_hanford_case
from hanford_pickle.runtime.parallel import on_root
from hanford_pickle.runtime.stack import MPI
from studies.ledger import Record

PRIOR_MEAN = 7.0
METHODS = ("kriging", "pickle", "map", "bayes")
NO_SETTINGS = (("prior", None), ("pickle", None), ("map", None))


def relative_error(field: np.ndarray, reference: np.ndarray) -> float:
    """The paper's measure, whether or not the run was told the prior mean."""
    return float(np.linalg.norm(field - reference) / np.linalg.norm(reference - PRIOR_MEAN))


def run_every_method(case: hp.Case, comm: MPI.Intracomm) -> Record:
    return {method: hp.estimate(case, method, comm=comm).summary for method in METHODS}


@dataclass(frozen=True)
class Experiment:
    """The paper's protocol, with ``changes`` to the case's keys."""

    data: str | None
    field: str
    mesh: str = "1x"
    observations: int = 100
    locations: int = 0
    inflow: str = "known"
    method: str = "pickle"
    changes: tuple[tuple[str, object], ...] = ()
    label: str = "paper"

    @property
    def name(self) -> str:
        parts = (self.field, self.mesh, self.observations, self.locations, self.inflow, self.method)
        return "-".join(map(str, (*parts, self.label)))

    def write(self, folder: Path) -> Path:
        return write_hanford_case(
            folder,
            data=self.data,
            mesh=self.mesh,
            field=self.field,
            observations=self.observations,
            locations=self.locations,
            unknown_inflow=self.inflow == "unknown",
            overwrite=True,
        )

    def load(self) -> hp.Case:
        with scratch() as folder:
            return hp.load_case(self.write(folder), dict(self.changes))

    def run(self, comm: MPI.Intracomm) -> Record:
        case = on_root(comm, self.load)
        result = hp.estimate(case, self.method, comm=comm)
        assert case.reference is not None
        record = {
            **result.summary,
            "relative_error": relative_error(result.log_transmissivity, case.reference),
        }
        if self.locations == 0 and self.mesh == "1x":
            record["error_map"] = (result.log_transmissivity - case.reference).round(3).tolist()
        return record


@contextmanager
def scratch() -> Iterator[Path]:
    with TemporaryDirectory(prefix="hanford-pickle-") as folder:
        yield Path(folder)
