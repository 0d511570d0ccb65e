"""Guesses at numbers for the levers with which a solution exists, to start a repair from."""

from dataclasses import replace
from itertools import product

import numpy as np

from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.symbolic import VALUE, LeverRank, Symbolic, bodies_of, with_levers
from ipresolve.numerics.equations import Subsystem
from ipresolve.numerics.newton import newton
from ipresolve.numerics.rank import LeastNorm
from ipresolve.presolve.attempts import exact_contradiction
from ipresolve.problem.graph import Floats, Indices, Mask, Records, as_indices, indices
from ipresolve.problem.prepare import prepare
from ipresolve.runtime.budget import Budget, OutOfTime
from ipresolve.runtime.errors import ModelError
from ipresolve.solving.initialization import find_start
from ipresolve.studies.repair.ranking import Candidate
from ipresolve.studies.repair.solver import NEGLIGIBLE_VIOLATION, ElasticSolver

_SLIP_FACTORS = (10.0, 0.1), (2.0, 0.5), (1e3, 1e-3)  # as from a lost digit or a wrong unit
_MAX_SLIP_LEVERS, _SHARE_PER_GUESS = 25, 1 / 8
_MAX_UNDONE_EDITS, _MAX_FITTED_LEVERS, _LEVER_FIT_STEPS = 4, 12, 25
_HOPELESS_VIOLATION_COUNT = 300  # after the best edit has been undone


def guess_slip(solver: ElasticSolver, order: Indices, budget: Budget) -> Candidate | None:
    """Multiply one fixed value after another, until `initialize` solves the problem."""
    task = solver.task
    job_index = {index: variable for variable, index in enumerate(task.places.tolist())}
    levers = task.levers[order]
    is_nonzero_value = (levers["side"] == VALUE) & (levers["old"] != 0)
    places = order[is_nonzero_value & np.isin(levers["index"], task.places)][:_MAX_SLIP_LEVERS]
    for factors in _SLIP_FACTORS:
        for place, factor in product(places, factors):
            raw, lever = replace(task.job.raw.copy(), objectives=indices(0)), task.levers[place]
            raw.variables["start"][job_index[lever["index"]]] = number = factor * lever["old"]
            if budget.exhausted:
                return None
            if exact_contradiction(prepare(raw), task.job.options) is not None:
                continue
            try:
                with budget.share(_SHARE_PER_GUESS).in_force():
                    start = find_start(replace(task.job, raw=raw).cold_start())
            except ModelError:
                return None
            if start.converged and start.violation is None:
                point = solver.symbolic_point(start.values)
                return Candidate(as_indices([place]), np.array([number]), point)
    return None


def undo_edits(solver: ElasticSolver) -> list[Candidate]:
    """Infer from the residuals what was edited since the model's values were a solution.

    Return each lever that explains them alone, or else several that do so together.
    """
    symbolic, levers, start = solver.task.symbolic, solver.task.levers, solver.start
    if np.isnan(symbolic.raw.variables["start"][solver.unknowns.columns]).any():
        return []
    shares, _ = _violated_shares(solver, symbolic.at(start))
    involved = np.flatnonzero((shares == 1) & (levers["standing"] < LeverRank.CONSTANT))
    if len(involved) > _MAX_FITTED_LEVERS and (together := _fit_together(solver, involved)):
        return [together]
    undone = Candidate(as_indices([]), np.zeros(0), start)
    for _ in range(_MAX_UNDONE_EDITS):
        before = with_levers(symbolic, levers[undone.places], undone.numbers, start)
        complete, best, fewest = [], None, _count_violations(solver, before)
        for place, number in _likely_edits(solver, before):
            places, numbers = np.append(undone.places, place), np.append(undone.numbers, number)
            count = _count_violations(solver, with_levers(symbolic, levers[places], numbers, start))
            if count == 0:
                complete.append(Candidate(places, numbers, start))
            if count < fewest:
                best, fewest = Candidate(places, numbers, start), count
        if complete or best is None or fewest > _HOPELESS_VIOLATION_COUNT:
            return complete
        undone = best
    return []


def _fit_together(solver: ElasticSolver, places: Indices) -> Candidate | None:
    """Fit many values to the equations at once, as is needed if a time series was edited."""
    symbolic, levers, start = solver.task.symbolic, solver.task.levers[places], solver.start
    rows, sizes = symbolic.raw.rows, solver.lever_sizes(levers, start)
    point = _fit(symbolic.at(start), rows["lower"] == rows["upper"], levers["index"], sizes)
    if _count_violations(solver, symbolic.at(point)):
        return None
    has_moved = abs(point[levers["index"]] - levers["old"]) > NEGLIGIBLE_VIOLATION * sizes
    return Candidate(places[has_moved], point[levers["index"]][has_moved], start)


