import numpy as np
import pytest
from scipy import stats
from support import network, slow_except

import switchlib as sl

GENE = ["-> m; 3", "m -> m + P; k*m", "m -> ; g*m", "P -> ; P"]
RATES = {"k": 200, "g": 100}


def misfit(found, bursts, mean):
    return float(np.abs(found - stats.nbinom.pmf(found["P"], bursts, 1 / (1 + mean))).max())


def error(net, bursts, mean):
    return misfit(sl.solve(net).distribution("P"), bursts, mean)


GENES = {
    "plain": (GENE, {}),
    "two promoters": (["-> m; 1", "G -> G + m; 2*G", *GENE[1:]], {"initial": {"G": 1}}),
    "odd laws": (
        [GENE[0], "-> P; pow(m, 1)*k/4", "-> P; 3*k*m/4", "m -> ; g*m/2", "m -> ; m/(2/g)", GENE[3]],
        {},
    ),
    "a ribosome": ([GENE[0], "m + R -> m + R + P; k*m*R/5", *GENE[2:]], {"initial": {"R": 5}}),
    "an observable and a sink": (
        [GENE[0], "-> P; 4*k*level", "m -> W; g*m", GENE[3]],
        {"observables": {"level": "m/4"}, "fixed": "W"},
    ),
}


@pytest.mark.parametrize("case", slow_except(GENES, "plain"))
def test_a_gene_becomes_negative_binomial_and_follows_its_parameters(case):
    lines, options = GENES[case]
    bursty = sl.replace_by_bursts(network(*lines, parameters=RATES, **options), "m")
    assert "m" not in bursty.species and not bursty.observables
    found = sl.solve(bursty).distribution("P")
    assert misfit(found, 3, 2) < 1e-5 and misfit(found, 3, 2.1) > 1e-3
    assert error(bursty.replace(parameters={"g": 25}), 3, 8) < 1e-5


def test_a_file_with_a_compartment_and_reversible_reactions(tmp_path):
    (tmp_path / "gene.ant").write_text(
        "compartment cell = 4; species m in cell, P in cell; m = 0.5; P = 0; k = 200; g = 100; "
        "J0: -> m; cell*(0.75 - g*m); J1: => P; cell*k*m; J2: P => ; cell*P"
    )
    bursty = sl.replace_by_bursts(sl.read_model(tmp_path / "gene.ant", molecules_per_unit=1), ["m"])
    assert error(bursty, 3, 2) < 1e-5
    assert bursty.initial == {"P": 4}  # from two transcripts


@pytest.mark.parametrize(
    "lines",
    [
        ["-> m; 1", "m -> m + P + 2 Q; g*m/2"],
        ["-> m; 1", "m -> m + P; g*m/2", "m -> m + Q; g*m/4"],
        ["-> Q; 1", "Q -> m; Q", "m -> m + P; g*m"],
    ],
    ids=["two proteins at once", "an operon", "transcription that uses something up"],
)
@pytest.mark.slow
def test_it_is_the_limit_of_a_short_life(lines):
    full = network(*lines, "m -> ; g*m", "P -> ; P", "Q -> ; Q", parameters={"g": 1e4})
    exact = [sl.solve(model, tolerance=1e-4) for model in (full, sl.replace_by_bursts(full, "m"))]
    for moment in ("P", "Q", "P*P", "P*Q", "Q*Q"):
        assert exact[1].mean(moment) == pytest.approx(exact[0].mean(moment), rel=1e-3)


@pytest.mark.slow
def test_two_genes_with_plain_numbers():
    lines = [line.replace("k", "200").replace("g", "100") for line in GENE]
    net = network(*lines, *(line.replace("m", "n").replace("P", "Q") for line in lines))
    assert error(sl.replace_by_bursts(net, ["m", "n"]), 3, 2) < 1e-5


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("m + P -> ; m*P", "changes 'P' as it removes it"),
        ("m -> ; m*P", "depends on 'P' too"),
        ("m -> ; m / (1 + m)", "not proportional"),
        ("-> P; 1 + m", "not proportional"),
        ("P -> ; m*P", "uses up 'P'"),
        ("-> m; 1 / (1 + m)", "its own count"),
        ("-> 2 m; 1", "2 molecules at once"),
    ],
)
def test_a_refusal_names_the_reaction(line, message):
    with pytest.raises(ValueError, match=f"reaction 'r4'.*{message}"):
        sl.replace_by_bursts(network(*GENE, line, parameters=RATES), "m")


@pytest.mark.slow
def test_events_and_pulses_stay_unless_they_touch_the_intermediate():
    induce = sl.Event("induce", at=1, set={"G": 1})
    gene = network(
        "-> m; 3*G*step(50 - time)", *GENE[1:], parameters=RATES, initial={"G": 0}, events=[induce]
    )
    found = sl.solve(sl.replace_by_bursts(gene, "m"), times=[1, 40, 90]).relaxation("P")
    assert (found * found["P"]).sum("P").values == pytest.approx([0, 6, 0], abs=1e-3)
    for setting, message in [({"m": 0}, "event 'other'"), ({"k": 1}, "'r1'.*depends on 'k'")]:
        with pytest.raises(ValueError, match=message):
            sl.replace_by_bursts(gene.replace(events=[induce, sl.Event("other", at=2, set=setting)]), "m")


def test_other_refusals():
    gene = network(*GENE, parameters=RATES)
    for net, species, message in [
        (gene, "P", "no reaction makes anything from it"),
        (gene, "mm", "Did you mean 'm'"),
        (gene, [], "at least one"),
        (gene.replace(fixed="m"), "m", "it is fixed"),
        (gene.replace(parameters={"g": 0}), "m", "rate of 0"),
        (sl.genetic_switch("ED2"), "A", "takes a Network"),
    ]:
        with pytest.raises(ValueError, match=message):
            sl.replace_by_bursts(net, species)


@pytest.mark.parametrize(("law", "value"), [("k*m**n", 1), ("k*m + n", 0), ("k*m/(1 + n*m)", 0)])
def test_a_law_that_is_proportional_only_at_the_present_values_is_refused(law, value):
    net = network(GENE[0], f"-> P; {law}", *GENE[2:], parameters=RATES | {"n": value})
    with pytest.raises(ValueError, match=f"'r1'.*only while n = {value}"):
        sl.replace_by_bursts(net, "m")
