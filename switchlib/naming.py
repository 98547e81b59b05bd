"""Keep apart names that would otherwise be alike in a file."""


def fresh(name: str, taken: set[str]) -> str:
    """`name`, with a number added if it is taken. The result is taken from then on."""
    candidate = name
    number = 1
    while candidate in taken:
        number += 1
        candidate = f"{name}_{number}"
    taken.add(candidate)
    return candidate
