"""The stages of a run: how long each took and how far it has come."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Progress:
    """Times stages and shows nothing. A display overrides ``begin``, ``advance`` and ``end``."""

    def __init__(self, started: float | None = None) -> None:
        self.seconds: dict[str, float] = {}
        self._started = time.perf_counter() if started is None else started

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Time the enclosed work under ``name``. Stages do not nest."""
        self.begin(name)
        start = time.perf_counter()
        try:
            yield
        finally:  # A run may begin again on a finer coarse grid, and that time counts too.
            elapsed = time.perf_counter() - start
            self.seconds[name] = self.seconds.get(name, 0.0) + elapsed
        self.end(name, elapsed)

    def timings(self) -> dict[str, float]:
        """Seconds by stage so far, and in ``total``."""
        seconds = {**self.seconds, "total": time.perf_counter() - self._started}
        return {name: round(value, 3) for name, value in seconds.items()}

    def begin(self, name: str) -> None:
        """A stage starts."""

    def advance(self, done: int, total: int | None = None, note: str = "") -> None:
        """The current stage has finished ``done`` steps, of ``total`` where that is known."""

    def end(self, name: str, seconds: float) -> None:
        """A stage is over."""
