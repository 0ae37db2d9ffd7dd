"""The choice between one level and two."""

import pytest

import hanford_pickle as hp
from hanford_pickle.inverse.coarse_error import TooCoarseError
from hanford_pickle.progress import Progress
from hanford_pickle.site import prior_grid
from hanford_pickle.workflow.estimate import estimating
from hanford_pickle.workflow.resources import levels, machine, memory
from hanford_pickle.workflow.validate.validation import validate
from tests.aquifers import valley
from tests.site.sites import refusal

pytestmark = pytest.mark.mpi
TWO = {"solver": {"levels": 2}}


def test_validate_drops_a_coarse_grid_that_estimate_drops(comm, monkeypatch):
    monkeypatch.setattr(levels, "FEWEST_CELLS", 100)
    create_aquifer, grids = estimating.create_aquifer, []

    def recording(*arguments):
        grids.append(arguments[3])
        return create_aquifer(*arguments)

    monkeypatch.setattr(estimating, "create_aquifer", recording)
    case = valley(method="map", noise=0.05)
    assert hp.estimate(case).summary["settings"]["solver"]["levels"] == 1
    validate(case, 2, comm, Progress())
    assert grids == [None] * 3


@pytest.mark.parametrize("nodes", [14**2, 48**2], ids=["refined", "dropped"])
def test_memory_is_checked_again_for_the_next_coarse_grid(comm, monkeypatch, nodes):
    monkeypatch.setattr(prior_grid, "MOST_NODES", nodes)
    monkeypatch.setattr(prior_grid, "FEWEST_NODES", nodes)
    monkeypatch.setattr(memory, "MOST_NODES", 200)
    case, sizes = valley(method="bayes", refine=1, **TWO), []

    def too_coarse(aquifer, *_):
        sizes.append(len(aquifer.nodes))
        enough = sum(memory.needs(case, case.settings, comm.size, sizes[0]).values())
        monkeypatch.setattr(machine, "available_memory", lambda: enough * machine.ranks_here(comm))
        assert len(sizes) == 1, "a run began that cannot fit"
        raise TooCoarseError

    monkeypatch.setattr(estimating, "apply_method", too_coarse)
    assert "GiB of memory" in refusal(hp.estimate, case)


def test_pickle_chooses_a_head_model_that_suits_two_levels():
    used = hp.estimate(valley(noise=0.05, prior={"terms": 60}, **TWO)).summary["settings"]
    assert (used["solver"]["levels"], used["pickle"]["head_model"]) == (2, "linear")
    assert "ensemble" in refusal(hp.estimate, valley(pickle={"head_model": "ensemble"}, **TWO))
