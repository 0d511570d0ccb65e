"""What has changed since the point in the model was a solution, as its residuals tell."""

from typing import NamedTuple

import numpy as np

from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.symbolic import VALUE, LeverRank, Symbolic, bodies_of, with_levers
from ipresolve.numerics.equations import Subsystem
from ipresolve.numerics.newton import newton
from ipresolve.numerics.rank import LeastNorm
from ipresolve.problem.graph import Floats, Indices, Mask, Records, as_indices
from ipresolve.runtime.budget import OutOfTime
from ipresolve.studies.repair.solver import ElasticSolver

_MOST_CHANGES, _MOST_TRIED, _STEPS = 4, 12, 25
_HOLDS = 1e-6
_HOPELESS = 300  # rows that still miss after the best change


class Undoing(NamedTuple):
    """With these numbers for these levers, the point is a solution again."""

    places: Indices
    numbers: Floats


def undoings(solver: ElasticSolver) -> list[Undoing]:
    """Each lever that explains the residuals alone, or else some that do so together."""
    levers, found = solver.inquiry.levers, Undoing(as_indices([]), np.zeros(0))
    if np.isnan(solver.inquiry.symbolic.raw.variables["start"][solver.unknowns.columns]).any():
        return []
    shares, _ = _missed_shares(solver, solver.inquiry.symbolic.at(solver.start), levers)
    involved = np.flatnonzero((shares == 1) & (levers["standing"] < LeverRank.CONSTANT))
    if len(involved) > _MOST_TRIED and (together := _fitted_together(solver, involved)):
        return [together]
    for _ in range(_MOST_CHANGES):
        now_at = with_levers(
            solver.inquiry.symbolic, levers[found.places], found.numbers, solver.start
        )
        options, best, fewest = [], None, _broken(solver, now_at)
        for place, number in _explanations(solver, now_at, levers):
            tried = Undoing(np.append(found.places, place), np.append(found.numbers, number))
            after = with_levers(
                solver.inquiry.symbolic, levers[tried.places], tried.numbers, solver.start
            )
            options += [tried] * ((left := _broken(solver, after)) == 0)
            best, fewest = (tried, left) if left < fewest else (best, fewest)
        if options or best is None or fewest > _HOPELESS:
            return options
        found = best
    return []


def _fitted_together(solver: ElasticSolver, places: Indices) -> Undoing | None:
    """As when a whole series in time was changed."""
    symbolic, levers = solver.inquiry.symbolic, solver.inquiry.levers[places]
    rows, sizes = symbolic.raw.rows, solver.lever_sizes(levers, solver.start)
    point = _fitted(
        symbolic.at(solver.start), rows["lower"] == rows["upper"], levers["index"], sizes
    )
    if _broken(solver, symbolic.at(point)):
        return None
    has_moved = abs(point[levers["index"]] - levers["old"]) > _HOLDS * sizes
    return Undoing(places[has_moved], point[levers["index"]][has_moved])


def _missed_shares(
    solver: ElasticSolver, symbolic: Symbolic, levers: Records
) -> tuple[Floats, Floats]:
    """By lever: what share of a value's rows miss, and how many those are."""
    raw, is_value = symbolic.raw, levers["side"] == VALUE
    slopes = symbolic.jacobian(raw.rows["node"], symbolic.values(raw.variables["start"]))
    uses, own = (slopes != 0).astype(float), levers["index"] * is_value
    counts = ((solver.relative_violations(symbolic) > _HOLDS) @ uses)[own] * is_value
    return counts / np.maximum(1, uses.sum(axis=0)[own]), counts


def _broken(solver: ElasticSolver, symbolic: Symbolic) -> int:
    variables = symbolic.raw.variables
    point = variables["start"]
    beyond = np.maximum(variables["lower"] - point, point - variables["upper"])
    return int(
        (solver.relative_violations(symbolic) > _HOLDS).sum()
        + (beyond > _HOLDS * solver.sizes(point)).sum()
    )


def _explanations(
    solver: ElasticSolver, symbolic: Symbolic, levers: Records
) -> list[tuple[int, float]]:
    """Sides that the point is beyond, and values whose rows nearly all miss."""
    raw = symbolic.raw
    point, is_value = raw.variables["start"], levers["side"] == VALUE
    values = symbolic.values(point)
    bodies = values[bodies_of(raw, levers)]
    sides = np.where(levers["side"] == 0, 1, -1) * (levers["old"] - bodies)
    is_beyond = ~is_value & (sides > _HOLDS * solver.sizes_of_bodies(levers, point))
    is_beyond &= levers["is_row"] | ~raw.variables["fixed"][levers["index"] * ~levers["is_row"]]
    found = [(place, float(bodies[place])) for place in np.flatnonzero(is_beyond).tolist()]
    shares, counts = _missed_shares(solver, symbolic, levers)
    likely = np.lexsort((levers["standing"], -counts * shares))[:_MOST_TRIED]
    for place in likely[shares[likely] > 0].tolist():
        found.append((place, _fitted_alone(solver, symbolic, levers[[place]])))
    return [pair for pair in found[: 2 * _MOST_TRIED] if np.isfinite(pair[1])]


def _fitted_alone(solver: ElasticSolver, symbolic: Symbolic, lever: Records) -> float:
    """The value at which the row that it moves most holds again."""
    rows, point, own = symbolic.raw.rows, symbolic.raw.variables["start"], lever["index"]
    slopes = symbolic.jacobian(rows["node"], symbolic.values(point))[:, own].toarray()[:, 0]
    weights = (
        abs(slopes) / solver.row_sizes(point) * (solver.relative_violations(symbolic) > _HOLDS)
    )
    is_chosen = np.arange(len(rows)) == weights.argmax()
    return float(_fitted(symbolic, is_chosen, own, solver.lever_sizes(lever, point))[own[0]])


def _fitted(symbolic: Symbolic, is_chosen: Mask, variables: Indices, sizes: Floats) -> Floats:
    """Its start, with these variables moved by Gauss-Newton steps until those rows hold."""
    rows, point = symbolic.raw.rows[is_chosen], symbolic.raw.variables["start"]
    derivatives = Derivatives(symbolic.raw, rows["node"], np.isin(np.arange(len(point)), variables))
    targets = np.clip(symbolic.values(point)[rows["node"]], rows["lower"], rows["upper"])
    targets[~np.isin(np.arange(len(rows)), derivatives.rows)] = np.nan
    typical, anywhere = np.ones(len(point)), np.outer([-np.inf, np.inf], np.ones(len(point)))
    typical[variables] = sizes
    equations = Subsystem(derivatives, targets, variables, point, anywhere, typical)
    try:
        return equations.full_point(
            newton(equations, equations.start, _STEPS, factorise=LeastNorm()).point
        )
    except OutOfTime:
        return point
