# ---
# jupyter:
#   switchlib:
#     full: {tolerance: 1.0e-3, live_mus: [0.4, 0.5, 0.7], live_speeds: [0.1, 1, 10], is_draft: false}
# ---

# %% [markdown]
# # Which fast reactions can you leave out?
#
# A stochastic simulation of a gene network can spend nearly all its time on reactions that are undone a moment
# later: proteins pair up and part, land on DNA and leave. Replace those reactions by their averages and the
# simulation runs many times faster. **But is it still right?**
#
# Morelli, Allen, Tănase-Nicola and ten Wolde put that question to a genetic switch, a pair of genes that shut
# each other off and trade places only by rare accident. This book is an independent companion to their paper,
# [*Eliminating fast reactions in stochastic simulations of biochemical networks: a bistable genetic
# switch*](https://arxiv.org/abs/0711.4512); its authors had no part in it. We rebuild every figure and table
# from code that you can run, and check the results against exact solutions. We had the paper's text, tables and
# captions, but not its plots, so we compare with its words and never with its plotted data. You need not have read the paper.
#
# ## Watch the switch flip
#
# Proteins A and B pair up, and the pairs compete for one site on the DNA, the operator. The pair that holds it shuts
# off the other protein's gene. So $\lambda$, the count of A less that of B, stays high or low until chance flips it.

# %% tags=["parameters"]
seed = 1  # of the live switch's still picture; the example at the end carries its own, so that it can be copied
tolerance = 1e-2  # of the exact solutions
within = 0.2  # a model is safe if its flip rate is this close to the full network's
live_mus = [0.5]  # the removal rates that the live switch offers
live_speeds = [0.1, 1]  # and its binding speeds
is_draft = True

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import pandas as pd

import switchlib as sl
from switchlib import book

book.style()

live = book.LiveSwitch(sl.genetic_switch(), mus=live_mus, speeds=live_speeds)
live.show(
    "**The full network races a reduced model,** in your browser, one reaction at a time. Both cover the same time, and "
    "the reduced model spends far fewer events. Does it flip as often? Set the pace to *flat out* until the intervals "
    "are narrow, then slow the binding. "
    + ("This draft offers fewer settings than the full book." if is_draft else ""),
    mu=0.5,
    seed=seed,
)
book.download(live.table(), "live_rates.csv")

# %% [markdown]
# ## The answer in one figure
#
# The paper's baseline removes proteins more slowly, and flips are then far rarer.

# %% tags=["hide-input"]
averaged = {
    "ORN": "nothing",
    "ED2": "pairing",
    "EO": "DNA binding",
    "EO-ED2": "both",
    "ED1": "pairing, by rate equations",
    "EO-ED1": "both, by rate equations",
}
flip = sl.Transition("lambda", a=-25, b=25)
exact = {name: sl.solve(sl.genetic_switch(name), flip, tolerance=tolerance) for name in averaged}
answer = pd.DataFrame(
    {
        "flip_rate": [s.rate for s in exact.values()],
        "events_per_time": [float(s.event_rates.sum()) for s in exact.values()],
        "mean_abs_lambda": [s.mean("abs(lambda)") for s in exact.values()],
    },
    index=pd.Index(list(exact), name="scheme"),
)
ratio = answer / answer.loc["ORN"]

fig = plt.figure(figsize=(6, 6.4))
upper, lower = fig.subfigures(2, height_ratios=[1, 1.1], hspace=0.06)
top = upper.subplots()
bottom = lower.subplots()
upper.suptitle("Every reduced model gets the two peaks…", x=0.01, ha="left", weight="bold", size=12)
lower.suptitle("…but most get the flip rate wrong", x=0.01, ha="left", weight="bold", size=12)
for row, (name, solution) in enumerate(exact.items()):
    rho = solution.distribution("lambda")
    top.plot(rho["lambda"], rho, **book.scheme(name, marker=False))
    rate = ratio.loc[name, "flip_rate"]
    style = book.scheme(name, line=False)
    bottom.plot([1, rate], [row, row], color=style["color"])
    bottom.plot(rate, row, markersize=8, **style)
    saving = 1 / ratio.loc[name, "events_per_time"]
    bottom.text(
        1.02, row, f"{saving:.{int(saving < 10)}f}×", transform=bottom.get_yaxis_transform(), va="center"
    )
