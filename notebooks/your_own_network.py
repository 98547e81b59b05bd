# ---
# jupyter:
#   switchlib:
#     full: {duration: 20000, rel_error: 0.015, switch_mu: 0.3, switch_edge: 25}
# ---

# %% [markdown]
# # Your own network: test a reduction before you trust it
#
# The paper found that its switch can do without dimerisation but not without operator binding. That is a
# fact about one network at one set of rates. Yours may give another answer, and this chapter shows how to
# get it.
#
# **You will learn**
#
# - how to go from a few typed reactions to a verdict, with `compare`;
# - how to choose the two basins from the stationary distribution;
# - why a short-lived mRNA cannot simply be averaged away, and how bursts mend that;
# - how to do the same from an SBML file, in Python or in a terminal.

# %% tags=["parameters"]
seed = 1
duration = 2000  # of each run behind the first histogram, in protein lifetimes
rel_error = 0.03  # the standard error wanted of a sampled rate
switch_mu = 0.45  # the decay rate in the paper's switch; its baseline is 0.3
switch_edge = 12  # the edges of that switch's basins; 25 suits the baseline

# %% tags=["hide-input"]
import importlib.util
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import switchlib as sl
from switchlib import book

book.style()

# %% [markdown]
# ## A toggle with two promoters
#
# Two genes each have a promoter of their own, and each gene's protein represses the other gene. Unlike the
# paper's switch, this toggle has mRNA. A promoter makes a transcript, ribosomes translate it a few times,
# and it decays long before the proteins do. We measure time in protein lifetimes.
#
# In the code, `top` is a free promoter's rate of transcription, `K` is the number of repressors that halves
# it, and `gamma`, or $\gamma$, is the rate at which an mRNA decays.
# A reaction takes either a propensity, which is used as written, or a mass-action constant `k`.

# %%
size = 2  # proteins made from one mRNA, on average
promoter = {"A": "top / (1 + (B/K)**3)", "B": "top / (1 + (A/K)**3)"}
reactions = []
for X in "AB":
    reactions += [
        sl.Reaction(f"transcribe_{X}", f"-> m{X}", promoter[X]),
        sl.Reaction(f"translate_{X}", f"m{X} -> m{X} + {X}", k=f"{size} * gamma"),
        sl.Reaction(f"decay_m{X}", f"m{X} ->", k="gamma"),
        sl.Reaction(f"decay_{X}", f"{X} ->", k=1),
    ]
common = {"initial": {"B": 36}, "observables": {"lead": "A - B"}}
rates = {"top": 18, "K": 10, "gamma": 100}
toggle = sl.Network(reactions, parameters=rates, **common)
toggle

# %% [markdown]
# The mRNA looks like the perfect thing to eliminate: it lives for only $1/\gamma$ of a protein's lifetime.
# Before we try, we must say what we want the reduced model to get right.
#
# ## Choose the basins from the distribution
#
# We care about how often the toggle flips. That needs an *order parameter*, a quantity that tells the two
# states apart, and an edge for each state's basin. The lead of A over B will do as the order parameter. To
# place the edges, look at where the system spends its time. A good rule is to put each edge between
# its peak and the valley, where the distribution has fallen to about half the peak's height.

# %%
runs = sl.histogram(toggle, "lead", duration, burn_in=duration, runs=16, rng=seed)
density = runs.mean("run")

high = density["lead"][density > density.max() / 2]
a, b = int(high[high < 0].max()), int(high[high > 0].min())
flip = sl.Transition("lead", a=a, b=b)
flip

# %% tags=["hide-input"]
lead, stderr = density["lead"], runs.std("run", ddof=1) / np.sqrt(runs.sizes["run"])
reach = float(abs(lead[density > density.max() / 300]).max())
fig, ax = plt.subplots()
ax.axvspan(-reach, a, color=book.COLOURS["blue"], alpha=0.12, linewidth=0)
ax.axvspan(b, reach, color=book.COLOURS["red"], alpha=0.12, linewidth=0)
ax.errorbar(lead, density, stderr, color="black", linewidth=1.2, elinewidth=0.6, capsize=0)
top = float(density.max())
ax.text((a - reach) / 2, 1.12 * top, "start: B leads", ha="center", color=book.COLOURS["blue"])
ax.text((b + reach) / 2, 1.12 * top, "goal: A leads", ha="center", color=book.COLOURS["red"])
ax.set(xlabel="lead, A − B (molecules)", ylabel="probability", xlim=(-reach, reach), ylim=(0, 1.25 * top))
book.show(
    fig,
    f"**Each basin holds most of a peak, and the valley belongs to neither.** The edges are at ${a}$ and ${b}$. "
    f"Bars are standard errors over {runs.sizes['run']} runs.",
    alt="The distribution of A minus B has two peaks, each covered by a shaded basin, with a valley between.",
)
book.download(pd.DataFrame({"lead": lead, "probability": density, "stderr": stderr}), "toggle_distribution.csv")

