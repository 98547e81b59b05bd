# ---
# jupyter:
#   switchlib:
#     minutes: 1
#     full:
#       tolerance: 1.0e-3
#       kf_values: [0.1, 1, 5, 100]
#       kon_values: [1, 5, 100, 500]
#       klein_kprod: [0.1, 1, 10]
# ---

# %% [markdown]
# # The paper, checked against exact solutions
#
# The paper's rates are sampled. The switch is small enough to
# [solve its master equation](appendix_d_master_equation.ipynb), so we can test the paper's statements against values
# with no sampling noise.
#
# **We had the paper's words, but not its plots or its code.** A verdict here is about a sentence, in our paraphrase.
# It is never about the authors' data, which may well match ours where a sentence does not.
#
# **You will learn**
#
# - which of the paper's claims hold, and what lies behind those that do not;
# - where the paper has misprints that would trip you if you coded it;
# - how our own numbers compare with someone else's.

# %% tags=["parameters"]
seed = 1
kf_values = [5, 100]  # speeds of dimerisation to try; 5 and 100 are always included
kon_values = [5, 100, 500]  # speeds of binding to try; these three are always included
klein_kprod = [1]  # which of Klein's three switches to solve: any of 0.1, 1 and 10
tolerance = 1e-2  # asked of the exact solver
within = 0.2  # two values agree if they are this close

# %% tags=["hide-input"]
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd

import switchlib as sl
from switchlib import book
from switchlib.book import number

KF, KON = r"k_\mathrm{f}", r"k_\mathrm{on}"

# %% [markdown]
# ## One rule
#
# We try each claim in every case that it covers, as far as our grid of rate constants goes. It **holds** if it
# passes in all of them, holds **in part** if it passes in some, and **fails** if it passes in none.

# %% tags=["remove-input"]
book.say(f"""
    - A value **agrees** with a reference if it is within {within:.0%} of it. A scheme is **safe** if it agrees with the
      full network. [Chapter VI](discussion.ipynb) draws the same line, and so by default does [`compare`](reference/compare.md).
    - A claim that something **rises** or **falls** needs only the right sign, since our values are exact.
    - Where the words allow **two readings**, each gets its own verdict. So does each scheme that a claim names.
""")


# %%
def agree(ratios):
    return np.abs(np.subtract(ratios, 1)) <= within


def verdict(passed):
    return "holds" if np.all(passed) else "partly" if np.any(passed) else "fails"


# %% [markdown]
# The limit is ours, and we knew the results when we set it. So each verdict comes with its values, and
# exercise 1 moves the limit.
#
# The [schemes](reference/symbols.md#the-schemes) include two readings of the paper's EO (EO and EO-RE), and two of its
# ED1 (ED1 and ED1-unguarded). The phrase "an order of magnitude" has two as well. Loosely, it is a factor nearer to 10
# than to 1 or 100 on a logarithmic scale. Strictly, it is a factor that agrees with 10.

# %% tags=["hide-input"]
flip = sl.Transition("lambda", a=-25, b=25)
EO_READINGS = ["EO", "EO-RE"]
ED1_READINGS = ["ED1", "ED1-unguarded"]
REDUCED = [*EO_READINGS, *ED1_READINGS, "ED2", "EO-ED1", "EO-ED2"]

# A point is a pair of speeds, (kf, kon).
BASE = (5, 5)
FAST = (100, 100)
TABLE_4 = [BASE, (100, 5), (5, 100), FAST]
kfs = sorted({*kf_values, 5, 100})
kons = sorted({*kon_values, 5, 100, 500})
FIGURE_4 = [(5, kon) for kon in kons]
FIGURE_5 = [(kf, 5) for kf in kfs]
FROM_5_UP = [(kf, 5) for kf in kfs if kf >= 5]
BOTH_FIGURES = sorted({*FIGURE_4, *FIGURE_5})


def solve(case):
    return book.solve_once(book.switch_at(*case), flip, tolerance=tolerance)


cases = sorted(
    {book.distinct_case(name, *point) for name in ["ORN", *REDUCED] for point in [*BOTH_FIGURES, FAST]}
)
with ThreadPoolExecutor(2) as pool:
    solved = dict(zip(cases, pool.map(solve, cases), strict=True))


def solution(scheme, point):
    return solved[book.distinct_case(scheme, *point)]


def rate(scheme, *points):
    return np.array([solution(scheme, point).rate for point in points])


