"""Chapters of one build share exact solutions."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import switchlib as sl
from switchlib.book.site import sharing
from switchlib.book.site.build import build

FLIP = sl.Transition("lambda", a=-4, b=4)


def small(scheme="EO-ED2", mu=0.8):
    return sl.genetic_switch(scheme, mu=mu)


@pytest.fixture
def solved(tmp_path, monkeypatch):
    """Turn sharing on, and list the models that are really solved."""
    models = []
    solve = sl.solve

    def counting(model, *arguments, **options):
        models.append(model)
        return solve(model, *arguments, **options)

    monkeypatch.setattr(sl, "solve", counting)
    sharing.share_solutions(tmp_path)
    return models


def test_an_equal_model_is_solved_once_however_it_was_made_or_used(solved):
    first = sl.solve(small("ED2"), FLIP, tolerance=1e-2)
    network = small("ORN")
    network.propensities(network.initial_state)
    model = sl.eliminate(network, ["dimerise_A", "dimerise_B"])
    second = sl.solve(model, FLIP, tolerance=1e-2)
    assert len(solved) == 1
    assert second.model is model
    assert second.to_xarray().identical(first.to_xarray())
    assert second.sensitivity("rate").identical(first.sensitivity("rate"))


@pytest.mark.slow
def test_any_difference_is_solved_afresh(solved):
    network = small("ORN")
    fast = ["dimerise_A", "dimerise_B", "bind_A", "bind_B"]
    models = [
        small(),
        small(mu=np.nextafter(0.8, 1).item()),
        small("EO-ED1"),
        sl.eliminate(network, fast, averages="rate", guard=False),
        sl.eliminate(network.replace(initial={"B": 4}), fast),
        sl.eliminate(
            network.replace(observables={"lambda": "A + 2*A2 + 2*OA2 - B - 2*B2 - 2*OB2 + 1"}), fast
        ),
    ]
    for model in models:
        sl.solve(model, FLIP)
    sl.solve(small())
    sl.solve(small(), FLIP.reversed())
    sl.solve(small(), FLIP, tolerance=1e-3)
    sl.solve(small(), FLIP, max_memory=1e9)
    sl.solve(small(), FLIP, times=[1])
    assert len(solved) == len(models) + 5


def test_an_edited_library_finds_nothing(solved, tmp_path, monkeypatch):
    sl.solve(small())
    monkeypatch.setattr(sharing, "library_digest", lambda: "edited")
    monkeypatch.setattr(sl, "solve", sl.solve.__wrapped__)
    sharing.share_solutions(tmp_path)
    sl.solve(small())
    assert len(solved) == 2


def test_callers_at_the_same_moment_wait_for_the_first(solved):
    with ThreadPoolExecutor(4) as pool:
        rates = set(pool.map(lambda _: sl.solve(small(), FLIP).rate, range(4)))
    assert len(solved) == len(rates) == 1


def test_every_caller_is_warned_even_if_the_first_would_not_listen(solved):
    one_peak = small(mu=3)
    with warnings.catch_warnings(action="ignore"):
        sl.solve(one_peak, FLIP)
    with pytest.warns(sl.BasinWarning) as caught:
        sl.solve(one_peak, FLIP)
    assert {warning.filename for warning in caught} == {__file__}
    assert len(solved) == 1


def test_bad_input_gets_the_usual_error(solved):
    with pytest.raises(ValueError, match="Expected a model"):
        sl.solve(lambda: None)
    with pytest.raises(ValueError, match="tolerance"):
        sl.solve(small(), tolerance=-1)


def test_a_full_disk_only_costs_time(solved, monkeypatch):
    def fail(path, data):
        path.touch()
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fail)
    assert sl.solve(small(), FLIP).rate == sl.solve(small(), FLIP).rate
    assert len(solved) == 2


@pytest.mark.slow
def test_chapters_share_within_a_build_unless_they_are_timed(mini, monkeypatch):
    def stop(*arguments):
        raise InterruptedError

    monkeypatch.setattr("switchlib.book.site.build._render", stop)
    monkeypatch.setattr("switchlib.book.site.build.cores", lambda: 2)
    # Only a solution that was computed goes through __init__.
    code = f"""
import switchlib as sl
made = sl.Solution.__init__
def note(*arguments, **options):
    with open({str(mini.root / "log")!r}, "a") as log:
        print(name, file=log)
    made(*arguments, **options)
sl.Solution.__init__ = note
sl.solve(sl.genetic_switch("ED2"))
"""
    mini.contents("other", "timed")
    mini.chapter("index", f"name = 'shared'{code}")
    mini.chapter("other", f"name = 'shared'{code}")
    mini.chapter("timed", f"name = 'timed'{code}", full="{}\n#     timed: true")
    with pytest.raises(InterruptedError):
        build([], mini.site)
    assert (mini.root / "log").read_text().split() == ["shared", "timed"]
    assert {path.suffix for path in mini.root.glob("_build/runs/*/*")} == {".ipynb"}
