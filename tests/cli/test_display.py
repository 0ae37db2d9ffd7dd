import io
import os
import re
import sys
from functools import partial
from queue import SimpleQueue

import pytest

from hanford_pickle.cli import display


def run_stage(progress):
    with progress.stage("ensemble [x]"):
        progress.advance(1200, 5000)
        progress.advance(3, note="objective 0.5")
    progress.close()


@pytest.mark.parametrize(("is_brief", "lines"), [(False, 1), (True, 0)])
def test_a_log_gets_a_plain_line_for_a_short_stage(capsys, monkeypatch, is_brief, lines):
    monkeypatch.delenv(display.STYLE_VARIABLE, raising=False)
    run_stage(display.create_display(0.0, silent=False, is_brief=is_brief))
    text = capsys.readouterr().out
    assert len(text.splitlines()) == lines
    assert "\x1b" not in text


def test_a_long_stage_shows_that_it_goes_on_with_or_without_steps(monkeypatch):
    said = SimpleQueue()
    monkeypatch.setattr(display, "say", lambda text, *_: said.put(text))
    monkeypatch.setattr(display, "SECONDS_BETWEEN_LINES", 0.01)
    progress = display.Lines(is_brief=True)
    lines = iter(partial(said.get, timeout=60), None)
    with progress.stage("read"):
        assert re.fullmatch(r"  read: \d+ s so far", next(lines))
        progress.advance(1200, 5000)
        assert any(line.endswith("so far, 1,200 of 5,000") for line in lines)
    assert any(re.fullmatch(r"  read +\d+\.\d\d s", line) for line in lines)
    assert said.empty()


def test_bars_can_be_asked_for_through_a_pipe_and_give_the_cursor_back(capsys, monkeypatch):
    monkeypatch.setenv(display.STYLE_VARIABLE, "bars")
    monkeypatch.setenv("TERM", "xterm")
    run_stage(display.create_display(0.0, silent=False))
    text = capsys.readouterr().out
    assert "ensemble [x]" in text
    assert "step 3, objective 0.5" in text
    assert text.rindex("\x1b[?25h") > text.rindex("\x1b[?25l")


@pytest.mark.parametrize("under_open_mpi", [False, True])
def test_the_terminal_that_open_mpi_gives_a_rank_gets_no_bars(monkeypatch, under_open_mpi):
    given = {"OMPI_COMM_WORLD_SIZE": "2"} if under_open_mpi else {}
    monkeypatch.setattr(os, "environ", {"TERM": "xterm", **given})
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    progress = display.create_display(0.0, silent=False)
    progress.close()
    assert isinstance(progress, display.Bars) != under_open_mpi


def test_a_silent_display_still_times_the_stages(capsys):
    progress = display.create_display(0.0, silent=True)
    run_stage(progress)
    assert capsys.readouterr().out == ""
    assert list(progress.timings()) == ["ensemble [x]", "total"]


def test_a_name_that_the_terminal_cannot_show_is_escaped(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    display.say("Brunnen Süd")
    assert sys.stdout.buffer.getvalue() == b"Brunnen S\\xfcd\n"


def test_a_reader_that_has_gone_does_not_stop_the_run():
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as stream:
        display.say("first", stream)
        assert os.path.samestat(os.fstat(writing), os.stat(os.devnull))  # noqa: PTH116
