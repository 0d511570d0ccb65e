"""How an attempt at a problem has ended."""

from enum import Enum


class Status(Enum):
    """An ending, as AMPL's solve_result_num. Ours, from x96 to x99, are used by no solver."""

    OPTIMAL = 0
    DOUBTFUL = 100  # optimal, says the solver, but with a warning
    LOCALLY_INFEASIBLE = 200
    INFEASIBLE_OR_UNBOUNDED = 298
    INFEASIBLE = 299  # as presolve has proven
    UNBOUNDED = 300
    LIMIT = 400  # the solver has reached a limit of its own
    OUT_OF_TIME = 499
    FAILED = 500
    BROKEN = 596  # the solver's installation is broken
    UNDEFINED = 597  # the objective has no value
    OVERDETERMINED = 598
    REJECTED = 599  # the solver's point fails our check

    @classmethod
    def of_solver(cls, number: int) -> "Status":
        """Return the status of the hundred in which a solver's number lies."""
        return cls(number // 100 * 100 if 0 <= number < 500 else 500)

    @property
    def outcome(self) -> str:
        """The words for this status in the list of a solve's attempts."""
        return _OUTCOMES.get(self, self.name.lower().replace("_", " "))

    @property
    def is_solved(self) -> bool:
        return self in (Status.OPTIMAL, Status.DOUBTFUL)

    @property
    def is_error(self) -> bool:
        return self.value >= Status.FAILED.value

    @property
    def is_hopeless(self) -> bool:
        """Whether no other start or method can help."""
        return self in (Status.INFEASIBLE, Status.UNDEFINED, Status.BROKEN)


_OUTCOMES = {
    Status.DOUBTFUL: "optimal",
    Status.INFEASIBLE: "proven infeasible",
    Status.LIMIT: "at the solver's limit",
}
