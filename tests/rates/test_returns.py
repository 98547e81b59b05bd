"""A rate counts the passages of runs that have come back from B, or it is refused."""

import pytest
from support import agrees, network

import switchlib as sl

pytestmark = pytest.mark.filterwarnings("ignore::switchlib.BasinWarning")


@pytest.fixture(params=["ffs", "guided"])
def sampled(request):
    def sample(model, transition, **options):
        if request.param == "ffs":
            return sl.ffs(model, transition, rng=1, **options)
        return sl.guided_rate(model, transition, guide=model, rng=1, **options)

    return sample


def with_gene(*lines, boost):
    return network(*lines, f"-> X; 10 + {boost}*G1", "X -> ; X", initial={"G0": 1, "X": 10})


@pytest.mark.slow
def test_passages_that_come_in_clusters_are_all_counted(sampled):
    # While the slow gene is on, X goes to and fro. A restart would switch it off.
    model = with_gene("G0 -> G1; 0.005*G0", "G1 -> G0; 0.02*G1", boost=8)
    climb = sl.Transition("X", a=12.5, b=24)
    result, exact = sampled(model, climb), sl.solve(model, climb)
    assert agrees(result.rate, result.stderr, exact.rate)
    assert not agrees(result.rate, result.stderr, 1 / exact.mean_first_passage_time)


def self_activator(high):
    lines = [
        "Off -> On; 100*P*(P - 1)/46**2*Off",
        "On -> Off; 100*On",
        f"-> P; 8*Off + {high}*On",
        "P -> ; P",
    ]
    return network(*lines, initial={"Off": 1})


@pytest.mark.slow
def test_a_b_that_outlives_a_is_followed_back(sampled):
    model, flip = self_activator(88), sl.Transition("P", a=15, b=60)
    result, exact = sampled(model, flip, rel_error=0.02), sl.solve(model, flip)
    assert agrees(result.rate, result.stderr, exact.rate)
    assert not agrees(result.rate, result.stderr, 1 / exact.mean_first_passage_time)


@pytest.mark.slow
def test_a_b_that_outlives_a_by_far_is_refused(sampled):
    with pytest.raises(sl.SamplingError, match="come back from basin B"):
        sampled(self_activator(120), sl.Transition("P", a=15, b=60))


@pytest.mark.slow
@pytest.mark.parametrize(("valley", "b", "life"), [(16, 30, 20), (24, 35, 200), (36, 50, 10_000)])
def test_a_memory_of_a_lasting_b_is_refused(valley, b, life, sampled):
    # B holds for long, and turns on a gene that makes the next passage quick.
    lines = [
        f"G0 -> G1; G0*step(X - {b + 10})",
        f"G1 -> G0; G1/{life}",
        f"-> X; {2.5 * valley}*step(X - {valley})",
    ]
    with pytest.raises(sl.SamplingError, match="back from basin B"):
        sampled(with_gene(*lines, boost=valley / 3), sl.Transition("X", a=12.5, b=b))


@pytest.mark.slow
def test_a_memory_that_one_return_in_a_hundred_brings():
    lines = [
        "G0 -> G1; 0.004*G0*step(X - 25)",
        "G1 -> G0; 0.004*G1",
        "-> X; 6 + 2*G1 + 20*step(X - 15)",
        "X -> ; X",
    ]
    model, climb = network(*lines, initial={"G0": 1}), sl.Transition("X", a=7, b=23)
    with pytest.raises(sl.SamplingError, match="clusters"):
        sl.guided_rate(model, climb, guide=sl.eliminate(model, ["r0", "r1"]), rng=1)


def test_restarts_from_a_dead_end_are_the_definition(sampled):
    lines = ["X -> 2 X; 2*X / (1 + X/5)", "X -> ; X", "-> Y; 1", "Y -> ; Y"]
    model, extinction = network(*lines, initial={"X": 5}), sl.Transition("X", a=3.5, b=0.5)
    result, exact = sampled(model, extinction, rel_error=0.01), sl.solve(model, extinction).rate
    assert agrees(result.rate, result.stderr, exact) and not agrees(result.rate, result.stderr, 1.08 * exact)


@pytest.mark.slow
def test_a_slow_way_out_of_b_is_not_taken_for_a_dead_end():
    # A run comes back with its gene on, and so leaves A ten times as fast as from the initial state.
    lines = ["A -> B; (0.01 + 0.09*On)*A", "B -> C; 3e-4*B", "C -> D; C", "D -> B; D", "D -> A; 0.1*D"]
    model = network(*lines, "-> On; B*(1 - On)", "-> Y; 1", "Y -> ; Y", initial={"A": 1})
    result = sl.ffs(model, sl.Transition("B + C + D", a=0.2, b=0.8), rel_error=0.1, rng=1)
    assert agrees(result.rate, result.stderr, 0.1) and not agrees(result.rate, result.stderr, 0.01)


@pytest.mark.slow
def test_a_single_count_that_cannot_be_followed_back_is_left_to_solve(sampled):
    # B holds a run for some 1e15 jumps, and passages are too frequent for the middle of A to stand in.
    model, flip = network("-> X; 8 + 80*step(X - 12)", "X -> ; X"), sl.Transition("X", a=8, b=30)
    with pytest.raises(sl.SamplingError, match="come back from basin B.*solve"):
        sampled(model, flip, rel_error=0.01)


@pytest.mark.slow
def test_the_distribution_of_a_rare_tail():
    lines = ["-> m; 10", "m -> ; 5*m", "m -> m + X; {}*m", "X -> ; X"]
    model, brighter = (network(*(line.format(rate) for line in lines)) for rate in (5, 5.3))
    density = sl.ffs_distribution(model, sl.Transition("X", a=10, b=50), rng=1).sel(X=range(10, 50, 5))
    for solved, expected in [(model, True), (brighter, False)]:
        exact = sl.solve(solved, tolerance=1e-10).distribution("X").sel(X=density["X"])
        assert agrees(density["probability"], density["stderr"], exact.values) == expected


def test_a_guide_that_dies_out_behind_a_is_refused():
    lines = ["S + I -> 2 I; 1.6*S*I/130", "I -> S; I"]
    model = network(*lines, initial={"S": 80, "I": 50})
    with pytest.raises(sl.SamplingError, match="trap"):
        sl.guided_rate(model, sl.Transition("I", a=52, b=100), guide=model, rng=1)
