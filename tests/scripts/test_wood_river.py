"""The manual's real valley is read as published, and keeps its water table under the land."""

from dataclasses import replace

import numpy as np
import pytest
from studies.valley_hydrographs import LAST_FITTED, load_with_history

import hanford_pickle as hp
from hanford_pickle.mesh.locate import connected_parts
from tests.aquifers import rms


def test_the_valley_of_the_manual(real_sites):
    pytest.importorskip("pyogrio")
    case = load_with_history(real_sites / "wood-river", "unknown")
    site = case.site
    assert site.mesh.areas.sum() == pytest.approx(260.1e6, rel=0.02)
    assert connected_parts(site.mesh).max() == 0
    assert (len(site.heads), len(site.mean_levels), len(site.history.record)) == (93, 16, 2691)
    # One reach is called "None", which is no name.
    assert {*site.flows.names, ""} == set(site.head_dependent.reaches) and len(site.flows) == 6
    assert 1468 < site.leakage.values.min() < site.leakage.values.max() < 2115
    # The tributaries' file also holds the whole outline, in a folder that is not asked for.
    assert len(site.boundary.edges) < 0.7 * len(site.mesh.boundary_edges)
    # The guess alone is far too tight for this much water, so that most of it must seep out.
    case.site = replace(site, history=None)
    result = hp.solve(case, np.exp(site.guess))
    above = result.head - site.spill_level
    assert above[site.zones == 0].max() < 1 and result.summary["water_balance"]["seepage"] < -1e5


def test_an_unknown_recharge_forecasts_the_real_levels_to_about_a_metre(real_sites):
    pytest.importorskip("pyogrio")
    case = load_with_history(real_sites / "wood-river", "unknown")
    held = hp.validate(case, after=str(LAST_FITTED)).of_kind("level")
    assert rms(held["predicted"] - held["observed"]) < 1.5
