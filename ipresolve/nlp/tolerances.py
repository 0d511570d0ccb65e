"""Every threshold by which a point is judged. Each is relative to the scale of `nlp/scale.py`."""

from dataclasses import dataclass
from typing import ClassVar

_MIN_FEASIBILITY = 1e-7  # A solver relaxes each side by 1e-8, and may violate that by 1e-8.
_SCALE_MARGIN = 10.0  # A solver's own tolerance is in its scaling, which we don't know.


@dataclass(frozen=True)
class Tolerances:
    """The first three tolerances follow from the user's options. The others are constant."""

    feasibility: float = 1e-6
    """The violation of a row or a bound that is wanted at most."""
    refusal: float = 1e-5
    """The violation beyond which a point is no solution."""
    accuracy: float = 1e-6
    """The error in a variable beyond which a point is polished."""

    uncertainty: ClassVar[float] = 1e-2
    """An error that spoils the leading digits, so that the user must be told."""
    significance: ClassVar[float] = 1e-2
    """A term's share of the average term, below which it says nothing of its own size."""
    involvement: ClassVar[float] = 1e-4
    """The share of a vector's largest entry from which another entry takes part in it."""
    gain: ClassVar[float] = 1e-6
    """The improvement of an objective that shows that a point was no optimum."""
    activity: ClassVar[float] = 1e-4
    """The gap that an interior-point solver may leave at an active side: the root of its 1e-8."""
    singularity: ClassVar[float] = 1e-9
    """A singular value or curvature that counts as none. Its solves would keep seven digits."""
    rounding: ClassVar[float] = 1e-11
    """What rounding in a large expression leaves of a zero residual, gap or multiplier."""

    @classmethod
    def exactly(cls, feasibility: float) -> "Tolerances":
        """Return tolerances for a point of our own, with no allowance for a solver's scaling."""
        return cls(feasibility, feasibility)

    @classmethod
    def of_solver(cls, feasibility: float, optimality: float = 0.0) -> "Tolerances":
        """Return tolerances for the point of a solver that was given these."""
        feasibility = max(_MIN_FEASIBILITY, feasibility)
        accuracy = min(max(cls.accuracy, _SCALE_MARGIN * optimality), _SCALE_MARGIN * cls.accuracy)
        return cls(feasibility, _SCALE_MARGIN * feasibility, accuracy)

    def without_margin(self) -> "Tolerances":
        return Tolerances(self.feasibility, self.feasibility, self.accuracy)
