"""Translate Antimony to SBML.

The Antimony library keeps global state, and some short texts crash it or never finish. So the text
is screened first, and translated in a process of its own.
"""

import re
import subprocess
import sys
from collections import Counter

from switchlib.models.expressions import MAX_DEPTH, MAX_SIZE
from switchlib.models.network import MAX_REACTIONS

MAX_TOKENS = 500_000
MAX_SECONDS = 120
_PROSE = re.compile(r'```.*?```|"[^"]*"|/\*.*?(?:\*/|\Z)|(?:#|//)[^\n]*', re.DOTALL)
_TOKEN = re.compile(r"\w+|[-=]>|\n|\S")
_HEADING = re.compile(r"\b(?:model|module)[ \t*]+(\w+)(?=[ \t]*[(\n;])")
_ANNOTATION = re.compile(r'\bmodel[ \t]+[\w.]+[ \t]*""')  # such as: model publication "..."
_REFUSED = 3  # the exit status for a text that Antimony rejects
_TRANSLATE = f"""
import sys, antimony
failed = antimony.loadAntimonyString(sys.stdin.buffer.read().decode()) < 0
text = None if failed else antimony.getSBMLString(antimony.getMainModuleName())
sys.stdout.buffer.write((text or antimony.getLastError() or "").encode())
sys.exit(0 if text else {_REFUSED})
"""


def to_sbml(text: str) -> tuple[str, list[str]]:
    """The main model of an Antimony text as SBML, with its submodules flattened, and warnings."""
    text = _PROSE.sub(_defused, text).replace("\xa0", " ") + "\n"
    # A line that ends in a comment ends no statement. It is made up for at the next end, to keep the numbers.
    text = re.sub(r"\0.*", lambda rest: rest[0].replace("\0", "") + "\n" * rest[0].count("\0"), text)
    if found := re.search(r'import\W*["`]', text, re.ASCII):
        raise ValueError(
            f"line {_line(found)}: import is not supported, as a model may not open other files. "
            "Paste the imported model in its place."
        )
    code = _ANNOTATION.sub("", _PROSE.sub(_emptied, text))
    if found := re.search(r"[^\x00-\x7f]", code):
        raise ValueError(
            f"line {_line(found)}: Antimony allows {found[0]!r} only in comments and quotes. "
            "Type it in plain ASCII."
        )
    _check_size(code)
    xml = _translate(text)

    # Antimony picks one model and passes over the others in silence.
    mentions = Counter(re.findall(r"(\w+)\s*\(", _HEADING.sub("", code)))
    main = re.findall(r'<model [^>]*?\bid="(\w+)"', xml)
    idle = [name for name in _HEADING.findall(code) if name not in main and not mentions[name]]
    if not idle:
        return xml, []
    note = f"The model {idle[0]!r} is not used. To read it, declare it as: model *{idle[0]}()."
    if "<reaction " not in xml:
        raise ValueError(f"The main model has no reactions. {note}")
    return xml, [note]


def _translate(text: str) -> str:
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _TRANSLATE],  # -P: no modules from the working folder
            input=text.encode(),
            capture_output=True,
            timeout=MAX_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise ValueError(
            f"Antimony did not finish in {MAX_SECONDS} s. Simplify the model, or give it as SBML."
        ) from None
    output = done.stdout.decode(errors="replace")
    if done.returncode == 0:
        return output[max(output.find("<?xml"), 0) :]
    if done.returncode != _REFUSED:
        last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(
            f"Antimony failed on this text ({last[:200] or f'status {done.returncode}'}). "
            "Give the model as SBML."
        )
    where = re.match(r"Error in model string, (line \d+):", output)
    cause = output[where.end() if where else 0 :].split("from libSBML:")[-1].split("Reference:")[0]
    if word := re.search(r"unexpected \"?'([A-Za-z]\w+)'", cause):  # such as gene, in or at
        cause = f"{word[1]!r} is a keyword, which cannot be a name or stand here"
    raise ValueError(
        f"{where[1] + ': ' if where else ''}This is not valid Antimony: "
        f"{' '.join(cause.split())[:300].rstrip('.')}. Correct it, or give an SBML file."
    )


def _defused(match: re.Match[str]) -> str:
    """Blank a comment, with NUL for its line ends. In quotes, hide the keyword that opens files."""
    if match[0][0] in '"`':
        return match[0].replace("import", "Import")
    if match[0].startswith("/*") and not match[0][2:].endswith("*/"):
        raise ValueError(f"line {_line(match)}: This comment is never closed. End it with */.")
    return " " + "\0" * match[0].count("\n")


def _emptied(match: re.Match[str]) -> str:
    return ('""' if match[0][0] in '"`' else " ") + "\n" * match[0].count("\n")


def _line(match: re.Match[str]) -> int:
    return match.string.count("\n", 0, match.start()) + 1


def _check_size(code: str) -> None:
    """Count the tokens as if every module and function were written out where it is used."""
    sizes: dict[str, int] = {}  # of the modules and functions
    total = 0
    reactions = 0
    in_statement = 0  # tokens so far
    depth = 0  # of its brackets
    expects_name = False
    defining = ""
    total_before_definition = 0
    for match in _TOKEN.finditer(code):
        token = match[0]
        if token in ("model", "module", "function") and not in_statement:
            expects_name = True
            total_before_definition = total
        elif expects_name and token != "*":
            defining = token
            expects_name = False
        elif token == "end" and defining:
            sizes[defining] = total - total_before_definition
            defining = ""
        total += sizes.get(token, 1)
        reactions += token in ("->", "=>")
        ended = token in ("\n", ";", "end")
        in_statement = 0 if ended else in_statement + 1
        depth = 0 if ended else depth + (token == "(") - (token == ")")
        for count, most, what in [
            (reactions, MAX_REACTIONS, "reactions"),
            (depth, MAX_DEPTH, "levels of brackets"),
            (in_statement, MAX_SIZE, "parts in a statement"),
            (total, MAX_TOKENS, "parts, with its modules and functions written out"),
        ]:
            if count > most:
                raise ValueError(f"line {_line(match)}: A model may have {most:,} {what}. Simplify it.")
