import io
import sys
import threading

import nbformat
import pytest
from nbclient import NotebookClient

import switchlib as sl
from switchlib import progress

DECAY = sl.Network([sl.Reaction("decay", "X ->", k=1)], initial={"X": 5})


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def at_once(monkeypatch):
    monkeypatch.delenv("SWITCHLIB_PROGRESS", raising=False)
    monkeypatch.setattr(progress, "DELAY", 0)


@pytest.mark.parametrize(
    ("stream", "setting", "is_shown"),
    [(Terminal, "1", True), (Terminal, "0", False), (io.StringIO, "1", False)],
)
def test_a_terminal_gets_a_line_and_a_log_gets_nothing(monkeypatch, stream, setting, is_shown):
    monkeypatch.setenv("SWITCHLIB_PROGRESS", setting)
    monkeypatch.setattr(sys, "stderr", stream())
    sl.solve(DECAY)
    assert "solve" in sys.stderr.getvalue() if is_shown else not sys.stderr.getvalue()


def test_the_line_follows_the_work_and_needs_no_thread(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    threads = set(threading.enumerate())
    with progress.Progress("solving", total=3) as shown:
        shown.update("10 states", finished=2)
        while "20 states" not in sys.stderr.getvalue():  # the line is not redrawn at every call
            shown.update("20 states")
        assert set(threading.enumerate()) <= threads
    assert "solving, 2 of 3 tasks, 20 states" in sys.stderr.getvalue()


@pytest.mark.slow
def test_a_notebook_gets_a_line_that_is_no_warning_and_is_wiped():
    code = "from switchlib import progress\nprogress.DELAY = 0\nwith progress.Progress('solving'): pass"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    outputs = NotebookClient(notebook).execute().cells[0].outputs
    assert {output.name for output in outputs} == {"stdout"}
    *_, shown, wiped, _ = "".join(output.text for output in outputs).split("\r")
    assert "solving" in shown and wiped == " " * len(shown)
