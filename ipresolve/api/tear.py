"""Tearing of a sparse matrix."""

import math
import numbers
import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ipresolve.runtime.budget import Budget, now
from ipresolve.structure.pattern import Pattern
from ipresolve.structure.picture import draw
from ipresolve.structure.tearing.search import ALGORITHMS, search
from ipresolve.structure.triangular import greedy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# With less time than this for each entry and line (a row or a column), only one greedy pass fits.
_SECONDS_PER_ENTRY, _SECONDS_PER_LINE = 5e-8, 1e-6
_RESULT_SECONDS_PER_LINE = 1e-7  # kept back for building the result
_MARGIN_SECONDS = 0.02


class SparseMatrix(Protocol):
    """Any sparse matrix of SciPy's, whose module takes long to import."""

    def tocoo(self) -> object: ...


@dataclass(frozen=True, repr=False)
class Tearing:
    """Given the `tears`, each (row, column) of `order` in turn solves its row for its column.

    Attributes:
        order: Each row holds only tears, earlier columns and its own feasible column.
        tears: The columns that aren't in `order`, empty ones included.
        residual_rows: The rows that aren't in `order`. They are left to determine the tears.
        lower_bound: No order has fewer tears.
    """

    order: list[tuple[int, int]]
    tears: list[int]
    residual_rows: list[int]
    lower_bound: int
    _pattern: Pattern = field(compare=False)

    @property
    def optimal(self) -> bool:
        """Whether it is proven that no order has fewer tears."""
        return len(self.tears) == self.lower_bound

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the bordered lower triangular form. Return the figure, and save it if asked."""
        rows = np.array([row for row, _ in self.order] + self.residual_rows, int)
        columns = np.array([column for _, column in self.order] + self.tears, int)
        ordered = self._pattern.take(rows)
        ordered = ordered._replace(columns=np.argsort(columns)[ordered.columns])
        figure = draw({self._summary(): ordered}, ("feasible assignment", "occurs only"), path)
        for rule in (figure.axes[0].axhline, figure.axes[0].axvline):
            rule(len(self.order) - 0.5, color="0.4", linewidth=0.6)
        if path is not None:
            figure.savefig(path)  # Again, now with the borders.
        return figure

    def __repr__(self) -> str:
        return f"<ipresolve.Tearing: {self._summary()}>"

    def _summary(self) -> str:
        proof = "optimal" if self.optimal else f"at least {self.lower_bound:,} needed"
        return f"{len(self.order):,} eliminated, {len(self.tears):,} torn, {proof}"


def tear(
    pattern: SparseMatrix | ArrayLike,
    feasible: SparseMatrix | ArrayLike | None = None,
    time_limit: float | None = 10.0,
    *,
    algorithm: Literal["auto", "heuristic", "integer_program", "branch_and_bound"] = "auto",
) -> Tearing:
    """Order a matrix so that as few columns as possible have to be guessed.

    Args:
        pattern: A SciPy sparse matrix or a dense array, of any shape and rank. Its nonzeros say
            which columns each row holds. A stored zero is no entry, and duplicates count once.
        feasible: A matrix of the same shape, whose nonzeros are the entries that a row may be
            solved for. `None` allows all.
        time_limit: After this many seconds the best order so far is returned. `None` is no limit.
        algorithm: How to search. `"auto"` chooses for each block.

    Returns:
        The order, its tears, and a proven lower bound on their number.
    """
    began = now()
    if not isinstance(algorithm, str) or algorithm not in ALGORITHMS:
        listed = ", ".join(map(repr, ALGORITHMS))
        raise ValueError(f"algorithm must be one of {listed}, not {algorithm!r}")
    budget = Budget(deadline=began + _checked_seconds(time_limit))
    marked = _marked_pattern(pattern, feasible)
    height, width = marked.shape
    least_seconds = _SECONDS_PER_ENTRY * len(marked.columns) + _SECONDS_PER_LINE * (height + width)
    if budget.seconds + _MARGIN_SECONDS < least_seconds:
        order, lower = greedy(marked), 0
    else:
        budget.reserve(_RESULT_SECONDS_PER_LINE * (height + width))
        order, lower = search(marked, None, budget, ALGORITHMS[algorithm])
    # The first pivot's row tears all its other columns.
    shortest = int(marked.lengths[marked.lengths > 0].min(initial=width))
    return Tearing(
        list(zip(order.rows.tolist(), order.columns.tolist(), strict=True)),
        np.delete(np.arange(width), order.columns).tolist(),
        np.delete(np.arange(height), order.rows).tolist(),
        max(lower, width - height, shortest - 1),
        marked,
    )


def _checked_seconds(time_limit: object) -> float:
    if time_limit is None:
        return math.inf
    message = f"time_limit must be a number of seconds from 0 up, or None, not {time_limit!r}"
    if isinstance(time_limit, bool) or not isinstance(time_limit, numbers.Real):
        raise TypeError(message)
    if not float(time_limit) >= 0:
        raise ValueError(message)
    return float(time_limit)


def _marked_pattern(
    pattern: SparseMatrix | ArrayLike, feasible: SparseMatrix | ArrayLike | None
) -> Pattern:
    entries = _nonzeros(pattern, "pattern")
    marked = entries.data
    if feasible is not None:
        allowed = _nonzeros(feasible, "feasible")
        if allowed.shape != entries.shape:
            raise ValueError(f"feasible has shape {allowed.shape}, but pattern has {entries.shape}")
        both = entries.astype(np.int8) + allowed.astype(np.int8) * np.int8(2)  # 3 where in both
        if both.nnz > entries.nnz:
            stray = np.argmax(both.data == 2)
            place = int(np.searchsorted(both.indptr, stray, "right")) - 1, int(both.indices[stray])
            raise ValueError(f"feasible has an entry at {place}, where pattern has none")
        entries, marked = both, both.data == 3
    start = entries.indptr.astype(np.int32, copy=False)
    columns = entries.indices.astype(np.int32, copy=False)
    return Pattern(start, columns, marked, int(entries.shape[1]))


def _nonzeros(matrix: Any, name: str) -> "scipy.sparse.csr_array":
    """Return a new Boolean CSR array, sorted and without duplicates or stored zeros."""
    sparse = scipy.sparse.issparse(matrix)
    if not sparse:
        try:
            matrix = np.asarray(matrix)
        except ValueError as error:
            raise ValueError(f"{name} must be a matrix, with rows of equal length") from error
    if matrix.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be a matrix of numbers or booleans, not of {matrix.dtype}")
    if matrix.ndim != 2:
        raise ValueError(f"{name} must have two dimensions, not shape {matrix.shape}")
    if not sparse:
        present = matrix != 0
        start = np.append(0, np.cumsum(np.count_nonzero(present, axis=1)))
        columns = np.broadcast_to(np.arange(matrix.shape[1], dtype=np.int32), matrix.shape)[present]
        parts = np.ones(len(columns), bool), columns, start.astype(np.int32)
        return scipy.sparse.csr_array(parts, shape=matrix.shape)
    # The values become Boolean before duplicates are summed, so that none can cancel.
    if matrix.format == "csr":
        parts = matrix.data != 0, matrix.indices, matrix.indptr
        result = scipy.sparse.csr_array(parts, shape=matrix.shape, copy=True)
    else:
        stored = matrix.tocoo()
        result = scipy.sparse.csr_array((stored.data != 0, (stored.row, stored.col)), matrix.shape)
    result.sum_duplicates()
    result.eliminate_zeros()
    return result
