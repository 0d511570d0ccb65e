"""One interior-point solve by pounce, which eliminates the parts first and the border last.

pounce gets that order. Its own `set_block_structure` factorises each block twice, and so takes
several times the work of an undivided solve.
"""

import numpy as np
import scipy

from ipresolve.backends.interface import Reply
from ipresolve.backends.pounce import PounceRun
from ipresolve.formats.nl.scales import Scales, scales_of
from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.values import values_at
from ipresolve.problem.graph import Floats, Indices, as_indices
from ipresolve.problem.incidence import TooDense
from ipresolve.structure.hypergraph import BORDER, sole_parts
from ipresolve.structure.pattern import with_short_indices
from ipresolve.studies.decomposition.division import Division, Residuals, Unsuited, WholeProblem

_MAX_BORDER_FILL = 25  # entries of the border's dense matrix, for each variable and row
_Sparsity = tuple[Indices, Indices]  # rows and columns
_DENSE_DEGREE = 10  # times the root of the order; a node costs minimum degree its degree squared


class Callbacks:
    """The functions that pounce calls, scaled and to be minimised. What is undefined is NaN.

    The columns are the unknowns, and the rows the conditions. Raises TooDense.
    """

    def __init__(self, whole: WholeProblem, scales: Scales) -> None:
        reduced, table, self._height = whole.reduced, whole.reduced.conditions, whole.height
        problem, self.columns = reduced.problem, np.flatnonzero(whole.is_unknown)
        roots = as_indices(table["node"], problem.objectives[:1])
        self._derivatives = derivatives = Derivatives(problem, roots, whole.is_unknown)
        self._roots, self._scales = derivatives.roots, scales.variables[self.columns]
        self._weight = whole.sign * scales.objective
        self._factors = np.append(scales.conditions, self._weight)[: len(roots)]

        start = np.nan_to_num(problem.variables["start"])
        self._point = np.clip(start, reduced.lower, reduced.upper)
        self.start = self._scales * start[self.columns]
        self.inside = self._scales * whole.start[self.columns]  # where pounce will move it
        self.bounds = [self._scales * side[self.columns] for side in (reduced.lower, reduced.upper)]
        self.sides = [scales.conditions * table[side] for side in ("lower", "upper")]

        places, factors = np.cumsum(whole.is_unknown) - 1, scales.variables
        lower = derivatives.triangle
        self._entry_columns = places[derivatives.columns]
        self._entry_factors = self._factors[derivatives.rows] / factors[derivatives.columns]
        self._nonzeros = int((derivatives.rows < self._height).sum())  # The gradient follows.
        self._hessian_places = places[lower.rows], places[lower.columns]
        self._hessian_factors = 1 / (factors[lower.rows] * factors[lower.columns])
        self._latest: Floats | None = None
        self._values = self._point
        self._entries: Floats | None = None

    def point(self, unknowns: Floats) -> Floats:
        """Return the values of all variables, in the user's scale."""
        point = self._point.copy()
        point[self.columns] = unknowns / self._scales
        return point

    def duals(self, multipliers: Floats) -> Floats:
        """Convert pounce's multipliers to AMPL's signs and the user's scale."""
        return -multipliers * self._factors[: self._height] / self._weight

    def objective(self, unknowns: Floats) -> float:
        return self._weight * float(self._node_values(unknowns)[self._roots[self._height :]].sum())

    def constraints(self, unknowns: Floats) -> Floats:
        return (self._factors * self._node_values(unknowns)[self._roots])[: self._height]

    def gradient(self, unknowns: Floats) -> Floats:
        entries, gradient = slice(self._nonzeros, None), np.zeros(len(self.columns))
        gradient[self._entry_columns[entries]] = self._entries_at(unknowns)[entries]
        return gradient

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self._derivatives.rows[: self._nonzeros], self._entry_columns[: self._nonzeros]

    def jacobian(self, unknowns: Floats) -> Floats:
        return self._entries_at(unknowns)[: self._nonzeros]

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return self._hessian_places

    def hessian(self, unknowns: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        weights = self._factors * np.append(multipliers, objective_factor)[: len(self._factors)]
        entries = self._derivatives.triangle_entries(self._node_values(unknowns), weights)
        return self._hessian_factors * entries

    def _node_values(self, unknowns: Floats) -> Floats:
        """Return each node's value. It is cached, as pounce asks for several things at a point."""
        if self._latest is None or not np.array_equal(unknowns, self._latest):
            self._values = values_at(self._derivatives.problem, self.point(unknowns))
            self._latest, self._entries = unknowns.copy(), None
        return self._values

    def _entries_at(self, unknowns: Floats) -> Floats:
        values = self._node_values(unknowns)
        if self._entries is None:
            self._entries = self._entry_factors * self._derivatives.entries(values)
        return self._entries


def solve_by_schur(division: Division) -> Reply:
    whole, request, record = division.whole, division.request, division.record
    settings = division.backend.settings(request)
    is_scaled = request.scale_model or settings.reads_scaling_factors
    scales = scales_of(whole.reduced, division.backend.origin.exported_suffixes())
    try:
        functions = Callbacks(whole, scales.to_apply(is_scaled))
    except TooDense:
        raise Unsuited("its derivatives are too dense") from None
    column_parts, row_parts = _blocks(division, functions)
    record.sizes = np.bincount(column_parts[column_parts >= 0]).tolist()
    border = int((column_parts < 0).sum() + (row_parts < 0).sum())
    if border**2 > _MAX_BORDER_FILL * (len(column_parts) + len(row_parts)):
        raise Unsuited(f"its border of {border:,} is too large")
    order = _order(functions, column_parts, row_parts)
    reply = (run := PounceRun(functions)).solve(order, settings.options, bool(request.tee))
    record.iterations = reply.iterations
    record.residuals += [Residuals(*pair) for pair in run.residuals]
    if run.has_used_order:
        note = f"It factorised {len(record.sizes)} blocks and a border of {border:,}."
    elif reply.status.is_error:  # So it ends if its matrix is not the one that we expect.
        raise Unsuited("pounce could not factorise it in parts")
    else:
        record.method, note = None, "The model was solved whole: pounce did not take its blocks."
    division.notes.append(note)
    assert reply.point is not None and reply.duals is not None
    return reply._replace(point=functions.point(reply.point), duals=functions.duals(reply.duals))


def _blocks(division: Division, functions: Callbacks) -> tuple[Indices, Indices]:
    """Return each column's and row's block. The border takes what joins two parts."""
    labels, whole = division.labels.clip(BORDER), division.whole
    first, second = (functions.columns[ends] for ends in functions.hessianstructure())
    is_across = (labels[first] != labels[second]) & (np.minimum(labels[first], labels[second]) >= 0)
    labels[np.where(labels[first] > labels[second], first, second)[is_across]] = BORDER
    parts, labels[labels >= 0] = np.unique(labels[labels >= 0], return_inverse=True)
    if len(parts) < 2:
        raise Unsuited("its nonlinear terms join all its parts")
    return labels[functions.columns], sole_parts(whole.pattern, labels)[: whole.height]


def _order(functions: Callbacks, column_parts: Indices, row_parts: Indices) -> Indices:
    """Order pounce's matrix, which has columns, slacks, equalities and then inequalities."""
    has_slack = functions.sides[0] != functions.sides[1]
    sequence, width = np.argsort(has_slack, kind="stable"), len(column_parts)
    labels = np.concatenate([column_parts, row_parts[has_slack], row_parts[sequence]])
    slacks = width + np.arange(has_slack.sum())
    places = width + len(slacks) + np.argsort(sequence)
    rows, columns = functions.jacobianstructure()
    entries = np.append(places[rows], places[has_slack]), np.append(columns, slacks)
    # Its own slack is a pivot that an inequality can always have.
    sizes = np.nan_to_num(abs(functions.jacobian(functions.inside)))
    sizes = np.append(sizes, np.full(len(slacks), np.inf))
    return elimination_order(labels, entries, sizes, functions.hessianstructure())


def elimination_order(
    labels: Indices, jacobian: _Sparsity, sizes: Floats, hessian: _Sparsity
) -> Indices:
    """Order a saddle-point matrix, whose indices lie in these parts, by part and then the border.

    No entry joins two parts, so a multifrontal solver factorises each part's block independently,
    and its last front is the Schur complement. `sizes` are those of the Jacobian's entries.
    """
    is_inner = labels != BORDER
    is_in_block = is_inner[jacobian[0]] & is_inner[jacobian[1]]
    groups = _pivot_groups(len(labels), *(array[is_in_block] for array in (*jacobian, sizes)))
    first, second = (np.append(*ends) for ends in zip(jacobian, hessian, strict=True))
    is_kept = is_inner[first] & is_inner[second]
    ranks = _by_minimum_degree(groups[first[is_kept]], groups[second[is_kept]], groups.max() + 1)
    return np.lexsort((ranks[groups], labels, ~is_inner))


def _pivot_groups(count: int, rows: Indices, columns: Indices, sizes: Floats) -> Indices:
    """Return each index's pivot group. A row has a zero diagonal, so it pairs with a variable."""
    order = np.lexsort((-sizes, rows))  # The matching tries a row's entries in their order.
    start = np.searchsorted(rows[order], np.arange(count + 1))
    matrix = scipy.sparse.csr_array((np.ones(len(rows)), columns[order], start), (count, count))
    mates = scipy.sparse.csgraph.maximum_bipartite_matching(with_short_indices(matrix), "column")
    return np.unique(np.where(mates >= 0, mates, np.arange(count)), return_inverse=True)[1]


def _by_minimum_degree(first: Indices, second: Indices, count: int) -> Indices:
    """Return each node's rank in a minimum degree order of the graph with these edges."""
    graph = scipy.sparse.csr_array((np.ones(len(first)), (first, second)), (count, count))
    graph = graph + graph.T
    is_sparse = np.diff(graph.indptr) <= _DENSE_DEGREE * np.sqrt(count)
    graph, ranks = graph[is_sparse][:, is_sparse], np.full(count, count)
    # SciPy tells SuperLU's order only with factors, so we ask for the least that can't fail.
    dominant = graph + scipy.sparse.diags(graph.sum(axis=1) + 1)
    ranks[is_sparse] = scipy.sparse.linalg.spilu(
        with_short_indices(dominant).tocsc(),
        drop_tol=1,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    ).perm_c
    return ranks
