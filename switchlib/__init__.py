"""Stochastic simulation of reaction networks, with and without their fast reactions."""

from switchlib.errors import BasinWarning, LimitError, NoSwitchError, SamplingError
from switchlib.exact.rate_equations import RateEquations
from switchlib.exact.solution import Solution
from switchlib.exact.solve import solve
from switchlib.models.bursts import geometric_burst
from switchlib.models.model import Model
from switchlib.models.network import Network
from switchlib.models.reaction import Event, Reaction
from switchlib.models.transition import Transition
from switchlib.rates.estimate import RateEstimate, ffs, ffs_distribution, guided_rate
from switchlib.reduction.elimination import ReducedModel, eliminate
from switchlib.reduction.intermediates import replace_by_bursts
from switchlib.simulation.sampling import count_events, first_passage_times, histogram, simulate
from switchlib.switch import genetic_switch
from switchlib.tools.comparison.basins import find_transition
from switchlib.tools.comparison.compare import compare
from switchlib.tools.comparison.result import Comparison
from switchlib.tools.files.reader import ModelFileWarning, read_model
from switchlib.tools.files.writer import write_sbml
from switchlib.version import __version__ as __version__

__all__ = [
    "Reaction",
    "Network",
    "Event",
    "Transition",
    "find_transition",
    "genetic_switch",
    "geometric_burst",
    "eliminate",
    "replace_by_bursts",
    "ReducedModel",
    "Model",
    "simulate",
    "histogram",
    "count_events",
    "first_passage_times",
    "ffs",
    "ffs_distribution",
    "guided_rate",
    "RateEstimate",
    "solve",
    "Solution",
    "RateEquations",
    "compare",
    "Comparison",
    "read_model",
    "write_sbml",
    "LimitError",
    "SamplingError",
    "NoSwitchError",
    "BasinWarning",
    "ModelFileWarning",
]
