"""Telling a trace, such as a diffusivity, from what a solver or rounding leaves of a zero.

Either, taken for the other, makes a regular solution look singular. Only a factorisation shows
which it is, so we start from a threshold and correct it by variable.
"""

from contextlib import suppress

import numpy as np

from ipresolve.problem.graph import Floats
from ipresolve.studies.sensitivities.conditions import Conditions
from ipresolve.studies.sensitivities.local import Local
from ipresolve.studies.sensitivities.polish import Unsettled, corrected, polished

# What may be left of a zero: by Newton's method, by rounding, and by a solver's barrier.
_DUST, _ROUNDING, _ACTIVE, _WEAK = 1e-25, 1e-14, 1e-7, 1e-2
_CERTAIN = 100  # a value, beside its error


def settled(conditions: Conditions, start: Floats) -> Local:
    """Raises Unsettled."""
    local = _first(conditions, start)
    least = np.clip(_CERTAIN * local.errors, _DUST, _ACTIVE)
    is_solved_for = np.isin(np.arange(len(least)), local.equations.unknowns)
    least, values = np.where(is_solved_for, least, local.state.least), abs(local.state.point)
    has_traces = ((least < values) & (values <= local.state.least)).any()
    if not (has_traces or local.saddle.is_singular or local.open.size or len(local.touching)):
        return local
    local = _improved(local, least)
    least = local.state.least.copy()
    least[local.members(local.open)[0]] = _WEAK  # Beside its own size, a curvature may vanish.
    return _improved(local, least)


def _first(conditions: Conditions, start: Floats) -> Local:
    try:
        return _at(conditions, start, np.full(len(start), _ROUNDING))
    except Unsettled:
        with suppress(Unsettled):
            return _at(conditions, start, np.full(len(start), _ACTIVE))
        raise


def _improved(local: Local, least: Floats) -> Local:
    """With these thresholds, if they change anything, and leave no more undetermined."""
    values = abs(local.state.point)
    if ((values > least) != (values > local.state.least)).any():
        with suppress(Unsettled):
            other = Local(
                local.conditions, corrected(local.conditions, local.state._replace(least=least))
            )
            return min(other, local, key=lambda own: len(own.members(own.open)[0]))
    return local


def _at(conditions: Conditions, start: Floats, least: Floats) -> Local:
    return Local(conditions, polished(conditions, start, least))
