"""Rows, variables' bounds and operator domains in one form: a node that must lie in a range."""

import numpy as np

from ipresolve.problem.graph import NONE, Floats, Indices, Mask, Records
from ipresolve.problem.problem import Problem
from ipresolve.runtime.arrays import copied

FROM_ROW, FROM_BOUNDS, FROM_DOMAIN = range(3)

CONDITION = np.dtype(
    [
        ("lower", np.float64),
        ("upper", np.float64),
        ("node", np.int32),
        ("row", np.int32),  # the row that it is, or that it comes from, or NONE
        ("variable", np.int32),  # whose bounds it is, or NONE
        ("kind", np.uint8),
    ],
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
    table = conditions(
        FROM_BOUNDS, problem.variables["node"], lower, upper, problem.variables["row"]
    )
    table["variable"] = np.arange(len(table))
    return table


def domain_conditions(problem: Problem) -> Records:
    domains = problem.domains
    return conditions(
        FROM_DOMAIN, domains["node"], domains["lower"], domains["upper"], domains["row"]
    )


def widened(table: Records, by: Floats) -> Records:
    wider = copied(table)
    with np.errstate(over="ignore"):
        wider["lower"] = np.where(
            by > 0, np.nextafter(table["lower"] - by, -np.inf), table["lower"]
        )
        wider["upper"] = np.where(by > 0, np.nextafter(table["upper"] + by, np.inf), table["upper"])
    return wider


def shifted(sides: Floats, offsets: Floats) -> Floats:
    """The sides of bodies that have lost these offsets."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(np.isfinite(sides), sides - offsets, sides)


def is_kept(problem: Problem, table: Records) -> Mask:
    """Which conditions are rows that the user wants to survive."""
    kept = table["kind"] == FROM_ROW
    kept[kept] = problem.rows["kept"][table["row"][kept]]
    return kept
