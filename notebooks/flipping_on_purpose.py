# ---
# jupyter:
#   switchlib:
#     full:
#       doses: [0.5, 1, 2, 4]
#       cells: 1000
#       lineages: 10000
#       generations: 4
# ---

# %% [markdown]
# # Flipping on purpose: a pulse is easier to predict than an accident
#
# So far the switch has been left alone. In a laboratory it is not: an experimenter flips it with a pulse of inducer, and
# the cell that holds it divides.
#
# **You will learn**
#
# - how to write a pulse, and an event such as division;
# - which pulse flips half the cells, and whether a reduction that misjudges the spontaneous rate misjudges that too;
# - what division does to the switch's memory.

# %% tags=["parameters"]
seed = 1
doses = [1, 4]  # strengths of the inducer; the list must hold 1
cells = 200  # sampled for each pulse
lineages = 2000  # sampled through the divisions
generations = 2
tolerance = 1e-3  # asked of the exact solver

# %% tags=["hide-input"]
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import switchlib as sl
from switchlib import book
from switchlib.book import number

book.style()
rng = np.random.default_rng(seed)
TIME = r"time $t$ ($1/k_\mathrm{prod}$)"


def sampled_share(runs):
    """The share of the runs that are rich in A at each time, and its standard error."""
    is_flipped = runs["lambda"] > 0
    error = is_flipped.std("run", ddof=1) / np.sqrt(runs.sizes["run"])
    return is_flipped.mean("run").values, error.values


def exact_share(solution):
    """The same share, from the master equation."""
    relaxation = solution.relaxation("lambda")
    return relaxation.where(relaxation["lambda"] > 0).sum("lambda").values


# %% [markdown]
# ## One pulse
#
# The switch starts rich in protein B. Let an inducer destroy B's monomers, at a rate `dose` for each, until the time
# `length`. A comparison is 1 while it is true and 0 otherwise, so the pulse is one factor in a rate constant.

# %%
switch = sl.genetic_switch("ORN")
inducer = sl.Reaction("induce", "B ->", k="dose*(time < length)")
induced = sl.Network(
    [*switch.reactions, inducer],
    parameters={**switch.parameters, "dose": 1, "length": 30},
    initial=switch.initial,
    observables=switch.observables,
)
fast = {"ED2": ["dimerise_A", "dimerise_B"]}
fast["EO-ED2"] = [*fast["ED2"], "bind_A", "bind_B"]

times = np.linspace(0, 150, 151)
runs = sl.simulate(induced, times, runs=cells, rng=rng)
reduced = sl.eliminate(induced, fast["ED2"])
exact = sl.solve(reduced, times=times[::5], tolerance=tolerance)

# %% [markdown]
# Such a run is a series of *stages*, in each of which the rates are constant. The simulator stops at the end of a stage
# and draws the next waiting time afresh, which is exact because waiting times have no memory. The solver carries the
# whole distribution from stage to stage.

# %% tags=["hide-input"]
length = induced.parameters["length"]
share, error = sampled_share(runs)
course = pd.DataFrame({"time": times, "ORN, sampled": share, "stderr": error}).iloc[::5]
course["ED2, exact"] = exact_share(exact)
fig, (top, bottom) = plt.subplots(2, figsize=(6, 5.6), sharex=True)
for ax in top, bottom:
    ax.axvspan(0, length, color=book.COLOURS["orange"], alpha=0.18, lw=0)
for path in runs["lambda"].values[:12]:
    top.plot(times, path, color=book.COLOURS["green" if path[-1] > 0 else "grey"], lw=0.8)
