"""Estimates from pumping tests, their validation, and forecasts in time."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import quad

import hanford_pickle as hp
from hanford_pickle.mesh.locate import locate
from hanford_pickle.progress import Progress
from hanford_pickle.report.validation import validation_page
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.transient import thinning
from hanford_pickle.site.transient.uniform import UniformAquifer, UniformCurves
from hanford_pickle.workflow.validate.validation import validate
from tests.aquifers import rms
from tests.site.sites import rectangle, refusal
from tests.site.test_uniform import two_stores
from tests.well_fields import (
    RATE,
    S,
    T,
    changed,
    fine_field,
    pumped_case,
    theis,
    tomography,
    well_table,
    wide_mesh,
)

PLACES = np.column_stack([axis.ravel() for axis in np.mgrid[-30:31:5, -30:31:5]]).astype(float)
DAYS = np.geomspace(1e-3, 1, 13)
NO_GRAIN = {"ratio": 1}  # Saves the search for one.


def errors(result):
    cells = locate(result.mesh, PLACES)
    return result.log_transmissivity[cells] - fine_field(PLACES), cells


def warnings(result):
    return " ".join(result.summary["warnings"])


@cache
def estimated():
    return hp.estimate(hp.Case(transient=tomography(), prior=NO_GRAIN, realisations=20))


def one_test(**curves):
    """The pump P and up to two other wells, with these drawdowns at `DAYS`."""
    return {
        "wells": well_table(P=(0, 0), A=(30, 0), B=(0, 60)),
        "rates": {"well": ["P"], "start": [0], "rate": [RATE]},
        "drawdowns": {"time": DAYS, **curves},
    }


@pytest.mark.mpi
def test_three_tables_give_a_map_of_t_and_the_storativity():
    result = estimated()
    misses, cells = errors(result)
    assert result.summary["method"] == "bayes" and result.summary["converged"]
    assert rms(misses) < 0.3 * np.std(fine_field(PLACES))
    assert np.mean(np.abs(misses) < 1.96 * result.log_transmissivity_sd[cells]) > 0.88
    level = result.summary["storativity"]
    assert abs(np.log(level["value"] / S)) < 3 * level["log_sd"] < 0.3
    drawn = result.realisations["log_storativity"][:, cells]
    assert rms(drawn - np.log(result.fields["storativity"][cells])) == pytest.approx(
        rms(result.fields["log_storativity_sd"][cells]), rel=0.25
    )
    assert result.summary["drawdown_rmse"] < 0.2 * result.summary["theis"]["rmse"]
    assert not result.summary["warnings"]


@pytest.mark.parametrize("method", ["map", "pickle"])
def test_the_other_methods_fit_the_same_tests(method):
    prior = NO_GRAIN | {"terms": 200} if method == "pickle" else {}
    result = hp.estimate(hp.Case(transient=tomography(), prior=prior, realisations=0), method)
    assert rms(errors(result)[0]) < 0.45 * np.std(fine_field(PLACES))
    assert result.summary["storativity"]["value"] == pytest.approx(S, rel=0.15)


def test_a_loss_in_the_pumped_wells_and_a_wrong_series_stay_out_of_t():
    keys = changed(tomography(), lambda test, well: test == well, offset=2.0)
    keys = changed(keys, lambda test, well: (test == "W4") & (well == "W2"), factor=1.6)
    result = hp.estimate(hp.Case(transient=keys, prior=NO_GRAIN, realisations=0))
    assert rms(errors(result)[0]) < 0.35 * np.std(fine_field(PLACES))
    losses = [well["loss"] * RATE for well in result.summary["transient"]["wells"]]
    assert losses == pytest.approx([2, 0, 0, 0, 2, 0, 0, 2], abs=0.4)
    assert "contradict the drawdowns of W2 in test W4, which" in warnings(result)


def test_a_step_test_parts_the_two_losses_of_its_well():
    starts, times = [0, 0.1, 0.2], np.add.outer([0, 0.1, 0.2], np.geomspace(0.004, 0.1, 5)).ravel()
    rates = RATE * np.repeat([1, 2, 3], 5)
    own, other = (sum(theis(r, times - start) for start in starts) for r in (0.1, 30))
    keys = one_test() | {
        "rates": {"well": ["P"] * 3, "start": starts, "rate": RATE * np.array([1, 2, 3])},
        "drawdowns": {"time": times, "P": own + 2e-6 * rates**2, "A": other},
    }
    result = hp.estimate(hp.Case(transient=keys, prior=NO_GRAIN, realisations=0))
    assert result.summary["transient"]["wells"][0]["square_loss"] == pytest.approx(2e-6, rel=0.1)


@pytest.mark.mpi
def test_a_forecast_has_other_wells_longer_times_and_an_sd(common_path):
    estimated().save(common_path, report=False)
    wells = well_table(new=(10, -14), far=(-20, 20), nearby=(14, -6))
    plan = {
        "wells": wells,
        "rates": {"well": ["new"], "start": [0], "end": [400], "rate": [RATE]},
        "times": [0.5, 365],
    }
    forecast = hp.solve(hp.Case(transient=plan), estimate=common_path)
    fine = pumped_case(plan | {"drawdowns": None}, mesh=wide_mesh(2.0, 20, 3e4))
    true = hp.solve(fine, np.exp(fine_field(fine.site.mesh.centres))).transient["simulated"]
    table = forecast.transient
    assert forecast.mesh.extent > estimated().mesh.extent
    assert (np.abs(table["simulated"] - true) < 3 * table["sd"]).all()
    assert (table["sd"] < 0.15 * true).all()
    cell = locate(forecast.mesh, [(-20, 20)])
    for name, column in (("drawdown_2", "simulated"), ("drawdown_2_sd", "sd")):
        assert forecast.fields[name][cell] == pytest.approx(table[column][3], rel=1e-3)


def test_validation_holds_back_whole_tests_and_beats_theis(comm):
    found = validate(hp.Case(transient=tomography(), prior=NO_GRAIN), None, comm, Progress())
    table, (own, baseline) = found.table, found.scores["drawdown"]
    assert sorted(set(zip(table["fold"], table["test"], strict=True))) == [
        (1, "W0"),
        (2, "W4"),
        (3, "W7"),
    ]
    assert not (table["name"] == table["test"]).any()
    assert own.rms < 0.35 * baseline.rms and own.coverage > 0.85
    assert "better than Theis" in validation_page(found)


@pytest.mark.parametrize("transmissivity", [T, 1e3 * T])
def test_without_a_mesh_the_aquifer_is_unbounded_for_any_t(transmissivity):
    keys = one_test() | {"drawdowns": None, "times": list(DAYS), "storativity": S}
    table = hp.solve(hp.Case(transient=keys), transmissivity).transient
    exact = theis(np.array([[0.1], [30], [60]]), DAYS, transmissivity=transmissivity)
    misses = table["simulated"].reshape(3, -1) - exact
    assert (np.abs(misses).max(axis=1) < 0.01 * exact.max(axis=1)).all()


def test_under_a_water_table_the_estimate_is_that_of_the_corrected_drawdowns():
    true = {name: 5 - np.sqrt(25 - 10 * theis(r, DAYS)) for name, r in (("A", 30), ("B", 60))}
    result = hp.estimate(hp.Case(transient=one_test(**true), bottom=-5, realisations=0))
    assert result.summary["transient"]["transmissivity"] == pytest.approx(T, rel=0.03)
    assert result.summary["theis"]["transmissivity"] < 0.9 * T
    assert "quarter of the saturated thickness in A" in warnings(result)


def leaky(r, factor=100.0):
    def integrand(log_u):
        return np.exp(-np.exp(log_u) - (r / factor) ** 2 / 4 / np.exp(log_u))

    lowest = np.log(r**2 * S / (4 * T * DAYS))
    return RATE / (4 * np.pi * T) * np.array([quad(integrand, low, 5)[0] for low in lowest])


def year_of(result, **keys):
    """The forecast in A after a year, with its sd."""
    plan = one_test() | {"drawdowns": None, "times": [365]} | keys
    table = hp.solve(hp.Case(transient=plan), estimate=result).transient
    return table["simulated"][1], table["sd"][1]


def holds(interval, value):
    return interval["low"] < value < interval["high"]


@pytest.mark.mpi
def test_two_piezometers_under_a_cover_give_a_uniform_leaky_aquifer():
    result = hp.estimate(
        hp.Case(transient=one_test(A=leaky(30, 300), B=leaky(60, 300)), realisations=6)
    )
    summary, found = result.summary, result.summary["parameters"]
    assert summary["aquifer_type"] == "leaky" and summary["trusted"] and not summary["warnings"]
    assert np.ptp(result.log_transmissivity) == 0 and result.log_transmissivity_sd.min() > 0.5
    for name, true in {"transmissivity": T, "storativity": S, "resistance": 300**2 / T}.items():
        assert found[name]["value"] == pytest.approx(true, rel=0.04) and holds(found[name], true)
    # A day cannot tell whether the level above will hold for a year.
    drawdown, sd = year_of(result)
    assert drawdown == pytest.approx(leaky(30, 300)[-1], rel=0.04) and sd > 0.1 * drawdown


def test_delayed_yield_is_found_and_kept_in_a_forecast(common_path):
    transient = one_test(A=two_stores(2.0, 0.1, DAYS))
    hp.estimate(hp.Case(transient=transient, realisations=3)).save(common_path, report=False)
    summary = hp.load_result(common_path).summary
    assert summary["aquifer_type"] == "two stores"
    assert summary["parameters"]["second_storativity"]["value"] == pytest.approx(0.1, rel=0.05)
    drawdown, sd = year_of(common_path)
    assert drawdown == pytest.approx(theis(30, 365, storativity=0.1 + S), rel=0.03)
    assert sd < 0.15 * drawdown


def test_a_wide_casing_and_a_skin_are_found_from_the_first_reading_on():
    """The closed form that makes these readings is held to Papadopulos and Cooper elsewhere."""
    times = np.geomspace(1e-4, 1, 25)
    keys = one_test() | {"drawdowns": {"time": times, "P": 0 * times, "A": 0 * times}}
    transient = pumped_case(keys).site.transient
    true = UniformAquifer(T, S, casing_radius=0.25, skin=4.0)
    own, other = UniformCurves(transient, transient.readings)(true).reshape(2, -1)
    keys["drawdowns"] |= {"P": own, "A": other}
    result = hp.estimate(hp.Case(transient=keys, realisations=0))
    well = result.summary["transient"]["wells"][0]
    assert holds(well["skin"], 4.0) and well["skin"]["high"] < 5.5
    assert well["casing_radius"]["value"] == pytest.approx(0.25, rel=0.03)
    plan = keys | {"drawdowns": None, "times": [float(times[2])]}
    early = hp.solve(hp.Case(transient=plan), estimate=result).transient["simulated"][0]
    assert early == pytest.approx(own[2], rel=0.02)


def test_a_simulation_has_the_second_store_that_its_case_states():
    case = pumped_case(one_test(A=leaky(30)) | {"resistance": 50.0})
    predicted = hp.Simulation(case).predict(np.full(len(case.site.mesh), np.log(T)))
    assert predicted == pytest.approx(leaky(30), abs=0.01 * leaky(30).max())


def test_a_stated_store_is_not_estimated_and_none_is_not_tried():
    transient = one_test(A=leaky(30, 400), B=leaky(60, 400))
    for stated, kind in ((800.0, "leaky"), ("none", "confined")):
        case = hp.Case(transient=transient | {"resistance": stated}, realisations=0)
        summary = hp.estimate(case).summary
        assert summary["aquifer_type"] == kind and "resistance" not in summary["parameters"]


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        (lambda r, t: theis(r, t) + 2 * theis(350, t), "steepen late"),
        (lambda r, t: theis(r, t) * (1 + 0.5 * np.sin(3 * np.log(t))), "curves of this shape"),
    ],
)
def test_curves_that_no_aquifer_gives_are_not_trusted(curve, words):
    times = np.geomspace(1e-3, 1, 31)
    transient = one_test() | {
        "drawdowns": {"time": times, "A": curve(30, times), "B": curve(60, times)}
    }
    with pytest.warns(UserWarning, match=words):
        assert not hp.estimate(hp.Case(transient=transient, realisations=0)).summary["trusted"]


@pytest.mark.mpi
def test_heads_a_stage_and_a_test_together_find_a_rivers_conductance(monkeypatch):
    monkeypatch.setattr(thinning, "ENOUGH_MEANS", 30)
    mesh = rectangle(16, 12, 10.0)
    (x, y), river, read = mesh.centres.T, np.arange(0, len(mesh), 16), [20, 55, 90, 140, 170]
    transient = {
        "wells": well_table(P=(55, 65), A=(25, 45), B=(95, 85)),
        "rates": {"test": ["pump"], "well": ["P"], "start": [0], "rate": [RATE]},
        "stages": {"test": "flood", "name": "river", "time": [0, 0.05], "rise": [0, 1]},
        "drawdowns": {"test": np.repeat(["pump", "flood"], 13), "time": np.tile(DAYS, 2)},
    }
    transient["drawdowns"] |= {"A": np.zeros(26), "B": np.zeros(26)}
    bed = {"name": "river", "x": x[river], "y": y[river], "head": 20.0, "conductance": 30.0}
    keys = {"mesh": mesh, "boundary": [], "recharge": 0.01}
    true = hp.solve(pumped_case(transient, leakage=bed, **keys), T)
    a, b = true.transient["simulated"].reshape(2, 2, 13).swapaxes(0, 1).reshape(2, -1)
    transient["drawdowns"] |= {"A": a, "B": b}
    keys |= {
        "leakage": bed | {"conductance": 150.0},
        "uncertain": {"conductance": 1.5},
        "heads": {"x": x[read], "y": y[read], "head": true.head[read]},
    }
    result = hp.estimate(pumped_case(transient, prior=NO_GRAIN, realisations=0, **keys), "bayes")
    assert result.summary["factors"][0]["value"] == pytest.approx(0.2, rel=0.1)
    assert result.summary["storativity"]["value"] == pytest.approx(S, rel=0.1)


def test_a_tide_alone_gives_the_storativity_for_a_known_t():
    """Ferris (1951): the wave decays and lags by the same ``x √(π S / T period)``."""
    days, distances = np.linspace(0, 6, 145), {"A": 25.0, "B": 55.0}
    lags = {name: x * np.sqrt(np.pi * 0.1 / T) for name, x in distances.items()}
    tide = {name: -np.exp(-lag) * np.sin(2 * np.pi * days[72:] - lag) for name, lag in lags.items()}
    transient = {
        "wells": well_table(A=(25, 15), B=(55, 15)),
        "stages": {"name": "west", "time": days, "rise": np.sin(2 * np.pi * days)},
        "drawdowns": {"time": days[72:], **tide},
    }
    keys = {"mesh": rectangle(40, 6, 5.0), "boundary": [{"group": "west", "head": 20.0}]}
    prior = NO_GRAIN | {"mean": float(np.log(T)), "sd": 0.05}
    result = hp.estimate(hp.Case(transient=transient, prior=prior, realisations=0, **keys))
    assert result.summary["storativity"]["value"] == pytest.approx(0.1, rel=0.1)


def test_a_level_of_t_that_contradicts_the_drawdowns_is_not_trusted():
    transient = one_test(A=theis(30, DAYS))
    local = {"x": [0, 30], "y": [0, 0], "transmissivity": [T / 86_400] * 2}
    assert "the local tests have" in refusal(hp.Case, transient=transient, transmissivities=local)
    case = hp.Case(transient=transient, prior=NO_GRAIN | {"mean": -6.0}, realisations=0)
    with pytest.warns(UserWarning, match="contradict them"):
        hp.estimate(case)
    assert "wrong sign" in refusal(hp.Case, transient=one_test(A=-theis(30, DAYS)))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"recharge": 1e-3}, "unbounded and at rest, and takes no recharge"),
        ({"bottom": 80}, "the bottom is below 0"),
        ({"map": {"gamma": 1}, "method": "map"}, "the case has drawdowns"),
        ({"pickle": {"finish": False}, "method": "pickle"}, "drawdowns only in its finish"),
        ({"solver": {"levels": 2}}, "need no coarse grid"),
    ],
)
def test_what_does_not_go_with_pumping_tests_is_refused(keys, words):
    transient = one_test(A=theis(30, DAYS))
    assert words in refusal(lambda: hp.estimate(hp.Case(transient=transient, **keys)))


@pytest.mark.mpi
def test_two_levels_give_the_map_of_one():
    keys = {"mesh": wide_mesh(6.0, 6, 3000.0), "boundary": [{"group": "east", "head": 0.0}]}
    keys |= {"prior": NO_GRAIN, "realisations": 2, "solver": {"levels": 2}}
    one, two = estimated(), hp.estimate(hp.Case(transient=tomography() | {"times": [0.5]}, **keys))
    assert rms(errors(two)[0]) < 0.4 * np.std(fine_field(PLACES))
    for key, own in one.summary["parameters"].items():
        assert two.summary["parameters"][key]["value"] == pytest.approx(own["value"], rel=0.05)
    assert two.realisations["log_storativity"].shape == (2, len(two.fields["drawdown_1"]))


def test_a_solve_needs_a_storativity_and_some_times():
    assert "none is given" in refusal(hp.solve, pumped_case({"storativity": None}), T)
    assert "nothing says when" in refusal(hp.solve, pumped_case({"drawdowns": None}), T)


def test_published_tests_give_the_published_values(real_sites):
    """Kruseman and de Ridder's at Oude Korendijk, and Walton's at Gridley."""

    def case(name):
        tables = {key: real_sites / name / f"{key}.csv" for key in ("wells", "rates", "drawdowns")}
        return hp.Case(transient=tables, realisations=0)

    fit = case("oude-korendijk").site.transient.theis
    assert (1440 * fit.transmissivity, fit.storativity) == pytest.approx((462.6, 1.78e-4), rel=0.01)
    result = hp.estimate(case("gridley"), comm=MPI.COMM_SELF)
    assert 100 < result.summary["transient"]["transmissivity"] < 180
