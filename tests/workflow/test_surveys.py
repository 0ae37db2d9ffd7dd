"""Several steady states of one aquifer, against the same states solved one by one."""

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.model.aquifer import create_aquifer
from hanford_pickle.model.forward import FIELD, INPUTS
from hanford_pickle.progress import Progress
from hanford_pickle.site import prior_grid
from hanford_pickle.workflow.validate.validation import validate
from tests.aquifers import choice, rms, wells
from tests.site.sites import rectangle, refusal
from tests.surveyed import WELLS, alone, surveyed_keys

pytestmark = pytest.mark.mpi


def error(result):
    return rms(result.fields["log_transmissivity_error"])


@pytest.mark.parametrize(
    ("method", "top"),
    [
        ("bayes", {}),
        ("pickle", {}),
        ("map", {}),
        ("bayes", {"bottom": 20.0}),
        ("pickle", {"bottom": 20.0, "solver": {"levels": 2, "ranks_per_solve": 2}}),
    ],
)
def test_surveys_lower_the_error_and_each_has_its_true_flow(method, top):
    keys = surveyed_keys(datum=0.03, **top)
    one, all_four = (hp.estimate(hp.Case(**keys | k), method) for k in ({"survey": None}, {}))
    assert all_four.summary["converged"]
    assert error(all_four) < 0.7 * error(one)
    assert all_four.summary.get("coverage", 1) > 0.88
    name = "conductivity" if "bottom" in top else "transmissivity"
    field = {name: all_four.fields.get("conductivity", all_four.transmissivity)}
    for number, row in enumerate(all_four.summary["surveys"]):
        solved = hp.solve(alone(keys, number), **field)
        np.testing.assert_allclose(all_four.fields[f"head_{number + 1}"], solved.head, atol=1e-6)
        assert row["head_rmse"] == pytest.approx(solved.summary["head_rmse"], rel=1e-4)
        assert row["head_rmse"] < 0.06
        assert row["water_balance"]["pumping"] == -900
        assert row["water_balance"]["relative_imbalance"] < 1e-8


def test_a_wrong_datum_is_named_once_and_a_bad_reading_alone():
    keys = surveyed_keys(datum=0.02)
    right = hp.estimate(hp.Case(**keys), "bayes")
    assert 0.008 < choice(right, "error that a well has in all surveys") < 0.04
    assert choice(right, "head noise") == pytest.approx(0.01, rel=0.4)
    for state in (keys, *keys["survey"]):
        state["heads"]["head"][[2, 7]] += [1.5, 300.0]
    keys["survey"][1]["heads"]["head"][5] += 0.5
    result = hp.estimate(hp.Case(**keys), "bayes")
    warnings, table = " ".join(result.summary["warnings"]), result.wells
    # The wild one is left out of each of the four tables as they are read.
    assert [warnings.count(f"W{k} ") for k in (2, 7, 5)] == [1, 4, 1] and "W7" not in table["name"]
    assert "The datum of 1 well" in warnings
    assert 'W5 in "year 2" (by +0.' in warnings
    assert table["survey"][table["suspect"] & (table["name"] == "W5")].tolist() == ["year 2"]
    assert table["suspect"].sum() == 5
    assert error(result) < 1.2 * error(right)


def test_the_top_needs_no_wells_and_surveys_need_not_share_theirs():
    keys = surveyed_keys()
    del keys["heads"]
    for number, survey in enumerate(keys["survey"]):
        survey["heads"] = {k: v[4 * number :][:16] for k, v in survey["heads"].items()}
    result = hp.estimate(hp.Case(**keys))
    assert result.summary["head_rmse"] < 0.02
    assert error(result) < 0.6 * error(hp.estimate(hp.Case(**keys), "kriging"))


