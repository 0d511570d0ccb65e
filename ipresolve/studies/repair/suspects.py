"""What has changed since the point in the model was a solution, as its residuals tell."""

from typing import NamedTuple

import numpy as np
import scipy

from ipresolve.problem.graph import Floats, Indices, Records, as_indices
from ipresolve.problem.levers import VALUE, Standing, moved
from ipresolve.problem.symbolic import Symbolic, bodies_of
from ipresolve.solving.least_norm import least_norm_solver, with_unit_rows
from ipresolve.studies.repair.bench import Bench

_MOST_CHANGES, _MOST_TRIED, _STEPS = 4, 12, 25
_JOINT_STEPS, _HOLDS = 8, 1e-6
_HOPELESS = 300  # rows that still miss after the best change


class Undoing(NamedTuple):
    """With these numbers for these levers, the point is a solution again."""

    places: Indices
    numbers: Floats


def undoings(bench: Bench) -> list[Undoing]:
    """Each lever that explains the residuals alone, or else some that do so together."""
    levers, found = bench.task.levers, Undoing(as_indices([]), np.zeros(0))
    if np.isnan(bench.task.symbolic.raw.variables["start"][bench.unknowns.columns]).any():
        return []
    shares, _ = _missed_shares(bench, bench.task.symbolic.at(bench.start), levers)
    involved = np.flatnonzero((shares == 1) & (levers["standing"] < Standing.CONSTANT))
    if len(involved) > _MOST_TRIED and (together := _fitted_together(bench, involved)):
        return [together]
    for _ in range(_MOST_CHANGES):
        now_at = moved(bench.task.symbolic, levers[found.places], found.numbers, bench.start)
        options, best, fewest = [], None, _broken(bench, now_at)
        for place, number in _explanations(bench, now_at, levers):
            tried = Undoing(np.append(found.places, place), np.append(found.numbers, number))
            after = moved(bench.task.symbolic, levers[tried.places], tried.numbers, bench.start)
            options += [tried] * ((left := _broken(bench, after)) == 0)
            best, fewest = (tried, left) if left < fewest else (best, fewest)
        if options or best is None or fewest > _HOPELESS:
            return options
        found = best
    return []


def _fitted_together(bench: Bench, places: Indices) -> Undoing | None:
    """By Gauss-Newton steps, as when a whole series in time was changed."""
    symbolic, levers, point = bench.task.symbolic, bench.task.levers[places], bench.start.copy()
    rows, own = symbolic.raw.rows, levers["index"]
    rows, sizes = rows[rows["lower"] == rows["upper"]], bench.lever_sizes(levers, point)
    for _ in range(_JOINT_STEPS):
        values = symbolic.values(point)
        slopes = scipy.sparse.csr_array(
            symbolic.slopes(rows["node"], values)[:, own].multiply(sizes)
        )
        is_used = np.diff(slopes.indptr) > 0
        matrix, norms = with_unit_rows(slopes[is_used])
        if (solve := least_norm_solver(matrix)) is None:
            return None
        point[own] += sizes * solve((rows["lower"] - values[rows["node"]])[is_used] / norms)
        if _broken(bench, symbolic.at(point)) == 0:
            has_moved = abs(point[own] - levers["old"]) > _HOLDS * sizes
            return Undoing(places[has_moved], point[own][has_moved])
    return None


def _missed_shares(bench: Bench, symbolic: Symbolic, levers: Records) -> tuple[Floats, Floats]:
    """By lever: what share of a value's rows miss, and how many those are."""
    raw, is_value = symbolic.raw, levers["side"] == VALUE
    slopes = symbolic.slopes(raw.rows["node"], symbolic.values(raw.variables["start"]))
    uses, own = (slopes != 0).astype(float), levers["index"] * is_value
    counts = ((bench.misses(symbolic) > _HOLDS) @ uses)[own] * is_value
    return counts / np.maximum(1, uses.sum(axis=0)[own]), counts


def _broken(bench: Bench, symbolic: Symbolic) -> int:
    variables = symbolic.raw.variables
    point = variables["start"]
    beyond = np.maximum(variables["lower"] - point, point - variables["upper"])
    return int(
        (bench.misses(symbolic) > _HOLDS).sum()
        + (beyond > _HOLDS * np.maximum(1, abs(point))).sum()
    )


def _explanations(bench: Bench, symbolic: Symbolic, levers: Records) -> list[tuple[int, float]]:
    """Sides that the point is beyond, and values whose rows nearly all miss."""
    raw = symbolic.raw
    point, is_value = raw.variables["start"], levers["side"] == VALUE
    values = symbolic.values(point)
    bodies = values[bodies_of(raw, levers)]
    sides = np.where(levers["side"] == 0, 1, -1) * (levers["old"] - bodies)
    is_beyond = ~is_value & (sides > _HOLDS * np.maximum(1, abs(bodies)))
    is_beyond &= levers["is_row"] | ~raw.variables["fixed"][levers["index"] * ~levers["is_row"]]
    found = [(place, float(bodies[place])) for place in np.flatnonzero(is_beyond).tolist()]
    shares, counts = _missed_shares(bench, symbolic, levers)
    likely = np.lexsort((levers["standing"], -counts * shares))[:_MOST_TRIED]
    for place in likely[shares[likely] > 0].tolist():
        found.append((place, _fitted(bench, symbolic, levers["index"][place])))
    return [pair for pair in found[: 2 * _MOST_TRIED] if np.isfinite(pair[1])]


def _fitted(bench: Bench, symbolic: Symbolic, variable: int) -> float:
    """The value at which the row that it moves most holds again, by Newton's method."""
    rows, point = symbolic.raw.rows, symbolic.raw.variables["start"].copy()
    slopes = symbolic.slopes(rows["node"], symbolic.values(point))[:, [variable]].toarray()[:, 0]
    weights = abs(slopes) / bench.row_sizes(point) * (bench.misses(symbolic) > _HOLDS)
    row, last = rows[weights.argmax()], point[variable]
    for _ in range(_STEPS):
        values = symbolic.values(point)
        miss = values[row["node"]] - np.clip(values[row["node"]], row["lower"], row["upper"])
        if np.isnan(miss):
            point[variable] = (point[variable] + last) / 2
            continue
        last, slope = (
            point[variable],
            symbolic.slopes(as_indices([row["node"]]), values)[0, variable],
        )
        if slope == 0 or abs(miss) <= 1e-13 * abs(slope * last):
            break
        point[variable] -= miss / slope
    return float(point[variable])
