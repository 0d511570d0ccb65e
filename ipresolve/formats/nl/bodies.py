"""Rows and objectives as the format has them: a linear part, and the rest."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.problem.graph import NONLINEAR, Floats, Indices, Mask, degrees, extended
from ipresolve.problem.incidence import TooDense, incidence
from ipresolve.problem.problem import Problem
from ipresolve.problem.terms import Terms, together
from ipresolve.runtime.errors import ModelError

# Beyond this many terms, linear definitions within definitions stay expressions.
_MAX_OPENED = 20_000_000


class Bodies(NamedTuple):
    problem: Problem  # whose graph also has the nodes of the `rest`
    rest: Indices  # by body: a sum of its nonlinear terms, and perhaps of its offset
    offsets: Floats
    is_nonlinear: Mask
    nonlinear: Terms  # the variables under each rest, with no weight
    entries: Terms  # every variable of each body, with its weight in the linear part


def split_bodies(problem: Problem, roots: Indices, factors: Floats, has_sides: Mask) -> Bodies:
    """Each root times its factor. One without sides to take its offset keeps that in its rest."""
    terms, offsets = _opened(problem, Terms(np.arange(len(roots)), roots, factors))
    is_linear = terms.node < len(problem.variables)
    linear, others = terms.only(is_linear), terms.only(~is_linear)
    graph, rest = extended(problem.graph, *others, np.where(has_sides, 0.0, offsets))
    try:
        pattern = incidence(graph, rest, len(problem.variables))
    except TooDense:
        raise ModelError("the reduced rows are too dense to write; use safeguards=True") from None
    nonlinear = Terms(pattern.rows, pattern.columns, np.zeros(len(pattern.columns)))
    entries = together([linear, nonlinear]).collected()
    is_nonlinear = np.bincount(others.body, minlength=len(roots)) > 0
    return Bodies(replace(problem, graph=graph), rest, offsets, is_nonlinear, nonlinear, entries)


def _opened(problem: Problem, terms: Terms) -> tuple[Terms, Floats]:
    """Open each root's sum, and then the linear sums within it."""
    nodes = problem.graph.nodes
    is_sum = np.isin(nodes["op"], [Op.SUM, Op.CONSTANT]) & ~nodes["literal"]
    is_linear_sum = is_sum & (degrees(problem.graph) != NONLINEAR)
    opens, offsets, closed, work = is_sum[terms.node], np.zeros(len(terms.node)), [], 0
    while opens.any():
        closed.append(terms.only(~opens))
        terms = terms.only(opens)
        offsets += terms.offsets(problem.graph, len(offsets))
        below = terms.opened(problem.graph)
        terms, work = below.collected() if work else below, work + len(below.node) + 1000
        opens = is_linear_sum[terms.node] & (work < _MAX_OPENED)
    return together([*closed, terms]), offsets
