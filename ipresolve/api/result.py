"""The result of `ipresolve.run`: the reduced model, the proven bounds, and postsolve."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import ConcreteModel, Expression
from pyomo.core.base import ConstraintData, ExpressionData, NumericValue, SOSConstraintData, VarData
from pyomo.core.kernel.variable import IVariable

from ipresolve.explain.diagnosis import Diagnosis
from ipresolve.explain.explanation import Explanation
from ipresolve.explain.phrases import counted
from ipresolve.formats.nl.solution import read_solution
from ipresolve.formats.nl.writer import NlWriter
from ipresolve.formats.pyomo.expressions import ExpressionWriter
from ipresolve.formats.pyomo.objects import model_of
from ipresolve.formats.pyomo.source import Source, import_suffixes, load_multipliers
from ipresolve.formats.pyomo.writer import WrittenModel, write_model
from ipresolve.presolve.postsolve.values import complete_point, seen_by_solver
from ipresolve.presolve.stats import Stats
from ipresolve.problem.graph import NONE, Floats
from ipresolve.problem.problem import Problem
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.sharing import defined_variables, worth_naming
from ipresolve.runtime.errors import FormatError
from ipresolve.runtime.files import PathLike, write_atomically
from ipresolve.runtime.garbage import collector_paused
from ipresolve.solving.judge.violations import largest_violation
from ipresolve.solving.presolved import Presolved
from ipresolve.structure.picture import draw, staircase

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Eliminated(Mapping[VarData, NumericValue]):
    """A mapping from each eliminated variable to a number or an expression in the survivors."""

    def __init__(self, problem: Problem, source: Source) -> None:
        self._problem, self._source = problem, source
        self._is_eliminated = ~problem.survives

    def __contains__(self, variable: object) -> bool:
        index = self._source.variable_index.get(id(variable))
        return index is not None and bool(self._is_eliminated[index])

    def __getitem__(self, variable: VarData) -> NumericValue:
        if variable not in self:
            raise KeyError(f"{getattr(variable, 'name', variable)} was not eliminated")
        return self._definitions[self._source.variable_index[id(variable)]]

    def __iter__(self) -> Iterator[VarData]:
        return map(self._source.variables.__getitem__, np.flatnonzero(self._is_eliminated).tolist())

    def __len__(self) -> int:
        return int(self._is_eliminated.sum())

    def __repr__(self) -> str:
        return f"<{len(self)} eliminated variables>"

    @cached_property
    def _definitions(self) -> list[NumericValue]:
        problem, variables = self._problem, self._source.variables
        roots, definer = problem.variables["node"], defined_variables(problem)
        bare: dict[int, NumericValue] = {}

        def name(node: int, expression: NumericValue) -> ExpressionData:
            bare[node] = expression
            label = "shared" if definer[node] == NONE else variables[definer[node]].name
            named = Expression(expr=expression, name=label)
            named.construct()
            return named

        expressions = ExpressionWriter(problem, variables)
        expressions.build(roots, worth_naming(problem, roots), name)
        return [bare.get(node, expressions.built[node]) for node in roots.tolist()]


class Solved(NamedTuple):
    """A solver's point and multipliers, before postsolve."""

    presolved: Presolved  # whose reduced problem was solved
    point: Floats
    duals: Floats | None


class Violation(NamedTuple):
    """The largest violation of a constraint or a variable of the original, in its own units."""

    amount: float
    component: ConstraintData | SOSConstraintData | VarData | None
    """A constraint, an SOS, a variable (for its bounds or integrality), or None if nothing is."""

    def __str__(self) -> str:
        return "0" if self.component is None else f"{self.amount:.3g} in {self.component.name}"


