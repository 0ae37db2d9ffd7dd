"""An estimate from data that MODFLOW made under a water table, on a finer grid."""

import pytest
from studies.water_tables import create_case

import hanford_pickle as hp
from tests.modflow.running import MF6


@pytest.mark.skipif(not MF6, reason="mf6 is not installed")
def test_bayes_beats_kriging_with_tests_of_conductivity():
    case = create_case(1, is_confined=False)
    assert case.site.tests_give_conductivity
    kriging, bayes = (hp.estimate(case, method).summary for method in ("kriging", "bayes"))
    assert bayes["relative_error"] < 0.7 * kriging["relative_error"]
    assert bayes["coverage"] > 0.85
