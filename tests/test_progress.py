import queue

import nbformat
import numba
import pytest
from nbclient import NotebookClient

from switchlib import progress
from switchlib.progress import Progress


@pytest.fixture
def wait_for(monkeypatch):
    """A function that returns once the line of progress shows some words."""
    lines = queue.Queue()
    monkeypatch.delenv("SWITCHLIB_PROGRESS", raising=False)
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(progress, "_INTERVAL", 0.01)
    monkeypatch.setattr(progress._TerminalLine, "show", lambda self, text: lines.put(text))

    def wait(words):
        assert any(words in lines.get(timeout=60) for _ in range(3000))

    return wait


def test_the_line_follows_the_work(wait_for):
    with Progress("solving", total=3) as shown:
        wait_for("solving: 0 of 3 tasks [")
        shown.update("10 states", finished=1)
        shown.update("20 states", finished=1)
        wait_for("solving: 2 of 3 tasks, 20 states [")


def test_the_line_says_compiling_while_the_caller_is_held_up_by_it(wait_for):
    def placeholder():
        raise NotImplementedError

    @numba.extending.overload(placeholder)
    def called_by_the_compiler():
        wait_for("solving: compiling")
        return lambda: 1

    with Progress("solving") as shown:
        numba.njit(lambda: placeholder())()
        shown.update("compiled")
        wait_for("solving: compiled")


@pytest.mark.slow
def test_a_notebook_is_left_with_nothing_to_see(monkeypatch):
    monkeypatch.delenv("SWITCHLIB_PROGRESS", raising=False)
    code = "from switchlib import progress\nprogress.DELAY = 0\nwith progress.Progress('solving'): pass"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    (output,) = NotebookClient(notebook).execute().cells[0].outputs
    assert output.output_type == "display_data"
    assert not any(output.data.values())