def ratio(scheme, *points, to="ORN"):
    return rate(scheme, *points) / rate(to, *points)


def shift_in_flips(point, species, scheme):
    """A species' mean along ORN's transition paths over the scheme's average, at the lambda where they differ most."""
    full = solution("ORN", point)
    reduced = sl.genetic_switch(scheme)
    lead = full.model.evaluate("lambda", full.states)
    on_path = full.last_in_a * full.committor
    true = full.model.evaluate(species, full.states)
    assumed = reduced.average(species, full.states @ reduced.weights.T)
    sums = pd.DataFrame({"true": on_path * true, "assumed": on_path * assumed}).groupby(lead).sum()
    shift = (sums["true"] / sums["assumed"]).loc[flip.a : flip.b]
    return shift[(shift - 1).abs().idxmax()]


operator_shift = shift_in_flips(BASE, "OA2", "EO")
dimer_shift = {point: shift_in_flips(point, "A2", "ED2") for point in {BASE, FIGURE_5[0]}}

rho = pd.DataFrame(
    {name: solution(name, BASE).distribution("lambda").to_series() for name in ["ORN", *REDUCED]}
).fillna(0)
distance = np.abs(rho.index.to_numpy(float))
peaks = pd.DataFrame(
    {
        "position": rho.idxmax().abs(),
        "height": rho.max(),
        "width": np.sqrt(distance**2 @ rho - (distance @ rho) ** 2),
    }
)
shape = peaks.loc[REDUCED] / peaks.loc["ORN"]
misplaced = rho.sub(rho["ORN"], axis=0).abs().sum() / 2
valley = rho.loc[0] / rho.loc[0, "ORN"]
stable_state = sl.RateEquations(sl.genetic_switch()).fixed_points()["lambda"].max()

cost = {name: np.array([float(solution(name, point).event_rates.sum()) for point in TABLE_4]) for name in rho}
gain = {name: cost["ORN"] / cost[name] for name in REDUCED}


# %% tags=["hide-input"]
class Finding(NamedTuple):
    """What we found for a claim, under one reading if it has several."""

    values: str
    passed: object
    reading: str = ""
    heading: str = ""  # of the section that explains a failure


def span(values, digits=3):
    low = number(float(np.min(values)), digits)
    high = number(float(np.max(values)), digits)
    return low if low == high else f"{low} to {high}"


def against(scheme, points, test, heading="", to="ORN"):
    """A finding from a scheme's flip rate over another's."""
    ratios = ratio(scheme, *points, to=to)
    return Finding(f"{scheme} ÷ {to}: {span(ratios)}", test(ratios), scheme, heading)


def trend(scheme, points, sign):
    rates = rate(scheme, *points)
    return Finding(
        f"{scheme} goes from {number(rates[0])} to {number(rates[-1])}", sign * np.diff(rates) > 0, scheme
    )


def between(low, middle, high, **notes):
    """A finding on the order of three schemes' valleys."""
    values = ", ".join(f"{name} {number(valley[name])}" for name in (low, middle, high))
    return Finding(f"Divided by ORN's: {values}", valley[low] < valley[middle] < valley[high], **notes)


def too_high(ratios):
    return (ratios > 1) & ~agree(ratios)


def too_low(ratios):
    return (ratios < 1) & ~agree(ratios)


def loosely_tenfold(factors):
    return np.round(np.log10(factors)) == 1


ON_SIZE = "an-order-of-magnitude"
ON_EO = "the-two-readings-of-eo"
ON_ED1 = "the-two-readings-of-ed1"
ON_ED2 = "ed2-with-slow-binding"
ON_FLIPS = "what-relaxes-during-a-flip"


# The factors by which the schemes err, wherever the paper speaks of an order of magnitude
errors = {
    **{name: 1 / ratio(name, *FIGURE_5) for name in EO_READINGS},
    **{name: ratio(name, *FIGURE_4, FAST) for name in ED1_READINGS},
    "EO-ED1": ratio("EO-ED1", FIGURE_4[-1], FAST),
}


