"""Invert a case with a method of your own, and give ours one more kind of observation.

hanford-pickle demo -o demo
python scripts/example_research.py demo/case.toml
"""

import argparse

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import aslinearoperator, lsqr
from scipy.spatial import KDTree

import hanford_pickle as hp

STEPS, LONGEST_STEP = 8, 1.0  # The flow is far from linear over a larger change of ln T.
USUAL_SD = 0.1  # It serves for observations that state none.
SOUNDINGS, FOOTPRINT, SOUNDING_SD = 60, 9, 0.2


def damped_least_squares(case: hp.Case) -> np.ndarray:
    """ln T by Gauss-Newton steps, with a prior of independent cells about the tests' mean."""
    simulation = hp.Simulation(case)
    table = simulation.observations
    weights = 1 / np.fmax(table["sd"], USUAL_SD)
    mean = table["value"][table["kind"] == "log_transmissivity"].mean()
    field = np.full(len(case.site.mesh), mean)
    for _ in range(STEPS):
        jacobian = simulation.jacobian(field)
        data = table["value"] - simulation.predict(field) + jacobian @ (field - mean)
        weighted = aslinearoperator(diags_array(weights)) @ jacobian
        step = mean + lsqr(weighted, weights * data, damp=1.0)[0] - field
        field += step * min(1.0, LONGEST_STEP / np.abs(step).max())
    return field


def invented_soundings(case: hp.Case) -> hp.LinearObservations:
    """Noisy means of the reference field over a few cells, as a geophysical survey might give."""
    random, centres = np.random.default_rng(0), case.site.mesh.centroids
    places = random.choice(centres, SOUNDINGS, replace=False)
    weights = np.zeros((SOUNDINGS, len(centres)))
    np.put_along_axis(weights, KDTree(centres).query(places, FOOTPRINT)[1], 1 / FOOTPRINT, axis=1)
    assert case.reference is not None
    values = random.normal(weights @ case.reference, SOUNDING_SD)
    return hp.LinearObservations(
        of="log_transmissivity", weights=weights, values=values, sd=SOUNDING_SD, kind="sounding"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", help="a case with tests of T and a reference field")
    case = hp.load_case(parser.parse_args().case)
    with_soundings = hp.estimate(case, "bayes", observations=[invented_soundings(case)])
    for name, field in {
        "Damped least squares": damped_least_squares(case),
        "Bayes": hp.estimate(case, "bayes").log_transmissivity,
        "Bayes with soundings": with_soundings.log_transmissivity,
    }.items():
        error = np.sqrt(np.mean((field - case.reference) ** 2))
        print(f"{name}: the rms error of ln T is {error:.2f}")


if __name__ == "__main__":
    main()