def _violated_shares(solver: ElasticSolver, symbolic: Symbolic) -> tuple[Floats, Floats]:
    """Return, by lever, the share and the count of violated rows among those that use its value."""
    raw, is_value = symbolic.raw, solver.task.levers["side"] == VALUE
    jacobian = symbolic.jacobian(raw.rows["node"], symbolic.values(raw.variables["start"]))
    uses, columns = (jacobian != 0).astype(float), solver.task.levers["index"] * is_value
    counts = ((solver.violations(symbolic) > NEGLIGIBLE_VIOLATION) @ uses)[columns] * is_value
    return counts / np.maximum(1, uses.sum(axis=0)[columns]), counts


def _count_violations(solver: ElasticSolver, symbolic: Symbolic) -> int:
    variables, point = symbolic.raw.variables, symbolic.raw.variables["start"]
    excess = np.maximum(variables["lower"] - point, point - variables["upper"])
    row_count = (solver.violations(symbolic) > NEGLIGIBLE_VIOLATION).sum()
    return int(row_count + (excess > NEGLIGIBLE_VIOLATION * solver.sizes(point)).sum())


def _likely_edits(solver: ElasticSolver, symbolic: Symbolic) -> list[tuple[int, float]]:
    """Propose numbers for violated sides, and for values whose rows are nearly all violated."""
    raw, levers = symbolic.raw, solver.task.levers
    point, is_value = raw.variables["start"], levers["side"] == VALUE
    bodies = symbolic.values(point)[bodies_of(raw, levers)]
    excess = np.where(levers["side"] == 0, 1, -1) * (levers["old"] - bodies)
    is_violated = ~is_value & (excess > NEGLIGIBLE_VIOLATION * solver.body_sizes(levers, point))
    is_violated &= levers["is_row"] | ~raw.variables["fixed"][levers["index"] * ~levers["is_row"]]
    edits = [(place, float(bodies[place])) for place in np.flatnonzero(is_violated).tolist()]
    shares, counts = _violated_shares(solver, symbolic)
    likely = np.lexsort((levers["standing"], -counts * shares))[:_MAX_FITTED_LEVERS]
    for place in likely[shares[likely] > 0].tolist():
        edits.append((place, _fit_alone(solver, symbolic, levers[[place]])))
    return [edit for edit in edits[: 2 * _MAX_FITTED_LEVERS] if np.isfinite(edit[1])]


def _fit_alone(solver: ElasticSolver, symbolic: Symbolic, lever: Records) -> float:
    """Return the lever's value at which the violated row that it affects most holds again."""
    rows, point, column = symbolic.raw.rows, symbolic.raw.variables["start"], lever["index"]
    derivatives = symbolic.jacobian(rows["node"], symbolic.values(point))[:, column].toarray()[:, 0]
    is_violated = solver.violations(symbolic) > NEGLIGIBLE_VIOLATION
    weights = abs(derivatives) / solver.row_sizes(point) * is_violated
    is_chosen = np.arange(len(rows)) == weights.argmax()
    return float(_fit(symbolic, is_chosen, column, solver.lever_sizes(lever, point))[column[0]])


def _fit(symbolic: Symbolic, is_chosen: Mask, variables: Indices, sizes: Floats) -> Floats:
    """Return the start, with these variables moved by Gauss-Newton until the chosen rows hold."""
    rows, point = symbolic.raw.rows[is_chosen], symbolic.raw.variables["start"]
    derivatives = Derivatives(symbolic.raw, rows["node"], np.isin(np.arange(len(point)), variables))
    targets = np.clip(symbolic.values(point)[rows["node"]], rows["lower"], rows["upper"])
    targets[~np.isin(np.arange(len(rows)), derivatives.rows)] = np.nan
    typical, no_bounds = np.ones(len(point)), np.outer([-np.inf, np.inf], np.ones(len(point)))
    typical[variables] = sizes
    equations = Subsystem(derivatives, targets, variables, point, no_bounds, typical)
    try:
        result = newton(equations, equations.start, _LEVER_FIT_STEPS, factorise=LeastNorm())
        return equations.full_point(result.point)
    except OutOfTime:
        return point
