"""One site gives one estimate, in whatever units, date spellings and zones its tables come."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from scipy.special import exp1

import hanford_pickle as hp
from tests.site.sites import rectangle

FOOT, GALLON = 0.3048, 0.003785411784
# Each unit in metres and days.
LENGTH = {"m": 1, "ft": FOOT, "cm": 0.01, "feet": FOOT, "mm": 0.001, "in": FOOT / 12}
PLACE = {"m": 1, "km": 1000, "ft": FOOT}
SPEED = {"m/d": 1, "mm/yr": 1e-3 / 365.25, "in/yr": FOOT / 12 / 365.25, "m s-1": 86400}
AREA = {"m²/d": 1, "m2/s": 86400, "ft^2/day": FOOT**2, "gpd/ft": GALLON / FOOT}
RATE = {"m3/d": 1, "L/s": 86.4, "gpm": 1440 * GALLON, "m³/h": 24, "cfs": 86400 * FOOT**3}
DATES = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M",
    "%d.%m.%Y %H:%M",
    "%m/%d/%y %I:%M %p",
    "%d %b %Y %H:%M",
]
ZONES = [0, 1, -7, 5.5, 12]

START = datetime(2024, 3, 17, 22, 30, tzinfo=UTC)
MINUTES = np.array([10, 20, 45, 90, 180, 360, 720])
X, Y = np.random.default_rng(0).uniform([20, 20], [780, 580], (12, 2)).T


def write_site(folder, seed):
    """Seed 0 writes the site in metres, days and UTC."""
    random = np.random.default_rng(seed)

    def pick(choices):
        return list(choices)[random.integers(len(choices)) if seed else 0]

    def column(name, values, units):
        unit = pick(units)
        return {pick(["{} ({})", "{} [{}]"]).format(name, unit): np.divide(values, units[unit])}

    def places(x, y):
        return column("x", x, PLACE) | column("y", y, PLACE)

    def clock(name, minutes):
        zone, form = timezone(timedelta(hours=pick(ZONES))), pick(DATES)
        moments = [(START + timedelta(minutes=int(m))).astimezone(zone) for m in minutes]
        offset = moments[0].isoformat()[-6:]
        texts = [moment.strftime(form) for moment in moments]
        in_cells, in_header = (
            {name: [f"{text}{offset}" for text in texts]},
            {f"{name} (UTC{offset})": texts},
        )
        return pick([in_cells, in_header, {name: texts, "Time zone": f"UTC{offset}"}])

    def table(name, columns):
        separator = pick(",;\t")
        rows = [columns, *zip(*np.broadcast_arrays(*columns.values()), strict=True)]
        path = folder / f"{name}.csv"
        path.write_text("\n".join(separator.join(map(str, row)) for row in rows), "utf-8")
        return path

    tests = column("T", 200 * np.exp(np.sin(X[:6] / 200) / 2), AREA)
    tests = pick([tests, {f"ln {header}": np.log(values) for header, values in tests.items()}])
    heads = 100 - X / 200 + np.sin(Y / 150) / 10
    drawdown = 500 / (800 * np.pi) * exp1(100**2 * 1e-3 / (800 * MINUTES / 1440))
    river = (
        places([450, 450], [450, 550])
        | column("Stage", 98, LENGTH)
        | column("Conductance", 50, AREA)
    )
    return hp.Case(
        mesh=rectangle(8, 6, 100.0),
        units={"length": "m", "time": "day"},
        method="bayes",
        prior={"sd": 0.5, "length": 300.0, "ratio": 1},
        uncertain={"automatic": False},
        boundary=[
            {"line": table("west", places(0, [0, 600]) | column("Stage", 100, LENGTH))},
            {"group": "east", "head": 96},
        ],
        heads=table(
            "heads", places(X, Y) | column("Head", heads, LENGTH) | column("sd", 0.1, LENGTH)
        ),
        transmissivities=table("tests", places(X[:6], Y[:6]) | tests),
        pumping=table("pumping", places([650], 150) | column("Rate", 100, RATE)),
        leakage=table("river", river),
        recharge=table("recharge", column("Recharge", np.full(48, 2e-4), SPEED)),
        transient={
            "wells": table("wells", {"name": ["P", "O"]} | places([350, 450], 250)),
            "rates": table(
                "rates", {"well": "P"} | clock("Start", [0]) | column("Rate", 500, RATE)
            ),
            "drawdowns": table(
                "drawdowns",
                {"well": "O"} | clock("Time", MINUTES) | column("Drawdown", drawdown, LENGTH),
            ),
        },
    )


def numbers(case):
    site, readings = case.site, case.site.transient.readings
    parts = [site.heads.xy, site.heads.values, site.heads.sd, site.tests.values, site.recharge]
    parts += [
        site.pumping.values,
        site.leakage.values,
        site.leakage.conductance,
        site.boundary.head,
    ]
    parts += [site.transient.signals[0].values, readings.time, readings.drawdown]
    return np.concatenate([np.ravel(part) for part in parts])


@pytest.mark.parametrize("seed", range(1, 21))
def test_every_spelling_is_read_alike(tmp_path, seed):
    plain, other = write_site(tmp_path, 0), write_site(tmp_path, seed)
    np.testing.assert_allclose(numbers(other), numbers(plain), rtol=1e-9)


def test_every_spelling_gives_the_same_estimate(tmp_path):
    plain, *others = (hp.estimate(write_site(tmp_path, seed)) for seed in range(3))
    assert np.ptp(plain.log_transmissivity) > 0.1
    for other in others:
        np.testing.assert_allclose(other.log_transmissivity, plain.log_transmissivity, atol=1e-3)
