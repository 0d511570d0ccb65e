"""The digests of a checkpoint of format version 1. They must stay as they are.

They probe each row at one point, so they miss a change that doesn't show there.
"""

import hashlib
import zlib
from dataclasses import replace
from types import SimpleNamespace
from typing import cast

import numpy as np

from ipresolve.formats.origin import Kind
from ipresolve.interval.operators import Op
from ipresolve.nlp.symbolic import Symbolic
from ipresolve.problem.problem import Opaque
from ipresolve.studies.sweeps.study import Study

_PARTIAL = Op.LOG, Op.LOG10, Op.SQRT, Op.ASIN, Op.ACOS, Op.ACOSH, Op.ATANH, Op.EXP, Op.SINH, Op.COSH
_STAND_INS = dict.fromkeys(_PARTIAL, Op.ASINH) | {Op.POWER: Op.DIVIDE}


def of_model(study: Study) -> str:
    return _digest(_test_values(study, study.symbolic))


def of_formulas(study: Study) -> str:
    """As `of_model`, with operators that are defined everywhere in place of those that are not."""
    raw = study.symbolic.raw.copy()
    raw.graph, ops = raw.graph._replace(nodes=raw.graph.nodes.copy()), raw.graph.nodes["op"]
    for op, stand_in in _STAND_INS.items():
        raw.graph.nodes["op"][ops == op] = stand_in
    counts = [f"{op.name} {np.count_nonzero(ops == op)}" for op in _STAND_INS]
    return _digest(counts + _test_values(study, replace(study.symbolic, raw=raw)))


def of_settings(study: Study) -> str:
    """What may decide whether a point is solved."""
    request, inner = study.request, study.inner
    own = inner.name, sorted(inner.options_in_force(request).items()), study.options, study.is_warm
    return _digest([repr((*own, request.timelimit, request.scale_model))])[:16]


def _digest(lines: list[str]) -> str:
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()


def _test_values(study: Study, symbolic: Symbolic) -> list[str]:
    """Of each row, at a point that follows from the names. The unknowns' values don't count."""
    names, raw = study.origin.labels, symbolic.raw.copy()
    # Through Pyomo, which takes a function's value even if it reports an error.
    raw.opaques = [
        cast(Opaque, SimpleNamespace(evaluate=own.evaluate, external=None)) for own in raw.opaques
    ]
    raw.graph = raw.graph._replace(nodes=raw.graph.nodes.copy())
    symbolic = Symbolic.of(raw, symbolic.sides, symbolic.outputs)
    shares = np.array([zlib.crc32(name.encode()) for name in names[Kind.VARIABLE]]) / 2**32
    point = np.where(raw.variables["fixed"], raw.variables["start"], 0.5 + shares)
    point[study.inputs] = 0.5 + shares[study.inputs]
    at, values = symbolic.at(point).raw, symbolic.values(point)
    variables, rows, nodes = at.variables, at.rows, raw.graph.nodes
    tables = {
        Kind.VARIABLE: [point, *(variables[key] for key in ("lower", "upper", "fixed", "integer"))],
        Kind.ROW: [values[rows["node"]], rows["lower"], rows["upper"]],
        Kind.OBJECTIVE: [values[at.objectives], study.origin.maximises],
    }
    lines = sorted(
        " ".join([name, *(f"{float(own) + 0.0:.9g}" for own in numbers)])
        for kind, columns in tables.items()
        for name, *numbers in zip(names[kind], *columns, strict=True)
    )
    numbers = *values[symbolic.outputs], *np.unique(nodes["value"][nodes["op"] == Op.CONSTANT])
    return lines + [f"{own + 0.0:.12g}" for own in numbers]
