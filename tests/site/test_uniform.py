"""The uniform aquifer against the classical solutions, none of which is found here by shifts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad, trapezoid
from scipy.special import j0, j1, y0, y1

from hanford_pickle.site.transient.theis import fit_theis
from hanford_pickle.site.transient.thinning import thin_for_fitting, thin_loggers
from hanford_pickle.site.transient.transient import Readings, Signal, Transient, Wells
from hanford_pickle.site.transient.uniform import UniformAquifer, UniformCurves
from hanford_pickle.site.transient.uniform_fits import fit_uniform
from tests.well_fields import RATE, S, T, theis

RADIUS, AWAY = 0.1, 30.0
TIMES = np.geomspace(1e-5, 10, 49)
PUMPING = Signal(0, 0, np.zeros(1), np.array([RATE]))
UNIT = RATE / (4 * np.pi * T)


def unread(signal=PUMPING, wells=(1,), times=TIMES, casing=np.nan):
    places = np.array([[0, 0], [AWAY, 0]])
    both = Wells(("P", "A"), places, np.array([RADIUS, np.nan]), np.array([casing, np.nan]))
    readings = Readings.unread(np.tile(times, len(wells)), 0, np.repeat(wells, len(times)))
    return Transient(both, ("",), ("sea",), (signal,), readings, readings)


def simulate(aquifer, transient):
    return UniformCurves(transient, transient.readings)(aquifer)


def with_drawdowns(transient, drawdowns):
    given = replace(transient.readings, drawdown=drawdowns)
    readings = thin_loggers(transient, given)
    transient = replace(transient, readings=readings, theis=fit_theis(transient, readings))
    return replace(transient, means=thin_for_fitting(transient, given))


def in_a_bore(decay, casing, times):
    """The integral that Papadopulos and Cooper (1967) share with Cooper's slug test."""
    u, alpha = np.geomspace(1e-7, 1e3, 20_000), RADIUS**2 * S / casing**2
    bessels = (u * j0(u) - 2 * alpha * j1(u)) ** 2 + (u * y0(u) - 2 * alpha * y1(u)) ** 2
    terms = decay(u, np.outer(T * times / (RADIUS**2 * S), u**2)) / bessels
    return 8 * alpha / np.pi**2 * trapezoid(terms, np.log(u)), alpha


def two_stores(resistance, second, times):
    """Boulton's integral over the wave numbers, each of which has two decay rates."""
    k = np.append(np.geomspace(1e-6, 0.01, 1000), np.arange(0.0101, 3, 0.001))
    own, other = (T * k**2 + 1 / resistance) / S, 1 / (resistance * second)
    product = T * k**2 / S * other
    fast = (own + other) / 2 + np.sqrt((own + other) ** 2 / 4 - product)
    slow, t = product / fast, times[:, None]
    left = (other - slow) * fast * np.exp(-slow * t) + (fast - other) * slow * np.exp(-fast * t)
    left /= other * (fast - slow)
    # Theis's solution is taken out, so that the rest dies away at large wave numbers.
    rest = (np.exp(-T * k**2 * t / S) - left) * j0(k * AWAY) / k
    return theis(AWAY, times) + 2 * UNIT * trapezoid(rest, k)


def test_a_leaky_aquifer_follows_hantush_and_jacob():
    b = AWAY / np.sqrt(T * 50)

    def well_function(u):
        return quad(lambda x: np.exp(-np.exp(x) - b**2 / 4 / np.exp(x)), np.log(u), 6)[0]

    exact = UNIT * np.array([well_function(u) for u in AWAY**2 * S / (4 * T * TIMES)])
    found = simulate(UniformAquifer(T, S, 50.0), unread())
    assert found == pytest.approx(exact, abs=2e-3 * exact.max())


