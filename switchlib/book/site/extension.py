"""A Sphinx extension with our changes to Jupyter Book's pages. ``_config.yml`` loads it."""

import base64
import html
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

from docutils import nodes
from numpy.typing import ArrayLike
from sphinx.addnodes import desc_annotation
from sphinx.application import Sphinx
from sphinx.util.typing import stringify_annotation

from switchlib.book.site.api import with_imports, with_plain_defaults
from switchlib.book.site.install import install_advice, repository
from switchlib.book.site.sources import DOWNLOADS

_LAST = 900  # Sphinx calls listeners in the order of such numbers, and the default is 500
_DASH = " \N{EN DASH} "  # between a parameter and its description


def setup(app: Sphinx) -> dict[str, bool]:
    """Connect the changes below."""
    app.connect("autodoc-process-docstring", _mend_docstring, _LAST)
    app.connect("autodoc-process-signature", _simplify_parameters, _LAST)
    app.connect("doctree-read", _simplify_attributes)
    app.connect("doctree-read", _join_shared_descriptions)
    app.connect("doctree-read", _index_page_name)
    for change in (_drop_thebe, _embed_download, _offer_the_library):
        app.connect("html-page-context", change, _LAST)
    return {"parallel_read_safe": True}


def _mend_docstring(app: Sphinx, kind: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    text = _plain_type(with_imports("\n".join(lines)))
    # An attribute's type goes beside its name, not in a box below its description.
    text = re.sub(r"(\.\. attribute:: \w+\n)((?:\n|   .*\n)*?)(   :type: .*\n?)", r"\1\3\n\2", text)
    lines[:] = text.split("\n")


def _simplify_parameters(
    app: Sphinx, kind: str, name: str, value: Any, options: Any, signature: str | None, returns: str | None
) -> tuple[str | None, str | None]:
    annotations = app.env.temp_data.get("annotations", {}).get(name, {})
    for parameter, annotation in annotations.items():
        annotations[parameter] = _plain_type(annotation)
    return signature and with_plain_defaults(signature, value), returns


def _join_shared_descriptions(app: Sphinx, doctree: nodes.document) -> None:
    """Sphinx repeats the description of ``kf, kb`` for each name. List the names before one copy."""
    for field in doctree.findall(nodes.field_body):
        entries = [item[0] for item in field.findall(nodes.list_item)]
        for first, second in pairwise(entries):
            description = first.astext().partition(_DASH)[2]
            if description and description == second.astext().partition(_DASH)[2]:
                names = first[: first.index(nodes.Text(_DASH))]
                second[:0] = [*names, nodes.Text(", ")]
                first.parent.parent.remove(first.parent)


def _simplify_attributes(app: Sphinx, doctree: nodes.document) -> None:
    for annotation in doctree.findall(desc_annotation):
        if (plain := _plain_type(annotation.astext())) != annotation.astext():
            annotation[:] = [nodes.Text(plain)]


def _plain_type(annotation: str) -> str:
    """Put back the names that Python has expanded into private types and long paths."""
    annotation = re.sub(r"[~\w.]*ndarray\[[^][]*(\[[^][]*\][^][]*)*\]", "ndarray", annotation)
    for mode in ("smart", "fully-qualified", "fully-qualified-except-typing"):
        annotation = annotation.replace(stringify_annotation(ArrayLike, mode), "ArrayLike")
    return re.sub(r"~?collections\.abc\.|(?<=xarray\.)core\.\w+\.", "", annotation)


def _index_page_name(app: Sphinx, doctree: nodes.document) -> None:
    """Let a search find a page by the name of its file, which its title need not hold."""
    words = Path(app.env.docname).name.split("_")
    doctree.insert(0, nodes.meta(name="keywords", content=", ".join(words)))


def _drop_thebe(app: Sphinx, page: str, template: str, context: dict[str, Any], _: Any) -> None:
    """Jupyter Book adds the scripts for live code twice, which is an error, and the book uses none."""
    context["script_files"][:] = [
        script
        for script in context["script_files"]
        if "thebe" not in f"{script.filename} {script.attributes.get('body')}"
    ]


def _embed_download(app: Sphinx, page: str, template: str, context: dict[str, Any], _: Any) -> None:
    """Put the file in its link. A browser will not save one that lies on the disk, but only show it."""
    for group in context["header_buttons"]:
        for button in group.get("buttons", []):
            if button["label"] == "download-source-button":
                source = Path(app.env.doc2path(page))
                notebook = Path(app.srcdir, DOWNLOADS, source.name)
                data = base64.b64encode((notebook if notebook.is_file() else source).read_bytes())
                # site.js names the file after the fragment, as the theme's template has no place for a name.
                button["url"] = f"data:application/octet-stream;base64,{data.decode()}#{source.name}"


def _offer_the_library(app: Sphinx, page: str, template: str, context: dict[str, Any], _: Any) -> None:
    name = "switchlib"
    if address := repository():
        name = f'<a href="{address}">switchlib</a>'
        button = {"type": "link", "url": address, "icon": "fas fa-code-branch", "label": "repository"}
        context["header_buttons"].insert(0, button | {"tooltip": "Source repository"})
    lead_in, command = install_advice()
    context["theme_extra_footer"] = (
        f'<p class="book-install">This book runs on the library {name}. '
        f"{lead_in} <code>{html.escape(command)}</code></p>"
    )