def leading_claims():
    both_fast = [against(name, [FAST], agree, ON_EO) for name in [*EO_READINGS, "ED2", "EO-ED2"]]
    loosely = [
        Finding(
            f"Read loosely, for {name}: a factor of {span(factors)}", loosely_tenfold(factors), name, ON_SIZE
        )
        for name, factors in errors.items()
    ]
    every_error = np.concatenate(list(errors.values()))
    strictly = Finding(
        f"Read strictly, for all five: factors of {span(every_error)}",
        agree(every_error / 10),
        "strict",
        ON_SIZE,
    )
    return {
        "Every scheme gets the position, height and width of the peaks right. (V A)": [
            Finding(f"All are {span(shape)} times ORN's", agree(shape.to_numpy())),
        ],
        "Faster binding makes flips rarer, and faster dimerisation makes them more frequent. (V B)": [
            Finding(
                f"The rate falls {number(rate('ORN', FIGURE_4[0])[0] / rate('ORN', FIGURE_4[-1])[0])}-fold with ${KON}$, "
                f"and rises {number(rate('ORN', FIGURE_5[-1])[0] / rate('ORN', FIGURE_5[0])[0])}-fold with ${KF}$",
                [*trend("ORN", FIGURE_4, -1).passed, *trend("ORN", FIGURE_5, 1).passed],
            ),
        ],
        f"At the baseline speed of binding, ED2 is safe from ${KF} = 5$ up. (V B)": [
            against("ED2", FROM_5_UP, agree),
        ],
        "At the baseline speed of binding, eliminating it is not safe: it makes the switch too stable. (V B, VI)": [
            against(name, FIGURE_5, too_low) for name in EO_READINGS
        ],
        f"When both reactions are fast, ${KF} = {KON} = 100$, the schemes EO, ED2 and EO-ED2 are safe. (V B)": both_fast,
        "Rate-equation averages give too many flips even then. (V B, VI)": [
            against(name, [FAST], too_high) for name in [*ED1_READINGS, "EO-ED1"]
        ],
        "The errors of EO, ED1 and EO-ED1 are about, or almost, an order of magnitude. (V B, VI)": [*loosely, strictly],
        "Eliminating dimerisation saves much more work than eliminating binding. (V C)": [
            Finding(
                f"ED2 divides the events by {span(gain['ED2'])}, and EO by {span(gain['EO'])}",
                too_high(gain["ED2"] / gain["EO"]),
            ),
        ],
        "For binding, the rate equations and the master equation give the same scheme. (IV A, Appendix A)": [
            against("EO-RE", FIGURE_5, agree, ON_EO, to="EO")._replace(reading=""),
        ],
        "During a flip, binding and dimerisation typically do not reach their steady state. (I)": [
            Finding(
                f"At the baseline, the mean of bound A$_2$ reaches {number(operator_shift)} times its steady-state value, and that of "
                f"free A$_2$ reaches {number(dimer_shift[BASE])} times",
                ~agree([operator_shift, dimer_shift[BASE]]),
                heading=ON_FLIPS,
            ),
        ],
    }


