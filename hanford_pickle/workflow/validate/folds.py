"""Sharing the folds of a validation among teams of ranks."""

from collections.abc import Callable
from typing import TypeVar

from hanford_pickle.errors import InputError
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.progress import Progress
from hanford_pickle.runtime.stack import MPI

T = TypeVar("T")


def in_teams(
    comm: MPI.Intracomm,
    smallest: int,
    folds: int,
    run_fold: Callable[[MPI.Intracomm, int], T],
    progress: Progress,
) -> list[T]:
    """What each fold gives, from fold 1, on every rank. The last few folds get larger teams."""
    outcomes: list[T] = []
    while left := folds - len(outcomes):
        teams, first = Teams(comm, max(smallest, -(-comm.size // left))), len(outcomes) + 1
        last, own = first + teams.count - 1, list[T | Exception]()
        with progress.stage(f"fold{f's {first} to' * (last > first)} {last} of {folds}"):
            try:
                own.append(run_fold(teams.team, first + teams.index))
            except (InputError, ArithmeticError) as error:  # A whole team meets these together.
                own.append(error)
            for (outcome,) in comm.allgather(own)[:: teams.size]:
                if isinstance(outcome, Exception):
                    raise outcome
                outcomes.append(outcome)
    return outcomes
