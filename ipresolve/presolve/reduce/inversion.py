"""Solving an equality for a variable that appears nonlinearly, where the solution is unique.

The row is peeled from the outside. Each step says what the next inner node must equal, and in what
range that must lie for the step to be right.
"""

import math
from typing import NamedTuple

from ipresolve.interval.arithmetic import ENTIRE, NONNEGATIVE, Interval
from ipresolve.interval.ball import ONE, ZERO
from ipresolve.interval.operators import Op
from ipresolve.interval.rounding import EPSILON, INF
from ipresolve.problem.graph import NONE, ExpressionGraph, Records
from ipresolve.problem.sketch import Sketch, Term

# Larger rows are solved only for their linear variables.
_MOST_NODES = 300
_RIGHT_ANGLE = math.pi / 2


class Need(NamedTuple):
    """A node must lie in a range, or strictly inside it. Without a range it must avoid zero."""

    node: int
    allowed: Interval | None = None
    is_strict: bool = True


class _Inverse(NamedTuple):
    op: Op | None  # None for the identity
    values: Interval = ENTIRE
    is_strict: bool = False
    branch: Interval = ENTIRE  # of the argument, on which the operator is one-to-one
    is_even: bool = False  # so that the mirror image of the branch will do too


_INVERSES = {
    Op.EXP: _Inverse(Op.LOG, NONNEGATIVE, True),
    Op.LOG: _Inverse(Op.EXP),
    Op.SINH: _Inverse(Op.ASINH),
    Op.ASINH: _Inverse(Op.SINH),
    Op.TANH: _Inverse(Op.ATANH, (-1, 1), True),
    Op.ATANH: _Inverse(Op.TANH),
    Op.ACOSH: _Inverse(Op.COSH, NONNEGATIVE),
    Op.ASIN: _Inverse(Op.SIN, (-_RIGHT_ANGLE, _RIGHT_ANGLE)),
    Op.ACOS: _Inverse(Op.COS, (0, math.pi)),
    Op.ATAN: _Inverse(Op.TAN, (-_RIGHT_ANGLE, _RIGHT_ANGLE), True),
    Op.ABS: _Inverse(None, NONNEGATIVE, False, NONNEGATIVE, True),
    Op.COSH: _Inverse(Op.ACOSH, (1, INF), False, NONNEGATIVE, True),
    Op.COS: _Inverse(Op.ACOS, (-1, 1), False, (0, math.pi), True),
    Op.SIN: _Inverse(Op.ASIN, (-1, 1), False, (-_RIGHT_ANGLE, _RIGHT_ANGLE)),
    Op.TAN: _Inverse(Op.ATAN, ENTIRE, False, (-_RIGHT_ANGLE, _RIGHT_ANGLE)),
}


class _NotUnique(Exception):
    pass


