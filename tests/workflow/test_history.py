"""What the commands make of a ``[history]``: its tables, its forecasts and its validation."""

import numpy as np
import pytest
from scipy.special import erfc

import hanford_pickle as hp
from hanford_pickle.inputs.history.clock import as_times
from tests.inputs.test_manual import follow_tutorial
from tests.site.sites import rectangle, refusal

T, S, STEADY = 200.0, 0.05, 2e-4
WELLS = np.array([[250.0, 150], [550, 450], [850, 250], [1050, 650], [1350, 350], [650, 750]])
MONTHS = np.arange("2020-01", "2023-01", dtype="M8[M]").astype("M8[D]")
WAVE = np.cos(np.arange(len(MONTHS)) * np.pi / 6)
RECHARGE = STEADY * (1 + 0.9 * WAVE)


def valley(heads=np.nan, months=24, rates=300 - 250 * WAVE, top=None, **history):
    """A river in the west, one pump and six wells, which are read monthly."""
    wells = np.arange(len(WELLS)).repeat(months)
    readings = {"name": [f"W{well}" for well in wells], "x": WELLS[wells, 0], "y": WELLS[wells, 1]}
    dates = MONTHS[:months] + np.timedelta64(20, "D")
    readings |= {"date": np.tile(dates, len(WELLS)), "head": np.ravel(heads)}
    stresses = {
        "pumping": {"name": "P", "start": MONTHS, "rate": rates},
        "recharge": {"start": MONTHS, "recharge": RECHARGE},
    }
    return hp.Case(
        mesh=rectangle(15, 8, 100.0),
        units={"length": "m", "time": "day"},
        boundary=[{"group": "west", "head": 10, "name": "river"}],
        pumping={"name": "P", "x": 950, "y": 450, "rate": [300]},
        history={"heads": readings, "storativity": S} | stresses | history,
        **{"recharge": STEADY, "prior": {"mean": np.log(T), "ratio": 1.0}} | (top or {}),
    )


def levels(months=24, **keys):
    """What the wells read: the true levels, on datums that are off, with a little noise."""
    true = hp.solve(valley(months=months, **keys), T).history["simulated"].reshape(len(WELLS), -1)
    noise = np.random.default_rng(0).normal(0, 0.005, (36, len(WELLS))).T[:, :months]
    return true + noise + np.array([0.1, -0.2, 0.15, 0.0, -0.1, 0.05])[:, None]


@pytest.fixture(scope="module")
def estimate():
    return hp.estimate(valley(levels(), storativity=0.2, top={"realisations": 12}))


def test_a_rise_of_the_river_spreads_as_the_error_function(tmp_path):
    x, times = np.array([55.0, 205.0]), np.array([2.0, 10.0])
    history = {
        "heads": {
            "name": [*"AABB"],
            "x": x.repeat(2),
            "y": 5,
            "time": [*times] * 2,
            "head": np.nan,
        },
        "stages": {"name": "river", "start": [0], "rise": 1.0},
        "times": [10],
    }
    river = [{"group": "west", "head": 10, "name": "river"}]
    keys = {"mesh": rectangle(150, 1), "boundary": river}
    result = hp.solve(hp.Case(history=history | {"storativity": S}, **keys), T)
    result.save(tmp_path, report=False)
    stored = hp.load_result(tmp_path)
    rise = erfc(x[:, None] / np.sqrt(4 * T * times / S))
    assert stored.history["simulated"] == pytest.approx(10 + rise.ravel(), abs=0.01)
    assert stored.fields["head_at_1"][[5, 20]] == pytest.approx(10 + rise[:, 1], abs=0.01)
    assert "key history.storativity" in refusal(hp.solve, hp.Case(history=history, **keys), T)


def test_a_new_well_takes_from_the_river_what_glover_gives():
    well = {"name": "P", "x": 205, "y": 5, "start": [0], "rate": 2.0}
    river = [{"group": "west", "head": 10, "name": "river"}]
    history = {"pumping": well, "storativity": S, "times": [10]}
    result = hp.solve(hp.Case(mesh=rectangle(150, 1), boundary=river, history=history), T)
    share = erfc(205 / np.sqrt(4 * T * 10 / S))
    assert result.summary["changes"]["river"]["inflow"] == pytest.approx(2 * share, rel=0.01)


