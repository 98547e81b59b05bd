"""Kernels give the same results however they are run, and a bad cache costs only time."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from switchlib.jit.folder import PACKAGE, cache_folder

PUBLIC_CALLS = """
import json
import warnings
import switchlib as sl

warnings.filterwarnings("ignore", ".* no valley in ")  # the gene climbs the tail of its one peak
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
sampled = sl.ffs(reduced, rise, rel_error=0.5, rng=1, workers=1)
numbers["ffs"] = [sampled.rate, sampled.stderr, sampled.events]
numbers["solve"] = [sl.solve(gene, rise).rate, sl.solve(reduced, rise).rate]
print(json.dumps(numbers))
"""

TINY_KERNEL = """
import json
from switchlib.jit import kernel

@kernel
def double(x):
    return 2 * x

print(json.dumps([double(21), sum(double.stats.cache_hits.values())]))
"""

CALLER = """
import json
import os
from switchlib.jit import kernel, outlined

@outlined
def halve(x):
    if x < 0:
        raise ValueError("negative")
    return x / 2

@kernel
def quarter(x):
    return halve(halve(x))

if os.environ.get("DETOUR"):  # numba numbers its symbols in the order of compilation
    kernel(lambda: 0)()
try:
    quarter(-1.0)
except ValueError as error:
    print(json.dumps([quarter(10.0), str(error), len(quarter.stats.cache_hits), len(halve.stats.cache_hits)]))
"""

# The first fails on import, and the second only when a kernel is compiled.
MISSING_HOOK = "import numba.core.caching; del numba.core.caching.IndexDataCacheFile\n"
CHANGED_HOOK = "import numba.core.cgutils; del numba.core.cgutils.alloca_once_value\n"


def run(code, folder, **environment):
    """What a script prints, as data, and its warnings."""
    script = folder / "script.py"
    script.write_text(code)
    environment |= {"PYTHONPATH": str(PACKAGE.parent), "SWITCHLIB_PROGRESS": "0"}
    done = subprocess.run(
        [sys.executable, script], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    numbers, warned = run(PUBLIC_CALLS, tmp_path_factory.mktemp("tuned"))
    assert not warned
    return {name: pytest.approx(values, rel=1e-9) for name, values in numbers.items()}


@pytest.mark.slow
def test_the_library_runs_as_python(expected, tmp_path):
    numbers, warned = run(PUBLIC_CALLS, tmp_path, NUMBA_DISABLE_JIT="1")
    assert numbers == expected
    assert not warned


@pytest.mark.slow
def test_the_library_runs_without_private_hooks(expected, tmp_path):
    numbers, warned = run(MISSING_HOOK + PUBLIC_CALLS, tmp_path, NUMBA_OPT="0")  # compiles sooner
    assert numbers == expected
    assert "cannot tune" in warned and warned.count("Warning:") == 1


@pytest.mark.slow
def test_a_hook_that_fails_only_in_use_is_noticed(tmp_path):
    printed, warned = run(CHANGED_HOOK + TINY_KERNEL, tmp_path, NUMBA_CACHE_DIR=str(tmp_path))
    assert printed == [42, 0]
    assert "cannot tune" in warned


@pytest.mark.slow
def test_a_cached_kernel_finds_what_it_calls_even_if_that_was_compiled_again(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert run(CALLER, tmp_path, **cache) == ([2.5, "negative", 0, 0], "")
    assert run(CALLER, tmp_path, **cache) == ([2.5, "negative", 1, 1], "")
    (callee,) = tmp_path.rglob("*halve*.nbc")
    callee.unlink()
    assert run(CALLER, tmp_path, DETOUR="1", **cache) == ([2.5, "negative", 1, 0], "")


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """A function that makes one tiny kernel anew, as a new process would, with its cache in `tmp_path`."""
    from switchlib.jit import cache, tuned

    def double(x):
        return 2 * x

    monkeypatch.setattr(cache, "FOLDER", tmp_path)
    return lambda: tuned.kernel(double)


def is_read_from_cache(double, x=21):
    assert double(x) == 2 * x
    return bool(double.stats.cache_hits)


def flip_a_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:100], flip_a_bit])
def test_a_damaged_kernel_is_compiled_again_and_replaced(fresh_kernel, tmp_path, suffix, damage):
    assert not is_read_from_cache(fresh_kernel())
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert not is_read_from_cache(fresh_kernel())
    assert is_read_from_cache(fresh_kernel())


def test_a_kernel_for_other_types_is_not_taken(fresh_kernel, tmp_path):
    double = fresh_kernel()
    double(1)
    double(1.0)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    shutil.copy(for_integers, for_floats)
    assert not is_read_from_cache(fresh_kernel(), 0.25)


def test_a_full_disk_does_not_stop_a_run(fresh_kernel, tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10, limits[1]))
    try:
        result = fresh_kernel()(21)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result == 42
    assert not list(tmp_path.rglob("*.nb*"))


@pytest.mark.slow
def test_a_cache_folder_that_cannot_be_written_does_not_stop_a_run(tmp_path):
    (tmp_path / "file").touch()  # unlike permissions, this stops root too
    printed, warned = run(TINY_KERNEL, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "file" / "cache"))
    assert printed == [42, 0]
    assert not warned
    assert not list(tmp_path.rglob("*.nbc"))


def test_editing_any_kernel_changes_the_cache_folder(tmp_path):
    modules = [module for name, module in sys.modules.items() if name.startswith("switchlib.")]
    kernels = [value for module in modules for value in vars(module).values() if hasattr(value, "py_func")]
    files = {Path(kernel.py_func.__code__.co_filename) for kernel in kernels}
    assert len(files) > 5

    copy = shutil.copytree(PACKAGE, tmp_path / "switchlib", ignore=shutil.ignore_patterns("__pycache__"))
    folders = {cache_folder(copy)}
    for path in files:
        (copy / path.relative_to(PACKAGE)).write_bytes(path.read_bytes() + b"# an edit\n")
        folders.add(cache_folder(copy))
    assert len(folders) == len(files) + 1
