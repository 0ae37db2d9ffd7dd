"""Heads of campaigns whose levels disagree are not taken for one steady state."""

import numpy as np
import pytest

from tests.site.sites import make_case, refusal


def heads(seed, step, dates=("2023-03-15", "2023-09-15"), count=40):
    """The wells of the east are read on the second date, when levels are lower by the step."""
    random = np.random.default_rng(seed)
    x, y = random.uniform(1, 29, count), random.uniform(1, 19, count)
    level = 5 - x / 20 + 0.2 * np.sin(x / 5) * np.cos(y / 6) + random.normal(0, 0.01, count)
    is_east = x > 15
    return {"x": x, "y": y, "head": level - step * is_east, "date": np.take(dates, 1 * is_east)}


@pytest.mark.parametrize("seed", range(5))
def test_a_step_between_campaigns_is_refused_and_a_smooth_surface_is_not(seed):
    assert len(make_case(heads=heads(seed, 0.0)).site.heads) == 40
    message = refusal(make_case, heads=heads(seed, 0.5))
    assert all(word in message for word in ("2023-03-15", "2023-09-15", "date = false"))


def test_one_campaign_or_a_key_confirms_one_state():
    assert len(make_case(heads=heads(0, 0.5, ("2023-03-15", "2023-03-20"))).site.heads) == 40
    assert len(make_case(heads={"file": heads(0, 0.5), "date": False}).site.heads) == 40


def test_seasons_are_averaged_only_if_every_well_has_them():
    spring = heads(0, 0.0, ("3/15/23", "3/16/23"), count=8)
    autumn = spring | {"head": spring["head"] - 0.6, "date": ["9/15/23"] * 8}
    both = {key: np.append(spring[key], autumn[key]) for key in spring}
    assert make_case(heads=both).site.heads.values == pytest.approx(spring["head"] - 0.3)
    assert "0.6 below" in refusal(make_case, heads={key: own[:12] for key, own in both.items()})


def test_more_rows_at_one_place_than_a_nest_has_are_one_well():
    rows = {"x": [5.0] * 5 + [15.0] * 2, "y": 5.0, "head": [4.0, 4.1, 4.2, 4.3, 4.4, 4.0, 4.1]}
    assert make_case(heads=rows).site.heads.values == pytest.approx([4.2, 4.0, 4.1])
