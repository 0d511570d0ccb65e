"""The digests of a checkpoint of format version 1. They must stay as they are.

They probe each row at one point, so they miss a change that doesn't show there.
"""

import hashlib
import zlib
from dataclasses import replace

import numpy as np

from ipresolve.formats.origin import Kind
from ipresolve.interval.operators import Op
from ipresolve.problem.symbolic import Symbolic
from ipresolve.studies.sweeps.task import Task

_PARTIAL = Op.LOG, Op.LOG10, Op.SQRT, Op.ASIN, Op.ACOS, Op.ACOSH, Op.ATANH, Op.EXP, Op.SINH, Op.COSH
_STAND_INS = dict.fromkeys(_PARTIAL, Op.ASINH) | {Op.POWER: Op.DIVIDE}


def of_model(task: Task) -> str:
    return _digest(_test_values(task, task.symbolic))


def of_formulas(task: Task) -> str:
    """As `of_model`, with operators that are defined everywhere in place of those that are not."""
    raw = task.symbolic.raw.copy()
    raw.graph, ops = raw.graph._replace(nodes=raw.graph.nodes.copy()), raw.graph.nodes["op"]
    for op, stand_in in _STAND_INS.items():
        raw.graph.nodes["op"][ops == op] = stand_in
    counts = [f"{op.name} {np.count_nonzero(ops == op)}" for op in _STAND_INS]
    return _digest(counts + _test_values(task, replace(task.symbolic, raw=raw)))


def of_settings(task: Task) -> str:
    """What may decide whether a point is solved."""
    request, inner = task.request, task.inner
    own = inner.name, sorted(inner.options_in_force(request).items()), task.options, task.is_warm
    return _digest([repr((*own, request.timelimit, request.scale_model))])[:16]


def _digest(lines: list[str]) -> str:
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()


def _test_values(task: Task, symbolic: Symbolic) -> list[str]:
    """Of each row, at a point that follows from the names. The unknowns' values don't count."""
    names, raw = task.origin.labels, symbolic.raw
    shares = np.array([zlib.crc32(name.encode()) for name in names[Kind.VARIABLE]]) / 2**32
    point = np.where(raw.variables["fixed"], raw.variables["start"], 0.5 + shares)
    point[task.inputs] = 0.5 + shares[task.inputs]
    at, values = symbolic.at(point).raw, symbolic.values(point)
    variables, rows, nodes = at.variables, at.rows, raw.graph.nodes
    tables = {
        Kind.VARIABLE: [point, *(variables[key] for key in ("lower", "upper", "fixed", "integer"))],
        Kind.ROW: [values[rows["node"]], rows["lower"], rows["upper"]],
        Kind.OBJECTIVE: [values[raw.objectives], task.origin.maximises],
    }
    lines = sorted(
        " ".join([name, *(f"{float(own) + 0.0:.9g}" for own in numbers)])
        for kind, columns in tables.items()
        for name, *numbers in zip(names[kind], *columns, strict=True)
    )
    numbers = *values[symbolic.outputs], *np.unique(nodes["value"][nodes["op"] == Op.CONSTANT])
    return lines + [f"{own + 0.0:.12g}" for own in numbers]
