"""Finished runs kept one to a file, so that an interrupted study carries on where it stopped."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from hanford_pickle.runtime.stack import MPI
from hanford_pickle.workflow.resources.machine import shared_cores

Record = dict[str, Any]


def column(records: list[Record], run: str, key: str) -> np.ndarray:
    """One figure of one run, from each record."""
    return np.array([record[run][key] for record in records])


class Job(Protocol):
    @property
    def name(self) -> str: ...

    def run(self, comm: MPI.Intracomm) -> Record: ...


class Ledger:
    def __init__(self, folder: Path) -> None:
        self._folder = folder / "runs"
        self._folder.mkdir(parents=True, exist_ok=True)

    def __getitem__(self, job: Job) -> Record:
        return dict(json.loads(self._path(job.name).read_text()))

    def share_out(self, jobs: Iterable[Job]) -> None:
        """Deal the unfinished jobs to the ranks, each of which runs its own alone."""
        comm = MPI.COMM_WORLD
        missing = comm.bcast(list({j.name: j for j in jobs if not self._has(j.name)}.values()))
        with shared_cores(comm):
            for job in missing[comm.rank :: comm.size]:
                self._store(job.name, job.run(MPI.COMM_SELF))
        comm.Barrier()

    def run_together(self, jobs: Iterable[Job]) -> None:
        """Run the unfinished jobs one by one, each on all ranks."""
        comm = MPI.COMM_WORLD
        for job in comm.bcast([job for job in jobs if not self._has(job.name)]):
            record = job.run(comm)
            if comm.rank == 0:
                self._store(job.name, record)
        comm.Barrier()

    def remember(self, name: str, measure: Callable[[], Record]) -> Record:
        """The stored record of this name, measured first if there is none. Serial."""
        if not self._has(name):
            self._store(name, measure())
        return dict(json.loads(self._path(name).read_text()))

    def _has(self, name: str) -> bool:
        return self._path(name).exists()

    def _store(self, name: str, record: Record) -> None:
        draft = self._path(name).with_suffix(".part")
        draft.write_text(json.dumps(record))
        draft.replace(self._path(name))
        print(f"done: {name}", flush=True)

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}.json"
