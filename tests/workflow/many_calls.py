"""A parameter study: many mixed calls in one process. Prints what each rank holds as it goes.

mpiexec -n 2 python -m tests.workflow.many_calls 1000
"""

import sys
from itertools import cycle, islice
from pathlib import Path

import hanford_pickle as hp
from hanford_pickle.runtime.stack import MPI
from tests.aquifers import valley_keys


def mixed_calls():
    keys = valley_keys(noise=0.02, nx=10, ny=7) | {"map": {"gamma": 1e-4}, "prior": {"terms": 20}}
    keys["pickle"] = {"samples": 40, "head_terms": 20}
    for solver in {}, {"ranks_per_solve": 2, "eigensolver": "krylov-schur"}:
        case = hp.Case(**keys, solver=solver)
        for method in ("map", "pickle", "bayes", "kriging"):
            yield lambda case=case, method=method: hp.estimate(case, method)
            for transmissivity in (50.0, 100.0, 200.0, 400.0):
                yield lambda case=case, given=transmissivity: hp.solve(case, given)


def resident_mib():
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) / 1024


if __name__ == "__main__":
    for count, call in enumerate(islice(cycle(mixed_calls()), int(sys.argv[1])), 1):
        call()
        if count % 100 == 0 and (held := MPI.COMM_WORLD.gather(round(resident_mib(), 1))):
            print(f"{count} calls: {held} MiB", flush=True)
