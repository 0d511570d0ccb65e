"""The errors for a model whose solutions can't be listed."""

from itertools import compress

import numpy as np

from ipresolve.explain.phrases import counted, listing
from ipresolve.nlp.symbolic import Symbolic
from ipresolve.problem.graph import NONE, Floats, Indices, Mask, nodes_under
from ipresolve.problem.names import Names
from ipresolve.problem.problem import Problem
from ipresolve.problem.sparsity import declared_equations
from ipresolve.runtime.errors import ModelError
from ipresolve.structure.matching import overdetermined, underdetermined
from ipresolve.structure.pattern import Pattern


def unknowns_of(original: Problem) -> Mask:
    variables = original.variables
    is_used = nodes_under(original.graph, original.rows["node"])[: len(variables)]
    return is_used & ~variables["fixed"] & (variables["lower"] < variables["upper"])


def require_square(original: Problem, names: Names) -> None:
    """Raise ModelError unless it is square. Equations of fixed variables are left to presolve."""
    is_unknown = unknowns_of(original)
    _require_continuous(original, is_unknown, names)
    rows, pattern = declared_equations(original)
    rows, pattern = rows[pattern.lengths > 0], pattern.take(np.flatnonzero(pattern.lengths))
    faults, over = [], overdetermined(pattern)
    if surplus := len(over.rows) - len(over.columns):
        among = listing([names.row(row).name for row in rows[over.rows].tolist()], 8)
        faults.append(f"drop {surplus:,} of the equations {among}, or unfix a variable of theirs")
    freedom, free = _degrees_of_freedom(pattern, is_unknown)
    if freedom:
        faults.append(f"fix {_some_of(freedom, free, names)}")
    if faults:
        size = f"{counted(len(rows), 'equation')} in {counted(is_unknown.sum(), 'unknown')}"
        fault = "is not square" if len(rows) != is_unknown.sum() else "is structurally singular"
        raise ModelError(f"the model {fault}, with {size}: {', and '.join(faults)}")


def cancelled(raw: Problem, original: Problem) -> Indices:
    """Return the unknowns that cancel out of the rows, so that any value will do."""
    return np.flatnonzero(unknowns_of(Symbolic.of(raw).raw) & ~unknowns_of(original))


def require_determined(pattern: Pattern, is_unknown: Mask, names: Names) -> None:
    """Raise ModelError if the equations that presolve has left don't determine the unknowns."""
    freedom, free = _degrees_of_freedom(pattern, is_unknown)
    if freedom:
        raise ModelError(
            "some equations repeat others or hold whatever their variables are, so no solution "
            f"is isolated: drop those, and fix {_some_of(freedom, free, names)}"
        )


def unbounded_error(variables: Indices, bounds: Floats, names: Names) -> ModelError:
    """Return the error that names the missing bounds. `bounds` has a row for each variable."""
    lacks = [" and ".join(compress(("lower", "upper"), row)) for row in np.isinf(bounds)]
    named = [f"{names.variable(v).name} ({lack})" for v, lack in zip(variables, lacks, strict=True)]
    return ModelError(
        "the search must sample variables for which no bound is given or implied; "
        f"give a bound to {listing(named, 8)}"
    )


def _degrees_of_freedom(pattern: Pattern, is_unknown: Mask) -> tuple[int, Indices]:
    part = underdetermined(pattern)
    free = part.columns[is_unknown[part.columns]]
    return len(free) - len(part.rows), free


def _some_of(count: int, variables: Indices, names: Names) -> str:
    among = listing([names.variable(index).name for index in variables.tolist()], 8)
    return among if count == len(variables) else f"{count:,} of the variables {among}"


def _require_continuous(original: Problem, is_unknown: Mask, names: Names) -> None:
    variables = original.variables
    if len(whole := np.flatnonzero(is_unknown & (variables["integer"] | variables["irregular"]))):
        integers = _some_of(len(whole), whole, names)
        raise ModelError(f"only continuous variables can be searched: fix {integers}")
    for row in np.flatnonzero(original.rows["partner"] != NONE)[:1].tolist():
        raise ModelError(
            f"the complementarity {names.row(row).name} is no equation: write it as one, "
            "such as with a smooth minimum"
        )
