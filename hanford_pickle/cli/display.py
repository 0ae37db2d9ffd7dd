"""Show how far a run has come: live bars on a terminal, plain lines in a log."""

import os
import sys
import time
from threading import Event, Thread
from typing import TextIO

from hanford_pickle.progress import Progress
from hanford_pickle.runtime import launcher

STYLE_VARIABLE = "HANFORD_PICKLE_PROGRESS"
SECONDS_BETWEEN_LINES = 3.0


def say(text: str, stream: TextIO | None = None) -> None:
    """Print at once. A reader that has gone, as in ``| head``, does not cost the results."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class Display(Progress):
    """Shows nothing, as on every rank but the first."""

    def close(self) -> None:
        """Give the terminal back, even in the middle of a stage."""


class Lines(Display):
    """A line for each stage, and one every few seconds while it lasts.

    Args:
        is_brief: Whether a stage that ends within those seconds gets no line.
    """

    def __init__(self, started: float | None = None, is_brief: bool = False) -> None:
        super().__init__(started)
        self._is_brief, self._steps = is_brief, ""
        self._ended = Event()
        self._clock: Thread | None = None

    def begin(self, name: str) -> None:
        self.close()  # The last stage may have been given up.
        self._steps, began, stream = "", time.perf_counter(), sys.stdout

        def tick() -> None:
            while not self._ended.wait(SECONDS_BETWEEN_LINES):
                say(f"  {name}: {time.perf_counter() - began:.0f} s so far{self._steps}", stream)

        self._ended.clear()
        self._clock = Thread(target=tick, daemon=True)
        self._clock.start()

    def advance(self, done: int, total: int | None = None, note: str = "") -> None:
        self._steps = f", {_steps(done, total, note)}"

    def end(self, name: str, seconds: float) -> None:
        self.close()
        if seconds >= SECONDS_BETWEEN_LINES or not self._is_brief:
            say(f"  {name:<20}{seconds:7.2f} s")

    def close(self) -> None:
        self._ended.set()
        if self._clock:
            self._clock.join()


class Bars(Lines):
    """A moving bar for the current stage, which gives way to the stage's line."""

    def __init__(self, started: float | None = None, is_brief: bool = False) -> None:
        from rich import console, progress

        super().__init__(started, is_brief)
        self._bar = progress.Progress(
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description:<20}", markup=False),
            progress.BarColumn(24),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[steps]}", markup=False),
            console=console.Console(force_terminal=True),
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )

    def begin(self, name: str) -> None:
        self.close()
        self._bar.add_task(name, total=None, steps="")
        self._bar.start()

    def advance(self, done: int, total: int | None = None, note: str = "") -> None:
        for task in self._bar.task_ids:
            self._bar.update(task, completed=done, total=total, steps=_steps(done, total, note))

    def close(self) -> None:
        self._bar.stop()
        for task in self._bar.task_ids:
            self._bar.remove_task(task)


def create_display(started: float, silent: bool, is_brief: bool = False) -> Display:
    if silent:
        return Display(started)
    # Under mpiexec only the variable can say that a terminal is behind it.
    on_terminal = sys.stdout.isatty() and not launcher.fakes_a_terminal()
    on_terminal = on_terminal and os.environ.get("TERM") != "dumb"
    style = os.environ.get(STYLE_VARIABLE) or ("bars" if on_terminal else "lines")
    return (Bars if style == "bars" else Lines)(started, is_brief)


def _steps(done: int, total: int | None, note: str) -> str:
    count = f"{done:,} of {total:,}" if total else f"step {done:,}"
    return f"{count}, {note}" if note else count
