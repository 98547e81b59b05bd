"""Running chapters with papermill, and remembering the results."""

import contextlib
import importlib.metadata
import logging
import math
import re
import sys
import time
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import joblib
import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbformat import NotebookNode

from switchlib.book.shared import LIBRARY_DIGEST, SOLUTIONS
from switchlib.book.site.sources import Chapter, Sources
from switchlib.simulation.runner import cores

_AT_ONCE = 2  # chapters, since the exact solver uses one core. Those that time themselves run alone.
_REPORT_INTERVAL = 30  # seconds of silence before the build says what it is running


class Runs:
    """The latest draft and the latest full run of each chapter, kept in a folder.

    A run is an executed notebook, with a record of how it was made in ``metadata.run``. The `kind` that
    is wanted is "draft" or "full".
    """

    def __init__(self, sources: Sources, folder: Path, kind: str) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._sources = sources
        self._folder = folder
        self._kind = kind
        self._versions = sorted({(d.name, d.version) for d in importlib.metadata.distributions()}, key=str)
        self._kernels: list[Any] = []

    def latest(self, name: str) -> NotebookNode | None:
        """A chapter's last run, of the kind that is wanted if possible. Its record says if it is `stale`."""
        for kind in (self._kind, "full", "draft"):
            with contextlib.suppress(FileNotFoundError, ValueError):  # a damaged file is as good as none
                run = nbformat.read(self._folder / f"{name}.{kind}.ipynb", as_version=4)
                record = run.metadata.run
                record.stale = record.key != self._key(self._sources.path(name).read_text("utf-8"))
                return run
        return None

    def renew(self, chapters: list[Chapter], force: bool) -> None:
        """Run the chapters that are not up to date. Raise a RuntimeError if one fails or warns."""
        due = []
        # The longest go first, so that no core is left idle while the last one ends.
        for chapter in sorted(chapters, key=lambda chapter: -chapter.minutes):
            run = self.latest(chapter.name)
            if force or not run or run.metadata.run.stale or run.metadata.run.kind != self._kind:
                due.append(chapter)
            else:
                print(f"  {chapter.name}: up to date", flush=True)
        with TemporaryDirectory(prefix="solutions-", dir=self._folder) as solutions:
            for timed, at_once in [(False, _AT_ONCE), (True, 1)]:
                if group := [chapter for chapter in due if chapter.timed == timed]:
                    self._run_all(group, min(at_once, len(group), cores()), solutions)

    def _key(self, text: str) -> str:
        """All that a run depends on. The chapter's text holds both sets of parameters."""
        return joblib.hash(repr([text, LIBRARY_DIGEST, sys.version, self._versions]))

    def _run_all(self, chapters: list[Chapter], at_once: int, solutions: str) -> None:
        share = str(math.ceil(cores() / at_once))  # more threads than cores would get in each other's way
        variables = {
            "PYTHON_CPU_COUNT": share,
            "OPENBLAS_NUM_THREADS": share,
            "SWITCHLIB_PROGRESS": "0",
            SOLUTIONS: solutions,
        }
        pool = ThreadPoolExecutor(at_once)
        waiting = {pool.submit(self._run, chapter, variables): chapter.name for chapter in chapters}
        try:
            while waiting:
                done = wait(waiting, _REPORT_INTERVAL, FIRST_COMPLETED).done
                for future in done:
                    print(f"  {waiting.pop(future)}: ran in {future.result():.0f} s", flush=True)
                if not done:
                    running = [name for future, name in waiting.items() if future.running()]
                    print(
                        f"  running {', '.join(running)}; {len(waiting) - len(running)} waiting", flush=True
                    )
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            while any(future.running() for future in waiting):  # after a failure, or Ctrl-C
                logging.getLogger("papermill").disabled = True  # it would report each death
                for process in self._kernels:
                    process.kill()
                time.sleep(0.2)

    def _run(self, chapter: Chapter, variables: dict[str, str]) -> float:
        """Run a chapter, keep the result, and return the seconds that it took."""
        injected = chapter.full if self._kind == "full" else {}
        started = time.perf_counter()
        with TemporaryDirectory() as folder:
            try:
                run = papermill.execute_notebook(
                    nbformat.from_dict(chapter.notebook),
                    None,
                    injected,
                    progress_bar=False,
                    kernel_manager_class=self._own_kernel(folder, variables),
                    shutdown_kernel="immediate",
                )
            except papermill.PapermillExecutionError as error:
                trace = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(error.traceback))  # without its colours
                raise RuntimeError(
                    f"Chapter {chapter.name} failed with {error.ename}: {error.evalue}\n{trace}"
                ) from error
            except RuntimeError as error:  # the kernel died, or never started
                raise RuntimeError(f"Chapter {chapter.name} failed: {error}") from error
        for cell in run.cells:
            _check_outputs(chapter.name, cell)
        run.metadata.run = {
            "key": self._key(chapter.text),
            "kind": self._kind,
            "defaults": chapter.defaults,
            "injected": {name: repr(value) for name, value in injected.items()},
            "seconds": time.perf_counter() - started,
            "date": f"{datetime.now(UTC):%Y-%m-%d %H:%M}",
        }
        nbformat.write(run, self._folder / f"{chapter.name}.{self._kind}.ipynb")
        return run.metadata.run.seconds

    def _own_kernel(self, folder: str, variables: dict[str, str]) -> type:
        """A kernel on this very Python. It works in an empty folder, without the user's settings."""
        command = [sys.executable, "-m", "ipykernel", "-f", "{connection_file}", "--log-level=CRITICAL"]
        kernels = self._kernels

        class OwnKernel(AsyncKernelManager):
            kernel_spec = KernelSpec(argv=command, env=variables | {"IPYTHONDIR": folder})

            async def start_kernel(self: Any, **options: Any) -> None:  # type: ignore[override]
                await super().start_kernel(**options | {"cwd": folder})
                kernels.append(self.provisioner.process)

        return OwnKernel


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
