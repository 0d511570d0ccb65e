"""What the values in a model are worth as a start."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from ipresolve.nlp.evaluation import Evaluation
from ipresolve.numerics.equations import Subsystem
from ipresolve.numerics.factors import has_narrow_band
from ipresolve.problem.graph import NONLINEAR, Floats, Indices, Mask, degrees
from ipresolve.problem.incidence import TooDense
from ipresolve.solving.initialization import Hints
from ipresolve.solving.outcome import Presolved

_FEWEST_EQUATIONS = 20  # With fewer, a failure costs nothing, and a declared value is a guess.
_MOST_DECISIONS = 100  # With more, the solver has room to find the equations by itself.
_MISS = 1e-4  # of a row's terms
_FEW = 0.2  # of the equations, which a change of some specifications leaves unmet
_UNEVEN = 1e3  # between a large and a small value
_ZERO = 1e-8  # as a solver leaves it
_SMALL = 10_000  # equations, which any factorisation takes in its stride
_SAMPLE = 200  # variables


def are_uneven(values: Floats) -> bool:
    """As in a model with many physical units, to which a solver's own scaling is blind."""
    sizes = np.sort(abs(values[(_ZERO < abs(values)) & (abs(values) < np.inf)]))
    outliers = len(sizes) // 50
    return len(sizes) > 0 and bool(sizes[-1 - outliers] > _UNEVEN * sizes[outliers])


class Values:
    def __init__(self, outcome: Presolved, hints: Callable[[], Hints | None]) -> None:
        self._outcome, self._hints = outcome, hints
        self._variables, self._rows = outcome.original.variables, outcome.original.rows
        self._is_equation = self._rows["lower"] == self._rows["upper"]

    @cached_property
    def are_near(self) -> bool:
        """Most equations hold, so the values show the size of each variable."""
        evaluation, graph, rows = self._evaluation, self._outcome.original.graph, self._rows
        with np.errstate(all="ignore"):
            is_met = (
                abs(evaluation.bodies - rows["lower"]) <= _MISS * evaluation.term_magnitudes + 1e-12
            )
        # Defaults meet many a linear row, which only copies a value or adds up zeros.
        is_telling = self._is_equation & (degrees(graph)[rows["node"]] == NONLINEAR)
        return bool((is_telling & ~is_met).sum() <= _FEW * is_telling.sum())

    def are_cold(self, has_choice: bool) -> bool:
        """Nobody has chosen most of them, and the equations leave the solver little room."""
        unknowns = np.flatnonzero(~self._variables["fixed"])
        equations = int(self._is_equation.sum())
        spare = len(unknowns) - equations
        if equations < _FEWEST_EQUATIONS or spare > min(_MOST_DECISIONS, equations / 3):
            return False
        if self._variables["integer"][unknowns].any():
            return False
        if has_choice and not are_uneven(self._variables["start"]):
            return False
        sample = unknowns[:: 1 + len(unknowns) // _SAMPLE]
        return not self.are_near and self.are_defaults(sample).mean() > 1 / 2 and self._is_narrow()

    def are_defaults(self, chosen: Indices) -> Mask:
        """A file has no declarations, and there a value that several share counts as one."""
        values = self._variables["start"]
        if (hints := self._hints()) is not None:
            return np.isnan(values[chosen]) | hints.declarations(chosen)[0]
        _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
        return (np.isnan(values) | (counts[places] > 2))[chosen]

    @cached_property
    def _evaluation(self) -> Evaluation:
        return self._outcome.judge.evaluation(self._variables["start"])

    def _is_narrow(self) -> bool:
        """Or else one factorisation might outlast any time limit."""
        if self._is_equation.sum() <= _SMALL:
            return True
        with suppress(TooDense), np.errstate(all="ignore"):
            evaluation = self._evaluation
            targets = np.where(self._is_equation, self._rows["lower"], np.nan)
            return has_narrow_band(Subsystem.around(evaluation, targets, evaluation.is_free))
        return False
