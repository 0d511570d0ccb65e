"""Dropping equalities that are linear combinations of others.

They make a solver's matrix singular, and its multipliers meaningless. Fixing a variable by its
bounds removes no row, and so can even leave more equalities than variables, which stops Ipopt.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from ipresolve.interval.operators import Op
from ipresolve.presolve.options import Options
from ipresolve.problem.conditions import FROM_ROW, is_kept
from ipresolve.problem.graph import ExpressionGraph, Floats, Indices, Mask, indices
from ipresolve.problem.incidence import TooDense
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.simplify import CANCELLATION_NOISE
from ipresolve.problem.sparsity import equations_in
from ipresolve.problem.terms import Terms, concatenate_terms
from ipresolve.runtime.arrays import copied
from ipresolve.structure.matching import CoarseBlock, overdetermined

# Of more equalities than this, only the over-determined ones are examined.
_MAX_FULL_CHECK_ROWS = 300
_MAX_DENSE_ENTRIES = 1_000_000  # of the dense matrix of one group of rows
_MAX_PEELING_PASSES = 100
# A row's error is that of the others times their factors, so those must be moderate.
_MAX_COMBINATION_FACTOR = 1e3


def _overdetermined_part(reduced: Reduced) -> CoarseBlock:
    """Return the over-determined conditions and their variables (Dulmage-Mendelsohn)."""
    problem = reduced.problem
    try:
        places, pattern = equations_in(problem, reduced.conditions, reduced.lower < reduced.upper)
    except TooDense:
        return CoarseBlock(indices(0), indices(0))
    part = overdetermined(pattern)
    return CoarseBlock(places[part.rows], part.columns)


def drop_dependent(reduced: Reduced, options: Options) -> int:
    """Drop and count the dependent rows, and note how many equalities are still too many."""
    problem, table, part = reduced.problem, reduced.conditions, _overdetermined_part(reduced)
    equalities = np.flatnonzero(table["lower"] == table["upper"])
    places = equalities if len(equalities) <= _MAX_FULL_CHECK_ROWS else part.rows
    places = places[table["kind"][places] == FROM_ROW]
    reduced.surplus = len(part.rows) - len(part.columns)
    if len(places) == 0:
        return 0
    places = places[np.argsort(~is_kept(problem, table.take(places)), kind="stable")]
    terms, offsets = _expanded_terms(problem.graph, table["node"][places])
    sides, rows = table["lower"][places] - offsets, problem.rows[table["row"][places]]
    # Rounding is all that the sides may disagree by, unless the model is no more exact itself.
    allowed = max(problem.slack, min(1e-11, options.feasibility_tolerance)) * rows["scale"]
    implied = [
        group[_implied_rows(matrix, sides[group], allowed[group])]
        for group, matrix in _groups(terms, len(places))
    ]
    dropped = np.concatenate([indices(0), *implied])
    dropped = places[dropped[~rows["kept"][dropped]]]
    reduced.redundant = np.append(reduced.redundant, table["row"][dropped])
    reduced.conditions = np.delete(table, dropped)
    if len(dropped) and reduced.surplus:
        part = _overdetermined_part(reduced)
        reduced.surplus = len(part.rows) - len(part.columns)
    return len(dropped)


def _expanded_terms(graph: ExpressionGraph, roots: Indices) -> tuple[Terms, Floats]:
    """Expand the roots into weights on the nodes that aren't sums, and offsets."""
    ops, positive = graph.nodes["op"], graph._replace(edges=copied(graph.edges))
    is_expandable = ((ops == Op.SUM) | (ops == Op.CONSTANT)) & ~graph.nodes["literal"]
    positive.edges["weight"] = abs(graph.edges["weight"])
    total, sizes = (_at_all_depths(each, roots, is_expandable) for each in (graph, positive))
    is_sum = is_expandable[total.node]
    is_nonzero = abs(total.weight) > CANCELLATION_NOISE * sizes.weight
    return total.only(is_nonzero & ~is_sum), total.only(is_sum).offsets(graph, len(roots))


def _at_all_depths(graph: ExpressionGraph, roots: Indices, is_expandable: Mask) -> Terms:
    levels = [Terms(np.arange(len(roots)), roots, np.ones(len(roots)))]
    while len((sums := levels[-1].only(is_expandable[levels[-1].node])).node):
        levels.append(sums.opened(graph).collected())
    return concatenate_terms(levels).collected()


def _groups(terms: Terms, count: int) -> Iterator[tuple[Indices, "scipy.sparse.csr_array"]]:
    """Yield the groups of rows that share terms, with their matrices.

    A row with a term that no other has is independent, and is left out.
    """
    is_independent = np.zeros(count, bool)
    for _ in range(_MAX_PEELING_PASSES):
        if not (is_unique := np.bincount(terms.node)[terms.node] == 1).any():
            break
        is_independent[terms.body[is_unique]] = True
        terms = terms.only(~is_independent[terms.body])
    if len(rows := np.flatnonzero(~is_independent)) == 0:
        return
    shape = count, terms.node.max(initial=0) + 1
    matrix = scipy.sparse.csr_array((terms.weight, (terms.body, terms.node)), shape)
    links = scipy.sparse.bmat([[None, matrix != 0], [matrix.T != 0, None]])
    labels = scipy.sparse.csgraph.connected_components(links, directed=False)[1][rows]
    order = np.argsort(labels, kind="stable")
    for group in np.split(rows[order], np.flatnonzero(np.diff(labels[order])) + 1):
        yield group, matrix[group]


def _implied_rows(terms: "scipy.sparse.csr_array", sides: Floats, allowed: Floats) -> list[int]:
    """Return the rows that those before them imply, by Gaussian elimination."""
    columns = np.unique(terms.indices)
    count, width = len(sides), len(columns)
    if count * (count + width) > _MAX_DENSE_ENTRIES:
        return []
    matrix = terms[:, columns].toarray()
    sizes = np.abs(matrix)
    norms = sizes.max(axis=1, initial=0)
    # Each row of `factors` says which multiples of the rows make up that row of `work`.
    work, factors, dependent = matrix.copy(), np.eye(count), []
    for row in range(count):
        used = np.flatnonzero(factors[row])
        noise = CANCELLATION_NOISE * (np.abs(factors[row, used]) @ sizes[used])
        work[row, np.abs(work[row]) <= noise] = 0.0
        if work[row].any():
            pivot = np.abs(work[row]).argmax()
            below = row + 1 + np.flatnonzero(work[row + 1 :, pivot])
            ratios = work[below, pivot, None] / work[row, pivot]
            work[below] -= ratios * work[row]
            factors[below] -= ratios * factors[row]
        elif (
            (np.abs(factors[row] @ matrix) <= noise).all()
            and abs(factors[row] @ sides) <= allowed[row]
            and np.abs(factors[row]) @ norms <= _MAX_COMBINATION_FACTOR * norms[row]
        ):
            dependent.append(row)
    return dependent
