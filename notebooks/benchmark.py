# ---
# jupyter:
#   switchlib:
#     timed: true
#     full: {scale: 1, repeats: 5, ffs_error: 0.03, guided_error: 0.0125}
# ---

# %% [markdown]
# # How fast is it?
#
# Whether a network is within your reach depends on the simulator's speed. This page times the library beside [rebop](https://github.com/Armavica/rebop), a compiled Gillespie simulator
# built for speed, each time that the book is built. A time depends on the machine and on what else it is doing, so
# we compare only things measured side by side.
#
# **You will learn** where the speed comes from, on which networks it holds, and what a rate costs.

# %% tags=["parameters"]
seed = 1
scale = 0.05  # of the full length of each run
repeats = 2  # timings of each, of which the fastest counts
ffs_error = 0.2  # asked of FFS, on one core and on two
guided_error = 0.05  # asked of guided sampling

# %% tags=["hide-input"]
import os
import platform
import subprocess
import sys
import time
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import rebop

import switchlib as sl
from switchlib import book

cpuinfo = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
processor = next(
    (line.split(":")[1].strip() for line in cpuinfo if line.startswith("model name")), platform.machine()
)
book.say(f"""
    **Machine:** {processor}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()},
    numba {version("numba")}, rebop {version("rebop")}.
""")

# %% [markdown]
# **Method.** Both simulators get the same mass-action network and the same span of simulated time, on one thread,
# through their public calls. After a short call to warm up, they take turns, and the fastest wall-clock time of each
# counts. (Rebop's short runs take long, and are timed once.) Each of our runs has a new seed. Both simulators play
# out every event. Rebop has a `sparse` setting, and we time it both on (*sparse*) and off (*dense*).


# %%
def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def fastest(*calls):
    rounds = [[seconds(call) for call in calls] for _ in range(repeats)]
    return np.min(rounds, axis=0)


def in_rebop(network):
    peer = rebop.Gillespie()
    for reaction in network.reactions:
        constants = np.atleast_1d(reaction.k)
        for channel, k in zip(reaction.channels, constants, strict=True):
            sides = [
                [name for name, count in side.items() for _ in range(count)]
                for side in (channel.reactants, channel.products)
            ]
            peer.add_reaction(float(network.parameters.get(k, k)), *sides)
    return peer


# %% [markdown]
# ## One long run
#
# The switch keeps returning to the same states. The library therefore works out each state's jumps
# once, and keeps them in a table; an event is then one random number and one read from memory. A network with
# thousands of molecules seldom meets a state twice, and gets Gillespie's direct method. To test that, we take a ring
# of species, each made at a constant rate and removed by the next.


# %%
def ring(size, count=3000):
    reactions = []
    for i in range(size):
        here, after = f"X{i}", f"X{(i + 1) % size}"
        reactions += [
            sl.Reaction(f"make_{i}", f"-> {here}", k="k"),
            sl.Reaction(f"remove_{i}", f"{here} + {after} -> {after}", k=1 / count),
        ]
    initial = {f"X{i}": count for i in range(size)}
    return sl.Network(reactions, parameters={"k": count}, initial=initial)


switch = sl.genetic_switch("ORN")
long_runs = {  # network, simulated time, target
    "the switch": (switch, 1.5e5, 10),
    "a ring of 6 reactions": (ring(3), 400, 1.5),
    "a ring of 60 reactions": (ring(30), 3, 3),
}

# %% tags=["hide-input"]
rng = np.random.default_rng(seed)
rows = []
for name, (network, span, target) in long_runs.items():
    span *= scale
    peer = in_rebop(network)
    start = dict(network.initial)
    sl.simulate(network, [span / 100], rng=rng, workers=1)
    runs = []
    ours, sparse, dense = fastest(
        lambda network=network, span=span, runs=runs: runs.append(
            sl.simulate(network, [span], rng=rng, workers=1)
        ),
        *(partial(peer.run, start, span, 1, rng=rng, sparse=setting) for setting in (True, False)),
    )
    events = min(run.attrs["events"] for run in runs)
    rows.append(
        (
            name,
            events / ours / 1e6,
            events / sparse / 1e6,
            events / dense / 1e6,
            min(sparse, dense) / ours,
            target,
        )
    )
speeds = pd.DataFrame(
    rows, columns=["network", "switchlib", "rebop, sparse", "rebop, dense", "ratio", "target"]
)
book.table(
    speeds.drop(columns="target"),
    "**Millions of events a second**, and the ratio to the better of rebop's two settings.",
    digits=2,
)

# %% [markdown]
# ## Many short runs
#
# Here the cost of starting a run matters. The library loops over the runs in compiled code and returns one dataset,
# whereas rebop is called once for each run and builds a dataset each time.

# %%
birth = sl.Reaction("birth", "-> X", k=10)
death = sl.Reaction("death", "X ->", k=1)
small = sl.Network([birth, death])
count = int(10_000 * scale)
peer = in_rebop(small)


