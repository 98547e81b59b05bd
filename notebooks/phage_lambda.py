# ---
# jupyter:
#   switchlib:
#     minutes: 2
#     full:
#       removals: [0.0045, 0.004, 0.0035, 0.003, 0.0025, 0.002]
#       shown_removal: 0.003
#       runs: [1600, 1600, 600]
# ---

# %% [markdown]
# # Averaging the operator makes phage λ too stable
#
# The paper ends by pointing at phage λ, whose switch is so stable that models had failed to explain it. It warns that careful
# coarse-graining is crucial there. This chapter builds a model of that switch, and puts the paper's two questions to it:
# can dimerisation go, and can binding?
#
# **You will learn**
#
# - how to turn an operator's free energies into a reaction network;
# - how to test a reduction in steps, when the full network is too dear to solve;
# - why an error that is mild on an unstable switch can grow to orders of magnitude on a stable one.

# %% tags=["parameters"]
seed = 1
removals = [0.0045, 0.0035]  # of CI, per second, in falling order
runs = [200]  # of the full network, at the first few of those
shown_removal = 0.0035  # the one to look at closely
speedup = 20  # of binding and unbinding, in a second model
within = 0.2  # a scheme is safe if its rate is this close to the full network's

# %% tags=["hide-input"]
from functools import cache
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm

import switchlib as sl
from switchlib import book

book.style()
rng = np.random.default_rng(seed)

# %% [markdown]
# ## Three sites, two proteins
#
# Phage λ can lie dormant in the chromosome of *E. coli*. Such a cell is a **lysogen**, and the phage's repressor, CI, keeps it
# so. If CI loses its hold, a second protein, Cro, takes over, and the phage goes on to kill the cell.
#
# As in [the paper's switch](model_switch.ipynb), both proteins form dimers, and the dimers compete for an operator. But this one, the
# *right operator*, has three sites: OR1, OR2 and OR3. It controls both genes.
#
# - Cro is made while OR1 and OR2 are both empty.
# - CI is made while OR3 is empty, and faster if CI holds OR2.
#
# We write a state of the operator as three letters, one for each site: `0` for empty, `r` for repressor and `c` for Cro. So a lysogen is
# mostly in `rr0`, which makes CI and no Cro. A state's free energy $G$ is a sum over its filled sites, plus a *cooperative* term when like
# dimers are neighbours.

# %%
STATES = ["".join(sites) for sites in product("0rc", repeat=3)]
PROTEINS = {"r": "CI", "c": "Cro"}

# Free energies, in kcal/mol.
SITES = {"r": [-12.5, -10.5, -9.5], "c": [-12.0, -10.8, -13.4]}
NEIGHBOURS = {
    "r": {(0, 1): -2.7, (1, 2): -2.9, (0, 1, 2): -2.7},
    "c": {(0, 1): -1.0, (1, 2): -0.6, (0, 1, 2): -0.9},
}


def energy(state):
    G = 0
    for mark in PROTEINS:
        held = tuple(site for site in range(3) if state[site] == mark)
        G += sum(SITES[mark][site] for site in held)
        G += NEIGHBOURS[mark].get(held, 0)
    return G


# %% [markdown]
# ## From energies to rates
#
# Energies fix only the ratio of two rates. If binding a dimer changes the free energy by $\Delta G$, then
#
# $$
# \frac{k_\mathrm{off}}{k_\mathrm{on}} = n_\mathrm{M}\, e^{\Delta G / RT},
# $$
#
# where $n_\mathrm{M}$ is the number of molecules that the cell would hold at a concentration of 1 M. A model that averages over the operator needs no more
# than this. To keep the binding we need a speed too. We give every dimer the same $k_\mathrm{on}$ at every empty site, so the energies decide how long it
# stays. Time is in seconds.

# %%
RT = 0.6163  # kcal/mol
MOLAR = 6.022e23 * 2.03e-15  # Avogadro's number times the volume in litres
K_ON = 0.021


def unbinding(state, bound):
    return K_ON * MOLAR * np.exp((energy(bound) - energy(state)) / RT)


def binding(speed):
    for state, site, mark in product(STATES, range(3), PROTEINS):
        if state[site] == "0":
            bound = state[:site] + mark + state[site + 1 :]
            protein = PROTEINS[mark]
            yield sl.Reaction(
                f"bind_{protein}_{state}_{bound}",
                f"O{state} + {protein}2 <-> O{bound}",
                k=(speed * K_ON, speed * unbinding(state, bound)),
            )


