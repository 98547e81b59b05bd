"""The examples in the README and the manual give the right answers. test_copying.py runs each alone."""

import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import agrees, reference

ROOT = Path(__file__).parent.parent


def run_examples(page, folder):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    code = "import matplotlib; matplotlib.use('agg')\n" + "".join(blocks)
    done = subprocess.run(
        [sys.executable, "-X", "utf8", "-c", code], cwd=folder, capture_output=True, encoding="utf-8"
    )
    assert blocks and done.returncode == 0, done.stderr
    return [float(number) for number in re.findall(r"[\d.]+e-\d+", done.stdout)]


@pytest.mark.slow
def test_the_readme(tmp_path):
    reduced, full, stderr = run_examples("README.md", tmp_path)
    assert reduced == pytest.approx(reference("ED2").k_AB, rel=1e-3)
    assert agrees(full, stderr, reference("ORN").k_AB) and not agrees(
        full, stderr, 1.25 * reference("ORN").k_AB
    )


def test_the_layout_matches_the_tree():
    page = (ROOT / "book/reference/contributing.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`([\w/-]+(?:\.py|\.js|\.css))`", page))
    named -= {"notebooks/decay.py", "networks/phage_lambda.py"}  # the example, and a file from outside
    files = [path for folder in ("switchlib", "book", "tests") for path in (ROOT / folder).rglob("*.*")]
    assert named and not [name for name in named if not any(path.match(name) for path in files)]
    packages = [path.parent.name for path in ROOT.glob("switchlib/*/__init__.py")]
    assert packages and not [name for name in packages if f"`{name}/`" not in page]


@pytest.mark.slow
def test_the_manual(tmp_path):
    exact, *_ = run_examples("book/reference/manual.md", tmp_path)
    assert exact == pytest.approx(reference("ED2").k_AB, rel=1e-4)
    assert sorted(path.name for path in tmp_path.glob("results-*/*")) == ["rate.nc", "runs.nc"]


@pytest.mark.slow
def test_a_failed_point_does_not_lose_the_sweep(tmp_path):
    pytest.importorskip("distributed")
    run_examples("book/reference/parallel.md", tmp_path)
    sweep = pd.read_csv(next(tmp_path.glob("sweep-*/sweep.csv")))
    assert sweep["rate"].notna().tolist() == sweep["failure"].isna().tolist() == [True, True, False, True]