# %% [markdown]
# Edges deep in the valley would count brief excursions as flips. Edges far beyond the peaks would time the
# wait for an unusually large count, which is another question. Between those extremes the rate changes
# little, as the first exercise shows.
#
# If your histogram has only one peak, the runs may never have flipped. Start a second set in the other
# state, with `replace(initial=...)`, and take one edge from each.
#
# ## A rival: bursts
#
# `compare` will find the mRNA by itself, and average over it as the paper averages over its fast reactions.
# Proteins then arrive one at a time, at the right mean rate. But in the full network they arrive in
# [bursts](discussion.ipynb#averaging-loses-bursts), of mean $b$ (`size` in the code).
#
# That suggests a reduction by hand: drop the mRNA, and let each transcription deliver its whole burst at
# once. `geometric_burst` writes one reaction for each size of burst, and says what it leaves out.

# %%
reactions = []
for X in "AB":
    burst = sl.geometric_burst(f"burst_{X}", X, promoter[X], mean=size)
    reactions += [*burst, sl.Reaction(f"decay_{X}", f"{X} ->", k=1)]
bursty = sl.Network(reactions, parameters=rates, **common)
burst

# %% [markdown]
# ## The verdict
#
# We hand `compare` the network, the transition and our candidate. It solves a model exactly if that fits
# in `max_memory`, and samples it if not. This toggle flips often enough for sampling to be the quicker
# way, so we allow little memory.

# %%
result = sl.compare(
    toggle, flip, candidates={"bursts": bursty},
    rel_error=rel_error, max_memory=1e7, max_events=1e10, rng=seed,
)
result

# %% [markdown]
# The line above the table names, in brackets, the methods used on the full network: `exact` for the
# master equation, `runs` for plain simulation, `ffs` for [forward flux sampling](appendix_c_ffs.ipynb) and `guided` for
# [guided sampling](guided_sampling.ipynb). Each row sets one reduction against the full network.
#
# - The **speed-up** is how many times fewer events it needs for the same stretch of time.
# - The **distribution error** is the share of the probability that it puts in the wrong place.
# - The **rate** of flipping is given as a multiple of the full network's.
#
# The last two are held to a `tolerance`, by default the 20% that this book uses throughout.
# An entry is *safe* if it is within the tolerance even after
# twice its error bar is added, *unsafe* if it is outside even after that much is taken off, and otherwise
# *undecided*. The two "short-lived" rows average over
# the mRNA, with its master equation and with its rate equation. They are equal because every propensity
# here is linear in the mRNA.

# %% tags=["hide-input"]
book.show(
    result.plot(),
    "**Averaging narrows the peaks; bursts keep their width.** This is `result.plot()`. Above, the "
    "distribution of the lead in each model. Below, how far each reduction is off, with doubled error bars; "
    "the green bands are the tolerance. The markers are the same in both parts, and the curves of the "
    "two averaged models coincide.",
    alt="The averaged models have taller, narrower peaks than the full toggle and a far lower rate. "
    "The burst model follows the full toggle in both.",
)
book.download(result.table, "toggle_comparison.csv")

# %% tags=["remove-input"]
averaged, bursts = result.table.loc["short-lived (master)"], result.table.loc["bursts"]
book.say(
    f"Averaged over its mRNA, the toggle flips at {book.plus_minus(averaged['ratio'], averaged['ratio_error'])} "
    f"times the true rate, and the verdict is *{averaged['verdict']}*. With bursts the ratio is "
    f"{book.plus_minus(bursts['ratio'], bursts['ratio_error'])}, and the verdict is *{bursts['verdict']}*, for a "
    f"speed-up of {book.number(bursts['speed_up'], 2)}."
)

# %% [markdown]
# Why does averaging fail, when the mRNA is so fast? It assumes that the fast reactions run through their
# states many times between one slow event and the next. Translation breaks that assumption: to make a few
# proteins in its short life, an mRNA must be translated as quickly as it decays. So translation is not
# slow, and its events are not independent. Bursts make the variance of an unregulated protein
# $1 + b$ times its mean, and it is fluctuations that flip a switch. A still shorter life does not help, as the second
# exercise shows.
#
# ## The same from a file
#
# Many published models come as files in SBML, the Systems Biology Markup Language. Here is the paper's switch as
# such a file, with the removal rate `switch_mu` from the parameters at the top.

