"""The public forward model, and observations that a program adds."""

import runpy
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.sparse import csr_array
from studies.random_sites import create_site

import hanford_pickle as hp
from hanford_pickle.model.forward import FIELD, ForwardModel, Prediction
from hanford_pickle.model.observations.further import Observations
from tests.aquifers import rms, valley_keys, wells
from tests.site.sites import refusal
from tests.support import CHECKOUT

pytestmark = pytest.mark.mpi


class TransmissivityRoots(Observations):
    """A kind that the package does not know: the square root of T in single cells."""

    def model(self, top):
        return RootModel(self, top)


class RootModel(ForwardModel):
    def __init__(self, data, top):
        self.observations, self.teams, self.cells = data.table, top.solver.teams, data.cells
        self.picks = np.eye(len(top.solver.nodes))[data.cells]

    def predict(self, point):
        return Roots(self, np.exp(point[FIELD][self.cells] / 2))


@dataclass
class Roots(Prediction):
    model: RootModel
    roots: np.ndarray

    @property
    def values(self):
        return self.roots

    def response(self, changes):
        return (self.model.picks * self.roots[:, None] / 2) @ changes[FIELD]

    def adjoint(self, weights):
        return {FIELD: (self.model.picks * self.roots[:, None] / 2).T @ weights}


def sparse_site():
    traits = {"cells": (18, 12), "flaw": "inputs right", "heads": 12, "tests": 4}
    site = create_site("development", 0, **traits)
    return site, site.keys | {"pickle": {"head_model": "linear"}, "prior": {"ratio": 1.0}}


def block_means(count, cells=216):
    """Each row averages four cells that follow one another."""
    firsts = np.linspace(0, cells - 4, count).astype(int)
    return csr_array(np.isin(np.arange(cells) - firsts[:, None], range(4)) / 4)


def error(result):
    return rms(result.fields["log_transmissivity_error"])


def pumped_keys():
    test = {"well": ["P"], "start": [0.0], "rate": [100.0]}
    readings = {"well": ["A"] * 3, "time": [0.1, 1.0, 3.0], "drawdown": [0.05, 0.13, 0.15]}
    places = {"name": ["P", "A"], "x": [850.0, 1050.0], "y": [550.0, 650.0]}
    return {
        "transient": {"wells": places, "rates": test, "drawdowns": readings, "storativity": 1e-4}
    }


def with_surveys_and_drawdowns():
    keys = valley_keys(sources=True) | pumped_keys()
    pumps = wells(keys["mesh"], [40, 41], rate=[100.0, 30.0])
    flows = {"name": ["east"], "flow": [-1.0], "sd": [99.0]}
    return keys | {
        "flows": flows,
        "survey": [{"name": "dry", "heads": keys["heads"], "pumping": pumps}],
    }


def with_tests_of_conductivity():
    keys = valley_keys(sources=True) | {"bottom": 0.0, "top": 58.0}
    tests = keys["transmissivities"]
    keys["transmissivities"] = {
        "x": tests["x"],
        "y": tests["y"],
        "conductivity": 4 + 0 * tests["x"],
    }
    return keys


@pytest.mark.parametrize("create", [with_surveys_and_drawdowns, with_tests_of_conductivity])
def test_the_jacobian_is_the_slope_of_the_prediction(create):
    keys, random = create(), np.random.default_rng(0)
    more = [
        hp.LinearObservations(
            of=of, weights=block_means(3), values=np.ones(3), sd=1, kind=f"mean {of}"
        )
        for of in ("head", "log_transmissivity")
    ]
    simulation, field = hp.Simulation(hp.Case(**keys), observations=more), np.log(keys["reference"])
    change, weights = (
        random.standard_normal(216),
        random.standard_normal(len(simulation.observations["sd"])),
    )
    jacobian = simulation.jacobian(field)
    up, down = (simulation.predict(field + step * change) for step in (1e-5, -1e-5))
    np.testing.assert_allclose(jacobian @ change, (up - down) / 2e-5, rtol=1e-5, atol=1e-7)
    assert (jacobian.T @ weights) @ change == pytest.approx(weights @ (jacobian @ change))
    assert (jacobian @ np.eye(216, 2)).shape == (len(weights), 2)


