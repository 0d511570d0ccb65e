"""Troubleshooting a model that doesn't solve: a solution, or else the reason and repairs."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple, cast

import numpy as np
from pyomo.core import Constraint, Param, Var
from pyomo.core.base import BlockData
from pyomo.core.kernel.block import IBlock

from ipresolve.api.check import Caution, cautions_of, unit_concerns
from ipresolve.api.find_solutions import violated_now
from ipresolve.api.jobs import held_indices, job_for
from ipresolve.api.keywords import SolverObject, SolverOptions, checked_settings
from ipresolve.backends.choice import inner_solver
from ipresolve.explain.explanation import Explanation
from ipresolve.formats.pyomo.components import named_components
from ipresolve.formats.pyomo.objects import Part, Selection, model_of
from ipresolve.formats.pyomo.settings import apply_change, component_of, rank_levers
from ipresolve.formats.pyomo.source import Source
from ipresolve.formats.pyomo.symbols import is_adjustable, read_symbolic
from ipresolve.nlp.symbolic import levers_of
from ipresolve.presolve.options import Options
from ipresolve.problem.graph import Floats, Records, as_indices
from ipresolve.runtime.budget import now, time_left, within
from ipresolve.runtime.files import PathLike
from ipresolve.solving.plan import Strategy
from ipresolve.studies.repair.report import Move, RepairReport, describe_moves
from ipresolve.studies.repair.solver import RepairTask
from ipresolve.studies.repair.steps import RepairFindings, run_troubleshooting

_UNIT_CHECK_TIME_SHARE = 0.15


class Change(NamedTuple):
    """One number of the model, and what it is to become."""

    component: Part
    """A variable, a mutable parameter or a constraint."""
    kind: str
    """`"fixed"` or `"parameter"` for its value, `"lower"` or `"upper"` for a bound or a side.

    Or `"free"` to unfix a variable, or `"deactivate"` for an equation, whose numbers are NaN.
    """
    old: float
    new: float
    units: str


class Repair:
    """Changes after which the model has a solution, and that solution."""

    def __init__(self, source: Source, moves: list[Move], point: Floats, tolerance: float) -> None:
        self._source, self._moves, self._point, self._tolerance = source, moves, point, tolerance
        self.changes: list[Change] = [
            Change(move.named.component, move.kind, move.old, move.new, move.named.units)
            for move in moves
        ]
        """The changes to make, usually just one."""

    def apply(self) -> None:
        """Make the changes, and load the solution.

        Raises:
            ValueError: The model has been changed since, so that the solution is none.
                Nothing is changed then.
        """
        _check_unchanged(self._source, self._point, self._tolerance, self.changes)
        for change in self.changes:
            apply_change(change.component, change.kind, change.new)
        self._source.load(self._point)

    def __str__(self) -> str:
        return describe_moves(self._moves)

    def __repr__(self) -> str:
        return f"<Repair: {self}>"


class Troubleshooting(RepairReport):
    """The result of `troubleshoot`. `print` it, or let a notebook show it."""

    def __init__(
        self, task: RepairTask, source: Source, found: RepairFindings, began: float
    ) -> None:
        super().__init__(task, found, began)
        self._source, self._solution = source, found.solution
        self._tolerance = task.job.options.feasibility_tolerance
        self.verdict: Literal["feasible", "infeasible", "suspected", "unknown"] = found.verdict
        """The verdict. Only `"feasible"` and `"infeasible"` are certain."""
        self.repairs: list[Repair] = [
            Repair(source, moves, point, self._tolerance)
            for moves, point in zip(self._moves, found.points, strict=True)
        ]
        """Up to five repairs, the likeliest first. Any one of them is enough."""
        job = task.job
        self.cautions: list[Caution] = cautions_of(found.concerns, cast(Source, job.origin), job)
        """The reasons to doubt the model, or the solution that was found."""
        self.explanation: Explanation | None = found.proof
        """The whole proof, if the model is infeasible."""

    def load(self) -> None:
        """Give the variables the solution that was found.

        Raises:
            ValueError: The verdict is not `"feasible"`, or the model has been changed since.
        """
        if self._solution is None:
            fault = f"there is no solution to load, as the verdict is {self.verdict}"
            remedy = "; apply one of its repairs instead" if self.repairs else ""
            raise ValueError(fault + remedy)
        _check_unchanged(self._source, self._solution, self._tolerance, [])
        self._source.load(self._solution)


def troubleshoot(
    model: BlockData | IBlock,
    adjustable: Selection = None,
    *,
    solver: PathLike | SolverObject | None = None,
    options: SolverOptions | None = None,
    timelimit: float | None = None,
    tee: bool = False,
    hold: Selection = None,
    keep: Selection = None,
    fallback: bool = True,
    feasibility_tolerance: float = Options.feasibility_tolerance,
) -> Troubleshooting:
    """Find a solution, or else the reason why there is none and repairs. The model is left alone.

    Args:
        model: A `ConcreteModel`, a block of one, or a block of `pyomo.kernel`. Its objective is
            ignored.
        adjustable: The variables, mutable parameters, inequalities or blocks that a repair may
            change. A variable stands for its fixed value, or else its bounds. By default, all.
        solver: As for [`solve`][ipresolve.solve].
        options: That solver's options. Our elastic solves take only those of the linear solver.
        timelimit: Seconds for the whole, in place of a budget of work that takes up to about a
            minute. Reading and presolving the model are not cut short.
        tee: Whether to print each step, the solver's log, and the report.
        hold: Variables that keep their values, as if they were fixed for this call.
        keep: Variables and constraints that presolve must not eliminate.
        fallback: With `False`, a failed solve is followed by repairs at once, without strong
            tightening or an initialisation.
        feasibility_tolerance: A model is infeasible only if it stays so when relaxed by this.

    Raises:
        ModelError: The model holds something that no algebraic solver takes, or lacks a value.
        ValueError: `adjustable` names something that no repair can change.
        pyomo.common.errors.ApplicationError: The solver is missing or can't start, or a library of
            external functions is missing.
    """
    began = now()
    settings, request = checked_settings(options, timelimit, tee, feasibility_tolerance)
    inner_solver(solver)
    job, source = job_for(model, solver, settings, request, Strategy(fallback), keep, hold)
    symbolic, names = read_symbolic(model, is_adjustable)
    places = as_indices([names.variable_index[id(variable)] for variable in source.variables])
    levers, held = rank_levers(levers_of(symbolic), names), held_indices(names, hold)
    symbolic.raw.variables["fixed"][held] = True
    levers = levers if adjustable is None else _adjustable_levers(levers, names, adjustable)
    task = RepairTask(job, symbolic, names, places, levers, adjustable is None)
    with within(request.timelimit):
        with within(_UNIT_CHECK_TIME_SHARE * time_left().seconds):
            clashes = unit_concerns(source)
        found = run_troubleshooting(task)
        found.concerns += clashes
        report = Troubleshooting(task, names, found, began)
    request.echo(f"\n{report}\n")
    return report


def _adjustable_levers(levers: Records, source: Source, adjustable: Selection) -> Records:
    owners = [id(component_of(lever, source)) for lever in levers]
    wanted, known = set[int](), set(owners)
    for item in _flattened(adjustable):
        members = list(named_components(item, "adjustable", (Var, Param, Constraint)))
        if any(model_of(member) is not model_of(source.model) for member in members):
            raise ValueError(f"adjustable names {item.name}, which belongs to another model")
        if known.isdisjoint(map(id, members)):
            raise ValueError(
                f"adjustable names {item.name}, in which no active constraint has anything to "
                "change: no fixed value, mutable parameter, bound or side of an inequality"
            )
        wanted.update(map(id, members))
    return levers[np.array([key in wanted for key in owners], bool)]


def _flattened(given: Part) -> Iterator[Part]:
    if isinstance(given, Iterable) and not isinstance(given, str) and not hasattr(given, "ctype"):
        for item in given:
            yield from _flattened(item)
    else:
        yield given


def _check_unchanged(
    source: Source, point: Floats, tolerance: float, changes: list[Change]
) -> None:
    excused, remedy = {id(change.component) for change in changes}, "run troubleshoot again"
    for item, value in zip(source.variables, point.tolist(), strict=True):
        if getattr(item, "fixed", True) and id(item) not in excused and item.value != value:
            fault = f"{item.name} is now {item.value}, but the solution is for {value}"
            raise ValueError(f"{fault}; {remedy}")
    if broken := violated_now(source, point, max(1e-7, tolerance), changes):
        raise ValueError(f"the model has changed, and the solution now violates {broken}; {remedy}")