def other_claims():
    peak = int(peaks.loc["ORN", "position"])
    others = misplaced[[*EO_READINGS, "ED2", "EO-ED2"]].max()
    plateau = [point for point in FIGURE_4 if point[1] >= 500]
    events = [solution("ORN", point).event_rates.to_series() for point in TABLE_4]
    dimerising = np.array([counts.filter(like="dimerise").sum() / counts.sum() for counts in events])
    dearer = cost["ORN"] / cost["ORN"][0]
    further = cost["ED2"] / cost["EO-ED2"]
    by_averages = [cost["ED1"] / cost["ED2"], cost["EO-ED1"] / cost["EO-ED2"]]
    return {
        r"The peaks are near $\lambda = \pm 27$, the stable states of the rate equations. (V A)": [
            Finding(
                f"Peaks at ±{peak}, stable states at ±{stable_state:.1f}",
                agree([peak / 27, stable_state / 27]),
            ),
        ],
        "What error there is in the peaks belongs mainly to ED1 and EO-ED1. (V A)": [
            Finding(
                f"{name} misplaces {misplaced[name]:.2%} of the probability; EO, EO-RE, ED2 and EO-ED2 at most {others:.2%}",
                misplaced[name] > others,
                name,
            )
            for name in [*ED1_READINGS, "EO-ED1"]
        ],
        r"Eliminating dimerisation raises $\rho(0)$, in ED1 more than in ED2. (V A)": [
            Finding(
                f"{name} by a factor of {number(valley[name])}, ED2 by {number(valley['ED2'])}",
                valley[name] > valley["ED2"] > 1,
                name,
            )
            for name in ED1_READINGS
        ],
        r"Eliminating binding lowers $\rho(0)$. (V A)": [
            Finding(f"{name} ÷ ORN: {number(valley[name])}", valley[name] < 1, name) for name in EO_READINGS
        ],
        r"Eliminating both appears to combine these effects, which we take to mean a $\rho(0)$ between the two. (V A)": [
            between("EO", "EO-ED2", "ED2", reading="EO"),
            between("EO-RE", "EO-ED2", "ED2", reading="EO-RE", heading=ON_EO),
            between("EO", "EO-ED1", "ED1", reading="ED1", heading=ON_ED1),
            between("EO", "EO-ED1", "ED1-unguarded", reading="ED1-unguarded"),
        ],
        f"From ${KON} = 500$ up, ORN has levelled off at EO's rate. (Figure 4)": [
            against(name, plateau, agree, ON_EO) for name in EO_READINGS
        ],
        "ED2 is a good approximation at every speed of binding. (Figure 4)": [
            against("ED2", FIGURE_4, agree, ON_ED2)
        ],
        "ED1, like ORN, flips less often as binding gets faster. (Figure 4)": [
            trend(name, FIGURE_4, -1) for name in ED1_READINGS
        ],
        f"EO-ED2 cannot be told from EO, from ${KF} = 5$ up. (Figures 4 and 5)": [
            against("EO-ED2", FROM_5_UP, agree, ON_EO, to=name)._replace(reading=name) for name in EO_READINGS
        ],
        "EO, like ORN, flips more often as dimerisation gets faster. (Figure 5)": [
            trend(name, FIGURE_5, 1) for name in EO_READINGS
        ],
        "ED1 is too high at every speed of dimerisation. (Figure 5)": [
            against(name, FIGURE_5, too_high) for name in ED1_READINGS
        ],
        "When dimerisation is fast, EO-ED1 is fairly close to ORN. (Figure 5)": [
            against("EO-ED1", FIGURE_5[-1:], agree)
        ],
        "Eliminating dimerisation makes the switch less stable. (VI)": [
            against("ED2", BOTH_FIGURES, lambda ratios: ratios > 1)
        ],
        "ORN's cost depends much more on the speed of dimerisation than on that of binding. (Table 4)": [
            Finding(
                f"Twenty times the speed multiplies the events by {number(dearer[1])} for dimerisation, "
                f"and by {number(dearer[2])} for binding",
                too_high(dearer[1] / dearer[2]),
            ),
        ],
        "Most events make or break a dimer, even when binding has much the larger rate constant. (Table 4)": [
            Finding(f"{dimerising.min():.1%} to {dimerising.max():.1%} do", dimerising > 0.5),
        ],
        "Eliminating binding as well as dimerisation gains a further factor of 2 to 25. (Table 4)": [
            Finding(f"{span(further)} in events", agree([further.min() / 2, further.max() / 25])),
        ],
        "The two kinds of average cost the same to simulate. (Table 4)": [
            Finding(f"Their events are in ratios of {span(by_averages, 4)}", agree(by_averages)),
        ],
    }


def ledger():
    """A row for each finding."""
    claims = leading_claims() | other_claims()
    rows = [
        {"number": n, "claim": text, "verdict": verdict(finding.passed)} | finding._asdict()
        for n, (text, findings) in enumerate(claims.items(), 1)
        for finding in findings
    ]
    return pd.DataFrame(rows).drop(columns="passed")


WORDS = {"holds": "holds", "partly": "in part", "fails": "fails"}


def badge(kind):
    return book.verdict(WORDS[kind], kind)


def listing(rows):
    """Markdown with a paragraph for each claim, and a line for each of its findings."""
    lines = []
    for (n, text), findings in rows.groupby(["number", "claim"]):
        lines.append(f"\n**{n}.** {text}\n")
        for row in findings.itertuples():
            explained = row.verdict != "holds" and row.heading
            link = f" [Why?](paper_checked.ipynb#{row.heading})" if explained else ""
            lines.append(f"- {badge(row.verdict)} {row.values}.{link}")
    return "\n".join(lines)


found = ledger()
leading = found["number"] <= len(leading_claims())

# %% [markdown]
# ## The main claims

