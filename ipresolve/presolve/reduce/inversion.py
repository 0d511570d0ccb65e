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
from ipresolve.problem.growth import GraphDraft, Term

# Larger rows are solved only for their linear variables.
_MAX_INVERTED_NODES = 300
_RIGHT_ANGLE = math.pi / 2


class Requirement(NamedTuple):
    """A range that a node must lie in, or strictly inside. Without one, it must avoid zero."""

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
    """A solver of rows for their variables. `box` has ranges that every feasible point keeps to."""

    def __init__(self, graph: ExpressionGraph, box: Records) -> None:
        self.draft, self.edges = GraphDraft(graph), graph.edges.tolist()
        self.nodes = graph.nodes[["op", "first", "end", "value", "error"]].tolist()
        self.ranges = box[["lower", "upper"]].tolist()
        self.masks: dict[int, int] = {}  # by node of the row: a bit for each wanted variable
        self.bit = 0
        self.needs: list[Requirement] = []

    def solutions(
        self, root: int, side: float, error: float, variables: list[int]
    ) -> list[tuple[int, list[Requirement]]]:
        """Return for each variable the node of its formula, or NONE, and the requirements."""
        formulas: list[tuple[int, list[Requirement]]] = [(NONE, [])] * len(variables)
        if not self._mark_variables(root, variables):
            return formulas
        value = self.draft.constant((side, error))
        for i, variable in enumerate(variables):
            node, target, self.bit, self.needs = root, value, 1 << i, []
            try:
                while node != variable:
                    node, target = self._peel(node, target, variable)
            except _NotUnique:
                continue
            formulas[i] = target, self.needs
        return formulas

    def _mark_variables(self, root: int, variables: list[int]) -> bool:
        """Note which variables lie under each node. Return False if the row is too large."""
        nodes_in_row, seen = [root], {root}
        for node in nodes_in_row:
            for child, _, _ in self._terms(node)[:_MAX_INVERTED_NODES]:
                if child not in seen:
                    seen.add(child)
                    nodes_in_row.append(child)
            if len(nodes_in_row) > _MAX_INVERTED_NODES:
                return False
        self.masks = dict.fromkeys(sorted(nodes_in_row), 0)
        self.masks.update((variable, 1 << i) for i, variable in enumerate(variables))
        for node in self.masks:
            for child, _, _ in self._terms(node):
                self.masks[node] |= self.masks[child]
        return True

    def _terms(self, node: int) -> list[Term]:
        return self.edges[self.nodes[node][1] : self.nodes[node][2]]

    def _peel(self, node: int, target: int, variable: int) -> tuple[int, int]:
        """Given that the node equals the target, return an inner node and what that equals."""
        op, terms, draft = self.nodes[node][0], self._terms(node), self.draft
        with_variable = [term for term in terms if self.masks[term[0]] & self.bit]
        if len(with_variable) > 1:
            return variable, self._solve_affine(node, target, variable)
        inner, left, right = with_variable[0][0], terms[0][0], terms[-1][0]
        other = left + right - inner
        if op == Op.SUM:
            others = [(child, -weight, error) for child, weight, error in terms if child != inner]
            value, error = self.nodes[node][3:]
            rest = draft.sum([(target, *ONE), *others], (-value, error))
            return inner, draft.apply(Op.DIVIDE, rest, draft.constant(with_variable[0][1:]))
        if op == Op.MULTIPLY or op == Op.DIVIDE:
            if self.ranges[other][0] <= 0 <= self.ranges[other][1]:
                raise _NotUnique
            self.needs.append(Requirement(other))
            if op == Op.MULTIPLY:
                return inner, draft.apply(Op.DIVIDE, target, other)
            if inner == left:
                return inner, draft.apply(Op.MULTIPLY, target, other)
            self.needs.append(Requirement(target))
            return inner, draft.apply(Op.DIVIDE, other, target)
        if op == Op.POWER and self.nodes[other][0] == Op.CONSTANT:
            return inner, (self._root if inner == left else self._logarithm)(inner, other, target)
        if op == Op.SQRT:
            self.needs.append(Requirement(target, NONNEGATIVE, False))
            return inner, draft.apply(Op.POWER, target, draft.constant((2.0, 0.0)))
        if op == Op.LOG10:
            return inner, draft.apply(Op.POWER, draft.constant((10.0, 0.0)), target)
        if op not in _INVERSES:
            raise _NotUnique
        inverse = _INVERSES[op]
        sign = self._sign(inner, inverse.branch, inverse.is_even)
        self.needs.append(Requirement(target, inverse.values, inverse.is_strict))
        inverted = draft.apply(inverse.op, target) if inverse.op else target
        return inner, draft.scaled(inverted, sign)

    def _sign(self, node: int, branch: Interval, may_mirror: bool) -> float:
        lower, upper = self.ranges[node]
        if branch[0] <= lower and upper <= branch[1]:
            return 1.0
        if may_mirror and branch[0] <= -upper and -lower <= branch[1]:
            return -1.0
        raise _NotUnique

    def _root(self, base: int, exponent: int, target: int) -> int:
        (power, error), draft = self.nodes[exponent][3:], self.draft
        if not 1e-3 < abs(power) < 1e3 or error > 1e-12:
            raise _NotUnique
        is_integer = abs(power - round(power)) <= error
        sign = self._sign(base, NONNEGATIVE, error == 0) if is_integer else 1.0
        size = draft.scaled(target, sign ** round(power))
        self.needs.append(Requirement(size, NONNEGATIVE, power < 0))
        if (power, error) == (2, 0):
            return draft.scaled(draft.apply(Op.SQRT, size), sign)
        reciprocal = draft.constant((1 / power, (EPSILON + 2 * error / abs(power)) / abs(power)))
        return draft.scaled(draft.apply(Op.POWER, size, reciprocal), sign)

    def _logarithm(self, exponent: int, base: int, target: int) -> int:
        if not self.ranges[base][0] > 0:
            raise _NotUnique
        divisor = self.draft.apply(Op.LOG, base)
        self.needs += [Requirement(target, NONNEGATIVE), Requirement(divisor)]
        return self.draft.apply(Op.DIVIDE, self.draft.apply(Op.LOG, target), divisor)

    def _solve_affine(self, root: int, target: int, variable: int) -> int:
        """Solve for a repeated variable, which must appear as `slope * variable + rest`."""
        above = [n for n, bits in self.masks.items() if bits & self.bit and variable < n <= root]
        for node in above:
            op, terms = self.nodes[node][0], self._terms(node)
            is_free = [not self.masks[child] & self.bit for child, _, _ in terms]
            is_scaled = (op == Op.MULTIPLY and any(is_free)) or (op == Op.DIVIDE and is_free[1])
            if op != Op.SUM and not is_scaled:
                raise _NotUnique
        draft = self.draft
        slopes, rests = {variable: draft.constant(ONE)}, {variable: draft.constant(ZERO)}
        for node in above:
            op, terms = self.nodes[node][0], self._terms(node)
            if op == Op.SUM:
                slopes[node] = draft.sum([(slopes[c], w, e) for c, w, e in terms if c in slopes])
                rest_terms = [(rests.get(c, c), w, e) for c, w, e in terms]
                rests[node] = draft.sum(rest_terms, self.nodes[node][3:])
            else:
                for parts in (slopes, rests):
                    parts[node] = draft.apply(op, *(parts.get(c, c) for c, _, _ in terms))
        self.needs.append(Requirement(slopes[root]))
        difference = draft.sum([(target, *ONE), (rests[root], -1.0, 0.0)])
        return draft.apply(Op.DIVIDE, difference, slopes[root])
