# ---
# jupyter:
#   switchlib:
#     minutes: 2
#     full:
#       tolerance: 1.0e-3
#       kf_values: [0.1, 1, 5, 100]
#       kon_values: [1, 5, 20, 100, 1000]
#       path_error: 0.1
#       path_batches: 4
#       wait_scheme: ED2
#       runs: 2000
# ---

# %% [markdown]
# # How a flip happens: the minority protein holds the operator
#
# The paper finds that averaging over operator binding makes the switch too stable. It says that binding and
# dimerisation typically do not reach a steady state during a flip, and leaves the details to a
# [follow-up](https://arxiv.org/abs/0711.4476), which samples flips. With the exact solution of the master equation we can
# look at all possible flips at once, and then compare.
#
# **You will learn**
#
# - how to measure the progress of a flip (the *committor*) and the route that flips take (the *reactive current*);
# - what the operator does during a flip, and why an average cannot stand in for it;
# - why the wait for a flip is exponential, except at the very start;
# - for which rate constants each [scheme](reference/symbols.md#the-schemes) is safe.

# %% tags=["parameters"]
seed = 1
kf_values = [5, 100]  # the grid of the map; both lists must hold the baseline, 5
kon_values = [5, 100]
path_error = 0.15  # relative error of the forward flux sampling that supplies the paths
path_batches = 1  # runs of that sampling, each of which gives 64 paths
wait_scheme = "EO-ED2"  # the reduction whose waiting times we study
runs = 200  # waiting times to sample
tolerance = 1e-2  # asked of the exact solver
within = 0.2  # a scheme is safe where its rate is this close to the full network's

# %% tags=["hide-input"]
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.patches import Rectangle
from scipy import stats

import switchlib as sl
from switchlib import book
from switchlib.book import COLOURS, number

book.style()
rng = np.random.default_rng(seed)
TIME = r"($1/k_\mathrm{prod}$)"

# %% [markdown]
# ## One flip, close up
#
# Write $N_A$ and $N_B$ for the total numbers of the two proteins, in any form, so that $\lambda = N_A - N_B$. We follow
# flips from the *starting basin*, $\lambda < -25$, to the *target basin*, $\lambda > 25$. The paper and the library letter
# these basins A and B, for "from" and "to", so **basin A is rich in protein B**. Most attempts fall back. A
# **transition path** is the attempt that succeeds: the stretch from the last exit out of the starting basin to the arrival in
# the target. [Forward flux sampling](appendix_c_ffs.ipynb) (FFS) collects such paths.

# %%
orn = sl.genetic_switch("ORN")
flip = sl.Transition("lambda", a=-25, b=25)
sampled = sl.ffs(orn, flip, rel_error=path_error, paths=64, rng=rng)