top.text(length / 2, 0.97, "pulse", ha="center", va="top", transform=top.get_xaxis_transform())
top.set(ylabel=r"$\lambda$ (molecules)")
bottom.plot(course["time"], course["ED2, exact"], **book.scheme("ED2", marker=False) | {"label": "ED2, exact"})
bottom.errorbar(
    *course[["time", "ORN, sampled", "stderr"]].values[::2].T,
    **book.scheme("ORN", line=False) | {"label": "full network, sampled"},
)
bottom.set(xlabel=TIME, ylabel="share of cells rich in A", ylim=(0, 1))
bottom.legend(loc="upper right")
book.show(
    fig,
    rf"""**The same pulse flips some cells and not others.** Above are twelve cells of the full network. Below is the share
    with $\lambda > 0$, of {cells:,} such cells and from the master equation of [ED2](reference/symbols.md#the-schemes).
    The next section explains the gap between the two.""",
    alt="Twelve paths start near minus 25 and rise to near 0 during the pulse. Then about half go on to plus 25 and the "
    "rest fall back. The share of flipped cells rises during the pulse, and levels off near one half.",
)
book.download(course, "one_pulse.csv")

# %% [markdown]
# ## Which pulse flips half the cells?
#
# We could solve again for every length of pulse, but there is a shorter way. Once the inducer is gone, the chance that a cell
# in state $x$ goes on to flip is the [committor](how_a_flip_happens.ipynb#the-committor-how-far-a-flip-has-come) $q(x)$ of
# the switch at rest. If the pulse leaves the distribution $p_T$ after a time $T$, it flips a share
#
# $$
# F(T) = \sum_x p_T(x)\, q(x).
# $$
#
# So one long pulse gives the whole curve. We work it out for ED2, which keeps the spontaneous rate, and for EO-ED2, which
# does not. Cells of the full network, looked at well after their pulse, test both.

# %%
flip = sl.Transition("lambda", a=-25, b=25)
at_rest = {name: sl.solve(sl.genetic_switch(name), flip) for name in fast}


@cache
def flipped(scheme, dose):
    """The share of cells that a pulse flips, by its length."""
    lengths = np.linspace(2, 100, 50) / dose
    pulse = induced.replace(parameters={"dose": dose, "length": lengths[-1]})
    model = sl.eliminate(pulse, fast[scheme])
    during = sl.solve(model, times=lengths, tolerance=tolerance).to_xarray()
    rest = at_rest[scheme]
    committor = dict(zip(map(tuple, rest.states), rest.committor, strict=True))
    states = during["states"].values
    # States too unlikely to be kept at rest lie far to one side.
    sides = model.evaluate("lambda > 0", states)
    q = list(map(committor.get, map(tuple, states), sides))
    return pd.Series(during["relaxation"].values @ q, lengths)


def flipped_cells(dose, length):
    pulse = induced.replace(parameters={"dose": dose, "length": length})
    return sampled_share(sl.simulate(pulse, [length + 200], runs=cells, rng=rng))


# %% tags=["hide-input"]
sampled = {}
for dose in doses:
    lengths = np.array([8, 16, 28, 44, 70]) / dose
    shares, errors = np.hstack([flipped_cells(dose, length) for length in lengths])
    sampled[dose] = lengths, shares, errors


def curves(dose):
    solved = {name: (flipped(name, dose).index, flipped(name, dose)) for name in fast}
    return {"ORN": sampled[dose], **solved}


book.slider(
    "dose",
    doses,
    book.Panel(
        curves, x="length of the pulse (1/k<sub>prod</sub>)", y="share flipped", logx=True, markers=["ORN"]
    ),
    start=1,
    caption=f"""**A stronger pulse can be shorter, and both reductions know roughly by how much.** The curves of ED2 and EO-ED2 are
    exact. Each point of the full network, ORN, is {cells:,} cells.""",
    alt="The share of cells flipped rises from 0 towards 1 with the length of the pulse. The two exact curves lie close "
    "together, with the sampled points on them. A higher dose moves all of them to shorter pulses.",
)


# %% tags=["hide-input"]
def half_length(scheme, dose):
    curve = flipped(scheme, dose)
    assert curve.is_monotonic_increasing
    assert curve.iloc[0] < 0.5 < curve.iloc[-1]
    return np.interp(0.5, curve, curve.index)


halves = pd.DataFrame({name: [half_length(name, dose) for dose in doses] for name in fast}, index=doses)
halves["EO-ED2 ÷ ED2"] = halves["EO-ED2"] / halves["ED2"]
book.table(
    halves.rename(index="{:g}".format).rename_axis("dose").reset_index(),
    r"**The length of the pulse that flips half the cells,** in units of $1/k_\mathrm{prod}$.",
)
book.download(halves.rename_axis("dose"), "half_flipping_pulses.csv")

