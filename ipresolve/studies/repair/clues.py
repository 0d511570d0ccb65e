"""What stands out at the point where a search has ended."""

from dataclasses import dataclass, field, replace

import numpy as np

from ipresolve.formats.origin import Kind
from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.problem.graph import Floats, indices
from ipresolve.solving.cautions.rank import Rank
from ipresolve.solving.judge.optimality import Freedom
from ipresolve.studies.repair.solver import ElasticSolver, Trial

_MISSED, _FELT, _LARGE = 1e-6, 1e-2, 0.5
_WELL_SCALED = 1e-6, 1e6


@dataclass
class Clues:
    """Rows and variables, the weightiest first."""

    missed: list[tuple[int, float]] = field(default_factory=list)  # a row, and by how much
    opposing: list[int] = field(default_factory=list)  # rows that hold, and keep those from it
    stuck: list[tuple[int, int]] = field(default_factory=list)  # a variable, and the side
    dependent: list[int] = field(default_factory=list)
    badly_scaled: list[tuple[int, float]] = field(default_factory=list)  # with the largest slope


def clues_at(
    solver: ElasticSolver, point: Floats, closest: Trial | None, has_failed: bool
) -> Clues:
    clues = Clues(dependent=dependent_rows(solver, point))
    if has_failed and closest is not None and closest.of_rows is not None:
        _note_the_conflict(clues, solver, closest.point, closest.gives, closest.of_rows)
    if has_failed:
        relative_violations = solver.relative_violations(solver.inquiry.symbolic.at(point))
        worst = [
            row
            for row in np.argsort(-relative_violations)[:5].tolist()
            if relative_violations[row] > _MISSED
        ]
        involved = [*(row for row, _ in clues.missed), *clues.dependent, *worst]
        clues.badly_scaled = _badly_scaled(solver, point, list(dict.fromkeys(involved)))
    return clues


def _note_the_conflict(
    clues: Clues, solver: ElasticSolver, point: Floats, gives: Floats, duals: Floats
) -> None:
    """The multipliers of the least miss are a local proof that there is no less."""
    symbolic, row_sizes = solver.inquiry.symbolic, solver.row_sizes(point)
    shares, weights = abs(gives) / row_sizes, abs(duals) * row_sizes
    duals, weights = duals / weights.max(initial=1e-300), weights / weights.max(initial=1e-300)
    is_missed = (solver.relative_violations(symbolic.at(point)) > _MISSED) & (
        shares >= _LARGE * shares.max(initial=0)
    )
    clues.missed = [(row, float(gives[row])) for row in _by(shares * is_missed)]
    if not clues.missed:
        return
    clues.opposing = _by(weights * (~is_missed & (weights > _FELT)))
    variables, sizes = symbolic.raw.variables, solver.sizes(point)
    reduced_costs = (
        -(duals @ symbolic.jacobian(symbolic.raw.rows["node"], symbolic.values(point))) * sizes
    )
    gaps = np.where(reduced_costs > 0, point - variables["lower"], variables["upper"] - point)
    is_stuck = (
        ~variables["fixed"] & (gaps < Tolerances.activity * sizes) & (abs(reduced_costs) > _FELT**2)
    )
    clues.stuck = [
        (index, int(reduced_costs[index] < 0)) for index in _by(abs(reduced_costs) * is_stuck)
    ]


def _by(weights: Floats) -> list[int]:
    return list(np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)].tolist())


def dependent_rows(solver: ElasticSolver, point: Floats) -> list[int]:
    """Those in a combination of the equations whose slopes vanish."""
    raw = replace(solver.inquiry.symbolic.raw, objectives=indices(0))
    freedom = Freedom(Evaluation(raw, point))
    return [] if freedom.solve else Rank(freedom).of_rows().members.tolist()


def _badly_scaled(solver: ElasticSolver, point: Floats, rows: list[int]) -> list[tuple[int, float]]:
    """As a solver sees them, with the user's factors."""
    symbolic, names = solver.inquiry.symbolic, solver.inquiry.names
    columns, factors = (
        np.nan_to_num(abs(names.scaling_factors(kind)), nan=1) for kind in (Kind.VARIABLE, Kind.ROW)
    )
    slopes = abs(symbolic.jacobian(symbolic.raw.rows["node"][rows], symbolic.values(point)))
    slopes = slopes.multiply(~symbolic.raw.variables["fixed"] / columns)
    largest = factors[rows] * (slopes.max(axis=1).toarray().ravel() if slopes.nnz else 0)
    is_bad = (largest > 0) & ((largest < _WELL_SCALED[0]) | (largest > _WELL_SCALED[1]))
    return [
        (rows[place], float(largest[place]))
        for place in _by(np.where(is_bad, abs(np.log(largest)), 0))
    ]
