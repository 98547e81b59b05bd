"""Turn XML into a libSBML document, and refuse what a Markov chain cannot express."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import libsbml

from switchlib.tools.files.screen import Screen

# libSBML's codes for faults in annotations and notes, which have no bearing on the dynamics.
_HARMLESS = {*range(10401, 10405), *range(10801, 10806), *range(99401, 99408)}


class PlacedError(ValueError):
    """An error that already says where in the file it is."""


@contextmanager
def at(element: Any) -> Iterator[None]:
    """Put the line and the name of an SBML element before any error about it."""
    try:
        yield
    except PlacedError:
        raise
    except ValueError as error:
        kind = re.sub("([A-Z])", r" \1", element.getElementName()).lower()
        name = element.getId() or element.getName()  # for a rule, getId gives its variable
        place = f"{kind} {name!r:.80}" if name else kind
        if element.getSBMLDocument().getLocationURI():
            place = f"line {element.getLine()}, {place}"
        raise PlacedError(f"{place}: {error}") from None


def load(text: str, location: str) -> Any:
    """The document in `text`. With no `location` it is generated text, whose lines go unreported."""
    # The text is decoded already, so declare it afresh, on the same number of lines.
    head = re.match(r"\s*(<\?xml\s[^>]*>)?", text)
    assert head
    declaration = '<?xml version="1.0" encoding="UTF-8"?>'
    text = declaration + "\n" * head[0].count("\n") + text[head.end() :]
    document = libsbml.readSBMLFromString(Screen().passed(text))
    document.setLocationURI(location)
    for error in map(document.getError, range(document.getNumErrors())):
        serious = error.isError() or error.isFatal()
        if serious and error.getPackage() in ("core", "") and error.getErrorId() not in _HARMLESS:
            detail = error.getMessage().strip().splitlines()[-1].strip()
            detail = "" if detail.startswith("Reference:") else f" ({detail[:300].rstrip('.')})"
            raise ValueError(
                f"line {error.getLine()}: This is not valid SBML: {error.getShortMessage()}"
                f"{detail}. Correct it, or export the model again."
            )
    if document.getLevel() < 2:
        raise ValueError("This is SBML Level 1. Export the model as Level 2 or 3.")
    if document.getModel() is None or not document.getModel().getNumReactions():
        raise ValueError("The file has no reactions. Give a model of a reaction network.")
    for element, cause in _unsupported(document.getModel()):
        with at(element):
            raise ValueError(cause)
    return document


def _unsupported(model: Any) -> Iterator[tuple[Any, str]]:
    for rule in model.getListOfRules():
        if rule.isRate():
            yield rule, "Rate rules are not supported, as counts jump. Write it as reactions."
        if rule.isAlgebraic():
            yield rule, "Algebraic rules are not supported. Solve it, as an assignment rule."
    for constraint in model.getListOfConstraints():
        yield constraint, "Constraints are not checked during a run. Remove it."
    for element in [model, *model.getListOfSpecies()]:
        if element.isSetConversionFactor():
            cause = f"The conversion factor {element.getConversionFactor()!r} is not supported."
            yield element, f"{cause} Remove it, and give the stoichiometries and the laws in molecules."
    for species in model.getListOfSpecies():
        if species.isSetInitialAmount() and species.isSetInitialConcentration():
            yield species, "It has an initial amount and a concentration. Remove one of them."
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            remedy = "Set it to false, and average over the reaction with eliminate()."
            yield reaction, f'fast="true" is not supported. {remedy}'
        if not reaction.isSetKineticLaw():
            yield reaction, "It has no kinetic law. Give it one."
