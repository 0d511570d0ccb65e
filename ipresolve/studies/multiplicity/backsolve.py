"""Starts for the backsolve: which past suits a new point, and how its window must move."""

import numpy as np

from ipresolve.problem.graph import Floats, Indices
from ipresolve.studies.multiplicity.batch import BatchSolver
from ipresolve.studies.multiplicity.layout import StageStep

_MOST_PARENTS = 300  # the points come farthest first, so these stand for all


def linear_starts(
    batch: BatchSolver,
    step: StageStep,
    points: Floats,
    moved: Indices,
    targets: Floats,
    slack: float,
) -> tuple[Indices, Floats]:
    """The parents, and the starts, for these values of the moved unknowns.

    To first order, the values that a parent reaches within the slack form an ellipsoid. A target
    goes to the nearest one, and is drawn in to it if it lies outside. If several reach it, it also
    goes to the one whose past is most unlike the first's.
    """
    space, points = batch.space, points[:_MOST_PARENTS]
    responses = batch.responses(step.window, points, moved)
    spreads, axes = np.linalg.eigh(np.nan_to_num(responses[:, :, step.window.ranks[moved]]))
    spreads = np.maximum(spreads, 1e-300)
    scales, reach = space.scales[moved], slack * np.sqrt(spreads / len(moved))
    along = (targets[None] - points[:, None, moved]) / scales @ axes  # by parent, target and axis
    reached = np.clip(along, -reach[:, None], reach[:, None])
    shortfalls = ((along - reached) ** 2).sum(axis=2)
    best = np.argmin(shortfalls + 1e-9 * (reached**2 / reach[:, None] ** 2).sum(axis=2), axis=0)

    past = space.coordinates(points, step.past)
    squares = (past**2).sum(axis=1)
    unlike = np.where(
        shortfalls == 0, squares[:, None] + squares[best] - 2 * past @ past[best].T, 0
    )
    also = np.flatnonzero(unlike.max(axis=0, initial=0) > 1e-6)
    parents = np.append(best, unlike.argmax(axis=0)[also])
    wanted = reached[parents, np.append(np.arange(len(targets)), also)] / spreads[parents]

    moves = np.einsum("pja,pa,pjc->pc", axes[parents], wanted, responses[parents])
    starts, places = points[parents], step.window.columns["place"]
    after = starts[:, places] + np.nan_to_num(moves) * space.scales[places]
    inner = [
        starts[:, places] + 0.999 * (own[places] - starts[:, places])
        for own in (space.lower, space.upper)
    ]
    starts[:, places] = np.clip(after, *inner)
    return parents, starts