# %% tags=["remove-input"]
too_stable = at_rest["ED2"].rate / at_rest["EO-ED2"].rate
worst = (halves["EO-ED2 ÷ ED2"] - 1).abs().max()
assert too_stable > 3
assert worst < 0.15
book.say(rf"""
    Left alone, EO-ED2 flips {number(too_stable, 2)} times too seldom, against ED2. Yet it has the half-flipping pulse to within
    {worst:.0%} at each of these doses.

    A spontaneous flip is a rare fluctuation, and its chance depends steeply on every source of noise, the operator's among
    them. A strong pulse carries the typical cell to the top of the barrier, and that takes a time set by mean rates, which
    averaging keeps. So **a model that fits induction experiments can still be wrong about stability**, and such
    experiments tell these two models apart only if they are more accurate than that.
""")

# %% [markdown]
# The full network's cells lag a little behind both curves. The inducer takes only monomers, and a real dimer needs some time
# to fall apart, whereas in ED2 it needs none. If that is the cause, faster dimerisation must narrow the gap.

# %%
half_pulse = {"dose": doses[-1], "length": half_length("ED2", doses[-1])}
by_speed = {}
for kf in 5, 50:
    model = induced.replace(parameters={**half_pulse, "kf": kf, "kb": kf})
    by_speed[kf] = sampled_share(sl.simulate(model, [100], runs=2 * cells, rng=rng))

# %% tags=["remove-input"]
slow, quick = (book.plus_minus(share.item(), error.item()) for share, error in by_speed.values())
book.say(rf"""
    At a dose of {doses[-1]:g}, the pulse that flips half of ED2's cells flips a share {slow} of the full network's. With both
    constants of dimerisation ten times as large, it flips {quick}. A reaction that is fast beside the switch at rest need not be
    fast beside a pulse.
""")

# %% [markdown]
# ## Division
#
# At division each free molecule goes to one daughter or the other, by the toss of a coin. We follow one daughter, who also
# gets the operator with whatever is bound to it. An `Event` says when it happens and what it sets, and leaves the rest
# alone. Our model has no volume, so a newborn cell is half as concentrated as its mother, and must make up the loss.

# %%
period = 100


def division(*names):
    halves = {name: f"binomial({name}, 0.5)" for name in names}
    return sl.Event("divide", every=period, set=halves)


dividing = switch.replace(events=[division("A", "A2", "B", "B2")])
times = np.arange(9, generations * period + period, 10)
runs = sl.simulate(dividing, times, runs=lineages, rng=rng)

# %% [markdown]
# A reduced model does not know how many of its proteins are in dimers, so `eliminate` refuses this event. We can give it one
# that divides its slow variables, such as `A + 2*A2`. That is a further approximation: it parts the two halves of a dimer,
# and so shares more evenly than a cell does. In EO-ED2 it takes in the bound dimer too.


# %%
def divided(scheme):
    model = sl.genetic_switch(scheme)
    totals = [name for name in model.slow_variables if "2*" in name]
    return model.replace(events=[division(*totals)])


memory = {
    name: sl.solve(divided(name), times=times, tolerance=tolerance / 10)
    for name in fast
}
undivided = sl.solve(
    sl.genetic_switch("ED2"), times=times, tolerance=tolerance / 10
)

# %% tags=["hide-input"]
share, error = sampled_share(runs)
loss = pd.DataFrame({name: exact_share(solution) for name, solution in memory.items()}, index=times)
loss = loss.assign(undivided=exact_share(undivided), ORN=share, stderr=error).rename_axis("time")
fig, ax = plt.subplots()
for generation in range(1, generations + 1):
    ax.axvline(generation * period, color=book.COLOURS["grey"], lw=0.6, alpha=0.5)
for name in fast:
    ax.plot(100 * loss[name], **book.scheme(name, marker=False))
