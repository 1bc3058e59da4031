import io
import logging
import sys
from types import SimpleNamespace

import pytest

from stressbench.common import notebook, progress
from stressbench.common.progress import Progress, meter, time_left, track

GOING = Progress.of_bytes(30_000_000, 120_000_000, time_left(60, 30, 120))
WAITING = Progress.of_bytes(
    2_000, 8_500, " (about 1 s left)", "lab: HTTP 429; trying again in 40 s"
)


def test_a_pipe_gets_a_line_now_and_then_and_when_a_wait_begins(monkeypatch, caplog):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    with caplog.at_level(logging.INFO, "stressbench"), meter("Fetching") as show:
        for clock.now, transfer in [(1, GOING), (21, GOING), (22, WAITING), (23, WAITING)]:
            show(transfer)
    assert [(record.levelname, record.message) for record in caplog.records] == [
        ("INFO", "Fetching: 30 of 120 MB (about 3 min left)"),
        ("WARNING", "Fetching: 2 of 9 kB (lab: HTTP 429; trying again in 40 s)"),
    ]


def test_the_first_item_does_not_count_towards_the_time_left(monkeypatch, caplog):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    with caplog.at_level(logging.INFO, "stressbench"):
        for seconds in track([15, 10, 10], "Folds", 3):
            clock.now += seconds
    assert caplog.messages == ["Folds: 2 of 3 (about 10 s left)"]


def test_a_terminal_shows_bytes_and_time_left(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "80")
    with meter("Fetching") as show:
        show(GOING)
    assert "30 of 120 MB (about 3 min left)" in screen.getvalue()


def test_a_notebook_shows_bytes_and_time_left(monkeypatch):
    display = pytest.importorskip("IPython.display")
    shown = []
    handle = SimpleNamespace(update=lambda content, raw: shown.append(content["text/plain"]))
    monkeypatch.setattr(display, "display", lambda *_, **__: handle)
    monkeypatch.setattr(notebook, "in_notebook", lambda: True)
    with meter("Fetching") as show:
        show(GOING)
    assert shown == ["Fetching: 30 of 120 MB (about 3 min left)", ""]
