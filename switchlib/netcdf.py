"""Let results be saved although netCDF forbids some of their names, such as ``floor(X / 100)``."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import xarray as xr

from switchlib.naming import fresh

# Punctuation or a space at the start, a slash or a control character anywhere, or a space at the end.
FORBIDDEN = re.compile(r"^[^\w\x80-\U0010ffff]|[/\x00-\x1f\x7f]| $")
MAX_NAME_BYTES = 255
ROOM_FOR_NUMBER = 10  # bytes kept free in a shortened name, to tell it from others


def saveable(data: Any) -> Any:
    """The same data, with a ``to_netcdf`` that works. If netCDF accepts its names, it is left as it is."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        return data
    if not _legal_names(_names(data)) and not _legal_names(data.attrs):
        return data
    if isinstance(data, xr.DataArray):
        return DataArray(data)
    return Dataset(data.data_vars, data.coords, data.attrs)


class _Saveable:
    """Most of xarray's methods keep the class of their object. The common ones that do not are mended."""

    __slots__ = ()

    def to_netcdf(self: Any, *args: Any, **options: Any) -> Any:
        """xarray's own, but a forbidden name is replaced, and kept in the attribute ``long_name``."""
        legal = _legal_names(_names(self))
        labels = {*self.dims, *self.coords, *getattr(self, "data_vars", ())}
        data = self.copy(deep=False).rename({name: legal[name] for name in legal if name in labels})
        for name in labels & legal.keys():
            data[legal[name]].attrs["long_name"] = name
        if isinstance(data, xr.DataArray) and self.name in legal:
            data = data.rename(legal[self.name]).assign_attrs(long_name=self.name)
        legal_keys = _legal_names(data.attrs)
        data.attrs = {legal_keys.get(key, key): value for key, value in data.attrs.items()}
        if options.get("encoding"):
            options["encoding"] = {legal.get(name, name): how for name, how in options["encoding"].items()}
        plain: Any = xr.DataArray if isinstance(data, xr.DataArray) else xr.Dataset
        return plain.to_netcdf(data, *args, **options)

    def __array_ufunc__(self, *args: Any, **options: Any) -> Any:
        return saveable(super().__array_ufunc__(*args, **options))  # type: ignore[misc]

    def where(self, *args: Any, **options: Any) -> Any:
        return saveable(super().where(*args, **options))  # type: ignore[misc]

    def fillna(self, *args: Any, **options: Any) -> Any:
        return saveable(super().fillna(*args, **options))  # type: ignore[misc]

    def astype(self, *args: Any, **options: Any) -> Any:
        return saveable(super().astype(*args, **options))  # type: ignore[misc]


class DataArray(_Saveable, xr.DataArray):
    """A DataArray with a name that netCDF forbids."""

    __slots__ = ()

    def to_dataset(self, *args: Any, **options: Any) -> xr.Dataset:
        return saveable(super().to_dataset(*args, **options))


class Dataset(_Saveable, xr.Dataset):
    """A Dataset with a name that netCDF forbids."""

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        return saveable(super().__getitem__(key))


def _names(data: Any) -> list[Any]:
    variables = [data.name] if isinstance(data, xr.DataArray) else data.data_vars
    return [*data.dims, *data.coords, *variables]


def _legal_names(names: Iterable[Any]) -> dict[str, str]:
    """A new name, unlike all the others, for each of the names that netCDF forbids."""
    texts = dict.fromkeys(name for name in names if isinstance(name, str))
    taken = set(texts)
    replacements = {}
    for name in texts:
        stem = _legal(name)
        if stem != name:
            replacements[name] = fresh(stem, taken)
    return replacements


def _legal(name: str) -> str:
    """The name itself if netCDF stores it unchanged, or else one that reads much the same."""
    legal = unicodedata.normalize("NFC", name)
    if legal == name and not FORBIDDEN.search(name) and len(name.encode()) <= MAX_NAME_BYTES:
        return name
    legal = re.sub(r"[\s\x00-\x1f\x7f]", "", legal)  # xarray cannot mark a name with spaces as a coordinate
    legal = legal.replace("/", "_over_")
    if FORBIDDEN.search(legal):
        legal = f"value_of_{legal}"
    return legal.encode()[: MAX_NAME_BYTES - ROOM_FOR_NUMBER].decode(errors="ignore")
