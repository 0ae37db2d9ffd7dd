"""Travel times in a layered, heterogeneous model, against MODFLOW 6's particle tracking."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from studies.modflow_tracking import MF6, solve_flow, track

import hanford_pickle as hp

SHAPE, POROSITY = (3, 16, 24), 0.3


@pytest.mark.skipif(not MF6, reason="mf6 is not installed")
@pytest.mark.parametrize("has_water_table", [False, True])
def test_the_times_and_the_ends_are_those_of_modflow(tmp_path, has_water_table):
    layers, rows, columns = SHAPE
    noise = gaussian_filter(np.random.default_rng(5).normal(size=SHAPE), (0, 1, 1))
    k = np.array([10.0, 2.0, 25.0])[:, None, None] * np.exp(noise / noise.std())
    grid = {"nlay": layers, "nrow": rows, "ncol": columns, "delr": 50.0, "delc": 80.0}
    grid |= {"top": 60.0, "botm": [30.0, 20.0, 0.0]}
    held = [((0, row, 0), 55.0) for row in range(rows)]
    held += [((layer, row, columns - 1), 50.0) for row in range(rows) for layer in (0, 2)]
    packages = {
        "chd": {"stress_period_data": held},
        "wel": {"stress_period_data": [((2, 8, 14), -900.0)]},
        # Recharge falls on the cells' tops.
        "rcha": {"recharge": 4e-4, "auxiliary": ["iflowface"], "aux": {0: [-1]}},
    }
    npf = {"k": k, "k33": k / 10, "icelltype": [int(has_water_table), 0, 0]}
    solve_flow(tmp_path, grid, npf, packages, start=55.0)
    ends = track(tmp_path, grid, POROSITY, np.arange(k.size))[0]

    hp.import_modflow(tmp_path / "flow", tmp_path / "case")
    case = hp.load_case(tmp_path / "case", {"paths.porosity": POROSITY})
    result = hp.solve(case, conductivity=tmp_path / "case" / "reference.csv")
    times = result.fields["travel_time"]
    errors = np.abs(times - ends["t"]) / np.maximum(ends["t"], 1e-9)
    assert np.mean(errors <= 0.02) >= 0.95
    is_pumped = ends["icell"] - 1 == np.ravel_multi_index((2, 8, 14), SHAPE)
    (well,) = (one["name"] for one in result.summary["paths"]["outlets"] if one["kind"] == "well")
    assert is_pumped.mean() > 0.05 > 0.002 > np.abs(result.capture_map(well) - is_pumped).mean()