# %% [markdown]
# Next come the two genes, the dimers, and the removal of monomers. The removal rate of CI, $\mu$, will be our dial: the slower it is, the more CI a
# lysogen holds. A cell turns the same dial when its DNA is damaged, by cleaving CI.

# %%
MAKE_CI = {"0": 0.0069, "c": 0.0069, "r": 0.066}  # by what holds OR2
MAKE_CRO = 0.0929
PAIR = {"CI": (0.025, 0.5), "Cro": (0.01535, 0.5)}
LOSE_CRO = 0.0025


def making():
    for state in STATES:
        rates = {}
        if state[2] == "0":
            rates["CI"] = MAKE_CI[state[1]]
        if state[:2] == "00":
            rates["Cro"] = MAKE_CRO
        for protein, rate in rates.items():
            equation = f"O{state} -> O{state} + {protein}"
            yield sl.Reaction(f"make_{protein}_{state}", equation, k=rate)


def total(mark):
    """All molecules of one protein: single, paired or bound."""
    protein = PROTEINS[mark]
    bound = [f"{2 * s.count(mark)}*O{s}" for s in STATES if mark in s]
    return " + ".join([protein, f"2*{protein}2", *bound])


def phage(removal, speed=1):
    reactions = [
        *binding(speed),
        *making(),
        sl.Reaction("pair_CI", "2 CI <-> CI2", k=PAIR["CI"]),
        sl.Reaction("pair_Cro", "2 Cro <-> Cro2", k=PAIR["Cro"]),
        sl.Reaction("lose_CI", "CI ->", k=removal),
        sl.Reaction("lose_Cro", "Cro ->", k=LOSE_CRO),
    ]
    count = round(MAKE_CI["r"] / removal)  # roughly a lysogen's
    totals = {"repressor": total("r"), "cro": total("c")}
    return sl.Network(
        reactions,
        initial={"Orr0": 1, "CI": count, "CI2": count},
        observables={**totals, "lead": "repressor - cro"},
    )


# %% [markdown]
# ## Where the constants come from
#
# The network is that of [Cao, Lu and Liang](https://pmc.ncbi.nlm.nih.gov/articles/PMC2972968), as deposited in BioModels. We read
# [the deposited file](https://github.com/biomodels/MODEL1308080003) and their abstract. We did not see the measurements behind the file, so
# **every constant that we took is second-hand.**

# %% tags=["hide-input"]
FILE_REMOVAL = 0.0007
# The file's distinct unbinding rates: CI's, then Cro's.
FILE_RATES = {
    "r": [0.0005, 0.00928, 0.01284, 0.03998, 0.04702, 0.05531, 1.026, 5.19753],
    "c": [0.00351, 0.00928, 0.01092, 0.01776, 0.05531, 0.08999, 0.12448, 0.14641, 0.23822, 0.6306],
}
mismatch = 0
for mark, published in FILE_RATES.items():
    steps = [(s[:i] + "0" + s[i + 1 :], s) for s in STATES for i in range(3) if s[i] == mark]
    ours = sorted({round(unbinding(*step), 9) for step in steps})
    mismatch = max(mismatch, np.abs(np.divide(ours, published) - 1).max())
assert mismatch < 0.01, "The energies no longer give the file's rates, as the table says that they do."


def listed(values):
    return ", ".join(f"${value:g}$" for value in values)


