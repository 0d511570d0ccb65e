"""What the equations leave free at a point: the one meaning of "has degrees of freedom" there."""

from functools import cached_property

import numpy as np

from ipresolve.nlp.evaluation import Evaluation
from ipresolve.numerics.equations import Linear
from ipresolve.numerics.factors import Solver
from ipresolve.numerics.rank import Pseudoinverse, factorize_if_regular
from ipresolve.numerics.subsystem import Subsystem


class Freedom:
    """The degrees of freedom that the equations leave at a point, shifted to hold there."""

    def __init__(self, evaluation: Evaluation) -> None:
        self.evaluation, rows = evaluation, evaluation.problem.rows
        is_equation, derivatives = rows["lower"] == rows["upper"], evaluation.derivatives
        self.idle = np.flatnonzero(is_equation & ~evaluation.has_unknown[:-1])
        """The equations of fixed variables alone."""
        self.is_loose = evaluation.is_free.copy()
        """By variable: in no equation, like a limit that is not in use."""
        self.is_loose[derivatives.columns[np.append(is_equation, False)[derivatives.rows]]] = False
        self._is_posed = is_equation & evaluation.has_unknown[:-1]
        self._is_unknown = evaluation.is_free & (evaluation.has_unknown[-1] | ~self.is_loose)
        self.is_defined = bool(np.isfinite(evaluation.bodies[self._is_posed]).all())

    @cached_property
    def objective_has_choice(self) -> bool:
        if not self.evaluation.has_unknown[-1]:
            return False
        if self._is_posed.sum() < self._is_unknown.sum():
            return True
        if self.solve is not None or (inverse := self.pseudoinverse) is None:
            return False
        return len(inverse.null_space(inverse.is_variable)) > 0

    @cached_property
    def equations(self) -> Subsystem:
        targets = np.where(self._is_posed, np.nan_to_num(self.evaluation.bodies), np.nan)
        equations = Subsystem.around(self.evaluation, targets, self._is_unknown)
        equations.floor = 1.0
        return equations

    @cached_property
    def linear(self) -> Linear:
        return self.equations.at(self.equations.start)

    @cached_property
    def solve(self) -> Solver | None:
        """The Jacobian's solver, or None unless the equations are square and regular."""
        is_square = self.is_defined and self._is_posed.sum() == self._is_unknown.sum()
        return factorize_if_regular(self.equations, self.linear.entries) if is_square else None

    @cached_property
    def pseudoinverse(self) -> Pseudoinverse | None:
        """The Jacobian's pseudoinverse; None if it is undefined, or its factors might fill in."""
        if not self.is_defined or 0 in self.equations.shape:
            return None
        return Pseudoinverse.of_jacobian(self.equations, self.linear.entries)
