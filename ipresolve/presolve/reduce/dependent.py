"""Equalities that are sums of multiples of others.

They make a solver's matrix singular, and its multipliers meaningless. Fixing a variable by its
bounds spends no row, and so can even leave more equalities than variables, which stops Ipopt.
"""

from typing import Any

import numpy as np
import scipy

from ipresolve.interval.operators import Op
from ipresolve.presolve.options import Options
from ipresolve.problem.conditions import FROM_ROW, is_kept
from ipresolve.problem.equations import equations_in
from ipresolve.problem.graph import Floats, Graph, Indices, edges_of, indices
from ipresolve.problem.incidence import TooDense
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.sums import NOISE
from ipresolve.structure.determination import Part, overdetermined

# Of more equalities than this, only the over-determined ones are examined.
_FEW = 300
_MOST_ENTRIES = 1_000_000  # of the dense matrix of one group of rows
_MOST_PEELS = 100
# A row's error is that of the others times their factors, so those must be moderate.
_LARGEST_FACTOR = 1e3


def surplus_part(reduced: Reduced) -> Part:
    """The conditions that are over-determined, and their variables."""
    problem = reduced.problem
    try:
        places, pattern = equations_in(problem, reduced.conditions, reduced.lower < reduced.upper)
    except TooDense:
        return Part(indices(0), indices(0))
    part = overdetermined(pattern)
    return Part(places[part.rows], part.columns)


def drop_dependent(reduced: Reduced, options: Options) -> int:
    """Count the rows that went, and note how many equalities are still too many."""
    problem, table, part = reduced.problem, reduced.conditions, surplus_part(reduced)
    equalities = np.flatnonzero(table["lower"] == table["upper"])
    places = equalities if len(equalities) <= _FEW else part.rows
    places = places[table["kind"][places] == FROM_ROW]
    reduced.surplus = len(part.rows) - len(part.columns)
    if len(places) == 0:
        return 0
    places = places[np.argsort(~is_kept(problem, table[places]), kind="stable")]
    if _each_has_its_own(problem.graph, table["node"][places]):
        return 0
    terms, offsets = _terms(problem.graph, table["node"][places])
    sides, rows = table["lower"][places] - offsets, problem.rows[table["row"][places]]
    # Rounding is all that the sides may disagree by, unless the model is no more exact itself.
    allowed = max(problem.slack, min(1e-11, options.feasibility_tolerance)) * rows["scale"]
    implied = [
        group[_implied(terms[group], sides[group], allowed[group])] for group in _groups(terms)
    ]
    dropped = np.concatenate([indices(0), *implied])
    dropped = places[dropped[~rows["kept"][dropped]]]
    reduced.redundant = np.append(reduced.redundant, table["row"][dropped])
    reduced.conditions = np.delete(table, dropped)
    if len(dropped) and reduced.surplus:
        part = surplus_part(reduced)
        reduced.surplus = len(part.rows) - len(part.columns)
    return len(dropped)


def _each_has_its_own(graph: Graph, roots: Indices) -> bool:
    """Whether each is a sum with a nonlinear term that nothing else holds, as is usual."""
    nodes, edges = graph
    uses = np.bincount(np.append(edges["child"], roots), minlength=len(nodes))
    is_own = (uses == 1) & (nodes["op"] > Op.SUM) & (nodes["end"] > nodes["first"])
    parents, positions = edges_of(graph, roots)
    has_own = np.bincount(parents, is_own[edges["child"][positions]], len(roots)) > 0
    return bool((has_own & (nodes["op"][roots] == Op.SUM) & (uses[roots] == 1)).all())


def _terms(graph: Graph, roots: Indices) -> tuple[Any, Floats]:
    """The roots as a matrix of weights on the nodes that are no sums, plus offsets."""
    nodes, size = graph.nodes, len(graph.nodes)
    opens = np.isin(nodes["op"], [Op.SUM, Op.CONSTANT]) & ~nodes["literal"]
    parents, positions = edges_of(graph, sums := np.flatnonzero(opens))
    edges = graph.edges[positions]
    steps = scipy.sparse.csr_array((edges["weight"], (sums[parents], edges["child"])), (size, size))
    start = np.ones(len(roots)), roots, np.arange(len(roots) + 1)
    level = total = reach = sizes = scipy.sparse.csr_array(start, (len(roots), size))
    while reach.nnz:
        level, reach = level @ steps, reach @ abs(steps)
        total, sizes = total + level, sizes + reach
    terms = scipy.sparse.csr_array(total.multiply(abs(total) > NOISE * sizes).multiply(~opens))
    terms.eliminate_zeros()
    return terms, total @ np.where(opens, nodes["value"], 0.0)


def _groups(terms: Any) -> list[Indices]:
    """Of rows that share terms. One with a term of its own depends on no others."""
    holds, rows = terms != 0, np.arange(terms.shape[0])
    for _ in range(_MOST_PEELS):
        is_own = np.bincount(holds.indices, minlength=holds.shape[1]) == 1
        if not (is_apart := holds @ is_own).any():
            break
        holds, rows = holds[np.flatnonzero(~is_apart)], rows[~is_apart]
    if len(rows) == 0:
        return []
    links = scipy.sparse.bmat([[None, holds], [holds.T, None]])
    labels = scipy.sparse.csgraph.connected_components(links, directed=False)[1][: len(rows)]
    order = np.argsort(labels, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(labels[order])) + 1)


def _implied(terms: Any, sides: Floats, allowed: Floats) -> list[int]:
    """The rows that those before them imply, by Gaussian elimination."""
    columns = np.unique(terms.indices)
    count, width = len(sides), len(columns)
    if count * (count + width) > _MOST_ENTRIES:
        return []
    matrix = terms[:, columns].toarray()
    sizes = np.abs(matrix)
    norms = sizes.max(axis=1, initial=0)
    # Each row of `factors` says which multiples of the rows make up that row of `work`.
    work, factors, found = matrix.copy(), np.eye(count), []
    for row in range(count):
        used = np.flatnonzero(factors[row])
        noise = NOISE * (np.abs(factors[row, used]) @ sizes[used])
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
            and np.abs(factors[row]) @ norms <= _LARGEST_FACTOR * norms[row]
        ):
            found.append(row)
    return found
