"""The estimate on two levels beside that on one."""

from dataclasses import dataclass

import numpy as np

import hanford_pickle as hp
from hanford_pickle.runtime.stack import MPI
from studies.hanford_runs import NO_SETTINGS, Experiment, scratch
from studies.large_cases import refined
from studies.ledger import Record


@dataclass(frozen=True)
class LevelsRun:
    """Hanford with 100 tests and noisy heads, on the 4x mesh refined once."""

    data: str | None
    field: str
    noise: float
    method: str

    @property
    def name(self) -> str:
        return f"levels-{self.field}-4x-{self.noise}-{self.method}"

    def run(self, comm: MPI.Intracomm) -> Record:
        with scratch() as folder:
            case_file = Experiment(self.data, self.field, "4x").write(folder)
            changes = dict(NO_SETTINGS) | refined(case_file, 1, self.noise)
            cases = [hp.load_case(case_file, changes | {"solver.levels": n}) for n in (1, 2)]
        one, two = (hp.estimate(case, self.method, comm=comm) for case in cases)
        sd = one.fields["log_transmissivity_sd"]

        def gap(name: str) -> float:
            return float(np.sqrt(np.mean(((two.fields[name] - one.fields[name]) / sd) ** 2)))

        return {
            "field": gap("log_transmissivity"),
            "sd": gap("log_transmissivity_sd"),
            "coverage": [result.summary["coverage"] for result in (one, two)],
            "levels": two.summary["settings"]["solver"]["levels"],
        }
