"""Digests that tell one sweep from another, for its checkpoint.

The model's digest covers each number and each formula exactly. It leaves out the order of the
components and of terms, which nodes are shared, and the values of the unknowns and inputs.
"""

import hashlib
import math
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from operator import mul
from pathlib import Path
from types import SimpleNamespace
from typing import cast

import numpy as np

from ipresolve.formats.origin import Kind
from ipresolve.interval.operators import Op
from ipresolve.nlp.symbolic import SIDES, Symbolic
from ipresolve.problem.graph import NONE, as_indices, nodes_under
from ipresolve.problem.problem import Opaque
from ipresolve.runtime.errors import ModelError
from ipresolve.studies.sweeps.worker import Study

_PRIME = 2**255 - 19
_COMMUTATIVE = Op.MULTIPLY, Op.MIN, Op.MAX
_SAMPLED_ARGUMENTS = (1e-3, 0.3, 3.0, 30.0, 300.0, 3e3, 3e5)


def of_points(study: Study) -> str:
    return hashlib.sha256((study.points + 0.0).astype("<f8").tobytes()).hexdigest()


def of_model(study: Study) -> str:
    formulas, settings = _node_hashes(study), study.backend.settings(study.request)
    outputs = [formulas[node] for node in study.symbolic.outputs.tolist()]
    # Either option makes it another problem.
    posed = study.options.objective_cutoff, settings.reverses_objective
    return _digest(*sorted(_component_digests(study, formulas)), *outputs, *posed)


def of_settings(study: Study) -> str:
    """Digest the settings that may decide whether a point is solved."""
    program = _file_digest(getattr(study.backend, "path", None))
    return _digest(of_settings_v1(study), program, study.strategy.fallback)[:16]


def _node_hashes(study: Study) -> list[int]:
    """Hash each node from its children. A sum is taken exactly, so its nesting doesn't count."""
    raw, hashes = study.symbolic.raw, list(map(_hashed, study.origin.labels[Kind.VARIABLE]))
    children, weights = (raw.graph.edges[key].tolist() for key in ("child", "weight"))
    nodes, functions = raw.graph.nodes[len(hashes) :], dict[tuple[int, ...], str]()
    literals: dict[int, int] = {}  # by node: its opaque
    for op, first, end, value in nodes[["op", "first", "end", "value"]].tolist():
        arguments = [hashes[child] for child in children[first:end]]
        if op in (Op.SUM, Op.CONSTANT):
            terms = map(mul, map(_residue, weights[first:end]), arguments)
            hashes.append(sum(terms, _residue(value)) % _PRIME)
        elif op == Op.OPAQUE:
            key = int(value), *(literals.get(child, NONE) for child in children[first:end])
            if key not in functions:
                given = [None if i == NONE else raw.opaques[i].evaluate([]) for i in key[1:]]
                functions[key] = _function_digest(raw.opaques[key[0]], given)
            if first == end and not raw.opaques[key[0]].external:
                literals[len(hashes)] = int(value)
            hashes.append(_hashed(functions[key], *arguments))
        else:
            operands = sorted(arguments) if op in _COMMUTATIVE else arguments
            hashes.append(_hashed(Op(op).name, *operands))
    return hashes


@lru_cache(1024)
def _residue(number: float) -> int:
    if not math.isfinite(number):
        return _hashed(number)
    numerator, denominator = number.as_integer_ratio()
    return numerator * pow(denominator, -1, _PRIME)


def _component_digests(study: Study, formulas: list[int]) -> Iterator[str]:
    raw, names = study.symbolic.raw, study.origin.labels
    tables = raw.variables, raw.rows
    sides = [np.column_stack([table[side] for side in SIDES]).tolist() for table in tables]
    for is_row, index, side, node in study.symbolic.sides.tolist():
        sides[is_row][index][side] = formulas[node]
    is_used = nodes_under(raw.graph, as_indices(raw.rows["node"], raw.objectives))
    is_given = raw.variables["fixed"] | ~(is_used[: len(raw.variables)] | raw.variables["kept"])
    is_given[study.inputs] = False
    values = np.where(is_given, raw.variables["start"], np.nan).tolist()
    flags = raw.variables[["fixed", "integer", "irregular"]].tolist()
    for index, name in enumerate(names[Kind.VARIABLE]):
        yield _digest("variable", name, values[index], *sides[0][index], *flags[index])
    rows = raw.rows[["node", "partner"]].tolist()
    for name, (node, partner), bounds in zip(names[Kind.ROW], rows, sides[1], strict=True):
        yield _digest("row", name, formulas[node], *bounds, partner != NONE and formulas[partner])
    for node, maximises in zip(raw.objectives.tolist(), study.origin.maximises, strict=True):
        yield _digest("objective", formulas[node], bool(maximises))
    for level, members, _ in raw.sets:
        yield _digest("set", int(level), *(formulas[member] for member in members.tolist()))