@pytest.mark.parametrize("create", [with_surveys_and_drawdowns, with_tests_of_conductivity])
def test_the_prediction_is_what_solve_gives(create):
    case = hp.Case(**(keys := create()))
    simulation, solved = hp.Simulation(case), hp.solve(case, keys["reference"])
    table, values = simulation.observations, simulation.predict(np.log(keys["reference"]))
    at_wells = ~np.isin(table["kind"], ["flow", "drawdown"])
    np.testing.assert_allclose(values[at_wells], solved.wells["simulated"])
    for column in {"name", "kind", "survey"} & solved.wells.keys():
        assert table[column][at_wells].tolist() == solved.wells[column].tolist()
    if "transient" in keys:
        np.testing.assert_allclose(values[-3:], solved.transient["simulated"])
    assert "216 cells" in refusal(simulation.predict, np.zeros(5))


@pytest.mark.parametrize(("method", "levels"), [("bayes", 1), ("pickle", 2), ("map", 1)])
@pytest.mark.parametrize("of", ["log_transmissivity", "head"])
def test_linear_observations_improve_the_map_and_are_listed(method, levels, of):
    site, keys = sparse_site()
    case, weights = hp.Case(**keys, solver={"levels": levels}), block_means(40)
    truth = site.averaged(site.true_head() if of == "head" else site.true_field)
    more = hp.LinearObservations(
        of=of, weights=weights, values=weights @ truth, sd=0.03, kind="survey"
    )
    result = hp.estimate(case, method, observations=[more])
    assert error(result) < 0.8 * error(hp.estimate(case, method))
    rows, field = result.wells["kind"] == "survey", "head_map" if of == "head" else of
    np.testing.assert_allclose(
        result.wells["simulated"][rows], weights @ result.fields[field], atol=1e-6
    )
    assert rms(result.wells["residual"][rows]) < 0.1


def test_a_kind_from_outside_is_fitted_validated_and_listed(common_path):
    site, keys = sparse_site()
    case, cells = hp.Case(**keys, method="bayes"), np.arange(3, 216, 5)
    roots = np.exp(site.averaged(site.true_field)[cells] / 2)
    more = TransmissivityRoots("roots", roots, 0.02 * roots, cells)
    result = hp.estimate(case, observations=[more])
    assert error(result) < 0.6 * error(hp.estimate(case))
    result.save(common_path / "out")
    stored = hp.load_result(common_path / "out").wells
    assert stored["cell"][stored["kind"] == "roots"].tolist() == cells.tolist()

    validation = hp.validate(case, folds=3, observations=[more])
    own, kriged = validation.scores["roots"]
    assert len(validation.of_kind("roots")["name"]) == len(cells)
    assert own.rms < 1.1 * kriged.rms and own.coverage > 0.8


def test_observations_that_cannot_be_used_are_refused():
    case = hp.Case(**sparse_site()[1])
    good = {"of": "head", "weights": block_means(2), "values": [1, 2], "sd": 0.1}
    for change, words in (
        ({"of": "drawdown"}, "is no field"),
        ({"values": [1]}, "its own value"),
        ({"values": [1, np.nan]}, "finite"),
        ({"sd": 0}, "above 0"),
        ({"weights": np.zeros((2, 216))}, "some weight"),
        ({"kind": "head"}, "case's own"),
    ):
        assert words in refusal(hp.LinearObservations, **good | change)
    narrow = hp.LinearObservations(**good | {"weights": block_means(2, 50)})
    assert "216 cells" in refusal(hp.estimate, case, observations=[narrow])
    more = [hp.LinearObservations(**good)]
    assert "only the case's own" in refusal(hp.estimate, case, "kriging", observations=more)
    assert "one kind" in refusal(hp.estimate, case, observations=2 * more)


def test_the_example_for_researchers_ranks_its_three_maps(capsys, monkeypatch):
    demo = CHECKOUT / "hanford_pickle" / "cases" / "demo" / "site" / "case.toml"
    monkeypatch.setattr("sys.argv", ["example_research.py", str(demo)])
    runpy.run_path(CHECKOUT / "scripts" / "example_research.py", run_name="__main__")
    errors = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()]
    assert np.std(hp.load_case(demo).reference) > errors[0] > errors[1] > errors[2]
