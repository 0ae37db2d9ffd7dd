"""One trained model reused for other river stages."""

import copy
from dataclasses import dataclass, replace

import numpy as np

import hanford_pickle as hp
from hanford_pickle.runtime.stack import MPI
from studies.hanford_runs import Experiment, relative_error, scratch
from studies.ledger import Record

# The rise of the rivers in metres at the south and at the north end of the site.
STAGES = {"1 m lower": (-1.0, -1.0), "1 m higher": (1.0, 1.0), "0 to 1 m higher": (0.0, 1.0)}


def with_stage(case: hp.Case, south: float, north: float) -> tuple[hp.Case, np.ndarray]:
    """The case with its rivers raised and its heads observed anew, and the true heads."""
    site, changed = case.site, copy.copy(case)
    northing = site.mesh.edge_midpoints[site.boundary.edges, 1]
    rise = np.interp(northing, [northing.min(), northing.max()], [south, north])
    changed.site = replace(site, boundary=replace(site.boundary, head=site.boundary.head + rise))
    assert case.reference is not None
    head = hp.solve(changed, np.exp(case.reference), comm=MPI.COMM_SELF).head
    changed.site = replace(changed.site, heads=replace(site.heads, values=head[site.heads.cells]))
    return changed, head


@dataclass(frozen=True)
class StageStudy:
    """A job for one rank."""

    experiment: Experiment
    name: str = "river-stage"

    def run(self, comm: MPI.Intracomm) -> Record:
        case, record = self.experiment.load(), {}
        assert case.reference is not None
        trained = hp.estimate(case, comm=comm)
        with scratch() as folder:
            trained.save(folder, report=False)
            for label, rise in STAGES.items():
                changed, head = with_stage(case, *rise)
                result = hp.estimate(changed, comm=comm, reuse=folder)
                field = result.log_transmissivity
                record[label] = {
                    "head_error": (np.abs(result.head - head) / head).tolist(),
                    "field_change": float(np.abs(field / trained.log_transmissivity - 1).max()),
                    "relative_error": relative_error(field, case.reference),
                }
        return record
