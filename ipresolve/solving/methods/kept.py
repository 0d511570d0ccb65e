"""A start that is a solution is never lost, whatever the solver has made of it."""

import numpy as np

from ipresolve.presolve.postsolve.optimality import Optimality
from ipresolve.problem.conditions import FROM_ROW
from ipresolve.problem.graph import Floats
from ipresolve.problem.status import Status
from ipresolve.solving.answer import Answer, judged, tolerance_for
from ipresolve.solving.inner.request import Reply
from ipresolve.solving.job import Job
from ipresolve.solving.judge.curvature import Tangents
from ipresolve.solving.judge.reading import Reading
from ipresolve.solving.judge.verdict import Tolerance
from ipresolve.solving.methods.descent import sign_of

_CLOSE = 1e-6


def as_it_came(job: Job) -> Answer | None:
    """Or the root to which Newton's method has led from it."""
    first, root = job.record.first, job.record.root
    statuses = {failure.status for failure in job.record.failures.values()}
    if first is None or not statuses or Status.UNBOUNDED in statuses:
        return None
    point = job.started.variables["start"] if root is None else root
    tolerance = Tolerance.exactly(tolerance_for(first, {}).wanted)
    verdict = first.judge.verdict(point, tolerance)
    if not verdict.holds or verdict.better_start is not None:
        return None
    if (duals := _multipliers_of_an_optimum(job, verdict.reading)) is None:
        return None
    table, message = job.whole.reduced.conditions, "ipresolve: the solver's start is a solution."
    duals = np.where(table["kind"] == FROM_ROW, np.append(duals, 0)[table["row"]], 0.0)
    answer = judged(job.whole, Reply(Status.OPTIMAL, message, verdict.solution, duals), tolerance)
    return answer._replace(presolved=first, is_original=True)


def _multipliers_of_an_optimum(job: Job, reading: Reading) -> Floats | None:
    """None unless it is sure to be a strict local one."""
    problem, sign = reading.problem, sign_of(job)
    if len(problem.objectives) == 0:
        return np.zeros(len(problem.rows))
    if (problem.variables["integer"] & ~problem.variables["fixed"]).any():
        return None
    with np.errstate(all="ignore"):
        tangents, conditions = Tangents(reading, sign), Optimality(problem, reading.point, sign)
        of_rows = np.append(tangents.multipliers, np.zeros(len(reading.point)))
        multipliers = np.append(tangents.multipliers, conditions.residual(of_rows))
        # Where a side is touched but not pressed, it takes more than derivatives to tell.
        is_touched = (
            conditions.gaps.min(axis=0) <= _CLOSE * conditions.scales
        ) & conditions.gaps.any(axis=0)
        is_touched[len(problem.rows) :] &= reading.is_free
        forces = abs(multipliers) * conditions.scales
        if (
            conditions.error(multipliers) > _CLOSE
            or (forces[is_touched] <= _CLOSE * tangents.magnitude).any()
        ):
            return None
        if (abs(tangents.step_to_the_optimum()) > _CLOSE * reading.sizes).any():
            return None
        is_strict = tangents.descent() is None and tangents.is_curved()
    return sign * tangents.multipliers if is_strict else None
