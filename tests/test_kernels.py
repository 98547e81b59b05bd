"""Kernels use documented numba alone, are kept between processes, and run where nothing can be kept."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import network

import switchlib as sl

LIBRARY = Path(sl.__file__).parent
SIMULATION = """
import switchlib as sl
from switchlib.simulation import walks
birth = sl.Network([sl.Reaction("r0", "-> X", propensity="1000")])
print(sl.simulate(birth, [1], rng=1)["X"].item(), len(walks.run.stats.cache_hits))
"""

PUBLIC_CALLS = """
import warnings
import switchlib as sl

warnings.filterwarnings("ignore", ".* no valley in ")  # the gene climbs the tail of its one peak
sl.simulation.walkers.TRIAL_JUMPS = 100  # or the trials would take minutes as Python
gene = sl.Network(
    [
        sl.Reaction("on", "G0 -> G1", k=20),
        sl.Reaction("off", "G1 -> G0", propensity="10*G1*(1 + X/(1 + X))"),
        sl.Reaction("make", "G1 -> G1 + X", k=2),
        sl.Reaction("decay", "X ->", k=1),
    ],
    initial={"G0": 1},
)
reduced = sl.eliminate(gene, ["on", "off"])
growth = sl.Network([sl.Reaction("birth", "-> X", k=5), sl.Reaction("pair", "2 X -> Y", k=0.1)])
decay = sl.Network([sl.Reaction("decay", "X ->", k=1)], initial={"X": 3})
halve = {"X": "binomial(X, 0.5)"}
staged = growth.replace(events=[sl.Event("a", every=2, set=halve), sl.Event("b", when="X > 4", set=halve)])
rise = sl.Transition("X", a=1.5, b=4)

numbers = {}
for name, model in dict(gene=gene, reduced=reduced, growth=growth, decay=decay, staged=staged).items():
    runs = sl.simulate(model, [1, 5, 20], runs=2, rng=1, workers=1)
    numbers[name] = [*runs["X"].values.ravel().tolist(), runs.attrs["events"]]
paired = sl.eliminate(sl.Network([sl.Reaction("pair", "2 X <-> Y", k=(1, 1)), *decay.reactions]), ["pair"])
numbers["averages"] = paired.average("sqrt(X)", [[4], [5]])
numbers["passages"] = sl.first_passage_times(reduced, rise, runs=3, rng=1, workers=1)["time"].values
numbers["events"] = sl.solve(decay.replace(events=staged.events), times=[2]).relaxation("X").values.ravel()
numbers["solve"] = [sl.solve(gene, rise).rate, sl.solve(reduced, rise).rate]
print(*(number for row in numbers.values() for number in row))
"""


def printed(code, folder, **environment):
    """What a new process prints, with the library that is in a folder. None of it may be a warning."""
    environment = os.environ | {"PYTHONPATH": str(folder)} | environment
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0 and not done.stderr, done.stderr
    return done.stdout.split()


@pytest.fixture
def count():
    return str(sl.simulate(network("-> X; 1000"), [1], rng=1)["X"].item())


@pytest.fixture
def installation(tmp_path):
    return shutil.copytree(LIBRARY, tmp_path / "switchlib", ignore=shutil.ignore_patterns("__pycache__"))


def test_nothing_private_is_imported():
    sources = "".join(path.read_text("utf-8") for path in LIBRARY.rglob("*.py"))
    imported = set(re.findall(r"(?:from|import) ((?:numba|llvmlite|ctypes)[\w.]*)", sources))
    assert imported == {"numba", "numba.extending"}


@pytest.mark.slow
def test_another_process_compiles_nothing(count):
    assert printed(SIMULATION, LIBRARY.parent) == [count, "1"]


@pytest.mark.slow
def test_it_runs_where_no_folder_can_be_written(installation, count):
    # Files stand where the folders would be made, which stops even a superuser.
    for package in installation.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    home = str(installation / "__pycache__")
    found = printed(SIMULATION, installation.parent, HOME=home, XDG_CACHE_HOME=home, NUMBA_CACHE_DIR=home)
    assert found == [count, "0"] and not list(installation.rglob("*.nbi"))


@pytest.mark.slow
def test_editing_a_function_that_a_kernel_calls_gives_that_kernel_a_new_signature(installation):
    code = "from switchlib.simulation.machine import MACHINE; print(MACHINE.names)"
    before = printed(code, installation.parent)
    assert printed(code, installation.parent) == before
    with open(installation / "simulation" / "direct.py", "a") as source:
        source.write("# edited\n")
    assert printed(code, installation.parent) != before


@pytest.mark.slow
def test_the_library_runs_as_python_in_a_debugger():
    compiled, plain = (
        list(map(float, printed(PUBLIC_CALLS, LIBRARY.parent, NUMBA_DISABLE_JIT=off))) for off in "01"
    )
    assert len(compiled) > 40 and plain == pytest.approx(compiled, rel=1e-9)