# %% tags=["remove-input"]
with tempfile.TemporaryDirectory() as folder:
    written = Path(folder, "switch.xml")
    sl.write_sbml(sl.genetic_switch("ORN", mu=switch_mu), written)
    sbml_text = written.read_text(encoding="utf-8")
    can_read = importlib.util.find_spec("libsbml") is not None
    example = sl.read_model(written) if can_read else None
book.download(sbml_text, "switch.xml", text=f"Download the switch as SBML (μ = {switch_mu:g})")

# %% [markdown]
# `example` is that file, read back with `read_model`, which needs the `sbml` extra. We tell `compare` nothing but
# the transition, along the file's observable `lambda`, which is all A less all B. To read a file of your own
# instead, set `path`, and change the transition to suit.

# %%
path = None  # such as "model.xml"; the file is only read
network = sl.read_model(path) if path else example
file_flip = sl.Transition("lambda", a=-switch_edge, b=switch_edge)
from_file = sl.compare(network, file_flip, rng=seed) if network else None
from_file

# %% tags=["remove-input"]
if from_file is None:
    book.say(
        "**This step was not run, because the `sbml` extra is not installed.** To get it, run "
        "`pip install '.[sbml]'` in the project's folder, and then run this chapter again."
    )
elif path:
    book.download(from_file.table, "comparison.csv")
else:
    rows = from_file.table.drop("full network")
    ed2, eo = rows.loc["dimerisation (master)"], rows.loc["binding (master)"]
    text = (
        "It found the two kinds of reversible reaction, and so tried the paper's schemes: dimerisation is ED2 "
        "with master-equation averages and ED1 with rate-equation ones, binding is likewise EO and EO-RE, and the last "
        f"two rows are EO-ED2 and EO-ED1. At $\\mu = {switch_mu:g}$, {sum(rows['distance_verdict'] == 'safe')} "
        f"of the {len(rows)} are safe for the distribution and {sum(rows['rate_verdict'] == 'safe')} for the "
        f"rate. Dropping dimerisation multiplies the rate by {book.number(ed2['ratio'])}, and dropping binding "
        f"multiplies it by {book.number(eo['ratio'])}."
    )
    if from_file.recommended == "dimerisation (master)" and eo["verdict"] == "unsafe":
        text += " That is the paper's conclusion: drop dimerisation, with master-equation averages, and keep binding."
    book.say(text)
    book.download(from_file.table, "switch_comparison.csv")
book.say(f"""
    In a terminal, the comparison of the downloaded switch is one command:

    ```console
    $ switchlib compare switch.xml --transition lambda {-switch_edge} {switch_edge}
    ```
""")

# %% [markdown]
# A verdict holds for the parameters that you gave and the quantities that you asked about, so repeat it at
# the corners of the range that you mean to study. [Comparing reductions](reference/compare.md) explains
# every column and budget, and [Model files](reference/model_files.md) says what a file may contain.
#
# ## Exercises
#
# **1.** How much does the toggle's rate depend on the edges? Move both to the middle of the valley, then
# to the tops of the peaks, and then far beyond them.

# %% tags=["solution"]
import warnings

peak = abs(int(density.idxmax()))
places = {"valley": 1, "half height": b, "top": peak, "beyond": round(1.8 * peak)}
found = []
for place, edge in places.items():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sl.BasinWarning)
        moved = sl.Transition("lead", a=-edge, b=edge)
        estimate = sl.ffs(toggle, moved, rel_error=2 * rel_error, rng=seed)
    rate = book.plus_minus(estimate.rate, estimate.stderr)
    found.append((place, f"±{edge}", rate, bool(caught)))
book.table(
    pd.DataFrame(found, columns=["place", "edges", "rate", "warning"]),
    "**Flips per protein lifetime.** Edges in the valley count recrossings. "
    "`ffs` warns when the system is seldom inside the first basin.",
    markdown=["rate"],
)

# %% [markdown]
# **2.** Does a shorter-lived mRNA rescue the average? Vary $\gamma$, which leaves the size of a burst as it
# is, and compare the full toggle's rate with those of the two reductions. Neither of them depends on $\gamma$.

# %% tags=["solution"]
found = {}
for gamma in (10, 100, 1000):
    model = toggle.replace(parameters={"gamma": gamma})
    estimate = sl.ffs(model, flip, rel_error=rel_error, rng=seed)
    found[rf"full, $\gamma = {gamma}$"] = estimate.rate, estimate.stderr
found["bursts"] = bursts["rate"], bursts["rate_error"]
found["averaged"] = averaged["rate"], 0
shown = [(name, book.plus_minus(*rate)) for name, rate in found.items()]
book.table(
    pd.DataFrame(shown, columns=["model", "flips per protein lifetime"]),
    "**No.** As the mRNA's life shortens, the toggle tends to the burst "
    "model, and not to the averaged one.",
    markdown=True,
)
