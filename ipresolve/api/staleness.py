"""Whether a solution that was found earlier is still one, now that the model may have changed."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ipresolve.formats.pyomo.settings import component_of
from ipresolve.formats.pyomo.source import Source
from ipresolve.formats.pyomo.symbols import is_adjustable, read_symbolic
from ipresolve.nlp.levers import VALUE, levers_of, moved
from ipresolve.nlp.symbolic import SIDES
from ipresolve.problem.graph import Floats
from ipresolve.problem.prepare import prepare
from ipresolve.solving.judge.verdict import Judge


def broken_since(
    source: Source, point: Floats, tolerance: float, changes: Iterable[Any] = ()
) -> str | None:
    """Name what the point violates in the model as it is now, after these changes of a repair."""
    symbolic, now = read_symbolic(source.model, is_adjustable)
    variables = symbolic.raw.variables
    places = np.array([source.variable_index.get(id(one), -1) for one in now.variables], int)
    is_as_read = variables["fixed"] | (places < 0)
    values = np.where(is_as_read, variables["start"], np.append(point, 0)[places])
    sides = {kind: side for side, kind in enumerate(SIDES)}
    wanted = {(id(one.component), sides.get(one.kind, VALUE)): one.new for one in changes}
    levers = levers_of(symbolic)
    keys = ((id(component_of(lever, now)), lever["side"]) for lever in levers)
    numbers = np.array([wanted.get(key, np.nan) for key in keys])
    is_moved = ~np.isnan(numbers)
    raw = moved(symbolic, levers[is_moved], numbers[is_moved], values).raw
    for change in changes:
        if change.kind == "deactivate":
            is_dropped = [row is change.component for row in now.components.constraints]
            raw.rows["lower"][is_dropped], raw.rows["upper"][is_dropped] = -np.inf, np.inf
    violation = Judge(prepare(raw)).violation(raw.variables["start"])
    return None if violation.amount <= tolerance else violation.in_words(raw, now)
