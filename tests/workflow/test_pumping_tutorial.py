"""The tutorial on pumping tests gives what it promises."""

import runpy

import numpy as np
import pytest

from hanford_pickle import load_result
from tests.inputs.test_manual import blocks, follow_tutorial
from tests.support import CHECKOUT

PAGE = "pumping-tests.md#tutorial"


def test_the_tutorial_finds_the_channel_and_forecasts_a_season(tmp_path):
    folder = follow_tutorial(tmp_path, PAGE)
    assert ("ini", (folder / "plan.toml").read_text()) in blocks(PAGE)
    result = load_result(folder / "results")
    x, y = result.mesh.centres.T
    true = runpy.run_path(CHECKOUT / "meshes" / "make_pumping_tests.py")["transmissivity"](x, y)
    among = (np.abs(x) < 45) & (np.abs(y) < 30)
    assert np.corrcoef(np.log(true[among]), result.log_transmissivity[among])[0, 1] > 0.9
    assert result.summary["drawdown_rmse"] < 0.004
    assert result.summary["storativity"]["value"] == pytest.approx(8e-4, rel=0.05)
    assert "better than Theis" in (folder / "validation" / "validation.html").read_text()
    forecast = load_result(folder / "forecast")
    sd = forecast.transient["sd"].reshape(12, 3)
    assert (sd[:, 1] > sd[:, 0]).all()
    (curve,) = (one for one in forecast.summary["transient"]["curves"] if one["well"] == "W6")
    peak = np.argmax(curve["drawdown"])
    assert (curve["times"][peak], curve["drawdown"][peak]) == pytest.approx((180, 17.7), rel=0.03)
