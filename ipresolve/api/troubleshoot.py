"""An answer for a model that doesn't solve."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from pyomo.core import Constraint, Param, Var
from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock

from ipresolve.api.initialize import task_for
from ipresolve.api.keywords import Kept, SolverObject, SolverOptions, checked_limit
from ipresolve.api.staleness import broken_since
from ipresolve.explain.explanation import Explanation
from ipresolve.formats.pyomo.components import named_components
from ipresolve.formats.pyomo.kernel import model_of
from ipresolve.formats.pyomo.reader import read_model
from ipresolve.formats.pyomo.settings import component_of, ranked, set_to
from ipresolve.formats.pyomo.source import Source
from ipresolve.formats.pyomo.symbols import is_adjustable, read_symbolic
from ipresolve.problem.graph import Floats, Records, as_indices
from ipresolve.problem.levers import levers_of
from ipresolve.runtime.budget import within
from ipresolve.runtime.clock import now
from ipresolve.runtime.files import PathLike
from ipresolve.solving.inner import inner_for, inner_solver
from ipresolve.solving.request import Request
from ipresolve.studies.repair import Findings, Task, look_into
from ipresolve.studies.repair.report import Account, Move, in_words
from ipresolve.studies.repair.task import SECONDS


class Change(NamedTuple):
    """One number of the model, and what it is to become."""

    component: Any
    """A variable, a mutable parameter or an inequality."""
    kind: str
    """`"fixed"` or `"parameter"` for its value, `"lower"` or `"upper"` for a bound or a side."""
    old: float
    new: float
    units: str


class Repair:
    """Changes after which the model has a solution, and that solution."""

    def __init__(self, source: Source, moves: list[Move], point: Floats) -> None:
        self._source, self._moves, self._point = source, moves, point
        self.changes: list[Change] = [
            Change(move.named.component, move.kind, move.old, move.new, move.named.units)
            for move in moves
        ]
        """Usually just one."""

    def apply(self) -> None:
        """Make the changes, and load the solution.

        Raises:
            ValueError: The model has been changed since, so that the solution is none.
                Nothing is changed then.
        """
        _check_unchanged(self._source, self._point, self.changes)
        for change in self.changes:
            set_to(change.component, change.kind, change.new)
        self._source.load(self._point)

    def __str__(self) -> str:
        return in_words(self._moves)

    def __repr__(self) -> str:
        return f"<Repair: {self}>"


class Troubleshooting(Account):
    """What `troubleshoot` found. `print` it, or let a notebook show it."""

    def __init__(self, task: Task, source: Source, found: Findings, began: float) -> None:
        super().__init__(task, found, began)
        self._source, self._solution = source, found.solution
        self.verdict: Literal["feasible", "infeasible", "suspected", "unknown"] = found.verdict
        """Only `"feasible"` and `"infeasible"` are certain."""
        self.repairs: list[Repair] = [
            Repair(source, moves, repair.point)
            for moves, repair in zip(self._moves, found.repairs, strict=True)
        ]
        """Up to five, the likeliest first. Any one of them is enough."""
        self.explanation: Explanation | None = found.proof
        """The whole proof, if the model is infeasible."""

    def load(self) -> None:
        """Give the variables the solution that was found.

        Raises:
            ValueError: The verdict is not `"feasible"`, or the model has been changed since.
        """
        if self._solution is None:
            cure = "; apply one of its repairs instead" * bool(self.repairs)
            raise ValueError(
                f"there is no solution to load, as the verdict is {self.verdict}{cure}"
            )
        _check_unchanged(self._source, self._solution, [])
        self._source.load(self._solution)

    def __repr__(self) -> str:
        return str(self)


def troubleshoot(
    model: BlockData | IBlock,
    adjustable: Kept = None,
    *,
    solver: PathLike | SolverObject | None = None,
    options: SolverOptions | None = None,
    timelimit: float | None = SECONDS,
    tee: bool = False,
) -> Troubleshooting:
    """Find a solution, or else the reason why there is none and repairs. The model is left alone.

    Args:
        model: A `ConcreteModel`, a block of one, or a block of `pyomo.kernel`. Its objective is
            ignored.
        adjustable: The variables, mutable parameters, inequalities or blocks that a repair may
            change. A variable stands for its fixed value, or else its bounds. By default, all.
        solver: As for [`solve`][ipresolve.solve].
        options: That solver's options. Our elastic solves take only those of the linear solver.
        timelimit: Seconds for the whole, or `None` for no limit. Reading and presolving the model
            are not cut short.
        tee: Whether to print each step, the solver's log, and the report.

    Raises:
        ModelError: The model holds something that no algebraic solver takes, or lacks a value.
        ValueError: `adjustable` names something that no repair can change.
        pyomo.common.errors.ApplicationError: The solver is missing or can't start, or a library of
            external functions is missing.
    """
    began = now()
    request = Request(options=dict(options or {}), timelimit=checked_limit(timelimit), tee=tee)
    inner_solver(solver)
    raw, source = read_model(model, None)
    symbolic, names = read_symbolic(model, is_adjustable)
    places = as_indices([names.variable_index[id(own)] for own in source.variables])
    levers = ranked(levers_of(symbolic), names)
    task = Task(
        raw,
        source,
        symbolic,
        names,
        places,
        levers if adjustable is None else _among(levers, names, adjustable),
        request.after(began),
        lambda: inner_for(solver, source, request),
        lambda problem, share: task_for(problem, source, share),
    )
    with within(task.request.timelimit):
        report = Troubleshooting(task, names, look_into(task), began)
    request.echo(f"\n{report}\n")
    return report


def _among(levers: Records, source: Source, adjustable: Any) -> Records:
    own = [id(component_of(lever, source)) for lever in levers]
    wanted, known = set[int](), set(own)
    for item in _listed(adjustable):
        members = list(named_components(item, "adjustable", (Var, Param, Constraint)))
        if any(model_of(member) is not model_of(source.model) for member in members):
            raise ValueError(f"adjustable names {item.name}, which belongs to another model")
        if known.isdisjoint(map(id, members)):
            raise ValueError(
                f"adjustable names {item.name}, in which no active constraint has anything to "
                "change: no fixed value, mutable parameter, bound or side of an inequality"
            )
        wanted.update(map(id, members))
    return levers[np.array([key in wanted for key in own], bool)]


def _listed(given: Any) -> Iterator[Any]:
    if isinstance(given, Iterable) and not isinstance(given, str) and not hasattr(given, "ctype"):
        for item in given:
            yield from _listed(item)
    else:
        yield given


def _check_unchanged(source: Source, point: Floats, changes: list[Change]) -> None:
    excused = {id(change.component) for change in changes}
    for item, value in zip(source.variables, point.tolist(), strict=True):
        if getattr(item, "fixed", True) and id(item) not in excused and item.value != value:
            raise ValueError(
                f"{item.name} is now {item.value}, but the solution is for {value}; "
                "run troubleshoot again"
            )
    if broken := broken_since(source, point, changes):
        raise ValueError(
            f"the model has changed, and the solution now violates {broken}; run troubleshoot again"
        )
