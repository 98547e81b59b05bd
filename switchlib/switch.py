"""The paper's genetic switch, and its coarse-grained schemes."""

from switchlib.errors import unknown
from switchlib.models.network import Network
from switchlib.models.reaction import Reaction
from switchlib.reduction.elimination import ReducedModel, eliminate

_DIMERISATION = ("dimerise_A", "dimerise_B")
_BINDING = ("bind_A", "bind_B")

# name: (fast reactions, averages, guard)
SCHEMES: dict[str, tuple[tuple[str, ...], str, bool]] = {
    "ORN": ((), "master", True),
    "EO": (_BINDING, "master", True),
    "ED1": (_DIMERISATION, "rate", True),
    "ED2": (_DIMERISATION, "master", True),
    "EO-ED1": (_DIMERISATION + _BINDING, "rate", True),
    "EO-ED2": (_DIMERISATION + _BINDING, "master", True),
    "EO-RE": (_BINDING, "rate", True),
    "ED1-unguarded": (_DIMERISATION, "rate", False),
}


def genetic_switch(
    scheme: str = "ORN",
    *,
    kf: float = 5,
    kb: float = 5,
    kon: float = 5,
    koff: float = 1,
    kprod: float = 1,
    mu: float = 0.3,
) -> Network | ReducedModel:
    """Two genes whose dimers compete for one operator, each shutting off the other gene.

    It starts on the B-rich peak. The observable ``lambda`` is all A less all B.

    Parameters
    ----------
    scheme
        ``ORN`` is the full network. ``EO`` eliminates operator binding, ``ED1`` and ``ED2``
        dimerisation, and ``EO-ED1`` and ``EO-ED2`` both; a 1 stands for rate-equation averages.
        ``EO-RE`` is ``EO`` with rate-equation averages, and ``ED1-unguarded`` lets a dimer bind
        although only one molecule is there.
    kf, kb
        Dimers form at ``kf*A*(A - 1)`` and fall apart at `kb`.
    kon, koff
        A dimer binds and leaves the operator.
    kprod, mu
        Monomers are made and removed.

    Examples
    --------
    >>> genetic_switch("EO-ED2").slow_variables
    ('A + 2*A2 + 2*OA2', 'B + 2*B2 + 2*OB2')
    """
    if not isinstance(scheme, str) or scheme not in SCHEMES:
        raise unknown("scheme", scheme, SCHEMES)
    kinds: list[tuple[str, str, str | tuple[str, str]]] = [
        ("dimerise_X", "2 X <-> X2", ("kf", "kb")),
        ("bind_X", "O + X2 <-> OX2", ("kon", "koff")),
        ("make_X_free", "O -> O + X", "kprod"),
        ("make_X_bound", "OX2 -> OX2 + X", "kprod"),
        ("decay_X", "X ->", "mu"),
    ]
    network = Network(
        [
            Reaction(name.replace("X", protein), equation.replace("X", protein), k=k)
            for name, equation, k in kinds
            for protein in "AB"
        ],
        parameters={"kf": kf, "kb": kb, "kon": kon, "koff": koff, "kprod": kprod, "mu": mu},
        initial={"B": 3, "B2": 11, "OB2": 1},
        observables={"lambda": "A + 2*A2 + 2*OA2 - B - 2*B2 - 2*OB2"},
    )
    fast, averages, guard = SCHEMES[scheme]
    return eliminate(network, fast, averages=averages, guard=guard) if fast else network
