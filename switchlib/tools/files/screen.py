"""A first pass over XML, for whatever libSBML would crash on, spend hours on, or misread."""

import re
from collections import Counter
from typing import Any
from xml.parsers import expat

from switchlib.models.expressions import MAX_SIZE
from switchlib.models.network import MAX_REACTIONS, MAX_SPECIES

MAX_NESTING = 300
MAX_ELEMENTS = 1_000_000
MAX_ATTRIBUTES = 200
_MOST = {"reaction": MAX_REACTIONS, "species": MAX_SPECIES, "parameter": 50_000}
_WRAPPERS = ("apply", "piece", "otherwise")  # each holds a part of a formula, so they are counted apart
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version")
_DRAWING = re.compile(
    r"http://(www\.sbml\.org/sbml/level3/version\d+/(layout|render)/|projects\.eml\.org/bcb/)"
)
_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")
_WHOLE = r"[+-]?[0-9]+"
_REAL = rf"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE]{_WHOLE})?"
_NUMBERS = {"integer": _WHOLE, "rational": rf"{_WHOLE}\|{_WHOLE}", "e-notation": rf"{_REAL}\|{_WHOLE}"}


class Screen:
    """A streaming check of one text."""

    def __init__(self) -> None:
        self.parser = expat.ParserCreate("utf-8", " ")
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.CharacterDataHandler = self.characters
        self.parser.StartDoctypeDeclHandler = self.doctype
        self.open: list[str] = []
        self.seen: Counter[str] = Counter()
        self.elements = 0
        self.formula_parts: Counter[str] = Counter()
        self.digits: list[str] = []
        self.number_type = ""
        self.data = b""
        self.drawings: list[tuple[int, int]] = []  # where each begins and ends in `data`
        self.drawing_start = 0
        self.drawing_depth = 0

    def passed(self, text: str) -> str:
        """The text without its layout and render markup, whose faults have no bearing on the model."""
        self.data = text.encode()
        self.check()
        blanked = bytearray(self.data)
        for start, end in self.drawings:
            blanked[start:end] = re.sub(rb"[^\n]", b" ", self.data[start:end])
        return blanked.decode()

    def check(self) -> None:
        try:
            self.parser.Parse(self.data, False)
            self.parser.Parse(b"", True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            if cause in ("no element found", "unclosed token"):
                cause = "it is cut off"
            raise ValueError(
                f"line {error.lineno}: The XML is broken: {cause}. Correct it, or get the file again."
            ) from None
        except ValueError as error:
            raise ValueError(f"line {self.parser.CurrentLineNumber}: {error}") from None

    def doctype(self, name: str, *details: Any) -> None:
        raise ValueError(
            f"SBML has no DOCTYPE or entities, but this declares {name!r:.40}. "
            "Remove the declaration, or export the model as SBML."
        )

    def start(self, name: str, attributes: dict[str, str]) -> None:
        namespace, _, tag = name.rpartition(" ")
        if not self.open and tag != "sbml":
            raise ValueError(f"This is <{tag[:40]}>, not <sbml>. Export the model as SBML.")
        if self.drawing_depth or (self.open and _DRAWING.match(namespace)):
            if not self.drawing_depth:
                self.drawing_start = self.parser.CurrentByteIndex
            self.drawing_depth += 1
            return
        self.check_packages(name, attributes)
        if tag == "cn":
            self.digits = []
            self.number_type = attributes.get("type", "real")
            if attributes.get("base", "10") != "10":
                raise ValueError("This number is not decimal. Write it in base 10.")
        elif tag == "sep":
            self.digits.append("|")
        self.count(tag, attributes)

    def check_packages(self, name: str, attributes: dict[str, str]) -> None:
        namespace = name.rpartition(" ")[0]
        needed = [name] if "/comp/version" in namespace else []
        if not self.open:
            required = (key for key in attributes if key.endswith(" required") and not _DRAWING.match(key))
            needed += [key for key in required if attributes[key].strip() in ("true", "1")]
        for key in needed:
            package = match[1] if (match := _PACKAGE.match(key)) else key.split()[0]
            raise ValueError(
                f"The SBML package {package!r:.80} is not supported. Export the model as core "
                "SBML, with any submodels flattened."
            )

    def count(self, tag: str, attributes: dict[str, str]) -> None:
        """Open an element, and check the sizes so far."""
        self.elements += 1
        if "math" not in self.open:
            self.formula_parts.clear()
        self.formula_parts[tag if tag in _WRAPPERS else "part"] += 1
        self.open.append(tag)
        self.seen[tag] += "annotation" not in self.open
        for count, most, what in [
            (len(self.open), MAX_NESTING, "levels of nested elements"),
            (self.elements, MAX_ELEMENTS, "elements"),
            (len(attributes), MAX_ATTRIBUTES, "attributes on an element"),
            (max(self.formula_parts.values()), MAX_SIZE, "parts in a formula"),
            (self.seen[tag], _MOST.get(tag, MAX_ELEMENTS), f"<{tag[:40]}> elements"),
        ]:
            if count > most:
                raise ValueError(f"A file may have {most:,} {what}. Simplify the model.")

    def characters(self, text: str) -> None:
        if self.open[-1] == "cn":
            self.digits.append(text)

    def end_of_drawing(self) -> int:
        tag = _TAG.match(self.data, self.drawing_start)
        assert tag
        if tag[0].endswith(b"/>"):
            return tag.end()
        return self.data.index(b">", self.parser.CurrentByteIndex) + 1

    def end(self, name: str) -> None:
        if self.drawing_depth:
            self.drawing_depth -= 1
            if not self.drawing_depth:
                self.drawings.append((self.drawing_start, self.end_of_drawing()))
        elif self.open.pop() == "cn" and "annotation" not in self.open:
            # libSBML stops at the first character that it does not expect, and reads 1,5 as 1.
            text = "|".join(part.strip() for part in "".join(self.digits).split("|"))
            if not re.fullmatch(_NUMBERS.get(self.number_type, _REAL), text):
                raise ValueError(
                    f"{text!r:.40} is not a number of type {self.number_type!r:.20}. "
                    "Write it like <cn> 1.5 </cn>."
                )
