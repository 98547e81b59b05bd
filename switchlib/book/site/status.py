"""The page that says how a site was built."""

import importlib.metadata
import os
import platform

from nbformat import NotebookNode

import switchlib

_PACKAGES = "numpy scipy numba xarray pandas matplotlib rebop papermill jupytext jupyter-book"


def status_page(runs: dict[str, NotebookNode], stale: set[str]) -> str:
    """How each chapter was run, and with what."""
    lines = [
        "# Status of this build",
        "",
        f"Built on {platform.system()} ({platform.machine()}) with {os.cpu_count()} cores. "
        "Chapters share the cores two at a time, except those that measure speed, so their times add up "
        "to more than the build took. An exact solution that several need is computed by the first.",
        "",
        "## Chapters",
        "",
        "| Chapter | Run | Time (s) | Finished (UTC) |",
        "| :-- | :-- | --: | :-- |",
    ]
    for name, run in runs.items():
        record = run.metadata.run
        kind = ("draft" if record.quick else "full") + (", out of date" if name in stale else "")
        date = record.date.replace("-", "\N{NON-BREAKING HYPHEN}")
        lines.append(f"| [](../{name}.ipynb) | {kind} | {record.seconds:.1f} | {date} |")

    lines += ["", "## Parameters", ""]
    for name, run in runs.items():
        values = [f"`{key} = {value}`" for key, value in run.metadata.run.parameters.items()]
        lines += [f"[](../{name}.ipynb)<br>{', '.join(values)}", ""]

    versions = {"Python": platform.python_version(), "switchlib": switchlib.__version__}
    versions |= {name: importlib.metadata.version(name) for name in _PACKAGES.split()}
    lines += ["## Versions", "", "| Package | Version |", "| :-- | :-- |"]
    lines += [f"| {name} | {version} |" for name, version in versions.items()]
    return "\n".join(lines) + "\n"