taken = "The file"
derived = "Worked out from the file's unbinding rates"
constants = [
    ("CI on OR1, OR2, OR3", listed(SITES["r"]), derived),
    ("Cro on the same", listed(SITES["c"]), derived),
    ("CI neighbours: 1 and 2, 2 and 3, all", listed(NEIGHBOURS["r"].values()), derived),
    ("Cro neighbours", listed(NEIGHBOURS["c"].values()), derived),
    ("$RT$", f"${RT}$", "Our choice: 37 °C"),
    ("Volume", f"${MOLAR / 6.022e8:.3g}$ fL", "Our choice: it makes the energies round"),
    (r"$k_\mathrm{on}$", f"${K_ON}$", taken),
    ("Making CI: basal, activated", listed([MAKE_CI["0"], MAKE_CI["r"]]), taken),
    ("Making Cro", f"${MAKE_CRO}$", taken),
    ("CI dimers: forming, parting", listed(PAIR["CI"]), "The file, with its factor of ½ taken in"),
    ("Cro dimers", listed(PAIR["Cro"]), "The same"),
    ("Removing Cro", f"${LOSE_CRO}$", taken),
    (r"Removing CI, $\mu$", f"${removals[-1]}$ to ${removals[0]}$", f"**Our choice.** The file has ${FILE_REMOVAL}$"),
]
book.table(
    pd.DataFrame(constants, columns=["constant", "value", "source"]),
    f"""**The constants and their sources.** Energies are in kcal/mol, and rates are per second. The file holds rates, not energies.
    Our energies give back all {sum(map(len, FILE_RATES.values()))} of its distinct unbinding rates to within {mismatch:.1%}.""",
    markdown=True,
)

# %% tags=["remove-input"]
dodd = [-13.2, -10.7, -10.2]
gap = np.abs(np.subtract(dodd, SITES["r"])).max()
book.say(f"""
    Sources differ. [Dodd and others](https://pmc.ncbi.nlm.nih.gov/articles/PMC338286/table/tbl1) list {listed(dodd)} kcal/mol for CI on the three
    sites, which makes it bind up to {np.exp(gap / RT):.1f} times as tightly. So we shall compare models with one another, and not with a real cell.
""")

# %% [markdown]
# ## Two reductions
#
# We keep the paper's [names for the schemes](reference/symbols.md#the-schemes). ORN is the full network, ED2 eliminates dimerisation, and EO-ED2 eliminates
# binding as well. Both take their averages from the master equation, and both are small enough to [solve](appendix_d_master_equation.ipynb).
#
# A flip is the loss of the lysogen. The order parameter, `lead`, is all CI less all Cro. Basin $A$ begins at nine tenths of the lysogen's peak, which we
# read from EO-ED2, and basin $B$ begins where Cro is 20 molecules ahead.


# %%
def without(network, *kinds):
    fast = [r.name for r in network.reactions if r.name.startswith(kinds)]
    return sl.eliminate(network, fast)


@cache
def peak(removal):
    averaged = without(phage(removal), "pair", "bind")
    rough = sl.Transition("lead", a=20, b=-20)
    leads = sl.solve(averaged, rough, tolerance=1e-2).distribution("lead")
    return int(leads.sel(lead=slice(rough.a, None)).idxmax())


def flip(removal):
    return sl.Transition("lead", a=round(0.9 * peak(removal)), b=-20)


def solve(removal, *kinds, speed=1):
    model = without(phage(removal, speed), *kinds)
    return sl.solve(model, flip(removal), tolerance=1e-2)


kept = {mu: solve(mu, "pair") for mu in removals}  # ED2
averaged = {mu: solve(mu, "pair", "bind") for mu in removals}  # EO-ED2

# %% [markdown]
# ## Can dimerisation go?
#
# The full network has too many states to solve, so we sample it, on lysogens that are unstable enough for brute force. Each run starts in a lysogen and
# waits until it is lost. We set the mean wait beside ED2's, which is exact.

# %%
waits = {}
for mu, count in zip(removals, runs, strict=False):
    lost = sl.first_passage_times(phage(mu), flip(mu), runs=count, rng=rng)
    waits[mu] = lost["time"].to_series()

# %% tags=["hide-input"]
tests = pd.DataFrame({mu: {"wait": times.mean(), "stderr": times.sem()} for mu, times in waits.items()}).T
tests["exact"] = [kept[mu].mean_first_passage_time for mu in waits]
tests["ratio"] = tests["wait"] / tests["exact"]
tests["relative"] = tests["stderr"] / tests["wait"]
low = tests["ratio"] * np.exp(-2 * tests["relative"])
high = tests["ratio"] * np.exp(2 * tests["relative"])
safe = (low >= 1 - within) & (high <= 1 + within)
unsafe = (high < 1 - within) | (low > 1 + within)
badges = [book.verdict("safe", "holds"), book.verdict("unsafe", "fails")]
book.table(
    pd.DataFrame(
        {
            "CI": tests.index.map(peak),
            "ED2 ÷ ORN": list(map(book.plus_minus, tests["ratio"], tests["ratio"] * tests["relative"])),
            "verdict": np.select([safe, unsafe], badges, book.verdict("undecided", "open")),
            "ORN's wait (h)": list(map(book.plus_minus, tests["wait"] / 3600, tests["stderr"] / 3600)),
            "ED2's (h)": tests["exact"] / 3600,
            r"$\mu$": tests.index.map("${:g}$".format),
        }
    ).reset_index(drop=True),
    f"""**ED2 against the full network.** The first column is the lysogen's peak, in molecules. The second compares how often the two models flip, so it is
    the inverse ratio of their mean waits. The verdict is "safe" if two standard errors either side lie within {within:.0%} of 1, and "undecided" if they
    straddle that limit.""",
    markdown=True,
)

