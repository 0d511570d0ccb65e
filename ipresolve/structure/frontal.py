"""Orders in which a narrow front moves through a square pattern, and their cutting into steps.

Each row brings the columns that no row before it holds. Where the columns so far outnumber the
rows by d, the solutions of those rows form a manifold of dimension d: the width of the border.
"""

import heapq
from typing import NamedTuple

import numpy as np
import scipy

from ipresolve.runtime.arrays import Indices, Mask
from ipresolve.structure.pattern import Pattern, with_short_indices
from ipresolve.structure.tearing.search import DEFAULT_WORK, best_order

_HUB_LENGTH_RATIO = 6  # A row or column this much longer than most shows no direction.
_MIN_STEP_COLUMNS, _MAX_SWEEP_STEPS, _LOOKAHEAD_ROWS = 4, 250, 40
_MAX_SEED_TEARS = 8


class FrontalSweep(NamedTuple):
    """Step i has the rows from `row_ends[i - 1]` to `row_ends[i]`, and the columns likewise.

    The last step brings no column: its rows close the border.
    """

    rows: Indices
    columns: Indices
    row_ends: Indices
    column_ends: Indices

    @property
    def borders(self) -> Indices:
        """Return the width of the border after each step."""
        return self.column_ends - self.row_ends


def narrowest_sweeps(pattern: Pattern) -> list[FrontalSweep]:
    """Return the best sweep of an irreducible pattern, and a second if it is about as good."""
    by_column = pattern.transposed()
    is_hub = _is_long(by_column.lengths)
    ends = _peripheral_rows(pattern.only(~is_hub[pattern.columns]))
    seeds = [pattern.take(np.array([row])).columns for row in ends]
    feasible = pattern._replace(marked=np.ones(len(pattern.columns), bool))
    pivots = best_order(feasible, None, DEFAULT_WORK // 10)[0].columns
    if 0 < pattern.width - len(pivots) <= _MAX_SEED_TEARS:
        seeds.append(np.setdiff1d(np.arange(pattern.width), pivots))
    orders = [_order_rows(pattern, by_column, is_hub, seed) for seed in seeds]
    sweeps = [_cut_into_steps(pattern, order) for order in orders]
    widths = [np.sqrt(np.mean(sweep.borders[:-1] ** 2.0)) for sweep in sweeps]
    ranked = np.argsort(np.round(widths), kind="stable")[:2]
    return [sweeps[i] for i in ranked if widths[i] < min(widths) + 0.7]


def _is_long(lengths: Indices) -> Mask:
    return lengths > _HUB_LENGTH_RATIO * np.median(lengths)


def _peripheral_rows(pattern: Pattern) -> list[int]:
    """Find two rows that are about as far apart as any, by George and Liu's method."""
    matrix = pattern.only(~_is_long(pattern.lengths)[pattern.rows]).matrix()
    graph = with_short_indices(scipy.sparse.bmat([[None, matrix], [matrix.T, None]]))
    labels = scipy.sparse.csgraph.connected_components(graph)[1][: pattern.shape[0]]
    found = [int(np.argmax(labels == np.bincount(labels).argmax()))]
    for _ in range(3):
        hops = scipy.sparse.csgraph.dijkstra(graph, indices=found[-1], unweighted=True)
        hops = np.nan_to_num(hops[: pattern.shape[0]], posinf=-1)
        found.append(int(np.lexsort((pattern.lengths, -hops))[0]))
    return sorted(set(found[-2:]))


def _order_rows(pattern: Pattern, by_column: Pattern, is_hub: Mask, seeds: Indices) -> Indices:
    """Order the rows by taking from the front the oldest of those that add the fewest columns."""
    columns_of, rows_of = (
        [line.tolist() for line in np.split(lines.columns, lines.start[1:-1])]
        for lines in (pattern, by_column)
    )
    lacking, ages = pattern.lengths.tolist(), dict[int, int]()
    is_seen, order = [False] * pattern.width, dict[int, None]()
    front: list[tuple[bool, int, int, int]] = []

    def bring(columns: list[int]) -> None:
        for column in columns:
            for row in () if is_seen[column] else rows_of[column]:
                lacking[row] -= 1
                if not is_hub[column] or lacking[row] == 0:
                    ages.setdefault(row, len(ages))
                heapq.heappush(front, (row not in ages, lacking[row], ages.get(row, 0), row))
            is_seen[column] = True

    bring(seeds.tolist())
    while front:
        if (row := heapq.heappop(front)[-1]) not in order:
            order[row] = None
            bring(columns_of[row])
    return np.array(list(order), np.int32)


def _cut_into_steps(pattern: Pattern, rows: Indices) -> FrontalSweep:
    """Cut the ordered rows into steps, which end at local minima of the border's width."""
    ordered, count = pattern.take(rows), len(rows)
    first = np.full(count, count)
    np.minimum.at(first, ordered.columns, ordered.rows)
    seen = np.cumsum(np.bincount(first, minlength=count))
    borders, last = seen - np.arange(1, count + 1), int(first.max())
    ends, brought = [], 0
    for row in range(last):
        size = seen[row] - brought
        wanted = max(_MIN_STEP_COLUMNS, 2 * borders[row], count // _MAX_SWEEP_STEPS)
        ahead = borders[row + 1 : min(row + 1 + _LOOKAHEAD_ROWS, last + 1)]
        is_narrowest = borders[row] <= ahead.min() or size > wanted + _LOOKAHEAD_ROWS
        if size >= wanted and is_narrowest and seen[row + 1] > seen[row]:
            ends.append(row + 1)
            brought = seen[row]
    closing = max(1, borders[ends[-1] - 1]) if ends else count
    row_ends = np.array([*ends, max(last + 1, count - closing), count])
    return FrontalSweep(rows, np.argsort(first, kind="stable"), row_ends, seen[row_ends - 1])