@pytest.mark.parametrize(
    ("resistance", "second"), [(5.0, 0.2), (100.0, 0.02)], ids=["Boulton", "Warren and Root"]
)
def test_two_stores_follow_their_integral(resistance, second):
    exact = two_stores(resistance, second, TIMES)
    found = simulate(UniformAquifer(T, S, resistance, second), unread())
    assert found == pytest.approx(exact, abs=2e-3 * exact.max())
    assert exact[-1] == pytest.approx(theis(AWAY, TIMES[-1], storativity=S + second), rel=0.01)


@pytest.mark.parametrize("casing", [0.1, 2.0])
def test_a_large_well_follows_papadopulos_and_cooper_from_its_first_reading(casing):
    integral, alpha = in_a_bore(lambda u, x: -np.expm1(-x) / u**2, casing, TIMES)
    found = simulate(UniformAquifer(T, S, casing_radius=casing), unread(wells=[0], casing=casing))
    assert found == pytest.approx(UNIT * 4 * alpha * integral, rel=2e-3)


@pytest.mark.parametrize("casing", [0.1, 30.0], ids=["quick", "hardly begun"])
def test_slugs_follow_cooper_and_add_up(casing):
    def rise(times):
        return in_a_bore(lambda u, x: np.exp(-x), casing, np.abs(times))[0] * (times > 0)

    slugs = Signal.of_slugs(0, 0, np.array([0, 3e-4]), np.pi * casing**2 * np.array([1, -0.5]))
    found = simulate(UniformAquifer(T, S, casing_radius=casing), unread(slugs, [0]))
    assert -found == pytest.approx(rise(TIMES) - 0.5 * rise(TIMES - 3e-4), abs=2e-3)


@pytest.mark.parametrize("skin", [-3.0, 8.0])
def test_a_skin_adds_its_loss_late_and_leaves_the_casing_to_give_the_first_water(skin):
    transient = unread(wells=[0], times=np.array([1e-8, 1.0]), casing=1.0)
    found = simulate(UniformAquifer(T, S, casing_radius=1.0, skin=skin), transient)
    exact = [RATE * 1e-8 / np.pi, theis(RADIUS, 1.0) + 2 * UNIT * skin]
    assert found == pytest.approx(exact, rel=5e-3)


@pytest.mark.parametrize(
    ("name", "stores"), [("Theis", ()), ("leaky", (50.0,)), ("two stores", (5.0, 0.2))]
)
def test_the_fits_find_the_aquifer_and_the_evidence_its_kind(name, stores):
    transient = unread(wells=[0, 1])
    true = UniformAquifer(T, S, *stores, casing_radius=0.15, skin=4.0)
    noise = np.random.default_rng(len(stores)).normal(0, 0.003, 2 * len(TIMES))
    fits = fit_uniform(with_drawdowns(transient, simulate(true, transient) + noise))
    fit = max(fits, key=lambda one: one.log_evidence)
    assert (fit.name, fit.rmse) == (name, pytest.approx(0.003, rel=0.3))
    for key in list(fit.summary)[1:-1]:
        assert abs(np.log(fit.summary[key] / getattr(true, key))) < 3 * fit.sd(key) < 0.2
    assert abs(fit.aquifer.skin[0] - 4) < 3 * fit.sd("skin", 0) < 0.5
    assert fit.aquifer.casing_radius[0] == pytest.approx(0.15, rel=0.02)


def test_what_the_case_states_is_not_fitted():
    transient = with_drawdowns(unread(casing=0.2), two_stores(5.0, 0.2, TIMES))
    assert len(fit_uniform(replace(transient, resistance=np.inf))) == 1
    _, fit = fit_uniform(replace(transient, resistance=7.0, second_storativity=0.1))
    assert (fit.aquifer.resistance, fit.aquifer.second_storativity) == (7.0, 0.1)
    assert [name for name, _ in fit.unknowns] == ["transmissivity", "storativity"]