# %% tags=["remove-input"]
assert not unsafe.any(), "The text below uses ED2 in place of the full network."
events = sl.count_events(phage(removals[0]), 5000, runs=4, rng=rng).sum("run").to_series()
pairing = events.filter(like="pair").sum() / events.sum()
worst = max(high.max(), 1 / low.min())
book.say(f"""
    Dimerisation makes {pairing:.0%} of the events at the first of these settings. Without it, the flip rate is off by a factor of at most
    {worst:.1f} in these tests, at two standard errors. So ED2 will stand in for the full network from here on. For lysogens with more than
    {peak(min(waits))} molecules of CI, that is an assumption which we have not tested.
""")

# %% [markdown]
# ## Can binding go?
#
# This step needs no sampling, since ED2 and EO-ED2 are both solved. The answer must depend on the speed of binding, which the energies do not fix. So we
# also solve ED2 with binding and unbinding both made faster. EO-ED2 is the same at any speed.

# %%
faster = {mu: solve(mu, "pair", speed=speedup) for mu in removals}

# %% tags=["hide-input"]
faster_name = f"ED2, binding × {speedup}"
solutions = {"ED2": kept, faster_name: faster, "EO-ED2": averaged}
rates = pd.DataFrame({name: {mu: s.rate for mu, s in found.items()} for name, found in solutions.items()}).rename_axis("removal")
peaks = rates.index.to_series().map(peak)
excess = rates.div(rates["EO-ED2"], axis=0)
looks = {name: book.scheme(name) for name in ("ED2", "EO-ED2")}
looks[faster_name] = book.scheme("ED2") | {"color": book.COLOURS["grey"], "mfc": "none", "linestyle": ":", "label": faster_name}

fig, (top, bottom) = plt.subplots(2, figsize=(6, 6.4), sharex=True)
for name in solutions:
    top.semilogy(peaks, rates[name], **looks[name])
    bottom.semilogy(peaks, excess[name], **looks[name])
orn = book.scheme("ORN", line=False) | {"mfc": "none", "ms": 10}
for ax, unit in [(top, 1), (bottom, rates.loc[tests.index, "EO-ED2"])]:
    sampled = 1 / tests["wait"] / unit
    ax.errorbar(peaks[tests.index], sampled, sampled * tests["relative"], **orn)
top.legend(loc="lower left")
top.set(ylabel="flip rate (per second)")
bottom.set(xlabel="CI at the lysogen's peak (molecules)", ylabel="flip rate ÷ EO-ED2's")
book.show(
    fig,
    """**The more stable the lysogen, the worse the average.** Slower removal of CI moves a lysogen to the right. Top: the flip rates. Bottom: the same,
    divided by that of EO-ED2. Rings are one over the full network's mean wait, with one standard error; all other points are from the master equation.""",
    alt="Flip rates fall steeply as the number of repressors grows. The rate with averaged binding falls much faster than the rate with binding kept, so "
    "their ratio climbs by orders of magnitude. With faster binding the ratio climbs less. The full network's points lie on the curve with binding kept.",
)
book.download(rates.assign(peak=peaks), "phage_lambda.csv")

