"""What a solve leaves for the next of the same rows and variables. None of it is a conclusion."""

from dataclasses import dataclass, field

from ipresolve.nlp.derivatives import Derivatives
from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.solving.inner.request import Settings
from ipresolve.solving.parametric.follower import Follower


@dataclass
class Past:
    derivatives: Derivatives | None = None  # for their layout
    follower: Follower = field(default_factory=Follower)
    multipliers: Multipliers | None = None  # as a guess
    options: Settings | None = None  # that the solver has accepted
