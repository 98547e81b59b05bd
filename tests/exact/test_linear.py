import numpy as np
import pytest
from scipy import linalg, sparse, stats

from switchlib.exact.markov import evolution, gth, multilevel
from switchlib.exact.markov.chain import HORIZON, Chain, Effort, one_blas_thread
from switchlib.exact.markov.multilevel import Solver
from switchlib.models.state_set import find_all, set_of


def grid_chain(side, exits, speed):
    """A random walk on a square, `speed` times faster along one axis, without detailed balance."""
    rng, number = np.random.default_rng(1), np.arange(side**2).reshape(side, side)
    padded = np.pad(number, 1, constant_values=-1)
    moves = [
        padded[1 + i : side + 1 + i, 1 + j : side + 1 + j].ravel()
        for i, j in [(0, 1), (0, -1), (1, 0), (-1, 0)]
    ]
    dense = np.zeros((side**2, side**2))
    for move, scale in zip(moves, [speed, speed, 1, 1], strict=True):
        dense[move >= 0, move[move >= 0]] = scale * rng.uniform(0.5, 2, np.sum(move >= 0))
    chain = Chain(sparse.csr_array(dense), exits * rng.random(side**2), number.ravel(), np.array([1, side]))
    return chain, dense - np.diag(dense.sum(axis=1) + chain.exits)


@pytest.fixture(params=["eliminated", "lumped"])
def method(request, monkeypatch):
    if request.param == "lumped":
        monkeypatch.setattr(multilevel, "CYCLE_COST", 1e-9)
        monkeypatch.setattr(multilevel, "COARSE_WORK", 0.1)
    return Effort(accuracy=1e-10, memory=0 if request.param == "lumped" else 1e9)


def test_occupation_times_match_a_dense_solver(method):
    chain, generator = grid_chain(10, 0.01, 50)
    source = np.eye(100)[3]
    assert Solver(chain, method).occupation(source, np.ones(100)) == pytest.approx(
        np.linalg.solve(-generator.T, source), 1e-7
    )


def test_stationary_distributions_match_a_dense_solver(method):
    chain, generator = grid_chain(10, 0, 50)
    expected = linalg.null_space(generator.T)[:, 0]
    assert Solver(chain, method).occupation(
        chain.start, np.full(100, HORIZON / 100)
    ) / HORIZON == pytest.approx(expected / expected.sum(), 1e-7)


@pytest.mark.parametrize("implicit_cost", [0, np.inf])
def test_evolution_matches_the_matrix_exponential(method, implicit_cost, monkeypatch):
    monkeypatch.setattr(evolution, "IMPLICIT_COST", implicit_cost)
    chain, generator = grid_chain(6, 0.01, 20)
    times, start = np.array([0, 0.5, 2, 2, 100]), np.eye(36)[0]
    expected = [start @ linalg.expm(t * generator) for t in times]
    found, *_ = evolution.evolve(chain, start, times, method._replace(floor=1))
    assert found[:, :-1] == pytest.approx(np.array(expected), abs=1e-7)
    assert found[:, -1] == pytest.approx(1 - np.sum(expected, axis=1), abs=1e-7)


@pytest.mark.parametrize("last_exit", [0, 1])
@one_blas_thread()
def test_implicit_steps_do_not_lose_a_distribution_that_travels(last_exit, monkeypatch):
    monkeypatch.setattr(evolution, "IMPLICIT_COST", 0)
    states = np.arange(2000)
    jumps = sparse.diags_array(np.ones(1999), offsets=1).tocsr()
    chain = Chain(jumps, last_exit * (states == 1999), states, np.array([1]))
    (found,), *_ = evolution.evolve(chain, chain.start, np.array([1500.0]), Effort(1e-8, memory=1e9, floor=1))
    assert found[:-1] == pytest.approx(stats.poisson.pmf(states, 1500), abs=1e-8)


def test_elimination_keeps_relative_precision_over_hundreds_of_decades():
    jumps = sparse.diags_array([np.full(99, 1e-5), np.ones(99)], offsets=[1, -1]).tocsr()
    plan = gth.plan_for(jumps)
    factors = gth.eliminate(jumps, np.full(100, 1 / HORIZON), plan)
    chances = gth.substitute(factors, plan, np.eye(100)[0]) / HORIZON
    assert chances[:50] == pytest.approx((1 - 1e-5) * 1e-5 ** np.arange(50), rel=1e-12, abs=0)


@pytest.mark.parametrize("density", [0.002, 0.02, 0.5])
def test_elimination_matches_a_dense_solver_whatever_the_pattern(density):
    rng = np.random.default_rng(2)
    dense = rng.random((300, 300)) * (rng.random((300, 300)) < density) * (1 - np.eye(300))
    jumps, (exits, source) = sparse.csr_array(dense), rng.random((2, 300))
    plan = gth.plan_for(jumps)
    expected = np.linalg.solve((np.diag(dense.sum(axis=1) + exits) - dense).T, source)
    assert gth.substitute(gth.eliminate(jumps, exits, plan), plan, source) == pytest.approx(expected, 1e-10)


def test_a_state_set_numbers_rows_by_first_appearance():
    known = set_of(np.array([[1, 2], [2, 1], [1, 2], [0, 0]]))
    assert find_all(known, np.array([[2, 1], [-0.0, 0], [2, 2]])).tolist() == [1, 2, -1]
