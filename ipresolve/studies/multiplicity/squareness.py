"""The errors for a model whose solutions can't be listed."""

from itertools import compress

import numpy as np

from ipresolve.explain.phrases import counted, listing
from ipresolve.nlp.symbolic import Symbolic
from ipresolve.problem.equations import declared_equations
from ipresolve.problem.graph import NONE, Floats, Indices, Mask, held_by
from ipresolve.problem.names import Names
from ipresolve.problem.problem import Problem
from ipresolve.runtime.errors import ModelError
from ipresolve.structure.determination import overdetermined, underdetermined
from ipresolve.structure.pattern import Pattern


def unknowns_of(original: Problem) -> Mask:
    variables = original.variables
    is_used = held_by(original.graph, original.rows["node"])[: len(variables)]
    return is_used & ~variables["fixed"] & (variables["lower"] < variables["upper"])


def require_square(original: Problem, names: Names) -> None:
    """An equation of fixed variables alone is only a check, and presolve makes it."""
    is_unknown = unknowns_of(original)
    _require_smooth(original, is_unknown, names)
    rows, pattern = declared_equations(original)
    rows, pattern = rows[pattern.lengths > 0], pattern.take(np.flatnonzero(pattern.lengths))
    faults, over = [], overdetermined(pattern)
    if surplus := len(over.rows) - len(over.columns):
        among = listing([names.row(row).name for row in rows[over.rows].tolist()], 8)
        faults.append(f"drop {surplus:,} of the equations {among}, or unfix a variable of theirs")
    freedom, free = _freedom(pattern, is_unknown)
    if freedom:
        faults.append(f"fix {_some(freedom, free, names)}")
    if faults:
        size = f"{counted(len(rows), 'equation')} in {counted(is_unknown.sum(), 'unknown')}"
        fault = "is not square" if len(rows) != is_unknown.sum() else "is structurally singular"
        raise ModelError(f"the model {fault}, with {size}: {', and '.join(faults)}")


def cancelled(raw: Problem, original: Problem) -> Indices:
    """Unknowns that the rows hold only as they are written, so that any value will do."""
    return np.flatnonzero(unknowns_of(Symbolic.of(raw).raw) & ~unknowns_of(original))


def require_determined(pattern: Pattern, is_unknown: Mask, names: Names) -> None:
    """For the equations that presolve has left."""
    freedom, free = _freedom(pattern, is_unknown)
    if freedom:
        raise ModelError(
            "some equations repeat others or hold whatever their variables are, so no solution "
            f"is isolated: drop those, and fix {_some(freedom, free, names)}"
        )


def unbounded_error(variables: Indices, bounds: Floats, names: Names) -> ModelError:
    """`bounds` has a row for each."""
    lacks = [" and ".join(compress(("lower", "upper"), own)) for own in np.isinf(bounds)]
    named = [f"{names.variable(v).name} ({own})" for v, own in zip(variables, lacks, strict=True)]
    return ModelError(
        "the search must sample variables for which no bound is given or implied; "
        f"give a bound to {listing(named, 8)}"
    )


def _freedom(pattern: Pattern, is_unknown: Mask) -> tuple[int, Indices]:
    part = underdetermined(pattern)
    free = part.columns[is_unknown[part.columns]]
    return len(free) - len(part.rows), free


def _some(count: int, variables: Indices, names: Names) -> str:
    among = listing([names.variable(index).name for index in variables.tolist()], 8)
    return among if count == len(variables) else f"{count:,} of the variables {among}"


def _require_smooth(original: Problem, is_unknown: Mask, names: Names) -> None:
    variables = original.variables
    if len(whole := np.flatnonzero(is_unknown & (variables["integer"] | variables["irregular"]))):
        raise ModelError(
            f"only continuous variables can be searched: fix {_some(len(whole), whole, names)}"
        )
    for row in np.flatnonzero(original.rows["partner"] != NONE)[:1].tolist():
        raise ModelError(
            f"the complementarity {names.row(row).name} is no equation: write it as one, "
            "such as with a smooth minimum"
        )
