"""Short texts that tell one sweep from another.

That of the model covers each number and each formula exactly. It leaves out the order of the
components and of terms, which nodes are shared, and the values of the unknowns and inputs.
"""

import hashlib
import math
from collections.abc import Iterator
from functools import lru_cache
from operator import mul
from pathlib import Path
from typing import cast

import numpy as np

from ipresolve.formats.origin import Kind
from ipresolve.interval.operators import Op
from ipresolve.nlp.symbolic import SIDES
from ipresolve.problem.graph import NONE, as_indices, nodes_under
from ipresolve.problem.problem import Opaque
from ipresolve.runtime.errors import ModelError
from ipresolve.studies.sweeps import probes
from ipresolve.studies.sweeps.study import Study

_PRIME = 2**255 - 19
_UNORDERED = Op.MULTIPLY, Op.MIN, Op.MAX
_SAMPLES = (1e-3, 0.3, 3.0, 30.0, 300.0, 3e3, 3e5)  # arguments, for a function in Python


def of_points(study: Study) -> str:
    return hashlib.sha256((study.points + 0.0).astype("<f8").tobytes()).hexdigest()


def of_model(study: Study) -> str:
    formulas, settings = _formulas(study), study.inner.settings(study.request)
    outputs = [formulas[node] for node in study.symbolic.outputs.tolist()]
    # Either option makes it another problem.
    posed = study.options.objective_cutoff, settings.reverses_objective
    return _digest(*sorted(_components(study, formulas)), *outputs, *posed)


def of_settings(study: Study) -> str:
    """What may decide whether a point is solved."""
    program = _contents(getattr(study.inner, "path", None))
    return _digest(probes.of_settings(study), program, study.strategy.fallback)[:16]


def _formulas(study: Study) -> list[int]:
    """By node, from those of its children. A sum is taken exactly, so its nesting doesn't count."""
    raw, found = study.symbolic.raw, list(map(_hashed, study.origin.labels[Kind.VARIABLE]))
    children, weights = (raw.graph.edges[key].tolist() for key in ("child", "weight"))
    nodes, functions = raw.graph.nodes[len(found) :], dict[tuple[int, ...], str]()
    literals: dict[int, int] = {}  # by node: its opaque
    for op, first, end, value in nodes[["op", "first", "end", "value"]].tolist():
        arguments = [found[child] for child in children[first:end]]
        if op in (Op.SUM, Op.CONSTANT):
            terms = map(mul, map(_residue, weights[first:end]), arguments)
            found.append(sum(terms, _residue(value)) % _PRIME)
        elif op == Op.OPAQUE:
            key = int(value), *(literals.get(child, NONE) for child in children[first:end])
            if key not in functions:
                given = [None if own == NONE else raw.opaques[own].evaluate([]) for own in key[1:]]
                functions[key] = _function(raw.opaques[key[0]], given)
            literals |= (
                {len(found): int(value)}
                if first == end and not raw.opaques[key[0]].external
                else {}
            )
            found.append(_hashed(functions[key], *arguments))
        else:
            found.append(_hashed(Op(op).name, *(sorted if op in _UNORDERED else list)(arguments)))
    return found


@lru_cache(1024)
def _residue(number: float) -> int:
    if not math.isfinite(number):
        return _hashed(number)
    numerator, denominator = number.as_integer_ratio()
    return numerator * pow(denominator, -1, _PRIME)


def _components(study: Study, formulas: list[int]) -> Iterator[str]:
    raw, names = study.symbolic.raw, study.origin.labels
    sides = [
        np.column_stack([own[side] for side in SIDES]).tolist() for own in (raw.variables, raw.rows)
    ]
    for is_row, index, side, node in study.symbolic.sides.tolist():
        sides[is_row][index][side] = formulas[node]
    is_used = nodes_under(raw.graph, as_indices(raw.rows["node"], raw.objectives))[
        : len(raw.variables)
    ]
    is_given = raw.variables["fixed"] | ~(is_used | raw.variables["kept"])
    is_given[study.inputs] = False
    values = np.where(is_given, raw.variables["start"], np.nan).tolist()
    flags = raw.variables[["fixed", "integer", "irregular"]].tolist()
    for name, value, bounds, own in zip(names[Kind.VARIABLE], values, sides[0], flags, strict=True):
        yield _digest("variable", name, value, *bounds, *own)
    rows = raw.rows[["node", "partner"]].tolist()
    for name, (node, partner), own in zip(names[Kind.ROW], rows, sides[1], strict=True):
        yield _digest("row", name, formulas[node], *own, partner != NONE and formulas[partner])
    for node, maximises in zip(raw.objectives.tolist(), study.origin.maximises, strict=True):
        yield _digest("objective", formulas[node], bool(maximises))
    for level, members, _ in raw.sets:
        yield _digest("set", int(level), *(formulas[member] for member in members.tolist()))


def _function(opaque: Opaque, given: list[object]) -> str:
    """A compiled one is known by its library's bytes. One in Python can only be sampled."""
    if not given and not opaque.external and not isinstance(opaque.evaluate([]), str):
        return ""  # Pyomo's number for a function in Python, which differs from run to run
    try:
        known = opaque.for_nl()
    except ModelError:
        return _digest(*(_value_at(opaque, size, given) for size in _SAMPLES))
    library = _contents(getattr(known, "library", None))
    return _digest(getattr(known, "name", ""), *getattr(known, "strict", ()), library)


def _value_at(opaque: Opaque, size: float, given: list[object]) -> str:
    arguments = [size * (1 + at / 7) if own is None else own for at, own in enumerate(given)]
    try:
        return f"{float(cast(float, opaque.evaluate(arguments))):.12g}"
    except Exception:  # The user's function may refuse a point in any way that it likes.
        return ""


def _contents(path: str | None) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest() if path else ""
    except OSError:
        return ""


def _hashed(*parts: object) -> int:
    return int(_digest(*parts), 16) % _PRIME


def _digest(*parts: object) -> str:
    words = ((part + 0.0).hex() if isinstance(part, float) else repr(part) for part in parts)
    return hashlib.sha256(" ".join(words).encode()).hexdigest()
