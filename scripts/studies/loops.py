"""The flow of many fields from Python, beside a loop that a researcher would write with SciPy."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve
from threadpoolctl import threadpool_limits

import hanford_pickle as hp
from hanford_pickle.arrays import Floats
from hanford_pickle.runtime.stack import MPI
from studies.ledger import Ledger, Record
from studies.random_sites import WIDTH, create_mesh, draw_field
from studies.speed_tables import Row
from studies.timing import in_turns

CELLS, RECHARGE, RIVER, WELLS = (144, 96), 5e-4, 100.0, 100
YARDSTICK = "SciPy's assembly and `spsolve`"


def loop_table(ledger: Ledger) -> list[Row]:
    records = ledger.remember("loops", _measure)
    return [
        {
            "Call": call,
            "Milliseconds": f"{1e3 * record['wall']:.0f}",
            "Over SciPy's": f"{record['wall'] / records[YARDSTICK]['wall']:.2f}",
        }
        for call, record in records.items()
    ]


def _measure() -> Record:
    (mesh, (west, _)), random = create_mesh("squares", CELLS, 1), np.random.default_rng(0)
    traits = {"smoothness": 1.0, "length": 800.0, "stretch": 1.5, "sd": 1.0}
    field, read = 6 + draw_field(random, mesh.centroids, traits), random.choice(len(mesh), WELLS)
    river = {"x": west[:, 0], "y": west[:, 1], "head": np.full(len(west), RIVER)}
    heads = {"x": mesh.centroids[read, 0], "y": mesh.centroids[read, 1], "head": RIVER + read / 1e4}
    case = hp.Case(mesh=mesh, boundary=[{"file": river}], recharge=RECHARGE, heads=heads)
    simulation = hp.Simulation(case, comm=MPI.COMM_SELF)
    calls: dict[str, Callable[[Floats], Floats]] = {
        YARDSTICK: _by_scipy,
        "`hp.solve`": lambda own: hp.solve(case, np.exp(own), comm=MPI.COMM_SELF).head,
        "`Simulation.predict`": simulation.predict,
    }
    np.testing.assert_allclose(calls["`hp.solve`"](field), _by_scipy(field))

    def time_call(call: Callable[[Floats], Floats]) -> Record:
        own, started = random.normal(field, 0.1), time.perf_counter()
        call(own)
        return {"wall": time.perf_counter() - started}

    with threadpool_limits(1):
        return in_turns({name: partial(time_call, call) for name, call in calls.items()}, np.inf)


def _by_scipy(field: Floats) -> Floats:
    size, index = len(field), np.arange(len(field)).reshape(CELLS)
    first, second = np.append(index[:-1], index[:, :-1]), np.append(index[1:], index[:, 1:])
    resistances = np.exp(-field)
    between = 2 / (resistances[first] + resistances[second])
    links = coo_array((between, (first, second)), shape=(size, size))
    links = (links + links.T).tocsr()
    to_river = np.bincount(index[0], 2 / resistances[index[0]], size)
    matrix = diags_array(links.sum(axis=1) + to_river) - links
    return spsolve(matrix.tocsc(), RECHARGE * (WIDTH / CELLS[0]) ** 2 + to_river * RIVER)
