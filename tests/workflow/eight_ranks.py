"""Estimate the valley by every method and save the results; a test starts this under mpiexec."""

import sys
from pathlib import Path

import hanford_pickle as hp
from tests.aquifers import UNKNOWN_INFLOW, valley

SITE = {"noise": 0.02, "sources": True, "boundary": UNKNOWN_INFLOW}
FEW_TERMS = {"method": "pickle", "prior": {"terms": 30}, "pickle": {"head_model": "linear"}}
RUNS = {
    "map": {"method": "map"},
    "map-on-two-levels": {"method": "map", "solver": {"levels": 2}},
    "bayes-on-two-levels": {"method": "bayes", "solver": {"levels": 2}},
    "linear": {"method": "pickle", "pickle": {"head_model": "linear"}},
    "bayes-in-teams": {"method": "bayes", "solver": {"ranks_per_solve": 3}},
    "krylov-schur": FEW_TERMS | {"solver": {"eigensolver": "krylov-schur"}},
    "krylov-schur-on-two-levels": FEW_TERMS
    | {"solver": {"eigensolver": "krylov-schur", "levels": 2}},
}

if __name__ == "__main__":
    for name, keys in RUNS.items():
        hp.estimate(valley(**SITE, **keys)).save(Path(sys.argv[1]) / name, report=False)
