"""Following a made-up transient to its steady state, which is then a stable one."""

import numpy as np

from ipresolve.numerics.block import Block, ImplicitStep
from ipresolve.numerics.continuation import Continuation
from ipresolve.numerics.equations import Linear
from ipresolve.numerics.factors import factorize
from ipresolve.numerics.newton import Ending, newton
from ipresolve.problem.graph import Floats, Indices
from ipresolve.structure.matching import cheapest_matching

_MOST_STEPS = 200
_GROWTH = 0.6  # the logarithm of the factor by which an unknown may grow in a step
_SHORTEST, _STEADY = 1e-3, 1e5  # time steps, where a lagging unknown takes 1 to follow its row


def relax(block: Block, point: Floats) -> Ending:
    """Pseudo-transient continuation: each unknown lags behind the row that it weighs most in."""
    linear, steps = block.at(point), Continuation(0.3, 2 * _MOST_STEPS, most_failures=10)
    diagonal = _heaviest_diagonal(block, linear)
    for time_step in steps:
        if linear.is_root:
            break
        slopes = linear.entries[diagonal]
        inertia = np.where(slopes < 0, -1, 1) * np.maximum(abs(slopes), 1e-3)
        after, error = _linear_step(block, point, linear, diagonal, inertia / time_step)
        if error < 1:
            point, linear = after, block.linearised()
            steps.accept(max(0.4 / (error + 1e-9), 0.7))
    return Ending(point, linear.is_root)


def _heaviest_diagonal(block: Block, linear: Linear) -> Indices:
    """One entry in each row and column, with the largest product."""
    costs = 8 - 8 * np.log(np.clip(np.nan_to_num(abs(linear.entries)), 1e-12, 1))
    matched = cheapest_matching(block.pattern, costs)
    return np.flatnonzero(block.columns == matched[block.rows])


def _linear_step(
    block: Block, point: Floats, linear: Linear, diagonal: Indices, weights: Floats
) -> tuple[Floats, float]:
    """And how far it is from the implicit step, beside its own length."""
    entries = linear.entries.copy()
    entries[diagonal] += weights
    if (solve := factorize(block, entries)) is None:
        return point, np.inf
    step = solve(-linear.residuals)
    after = block.moved(point, step * linear.scales, linear.miss)
    left = block.residuals(after) / linear.norms + weights * step[block.columns[diagonal]]
    return after, float(np.linalg.norm(solve(left)) / np.linalg.norm(step))


def run_to_steady_state(block: Block, point: Floats, lagging: Indices) -> Ending:
    """Only these entries' unknowns lag. All other rows hold at the start, and after each step."""
    linear, columns = block.at(point), block.columns[lagging]
    slopes = linear.entries[lagging] * linear.norms[block.rows[lagging]] / linear.scales[columns]
    steps, traces = Continuation(1.0, _MOST_STEPS, _SHORTEST), 1e-9 * block.sizes[columns]
    for time_step in steps:
        if time_step >= _STEADY:
            break
        ending = newton(block.lagged(ImplicitStep(lagging, slopes / time_step, point)), point, 10)
        if not ending.is_root:
            continue
        # A long implicit step would damp even a trace that should grow, such as a seed of biomass.
        growth = np.log((abs(ending.point[columns]) + traces) / (abs(point[columns]) + traces))
        steps.accept(min(_GROWTH / max(growth.max(), -growth.min() / 2, 1e-9), 2))
        point = ending.point
    return newton(block, point)