class Result:
    """The result of presolve. Only `run` and `solve` make one, and `print` shows it as a table.

    If the model is infeasible, whatever needs a reduced model raises `InfeasibleError`.
    """

    def __init__(
        self, source: Source, given: Presolved | Callable[[], Presolved], solved: Solved | None
    ) -> None:
        self._source, self._given, self._solved = source, given, solved
        self.multiplier_error: float | None = None
        """How far the last recovered multipliers violate the original's optimality conditions."""

    @property
    def stats(self) -> Stats:
        """The sizes before and after, and what each reduction did."""
        return self._presolved.stats

    @property
    def status(self) -> Literal["reduced", "solved", "infeasible"]:
        """One of "reduced", "solved" (no variable is left) and "infeasible"."""
        return self._presolved.status

    @property
    def explanation(self) -> Explanation | None:
        """Why the model is infeasible, or None."""
        return self._presolved.explanation

    @property
    def suspected(self) -> Explanation | None:
        """A conflict in exact arithmetic that could not be proven beyond the tolerance, or None.

        It may be only the rounding of your data. If the solver fails too, it is the likely cause.
        """
        return self._presolved.suspected

    @property
    def model(self) -> ConcreteModel:
        """The reduced model, built on first use. If it is solved, it holds just the objective."""
        return self._written.model

    @cached_property
    def eliminated(self) -> Mapping[VarData, float | NumericValue]:
        """A mapping from each eliminated or fixed variable to its value or formula in survivors."""
        if self.status == "infeasible":
            return ComponentMap()
        return Eliminated(self._reduced.problem, self._source)

    def bounds(self, variable: VarData) -> tuple[float, float]:
        """Return the proven (lower, upper) of an original variable. Infinite sides are `inf`."""
        index, proven = self._index(variable), self._proven
        if index is None:
            lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
            return -math.inf if lower is None else lower, math.inf if upper is None else upper
        return float(proven[0][index]), float(proven[1][index])

    def reduced_var(self, variable: VarData) -> VarData | None:
        """Return the counterpart in `model`. None if eliminated, or if nothing active uses it."""
        index, counterparts = self._index(variable), self._written.variables
        return None if index is None else counterparts[index]

    def write_nl(self, path: PathLike) -> None:
        """Write the reduced problem as a text .nl file, with its names in .row and .col."""
        with collector_paused():
            write_atomically(NlWriter(self._reduced, self._source).files(Path(path)))

    def postsolve(self, solution: PathLike | None = None) -> Violation:
        """Give the original variables their values, from those of the reduced model.

        It may be called after every solve. It fills the suffixes that import multipliers too.

        Args:
            solution: The .sol file that a solver wrote for the file of `write_nl`. Without it, the
                values are those of `model`.

        Returns:
            The largest violation in the original model, which is infinite if a constraint is
            undefined at the point.

        Raises:
            ValueError: A survivor has no value, or a variable has since been fixed at another
                value. Nothing is changed then.
        """
        solved = self._from_model() if solution is None else self._from_file(solution)
        presolved, point, duals = solved
        values = complete_point(presolved.reduced, point, seen_by_solver(presolved.reduced))
        self._source.load(values)
        if import_suffixes(self._source):
            load_multipliers(self._source, None)
            multipliers = presolved.multipliers(values, duals)
            load_multipliers(self._source, multipliers)
            self.multiplier_error = multipliers and multipliers.error
        worst = largest_violation(original := self._presolved.original, values)
        if worst.amount == 0:
            return Violation(0.0, None)
        return Violation(worst.amount, worst.named(original, self._source).component)

    def diagnose(self) -> Diagnosis:
        """Report what presolve learned. An infeasible model raises `InfeasibleError`."""
        return self._presolved.diagnose()

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the incidence matrix before and after. It needs the extra `plot`."""
        panels = {}
        for when, size in (("before", self.stats.before), ("after", self.stats.after)):
            if size is not None:
                title = f"{counted(size.rows, 'row')}, {counted(size.variables, 'variable')}"
                panels[f"{when}: {title}"] = staircase(size._sparsity.jacobian)
        return draw(panels, ("linear", "nonlinear"), path)

    def __str__(self) -> str:
        return str(self._presolved)

    def __repr__(self) -> str:
        return f"<ipresolve.Result: {self.status}>"

    @cached_property
    def _presolved(self) -> Presolved:
        """The presolved problem, which a solve that needed none computes only on request."""
        return self._given if isinstance(self._given, Presolved) else self._given()

    @property
    def _reduced(self) -> Reduced:
        return self._presolved.reduced

    @cached_property
    def _proven(self) -> tuple[Floats, Floats]:
        return self._reduced.problem.proven_bounds()

    @cached_property
    def _written(self) -> WrittenModel:
        return write_model(self._reduced, self._source)

    def _from_file(self, path: PathLike) -> Solved:
        writer = NlWriter(self._reduced, self._source)
        solution = read_solution(Path(path), writer.row_count, writer.width)
        point, duals = writer.mapped_back(solution)
        if point is None:
            raise FormatError(f"{path}: it holds no values. The solver said: {solution.message}")
        return Solved(self._presolved, point, duals)

    def _from_model(self) -> Solved:
        is_built = "_written" in vars(self)
        if self._solved is not None and not is_built:
            return self._solved
        seen = seen_by_solver(self._reduced)
        point, duals = self._reduced.problem.variables["start"], None
        if not seen.any():
            duals = np.zeros(len(self._reduced.conditions))
        elif is_built and import_suffixes(self._source):
            duals = self._written.duals()
        if is_built:
            point = self._written.point()
        for index in np.flatnonzero(seen & np.isnan(point))[:1]:
            name = self._source.variables[index].name
            raise ValueError(f"{name} has no value in the reduced model; solve result.model first")
        return Solved(self._presolved, point, duals)

    def _index(self, variable: VarData) -> int | None:
        index = self._source.variable_index.get(id(variable))
        if index is None:
            if not isinstance(variable, (VarData, IVariable)):
                name, kind = getattr(variable, "name", variable), type(variable).__name__
                raise TypeError(f"expected a single variable, not {name} ({kind})")
            if model_of(variable) is not model_of(self._source.model):
                raise ValueError(f"{variable.name} is not a variable of the original model")
        return index
