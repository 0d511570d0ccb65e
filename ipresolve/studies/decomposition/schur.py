"""One interior-point solve by pounce, which eliminates the parts first and the border last.

pounce gets that order. Its own `set_block_structure` factorises each block twice, and so takes
several times the work of an undivided solve.
"""

import numpy as np

from ipresolve.backends.interface import Reply
from ipresolve.backends.pounce import PounceRun
from ipresolve.formats.nl.scales import scales_of
from ipresolve.problem.graph import Indices
from ipresolve.problem.incidence import TooDense
from ipresolve.structure.hypergraph import BORDER, sole_parts
from ipresolve.studies.decomposition.callbacks import Callbacks
from ipresolve.studies.decomposition.division import Division, Residuals, Unsuited
from ipresolve.studies.decomposition.elimination import elimination_order

_MOST_FILL = 25  # entries of the border's dense matrix, for each variable and row


def solve_by_schur(division: Division) -> Reply:
    whole, request, record = division.whole, division.request, division.record
    settings = division.inner.settings(request)
    is_scaled = request.scale_model or settings.reads_scaling_factors
    scales = scales_of(whole.reduced, division.inner.origin.exported_suffixes()).to_apply(is_scaled)
    try:
        functions = Callbacks(whole, scales)
    except TooDense:
        raise Unsuited("its derivatives are too dense") from None
    of_columns, of_rows = _blocks(division, functions)
    record.sizes = np.bincount(of_columns[of_columns >= 0]).tolist()
    shared = int((of_columns < 0).sum() + (of_rows < 0).sum())
    if shared**2 > _MOST_FILL * (len(of_columns) + len(of_rows)):
        raise Unsuited(f"its border of {shared:,} is too large")
    order = _order(functions, of_columns, of_rows)
    reply = (run := PounceRun(functions)).solve(order, settings.options, bool(request.tee))
    record.iterations = reply.iterations
    record.residuals += [Residuals(*pair) for pair in run.residuals]
    if run.has_used_order:
        note = f"It factorised {len(record.sizes)} blocks and a border of {shared:,}."
    elif reply.status.is_error:  # So it ends if its matrix is not the one that we expect.
        raise Unsuited("pounce could not factorise it in parts")
    else:
        record.method, note = None, "The model was solved whole: pounce did not take its blocks."
    division.notes.append(note)
    assert reply.point is not None and reply.duals is not None
    return reply._replace(point=functions.point(reply.point), duals=functions.duals(reply.duals))


def _blocks(division: Division, functions: Callbacks) -> tuple[Indices, Indices]:
    """By column and by row. Links go to the border, and so does one of each curved pair."""
    labels, whole = division.labels.clip(BORDER), division.whole
    first, second = (functions.columns[own] for own in functions.hessianstructure())
    is_across = (labels[first] != labels[second]) & (np.minimum(labels[first], labels[second]) >= 0)
    labels[np.where(labels[first] > labels[second], first, second)[is_across]] = BORDER
    parts, labels[labels >= 0] = np.unique(labels[labels >= 0], return_inverse=True)
    if len(parts) < 2:
        raise Unsuited("its nonlinear terms join all its parts")
    return labels[functions.columns], sole_parts(whole.pattern, labels)[: whole.height]


def _order(functions: Callbacks, of_columns: Indices, of_rows: Indices) -> Indices:
    """pounce's matrix has the columns, the slacks, the equalities and then the inequalities."""
    has_slack = functions.sides[0] != functions.sides[1]
    sequence, width = np.argsort(has_slack, kind="stable"), len(of_columns)
    labels = np.concatenate([of_columns, of_rows[has_slack], of_rows[sequence]])
    slacks = width + np.arange(has_slack.sum())
    places = width + len(slacks) + np.argsort(sequence)
    rows, columns = functions.jacobianstructure()
    slopes = np.append(places[rows], places[has_slack]), np.append(columns, slacks)
    # Its own slack is a pivot that an inequality can always have.
    sizes = np.nan_to_num(abs(functions.jacobian(functions.inside)))
    sizes = np.append(sizes, np.full(len(slacks), np.inf))
    return elimination_order(labels, slopes, sizes, functions.hessianstructure())
