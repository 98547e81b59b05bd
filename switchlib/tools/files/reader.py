"""Read a model file into a network."""

import importlib.util
import os
import re
import warnings
from pathlib import Path

from switchlib.errors import positive
from switchlib.models.network import Network
from switchlib.tools.files.antimony_text import to_sbml
from switchlib.tools.files.quirks import quirks
from switchlib.tools.files.text import as_path, read_text


class ModelFileWarning(UserWarning):
    """A model was read, but may not run as its author meant."""


def read_model(path: str | os.PathLike[str], *, molecules_per_unit: float | None = None) -> Network:
    """Read a network from an SBML (Level 2 or 3) or Antimony file. Needs the `sbml` extra.

    Kinetic laws become propensities and amounts become counts. Events are kept, assignment rules become
    observables, and a local parameter ``k`` of reaction ``J`` becomes the parameter ``J_k``.

    Parameters
    ----------
    path
        The file. Its contents decide the format.
    molecules_per_unit
        For a model whose amounts are not counts: the molecules in one unit of substance, such as
        6.022e14 for nanomoles. Amounts and laws are scaled by it, and starts are rounded.

    Raises
    ------
    ValueError
        If the file is broken, or has something that a Markov chain cannot express: a rate rule, a
        delay or a law that varies smoothly with time, for example. The message names it.

    Warns
    -----
    ModelFileWarning
        If nothing can fire at the start, or a source can be used up. The message gives the fix.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "flip.ant")
    ...     _ = path.write_text("flip: A -> B; k*(A - B/4); k = 2; A = 10; B = 6")
    ...     net = read_model(path)
    >>> net.reactions[0].equation, net.propensities(net.initial_state).tolist()
    ('A <-> B', [[20.0, 3.0]])
    """
    path = as_path(path)
    if molecules_per_unit is not None:
        molecules_per_unit = positive("molecules_per_unit", molecules_per_unit)
    try:
        net, notes = _read(path, molecules_per_unit)
    except RecursionError:
        raise ValueError(f"{path}: Its definitions are nested too deeply. Simplify them.") from None
    except ValueError as error:
        raise ValueError(re.sub(r"\s*\n\s*", " ", f"{path}: {error}")) from None
    for note in notes:
        warnings.warn(f"{path}: {note}", ModelFileWarning, stacklevel=2)
    return net


def _read(path: Path, molecules_per_unit: float | None) -> tuple[Network, list[str]]:
    text = read_text(path)
    is_xml = text.lstrip().startswith("<")
    if not is_xml and path.suffix.lower() in (".xml", ".sbml"):
        raise ValueError(
            f"line 1: SBML starts with '<', not {text.lstrip()[:20]!r}. Get the file again, or, "
            "if it is Antimony, end its name in .ant."
        )
    for module in ["libsbml"] if is_xml else ["libsbml", "antimony"]:
        if importlib.util.find_spec(module) is None:
            raise ImportError(
                f"Reading {path} needs {module}. Install the sbml extra: pip install '.[sbml]' in the "
                "project's folder, or pip install python-libsbml antimony."
            )
    from switchlib.tools.files.assembly import Assembly
    from switchlib.tools.files.document import load

    xml, notes = (text, []) if is_xml else to_sbml(text)
    document = load(xml, path.absolute().as_uri() if is_xml else "")
    assembly = Assembly(document.getModel(), molecules_per_unit)
    return assembly.network, notes + assembly.notes + quirks(assembly.network)
