"""The equalities of a problem, and which of its free variables each one holds."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ipresolve.problem.incidence import TooDense, incidence
from ipresolve.problem.problem import Problem
from ipresolve.runtime.arrays import Indices, Mask, Records
from ipresolve.runtime.errors import ModelError
from ipresolve.structure.pattern import Pattern


def equations_in(problem: Problem, table: Records, is_free: Mask) -> tuple[Indices, Pattern]:
    """Return the equalities' positions in a table of rows, and their pattern. Raises TooDense."""
    positions = np.flatnonzero(table["lower"] == table["upper"])
    pattern = incidence(problem.graph, table["node"][positions], len(is_free))
    return positions, pattern.only(is_free[pattern.columns])


def declared_equations(original: Problem) -> tuple[Indices, Pattern]:
    variables = original.variables
    is_free = ~variables["fixed"] & (variables["lower"] < variables["upper"])
    return equations_in(original, original.rows, is_free)


@contextmanager
def refusing_too_dense() -> Iterator[None]:
    """Turn TooDense into a ModelError, for work that can't do without the pattern."""
    try:
        yield
    except TooDense:
        raise ModelError(
            "the equations share too many variables to be ordered into blocks; "
            "give each large shared expression a variable of its own"
        ) from None
