"""Strong tightening on the rows around those that are missed."""

from dataclasses import replace

import numpy as np

from ipresolve.explain.explanation import Explanation, explain_part
from ipresolve.presolve.attempts import contradiction_in
from ipresolve.problem.excerpt import Excerpt
from ipresolve.problem.graph import Floats
from ipresolve.problem.prepare import prepare
from ipresolve.problem.sparsity import unknowns_under
from ipresolve.runtime.budget import Budget, time_left, within
from ipresolve.structure.hypergraph import counts_in, nodes_in_rows
from ipresolve.studies.repair.inquiry import Inquiry

_SEEDS, _SIZES, _TRIALS = 5, (30, 150, 600), 60
_OF_THE_REST = 0.4  # of the time, for a proof and its shrinking; the repairs are still to come


def proof_around(
    inquiry: Inquiry, relative_violations: Floats, suspected: Explanation | None, budget: Budget
) -> Explanation | None:
    """On neighbourhoods of growing size, of a conflict in exact arithmetic if there is one."""
    raw = inquiry.symbolic.raw
    pattern, is_near = (
        unknowns_under(raw, raw.rows["node"]),
        np.zeros(len(relative_violations), bool),
    )
    is_near[
        np.argsort(-relative_violations)[:_SEEDS] if suspected is None else suspected._excerpt.rows
    ] = True
    options = replace(inquiry.job.options, tighten="strong", max_shrink_trials=_TRIALS)
    order, tried = np.flatnonzero(is_near), 0
    for size in _SIZES:
        while len(order) < size:
            wider = counts_in(pattern, nodes_in_rows(pattern, is_near)) > 0
            if not (wider & ~is_near).any():
                break
            order, is_near = np.append(order, np.flatnonzero(wider & ~is_near)), is_near | wider
        if budget.exhausted or len(order[:size]) == tried:
            break
        part, tried = Excerpt.whole(inquiry.job.raw).only(order[:size]), len(order[:size])
        with within(_OF_THE_REST * time_left().seconds):
            if (proof := contradiction_in(prepare(part.raw), options)) is not None:
                return explain_part(part, proof, inquiry.job.origin, options)
    return None