def our_runs():
    return sl.simulate(small, range(11), runs=count, rng=rng, workers=1)


def their_runs():
    return [peer.run({"X": 0}, 10, 10, rng=rng) for _ in range(count)]


sl.simulate(small, [1], rng=rng, workers=1)
(ours,) = fastest(our_runs)
theirs = seconds(their_runs)
short_ratio = theirs / ours

# %% tags=["remove-input"]
book.say(f"""
    For {count:,} runs, the library took {book.number(ours, 2)} s and rebop {book.number(theirs, 2)} s, a ratio of
    {book.number(short_ratio, 2)}.
""")

# %% [markdown]
# ## Reduced models, and sweeps
#
# A reduction saves time only if its events are not much dearer than the full network's. Let each species of the smaller ring
# form dimers, and eliminate that. The averages go into a table by each species' own total, which compiled code reads, so it
# does not matter that the ring never meets a whole state twice.

# %%
plain = ring(3)
pairing = [
    sl.Reaction(f"pair_{x}", f"2 {x} <-> {x}_dimer", k=(1e-3, 10))
    for x in plain.species
]
paired = sl.Network(
    [*plain.reactions, *pairing], parameters=plain.parameters, initial=plain.initial
)
averaged = sl.eliminate(paired, [reaction.name for reaction in pairing])


def events_per_second(model, span):
    run = partial(sl.simulate, model, [span], rng=seed, workers=1)
    return run().attrs["events"] / fastest(run)[0]


full_speed = events_per_second(paired, 100 * scale)
reduced_speed = events_per_second(averaged, 400 * scale)


def sweep():
    for mu in np.linspace(0.25, 0.35, points):
        sl.simulate(switch.replace(parameters={"mu": mu}), [1], rng=seed)


points = int(200 * scale)
per_point = 1e3 * fastest(sweep)[0] / points

# %% tags=["remove-input"]
book.say(f"""
    The reduced ring makes {book.number(reduced_speed / 1e6, 2)} million events a second, and the full one
    {book.number(full_speed / 1e6, 2)} million. Each point of a sweep over the switch's $\\mu$ costs {book.number(per_point, 2)} ms
    beyond its events. Runs of minutes, such as the flipping rates of two phage λ networks, are timed by `make rates`.
""")

# %% [markdown]
# ## Events
#
# Elsewhere on this page an event is one jump, the firing of a reaction. An [`Event`](flipping_on_purpose.ipynb#division), such as a
# cell's division, ends one stage of a run and begins the next, all in compiled code. We let one change a
# rate constant a little, back and forth, after every $10^4$ jumps or so.


# %%
def speed_with_events(model, span, change):
    """Jumps a second, as a share of those without the event."""
    jumps = sl.simulate(model, [span], rng=seed).attrs["events"]
    nudge = sl.Event("nudge", every=1e4 * span / jumps, set=change)
    staged = model.replace(events=[nudge])
    runs = [
        partial(sl.simulate, m, [span], rng=seed, workers=1)
        for m in (model, staged)
    ]
    staged_jumps = runs[1]().attrs["events"]
    without, with_events = fastest(*runs)
    return (staged_jumps / with_events) / (jumps / without)


kept_speed = {
    "the switch": speed_with_events(switch, 4e5 * scale, {"mu": "0.601 - mu"}),
    "the smaller ring": speed_with_events(plain, 600 * scale, {"k": "6001 - k"}),
}

# %% tags=["remove-input"]
shares = " and ".join(f"{name} runs at {share:.0%}" for name, share in kept_speed.items())
book.say(f"Against their speeds without it, {shares}.")

# %% [markdown]
# ## Rates
#
# We measure the full switch's flipping rate by [forward flux sampling](appendix_c_ffs.ipynb) (FFS), on one core and on
# two. The same seed does the same work on any number of cores, so the two times can be compared directly. The second
# core helps only if it is idle: beside other work, two threads can be slower than one. Then we use
# [guided sampling](guided_sampling.ipynb) on two cores, with ED2 as the guide and the time to solve ED2 included.

# %%
flip = sl.Transition("lambda", a=-25, b=25)
sl.guided_rate(switch, flip, guide=sl.genetic_switch("ED2"), rel_error=0.2, rng=rng)
estimates = {}


def timed_rate(name, method, **options):
    def call():
        estimates[name] = method(switch, flip, rng=seed, **options)

    return seconds(call)


