"""Conditions: rows, variable bounds and operator domains in one form, a node and its range."""

import numpy as np

from ipresolve.problem.graph import NONE, Floats, Indices, Mask, Records
from ipresolve.problem.problem import Problem
from ipresolve.runtime.arrays import copied, record_type

FROM_ROW, FROM_BOUNDS, FROM_DOMAIN = range(3)

CONDITION = record_type(
    lower=np.float64,
    upper=np.float64,
    node=np.int32,
    row=np.int32,  # the row that it is, or that it comes from, or NONE
    variable=np.int32,  # whose bounds it is, or NONE
    kind=np.uint8,
    align=True,
)


def conditions(
    kind: int, nodes: Indices, lower: Floats | float, upper: Floats | float, rows: Indices
) -> Records:
    table = np.zeros(len(nodes), CONDITION)
    table["kind"], table["node"], table["row"], table["variable"] = kind, nodes, rows, NONE
    table["lower"], table["upper"] = lower, upper
    return table


def row_conditions(problem: Problem) -> Records:
    live = np.flatnonzero(problem.rows["live"])
    rows = problem.rows.take(live)
    return conditions(FROM_ROW, rows["node"], rows["lower"], rows["upper"], live)


def bound_conditions(problem: Problem, lower: Floats, upper: Floats) -> Records:
    variables = problem.variables
    table = conditions(FROM_BOUNDS, variables["node"], lower, upper, variables["row"])
    table["variable"] = np.arange(len(table))
    return table


def domain_conditions(problem: Problem) -> Records:
    table = problem.domains
    return conditions(FROM_DOMAIN, table["node"], table["lower"], table["upper"], table["row"])


def widened(table: Records, by: Floats) -> Records:
    wider, lower, upper = copied(table), table["lower"], table["upper"]
    with np.errstate(over="ignore"):
        wider["lower"] = np.where(by > 0, np.nextafter(lower - by, -np.inf), lower)
        wider["upper"] = np.where(by > 0, np.nextafter(upper + by, np.inf), upper)
    return wider


def shifted(sides: Floats, offsets: Floats) -> Floats:
    """Subtract the offsets from the finite sides."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(np.isfinite(sides), sides - offsets, sides)


def is_kept(problem: Problem, table: Records) -> Mask:
    """Return which conditions are rows that the user wants to keep."""
    kept = table["kind"] == FROM_ROW
    kept[kept] = problem.rows["kept"][table["row"][kept]]
    return kept
