"""Compile each large function once.

numba copies a function into every caller, and optimises each copy anew. Here callers refer to the one
copy by its symbol, so a caller that comes from the cache needs its callees loaded first.
"""

from importlib import import_module
from typing import Any, NamedTuple

from llvmlite import binding


class Callee(NamedTuple):
    """Where to find a function in any process, and the types that it is compiled for."""

    module: str
    name: str
    types: tuple[Any, ...]


_BY_SYMBOL: dict[str, Callee] = {}


def keep_separate(function: Any) -> None:
    """Make the callers of a compiled function refer to it, and not copy it."""
    compile_for = function.compile

    def compile_separately(types: tuple[Any, ...]) -> Any:
        entry_point = compile_for(types)
        compiled = function.overloads[types]
        compiled.library._shared_module = binding.parse_assembly("")  # what callers copy
        _BY_SYMBOL[compiled.fndesc.mangled_name] = Callee(function.__module__, function.__name__, types)
        return entry_point

    function.compile = compile_separately


def callees(compiled: Any) -> dict[str, Callee]:
    """The separate functions that newly compiled code refers to, by their symbols."""
    symbols = [
        function.name for function in compiled.library._final_module.functions if function.is_declaration
    ]
    return {symbol: _BY_SYMBOL[symbol] for symbol in symbols if symbol in _BY_SYMBOL}


def provide(needed: dict[str, Callee]) -> None:
    """Load or compile these functions. One that has been compiled again since has another symbol."""
    for symbol, callee in needed.items():
        function = getattr(import_module(callee.module), callee.name)
        function.compile(callee.types)
        compiled = function.overloads[callee.types]
        binding.add_symbol(symbol, compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name))
        _BY_SYMBOL[symbol] = callee