def test_an_estimate_lists_its_readings_and_its_recharge(estimate):
    table, storativity = estimate.history, estimate.summary["parameters"]["storativity"]
    heads, recharge = (table["kind"] == kind for kind in ("head", "recharge"))
    assert (heads.sum(), recharge.sum()) == (144, 24) and estimate.summary["trusted"]
    assert table["date"][[0, -1]].tolist() == ["2020-01-21", "2021-12-01"]
    assert np.abs(table["observed"] - table["simulated"])[heads].max() < 0.025
    assert table["observed"][recharge] == pytest.approx(RECHARGE[:24])
    assert storativity["low"] < S < storativity["high"] < 2 * S


def test_a_forecast_keeps_what_was_fitted_and_covers_the_plan(estimate):
    rates = np.where(np.arange(36) < 24, 300 - 250 * WAVE, 900)
    forecast = hp.solve(valley(levels(36, rates=rates), 36, rates), estimate=estimate).history
    fitted, is_head = estimate.history, forecast["kind"] == "head"
    is_past = forecast["time"] < fitted["time"].max() + is_head
    assert forecast["simulated"][is_past] == pytest.approx(fitted["simulated"], rel=3e-4, abs=1e-9)
    misses, sd = np.abs(forecast["observed"] - forecast["simulated"]), forecast["sd"]
    assert (misses < 2 * sd)[is_head & ~is_past].mean() > 0.9
    assert 3 * np.median(sd[is_head & is_past]) < sd[is_head & ~is_past].max() < 0.5


def test_a_plan_with_other_recharge_does_not_get_the_corrections_of_the_past(estimate):
    dry = {"start": MONTHS, "recharge": 0.6 * RECHARGE}
    table = hp.solve(valley(recharge=dry), estimate=estimate).history
    ratios = (table["simulated"] / table["observed"])[table["kind"] == "recharge"]
    assert np.ptp(ratios) < 1e-9


def test_later_readings_are_predicted_without_being_seen():
    heads, after = levels(), "2021-06-30"
    found = hp.validate(valley(heads), after=after)
    assert found.table["date"][0] == "2021-07-21" and found.trusted
    heads[:, 18:] += 1
    shifted = hp.validate(case := valley(heads), after=after)
    assert shifted.table["predicted"] == pytest.approx(found.table["predicted"])
    assert found.after == as_times(after, case.site.history.calendar, "")[0] == 546
    assert "both before and after" in refusal(hp.validate, case, after=5000)


@pytest.mark.mpi
def test_whole_wells_are_held_back_beside_their_neighbours():
    heads = levels()
    found = hp.validate(valley(heads), folds=2)
    assert sorted(found.of_kind("head")["name"]) == [f"W{well}" for well in range(6)]
    changes, departures = found.of_kind("change"), heads - heads.mean(axis=1, keepdims=True)
    folds = np.array([changes["fold"][changes["name"] == f"W{well}"][0] for well in range(6)])
    distances = np.hypot(*(WELLS - WELLS[0]).T) + np.where(folds == folds[0], np.inf, 0)
    own = changes["name"] == "W0"
    assert changes["observed"][own] == pytest.approx(departures[0])
    assert changes["baseline"][own] == pytest.approx(departures[distances.argmin()])
    ours, baseline = found.scores["change"]
    assert ours.rms < 0.5 * baseline.rms


def test_levels_that_the_stresses_cannot_have_made_are_not_trusted():
    heads = 11 + 0.3 * np.sin(np.arange(24) / 1.1 + np.arange(6)[:, None])
    with pytest.warns(UserWarning, match="of the wells' changes of level"):
        hp.estimate(valley(heads, recharge=None))


def test_the_tutorial_gives_what_it_promises(tmp_path):
    folder = follow_tutorial(tmp_path, "history.md#tutorial")
    fit, plan = (hp.load_result(folder / name).summary for name in ("years-fit", "years-plan"))
    assert fit["storativity"]["value"] == pytest.approx(0.12, rel=0.1)
    assert [fault["name"] for fault in fit["hydrographs"]["faults"]] == ["GW-05"]
    assert plan["hydrographs"]["head_rmse"] < 0.03
    assert 1000 < plan["changes"]["river"]["inflow"] < 3000
