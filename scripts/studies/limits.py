"""How close the two main stages of PICKLE come to what one core can do."""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

import hanford_pickle as hp
from hanford_pickle.flow.aquifer import create_aquifer
from hanford_pickle.flow.operators import FlowOperators
from hanford_pickle.inverse.pickle_problem import PickleProblem
from hanford_pickle.inverse.regularisers import CoefficientNorm
from hanford_pickle.priors.data import merge_by_cell
from hanford_pickle.priors.expansion import Truncation, gram
from hanford_pickle.priors.field_expansion import expand_field
from hanford_pickle.priors.head_expansion import expand_linear, sample_heads
from hanford_pickle.priors.kriging import fit_kriging
from hanford_pickle.progress import Progress
from hanford_pickle.stack import MPI
from studies.ledger import Record

SAMPLES, TERMS, SIDE = 512, 1000, 2000


def measure_limits(case: hp.Case) -> Record:
    """Rates in Gflop/s, and in samples a second."""
    with threadpool_limits(1):
        site, quiet, truncation = case.site, Progress(), Truncation(TERMS)
        aquifer, cells = create_aquifer(MPI.COMM_SELF, site), len(site.mesh)
        kriging = fit_kriging(site.mesh, merge_by_cell(site.tests), case.settings.prior)
        field = expand_field(aquifer.grid, site.mesh.centroids, kriging, truncation, quiet)[0]
        mean = aquifer.grid.gather(field.mean)
        tangent = aquifer.solver.linearise(mean)
        head = expand_linear(aquifer, field, tangent, truncation, quiet)
        operators, heads = FlowOperators(aquifer.grid, aquifer.network), merge_by_cell(site.heads)
        problem = PickleProblem(aquifer, operators, head, field, heads, CoefficientNorm(), 7.0)
        entries, right_side = aquifer.network.system(mean)

        def factor_and_solve() -> None:
            for _ in range(SAMPLES):
                aquifer.solver.factor.update(entries)
                aquifer.solver.factor.solve(right_side)

        random = np.random.default_rng(0)
        double, tall = random.random((2, SIDE, SIDE)), random.random((cells, truncation.width))
        single = double.astype(np.float32)
        normal = _best(lambda: problem.normal_matrix(0.01 * random.random(problem.size)))
        sampling = _best(lambda: sample_heads(aquifer, field, tangent.head, SAMPLES, 0, quiet))
        return {
            "dgemm": 2e-9 * SIDE**3 / _best(lambda: double[0] @ double[1]),
            "sgemm": 2e-9 * SIDE**3 / _best(lambda: single[0] @ single[1]),
            "reduction": 1e-9 * cells * truncation.width**2 / _best(lambda: gram(tall)),
            "normal matrix": 1e-9 * cells * problem.size**2 / normal,
            "factor and solve": SAMPLES / _best(factor_and_solve),
            "ensemble": SAMPLES / sampling,
        }


def _best(work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return min(seconds)
