"""pyPCGA on a case, given the product's flow solver and its fitted kernel.

python scripts/yardsticks/pcga.py CASE COMPONENTS NOISE_SD SUMMARY.json
"""

import json
import sys
import time
from pathlib import Path

import covmats
import numpy as np
from pypcga import PCGA
from scipy import linalg

import hanford_pickle as hp
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.methods.kriging import krige
from hanford_pickle.model.notes import Notes
from hanford_pickle.priors.background import create_background
from hanford_pickle.runtime.stack import MPI


def main(case_file: str, components: str, noise: str, output: str) -> None:
    case, started = hp.load_case(case_file), time.perf_counter()
    site, centroids = case.site, case.site.mesh.centroids
    solver = FlowSolver(Teams(MPI.COMM_SELF), site)
    network, prior = solver.scheme.network(site), case.settings.prior
    kriging = krige(
        create_background(site, solver.nodes, prior.mean), prior, Notes(), is_strict=True
    )
    values, vectors = linalg.eigh(kriging.kernel(centroids, centroids), driver="evd")
    leading = slice(None, -int(components) - 1, -1)

    def observe(fields: np.ndarray) -> np.ndarray:
        heads = solver.heads(network, fields, np.zeros((1, 1)))
        return np.vstack([heads[site.heads.cells], fields[site.tests.cells]])

    observed = np.append(site.heads.values, site.tests.values)
    field, _, _, iterations = PCGA(
        s_init=np.full(len(centroids), kriging.mean),
        obs=observed,
        cov_obs=covmats.CovViaDiagonal(np.full(len(observed), float(noise) ** 2)),
        forward_model=observe,
        Q=covmats.CovViaEigenFactorization((values[leading, None], vectors[:, leading])),
        is_line_search=True,
        is_direct_solve=True,
        random_state=0,
    ).run()
    summary = {
        "log_transmissivity": field.ravel().tolist(),
        "iterations": int(iterations),
        "seconds": {"total": time.perf_counter() - started},
    }
    Path(output).write_text(json.dumps(summary))


if __name__ == "__main__":
    main(*sys.argv[1:])
