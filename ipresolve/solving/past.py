"""What a solve leaves for the next of the same rows and variables. None of it is a conclusion."""

from dataclasses import dataclass

from ipresolve.backends.interface import Settings
from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.solving.judge.verdict import Judge


@dataclass
class WarmStart:
    judge: Judge | None = None  # for the layout of its derivatives and of its KKT matrix
    multipliers: Multipliers | None = None  # as a guess
    options: Settings | None = None  # that the solver has accepted
