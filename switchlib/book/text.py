"""What a chapter computes and shows as text: sentences, numbers, tables and links to download."""

import base64
import html
import inspect
import math
import numbers
import re
from collections.abc import Collection
from typing import Any

import pandas as pd
from IPython.display import Markdown, display

_BARE_BAR = re.compile(r"(?<!\\)\|")


def say(text: str) -> None:
    """Show Markdown, with maths between dollar signs, as a part of the chapter's prose."""
    display(Markdown(inspect.cleandoc(text)))


def number(value: float, digits: int = 3) -> str:
    r"""A number as inline maths, dollar signs included, to so many significant digits.

    Integers below a million are written in full.

    Examples
    --------
    >>> print(number(9.4321e-7), number(0.25, 2), number(1234.5), number(195_112))
    $9.43 \times 10^{-7}$ $0.25$ $1230$ $195\,112$
    """
    if digits < 1:
        raise ValueError(f"digits must be 1 or more, not {digits}.")
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return r"$\infty$" if value > 0 else r"$-\infty$"
    if value == 0 or (isinstance(value, numbers.Integral) and abs(value) < 1e6):
        return f"${_fixed(value, 0)}$"
    exponent = _exponent(value, digits)
    if -3 <= exponent < 5:
        return f"${_fixed(value, digits - 1 - exponent)}$"
    mantissa = f"{value:.{digits - 1}e}".partition("e")[0]
    return rf"${mantissa} \times 10^{{{exponent}}}$"


def plus_minus(value: float, error: float) -> str:
    r"""A value and its error as inline maths, both rounded at the error's second digit.

    Examples
    --------
    >>> print(plus_minus(9.4321e-7, 3.14e-8), plus_minus(0.9812, 0.07))
    $(9.43 \pm 0.31) \times 10^{-7}$ $0.981 \pm 0.070$
    """
    if error < 0:
        raise ValueError(f"An error cannot be negative, but it is {error}.")
    if error == 0 or not math.isfinite(error) or not math.isfinite(value):
        return number(value)
    decimals = 1 - _exponent(error, 2)
    exponent = _exponent(max(abs(round(value, decimals)), error), 15)
    if -3 <= exponent < 5:
        return rf"${_fixed(value, decimals)} \pm {_fixed(error, decimals)}$"
    scaled = (_fixed(x / 10.0**exponent, decimals + exponent) for x in (value, error))
    return r"$({} \pm {}) \times 10^{{{}}}$".format(*scaled, exponent)


def escape(text: str) -> str:
    """Markdown that shows this text as it is."""
    escaped = re.sub(r"[\\`*_{}\[\]<>|&~#$]", r"\\\g<0>", " ".join(text.split()))
    # JupyterLab looks for maths again after Markdown has removed the backslash, but not across elements.
    return escaped.replace(r"\$", r"<span>\$</span>")


def caption_block(caption: str) -> str:
    """Markdown for a caption. The blank lines let Markdown work inside the HTML element."""
    return f'<div class="book-caption">\n\n{inspect.cleandoc(caption)}\n\n</div>'


def _exponent(value: float, digits: int) -> int:
    """The power of ten after rounding, which is 1 for 9.99 at two digits."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def _fixed(value: float, decimals: int) -> str:
    rounded = round(value, decimals)
    return f"{rounded:z,.{max(decimals, 0)}f}".replace(",", r"\," if abs(rounded) >= 1e4 else "")


def table(
    frame: pd.DataFrame, caption: str = "", *, markdown: bool | Collection[str] = (), digits: int = 3
) -> None:
    """Show a table, which scrolls sideways where the screen is too narrow for it.

    Parameters
    ----------
    frame
        The data. Its index is shown too, unless it is unnamed and holds integers.
    caption
        Markdown to put above the table.
    markdown
        The columns whose heading and text are Markdown, with maths between dollar signs, or ``True``
        for all. Any other text is shown as it is.
    digits
        Significant digits for numbers that are not integers.
    """
    if _has_labels(frame):
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    if isinstance(markdown, bool):
        markdown = list(frame.columns) if markdown else []
    elif isinstance(markdown, str):
        markdown = [markdown]
    if unknown := [name for name in markdown if name not in frame.columns]:
        raise ValueError(f"markdown names {unknown}, but the table's columns are {list(frame.columns)}.")

    columns = [
        [
            _cell(str(name), name in markdown, digits),
            "--:" if pd.api.types.is_any_real_numeric_dtype(values) else ":--",
            *(_cell(value, name in markdown, digits) for value in values),
        ]
        for name, values in frame.items()
    ]
    text = "\n".join(f"| {' | '.join(cells)} |" for cells in zip(*columns, strict=True))
    if caption:
        text = f"{caption_block(caption)}\n\n{text}"
    display({"text/markdown": text, "text/plain": frame.to_string(index=False)}, raw=True)


def download(data: pd.DataFrame | str, filename: str, *, text: str | None = None) -> None:
    """Show a link that saves a table as CSV, or any text as a file.

    The link holds the data, so it needs no server and no file beside the notebook.

    Parameters
    ----------
    data
        The table or the text. A table's index is saved too, unless it is unnamed and holds integers.
    filename
        The name under which the browser saves it.
    text
        The words of the link, if not "Download" and the file's name.
    """
    kind = "text/plain"
    if isinstance(data, pd.DataFrame):
        data, kind = data.to_csv(index=_has_labels(data), lineterminator="\n"), "text/csv"
    address = f"data:{kind};charset=utf-8;base64,{base64.b64encode(data.encode()).decode()}"
    words = text or f"Download {filename}"
    link = f'<a download="{html.escape(filename)}" href="{address}">{html.escape(words)}</a>'
    display({"text/html": f'<p class="book-download">{link}</p>', "text/plain": words}, raw=True)


def _has_labels(frame: pd.DataFrame) -> bool:
    """Whether the index says more than the numbers of the rows."""
    return list(frame.index.names) != [None] or not pd.api.types.is_integer_dtype(frame.index)


def _cell(value: Any, is_markdown: bool, digits: int) -> str:
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if value is None or value is pd.NA:
        return "–"
    if isinstance(value, numbers.Real):
        return number(value, digits)  # type: ignore[arg-type]
    text = " ".join(str(value).split())
    if is_markdown:
        # A bar would end the cell. Every second piece is maths, which has names for its bars.
        return "$".join(
            piece.replace(r"\|", r"\Vert ").replace("|", r"\vert ") if i % 2 else _BARE_BAR.sub(r"\|", piece)
            for i, piece in enumerate(text.split("$"))
        )
    # Short entries, such as a scheme's name or a reaction, are hard to read when broken over lines.
    return f'<span class="nowrap">{escape(text)}</span>' if 0 < len(text) <= 24 else escape(text)