# %% tags=["remove-input"]
first = removals[0]
last = removals[-1]
assert (excess[["ED2", faster_name]].diff().dropna() > 0).all(axis=None) and (excess["ED2"] > excess[faster_name]).all()
assert excess.loc[last, "ED2"] > 10 * worst
book.say(rf"""
    **Binding cannot go.** With {peak(first)} molecules of CI, averaging the binding makes the lysogen {book.number(excess.loc[first, "ED2"], 2)} times too stable. With
    {peak(last)}, the factor is {book.number(excess.loc[last, "ED2"], 2)}. A test on the least stable lysogen, the cheapest to simulate, would have given
    little warning of that. A flip rate is roughly the exponential of a barrier, so a modest error in the barrier is a factor in the rate, and the
    factor grows with the barrier.

    **The size of the error hangs on the speed of binding.** In the file, $k_\mathrm{{on}}$ is {K_ON / MAKE_CI["r"]:.2f} times the rate of making CI. The
    paper [estimates](model_switch.ipynb) 5 to 10 times the rate of production, and our faster model has
    {speedup * K_ON / MAKE_CI["r"]:.1f}. In that model the same two factors are {book.number(excess.loc[first, faster_name], 2)} and
    {book.number(excess.loc[last, faster_name], 2)}. The error is smaller, but it still grows with stability.
""")

# %% [markdown]
# ## What the average misses
#
# A solution tells us [where flips spend their time](how_a_flip_happens.ipynb). Take the chance of being in a state having last been in $A$, and multiply it by the
# committor, the chance of going on to $B$. Divided by the number of flips per second, that is the time which one flip spends in the state.


# %%
def route(solution):
    """A flip's seconds in each state, and what the cell holds there."""
    flips = solution.rate * solution.last_in_a.sum()
    held = {
        "repressor": "repressor",
        "cro": "cro",
        "blocked": " + ".join(f"O{s}" for s in STATES if s[2] == "c"),
    }
    found = {
        name: solution.model.average(expression, solution.states)
        for name, expression in held.items()
    }
    seconds = solution.last_in_a * solution.committor / flips
    return pd.DataFrame(found).assign(seconds=seconds)


routes = {
    "ED2": route(kept[shown_removal]),
    "EO-ED2": route(averaged[shown_removal]),
}

# %% tags=["hide-input"]
edge = flip(shown_removal).a
fig, axes = plt.subplots(2, figsize=(6, 5.6), sharex=True, sharey=True)
bins = [np.arange(edge + 10) - 0.5, np.arange(30) - 0.5]
for ax, (name, states), title in zip(axes, routes.items(), ["binding kept", "binding averaged"], strict=True):
    *_, mesh = ax.hist2d(states["repressor"], states["cro"], bins, weights=states["seconds"], cmin=0.3, norm=LogNorm(0.3, 60), cmap="Blues")
    ax.set(title=f"{name}: {title}", ylabel="Cro (molecules)")
    ax.text(edge + 6, 1, "$A$", ha="center")
    ax.text(1.5, 25, "$B$", ha="center")
axes[1].set(xlabel="CI (molecules)")
fig.colorbar(mesh, ax=axes, label="time per flip (s)", extend="max", aspect=35)
book.show(
    fig,
    rf"""**The average takes another route.** Where a flip spends its time, at $\mu = {shown_removal}$ per second. It runs from the lysogen, at the lower
    right, to the upper left. With binding kept, a level streak at two molecules of Cro shows that one dimer is often enough while most of the
    CI is lost. With binding averaged, Cro must build up as CI falls.""",
    alt="Two maps of Cro against CI, each with a curved band from many CI and no Cro to no CI and twenty Cro. With binding kept, the band has a long "
    "level streak at two molecules of Cro. With binding averaged, it has none.",
)


# %% tags=["remove-input"]
def blocked(states):
    """The share of the time for which Cro holds OR3, while a flip has half of its CI or more."""
    early = states[states["repressor"] >= peak(shown_removal) / 2]
    return np.average(early["blocked"], weights=early["seconds"])


shares = {name: blocked(states) for name, states in routes.items()}
assert shares["ED2"] > shares["EO-ED2"]
stay = 1 / unbinding("rr0", "rrc")
book.say(f"""
    One dimer of Cro on OR3 shuts off the gene for CI. It stays for {stay:.0f} s on average, in which that gene would have made
    {stay * MAKE_CI["r"]:.0f} proteins, and some stays are several times as long. Meanwhile CI is removed, but bound Cro is not. While a flip still has half of its CI,
    Cro holds OR3 for {shares["ED2"]:.0%} of the time in ED2, and for {shares["EO-ED2"]:.0%} in EO-ED2. The average knows how likely the site is to be
    held, but it has no long stays. So the operator fails [the test of the discussion](discussion.ipynb#fast-compared-with-what): many slow events fit into
    the time for which it remembers its state.
""")

