"""Folds shared among teams of ranks."""

import pytest

from hanford_pickle.errors import InputError
from hanford_pickle.progress import Progress
from hanford_pickle.workflow.validate.folds import in_teams
from tests.site.sites import refusal

pytestmark = pytest.mark.mpi


def test_each_fold_runs_once_and_a_last_one_has_all_ranks(comm):
    folds = 2 * comm.size + 1
    found = in_teams(comm, 1, folds, lambda team, fold: (fold, team.size), Progress())
    assert found == [*((fold, 1) for fold in range(1, folds)), (folds, comm.size)]


def test_a_refusal_in_one_team_reaches_all(comm):
    def run_fold(team, fold):
        if fold == 2:
            raise InputError("heads", "the second fold fails", "Add wells")

    assert "second fold" in refusal(in_teams, comm, 1, 5, run_fold, Progress())
