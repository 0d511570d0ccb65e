"""Looking for a block's roots all over its bounds, and telling them from points that ran away."""

from collections.abc import Iterator

import numpy as np
import scipy

from ipresolve.numerics.block import Block
from ipresolve.numerics.factors import factorize
from ipresolve.numerics.newton import newton
from ipresolve.problem.graph import Floats, Mask, Records

_SAME_ROOT_TOLERANCE = 1e-5  # of an unknown's value, or of a thousandth of its size
_SMALL_BLOCK_STARTS, _LARGE_BLOCK_STARTS = 64, 6
_SAMPLE_STEPS = 2.0 ** np.arange(-10, 60)  # for one unknown, relative to its size


def _scattered_starts(block: Block, centre: Floats, count: int) -> Floats:
    """Return reproducible starts within the bounds, ever further from the centre."""
    random, shape = np.random.default_rng(0), (count, block.width)
    spread = np.geomspace(0.3, 5, count)[:, None] * random.standard_normal(shape)
    sizes = np.maximum(abs(centre), block.sizes)
    is_signed = (block.lower < 0) & (block.upper > 0)
    points = np.where(is_signed, centre + sizes * np.sinh(spread), centre * np.exp(spread))
    is_out = (points <= block.lower) | (points >= block.upper)
    is_out[1::2] = True
    is_boxed = block.upper - block.lower < 1e3 * sizes
    anywhere = block.lower + random.random(shape) * np.where(is_boxed, block.upper - block.lower, 0)
    return np.where(is_out & is_boxed, anywhere, block.moved(centre, points - centre))


def roots_near(block: Block, centre: Floats) -> list[Floats]:
    """Find distinct roots within their limits: the least collapsed first, and then the nearest."""
    found = list(_bracketed_roots(block, centre)) if block.width == 1 else []
    if block.is_small:
        points, is_root = block.solve_from(_scattered_starts(block, centre, _SMALL_BLOCK_STARTS))
        found += list(points[is_root])
    else:
        starts = _scattered_starts(block, centre, _LARGE_BLOCK_STARTS)
        endings = (newton(block, start) for start in starts)
        found += [ending.point for ending in endings if ending.is_root]
    sizes = np.maximum(abs(centre), block.sizes)
    found.sort(key=lambda x: (block.collapsed(x), np.linalg.norm(np.arcsinh((x - centre) / sizes))))
    distinct: list[Floats] = []
    for root in found:
        is_new = not any(is_same_root(block, root, other) for other in distinct)
        if is_new and block.evaluate_stage(root):
            distinct.append(root)
    return distinct


def is_same_root(block: Block, first: Floats, second: Floats) -> bool:
    sizes = np.maximum(abs(first), 1e-3 * block.sizes)
    return bool((abs(first - second) <= _SAME_ROOT_TOLERANCE * sizes).all())


def _bracketed_roots(block: Block, centre: Floats) -> Iterator[Floats]:
    """Yield the roots of one equation wherever its sign changes. A pole or a jump is no root."""

    def residual(x: float) -> float:
        return float(block.residuals(np.array([x]))[0])

    offsets = max(abs(centre[0]), block.sizes[0]) * _SAMPLE_STEPS
    samples = np.concatenate([centre - offsets, centre + offsets, centre / _SAMPLE_STEPS, [0.0]])
    samples = np.unique(np.clip(samples, block.lower, block.upper))
    signs = np.sign([residual(x) for x in samples])
    for place in np.flatnonzero(signs[:-1] * signs[1:] <= 0)[:8]:
        low, high = samples[place : place + 2]
        try:
            x = scipy.optimize.brentq(residual, low, high, xtol=1e-300, disp=False)
        except ValueError:  # It met a gap in the domain.
            continue
        if (ending := newton(block, np.array([x]), 3)).is_root:
            yield ending.point


_RUNAWAY_RATIO = 1e4  # times an unknown's typical size
_CONVERGED_STEP = 1e-4  # the length of Newton's next step, relative to the unknowns
_MAX_SLACK_MULTIPLE = 100  # times a row's slack


def is_far_out(pairs: Records, point: Floats) -> Mask:
    return abs(point) > _RUNAWAY_RATIO * pairs["size"]


def has_run_away(block: Block, point: Floats) -> bool:
    """Return whether the point only seems a root, because huge terms hide its residuals.

    A recycle without a purge has such points: the larger its flows, the less the feed matters.
    """
    if not is_far_out(block.pairs, point).any():
        return False
    linear = block.at(point)
    if (abs(linear.residuals) * linear.norms <= _MAX_SLACK_MULTIPLE * block.pairs["slack"]).all():
        return False
    solve = factorize(block, linear.entries)
    return solve is None or not abs(solve(linear.residuals)).max() < _CONVERGED_STEP
