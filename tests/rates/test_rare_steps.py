"""What plain runs do not see is sampled all the same, or refused by name. What does not matter is let be."""

import pytest
from support import FLIP, agrees, network, reference

import switchlib as sl

pytestmark = pytest.mark.filterwarnings("ignore::switchlib.BasinWarning")
CLIMB = sl.Transition("X", a=10.5, b=40)
METHODS = {
    "ffs": lambda model, climb: sl.ffs(model, climb, rng=1),
    "guided": lambda model, climb: sl.guided_rate(model, climb, guide=model, rng=1),
    "blind": lambda model, climb: sl.guided_rate(model, climb, guide=network("-> X; 10", "X -> ; X"), rng=1),
}


def with_gene(*lines, boost=60):
    return network(*lines, f"-> X; 10 + {boost}*G1", "X -> ; X", initial={"G0": 1, "X": 10})


def assert_right(result, model, climb):
    exact = sl.solve(model, climb).rate
    assert agrees(result.rate, result.stderr, exact)
    assert not agrees(result.rate, result.stderr, 0.6 * exact)


RARE = {
    "in the basin": (with_gene("G0 -> G1; 1e-9*G0", "G1 -> G0; G1"), CLIMB, "r0"),
    "met by a lucky replica": (with_gene("G0 -> G1; 1e-7*G0", "G1 -> G0; G1"), CLIMB, "r0"),
    "after another": (
        with_gene("G0 -> H; 1e-5*G0", "H -> G0; H", "H -> G1; 1e-4*H", "G1 -> G0; G1"),
        CLIMB,
        "r2",
    ),
    "after a fleeting state": (
        with_gene("G0 -> H; G0", "H -> G0; 1e7*H", "H -> G1; 1e-2*H", "G1 -> G0; G1"),
        CLIMB,
        "r2",
    ),
    "twice over": (
        network("-> Y; 3e-5", "Y -> ; Y", "-> X; 10 + 60*step(Y - 1)", "X -> ; X", initial={"X": 10}),
        CLIMB,
        "r0",
    ),
    "a burst": (network("-> 40 X; 1e-9", "-> X; 10", "X -> ; X"), CLIMB, "r0"),
    "on the way": (
        with_gene("G0 -> G1; 1e-9*G0*step(X - 24)", "G1 -> G0; G1"),
        sl.Transition("X", a=10.5, b=50),
        "r0",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", RARE)
def test_a_guide_that_knows_a_rare_step_leads_through_it(case):
    model, climb, _ = RARE[case]
    assert_right(METHODS["guided"](model, climb), model, climb)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ffs", "blind"])
@pytest.mark.parametrize("case", RARE)
def test_a_rare_step_that_would_be_missed_is_named(case, method):
    model, climb, culprit = RARE[case]
    with pytest.raises(sl.SamplingError, match=f"'{culprit}' is too rare"):
        METHODS[method](model, climb)


DETUNED = {
    "rare promoter": (["G -> H; 3e-7*f*G", "H -> G; 2*H", "-> X; 8 + 150/f*H"], 8.5, 36),
    "two rare steps": (
        ["G -> H; 1e-4*f*G", "H -> G; H", "H -> K; 1e-4*H", "K -> G; K", "-> X; 8 + 150/f*K"],
        8.5,
        40,
    ),
    "a step half way": (["G -> H; 1e-7*G", "H -> G; f*H", "-> X; 8 + 14*f*H"], 8.5, 42),
    "a hidden fluctuation": (["-> Y; 20*f**0.25*G", "Y -> ; Y", "-> X; 8 + 400/f*step(Y - 44)"], 8.5, 42),
    "a leaky mRNA": (
        [
            "-> m; 1e-6*f*G + 0.5*X**4/(40**4 + X**4)*step(X - 15)",
            "m -> ; m",
            "m -> m + X; 100/f*m",
            "-> X; 2",
        ],
        2.5,
        50,
    ),
    "returns that turn round": (["G -> H; 0.01*f*G", "H -> G; 0.02*H", "-> X; 8 + 12/f*H"], 14, 30),
    "returns that turn round after a rare step": (
        ["G -> H; 1e-7*f*G", "H -> G; 0.02*H", "-> X; 8 + 12/f*H"],
        14,
        30,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", DETUNED)
def test_a_detuned_guide_is_right_on_hard_networks(case):
    lines, a, b = DETUNED[case]
    model = network(*lines, "X -> ; X", parameters={"f": 1}, initial={"G": 1, "X": int(a)})
    climb = sl.Transition("X", a=a, b=b)
    result = sl.guided_rate(model, climb, guide=model.replace(parameters={"f": 1.25}), rel_error=0.03, rng=1)
    assert_right(result, model, climb)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("back", [0, 1e-8])
def test_a_rare_step_into_a_lasting_state_is_refused(back, method):
    model = with_gene("G0 -> G1; 1e-8*G0", f"G1 -> G0; {back}*G1", boost=2)
    with pytest.raises(sl.SamplingError, match="lasts? very long"):
        METHODS[method](model, CLIMB)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("on", "boost"), [(1e-15, 60), (1e-9, 1)])
def test_a_rare_step_that_is_worth_too_little_is_let_be(on, boost, method):
    model = with_gene(f"G0 -> G1; {on}*G0", "G1 -> G0; G1", boost=boost)
    assert_right(METHODS[method](model, CLIMB), model, CLIMB)


def test_a_distribution_is_refused_too():
    model = network("-> 40 X; 1e-9", "-> X; 10 + 40*step(X - 36)", "X -> ; X")
    with pytest.raises(sl.SamplingError, match="'r0' is too rare"):
        sl.ffs_distribution(model, sl.Transition("X", a=10.5, b=46), rel_error=0.1, rng=1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ffs", "guided"])
def test_an_event_that_dropped_bursts_could_make_is_refused(method):
    bursts = sl.geometric_burst("make", "X", 2, mean=1)
    model = sl.Network([*bursts, sl.Reaction("decay", "X ->", k=1)])
    with pytest.raises((sl.LimitError, sl.SamplingError), match="tail=|'make_.*too rare"):
        METHODS[method](model, sl.Transition("X", a=2.5, b=50))


@pytest.mark.slow
def test_a_variable_that_does_not_settle_is_named():
    model = network("-> Y; 0.01", "Y -> ; 1e-7*Y", "-> X; 10 + Y/20000", "X -> ; X")
    with pytest.raises(sl.SamplingError, match="Y changes too slowly"):
        sl.ffs(model, sl.Transition("X", a=10.5, b=25), rel_error=0.1, rng=1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 8])
def test_a_common_reaction_is_not_taken_for_a_rare_one_when_it_fires_twice(seed):
    found = sl.ffs(sl.genetic_switch(), FLIP, rel_error=0.2, rng=seed)
    exact = reference("ORN").k_AB
    assert agrees(found.rate, found.stderr, exact) and not agrees(found.rate, found.stderr, 3 * exact)
