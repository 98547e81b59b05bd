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