one, two = np.min(
    [
        [timed_rate("FFS", sl.ffs, rel_error=ffs_error, workers=n) for n in (1, 2)]
        for _ in range(1 + repeats // 3)
    ],
    axis=0,
)
options = {"guide": sl.genetic_switch("ED2"), "rel_error": guided_error}
guided = timed_rate("guided", sl.guided_rate, workers=2, **options)

# %% [markdown]
# ### The gain over brute force
#
# A relative variance falls in inverse proportion to the work, so *events × relative variance* measures the cost of a method
# whatever the length of the run. Brute force counts flips, and $n$ flips give a relative variance of $1/n$. Its cost is
# therefore the number of events per flip. A method's **gain** is that number divided by its own cost. Its events include the
# pilot runs, but solving the guide takes none.

# %%
events_per_time = sl.count_events(switch, 1e5, rng=rng).sum().item() / 1e5
brute_force = events_per_time / estimates["guided"].rate

variance = {name: (r.stderr / r.rate) ** 2 for name, r in estimates.items()}
cost = {name: r.events * variance[name] for name, r in estimates.items()}
gain = {name: brute_force / cost[name] for name in estimates}


# %% tags=["hide-input"]
def uncertainty(estimate):
    """The relative standard error of a variance that is estimated from the replicas."""
    squares = (estimate.replicas - np.mean(estimate.replicas)) ** 2
    return float(squares.std(ddof=1) / squares.mean() / np.sqrt(len(squares)))


time_ratio = two * variance["FFS"] / (guided * variance["guided"])
book.table(
    pd.DataFrame(
        {
            "method": ["FFS", "guided"],
            "gain": [
                f"{book.number(gain[name], 2)} ± {uncertainty(estimates[name]):.0%}"
                for name in ("FFS", "guided")
            ],
            "error": [f"{variance[name] ** 0.5:.1%}" for name in ("FFS", "guided")],
            "events": [float(estimates[name].events) for name in ("FFS", "guided")],
            "time on two cores (s)": [two, guided],
        }
    ),
    f"""**How many times fewer events than brute force,** which needs {book.number(brute_force, 2)} for each flip. A gain rests on
    a variance estimated from {len(estimates["FFS"].replicas)} replicas, so it changes from seed to seed by about the share shown.""",
    markdown=["gain"],
    digits=2,
)

# %% [markdown]
# ## Starting up, and memory
#
# A model is data for one set of kernels, which are compiled on first use and then kept on disk. So a new process
# only has to load them, and a new parameter or network compiles nothing. Each line below is a fresh Python process,
# timed from its start to its result. That includes importing NumPy, SciPy, pandas, xarray and numba.

# %% tags=["hide-input"]
SCRIPT = """
import sys, time, switchlib as sl
sl.simulate(sl.genetic_switch(mu=0.31), [float(sys.argv[1])], runs=int(sys.argv[2]), rng=1, workers=1)
finished = time.time()
import psutil
print(finished, psutil.Process().memory_info().rss / 1e6)
"""
rows = []
for span, runs in [(1, 1), (5e5 * scale, 1), (5e6 * scale, 1), (5e5 * scale, 10)]:
    began = time.time()
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, str(span), str(runs)], capture_output=True, text=True, check=True
    )
    finished, megabytes = map(float, done.stdout.split())
    rows.append((f"{span:,.0f}", runs, finished - began, round(megabytes)))
processes = pd.DataFrame(rows, columns=["simulated time", "runs", "wall time (s)", "memory at the end (MB)"])
book.table(
    processes,
    "**A fresh process that simulates the switch.** Memory grows only with the states met, and the table is capped.",
    digits=2,
)

# %% [markdown]
# ## Summary

# %% tags=["hide-input"]
wall = processes["wall time (s)"]
memory = processes["memory at the end (MB)"]
at_least = [(f"{row.network}: speed ÷ rebop's", row.ratio, row.target) for row in speeds.itertuples()] + [
    (f"{count:,} short runs: speed ÷ rebop's", short_ratio, 10),
    ("events a second: reduced ring ÷ full", reduced_speed / full_speed, 0.33),
    *((f"{name}: speed with events ÷ without", share, 0.8) for name, share in kept_speed.items()),
    ("FFS: speed on two cores ÷ on one", one / two, 1.8),
    ("gain of FFS over brute force", gain["FFS"], 8),
    ("gain of guided sampling over brute force", gain["guided"], 300),
    ("time for equal errors: FFS ÷ guided", time_ratio, 10),
]
at_most = [
    ("first result in a new process (s)", wall[0], 2),
    ("a point of a sweep (ms)", per_point, 10),
    ("ten times as long, or as many runs: time ratio", wall[2:].max() / wall[1], 10),
    ("ten times as long, or as many runs: memory ratio", memory[2:].max() / memory[1], 1.2),
]
summary = pd.DataFrame(
    [(name, value, f"≥ {target:g}", value >= target) for name, value, target in at_least]
    + [(name, value, f"≤ {target:g}", value <= target) for name, value, target in at_most],
    columns=["measure", "this build", "our target", "met"],
)
badges = summary["met"].map({True: book.verdict("met", "holds"), False: book.verdict("missed", "fails")})
shown = summary[["measure", "this build"]].assign(target=summary["our target"] + " " + badges)
book.table(
    shown,
    """**This build against our targets,** judged before rounding. Short runs, as in a draft, and a busy machine both lower
    the ratios of speed. The last two rows compare whole processes, start-up included.""",
    markdown=["target"],
)
book.download(summary, "benchmark.csv")
