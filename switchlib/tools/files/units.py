"""From amounts and concentrations to counts of molecules."""

import math
from collections import Counter
from collections.abc import Container
from typing import Any

import libsbml

from switchlib.models.expressions import Call, Tree, join
from switchlib.tools.files.document import at
from switchlib.tools.files.mathml import AVOGADRO

_MOLECULES = {"item": 1.0, "dimensionless": 1.0, "mole": AVOGADRO, "avogadro": AVOGADRO}


def declared_unit(model: Any, species: Any) -> float | None:
    """How many molecules a species' unit stands for: None if none is declared, NaN for a mass."""
    name = species.getSubstanceUnits() or model.getSubstanceUnits() or model.getExtentUnits()
    definition = model.getUnitDefinition(name or ("substance" if model.getLevel() == 2 else ""))
    if definition is None:
        return None if name in ("", "substance") else _MOLECULES.get(name, math.nan)
    size = 1.0
    for unit in definition.getListOfUnits():
        base = _MOLECULES.get(libsbml.UnitKind_toString(unit.getKind()), math.nan)
        plain = unit.getExponentAsDouble() == 1 and abs(unit.getScale()) < 300
        size *= base * unit.getMultiplier() * 10.0 ** unit.getScale() if plain else math.nan
    return size


def check_units(model: Any) -> list[str]:
    """Refuse units that cannot be meant as counts. Returns a warning if they only may be."""
    notes = []
    for species in model.getListOfSpecies():
        size = declared_unit(model, species)
        if size is None or math.isclose(size, 1, rel_tol=1e-5):
            continue
        if size != AVOGADRO:
            known = f"{size / AVOGADRO:.3g} mole" if size > 0 else "something other than molecules"
            with at(species):
                raise ValueError(f"It is measured in units of {known}. {how_to_convert(size)}")
        # Many programs write "mole" whatever was meant, and whole numbers suggest counts.
        notes = [f"Amounts are declared in moles, but were read as counts. {how_to_convert(size)}"]
    return notes


def already_counted(model: Any) -> set[str]:
    """The ids of the species in molecules, if there are others for `molecules_per_unit` to convert."""
    sizes = {species.getId(): declared_unit(model, species) for species in model.getListOfSpecies()}
    counted = {key for key, size in sizes.items() if size and math.isclose(size, 1, rel_tol=1e-5)}
    others = {f"{size:.5g}": key for key, size in sizes.items() if size is not None and key not in counted}
    if len(others) > 1:
        first, second, *_ = others.values()
        raise ValueError(
            f"The species {first!r} and {second!r} have different units of substance, so no one "
            "molecules_per_unit converts both. Give them the same unit."
        )
    return counted if len(counted) < len(sizes) else set()


def how_to_convert(size: float | None) -> str:
    """The remedy for amounts that are not counts."""
    example = f" ({size:.4g} for the declared unit)" if size and size > 1 else ""
    return (
        "To convert amounts such as moles to counts, give read_model molecules_per_unit=, the "
        f"molecules in one unit of substance{example or ' (6.022e+23 for a mole)'}, or a smaller "
        "number for a smaller volume; 1 reads them as counts."
    )


def cancel(tree: Tree, volumes: Container[str]) -> Tree:
    """Gather the volumes in a formula, so that `V*k*(A/V)*(B/V)` becomes `k*A*B/V`.

    Mass action then stays recognisable, and `A/V*V - 1` is exactly 0 at A = 1.
    """
    return _restored(*_pulled(tree, volumes))


def _pulled(tree: Tree, volumes: Container[str]) -> tuple[Tree, dict[str, int]]:
    """A tree without the volumes that are factors of it, and the power of each."""
    if not isinstance(tree, Call):
        return (1.0, {tree: 1}) if isinstance(tree, str) and tree in volumes else (tree, {})
    parts = [_pulled(arg, volumes) for arg in tree.args]
    rests = [rest for rest, _ in parts]
    if tree.op in ("*", "/"):
        powers = Counter(parts[0][1])
        for _, more in parts[1:]:
            (powers.update if tree.op == "*" else powers.subtract)(more)
        if tree.op == "/" and rests[1] != 1.0:
            rests = [Call("/", tuple(rests))]
        rest = join("*", [factor for factor in rests if factor != 1.0])
        return rest, {name: power for name, power in powers.items() if power}
    if tree.op in ("+", "-") and all(powers == parts[0][1] for _, powers in parts):
        return Call(tree.op, tuple(rests)), parts[0][1]
    return Call(tree.op, tuple(_restored(*part) for part in parts)), {}


def _restored(tree: Tree, powers: dict[str, int]) -> Tree:
    for name, power in powers.items():
        factor = name if abs(power) == 1 else Call("**", (name, float(abs(power))))
        if power < 0:
            tree = Call("/", (tree, factor))
        else:
            tree = factor if tree == 1.0 else Call("*", (tree, factor))
    return tree
