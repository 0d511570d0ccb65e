"""Handing one block of equations to the inner solver."""

from collections.abc import Callable, Iterator

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.installation import BrokenInstallation
from ipresolve.backends.interface import Backend, Request
from ipresolve.backends.ipopt import with_advice
from ipresolve.backends.option_routes import family_of
from ipresolve.numerics.block import Block
from ipresolve.numerics.newton import RootResult, newton
from ipresolve.problem.graph import Floats
from ipresolve.problem.reduced import Reduced
from ipresolve.runtime.errors import ModelError

_ITERATIONS = 500


def by_inner_solver(
    find_inner: Callable[[], Backend], request: Request, whole: Reduced, block: Block, start: Floats
) -> Iterator[RootResult]:
    """The labels of the block's pairs are places among the conditions.

    Nothing comes of a solver that is missing, that crashes, or that can't take the block.
    """
    own = block.variables
    lower, upper, point = np.tile(block.workspace.values[: len(whole.lower)], (3, 1))
    lower[own], upper[own], point[own] = whole.lower[own], whole.upper[own], start
    part = Reduced(whole.problem, lower, upper, whole.conditions[np.sort(block.pairs["row"])])
    try:
        inner = find_inner()
        advice = {"max_iter": _ITERATIONS} if family_of(inner.name) else {}
        reply = inner.solve(part.started_at(point), with_advice(inner, request, advice))
    except BrokenInstallation:
        raise
    except (ApplicationError, ModelError):
        return
    if reply.point is not None and np.isfinite(reply.point[own]).all():
        found = np.clip(reply.point[own], block.lower, block.upper)
        yield newton(block, found)
        yield RootResult(found, False)
