"""What several chapters take from the paper."""

from switchlib.models.model import Model
from switchlib.switch import genetic_switch


def switch_at(scheme: str, kf: float = 5, kon: float = 5) -> Model:
    """The switch with other speeds of dimerisation and binding, and the baseline's equilibria.

    Examples
    --------
    >>> switch_at("ORN", kon=100).parameters["koff"]
    20.0
    """
    return genetic_switch(scheme, kf=kf, kb=kf, kon=kon, koff=kon / 5)


def distinct_case(scheme: str, kf: float = 5, kon: float = 5) -> tuple[str, float, float]:
    """Put a speed that the scheme has eliminated back to the baseline, since it makes no difference.

    Examples
    --------
    >>> distinct_case("ED2", kf=100, kon=20)
    ('ED2', 5, 20)
    """
    return scheme, 5 if "ED" in scheme else kf, 5 if "EO" in scheme else kon


def paper_seconds() -> dict[str, dict[tuple[int, int], float]]:
    """The CPU times printed in the paper's Table 4, by scheme and then by (kf, kon).

    Examples
    --------
    >>> paper_seconds()["ORN"][100, 5]
    113
    """
    rows: dict[str, list[float]] = {
        "ORN": [5.81, 113, 5.55, 118],
        "EO": [5.25, 103, 5.08, 70.7],
        "ED1": [0.18, 0.19, 1.94, 1.94],
        "ED2": [0.18, 0.19, 1.92, 1.91],
        "EO-ED1": [0.085, 0.082, 0.081, 0.081],
        "EO-ED2": [0.083, 0.082, 0.081, 0.084],
    }
    columns = [(5, 5), (100, 5), (5, 100), (100, 100)]
    return {scheme: dict(zip(columns, row, strict=True)) for scheme, row in rows.items()}
