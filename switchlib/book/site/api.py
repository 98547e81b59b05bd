"""The API page: examples that run by themselves, and a plain form of the page for JupyterLab."""

import ast
import dataclasses
import doctest
import importlib
import inspect
import re
from typing import Any

_PUBLIC_MODULES = ["switchlib", "switchlib.book"]
_AUTOMODULE = re.compile(r"```\{eval-rst\}\n\.\. automodule:: (\S+)\n(.*?)```", flags=re.DOTALL)


def with_imports(docstring: str) -> str:
    """Start each example with the imports that, as a test, it gets from its own module."""
    return re.sub(r"^ *>>> .*(\n *\S.*)*", _complete, docstring, flags=re.MULTILINE)


def _complete(example: re.Match[str]) -> str:
    code = "".join(part.source for part in doctest.DocTestParser().get_examples(example[0]))
    parts = list(ast.walk(ast.parse(code)))
    missing = {part.id for part in parts if isinstance(part, ast.Name)}
    missing -= {part.name for part in parts if isinstance(part, ast.alias)}
    prompt = example[0].partition(">>>")[0] + ">>>"
    imports = ""
    for module in _PUBLIC_MODULES:
        if names := sorted(missing.intersection(importlib.import_module(module).__all__)):
            imports += f"{prompt} from {module} import {', '.join(names)}\n"
    return imports + example[0]


def with_plain_defaults(signature: str, value: Any) -> str:
    """Write a dataclass's ``<factory>`` as what it makes, and a long row of zeros as a power of ten."""
    for field in dataclasses.fields(value) if dataclasses.is_dataclass(value) else ():
        if field.default_factory is not dataclasses.MISSING:
            default = repr(field.default_factory())
            signature = signature.replace("<factory>", default, 1)  # both are in the order of the fields
    signature = re.sub(r"(?<![\w.])([1-9])(0{5,})\.0\b", lambda m: f"{m[1]}e{len(m[2])}", signature)
    return re.sub(r"(?<![\w.])1(0{5,})(?![\w.])", lambda m: f"10**{len(m[1])}", signature)


def api_as_markdown(page: str) -> str:
    """The page with each of Sphinx's directives replaced by signatures and docstrings."""
    return _AUTOMODULE.sub(_module_as_markdown, page)


def _module_as_markdown(directive: re.Match[str]) -> str:
    module = importlib.import_module(directive[1])
    excluded = re.findall(r"\w+", directive[2].partition(":exclude-members:")[2])
    sections = []
    for name in module.__all__:
        value = getattr(module, name)
        if not callable(value):
            continue
        entries = [_entry(name, value)]
        members = vars(value) if inspect.isclass(value) else {}
        for member in members:
            found = getattr(value, member, None)
            is_documented = (inspect.isroutine(found) or isinstance(found, property)) and found.__doc__
            if is_documented and not member.startswith("_") and member not in excluded:
                entries.append(_entry(f"{name}.{member}", found))
        sections.append(f"### {name}\n\n```text\n" + "\n\n".join(entries) + "\n```")
    return "\n\n".join(sections)


def _entry(name: str, value: Any) -> str:
    text = with_imports(inspect.getdoc(value) or "")
    return f"{name}{_signature(value)}\n" + re.sub(r"^(?=.)", "    ", text, flags=re.MULTILINE)


def _signature(value: Any) -> str:
    """The parameters without their types, which the docstrings describe."""
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):  # a property, or an exception
        return ""
    untyped = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return with_plain_defaults(str(inspect.Signature(untyped)), value)
