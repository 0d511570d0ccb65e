"""What presolve hands to a writer."""

from dataclasses import dataclass, field

from ipresolve.problem.graph import Floats, Indices, Records, indices
from ipresolve.problem.problem import Problem


@dataclass
class Reduced:
    """The surviving variables of `problem`, in these bounds, under these conditions."""

    problem: Problem
    lower: Floats  # by variable: the bounds that the solver is given, not the proven ones
    upper: Floats
    conditions: Records
    # Original rows that substitution has left violated or undefined, but not provably so.
    unmet: Indices = field(default_factory=lambda: indices(0))