ax.plot(100 * loss["undivided"], color=book.COLOURS["grey"], label="ED2, no division")
points = loss.iloc[4::5]
ax.errorbar(points.index, 100 * points["ORN"], 100 * points["stderr"], **book.scheme("ORN", line=False))
ax.set(xlabel=TIME, ylabel="cells rich in A (%)", xlim=(0, None), ylim=(0, None))
ax.legend(loc="upper left", frameon=True, edgecolor="none", framealpha=1)
book.show(
    fig,
    f"""**Memory is lost just after each division.** Upright lines mark the divisions. The curves are exact, and the points are
    {lineages:,} lineages of the full network, whose dimers are inherited whole.""",
    alt="The share of flipped cells climbs in steps, one after each division. Without division it rises along a much "
    "lower straight line. The curve of EO-ED2 lies below that of ED2, and the sampled points lie near or above ED2.",
)
book.download(loss, "division.csv")

# %% tags=["remove-input"]
gained = (loss.iloc[-1] - loss.loc[period - 1]) / generations
later = runs["lambda"].isel(time=-1) > 0
earlier = runs["lambda"].sel(time=period - 1) > 0
each = (1.0 * later - earlier) / generations
assert gained["ED2"] > 3 * gained["undivided"]
assert gained["EO-ED2"] < gained["ED2"]
book.say(rf"""
    In ED2, {gained["ED2"]:.2%} of the cells flip in each generation, against {gained["undivided"]:.2%} in as long a time without
    division: **division shortens the memory {number(gained["ED2"] / gained["undivided"], 2)} times**, to about
    {number(1 / gained["ED2"], 2)} generations. The full network loses
    {book.plus_minus(100 * each.mean().item(), 100 * each.std(ddof=1).item() / np.sqrt(lineages))} percent in each. A daughter starts
    half way to the barrier, where far smaller fluctuations carry her across.

    EO-ED2 gives {gained["EO-ED2"]:.2%}, which is {number(gained["ED2"] / gained["EO-ED2"], 2)} times less than ED2. That error lies between the
    two that we have seen: division brings a cell nearer to the barrier than rest does, but not as near as a pulse.
""")

# %% [markdown]
# That completes our look at the paper's switch. The remaining chapters turn to larger networks, and begin with
# [a way to their rates](guided_sampling.ipynb) when the master equation is out of reach.
#
# ## Exercises
#
# **1.** Division both halves the counts and adds noise to them. Which does the harm? Repeat the experiment in ED2 with a fair
# division, which gives each daughter half and tosses a coin only for an odd molecule.

# %% tags=["solution"]
model = sl.genetic_switch("ED2")
totals = ["A + 2*A2", "B + 2*B2"]
fair = {n: f"floor(({n})/2) + binomial({n} - 2*floor(({n})/2), 0.5)" for n in totals}
evenly = model.replace(events=[sl.Event("divide", at=period, set=fair)])
around = [period - 1, 2 * period - 1]
before, after = exact_share(sl.solve(evenly, times=around, tolerance=tolerance / 10))
by_chance, by_none = loss.loc[around, ["ED2", "undivided"]].diff().iloc[-1]
assert by_none < after - before < by_chance
book.say(f"""
    In the generation after one fair division, {after - before:.2%} of the cells flip. After a random one {by_chance:.2%} do, and
    with none {by_none:.2%}. So halving alone accounts for {(after - before - by_none) / (by_chance - by_none):.0%} of the extra
    flips, and uneven sharing for the rest.
""")

# %% [markdown]
# **2.** An experimenter who can watch a cell might keep the inducer on until the cell has flipped. Write that with `when=`,
# and find how long a dose of 1 is needed on average.

# %% tags=["solution"]
stop = sl.Event("wash", when="lambda > 25", set={"dose": 0, "used": "min(used, time)"})
watched = sl.Network(
    induced.reactions,
    parameters={**induced.parameters, "length": 1000, "used": 1000},
    initial=induced.initial,
    observables=induced.observables,
    events=[stop],
)
used = sl.simulate(watched, [500], runs=cells, rng=rng)["used"].values
assert used.max() < 500
book.say(f"""
    The inducer stays on for {book.plus_minus(used.mean(), used.std(ddof=1) / np.sqrt(cells))} units of time on average, and for
    {number(used.max())} in the slowest of {cells:,} cells. A fixed pulse would have to be that long for them all.
""")