# %% tags=["remove-input"]
book.say(f"""
    A ratio of two schemes is that of their flip rates. We follow the paper's Figure 4 through ${KON}$ =
    {", ".join(f"{k:g}" for k in kons)}, and its Figure 5 through ${KF}$ = {", ".join(f"{k:g}" for k in kfs)}, in units of
    $k_\\mathrm{{prod}}$. The baseline is 5 for both. Brackets give the place in the paper.
""")
book.say(listing(found[leading]))

# %% [markdown]
# ## The other claims

# %% tags=["remove-input"]
count = found.loc[~leading, "number"].nunique()
book.say(f"<details>\n<summary>Show {count} more claims</summary>\n{listing(found[~leading])}\n\n</details>")
book.download(found.drop(columns="heading"), "claims.csv")
values = pd.DataFrame(
    [
        (*case, one.rate, float(one.distribution("lambda").sel({"lambda": 0})), float(one.event_rates.sum()))
        for case, one in solved.items()
    ],
    columns=["scheme", "kf", "kon", "rate", "rho_0", "events_per_time"],
)
book.download(values, "exact_values.csv")

# %% [markdown]
# The appendices' formulas are tested where we derive them, in [A](appendix_a_operator.ipynb),
# [B](appendix_b_dimerisation.ipynb) and [C](appendix_c_ffs.ipynb). We judge claims about cost by counting reaction events,
# which is the same on every machine; [V C](results_performance.ipynb) compares seconds.
#
# ## What the verdicts add up to

# %% tags=["remove-input"]
total = found["number"].nunique()
likely = found[~found["reading"].isin(["EO-RE", "ED1"])]
exceptions = likely[likely["verdict"] != "holds"].drop_duplicates("number")
links = [
    f"[claim {row.number}](paper_checked.ipynb#{row.heading})" if row.heading else f"claim {row.number}"
    for row in exceptions.itertuples()
]
advice_holds = (found.loc[found["number"].isin([1, 3, 4, 6, 8]), "verdict"] == "holds").all()
book.say(f"""
    The paper's advice is to eliminate dimerisation, to keep binding, and to take averages from the master equation.
    It rests on claims 1, 3, 4, 6 and 8, which {"hold under every reading" if advice_holds else "do not all hold"}.

    We argue below that the authors probably ran EO and ED1-unguarded. For those, {total - len(exceptions)} of the
    {total} claims hold without reserve. The others are: {", ".join(links) or "none"}.
""")

# %% [markdown]
# ## Behind the verdicts
#
# ### The two readings of EO
#
# Section IV A averages the operator with the rate equations (EO-RE), and takes that to be the same as using the master
# equation (EO). [Appendix A](appendix_a_operator.ipynb) derives both, and finds one difference: the rate equations leave the
# operator empty more often. An empty operator lets the silenced gene fire.
#
# The difference is largest when there are few dimers. But where does it matter for a flip? To find out, we write the
# scheme by hand, with the rate equations' average in some states and the master equation's in the others. `A2` and `B2`
# now count all dimers, free or bound, and `step(x)` is 1 if `x` is positive.

# %%
switch = sl.genetic_switch()
dimers = "(A2 + B2)"
by_master = f"K / (K + {dimers})"  # the chance that the operator is empty
by_rates = f"(sqrt((K + {dimers} - 1)**2 + 4*K) - (K + {dimers} - 1)) / 2"


def mixed(condition, leak_only=False):
    """EO, with rate-equation averages in the states that meet the condition."""
    empty = f"where({condition}, {by_rates}, {by_master})"
    for_dimers = by_master if leak_only else empty
    reactions = []
    for X, rival in "AB", "BA":
        gene_on = f"1 - (1 - {empty}) * {rival}2 / max({dimers}, 1)"
        free = f"{X}2 - (1 - {for_dimers}) * {X}2 / max({dimers}, 1)"
        pairing = (f"kf * {X} * ({X} - 1)", f"kb * ({free})")
        reactions += [
            sl.Reaction(f"make_{X}", f"-> {X}", f"kprod * ({gene_on})"),
            sl.Reaction(f"dimerise_{X}", f"2 {X} <-> {X}2", pairing),
            sl.Reaction(f"decay_{X}", f"{X} ->", k="mu"),
        ]
    return sl.Network(
        reactions,
        parameters={**switch.parameters, "K": "koff / kon"},
        initial={"B": 3, "B2": 12},
        observables={"lambda": "A + 2*A2 - B - 2*B2"},
    )