def _function_digest(opaque: Opaque, given: list[object]) -> str:
    """Digest a compiled function by its library's bytes, and one in Python by sampling it."""
    if not given and not opaque.external and not isinstance(opaque.evaluate([]), str):
        return ""  # Pyomo's number for a function in Python, which differs from run to run
    try:
        known = opaque.for_nl()
    except ModelError:
        return _digest(*(_value_at(opaque, size, given) for size in _SAMPLED_ARGUMENTS))
    library = _file_digest(getattr(known, "library", None))
    return _digest(getattr(known, "name", ""), *getattr(known, "strict", ()), library)


def _value_at(opaque: Opaque, size: float, given: list[object]) -> str:
    arguments = [size * (1 + at / 7) if fixed is None else fixed for at, fixed in enumerate(given)]
    try:
        return f"{float(cast(float, opaque.evaluate(arguments))):.12g}"
    except Exception:  # The user's function may refuse a point in any way that it likes.
        return ""


def _file_digest(path: str | None) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest() if path else ""
    except OSError:
        return ""


def _hashed(*parts: object) -> int:
    return int(_digest(*parts), 16) % _PRIME


def _digest(*parts: object) -> str:
    words = ((part + 0.0).hex() if isinstance(part, float) else repr(part) for part in parts)
    return hashlib.sha256(" ".join(words).encode()).hexdigest()


# What follows is format version 1, whose digests must stay as they are.
_WITH_A_DOMAIN = Op.LOG, Op.LOG10, Op.SQRT, Op.ASIN, Op.ACOS, Op.ACOSH, Op.ATANH
_OVERFLOWING = Op.EXP, Op.SINH, Op.COSH
_TOTAL_OPERATORS = dict.fromkeys(_WITH_A_DOMAIN + _OVERFLOWING, Op.ASINH) | {Op.POWER: Op.DIVIDE}


def of_model_v1(study: Study) -> str:
    """Probe each row at one point, which misses a change that doesn't show there."""
    return _digest_v1(_probed_values(study, study.symbolic))


def of_formulas_v1(study: Study) -> str:
    """Probe the model with operators that are defined everywhere in place of the others."""
    raw = study.symbolic.raw.copy()
    raw.graph, ops = raw.graph._replace(nodes=raw.graph.nodes.copy()), raw.graph.nodes["op"]
    for op, stand_in in _TOTAL_OPERATORS.items():
        raw.graph.nodes["op"][ops == op] = stand_in
    counts = [f"{op.name} {np.count_nonzero(ops == op)}" for op in _TOTAL_OPERATORS]
    return _digest_v1(counts + _probed_values(study, replace(study.symbolic, raw=raw)))


def of_settings_v1(study: Study) -> str:
    """Digest the solver's name and all options. Version 2 builds on this."""
    request, backend = study.request, study.backend
    solver = backend.name, sorted(backend.options_in_force(request).items())
    settings = *solver, study.options, study.is_warm, request.timelimit, request.scale_model
    return _digest_v1([repr(settings)])[:16]


def _digest_v1(lines: list[str]) -> str:
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()


def _probed_values(study: Study, symbolic: Symbolic) -> list[str]:
    """Evaluate all at a point that follows from the names, and not from the unknowns' values."""
    names, raw = study.origin.labels, symbolic.raw.copy()
    # Through Pyomo, which takes a function's value even if it reports an error.
    stand_ins = [SimpleNamespace(evaluate=opaque.evaluate, external=None) for opaque in raw.opaques]
    raw.opaques = cast(list[Opaque], stand_ins)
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
        " ".join([name, *(f"{float(number) + 0.0:.9g}" for number in numbers)])
        for kind, columns in tables.items()
        for name, *numbers in zip(names[kind], *columns, strict=True)
    )
    numbers = *values[symbolic.outputs], *np.unique(nodes["value"][nodes["op"] == Op.CONSTANT])
    return lines + [f"{number + 0.0:.12g}" for number in numbers]
