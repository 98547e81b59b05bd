"""Get the text of a model file, however an editor saved it."""

import codecs
import os
import re
from pathlib import Path
from typing import Any

MAX_BYTES = 50_000_000
_MARKS = {  # UTF-32 first, because its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_path(path: Any) -> Path:
    """Check that an argument names a file."""
    if not isinstance(path, str | os.PathLike) or re.search(r"[\n\0]", os.fsdecode(path)):
        raise ValueError(f"Expected the path of a file, such as 'model.xml', not {path!r:.60}.")
    return Path(os.path.expanduser(os.fsdecode(path)))


def read_text(path: Path) -> str:
    """The contents of a file, with plain line ends and no byte-order mark."""
    try:
        if not path.is_file():  # also keeps us from waiting on a pipe or a device
            cause = "This is not a file" if path.exists() else "There is no such file"
            raise ValueError(f"{cause}. Give the path of an SBML or Antimony file.")
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"Cannot read it ({error.strerror}). Check the path.") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"A model file may have {MAX_BYTES // 10**6} MB. Use a smaller model.")
    if data.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise ValueError("This is a compressed archive. Unpack it and give the model file inside.")
    text = _decode(data).lstrip("\ufeff").rstrip("\0\x1a")  # DOS tools end a file with Ctrl-Z
    if "\0" in text:
        raise ValueError("This is not a text file. Export the model as SBML or Antimony.")
    if not text.strip():
        raise ValueError("The file is empty. Save or download it again.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    """Go by the bytes: an editor that changes the encoding leaves the XML declaration as it was."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if not encoding and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if encoding:
        return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:  # identifiers are ASCII, so a wrong guess touches only comments
        return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