minority = "min(A2, B2)"
one_or_two = f"step({minority}) * step(3 - {minority})"
no_dimer = f"1 - step({minority})"
mixtures = {
    "never": mixed("0"),
    "while the minority has one or two dimers": mixed(one_or_two),
    "while it has none, for production only": mixed(no_dimer, leak_only=True),
    "while it has none": mixed(no_dimer),
    "always": mixed("1"),
}

# %% tags=["hide-input"]
with ThreadPoolExecutor(2) as pool:
    solutions = pool.map(lambda model: sl.solve(model, flip, tolerance=tolerance), mixtures.values())
    mixed_rates = pd.Series([one.rate for one in solutions], list(mixtures))
never, few, leak_alone, none, always = mixed_rates
assert np.allclose([never, always], [*rate("EO", BASE), *rate("EO-RE", BASE)], rtol=2 * tolerance, atol=0)
assert min(none, leak_alone) > (never + always) / 2 > few

book.table(
    pd.DataFrame(
        {"rate-equation averages are used": mixed_rates.index, "flip rate": 1e6 * mixed_rates.to_numpy()}
    ),
    r"""**The error comes from production while the minority has no dimer.** Rates are at the baseline, in units of
    $10^{-6}\,k_\mathrm{prod}$. The first row reproduces EO, and the last EO-RE.""",
)

# %% tags=["remove-input"]
resting = {"A": 0, "B": 3, "A2 + OA2": 0, "B2 + OB2": 12, "O + OA2 + OB2": 1}
leak = {name: sl.genetic_switch(name).average("O", resting).item() for name in EO_READINGS}
book.say(f"""
    The states in which the minority has no dimer give {(none - never) / (always - never):.0%} of EO-RE's excess, and those
    with one or two give {(few - never) / (always - never):.0%}. Without a dimer, the minority cannot hold the operator, so
    its gene fires only while the operator is empty. Against twelve dimers of the majority, the rate equations make that leak
    {leak["EO-RE"] / leak["EO"] - 1:.0%} too large. Changing the leak alone, at every count of the majority, raises the rate by
    {leak_alone / never - 1:.0%}, out of {always / never - 1:.0%} in all.

    Which did the authors run? Section IV A describes solving the rate equations numerically. But the paper also finds that
    its EO is the limit of fast binding, and that EO-ED2 cannot be told from it. Both are true only of the master-equation
    form, so that is our guess. Either way, the difference supports their advice to use the master equation.
""")

# %% [markdown]
# ### The two readings of ED1
#
# The rate equations find a fraction of a dimer in a single molecule. The propensity in the paper's Table 2 lets that
# fraction bind the operator (ED1-unguarded). Our ED1 forbids it, since the reaction needs two molecules. The two models
# differ in nothing else.

# %% tags=["remove-input"]
guarded = ratio("ED1", BASE)[0]
unguarded = ratio("ED1-unguarded", BASE)[0]
assert unguarded - guarded > guarded - 1 > 0
book.say(f"""
    At the baseline, ED1 flips {number(guarded, 2)} times as often as ORN, and ED1-unguarded {number(unguarded, 2)} times. The
    paper mentions no guard, and its description is nearer to the second, so we infer that the authors ran that. A claim that
    fails only for ED1 is no fault of the paper's. The gap between the two shows that most of the error comes from lone
    molecules that bind.
""")

# %% [markdown]
# ### An order of magnitude

# %% tags=["remove-input"]
factors = np.concatenate([errors[name] for name in ("EO", "ED1-unguarded", "EO-ED1")])
book.say(f"""
    We measure EO's error along Figure 5, ED1's along Figure 4 and with both reactions fast, and EO-ED1's where binding is
    fast. For the schemes that the authors probably ran, the factors are {span(factors, 2)}. The loose reading begins at
    $\\sqrt{{10}}$, or {10**0.5:.2f}, so they lie at its low end. The other readings, EO-RE and ED1, err less.

    Without the plots we cannot tell how large the authors' factors were. If you need the size of these errors, quote the
    factors and not the phrase.
""")

# %% [markdown]
# ### What relaxes during a flip
#
# We average the bound and the free dimers of the rising protein, A, over all flips as they pass each value of
# $\lambda$. We divide by the steady-state averages for the same slow variables, and keep the ratio that is furthest
# from 1. [How a flip happens](how_a_flip_happens.ipynb#binding-is-out-of-equilibrium-during-a-flip) explains the method and draws the curves.

