"""A distribution that the time stepping has spoilt is no answer."""

import pytest
from support import network

import switchlib as sl
from switchlib.exact import projection


def test_solve_refuses_when_probability_is_not_conserved(monkeypatch):
    model = network("X -> ; X", events=[sl.Event("fill", at=0, set={"X": 3})])
    assert sl.solve(model, times=[1]).error < 1e-5
    evolve = projection.evolve
    monkeypatch.setattr(projection, "evolve", lambda *arguments: 1.001 * evolve(*arguments))
    with pytest.raises(sl.LimitError, match=r"spoilt the distribution by 0\.001 at time 1\."):
        sl.solve(model, times=[1])
