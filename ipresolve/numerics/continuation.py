"""Continuation: the control of its step, and homotopies and pseudo-transients on a block."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.block import Block, ImplicitStep
from ipresolve.numerics.equations import Linear
from ipresolve.numerics.factors import factorize
from ipresolve.numerics.newton import RootResult, newton
from ipresolve.problem.graph import Floats, Indices, Mask
from ipresolve.structure.matching import cheapest_matching

_SHRINK_FACTOR = 4.0  # after a failure
_MIN_GROWTH, _MAX_GROWTH = 0.5, 5.0  # after a success


@dataclass
class Continuation:
    """Iterating gives the length of each step to try. A step has failed unless it is accepted."""

    length: float
    most_tries: int
    shortest: float = 0.0
    longest: float = math.inf
    most_failures: float = math.inf  # in a row
    _growth: float | None = field(default=None, init=False)

    def __iter__(self) -> Iterator[float]:
        failures = 0
        for _ in range(self.most_tries):
            if self.length < self.shortest or failures >= self.most_failures:
                return
            self._growth = None
            yield self.length
            failures = failures + 1 if self._growth is None else 0
            self.length = min(self.longest, self.length * (self._growth or 1 / _SHRINK_FACTOR))

    def accept(self, growth: float = 2.0) -> None:
        """Accept the step. `growth` is the factor on the next that the corrector's error allows."""
        self._growth = min(max(growth, _MIN_GROWTH), _MAX_GROWTH)


_MAX_HOMOTOPY_STEPS, _MIN_HOMOTOPY_STEP = 60, 1e-3
_FIRST_PENALTY = 1e4  # relative to the derivative of its row


def homotopy(block: Block, point: Floats) -> RootResult:
    """Solve by Newton's homotopy: all residuals shrink together, from the start's to zero."""
    residuals = block.residuals(point)
    return _follow_homotopy(block, lambda t: block.shifted(t * residuals), point)


def switch_on(block: Block, point: Floats, may_hold: Mask) -> RootResult:
    """Hold each violated row's smallest unknown of `may_hold` by a penalty, which then fades.

    A rate that starts at zero thus grows to a share of its law, and then to all of it.
    """
    is_violated, linear = block.relative_violations(point) > 1, block.at(point, floor=1.0)
    entries = np.flatnonzero(is_violated[block.rows] & may_hold[block.columns])
    terms = abs(linear.entries * (point / linear.scales)[block.columns])
    entries = entries[np.argsort(terms[entries], kind="stable")]
    rows, firsts = np.unique(block.rows[entries], return_index=True)
    entries = entries[firsts]
    pivots = linear.entries[entries]
    pivots = np.where(abs(pivots) > 1e-9, pivots, -np.sign(linear.residuals[rows]))
    weights = _FIRST_PENALTY * pivots * linear.norms[rows] / linear.scales[block.columns[entries]]
    return _follow_homotopy(
        block, lambda t: block.lagged(ImplicitStep(entries, t * weights, point)), point
    )


def _follow_homotopy(block: Block, eased: Callable[[float], Block], point: Floats) -> RootResult:
    """Follow the root of `eased(t)` as t falls geometrically, since it may move by decades."""
    t, steps = 1.0, Continuation(0.1, _MAX_HOMOTOPY_STEPS, _MIN_HOMOTOPY_STEP)
    for step in steps:
        if (ending := newton(eased(t * np.exp(-step)), point, 8)).is_root:
            point, t = ending.point, t * np.exp(-step)
            steps.accept()
        if t < Tolerances.rounding / 10:
            break
    return newton(block, point)


_MAX_TIME_STEPS = 200
_MAX_LOG_GROWTH = 0.6  # the logarithm of the factor by which an unknown may grow in a step
_MIN_TIME_STEP, _STEADY_TIME_STEP = 1e-3, 1e5  # A lagging unknown follows its row in time 1.


def pseudo_transient(block: Block, point: Floats) -> RootResult:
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
    return RootResult(point, linear.is_root)


def _linear_step(
    block: Block, point: Floats, linear: Linear, diagonal: Indices, weights: Floats
) -> tuple[Floats, float]:
    """Take a linearly implicit Euler step. Also return its relative error as an implicit one."""
    entries = linear.entries.copy()
    entries[diagonal] += weights
    if (solve := factorize(block, entries)) is None:
        return point, np.inf
    step = solve(-linear.residuals)
    after = block.moved(point, step * linear.scales, linear.residual_norm)
    defect = block.residuals(after) / linear.norms + weights * step[block.columns[diagonal]]
    return after, float(np.linalg.norm(solve(defect)) / np.linalg.norm(step))


def run_to_steady_state(block: Block, point: Floats, lagging: Indices) -> RootResult:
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
