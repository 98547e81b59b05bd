"""The book for JupyterLab: one notebook to download, or a folder in which every link works."""

import importlib
import os
import re
from pathlib import Path

import nbformat
from nbformat.v4 import new_markdown_cell

from switchlib.book.site.sources import HEADING, STATUS_PAGE, Chapter, Sources, tags

DOWNLOADS = "_downloadable"  # while rendering, the folder of the notebooks that the download button gives
_FOLDED = {"hide-input", "remove-input", "hide-cell", "solution"}
_AUTOMODULE = re.compile(r"```\{eval-rst\}\n\.\. automodule:: (\S+)\n.*?```", re.DOTALL)
_NO_STATUS = """# Status of this build

## Chapters

These notebooks have not been run for you. `switchlib build` runs them all, and its site has each chapter's
time and parameters on this page, with the versions of the packages.
"""


def repository() -> str:
    """The web address of the Git repository, if whoever publishes the book has set it."""
    address = os.environ.get("SWITCHLIB_REPOSITORY", "").strip().rstrip("/")
    # No user name or password, which would be published, and nothing that a shell would read as code.
    if address and not re.fullmatch(r"https?://[\w.:-]+(/[\w.~%+-]+)+", address):
        raise ValueError(
            "SWITCHLIB_REPOSITORY must be the plain web address of a Git repository, "
            "of the form https://HOST/OWNER/NAME. Change it or unset it."
        )
    return address


def install_advice() -> str:
    """A sentence of HTML, with the command that installs what the chapters need."""
    if address := repository():
        return f'Install it with <code>pip install "switchlib[book] @ git+{address}"</code>'
    return 'In a copy of its repository, install it with <code>pip install ".[book]"</code>'


def for_download(chapter: Chapter) -> str:
    """The text of an .ipynb file that says what it needs."""
    advice = re.sub("</?code>", "`", install_advice())
    return _notebook(
        chapter,
        f"> This notebook needs Python 3.11 or later and the library switchlib. {advice}. For its links "
        "to work, run `switchlib notebooks lab`, which puts the whole book in a folder `lab`.\n\n",
    )


def write_notebooks(folder: Path) -> None:
    """Write the chapters and the reference pages, and leave alone any file that is there already."""
    sources = Sources()
    files = {f"{page}.md": _reference_page(sources, page) for page in sources.pages if "/" in page}
    files |= {f"{page}.ipynb": _chapter_in_book(sources, page) for page in sources.chapters}
    # In a notebook that is not yet open, JupyterLab finds only its own anchors, such as #Table-1:-rates.
    respellings = {
        f"{page}.ipynb#{_site_anchor(title)})": f"{page}.ipynb#{title.replace(' ', '-')})"
        for page in sources.chapters
        for title in sources.headings(page)
        if re.fullmatch(r"[\w ,.:?-]+", title, re.ASCII)  # others would need escaping
    }
    for name, text in files.items():
        data = re.sub(r"\w+\.ipynb#[\w-]+\)", lambda link: respellings.get(link[0], link[0]), text).encode()
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists():
            path.write_bytes(data)
        elif path.read_bytes() != data:
            print(f"Kept your {name}. Move it away to get a fresh copy.")
    print(f"The notebooks are in {folder.resolve()}. Start with {sources.chapters[0]}.ipynb.")


def _chapter_in_book(sources: Sources, page: str) -> str:
    """A chapter that leads on to the next. The first has the table of contents."""

    def link(page: str) -> str:
        return f"[{sources.headings(page)[0]}]({page}.{'md' if '/' in page else 'ipynb'})"

    chapter = Chapter(sources.path(page))
    cells = chapter.notebook.cells
    position = sources.chapters.index(page)
    if position == 0:
        contents = "## Contents\n\nIn reading order:\n\n"
        for caption, pages in sources.parts:
            contents += "\n  - ".join([f"- **{caption}**", *map(link, pages)]) + "\n"
        # Before the first section, so that it is on the first screen or near it.
        introduction, mark, sections = cells[0].source.partition("\n## ")
        cells[0].source = f"{introduction}\n\n{contents}{mark}{sections}"
    footer = f"[Contents]({sources.chapters[0]}.ipynb#Contents)"
    if page != sources.chapters[-1]:
        footer = f"Next: {link(sources.chapters[position + 1])} · {footer}"
    cells.append(new_markdown_cell(footer, id="footer"))
    return _notebook(chapter)


def _notebook(chapter: Chapter, notes: str = "") -> str:
    """A chapter with notes below its title, and the code folded that is folded on the site."""
    if chapter.full:
        values = ", ".join(f"`{name} = {value!r}`" for name, value in chapter.full.items())
        notes += (
            f"> The parameters here are the quick ones, so results may be rougher. The book uses {values}."
        )
    notebook = nbformat.from_dict(chapter.notebook)  # a copy
    title, _, opening = notebook.cells[0].source.partition("\n")
    notebook.cells[0].source = f"{title}\n\n{notes}\n\n{opening.strip()}"
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = HEADING.sub(_with_site_anchor, cell.source)
        elif _FOLDED.intersection(tags(cell)):
            cell.metadata.jupyter = {"source_hidden": True}
    return nbformat.writes(notebook) + "\n"


def _with_site_anchor(heading: re.Match[str]) -> str:
    """For the links that are not respelt, such as those that a chapter computes."""
    return heading[0] + (f'<a id="{_site_anchor(heading["title"])}"></a>' if heading["title"] else "")


def _site_anchor(title: str) -> str:
    return re.sub(r"\$.*?\$|[^\w -]", "", title).lower().replace(" ", "-")


def _reference_page(sources: Sources, page: str) -> str:
    text = _NO_STATUS if page == STATUS_PAGE else sources.path(page).read_text("utf-8")
    return HEADING.sub(_with_site_anchor, _AUTOMODULE.sub(_module_as_markdown, text))


def _module_as_markdown(directive: re.Match[str]) -> str:
    """A module's names and what they do, in place of Sphinx's directive, which JupyterLab would show raw."""
    module = importlib.import_module(directive[1])
    text = f"In a notebook, `help({directive[1]}.NAME)` gives the parameters, methods and examples.\n"
    for name in module.__all__:
        if callable(value := getattr(module, name)):
            summary = str(value.__doc__).partition("\n")[0]
            text += f"\n- `{name}`: {summary}"
    return text
