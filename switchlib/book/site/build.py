"""The whole build, step by step."""

import hashlib
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from switchlib.book.site import pages
from switchlib.book.site.chapters import Chapter
from switchlib.book.site.install import repository
from switchlib.book.site.notebooks import for_download
from switchlib.book.site.publish import check_free, publish
from switchlib.book.site.runs import Runs
from switchlib.book.site.sources import DOWNLOADS, STATUS_PAGE, Sources
from switchlib.book.site.status import status_page
from switchlib.simulation.runner import cores

_AT_ONCE = 2  # chapters, since the exact solver uses one core. Those that time themselves run alone.
_REPORT_INTERVAL = 30  # seconds of silence before the build says what it is running


def build(names: list[str], output: Path, *, quick: bool = False, force: bool = False) -> None:
    """Run the named chapters, or all if none is named, and put the site in the output folder.

    The output is touched only after everything else has succeeded.
    """
    sources = Sources.find()
    selected = sources.select(names)
    output = output.resolve()
    # Whatever can be refused is refused before the minutes of computing.
    check_free(output, [f"{page}.html" for page in sources.pages])
    repository()
    chapters = [Chapter.read(sources.path(page)) for page in selected if page in sources.chapters]
    print(f"Building the book in {sources.root}", flush=True)

    # A folder for each output, so that builds to different places can run side by side.
    folder = Path("_build", "runs", hashlib.sha256(os.fsencode(output)).hexdigest()[:12])
    store = Runs(folder.resolve(), quick=quick)
    # The longest go first, so that no core is left idle while the last one ends.
    chapters.sort(key=lambda chapter: -chapter.minutes)
    due = []
    for chapter in chapters:
        if force or store.is_due(chapter):
            due.append(chapter)
        else:
            print(f"  {chapter.name}: up to date", flush=True)
    with tempfile.TemporaryDirectory(prefix="solutions-", dir=store.folder) as solutions:
        for timed, at_once in [(False, _AT_ONCE), (True, 1)]:
            if group := [chapter for chapter in due if chapter.timed == timed]:
                _run_all(store, group, solutions, min(at_once, len(group), cores()))

    runs = {
        name: run for name in sources.chapters if sources.path(name).is_file() and (run := store.latest(name))
    }
    print("Rendering the pages", flush=True)
    with tempfile.TemporaryDirectory() as temporary:
        stage = Path(temporary).resolve() / "book"
        _lay_out(stage, sources, selected, runs, store)
        site = _render(stage, sources.root / "_config.yml")
        shutil.copytree(stage / DOWNLOADS, site / "_sources", dirs_exist_ok=True)
        publish(site, output)
    print(f"The book is at {output / f'{selected[0]}.html'}")


def _run_all(store: Runs, chapters: list[Chapter], solutions: str, at_once: int) -> None:
    started: dict[str, float] = {}
    share = math.ceil(cores() / at_once)  # more threads than cores would only get in each other's way

    def run(chapter: Chapter) -> str:
        started[chapter.name] = time.monotonic()
        try:
            seconds = store.execute(chapter, solutions, share).metadata.run.seconds
            return f"  {chapter.name}: ran in {seconds:.0f} s"
        finally:
            del started[chapter.name]

    with ThreadPoolExecutor(at_once) as pool:
        futures = [pool.submit(run, chapter) for chapter in chapters]
        try:
            waiting = set(futures)
            while waiting:
                done, waiting = wait(waiting, timeout=_REPORT_INTERVAL, return_when=FIRST_COMPLETED)
                for future in done:
                    print(future.result(), flush=True)
                if not done:
                    print(_still_running(started.copy(), len(waiting)), flush=True)
        finally:
            running = {future for future in futures if not (future.cancel() or future.done())}
            while running:
                store.stop()
                running = wait(running, timeout=0.2).not_done


def _still_running(started: dict[str, float], unfinished: int) -> str:
    running = ", ".join(f"{name} for {time.monotonic() - start:.0f} s" for name, start in started.items())
    return f"  running {running}; {unfinished - len(started)} waiting"


def _lay_out(
    stage: Path, sources: Sources, selected: list[str], runs: dict[str, NotebookNode], store: Runs
) -> None:
    """Write the folder that Jupyter Book renders."""
    # Files alone, without their permissions: the installation may be read-only.
    for path in (sources.root / "book").rglob("*"):
        if path.is_file():
            target = stage / path.relative_to(sources.root / "book")
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)

    (stage / DOWNLOADS).mkdir()
    for name in runs:
        notebook = for_download(Chapter.read(sources.path(name)))
        (stage / DOWNLOADS / f"{name}.ipynb").write_text(notebook, encoding="utf-8")

    stale = {
        name
        for name, run in runs.items()
        if not store.is_current(run, sources.path(name).read_text(encoding="utf-8"))
    }
    # Until every chapter has run, the site is a preview, which other unfinished pages must not hold up.
    preview = len(runs) < len(sources.chapters)
    for page in sources.pages:
        target = stage / f"{page}.md"
        target.parent.mkdir(exist_ok=True)
        if page in runs:
            nbformat.write(pages.chapter_page(runs[page], current=page not in stale), stage / f"{page}.ipynb")
        elif page == STATUS_PAGE:
            target.write_text(status_page(runs, stale), encoding="utf-8")
        elif page in sources.chapters:
            # Links name a chapter's .ipynb file, so its outline has to be one too.
            cell = nbformat.v4.new_markdown_cell(pages.outline(page, sources.path(page)))
            nbformat.write(nbformat.v4.new_notebook(cells=[cell]), stage / f"{page}.ipynb")
        elif page not in selected and (preview or not target.exists()):
            target.write_text(pages.outline(page, sources.path(page)), encoding="utf-8")


def _render(stage: Path, config: Path) -> Path:
    """Run Jupyter Book, with warnings as errors, and return the folder of the site."""
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build", str(stage)]
    command += ["--config", str(config), "--path-output", str(stage.parent), "-W", "-n", "--keep-going", "-q"]
    result = subprocess.run(
        command,
        cwd=stage.parent,
        env=os.environ | {"NO_COLOR": "1", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    if result.returncode:
        # Jupyter Book follows Sphinx's messages with a traceback that only says that there were some.
        messages = result.stderr.partition("Traceback (most recent call last)")[0].strip() or result.stderr
        raise RuntimeError(f"The pages could not be rendered:\n{messages.replace(f'{stage}{os.sep}', '')}")
    return stage.parent / "_build" / "html"
