"""How close the two main stages of PICKLE come to what one core can do."""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

import hanford_pickle as hp
from hanford_pickle.flow.solvers.operators import FlowOperators
from hanford_pickle.methods.kriging import krige
from hanford_pickle.methods.pickle.head_expansion import expand_linear, sample_heads
from hanford_pickle.methods.pickle.problem import PickleProblem
from hanford_pickle.methods.pickle.regularisers import CoefficientNorm
from hanford_pickle.model.aquifer import create_aquifer
from hanford_pickle.model.notes import Notes
from hanford_pickle.priors.background import create_background
from hanford_pickle.priors.expansion import Truncation, expand_field, gram
from hanford_pickle.progress import Progress
from hanford_pickle.runtime.stack import MPI
from studies.ledger import Record

SAMPLES, TERMS, SIDE, TURNS = 512, 1000, 2000, 11
Work = tuple[float, Callable[[], object]]  # How much there is to do, and the call that does it.


def measure_limits(case: hp.Case) -> Record:
    """Rates in Gflop/s, and in samples a second."""
    with threadpool_limits(1):
        site, quiet, truncation = case.site, Progress(), Truncation(TERMS)
        aquifer, cells = create_aquifer(MPI.COMM_SELF, site), len(site.mesh)
        network, prior = aquifer.solver.scheme.network(site), case.settings.prior
        kriging = krige(
            create_background(site, aquifer.nodes, prior.mean), prior, Notes(), is_strict=True
        )
        field = expand_field(aquifer.grid, site.mesh.centroids, kriging, truncation, quiet)[0]
        mean = aquifer.grid.gather(field.mean)
        tangent = aquifer.solver.linearise(mean)
        head = expand_linear(aquifer, field, tangent, truncation, quiet)
        operators = FlowOperators(aquifer.grid, network)
        problem = PickleProblem(aquifer, operators, head, field, CoefficientNorm(), 7.0)
        entries, right_side = network.system(mean)

        def factor_and_solve() -> None:
            factor = aquifer.solver.factors.spare()
            for _ in range(SAMPLES):
                factor.update(entries)
                factor.solve(right_side)

        random = np.random.default_rng(0)
        double, tall = random.random((2, SIDE, SIDE)), random.random((cells, truncation.width))
        single = double.astype(np.float32)
        works: dict[str, Work] = {
            "dgemm": (2e-9 * SIDE**3, lambda: double[0] @ double[1]),
            "reduction": (1e-9 * cells * truncation.width**2, lambda: gram(tall)),
            "sgemm": (2e-9 * SIDE**3, lambda: single[0] @ single[1]),
            "normal matrix": (
                1e-9 * cells * problem.size**2,
                lambda: problem.normal_matrix(0.01 * random.random(problem.size)),
            ),
            "factor and solve": (SAMPLES, factor_and_solve),
            "ensemble": (
                SAMPLES,
                lambda: sample_heads(aquifer, field, tangent, SAMPLES, 0, quiet),
            ),
        }
        return _median_rates(works)


def _median_rates(works: dict[str, Work]) -> Record:
    """The works take turns, so that a drift in the computer's speed meets them alike."""
    rates: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(TURNS):
        for name, (amount, work) in works.items():
            started = time.perf_counter()
            work()
            rates[name].append(amount / (time.perf_counter() - started))
    return {name: float(np.median(values)) for name, values in rates.items()}
