"""Running a chapter with papermill, and remembering the result."""

import copy
import hashlib
import importlib.metadata
import logging
import platform
import re
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbformat import NotebookNode

from switchlib.book.site.chapters import Chapter
from switchlib.book.site.sources import library_digest


class Runs:
    """The latest quick and the latest full run of each chapter, kept in a folder.

    A run is an executed notebook, with a record of how it was made in ``metadata.run``.
    """

    def __init__(self, folder: Path, *, quick: bool) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.quick = quick
        self._environment = _environment()
        self._kernels: list[AsyncKernelManager] = []

    def latest(self, name: str) -> NotebookNode | None:
        """A chapter's last run, current or not: of the kind asked for if possible, or else the other."""
        for quick in (self.quick, not self.quick):
            try:
                return nbformat.read(self._path(name, quick), as_version=4)
            except (FileNotFoundError, ValueError):  # a damaged file is as good as none
                continue
        return None

    def is_current(self, run: NotebookNode, text: str) -> bool:
        """Whether a run was made from this source, with this library and these versions."""
        return run.metadata.run.key == self._key(text)

    def is_due(self, chapter: Chapter) -> bool:
        """Whether a chapter lacks a current run of the kind asked for."""
        run = self.latest(chapter.name)
        return not (run and run.metadata.run.quick == self.quick and self.is_current(run, chapter.text))

    def execute(self, chapter: Chapter, solutions: str, cores: int) -> NotebookNode:
        """Run a chapter on so many cores, and keep the result. Raise a RuntimeError if it fails or warns.

        It shares exact solutions with other chapters, through the folder `solutions`.
        """
        injected = {} if self.quick else chapter.full
        started = time.perf_counter()
        run = _execute(chapter, injected, _prelude(chapter, solutions), cores, self._kernels)
        run.metadata.run = {
            "key": self._key(chapter.text),
            "quick": self.quick,
            "parameters": chapter.defaults | {name: repr(value) for name, value in injected.items()},
            "injected": list(injected),
            "seconds": time.perf_counter() - started,
            "date": f"{datetime.now(UTC):%Y-%m-%d %H:%M}",
        }
        nbformat.write(run, self._path(chapter.name, self.quick))
        return run

    def stop(self) -> None:
        """End the kernels of the chapters that are running, so that their `execute` fails."""
        logging.getLogger("papermill").disabled = True  # it would report each death
        for kernel in self._kernels:
            if process := getattr(kernel.provisioner, "process", None):
                process.kill()

    def _path(self, name: str, quick: bool) -> Path:
        return self.folder / f"{name}.{'quick' if quick else 'full'}.ipynb"

    def _key(self, text: str) -> str:
        # The source holds both sets of parameters.
        return hashlib.sha256((self._environment + text).encode()).hexdigest()


def _environment() -> str:
    """A digest of the library's source and of every installed version."""
    versions = sorted({f"{d.name}=={d.version}" for d in importlib.metadata.distributions()})
    return hashlib.sha256(repr([platform.python_version(), versions, library_digest()]).encode()).hexdigest()


def _prelude(chapter: Chapter, solutions: str) -> list[str]:
    """Arguments that make a kernel share its solutions. A timed chapter must do its own work."""
    if chapter.timed or "solve" not in chapter.text:
        return []
    code = f"from switchlib.book.site.sharing import share_solutions; share_solutions({solutions!r})"
    return [f"--IPKernelApp.code_to_run={code}"]


def _own_kernel(
    folder: str, prelude: list[str], cores: int, started: list[AsyncKernelManager]
) -> type[AsyncKernelManager]:
    """A kernel on this very Python, whatever the user has installed under the name python3."""

    class OwnKernel(AsyncKernelManager):
        @property
        def kernel_spec(self) -> KernelSpec:
            command = [sys.executable, "-m", "ipykernel", "-f", "{connection_file}", "--log-level=CRITICAL"]
            return KernelSpec(
                argv=command + prelude,
                language="python",
                env={
                    "SWITCHLIB_PROGRESS": "0",
                    "IPYTHONDIR": folder,  # which is empty, so IPython finds none of the user's settings
                    "PYTHON_CPU_COUNT": str(cores),
                    "OPENBLAS_NUM_THREADS": str(cores),
                },
            )

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            await super().start_kernel(**options | {"cwd": folder})
            started.append(self)

    return OwnKernel


def _execute(
    chapter: Chapter,
    parameters: dict[str, object],
    prelude: list[str],
    cores: int,
    kernels: list[AsyncKernelManager],
) -> NotebookNode:
    with tempfile.TemporaryDirectory() as folder:
        try:
            run = papermill.execute_notebook(
                copy.deepcopy(chapter.notebook),
                None,
                parameters=parameters,
                progress_bar=False,
                kernel_manager_class=_own_kernel(folder, prelude, cores, kernels),
                shutdown_kernel="immediate",
            )
        except papermill.PapermillExecutionError as error:
            trace = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(error.traceback))
            raise RuntimeError(
                f"Chapter {chapter.name} failed with {error.ename}: {error.evalue}\n{trace}"
            ) from error
        except RuntimeError as error:  # the kernel died, or never started
            raise RuntimeError(f"Chapter {chapter.name} failed: {error}") from error
    for cell in run.cells:
        _check_outputs(chapter.name, cell)
    return run


def _check_outputs(name: str, cell: NotebookNode) -> None:
    for output in cell.get("outputs", []):
        if output.get("name") == "stderr":
            problem = f"wrote a warning, which must not reach the page. Mend its cause:\n{output.text}"
        elif output.output_type == "error":
            problem = f"stopped with {output.ename}: {output.evalue}"
        elif any(kind.startswith("image/") for kind in output.get("data", {})):
            problem = "shows a figure without alt text. Use book.show(figure, caption, alt=...)."
        else:
            continue
        first_line = cell.source.strip().partition("\n")[0]
        raise RuntimeError(f"Chapter {name}: the cell that starts {first_line!r} {problem.rstrip()}")