# %% tags=["remove-input"]
assert abs(operator_shift - 1) > 5 * abs(dimer_shift[BASE] - 1)
slowest = (
    f" With slow dimerisation, at ${KF} = {kfs[0]:g}$, it is up to {abs(dimer_shift[FIGURE_5[0]] - 1):.0%} off."
    if kfs[0] < 5
    else ""
)
book.say(f"""
    At the baseline, A$_2$ is on the operator up to {number(operator_shift, 2)} times as often as in the steady state, but the mean of the free dimers
    is only {abs(dimer_shift[BASE] - 1):.1%} off.{slowest} The paper names no rate constants for this claim, and we
    compare only means, which can agree where distributions do not. Our numbers fit its main result, that at
    the baseline dimerisation can be eliminated and binding cannot.
""")

# %% [markdown]
# ### ED2 with slow binding

# %% tags=["remove-input"]
by_kon = ", ".join(
    f"{value - 1:.1%} at ${KON} = {kon:g}$" for kon, value in zip(kons, ratio("ED2", *FIGURE_4), strict=True)
)
assert (np.diff(ratio("ED2", *FIGURE_4)) < 0).all()
book.say(f"""
    ED2's error grows as binding slows down. It is {by_kon}. The paper's text does
    not say how far to the left its Figure 4 goes, so our slowest case may lie outside its claim.
""")

# %% [markdown]
# ## Misprints
#
# These are in the version of the paper that we read, [arXiv:0711.4512](https://arxiv.org/abs/0711.4512). None touches
# its argument, and the rest of the text shows what was meant, but several would give a different model if copied into code.
#
# | Where | Printed | Meant |
# | --- | --- | --- |
# | Section II | $K_\mathrm{D}^d = k_\mathrm{d}/k_\mathrm{f}$ | $k_\mathrm{b}/k_\mathrm{f}$ |
# | Table 2, EO | Dimers form and split with $k_\mathrm{on}$ and $k_\mathrm{off}$ | With $k_\mathrm{f}$ and $k_\mathrm{b}$ |
# | Table 2, ED1 and ED2 | The propensity of binding has no factor $n_O$ | It has, since only an empty operator can be bound |
# | Section IV C | The EO-ED schemes are in Table 3 | Table 2 |
# | Text on Figure 4 | $k_\mathrm{off}$ is adjusted to keep $K_\mathrm{D}^d = 1$ | To keep $K_\mathrm{D}^b = 1/5$ |
# | Caption of Figure 5 | EO-ED1 and EO do well at high $k_\mathrm{f}$ | ED2 and, by luck, EO-ED1, as the text says |
# | Caption of Table 4 | $K_\mathrm{D}^d = 1/5$ and $K_\mathrm{D}^b = 1$ | The other way round; see exercise 2 |
# | Appendix A, master equation | Gains by binding have $n_{\mathrm{A}_2} - 1$ and $n_{\mathrm{B}_2} - 1$ | $n_{\mathrm{A}_2} + 1$ and $n_{\mathrm{B}_2} + 1$ |
# | Appendix A, balance equations | $n_{\mathrm{A}_2} + n_{\mathrm{A}_2}$, and no $k_\mathrm{off}$ on the left of the last two | $n_{\mathrm{A}_2} + n_{\mathrm{B}_2}$, and a factor $k_\mathrm{off}$ in each |
# | Appendix A, solution | The last average is marked RE | ME |
# | Appendix B, master equation | Association is divided by $2V$ | By $V$, as in Table 1 |
# | Appendix B, text | $p(n_X) =$ $n_{X_T} - 2\,p(n_{X_2})$ | The *counts* obey $n_X = n_{X_T} - 2 n_{X_2}$, and the probabilities carry over unchanged |
#
# ## An outside check of our numbers
#
# Our simulator and our solver agree throughout this book, but they read the same model, so a mistake in the model would
# fool both. For an outside check we turn to Max Klein's thesis, *Simplifying and optimizing the stochastic simulation of
# rare biochemical events* (Johns Hopkins University, 2019). It simulates the same 14 reactions with other software, at
# $\mu = k_\mathrm{prod}/4$ and three values of $k_\mathrm{prod}$, with the other rate constants at our baseline.
# [Its table](https://github.com/telamonian/jhu-thesis-template/blob/aea1646906e4745535aa47d2e925bd92f2c50fe4/eces_chapter/latex_body_text/error_control_of_enhanced_sampling-tables.tex)
# gives the mean time to pass from $\lambda = -27$ to $27$, each from $10^5$ direct simulations.