def test_inputs_are_each_surveys_own_and_a_forecast_carries_them(common_path):
    keys = surveyed_keys()
    brook = wells(keys["mesh"], [100, 101], head=[54.0] * 2, conductance=[40.0] * 2, name=["a"] * 2)
    keys = surveyed_keys(leakage=brook)
    keys["leakage"] = brook | {"conductance": [120.0] * 2}
    keys["survey"][2]["recharge"] *= 2
    keys["survey"][0]["boundary"][0] |= {"shift": 0.0, "sd": 0.5}
    keys |= {"uncertain": {"recharge": 0.7, "conductance": 1.0}, "realisations": 12}
    case = hp.Case(**keys)
    result = hp.estimate(case, "bayes")
    factors = {(row["kind"], row["survey"]): row for row in result.summary["factors"]}
    truths = {("conductance", ""): 1 / 3, ("recharge", "year 3"): 0.5, ("recharge", "year 2"): 1}
    assert len(factors) == 5 == result.realisations["factors"].shape[1]
    for key, truth in truths.items():
        assert abs(np.log(factors[key]["value"] / truth)) < 2.5 * factors[key]["log_sd"] < 0.9
    assert np.median(result.realisations["head_rmse"]) < 0.03
    assert rms(result.realisations["head_3"] - result.fields["head_3"]) < 0.3
    stage = result.summary["surveys"][0]["boundary"]
    assert np.mean(stage["head"][:12]) == pytest.approx(49.6, abs=0.1)

    result.save(common_path / "out", report=False)
    again = hp.solve(case, estimate=common_path / "out")
    for name in ("head", "head_1", "head_2", "head_3"):
        np.testing.assert_allclose(again.fields[name], result.fields[name], atol=1e-8)
    assert hp.load_result(common_path / "out").wells["survey"].tolist() == [*result.wells["survey"]]


def test_validation_holds_a_well_back_from_all_surveys(comm):
    case = hp.Case(**surveyed_keys(datum=0.05), method="bayes")
    validation = validate(case, 3, comm, Progress())
    heads = validation.of_kind("head")
    assert len(heads["name"]) == 4 * WELLS
    assert all(len(set(heads["fold"][heads["name"] == name])) == 1 for name in heads["name"])
    assert set(heads["survey"]) == {"", "year 1", "year 2", "year 3"}
    own, kriged = validation.scores["head"]
    assert own.rms < 0.7 * kriged.rms
    assert own.coverage > 0.85


@pytest.mark.parametrize(
    ("method", "weights"),
    [("pickle", {"pickle": {"alpha": 1e-4, "beta": 10.0}}), ("map", {"map": {"gamma": 1e-4}})],
)
def test_the_papers_weights_take_no_surveys(method, weights):
    assert "surveys" in refusal(hp.estimate, hp.Case(**surveyed_keys() | weights), method)


def test_a_pump_off_its_cells_centre_is_felt_as_thiem_says(comm):
    """Moved by d, a pump changes a well at r by Q d·r / 2πT r²."""
    mesh, rate, transmissivity = rectangle(61, 61, 10.0), 100.0, 5.0
    centre, move = np.array([305.0, 305.0]), np.array([3.0, -2.0])
    offsets = np.array([[50.0, 0.0], [-40.0, 30.0], [0.0, -60.0]])
    sides = [{"group": side, "head": 0.0} for side in ("west", "east", "north", "south")]
    pumping, heads = [[*(centre + move), rate]], np.column_stack([centre + offsets, np.zeros(3)])
    site = hp.Case(mesh=mesh, boundary=sides, pumping=np.array(pumping), heads=heads).site
    point = {FIELD: np.full(len(mesh), np.log(transmissivity)), INPUTS: np.empty(0)}
    found = create_aquifer(comm, site).surveys[0].linearise(point).response_to_pumps_places()
    expected = -rate / (2 * np.pi * transmissivity) * offsets @ move / np.sum(offsets**2, axis=1)
    np.testing.assert_allclose(found, expected, rtol=0.05)


def test_surveys_with_other_links_come_out_alike_on_two_levels(monkeypatch):
    for name in ("MOST_NODES", "FEWEST_NODES"):
        monkeypatch.setattr(prior_grid, name, 20**2)
    keys = surveyed_keys(datum=0.03, bottom=20.0) | {"refine": 1, "prior": {"ratio": 1.0}}
    levels = keys["survey"][1]["heads"]["head"]
    keys["survey"][1]["boundary"].append({"name": "west", "head": levels.max() + 0.3, "sd": 2.0})
    one, two = (hp.estimate(hp.Case(**keys, solver={"levels": k}), "bayes") for k in (1, 2))
    assert choice(two, "nodes of the coarse level") < len(two.head) / 2
    assert two.summary["converged"]
    assert two.summary["settings"]["solver"]["levels"] == 2
    sd = rms(one.log_transmissivity_sd)
    assert rms(two.log_transmissivity - one.log_transmissivity) < 0.3 * sd
    assert rms(two.fields["head_2"] - one.fields["head_2"]) < 0.05