top.text(0, 0.75 * float(rho.max()), "six models,\nalmost\none curve", ha="center", va="center", size=11)
top.set(xlim=(-60, 60), ylim=(0, None), ylabel="probability")
top.set_xlabel(r"$\lambda$, protein A minus protein B (molecules)")
bottom.axvspan(1 - within, 1 + within, color=book.COLOURS["grey"], alpha=0.15, linewidth=0, zorder=0)
bottom.axvline(1, color=book.COLOURS["grey"], linewidth=0.8, zorder=0)
bottom.set(xscale="log", xlim=(0.2, 2.2), ylim=(5.5, -0.6), xlabel="flip rate ÷ full network's")
bottom.set_xticks([0.25, 0.5, 1, 2], ["¼", "½", "1", "2"])
bottom.minorticks_off()
bottom.set_yticks(range(6), [f"{what} ({name})" for name, what in averaged.items()], size=10.5)
bottom.text(
    -0.03, 1, "averaged away", transform=bottom.transAxes, ha="right", va="bottom", style="italic", size=11
)
bottom.text(1.02, 1, "fewer\nevents", transform=bottom.transAxes, va="bottom", style="italic", size=11)
book.show(
    fig,
    "**The flip rate is far more sensitive than the distribution.** Top: the long-run distribution of the switch in "
    "the full network and in five reduced models. Bottom: each model's flip rate against the full network's, and "
    f"the factor by which it cuts the events to simulate. The band, ±{within:.0%}, is what this book calls safe. "
    "All are our exact solutions at the paper's baseline rates.",
    alt="Top: six two-peaked distributions lie on top of each other. Bottom: the flip rate is closest to the true "
    "one when only pairing is averaged away, and several times too low when DNA binding is.",
)
book.download(answer, "main_figure.csv")

# %% tags=["remove-input"]
rates = ratio["flip_rate"]
assert (rates - 1).abs().drop("ORN").idxmin() == "ED2"
book.say(f"""
- **Average away the pairing of proteins.** That removes {1 - ratio.loc["ED2", "events_per_time"]:.1%} of the
  events and moves the flip rate by {abs(rates["ED2"] - 1):.0%}.
- **Keep the binding to DNA.** It makes up only {1 - ratio.loc["EO", "events_per_time"]:.1%} of the events, and
  without it the switch flips {1 / rates["EO"]:.1f} times too seldom.
- **Take averages from the master equation,** which counts molecules one by one. With both kinds of reaction
  averaged away, using ordinary rate equations instead raises the flip rate {rates["EO-ED1"] / rates["EO-ED2"]:.1f}-fold. That this model,
  EO-ED1, is off by only {rates["EO-ED1"] - 1:.0%} is luck: two large errors nearly cancel.

These are the paper's conclusions too. Its ED1 [can be read in two ways](paper_checked.ipynb#the-two-readings-of-ed1):
the figure shows the one that errs less.
""")

# %% [markdown]
# ## Read
#
# **If you are a student,** these five chapters take you from the problem to an experiment:
#
# 1. [Why simulations are slow](introduction.ipynb).
# 2. [The switch](model_switch.ipynb), and how it flips.
# 3. [How to remove a fast reaction](coarse_graining.ipynb).
# 4. [What that does to the flip rate](results_rates.ipynb).
# 5. [Flipping the switch on purpose](flipping_on_purpose.ipynb), with a pulse or by division.
#
# **If you have a model of your own,** these four tell you what you can leave out of it:
#
# 1. [The paper's lessons](discussion.ipynb), in ten minutes.
# 2. [Phage λ](phage_lambda.ipynb), where the same shortcut errs by orders of magnitude.
# 3. [Your own network](your_own_network.ipynb): from a few typed reactions or an SBML file to a verdict.
# 4. [What holds a switch](what_holds_the_switch.ipynb): which constants you need to know best.
#
# The book first follows the paper section by section, and an [index](reference/paper_index.md) leads from each of
# its figures and tables to ours. Then it looks closer at the same switch, beginning with
# [the paper's claims, checked one by one](paper_checked.ipynb). Last it turns to networks that are too large to solve, for
# which a reduced model can [guide the full one to the right rate](guided_sampling.ipynb). There is also a page of
# [symbols and terms](reference/symbols.md), and a [bibliography](reference/sources.md).
#
# ## Run
#
# Every chapter is a notebook, built on a small library called `switchlib`. These lines take the switch, average
# away the pairing, and measure the flip rate by sampling:

# %%
import switchlib as sl

switch = sl.genetic_switch()
reduced = sl.eliminate(switch, fast=["dimerise_A", "dimerise_B"])
flip = sl.Transition("lambda", a=-25, b=25)
result = sl.ffs(reduced, flip, rel_error=0.05, rng=1)
print(f"{result.rate:.2e} ± {result.stderr:.1e} flips per unit of time")

# %% tags=["remove-input"]
book.say(f"The exact rate of this reduced model is {book.number(exact['ED2'].rate)}.")

# %% [markdown]
# [Install the library](reference/commands.md#install) to run them. In a clone of the repository, `make lab` opens the
# chapters in JupyterLab and `make book` rebuilds this site. The download button at the top of a chapter gives you its
# notebook, and the [manual](reference/manual.md) has the rest.
