"""Each part of the library imports only from those before it."""

import ast
from pathlib import Path

import switchlib

LIBRARY = Path(switchlib.__file__).parent
PARTS = ["models", "exact.markov", "simulation", "reduction", "switch", "exact", "rates", "book", "tools"]


def rank(module):
    """The place of a module's part. The small files at the top, which any part may use, rank as models."""
    if module == "switchlib":  # the public names, which the book and the tools may use as a reader does
        return PARTS.index("book")
    parts = [part for part in PARTS if f"{module}.".startswith(f"switchlib.{part}.")]
    return PARTS.index(max(parts, key=len)) if parts else 0


def imports(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def upward_imports(module, source):
    return [f"{module} imports {name}" for name in imports(source) if rank(name) > rank(module)]


def test_imports_go_one_way():
    paths = [path for path in LIBRARY.rglob("*.py") if path.parent != LIBRARY or path.stem[0] != "_"]
    modules = {".".join(path.relative_to(LIBRARY.parent).with_suffix("").parts): path for path in paths}
    found = [each for name, path in modules.items() for each in upward_imports(name, path.read_text("utf-8"))]
    assert modules and not found


def test_an_upward_import_is_noticed():
    assert upward_imports("switchlib.rates.guided", "def f():\n    from switchlib.tools import cli")
    assert upward_imports("switchlib.exact.markov.gth", "from switchlib.exact.solve import solve")
    assert upward_imports("switchlib.errors", "import switchlib")


def test_every_folder_has_its_place():
    assert {path.parent.name for path in LIBRARY.glob("*/__init__.py")} <= set(PARTS)
