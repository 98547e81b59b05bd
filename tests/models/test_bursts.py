import pickle

import numpy as np
import pytest
from scipy import stats
from support import network

import switchlib as sl


@pytest.mark.slow
def test_bursts_give_the_negative_binomial_and_single_births_do_not():
    def error(births):
        net = sl.Network([*births, sl.Reaction("decay", "P ->", k=1)], parameters={"k": 2})
        found = sl.solve(net).distribution("P")
        return np.abs(found - stats.nbinom.pmf(found["P"], 3, 1 / 5)).max()

    assert error(sl.geometric_burst("make", "P", "k + 1", mean=4, tail=1e-9)) < 1e-7
    assert error([sl.Reaction("make", "-> P", k=12)]) > 0.05


@pytest.mark.parametrize(("mean", "tail"), [(4, 1e-6), (0.01, 0.5), (30, 1e-2)])
def test_the_sizes_just_cover_all_but_the_tail(mean, tail):
    burst = pickle.loads(pickle.dumps(sl.geometric_burst("make", "P", 1, mean=mean, tail=tail)))
    net = sl.Network(burst)
    chances = net.propensities(net.initial_state)[0]
    assert chances == pytest.approx(stats.geom.pmf(net.changes[:, 0] + 1, 1 / (1 + mean)), rel=1e-12)
    dropped = 1 - 1 / (1 + mean) - chances.sum()
    assert dropped <= tail and (len(burst) == 1 or dropped + chances[-1] > tail)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mean": 0}, "mean must be"),
        ({"mean": "1 - 2"}, "mean must be"),
        ({"mean": 1e300}, "Raise tail"),
        ({"tail": 1}, "tail must be"),
        ({"propensity": "1) + (2"}, "'make'"),
        ({"species": "P + Q"}, "one species"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        sl.geometric_burst(**{"name": "make", "species": "P", "propensity": 1, "mean": 2} | change)


def test_bursts_that_are_not_unpacked_are_named():
    with pytest.raises(ValueError, match=r"Item 1 is of type list\. Unpack"):
        sl.Network([sl.Reaction("decay", "P ->", k=1), sl.geometric_burst("make", "P", 2, mean=3)])


@pytest.mark.slow
def test_a_mean_that_is_a_parameter_keeps_its_tail_under_replace():
    reactions = [*sl.geometric_burst("make", "P", 3, mean="b"), sl.Reaction("decay", "P ->", k=1)]
    small = sl.Network(reactions, parameters={"b": "2*half", "half": 0.25})
    for half in (5, 0.1):
        net = pickle.loads(pickle.dumps(small)).replace(parameters={"half": half})
        found = sl.solve(net).distribution("P")
        assert np.abs(found - stats.nbinom.pmf(found["P"], 3, 1 / (1 + 2 * half))).max() < 2e-5
        assert len(net.reactions) == 1 + len(sl.geometric_burst("make", "P", 3, mean=2 * half))
    assert not small.replace(parameters={"b": 0}).propensities([0]).any()
    with pytest.raises(ValueError, match="Raise tail"):
        small.replace(parameters={"b": 1e4})


def test_a_reduction_follows_the_mean_too():
    reactions = [
        *sl.geometric_burst("make", "P", 3, mean="b"),
        sl.Reaction("pair", "2 P <-> D", k=(1, 10)),
        sl.Reaction("decay", "P ->", k=1),
    ]
    reduced = sl.eliminate(sl.Network(reactions, parameters={"b": 0.1}), ["pair"])
    assert sl.solve(reduced.replace(parameters={"b": 3})).mean("P") == pytest.approx(9, rel=1e-4)


@pytest.mark.slow
def test_a_file_fails_at_a_mean_that_its_sizes_do_not_cover(tmp_path):
    net = sl.Network(sl.geometric_burst("make", "P", 3, mean="b"), parameters={"b": 2})
    sl.write_sbml(net, tmp_path / "bursts.xml")
    read = sl.read_model(tmp_path / "bursts.xml").replace(parameters={"b": 2.1})
    assert read.propensities([0])[0] @ read.changes[:, 0] == pytest.approx(6.3, rel=1e-4)
    with pytest.raises(ValueError, match="make_68"):
        read.replace(parameters={"b": 4})


@pytest.mark.parametrize(
    ("mean", "message"), [("P", "is P.*constant"), ("c", "Unknown.*'c'"), ("-b", "is -2")]
)
def test_a_mean_must_be_a_constant(mean, message):
    with pytest.raises(ValueError, match=message):
        sl.Network(sl.geometric_burst("make", "P", 3, mean=mean), parameters={"b": 2})


def bursty_gene(mean, *others):
    reactions = [*sl.geometric_burst("make", "P", 2, mean="b"), sl.Reaction("decay", "P ->", k=1)]
    return sl.Network([*reactions, *others], parameters={"b": mean})


@pytest.mark.parametrize("mean", [1, 20])
def test_a_burst_that_is_fast_stays_so_in_all_its_sizes(mean):
    net = bursty_gene(2, sl.Reaction("report", "-> Y", "P"))
    reduced = sl.eliminate(net, [reaction.name for reaction in net.reactions[:-1]])
    changed = reduced.replace(parameters={"b": mean})
    assert changed.propensities(changed.initial_state).item() == pytest.approx(2 * mean, rel=1e-4)


def test_a_sensitivity_where_the_number_of_sizes_changes():
    net = bursty_gene(1 / 9)  # the tail is exactly that of 11 sizes
    assert len(bursty_gene(0.11111).reactions) < len(bursty_gene(0.11112).reactions)
    assert sl.solve(net).sensitivity(mean="P").item() == pytest.approx(1, abs=1e-3)


def test_too_large_a_mean_in_a_file_names_the_remedy(tmp_path):
    sl.write_sbml(bursty_gene(2), tmp_path / "gene.xml")
    with pytest.raises(ValueError, match="too large for the sizes.*original model"):
        sl.solve(sl.read_model(tmp_path / "gene.xml").replace(parameters={"b": 4}))


LARGE_BURSTS = network("-> m; 0.1", "m -> m + P; 20000*m", "m -> ; 1000*m", "P -> ; P")


def time_to_exceed(level, rate=0.1, mean=20):
    """With bursts of every size: those that cross the level count by their total probability."""
    counts = np.arange(level + 1)
    sizes = counts - counts[:, None]
    jumps = rate * stats.geom.pmf(sizes + 1, 1 / (1 + mean)) * (sizes > 0) + np.diag(counts[1:], -1)
    exits = rate * (mean / (1 + mean)) ** (level + 1.0 - counts)
    waits = np.ones(level + 1)
    for n in range(level, 0, -1):  # remove the states from the top, without subtraction
        visits = jumps[:n, n] / (jumps[n, n - 1] + exits[n])
        jumps[:n, n - 1] += visits * jumps[n, n - 1]
        exits[:n] += visits * exits[n]
        waits[:n] += visits * waits[n]
    return waits[0] / exits[0]


def test_the_default_tail_keeps_the_bursts_that_make_a_rare_event():
    def found(**options):
        bursty = sl.replace_by_bursts(LARGE_BURSTS, "m", **options)
        return sl.solve(bursty, sl.Transition("P", b=300)).mean_first_passage_time

    assert time_to_exceed(300) == pytest.approx(1.75e7, rel=0.005)
    assert found() == pytest.approx(time_to_exceed(300), rel=1e-5)
    assert found(tail=1e-6) > 2 * time_to_exceed(300)


@pytest.mark.slow
@pytest.mark.parametrize("mean", [20, "b"])
def test_an_event_that_dropped_bursts_could_make_is_refused(mean):
    def solved(**options):
        bursts = sl.geometric_burst("make", "P", 0.1, mean=mean, **options)
        net = sl.Network([*bursts, sl.Reaction("decay", "P ->", k=1)], parameters={"b": 20})
        return sl.solve(net, sl.Transition("P", a=1, b=500), times=[1])

    solution = solved()
    for answer in ("rate", "mean_first_passage_time", "arrival"):
        with pytest.raises(sl.LimitError, match="tail="):
            getattr(solution, answer)
    assert solved(tail=3e-17).mean_first_passage_time == pytest.approx(time_to_exceed(500), rel=1e-5)


@pytest.mark.slow
def test_bursts_that_need_too_many_sizes_are_refused_with_a_remedy_that_works():
    with pytest.raises(ValueError, match="tail=.*1e-6"):
        sl.geometric_burst("make", "P", 1, mean=140)
    assert (140 / 141) ** (len(sl.geometric_burst("make", "P", 1, mean=140, tail=1e-6)) + 1) <= 1e-6
    with pytest.raises(ValueError, match="tail="):
        sl.Network([size for name in "PQR" for size in sl.geometric_burst(name, name, 1, mean=70)])
