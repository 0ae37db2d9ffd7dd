"""Put a set of files into a folder all together or not at all.

The folder may be the working directory or a mount point and may hold other files, so it is never
renamed itself. New files are written to a hidden folder inside it and then moved up. Runs that
write in one folder take turns.
"""

import fcntl
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from hanford_pickle.errors import InputError

_PREFIX = ".hanford-pickle-"
_ABANDONED_AFTER = 3600.0  # seconds
_STOPS = [signal.Signals[name] for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_LOCKED: ContextVar[tuple[Path, ...]] = ContextVar("locked folders", default=())


def check_writable(directory: Path) -> None:
    """Raise ``InputError`` unless ``directory`` is, or can become, a folder to write in."""
    nearest = next(path for path in (directory, *directory.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(nearest, "this is not a folder", "Choose another output folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(nearest, "this folder cannot be written to", "Choose another folder")


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Wait until no other run is writing in ``directory``, and keep the others out.

    Whether its files may be replaced has to be asked inside this block. The folder is made if need
    be, and is then removed again if it stays empty. Blocks for one folder may nest.
    """
    if (place := directory.resolve()) in _LOCKED.get():
        yield
        return
    check_writable(directory)
    missing = [path for path in (directory, *directory.parents) if not path.exists()]
    fatal = [stop for stop in _STOPS if signal.getsignal(stop) == signal.SIG_DFL]
    with _handled(fatal, lambda number, _: sys.exit(128 + number)), ExitStack() as stack:
        while True:
            directory.mkdir(parents=True, exist_ok=True)
            stack.callback(os.close, descriptor := os.open(directory, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX)  # The system releases it if the run is killed.
            if directory.is_dir() and os.path.samestat(os.fstat(descriptor), directory.stat()):
                break  # Otherwise the run before this one failed, and removed the folder.
        stack.callback(_LOCKED.reset, _LOCKED.set((*_LOCKED.get(), place)))
        try:
            yield
        finally:
            with _uninterrupted(), suppress(OSError):
                for path in missing:
                    path.rmdir()  # Fails, as it should, once the files are in.


@contextmanager
def staged(
    directory: Path, *, remove: Iterable[str] = (), last: str | None = None
) -> Iterator[Path]:
    """Give an empty folder whose files move into ``directory`` when the block ends well.

    After an exception, Ctrl-C or SIGTERM, ``directory`` is as it was. A signal that comes while
    the files are moving waits until they have moved.

    Args:
        directory: Made if need be. Files of the same names are replaced without asking.
        remove: Names of old files that go even when nothing replaces them.
        last: The file that marks the set as whole. It leaves first and arrives last, so that not
            even a killed process leaves it beside a mixed set.
    """
    work = None
    with blamed_on(directory), locked(directory):
        try:
            with _uninterrupted():
                work = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=directory))
            _sweep(directory)
            new = work / "new"
            new.mkdir()
            yield new
            _flush(new)
            with _uninterrupted():
                _swap(new, directory, work / "old", remove, last)
        finally:
            with _uninterrupted(), suppress(OSError):
                if work:
                    _discard(work)


@contextmanager
def blamed_on(directory: Path) -> Iterator[None]:
    """Make an ``OSError`` name the user's folder instead of a hidden one, or none."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(directory)) from error


def _swap(new: Path, directory: Path, old: Path, remove: Iterable[str], last: str | None) -> None:
    inside = {path.relative_to(new).as_posix(): path.is_dir() for path in new.rglob("*")}
    arriving = sorted((name for name in inside if not inside[name]), key=lambda name: name == last)
    leaving = sorted({*arriving, *remove}, key=lambda name: name != last)
    for name in leaving:
        if (directory / name).is_dir():
            raise InputError(directory / name, "a folder is in the way of this file", "Move it")
    moves = [
        (directory / name, old / name) for name in leaving if os.path.lexists(directory / name)
    ]
    moves += [(new / name, directory / name) for name in arriving]
    for name in filter(inside.get, inside):  # A program may expect a folder that is still empty.
        (directory / name).mkdir(parents=True, exist_ok=True)
    done = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            done.append((source, target))
    except OSError:
        for source, target in reversed(done):
            target.replace(source)
        raise
    shutil.rmtree(old, ignore_errors=True)


def _flush(folder: Path) -> None:
    # Network file systems and quotas may report a full disk only now.
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("ab") as file:
                os.fsync(file.fileno())


def _discard(work: Path) -> None:
    # Files left in ``old`` are the only copy of what a broken swap had moved away.
    if all(path.is_dir() for path in work.glob("old/**/*")):
        shutil.rmtree(work, ignore_errors=True)


def _sweep(directory: Path) -> None:
    """Remove what killed runs left, but not what a run on another computer is writing now."""
    for work in directory.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            touched = max(path.stat().st_mtime for path in (work, *work.rglob("*")))
            if time.time() - touched > _ABANDONED_AFTER:
                _discard(work)


@contextmanager
def _handled(stops: list[signal.Signals], handler: Callable[[int, Any], Any]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        stops = []  # Python delivers signals to the main thread only.
    before = {
        stop: signal.signal(stop, handler) for stop in stops if signal.getsignal(stop) is not None
    }
    try:
        yield
    finally:
        for stop, earlier in before.items():
            signal.signal(stop, earlier)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    held: list[int] = []
    try:
        with _handled(_STOPS, lambda number, _: held.append(number)):
            yield
    finally:
        if held:
            signal.raise_signal(held[0])
