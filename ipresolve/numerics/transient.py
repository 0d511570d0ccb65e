"""Following a made-up transient to its steady state, which is then a stable one."""

import numpy as np

from ipresolve.numerics.block import Block, ImplicitStep
from ipresolve.numerics.continuation import Continuation
from ipresolve.numerics.equations import Linear
from ipresolve.numerics.factors import factorize
from ipresolve.numerics.newton import Ending, newton
from ipresolve.problem.graph import Floats, Indices
from ipresolve.structure.matching import cheapest_matching

_MAX_TIME_STEPS = 200
_MAX_LOG_GROWTH = 0.6  # the logarithm of the factor by which an unknown may grow in a step
_MIN_TIME_STEP, _STEADY_TIME_STEP = 1e-3, 1e5  # A lagging unknown follows its row in time 1.


def relax(block: Block, point: Floats) -> Ending:
    """Solve by pseudo-transient continuation: each unknown lags in the row it weighs most in."""
    linear, steps = block.at(point), Continuation(0.3, 2 * _MAX_TIME_STEPS, most_failures=10)
    # The diagonal is the matching whose entries have the largest product.
    costs = 8 - 8 * np.log(np.clip(np.nan_to_num(abs(linear.entries)), 1e-12, 1))
    diagonal = np.flatnonzero(block.columns == cheapest_matching(block.pattern, costs)[block.rows])
    for time_step in steps:
        if linear.is_root:
            break
        derivatives = linear.entries[diagonal]
        inertia = np.where(derivatives < 0, -1, 1) * np.maximum(abs(derivatives), 1e-3)
        after, error = _linear_step(block, point, linear, diagonal, inertia / time_step)
        if error < 1:
            point, linear = after, block.linearised()
            steps.accept(max(0.4 / (error + 1e-9), 0.7))
    return Ending(point, linear.is_root)


def _linear_step(
    block: Block, point: Floats, linear: Linear, diagonal: Indices, weights: Floats
) -> tuple[Floats, float]:
    """Take a linearly implicit Euler step. Also return its relative error as an implicit one."""
    entries = linear.entries.copy()
    entries[diagonal] += weights
    if (solve := factorize(block, entries)) is None:
        return point, np.inf
    step = solve(-linear.residuals)
    after = block.moved(point, step * linear.scales, linear.miss)
    defect = block.residuals(after) / linear.norms + weights * step[block.columns[diagonal]]
    return after, float(np.linalg.norm(solve(defect)) / np.linalg.norm(step))


def run_to_steady_state(block: Block, point: Floats, lagging: Indices) -> Ending:
    """Integrate to a steady state, which is then stable. Only these entries' unknowns lag.

    All other rows hold at the start, and after each step.
    """
    linear, columns = block.at(point), block.columns[lagging]
    diagonal = linear.entries[lagging] * linear.norms[block.rows[lagging]] / linear.scales[columns]
    steps, traces = Continuation(1.0, _MAX_TIME_STEPS, _MIN_TIME_STEP), 1e-9 * block.sizes[columns]
    for time_step in steps:
        if time_step >= _STEADY_TIME_STEP:
            break
        ending = newton(block.lagged(ImplicitStep(lagging, diagonal / time_step, point)), point, 10)
        if not ending.is_root:
            continue
        # A long implicit step would damp even a trace that should grow, such as a seed of biomass.
        growth = np.log((abs(ending.point[columns]) + traces) / (abs(point[columns]) + traces))
        steps.accept(min(_MAX_LOG_GROWTH / max(growth.max(), -growth.min() / 2, 1e-9), 2))
        point = ending.point
    return newton(block, point)
