"""The order in which the format wants a reduced problem's variables and rows."""

from typing import NamedTuple

import numpy as np

from ipresolve.formats.nl.bodies import Bodies, split_bodies
from ipresolve.formats.nl.scales import Scales
from ipresolve.problem.graph import NONE, Indices, as_indices, indices
from ipresolve.problem.reduced import Reduced

# Where a variable is nonlinear, if anywhere.
IN_BOTH, IN_ROWS, IN_OBJECTIVES, NOWHERE = range(4)
CONTINUOUS, BINARY, INTEGER = range(3)


class FileLayout(NamedTuple):
    bodies: Bodies  # the reduced conditions, then the objectives
    columns: Indices  # the variables that are written, in order
    rows: Indices  # the conditions, in order
    counts: Indices  # of the columns, by where they are nonlinear and by their type

    def column_places(self) -> Indices:
        """By variable, or NONE."""
        places = indices(len(self.bodies.problem.variables))
        places[self.columns] = np.arange(len(self.columns))
        return places


def layout_of(reduced: Reduced, scales: Scales) -> FileLayout:
    problem, row_count = reduced.problem, len(reduced.conditions)
    variables = problem.variables
    roots = as_indices(reduced.conditions["node"], problem.objectives)
    has_sides = np.append(reduced.partners == NONE, np.zeros(len(problem.objectives), bool))
    bodies = split_bodies(
        problem, roots, np.append(scales.conditions, scales.objectives), has_sides
    )
    is_written = variables["kept"].copy()
    is_written[bodies.entries.node] = True
    in_rows, in_objectives = np.zeros((2, len(variables)), bool)
    in_rows[bodies.nonlinear.node[bodies.nonlinear.body < row_count]] = True
    in_objectives[bodies.nonlinear.node[bodies.nonlinear.body >= row_count]] = True
    where = group_of(in_rows, in_objectives)
    is_binary = (reduced.lower == 0) & (reduced.upper == 1)
    kind = np.where(variables["integer"], np.where(is_binary, BINARY, INTEGER), CONTINUOUS)
    columns = np.flatnonzero(is_written)
    keys = (3 * where + kind)[columns]
    return FileLayout(
        bodies,
        columns[np.argsort(keys, kind="stable")],
        np.argsort(~bodies.is_nonlinear[:row_count], kind="stable"),
        np.bincount(keys, minlength=12).reshape(4, 3),
    )


def group_of(in_rows: np.ndarray, in_objectives: np.ndarray) -> Indices:
    conditions = [in_rows & in_objectives, in_rows, in_objectives]
    return np.select(conditions, [IN_BOTH, IN_ROWS, IN_OBJECTIVES], NOWHERE)
