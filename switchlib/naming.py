"""Names for files: ones that are not yet taken, and ones that netCDF allows."""

import re
import unicodedata
from collections.abc import Collection
from typing import Any

import xarray as xr

# Punctuation or a space at the start, a slash or a control character anywhere, or a space at the end.
FORBIDDEN = re.compile(r"^[^\w\x80-\U0010ffff]|[/\x00-\x1f\x7f]| $")
MAX_NAME_BYTES = 255
TRIMMED_BYTES = 245  # which leaves room for a number


def fresh(name: str, taken: set[str]) -> str:
    """`name`, with a number added if it is taken. The result is taken from then on."""
    candidate = name
    number = 1
    while candidate in taken:
        number += 1
        candidate = f"{name}_{number}"
    taken.add(candidate)
    return candidate


def saveable(data: Any) -> Any:
    """An xarray object under names that netCDF allows. What is renamed has its old name as ``long_name``."""
    names = data.variables if isinstance(data, xr.Dataset) else data.coords
    for old, new in _replacements(names).items():
        data = data.rename({old: new})
        data[new].attrs["long_name"] = old
    keys = _replacements(data.attrs)
    data.attrs = {keys.get(key, key): value for key, value in data.attrs.items()}
    return data


def with_own_names(table: Any) -> Any:
    """A dataset's variables under the names that `saveable` replaced too. Other tables stay as they are."""
    if not isinstance(table, xr.Dataset):
        return table
    renamed = {column.attrs.get("long_name", name): column for name, column in table.items()}
    return table.assign({name: column for name, column in renamed.items() if name not in table})


def _replacements(names: Collection[Any]) -> dict[str, str]:
    """For each name that netCDF forbids, one that reads much the same and is unlike all the others."""
    taken = set(names)
    replacements = {}
    for name in names:
        new = unicodedata.normalize("NFC", name)
        if new != name or FORBIDDEN.search(name) or len(name.encode()) > MAX_NAME_BYTES:
            new = "".join(new.split()).replace("/", "_over_")  # xarray cannot mark a coordinate with spaces
            if FORBIDDEN.search(new):
                new = f"value_of_{new}"
            replacements[name] = fresh(new.encode()[:TRIMMED_BYTES].decode(errors="ignore"), taken)
    return replacements
