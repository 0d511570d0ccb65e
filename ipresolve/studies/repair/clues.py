"""Evidence of why a problem has no solution: clues at the last point, or a proof near it."""

from dataclasses import dataclass, field, replace

import numpy as np

from ipresolve.explain.explanation import Explanation, explain_part
from ipresolve.formats.origin import Kind
from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.presolve.attempts import contradiction_in
from ipresolve.problem.excerpt import Excerpt
from ipresolve.problem.graph import Floats, indices
from ipresolve.problem.prepare import prepare
from ipresolve.problem.sparsity import unknowns_under
from ipresolve.runtime.budget import Budget, time_left
from ipresolve.solving.cautions.rank import Rank
from ipresolve.solving.judge.optimality import Freedom
from ipresolve.structure.hypergraph import counts_in, nodes_in_rows
from ipresolve.studies.repair.solver import (
    NEGLIGIBLE_VIOLATION,
    ElasticResult,
    ElasticSolver,
    RepairTask,
)

_MIN_SLACK_SHARE, _MIN_MULTIPLIER_SHARE = 0.5, 1e-2  # of the largest, for a row to be named
_MIN_WELL_SCALED, _MAX_WELL_SCALED = 1e-6, 1e6  # for a row's largest derivative
_WORST_ROW_COUNT, _NEIGHBOURHOOD_SIZES, _PROOF_SHRINK_TRIALS = 5, (30, 150, 600), 60
_PROOF_SHARE = 0.4  # of the budget left, with its shrinking; the repairs are still to come


@dataclass
class Clues:
    """The rows and variables that stand out at a point, the most important first."""

    violated: list[tuple[int, float]] = field(default_factory=list)  # a row, and by how much
    opposing: list[int] = field(default_factory=list)  # rows that hold, and conflict with those
    at_bounds: list[tuple[int, int]] = field(default_factory=list)  # a variable, and the side
    dependent: list[int] = field(default_factory=list)
    badly_scaled: list[tuple[int, float]] = field(default_factory=list)


def clues_at(
    solver: ElasticSolver, point: Floats, least_violated: ElasticResult | None, has_failed: bool
) -> Clues:
    clues = Clues()
    freedom = Freedom(Evaluation(replace(solver.task.symbolic.raw, objectives=indices(0)), point))
    if not freedom.solve:
        clues.dependent = Rank(freedom).of_rows().members.tolist()
    if not has_failed:
        return clues
    if least_violated is not None:
        _note_conflict(clues, solver, least_violated)
    violations = solver.violations(solver.task.symbolic.at(point))
    worst = np.argsort(-violations)[:_WORST_ROW_COUNT]
    worst = worst[violations[worst] > NEGLIGIBLE_VIOLATION]
    involved = [*(row for row, _ in clues.violated), *clues.dependent, *worst.tolist()]
    clues.badly_scaled = _badly_scaled(solver, point, list(dict.fromkeys(involved)))
    return clues


def _note_conflict(clues: Clues, solver: ElasticSolver, result: ElasticResult) -> None:
    """Read a local certificate of infeasibility from the least infeasible point's multipliers."""
    if (duals := result.multipliers) is None:
        return
    symbolic, point = solver.task.symbolic, result.point
    row_sizes = solver.row_sizes(point)
    shares, weights = abs(result.slacks) / row_sizes, abs(duals) * row_sizes
    duals, weights = duals / weights.max(initial=1e-300), weights / weights.max(initial=1e-300)
    is_violated = solver.violations(symbolic.at(point)) > NEGLIGIBLE_VIOLATION
    is_violated &= shares >= _MIN_SLACK_SHARE * shares.max(initial=0)
    clues.violated = [(row, float(result.slacks[row])) for row in _descending(shares * is_violated)]
    if not clues.violated:
        return
    clues.opposing = _descending(weights * (~is_violated & (weights > _MIN_MULTIPLIER_SHARE)))
    variables, sizes = symbolic.raw.variables, solver.sizes(point)
    jacobian = symbolic.jacobian(symbolic.raw.rows["node"], symbolic.values(point))
    costs = -(duals @ jacobian) * sizes  # the reduced costs
    gaps = np.where(costs > 0, point - variables["lower"], variables["upper"] - point)
    is_active = ~variables["fixed"] & (gaps < Tolerances.activity * sizes)
    is_active &= abs(costs) > _MIN_MULTIPLIER_SHARE**2
    clues.at_bounds = [(i, int(costs[i] < 0)) for i in _descending(abs(costs) * is_active)]


def _descending(weights: Floats) -> list[int]:
    """Return the indices of the nonzero weights, the largest first."""
    return np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)].tolist()


def _badly_scaled(solver: ElasticSolver, point: Floats, rows: list[int]) -> list[tuple[int, float]]:
    """Pair each badly scaled row with its largest derivative, under the user's scaling factors."""
    symbolic, names = solver.task.symbolic, solver.task.names
    column_factors = np.nan_to_num(abs(names.scaling_factors(Kind.VARIABLE)), nan=1)
    row_factors = np.nan_to_num(abs(names.scaling_factors(Kind.ROW)), nan=1)
    jacobian = abs(symbolic.jacobian(symbolic.raw.rows["node"][rows], symbolic.values(point)))
    jacobian = jacobian.multiply(~symbolic.raw.variables["fixed"] / column_factors)
    largest = row_factors[rows] * (jacobian.max(axis=1).toarray().ravel() if jacobian.nnz else 0)
    is_bad = (largest > 0) & ((largest < _MIN_WELL_SCALED) | (largest > _MAX_WELL_SCALED))
    order = _descending(np.where(is_bad, abs(np.log(largest)), 0))
    return [(rows[place], float(largest[place])) for place in order]


def proof_around(
    task: RepairTask, violations: Floats, conflict: Explanation | None, budget: Budget
) -> Explanation | None:
    """Tighten strongly on growing neighbourhoods of a conflict, or else of the worst rows."""
    pattern = unknowns_under(task.symbolic.raw, task.symbolic.raw.rows["node"])
    seeds = conflict._excerpt.rows if conflict else np.argsort(-violations)[:_WORST_ROW_COUNT]
    is_near = np.isin(np.arange(len(violations)), seeds)
    options = replace(task.job.options, tighten="strong", max_shrink_trials=_PROOF_SHRINK_TRIALS)
    order, tried = np.flatnonzero(is_near), 0
    for size in _NEIGHBOURHOOD_SIZES:
        while len(order) < size:
            is_new = (counts_in(pattern, nodes_in_rows(pattern, is_near)) > 0) & ~is_near
            if not is_new.any():
                break
            order, is_near = np.append(order, np.flatnonzero(is_new)), is_near | is_new
        if budget.exhausted or len(order[:size]) == tried:
            break
        part, tried = Excerpt.whole(task.job.raw).only(order[:size]), len(order[:size])
        with time_left().share(_PROOF_SHARE).in_force():
            if (proof := contradiction_in(prepare(part.raw), options)) is not None:
                return explain_part(part, proof, task.job.origin, options)
    return None
