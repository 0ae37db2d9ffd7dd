"""The tutorial on MODFLOW gives what it promises."""

import runpy

import numpy as np

from hanford_pickle import load_result
from tests.inputs.test_manual import follow_tutorial
from tests.modflow.running import run_mf6
from tests.support import CHECKOUT


def test_the_calibrated_model_is_near_the_true_site(tmp_path):
    folder = follow_tutorial(tmp_path, "modflow.md#tutorial")
    site = runpy.run_path(CHECKOUT / "meshes" / "make_modflow_site.py")
    true = site["true_heads"]()[:, 1::3, 1::3].reshape(3, -1)
    before, after = (run_mf6(folder / name) for name in ("model", "calibrated"))
    assert (
        np.sqrt(np.mean((after - true) ** 2)) < 0.1 < 0.8 < np.sqrt(np.mean((before - true) ** 2))
    )
    result = load_result(folder / "results")
    assert abs(after.ravel() - result.head).max() < 1e-3
    k, k33 = np.log(site["true_conductivities"](*site["centres"](1))).reshape(2, 3, -1)
    gravel = result.in_layer(3)
    assert np.corrcoef(k[2], gravel.log_transmissivity)[0, 1] > 0.75
    assert np.corrcoef(k33[1], gravel.fields["log_leakance"])[0, 1] > 0.7
    assert len(list((folder / "calibrated" / "realisations").iterdir())) == 20