class Inverter:
    """`box` holds ranges that every feasible point keeps to."""

    def __init__(self, graph: ExpressionGraph, box: Records) -> None:
        self.sketch, self.edges = Sketch(graph), graph.edges.tolist()
        self.nodes = graph.nodes[["op", "first", "end", "value", "error"]].tolist()
        self.ranges = box[["lower", "upper"]].tolist()
        self.holds: dict[int, int] = {}  # by node of the row: a bit for each wanted variable
        self.bit = 0
        self.needs: list[Need] = []

    def solutions(
        self, root: int, side: float, error: float, variables: list[int]
    ) -> list[tuple[int, list[Need]]]:
        """For each variable its formula in the sketch, or NONE, and what that needs."""
        found: list[tuple[int, list[Need]]] = [(NONE, [])] * len(variables)
        if not self._survey(root, variables):
            return found
        value = self.sketch.constant((side, error))
        for place, variable in enumerate(variables):
            node, target, self.bit, self.needs = root, value, 1 << place, []
            try:
                while node != variable:
                    node, target = self._peel(node, target, variable)
            except _NotUnique:
                continue
            found[place] = target, self.needs
        return found

    def _survey(self, root: int, variables: list[int]) -> bool:
        held, seen = [root], {root}
        for node in held:
            for child, _, _ in self._terms(node)[:_MOST_NODES]:
                if child not in seen:
                    seen.add(child)
                    held.append(child)
            if len(held) > _MOST_NODES:
                return False
        self.holds = dict.fromkeys(sorted(held), 0)
        self.holds.update((variable, 1 << place) for place, variable in enumerate(variables))
        for node in self.holds:
            for child, _, _ in self._terms(node):
                self.holds[node] |= self.holds[child]
        return True

    def _terms(self, node: int) -> list[Term]:
        return self.edges[self.nodes[node][1] : self.nodes[node][2]]

    def _peel(self, node: int, target: int, variable: int) -> tuple[int, int]:
        """If the node equals the target: an inner node, and what that equals."""
        op, terms, sketch = self.nodes[node][0], self._terms(node), self.sketch
        holders = [term for term in terms if self.holds[term[0]] & self.bit]
        if len(holders) > 1:
            return variable, self._solve_affine(node, target, variable)
        inner, left, right = holders[0][0], terms[0][0], terms[-1][0]
        other = left + right - inner
        if op == Op.SUM:
            others = [(child, -weight, error) for child, weight, error in terms if child != inner]
            value, error = self.nodes[node][3:]
            rest = sketch.sum([(target, *ONE), *others], (-value, error))
            return inner, sketch.apply(Op.DIVIDE, rest, sketch.constant(holders[0][1:]))
        if op == Op.MULTIPLY or op == Op.DIVIDE:
            if self.ranges[other][0] <= 0 <= self.ranges[other][1]:
                raise _NotUnique
            self.needs.append(Need(other))
            if op == Op.MULTIPLY:
                return inner, sketch.apply(Op.DIVIDE, target, other)
            if inner == left:
                return inner, sketch.apply(Op.MULTIPLY, target, other)
            self.needs.append(Need(target))
            return inner, sketch.apply(Op.DIVIDE, other, target)
        if op == Op.POWER and self.nodes[other][0] == Op.CONSTANT:
            return inner, (self._root if inner == left else self._logarithm)(inner, other, target)
        if op == Op.SQRT:
            self.needs.append(Need(target, NONNEGATIVE, False))
            return inner, sketch.apply(Op.POWER, target, sketch.constant((2.0, 0.0)))
        if op == Op.LOG10:
            return inner, sketch.apply(Op.POWER, sketch.constant((10.0, 0.0)), target)
        if op not in _INVERSES:
            raise _NotUnique
        inverse = _INVERSES[op]
        sign = self._sign(inner, inverse.branch, inverse.is_even)
        self.needs.append(Need(target, inverse.values, inverse.is_strict))
        return inner, sketch.scaled(
            sketch.apply(inverse.op, target) if inverse.op else target, sign
        )

    def _sign(self, node: int, branch: Interval, may_mirror: bool) -> float:
        lower, upper = self.ranges[node]
        if branch[0] <= lower and upper <= branch[1]:
            return 1.0
        if may_mirror and branch[0] <= -upper and -lower <= branch[1]:
            return -1.0
        raise _NotUnique

    def _root(self, base: int, exponent: int, target: int) -> int:
        (power, error), sketch = self.nodes[exponent][3:], self.sketch
        if not 1e-3 < abs(power) < 1e3 or error > 1e-12:
            raise _NotUnique
        is_whole = abs(power - round(power)) <= error
        sign = self._sign(base, NONNEGATIVE, error == 0) if is_whole else 1.0
        size = sketch.scaled(target, sign ** round(power))
        self.needs.append(Need(size, NONNEGATIVE, power < 0))
        if (power, error) == (2, 0):
            return sketch.scaled(sketch.apply(Op.SQRT, size), sign)
        reciprocal = sketch.constant((1 / power, (EPSILON + 2 * error / abs(power)) / abs(power)))
        return sketch.scaled(sketch.apply(Op.POWER, size, reciprocal), sign)

    def _logarithm(self, exponent: int, base: int, target: int) -> int:
        if not self.ranges[base][0] > 0:
            raise _NotUnique
        self.needs += [Need(target, NONNEGATIVE), Need(divisor := self.sketch.apply(Op.LOG, base))]
        return self.sketch.apply(Op.DIVIDE, self.sketch.apply(Op.LOG, target), divisor)

    def _solve_affine(self, root: int, target: int, variable: int) -> int:
        """A variable that comes more than once must come as `slope * variable + rest`."""
        holders = [
            node for node, held in self.holds.items() if held & self.bit and variable < node <= root
        ]
        for node in holders:
            op, terms = self.nodes[node][0], self._terms(node)
            is_free = [not self.holds[child] & self.bit for child, _, _ in terms]
            if not (
                op == Op.SUM
                or (op == Op.MULTIPLY and any(is_free))
                or (op == Op.DIVIDE and is_free[1])
            ):
                raise _NotUnique
        sketch = self.sketch
        slopes, rests = {variable: sketch.constant(ONE)}, {variable: sketch.constant(ZERO)}
        for node in holders:
            op, terms = self.nodes[node][0], self._terms(node)
            if op == Op.SUM:
                slopes[node] = sketch.sum([(slopes[c], w, e) for c, w, e in terms if c in slopes])
                rests[node] = sketch.sum(
                    [(rests.get(c, c), w, e) for c, w, e in terms], self.nodes[node][3:]
                )
            else:
                for parts in (slopes, rests):
                    parts[node] = sketch.apply(op, *(parts.get(c, c) for c, _, _ in terms))
        self.needs.append(Need(slopes[root]))
        difference = sketch.sum([(target, *ONE), (rests[root], -1.0, 0.0)])
        return sketch.apply(Op.DIVIDE, difference, slopes[root])