# %% [markdown]
# ## What the model leaves out
#
# - **The DNA loop.** The phage has a second, *left* operator. CI on the two can join, and pull the DNA between them into a loop. Three of the paper's
#   authors [later modelled it](https://arxiv.org/abs/0905.2329), and found it crucial to the lysogen's stability.
# - **The rest of the chromosome.** Dimers also stick to other DNA, which leaves fewer of them free. In that later model, the loop is what lets the
#   lysogen withstand this.
# - **mRNA.** Here proteins are made one at a time. Real ones come in [bursts](discussion.ipynb#averaging-loses-bursts), and
#   [Zong and others](https://doi.org/10.1038/msb.2010.96) measured that a lysogen's stability depends exponentially on how often the gene for CI bursts.
# - **Growth and division.** Only free monomers are removed, whereas growth dilutes dimers too. Nor does the copying of DNA ever clear the operator,
#   which would cut the longest stays short.
# - **RNA polymerase, and the phage's other genes.** Polymerase does not compete for the sites, and a cell with Cro ahead does not die.

# %% tags=["hide-input"]
wild = solve(FILE_REMOVAL, "pair", "bind")
book.say(rf"""
    Our lysogens are also weakened on purpose. At the file's own $\mu = {FILE_REMOVAL}$, the peak is at {peak(FILE_REMOVAL)} molecules of CI, and EO-ED2 gives
    {book.number(wild.rate, 1)} flips per second. We did not solve ED2 there. After what we have seen, nobody should take that number for the phage's.
""")

# %% [markdown]
# So this chapter does not explain why phage λ is stable, a puzzle set out by [Aurell and others](https://arxiv.org/abs/cond-mat/0010286). It shows that
# the paper's advice carries over: **eliminate dimerisation, and keep the binding.** It also shows that free energies are not enough. Two models with the
# same energies, and different speeds of binding, can differ in stability by orders of magnitude.
#
# Here we chose the reductions and tested them one by one. [The next chapter](your_own_network.ipynb) does both in one call, for
# a network of yours.
#
# ## Exercises
#
# **1.** Is Cro's binding the only one that must be kept? Starting from ED2, eliminate the binding of Cro alone, and then that of CI alone.

# %% tags=["solution"]
partly = {
    protein: solve(shown_removal, "pair", f"bind_{protein}").rate
    for protein in ("Cro", "CI")
}
factors = {name: kept[shown_removal].rate / rate for name, rate in partly.items()}
assert factors["Cro"] > factors["CI"] > 1 + within
book.say(rf"""
No. At $\mu = {shown_removal}$, averaging Cro's binding makes the lysogen
{book.number(factors["Cro"], 2)} times too stable, and averaging CI's
{book.number(factors["CI"], 2)} times. Cro's matters more, but neither can go.
CI has long stays too: a dimer with a neighbour on OR2 holds OR1 for
{book.number(1 / unbinding("0r0", "rr0"), 2)} s on average.
""")

# %% [markdown]
# **2.** Would a look at the lysogen itself have shown the fault? Compare the mean and the spread of its CI in ED2 and EO-ED2.

# %% tags=["solution"]
means = {}
spreads = {}
for name, found in {"ED2": kept, "EO-ED2": averaged}.items():
    solution = found[shown_removal]
    counts = solution.model.evaluate("repressor", solution.states)
    weights = solution.last_in_a / solution.last_in_a.sum()
    means[name] = weights @ counts
    spreads[name] = np.sqrt(weights @ (counts - means[name]) ** 2)
assert abs(spreads["ED2"] / spreads["EO-ED2"] - 1) < within
book.say(rf"""
Hardly. At $\mu = {shown_removal}$, the mean is {means["ED2"]:.1f} molecules in
ED2 and {means["EO-ED2"]:.1f} in EO-ED2. The standard deviations are
{spreads["ED2"]:.1f} and {spreads["EO-ED2"]:.1f}. Yet the flip rates differ by a
factor of {book.number(excess.loc[shown_removal, "ED2"], 2)}.
""")