durations = np.array([float(path["time"][-1]) for path in sampled.paths])
typical = sampled.paths[np.argsort(durations)[len(durations) // 2]]

# %% tags=["hide-input"]
fig, (ax, strip) = plt.subplots(2, sharex=True, figsize=(6, 4.4), height_ratios=[3, 1])
t = typical["time"].values
for protein, colour in ("A", "red"), ("B", "blue"):
    total = typical[protein] + 2 * typical[f"{protein}2"] + 2 * typical[f"O{protein}2"]
    ax.step(t, total, where="post", color=COLOURS[colour], label=f"$N_{protein}$")
    book.label(ax, f"$N_{protein}$")
for row, (state, colour) in enumerate([("OB2", "blue"), ("O", "grey"), ("OA2", "red")]):
    changes = np.diff(typical[state].values[:-1], prepend=0, append=0)
    begins, ends = t[changes == 1], t[changes == -1]
    strip.broken_barh(np.column_stack([begins, ends - begins]), (row - 0.4, 0.8), color=COLOURS[colour], lw=0)
ax.set(ylabel="total protein (molecules)")
strip.set(xlabel=f"time since leaving the starting basin {TIME}", ylabel="operator")
strip.set_yticks(range(3), ["B$_2$ bound", "empty", "A$_2$ bound"])
book.show(
    fig,
    f"""**The operator changes hands.** Of {len(durations)} sampled transition paths, this one has the median
    duration. While A$_2$ holds the operator (lower panel), A is made and B can only decay.""",
    alt="The total of B falls and the total of A rises, while the operator passes from B dimers to A dimers.",
)

# %% [markdown]
# ## The committor: how far a flip has come
#
# To describe all paths at once, ask of each state $x$: if we start there, what is the chance $q(x)$ of reaching the
# target before the starting basin? This is the **committor**, which
# [Appendix D](appendix_d_master_equation.ipynb#the-committor) finds from one linear system. A state lists all seven
# species, so to draw $q$ in the plane of the two totals we average over the states that share them, weighted by their
# stationary probability $\pi(x)$.

# %%
exact = sl.solve(orn, flip, tolerance=tolerance)

states = pd.DataFrame(exact.states, columns=orn.variables)
states["NA"] = states["A"] + 2 * states["A2"] + 2 * states["OA2"]
states["NB"] = states["B"] + 2 * states["B2"] + 2 * states["OB2"]
states["lambda"] = states["NA"] - states["NB"]
states["p"] = exact.probabilities
states["q"] = exact.committor


def average(rows, column, weight, by):
    sums = rows.assign(product=rows[column] * rows[weight]).groupby(by).sum()
    return sums["product"] / sums[weight]


plane = average(states, "q", "p", by=["NB", "NA"]).unstack()

# %% tags=["hide-input"]
TOP = 36
RAREST = 1e-8
counts = np.arange(TOP + 1)
visited = states.groupby(["NB", "NA"])["p"].sum().unstack() > RAREST


def on_grid(frame):
    return frame.reindex(index=counts, columns=counts).to_numpy(float)


def totals_plane():
    fig, ax = plt.subplots(figsize=(6, 4.7), layout="compressed")
    ends = np.array([-0.5, TOP + 0.5])
    for edge in flip.a - 0.5, flip.b + 0.5:
        ax.plot(ends, ends - edge, color="black", lw=1)
    ax.set(xlim=ends, ylim=ends, aspect=1, xlabel="$N_A$ (molecules)", ylabel="$N_B$ (molecules)")
    card = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
    ax.text(0.3, TOP - 0.3, "start", va="top", bbox=card)
    ax.text(TOP - 0.3, 0.3, "target", ha="right", va="bottom", bbox=card)
    return fig, ax


fig, ax = totals_plane()
shown = on_grid(plane.where(visited))
mesh = ax.pcolormesh(counts, counts, shown, cmap="RdBu_r", vmin=0, vmax=1, alpha=0.75)
lines = ax.contour(counts, counts, shown, [0.1, 0.5, 0.9], colors="black", linewidths=1, linestyles="dashed")
ax.clabel(lines, manual=[(8, 15), (11.5, 11.5), (15, 8)], fontsize="small")
fig.colorbar(mesh, label="committor $q$")
book.show(
    fig,
    f"""**The outcome is open only in a wedge around the diagonal.** Dashed lines are contours of the
    committor, and solid lines are the edges of the basins. Totals with a stationary probability under
    {number(RAREST, 1)} are left blank.""",
    alt="A map of the committor over the two totals. It is near 0 where B is ahead, near 1 where A is ahead, "
    "and one half on the diagonal.",
)
book.download(plane.where(visited).stack().dropna().rename("committor").to_frame(), "committor.csv")

# %% tags=["remove-input"]
along = average(states, "q", "p", by="lambda")
undecided = along.index[along.between(0.1, 0.9)]
halfway = round(flip.a / 2)
book.say(
    rf"""Averaged at each $\lambda$, the committor is between 0.1 and 0.9 only from $\lambda = {undecided.min()}$
    to ${undecided.max()}$. We call these values *undecided*. A cell at $\lambda = {halfway}$ has come about half of the way from the edge of its basin to the
    diagonal, yet its chance of completing the flip is only {along[halfway]:.1%}."""
)

# %% [markdown]
# ## The reactive current: the route
#
# A moment belongs to a transition path if two things are true. The cell was last in the starting basin, and it
# will next be in the target. Call $\pi_A(x)$ the probability of being at $x$ with that past; the solver calls it
# `last_in_a`. The future depends on $x$ alone, so the probabilities multiply: $\pi_A(x)\,q(x)$ is the chance of being at $x$
# on a transition path. If $Q_{xy}$ is the rate of jumps from $x$ to $y$, such paths make that jump at the rate
#
# $$
# f(x \to y) = \pi_A(x)\; Q_{xy}\; q(y).
# $$
#
# This is the **reactive current** of [transition path theory](https://doi.org/10.1137/070699500). We divide by the
# number of flips per unit of time, so that everything is *per flip*.


# %%
def time_per_flip(solution):
    """How long a transition path spends in each state, on average."""
    on_path = solution.last_in_a * solution.committor
    return on_path / (solution.rate * solution.last_in_a.sum())


states["time"] = time_per_flip(exact)

flips_per_time = exact.rate * exact.last_in_a.sum()
jumps = (exact.reactive_current / flips_per_time).tocoo()

# %% tags=["hide-input"]
x, y = jumps.coords
current = jumps.data
between = states["lambda"].between(flip.a, flip.b)
totals = states[["NB", "NA"]].to_numpy()
steps = totals[y] - totals[x]
side = max(totals.max(), TOP) + 1
net = np.zeros((side, side, 2))
for end in x, y:  # each jump counts half at the place it leaves and half where it lands
    np.add.at(net, tuple(totals[end].T), current[:, None] * steps / 2)
# An arrow stands for a block of 2 × 2 totals, which irons out the difference between odd and even.
blocks = net[:TOP, :TOP].reshape(TOP // 2, 2, TOP // 2, 2, 2).sum(axis=(1, 3)) / 2
strength = np.linalg.norm(blocks, axis=2, keepdims=True)
blocks /= np.sqrt(np.where(strength > 0.015, strength, np.nan))
centres = counts[:TOP:2] + 0.5

fig, ax = totals_plane()
spent = on_grid(states.groupby(["NB", "NA"])["time"].sum().unstack())
shade = LogNorm(1e-3, 30)
mesh = ax.pcolormesh(
    counts, counts, np.where(spent > shade.vmin, spent, np.nan), cmap="YlOrBr", norm=shade, alpha=0.8
)
arrows = ax.quiver(
    centres, centres, blocks[..., 1], blocks[..., 0], scale=13, width=0.005, pivot="middle", minshaft=2
)
ax.quiverkey(arrows, 0.72, 0.85, np.sqrt(0.25), "a quarter of all flips", fontproperties={"size": "small"})
fig.colorbar(mesh, label=f"time spent per flip {TIME}")
book.show(
    fig,
    r"""**Flips pass through states that are poor in both proteins.** Each arrow is the net reactive current through a
    block of $2 \times 2$ totals, and its length goes as the square root of that current. The shading shows where transition paths spend their time. The paths start down the
    $N_B$ axis, cross the diagonal in a broad stream, and leave along the $N_A$ axis.""",
    alt="Arrows run from the B-rich corner down the vertical axis, across the diagonal at low totals, and out "
    "along the horizontal axis to the A-rich corner.",
)

# %% tags=["remove-input"]
level = states[states["lambda"] == 0]
duration = states["time"].sum()
core = states.loc[states["lambda"].isin(undecided), "time"].sum()
book.say(
    f"""When the two proteins draw level, a flipping cell has on average
    {number(np.average(level["NA"] + level["NB"], weights=level["time"]), 2)} molecules of the two together, against
    {number(exact.mean("A + 2*A2 + 2*OA2 + B + 2*B2 + 2*OB2"), 2)} in a cell picked at random.
    The average transition path lasts {number(duration)} units of time, of which {number(core, 2)} are spent at the undecided
    values of $\\lambda$. The wait between flips is {number(1 / exact.rate / duration, 2)} times as long as the path."""
)

# %% [markdown]
# We can test these quantities. Each flip crosses each value of $\lambda$ once more forwards than backwards. Exchanging
# A and B turns $q$ into $1 - q$. And paths sampled by FFS, which owe nothing to linear algebra, should give the same averages
# to within their sampling error.


# %% tags=["hide-input"]
def integrals(estimate):
    """For each sampled path: its weight, its duration, and its time with A2 bound at negative lambda."""
    rows = []
    for path in estimate.paths:
        waits = np.diff(path["time"])
        held = (path["OA2"] * (path["lambda"] < 0)).values[:-1]
        rows.append((estimate.rate * path.attrs["weight"], waits.sum(), held @ waits))
    return pd.DataFrame(rows, columns=["weight", "duration", "held"])


batches = [integrals(sampled)]
for _ in range(path_batches - 1):
    batches.append(integrals(sl.ffs(orn, flip, rel_error=path_error, paths=64, rng=rng)))
paths = pd.concat(batches)
weights = (paths["weight"] / paths["weight"].sum()).to_numpy()


def against_paths(name, column, expected):
    """A row that compares the weighted mean over the sampled paths with the solver's value."""
    values = paths[column].to_numpy()
    mean = weights @ values
    error = np.sqrt(weights**2 @ (values - mean) ** 2 / (1 - weights @ weights))
    score = abs(mean - expected) / error
    # Durations are skewed, so the limit is wider than a normal distribution would need.
    assert score < 6, f"{name}: the sampled paths are {score:.1f} standard errors from the solver."
    return (
        name,
        number(expected),
        f"{book.plus_minus(mean, error)}, which is {score:.1f} standard errors away",
    )


lead = states["lambda"].to_numpy()
crossings = np.array(
    [current @ (1.0 * (lead[y] > cut) - (lead[x] > cut)) for cut in range(int(flip.a), int(flip.b))]
)
worst_crossing = crossings[np.abs(crossings - 1).argmax()]
asymmetry = (plane + plane.T - 1).where(visited).abs().max(axis=None)
assert abs(worst_crossing - 1) < tolerance
assert asymmetry < 0.05

behind = states[states["lambda"] < 0]
tests = [
    (r"Net crossings per flip, at the worst $\lambda$", f"${worst_crossing:.3f}$", "$1$"),
    ("Largest asymmetry in the map of $q$", f"${asymmetry:.3f}$", "$0$"),
    against_paths("Duration of a path", "duration", duration),
    against_paths(r"Time with A$_2$ bound and $\lambda < 0$", "held", behind["time"] @ behind["OA2"]),
]
book.table(
    pd.DataFrame(tests, columns=["test", "solver", "expected or sampled"]),
    f"**Checks on the committor and the current.** Sampled values are from {len(paths)} paths, with one standard error.",
    markdown=True,
)

# %% [markdown]
# ## Binding is out of equilibrium during a flip
#
# The scheme EO replaces the operator by its [equilibrium occupancy](appendix_a_operator.ipynb) for the dimers
# present. Is that what a flipping cell sees? We take the states of the full network, weight them by the time that
# transition paths spend in them, and compare the true occupancy with what EO would assume in *those same states*.
# We do likewise for the free dimers of A, which ED2 replaces by their equilibrium number.


# %%
def true_and_assumed(species, scheme, weight):
    """A species' mean at each lambda, and what a scheme assumes for it."""
    reduced = sl.genetic_switch(scheme)
    slow = exact.states @ reduced.weights.T  # each state's slow variables
    rows = states.assign(assumed=reduced.average(species, slow))[between]
    true = average(rows, species, weight, by="lambda")
    assumed = average(rows, "assumed", weight, by="lambda")
    return pd.DataFrame({"true": true, "assumed": assumed})


means = {
    "bound, during flips": true_and_assumed("OA2", "EO", weight="time"),
    "bound, at all times": true_and_assumed("OA2", "EO", weight="p"),
    "free, during flips": true_and_assumed("A2", "ED2", weight="time"),
}

# %% tags=["hide-input"]
excess = {name: frame["true"] / frame["assumed"] for name, frame in means.items()}
occupancy = means["bound, during flips"]
fig, (ax, ratio_ax) = plt.subplots(2, sharex=True, figsize=(6, 5.6), height_ratios=[3, 2.4])
ax.plot(occupancy["true"], color=COLOURS["black"], label="during flips")
ax.plot(occupancy["assumed"], **book.scheme("EO", marker=False))
ax.fill_between(
    occupancy.index, occupancy["true"], occupancy["assumed"], color=COLOURS["grey"], alpha=0.2, lw=0
)
book.label(ax, "during flips", x=-2, offset=(-6, 4))
book.label(ax, "EO", x=-4, offset=(6, -4), text="equilibrium for\nthe same dimers")
ax.set(ylabel="chance that A$_2$ is bound", ylim=(0, 1))
for name, colour, dashes in zip(excess, ["black", "grey", "blue"], ["-", ":", "--"], strict=True):
    ratio_ax.plot(excess[name], dashes, color=COLOURS[colour], label=f"A$_2$ {name}")
ratio_ax.legend()
ratio_ax.set(xlabel=r"$\lambda = N_A - N_B$ (molecules)", ylabel="true ÷ equilibrium")
book.show(
    fig,
    """**On the way up, the minority protein holds the operator more than its numbers warrant.** Above: occupancy by
    A$_2$ along transition paths, against its equilibrium value. Below: their ratio. It is much nearer to 1 if we count all the
    time that a cell spends at each $\\lambda$. So is the ratio for the free dimers during flips.""",
    alt="During flips the occupancy by A dimers lies well above its equilibrium value at negative lambda, and "
    "joins it at positive lambda. The occupancy over all times and the free dimers stay close to equilibrium.",
)
book.download(pd.concat(means, names=["A2", "lambda"]), "dimers_against_equilibrium.csv")

# %% tags=["remove-input"]
wins = {state: np.average(level["q"], weights=level["p"] * level[state]) for state in ("OA2", "OB2")}
dimer_miss = (excess["free, during flips"] - 1).abs().max()
assert excess["bound, during flips"][halfway] > 1 + within > excess["bound, at all times"][halfway]
assert dimer_miss < within
book.say(
    rf"""
    At $\lambda = {halfway}$, a cell that is about to flip has A$_2$ on the operator
    {occupancy.loc[halfway, "true"]:.1%} of the time, which is {number(excess["bound, during flips"][halfway], 2)} times
    the equilibrium value. For cells in general the ratio there is {number(excess["bound, at all times"][halfway], 3)}. So the
    average serves an ordinary cell well, and fails for just those that flip. Nothing pushes their operators: in selecting
    flips, we have selected the cells in which A$_2$ happened to stay bound.
    [Chapter V B](results_rates.ipynb#why-the-curve-falls) tests how such stays raise the rate.

    **Dimerisation stays close to equilibrium,** at the baseline. The mean number of free dimers is within {dimer_miss:.1%} of
    ED2's average all along a flip. So we find [only half](paper_checked.ipynb#what-relaxes-during-a-flip) of what the paper's
    introduction describes.

    The operator also matters at the top of the barrier. With the totals level, the chance that A wins is
    {wins["OA2"]:.0%} if A$_2$ is bound, and {wins["OB2"]:.0%} if B$_2$ is. A model without the operator cannot tell these
    two cells apart."""
)

# %% [markdown]
# ## The wait is exponential, after a short delay
#
# A cell forgets each failed attempt long before one succeeds. So its chance of flipping in the next moment is
# constant, and the chance of not yet having flipped should be $S(t) = e^{-t/\tau}$, where $\tau$ is the mean wait.
# Given `times`, the solver returns $S(t)$ without that assumption. We use a reduction, which is much
# cheaper to follow in time than the full network: ED2, which keeps the operator, or in a draft EO-ED2. Beside it we run plain simulations: some until they flip, and many
# more for a short time only, to catch the rare early flips.

# %%
small = sl.genetic_switch(wait_scheme)
tau = sl.solve(small, flip, tolerance=tolerance).mean_first_passage_time
times = np.geomspace(30, 5 * tau, 40)
survival = sl.solve(small, flip, times=times, tolerance=tolerance).survival

waits = sl.first_passage_times(small, flip, runs=runs, rng=rng)["time"].values
early = sl.first_passage_times(small, flip, runs=100 * runs, max_time=600, rng=rng)
early_waits = early["time"].values[early["reached"].values]


# %% tags=["hide-input"]
def share(hits, trials):
    """Shares, and the lengths of their error bars: Wilson's interval, as likely as one standard error."""
    bounds = np.array([stats.binomtest(int(k), trials).proportion_ci(0.683, "wilson") for k in hits]).T
    return hits / trials, np.abs(bounds - hits / trials)


fig, (late_ax, early_ax) = plt.subplots(2, figsize=(6, 6.2))
marks = np.arange(0.25, 4.1, 0.5)
left = (waits[:, None] > marks * tau).sum(axis=0)
late_ax.semilogy(times / tau, survival, **book.scheme(wait_scheme, marker=False) | {"label": "exact"})
late_ax.errorbar(marks[left > 0], *share(left[left > 0], runs), **book.scheme(wait_scheme, line=False))
book.label(late_ax, "exact", x=5, offset=(0, 14))
late_ax.set(xlabel=r"time, in mean waits $t/\tau$", ylabel="not yet flipped, $S(t)$")

marks = np.array([75, 100, 150, 220, 350, 550])
done = (early_waits[:, None] <= marks).sum(axis=0)
soon = times < 5000
early_ax.loglog(times[soon], -np.expm1(-times[soon] / tau), color=COLOURS["grey"], label="exponential")
early_ax.plot(times[soon], 1 - survival[soon], **book.scheme(wait_scheme, marker=False) | {"label": "exact"})
early_ax.errorbar(marks[done > 0], *share(done[done > 0], 100 * runs), **book.scheme(wait_scheme, line=False))
book.label(early_ax, "exponential", x=110, offset=(-2, 6))
book.label(early_ax, "exact", x=1200, offset=(6, -6))
early_ax.set(xlabel=f"time $t$ {TIME}", ylabel="flipped, $1 - S(t)$", ylim=(1e-6, None))
book.show(
    fig,
    f"""**One number describes the wait, except at its start.** Above, the chance of not having flipped is a straight
    line on a logarithmic scale; the points are from {number(runs)} simulations of {wait_scheme}. Below, early flips are rarer than
    the exponential law says; the points are from {number(100 * runs)} short simulations. Bars are 68% intervals. Within a
    panel the points share their runs, so they stray together.""",
    alt="Sampled survival follows the exact straight line. At short times the chance of having flipped falls far "
    "below the exponential law, and the sampled points follow it down.",
)
book.download(survival.to_dataframe(), "survival.csv")

# %% tags=["remove-input"]
# At long times S = exp(-(t - delay) / (tau - delay)), whose mean is tau.
later = np.searchsorted(times, tau / 50)
hazard = -np.log(float(survival[later]))
delay = (times[later] - hazard * tau) / (1 - hazard)
book.say(
    rf"""The exact mean wait is $\tau$ = {number(tau, 4)}, and the simulations give
    {book.plus_minus(waits.mean(), waits.std(ddof=1) / np.sqrt(runs))}. The standard deviation of the simulated waits is
    {number(waits.std(ddof=1) / waits.mean(), 2)} times their mean; for an exponential the two are equal. At long times the exact
    curve is that of an exponential that starts {number(delay, 2)} units of time late, because a flip itself takes
    time. That delay is {delay / tau:.2%} of the wait, which is why a single rate can describe the switch."""
)

# %% [markdown]
# ## Where each scheme is safe
#
# We vary the speeds of dimerisation, $k_\mathrm{f}$, and of binding, $k_\mathrm{on}$. The reverse rates follow
# them, so that both equilibria stay fixed. The paper's [Figures 4 and 5](results_rates.ipynb) are two lines through
# this plane.

# %% tags=["hide-input"]
schemes = ["EO", "EO-ED2", "ED2", "EO-ED1", "ED1", "ED1-unguarded"]


def measure(case):
    """The flipping rate; and for ORN on the lines of Figures 4 and 5, what it is like at lambda = 0."""
    scheme, kf, kon = case
    solution = book.solve_once(book.switch_at(*case), flip, tolerance=tolerance)
    if scheme != "ORN" or 5 not in (kf, kon):
        return {"rate": solution.rate}
    tied = solution.model.evaluate("lambda", solution.states) == 0
    total = solution.model.evaluate("A + 2*A2 + 2*OA2", solution.states)
    return {
        "rate": solution.rate,
        "rho_0": solution.probabilities[tied].sum(),
        "total": np.average(total, weights=tied * time_per_flip(solution)),
    }


grid = pd.MultiIndex.from_product([["ORN", *schemes], kf_values, kon_values])
kf_line = sorted({0.1, 1, 100, *kf_values})  # the full network alone, for the next section
kon_line = sorted({1, 100, *kon_values})
on_lines = [("ORN", kf, 5) for kf in kf_line] + [("ORN", 5, kon) for kon in kon_line]
cases = list(dict.fromkeys(book.distinct_case(*point) for point in [*grid, *on_lines]))
with ThreadPoolExecutor(2) as pool:
    solved = dict(zip(cases, pool.map(measure, cases), strict=True))
rates = pd.Series([solved[book.distinct_case(*point)]["rate"] for point in grid], grid).unstack(0)
ratios = rates[schemes].div(rates["ORN"], axis=0)

safe = (ratios - 1).abs() <= within
fig, axes = plt.subplots(3, 2, figsize=(6, 6.6), sharex=True, sharey=True)
for ax, name in zip(axes.flat, schemes, strict=True):
    ratio = ratios[name].unstack()
    ax.imshow(ratio, origin="lower", aspect="auto", cmap="RdBu_r", norm=LogNorm(1 / 60, 60))
    for (row, column), value in np.ndenumerate(ratio):
        good = abs(value - 1) <= within
        if good:
            ax.add_patch(Rectangle((column - 0.46, row - 0.45), 0.92, 0.9, fc="white", ec="black", lw=1.2))
        ink = "white" if abs(np.log(value)) > np.log(10) else "black"
        text = f"{value:.2f}" if value < 9.995 else f"{value:.1f}"
        ax.text(
            column, row, text, ha="center", va="center", size=10.5, color=ink
        )
    ax.set_title(name)
    ax.set_xticks(range(ratio.shape[1]), [f"{k:g}" for k in ratio.columns], size="small")
    ax.set_yticks(range(ratio.shape[0]), [f"{k:g}" for k in ratio.index], size="small")
fig.supxlabel(r"speed of binding, $k_\mathrm{on}/k_\mathrm{prod}$", size="medium")
fig.supylabel(r"speed of dimerisation, $k_\mathrm{f}/k_\mathrm{prod}$", size="medium")
book.show(
    fig,
    f"""**Each scheme's flipping rate, divided by the full network's.** Boxed squares are safe: within {within:.0%} of the
    full network, judged before rounding. Blue is too stable and red flips too often. EO needs binding to be fast enough.
    ED2 needs the same of dimerisation, the more so when binding is slow, and EO-ED2 needs both. The other three use
    rate-equation averages.""",
    alt="Six grids of rate ratios over the speeds of binding and dimerisation, with the accurate squares boxed. "
    "EO is accurate for fast binding and ED2 for fast dimerisation.",
)
book.download(rates.rename_axis(["kf", "kon"]), "rates_over_kf_and_kon.csv")

# %% tags=["remove-input"]
corner = ratios.loc[max(kf_values), max(kon_values)]
assert abs(corner["EO-ED2"] - 1) < abs(corner["EO-ED1"] - 1)
book.say(
    rf"""The corner where everything is fastest separates two kinds of error. EO-ED2 is off by
    {abs(corner["EO-ED2"] - 1):.1%} there, since its error comes only from reactions that are too slow. EO-ED1 is off by a factor of
    {number(corner["EO-ED1"], 2)}, since its averages are wrong at any speed. Elsewhere
    [two errors can cancel](results_rates.ipynb#figure-5-faster-dimerisation-unsettles-the-switch), so distrust a safe square
    whose neighbours are not."""
)

# %% [markdown]
# ## Beside the authors' follow-up
#
# The same authors study the flip by FFS in
# [*Reaction coordinates for the flipping of genetic switches*](https://arxiv.org/abs/0711.4476). Its *exclusive switch*, in
# which the two dimers exclude each other from the DNA, is the kind studied here. We had only its abstract, so we compare
# statements, and our rate constants may differ from theirs.
#
# They split the rate into the probability of being on the surface that divides the two basins, and a **kinetic prefactor**
# $R$. By symmetry we take that surface to be $\lambda = 0$:
#
# $$
# k_\mathrm{AB} = \rho(0)\, R.
# $$
#
# They also ask whether the pathway changes, and study the states from which either outcome is equally likely. As a
# simpler measure, we take the number of molecules of each protein while a
# flip is at $\lambda = 0$.

# %% tags=["hide-input"]
lines = {
    "binding": pd.DataFrame([solved["ORN", 5, kon] for kon in kon_line], kon_line),
    "dimerisation": pd.DataFrame([solved["ORN", kf, 5] for kf in kf_line], kf_line),
}
lines = {name: line.assign(prefactor=line["rate"] / line["rho_0"]) for name, line in lines.items()}
change = {name: line.iloc[-1] / line.iloc[0] for name, line in lines.items()}
moves = {name: line.max() / line.min() > 1 + within for name, line in lines.items()}

labels = {
    "rate": r"rate $k_\mathrm{AB}$",
    "rho_0": r"$\rho(0)$",
    "prefactor": "prefactor $R$",
    "total": r"molecules at $\lambda = 0$",
}
headings = {
    "binding": rf"$k_\mathrm{{on}}$ from {kon_line[0]:g} to {kon_line[-1]:g}",
    "dimerisation": rf"$k_\mathrm{{f}}$ from {kf_line[0]:g} to {kf_line[-1]:g}",
}
book.table(
    pd.DataFrame(change).loc[list(labels)].rename(index=labels, columns=headings).rename_axis("quantity"),
    "**The factor by which each quantity changes** in the full network, as binding or dimerisation gets faster.",
    markdown=True,
)
book.download(pd.concat(lines, names=["varied", "speed"]), "prefactor.csv")

statements = {
    "The rate falls with the speed of binding, and rises with that of dimerisation.": [
        change["binding"]["rate"] < 1,
        change["dimerisation"]["rate"] > 1,
    ],
    r"The speed of binding affects both $\rho(0)$ and $R$.": [
        moves["binding"]["rho_0"],
        moves["binding"]["prefactor"],
    ],
    "The speed of dimerisation affects only $R$.": [
        not moves["dimerisation"]["rho_0"],
        moves["dimerisation"]["prefactor"],
    ],
    "The speed of binding changes the pathway, and that of dimerisation does not.": [
        moves["binding"]["total"],
        not moves["dimerisation"]["total"],
    ],
}


def badge(passed):
    if all(passed):
        return book.verdict("holds", "holds")
    return book.verdict("in part", "partly") if any(passed) else book.verdict("fails", "fails")


book.say(f"""Here is what the abstract says of the exclusive switch. By [our rule](paper_checked.ipynb#one-rule), a quantity
    is unaffected if its largest value exceeds its smallest by no more than {within:.0%}.""")
book.say("\n".join(f"- {badge(passed)} {text}" for text, passed in statements.items()))

spread = {name: line.max() / line.min() - 1 for name, line in lines.items()}
from_one = lines["dimerisation"].iloc[-1] / lines["dimerisation"].loc[1] - 1
assert from_one["rho_0"] > from_one["prefactor"]
book.say(rf"""
    The last two verdicts are close calls. As binding speeds up, our measure of the pathway is
    {spread["binding"]["total"]:.0%} higher at its largest than at its smallest. As dimerisation does, the same figure for
    $\rho(0)$ is {spread["dimerisation"]["rho_0"]:.0%}. The range matters too: the prefactor does most of its changing below $k_\mathrm{{f}} = 1$. From there
    to {kf_line[-1]:g}, it rises by {from_one["prefactor"]:.0%}, and $\rho(0)$ by {from_one["rho_0"]:.0%}.
""")

# %% [markdown]
# We have varied only the speeds of two reactions. [The next chapter](what_holds_the_switch.ipynb) asks how the
# flip rate depends on every constant.
#
# ## Exercises
#
# **1.** Raising the removal rate $\mu$ makes the switch less stable. Does a flip itself get quicker by as much as the
# wait does? Use ED2 at $\mu$ = 0.25, 0.3 and 0.45, and put the edges of the basins at the peaks of $\rho(\lambda)$.

# %% tags=["solution"]
rows = []
for mu in 0.25, 0.3, 0.45:
    model = sl.genetic_switch("ED2", mu=mu)
    edge = abs(int(sl.solve(model).distribution("lambda").idxmax()))
    found = sl.solve(model, sl.Transition("lambda", a=-edge, b=edge), tolerance=tolerance)
    inside = np.abs(model.evaluate("lambda", found.states)) <= edge
    on_paths = (found.last_in_a * found.committor)[inside].sum() / found.last_in_a.sum()
    rows.append((mu, edge, 1 / found.rate, on_paths / found.rate))
answer = pd.DataFrame(rows, columns=["μ", "edge", "mean wait", "mean duration"])
book.table(answer)
fall = answer.iloc[0] / answer.iloc[-1]
assert fall["mean wait"] > fall["mean duration"]
book.say(
    f"""No. The wait falls by a factor of {number(fall["mean wait"], 2)}, and the duration by only
    {number(fall["mean duration"], 2)}. A stable switch is one that seldom succeeds, more than one that crosses slowly."""
)

# %% [markdown]
# **2.** If $\lambda$ said everything about the progress of a flip, all states with $\lambda = 0$ would have
# $q = 1/2$. How widely is $q$ spread among them? How much of its variance does the operator's state explain?

# %% tags=["solution"]
level = states[states["lambda"] == 0]
variance = np.average((level["q"] - 0.5) ** 2, weights=level["p"])
groups = level.assign(holder=level["OA2"] - level["OB2"])
by_holder = groups["holder"].map(average(groups, "q", "p", by="holder"))
explained = np.average((by_holder - 0.5) ** 2, weights=level["p"]) / variance
book.say(
    f"""The standard deviation of $q$ is {number(np.sqrt(variance), 2)}, and knowing who holds the operator accounts for
    {explained:.0%} of the variance. The rest lies in the size of the totals and in how they are split into monomers and dimers."""
)

# %% [markdown]
# **3.** If long stays on the operator drive flips, the excess occupancy should fade as binding
# and unbinding speed up together. Measure it on the half of the path with $\lambda < 0$. ED2 will do, with EO-ED2 for
# the equilibrium value.

# %% tags=["solution"]
averaged = sl.genetic_switch("EO-ED2")
rows = []
for kon in 1, 5, 100:
    model = book.switch_at("ED2", kon=kon)
    found = sl.solve(model, flip, tolerance=tolerance)
    slow = np.column_stack([model.evaluate(name, found.states) for name in averaged.variables])
    weight = found.last_in_a * found.committor * (model.evaluate("lambda", found.states) < 0)
    true = weight @ model.evaluate("OA2", found.states)
    assumed = weight @ averaged.average("OA2", slow)
    rows.append((kon, 5 / kon, true / assumed, found.rate / solved["EO-ED2", 5, 5]["rate"]))
columns = [r"$k_\mathrm{on}$", "molecules made per stay", "true ÷ equilibrium occupancy", "rate ÷ EO-ED2's"]
fading = pd.DataFrame(rows, columns=columns)
assert (fading[columns[2:]].diff().dropna() < 0).all(axis=None)
book.table(fading, markdown=True)
book.say(
    "The excess occupancy and the excess rate fade together, as a stay becomes too short to make a molecule."
)