# %%
# Klein's mean times, with the half-widths of their 95% intervals
klein = {0.1: (7.015e7, 0.043e7), 1: (1.074e6, 0.0067e6), 10: (7.701e3, 0.048e3)}


def passage_time(kprod):
    model = sl.genetic_switch(kprod=kprod, mu=kprod / 4)  # starts at lambda = -27
    arrive = sl.Transition("lambda", b=26.5)
    return sl.solve(model, arrive, tolerance=tolerance).mean_first_passage_time


with ThreadPoolExecutor(2) as pool:
    passage_times = list(pool.map(passage_time, klein_kprod))

# %% tags=["hide-input"]
rows = []
for kprod, ours in zip(klein_kprod, passage_times, strict=True):
    theirs, interval = klein[kprod]
    power = int(np.log10(theirs))
    unit = 10**power
    printed = rf"$({theirs / unit:.3f} \pm {interval / unit:.2g}) \times 10^{power}$"
    inside = abs(ours - theirs) <= interval
    rows.append((f"{kprod:g}", printed, rf"${ours / unit:.3f} \times 10^{power}$", inside))
book.table(
    pd.DataFrame(
        rows,
        columns=[r"$k_\mathrm{prod}$", "Klein, with 95% interval", "our exact value", "inside the interval?"],
    ),
    "**Mean first-passage times, in the thesis's unit of time.** Nothing was fitted.",
    markdown=True,
)

# %% [markdown]
# The paper's advice stands, then. [The next chapter](how_a_flip_happens.ipynb) uses the same exact solutions to see
# why: what the operator does during a flip, that its average cannot.
#
# ## Exercises
#
# **1.** How much do the verdicts owe to our limit for agreement? Halve it, then double it, and list the claims
# whose verdict changes.

# %% tags=["solution"]
chosen = within
for within in chosen / 2, chosen * 2:  # noqa: B020
    changed = found.loc[ledger()["verdict"] != found["verdict"], "number"].unique()
    book.say(f"At {within:.0%}, these change: {', '.join(map(str, changed)) or 'none'}.")
within = chosen

# %% [markdown]
# **2.** We said that the caption of Table 4 swaps the two equilibrium constants. Find evidence in the table itself: work out
# how much dearer ED2 is than EO-ED2 at $k_\mathrm{f} = k_\mathrm{on} = 5$, under each reading.


# %% tags=["solution"]
def events_per_time(scheme):
    model = sl.genetic_switch(scheme, kb=1, koff=5)
    return sl.count_events(model, 1e6, burn_in=1e3, rng=seed).sum().item() / 1e6


seconds = book.paper_seconds()
printed = seconds["ED2"][BASE] / seconds["EO-ED2"][BASE]
by_text = cost["ED2"][0] / cost["EO-ED2"][0]
by_caption = events_per_time("ED2") / events_per_time("EO-ED2")
assert abs(by_text - printed) < abs(by_caption - printed)
book.say(f"""
    The paper's times are in the ratio {number(printed, 2)}. With the constants of Section II the events are in the ratio
    {number(by_text, 2)}, and with those of the caption, {number(by_caption, 2)}. The table fits Section II.
""")

# %% [markdown]
# **3.** The paper does not say where it put the edges of its basins. Could another choice have changed the size of EO's error?
# Compare ED2 with EO-ED2, which differ in the same way as ORN and EO, for edges from 10 to 27.

# %% tags=["solution"]
rows = []
for edge in 10, 15, 25, 27:
    moved = sl.Transition("lambda", a=-edge, b=edge)
    kept = sl.solve(sl.genetic_switch("ED2"), moved, tolerance=tolerance).rate
    lost = sl.solve(sl.genetic_switch("EO-ED2"), moved, tolerance=tolerance).rate
    rows.append((edge, kept, lost, kept / lost))
answer = pd.DataFrame(rows, columns=["edge", "ED2", "EO-ED2", "ratio"])
assert not agree(answer["ratio"] / 10).any()
book.table(answer)
book.say(f"""
    The ratio stays within {span(answer["ratio"], 2)}. So the edges do not explain why our factor is short of ten.
""")