def test_steps_in_the_rate_tell_the_two_losses_apart():
    steps = Signal(0, 0, np.array([0, 1, 1, 2, 2.0]), RATE * np.array([1, 1, 2, 2, 3]))
    transient = unread(steps, [0, 1], np.add.outer([0, 1, 2], np.geomspace(1e-3, 1, 20)).ravel())
    true = UniformAquifer(T, S, casing_radius=RADIUS, skin=2.0, square_loss=1e-6)
    found = fit_uniform(with_drawdowns(transient, simulate(true, transient)))[0].aquifer
    assert (found.skin[0], found.square_loss[0]) == pytest.approx((2.0, 1e-6), rel=0.02)


def test_the_first_fit_to_a_slug_is_coopers():
    times, slug = TIMES[:20], Signal.of_slugs(0, 0, np.zeros(1), np.array([np.pi * RADIUS**2]))
    rise = in_a_bore(lambda u, x: np.exp(-x), RADIUS, times)[0]
    fit = with_drawdowns(unread(slug, [0], times), -rise).theis
    assert (fit.transmissivity, fit.storativity) == pytest.approx((T, S), rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_means_under_wavering_rates_are_simulated_exactly(seed):
    random, days = np.random.default_rng(seed), np.arange(60.0)
    rates, times = random.normal(RATE, 30, len(days)), np.sort(random.uniform(0, 60, 6000))
    transient = unread(Signal(0, 0, days.repeat(2)[1:], rates.repeat(2)[:-1]), times=times)
    exact = theis(AWAY, times[:, None] - days, np.diff(rates, prepend=0)).sum(axis=1)
    transient = with_drawdowns(transient, exact)
    means = transient.means + Readings.unread(times[-1:], 0, 1)
    assert len(means) < len(means.mixture.times) / 5 and len(means.mixture.times) < len(times) / 2
    found = UniformCurves(transient, means)(UniformAquifer(T, S))
    assert found == pytest.approx(np.append(transient.means.drawdown, exact[-1]), abs=2e-4)


def test_a_pumped_wells_mean_has_the_mean_of_its_losses():
    wavering = Signal(0, 0, np.array([0, 5, 5.0]), np.array([100, 100, 105.0]))
    transient = unread(wavering, [0], np.array([4.8, 4.9, 5.1, 5.2]))
    means = thin_for_fitting(transient, replace(transient.readings, drawdown=np.ones(4)))
    assert transient.own_rates(means) == pytest.approx([102.5])
    assert transient.own_rates(means, power=2) == pytest.approx([(100**2 + 105**2) / 2])


@pytest.mark.parametrize("days", [14, 30, 180, 1800])
def test_the_means_of_a_longer_record_show_as_much_of_its_tide(days):
    hours = np.arange(24 * days) / 24
    tide = np.sin(2 * np.pi * hours / 0.5)
    transient = unread(Signal(0, 2, hours, tide), times=hours[1:])
    means = thin_for_fitting(transient, replace(transient.readings, drawdown=tide[1:]))
    assert 100 < len(means) <= 500
    assert abs(means.drawdown.mean()) < 0.1 and means.drawdown.std() > 0.55


def test_a_small_slug_begins_a_period_like_a_large_one():
    slugs = Signal.of_slugs(0, 0, np.array([0, 1.0]), np.array([1, 0.01]))
    assert slugs.steps.tolist() == [0, 1]


@pytest.mark.parametrize(("skin", "found"), [(-3.0, -3.0), (-0.01, 0.0)])
def test_a_skin_is_below_0_only_where_nothing_else_fits(skin, found):
    transient = unread(wells=[0, 1], times=TIMES[16:])
    exact = simulate(UniformAquifer(T, S, casing_radius=RADIUS, skin=skin), transient)
    noise = np.random.default_rng(0).normal(0, 0.01, len(exact))
    fit = fit_uniform(with_drawdowns(transient, exact + noise))[0]
    assert fit.aquifer.skin[0] == pytest.approx(found, abs=0.05)
