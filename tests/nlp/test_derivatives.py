"""Against mpmath, on random graphs in which nodes are shared and one symbol is a parameter."""

import operator
from random import Random

import mpmath
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pyomo.core.expr.numeric_expr import MaxExpression

from ipresolve.formats.pyomo.symbols import is_mutable, read_symbolic
from ipresolve.nlp.derivatives import Derivatives, jacobian
from ipresolve.nlp.values import rounding_at

NAMES = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
# For Pyomo, and for mpmath.
UNARY = [(getattr(pyo, name), getattr(mpmath, name)) for name in NAMES.split()]
UNARY += [(f, f) for f in (abs, lambda x: x**3, lambda x: x**-1.5, lambda x: 2**x)]
BINARY = [(f, f) for f in (operator.mul, operator.truediv, operator.pow, lambda x, y: x - 3 * y)]
BINARY += [(lambda x, y: MaxExpression((x, 2 * y)), lambda x, y: max(x, 2 * y))]
BINARY += [
    (
        lambda x, y: pyo.Expr_if(x <= 1, x * y, pyo.log(x - 1)),
        lambda x, y: x * y if x <= 1 else mpmath.log(x - 1),
    )
]


def apply_steps(steps, symbols, which):
    nodes = list(symbols)
    for pair, arguments in steps:
        nodes.append(pair[which](*(nodes[place] for place in arguments)))
    return nodes


def random_steps(random, point):
    """Each node has a real and moderate value at the point."""
    steps = []
    for _ in range(12):
        arity = random.choice([1, 2])
        places = [random.randrange(len(point) + len(steps)) for _ in range(arity)]
        step = random.choice([UNARY, BINARY][arity - 1]), places
        try:
            value = apply_steps([*steps, step], map(mpmath.mpf, point), 1)[-1]
        except ZeroDivisionError:
            continue
        is_tame = isinstance(value, mpmath.mpf) and 0.05 < abs(value) < 20
        if is_tame and abs(abs(value) - 1) > 0.02:
            steps.append(step)
    return steps


def read(steps, point, count):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], initialize=dict(enumerate(point[:2])))
    m.p = pyo.Param(initialize=point[2], mutable=True)
    symbols = [m.x[0], m.x[1], m.p]
    outputs = [*symbols, *apply_steps(steps, symbols, 0)[-count:]]
    symbolic, _ = read_symbolic(m, is_mutable, outputs)
    return symbolic, symbolic.outputs[:3], symbolic.outputs[3:]


@given(st.integers(0, 10**9))
def test_the_jacobian_and_the_hessian_of_the_lagrangian(seed):
    random = Random(seed)
    point, weights = [random.uniform(0.2, 2) for _ in range(3)], np.array([0.7, -2.0, 1.0])
    assume(len(steps := random_steps(random, point)) >= 3)
    symbolic, columns, roots = read(steps, point, 3)
    values = symbolic.values(symbolic.raw.variables["start"])
    derivatives = Derivatives(symbolic.raw, roots)

    def exact(*orders):
        rows = (lambda *x, row=row: apply_steps(steps, x, 1)[row - 3] for row in range(3))
        with mpmath.workdps(40):
            found = [
                mpmath.diff(row, point, sum(orders, np.zeros(3, int)).tolist()) for row in rows
            ]
        assume(all(isinstance(value, mpmath.mpf) for value in found))  # as a negative base is not
        return np.array(found, float)

    units = np.eye(3, dtype=int)
    first = np.transpose([exact(i) for i in units])
    second = [[weights @ exact(i, j) for i in units] for j in units]
    assert values[roots] == pytest.approx(exact(), rel=1e-10)
    assert derivatives.jacobian(values).toarray()[:, columns] == pytest.approx(first, 1e-8, 1e-9)
    hessian = derivatives.hessian(values, weights).matrix().toarray()[np.ix_(columns, columns)]
    assert hessian == pytest.approx(np.array(second), 1e-7, 1e-8)
    with mpmath.workdps(40):
        precise = apply_steps(steps, map(mpmath.mpf, point), 1)[-3:]
        errors = [abs(true - value) for true, value in zip(precise, values[roots], strict=True)]
    assert (np.array(errors, float) <= 2 * rounding_at(symbolic.raw, values).noise[roots]).all()


def test_only_the_chosen_variables_get_entries():
    symbolic, columns, roots = read([(BINARY[0], [0, 2]), (BINARY[1], [3, 1])], [2, 4, 3], 1)
    chosen, values = np.arange(3) == columns[2], symbolic.values(symbolic.raw.variables["start"])
    derivatives = Derivatives(symbolic.raw, roots, chosen)
    assert derivatives.columns.tolist() == [columns[2]]
    assert derivatives.entries(values).tolist() == [0.5]


def test_a_deep_nested_sum_costs_no_more_than_its_length():
    m, count = pyo.ConcreteModel(), 30_000
    m.x, m.total = pyo.Var(range(count), initialize=1), pyo.Expression(range(count))
    for place in range(count):
        m.total[place] = (m.total[place - 1] if place else 0) + m.x[place] ** 2
    symbolic, _ = read_symbolic(m, is_mutable, [m.total[count - 1]])
    values = symbolic.values(symbolic.raw.variables["start"])
    assert jacobian(symbolic.raw, symbolic.outputs, values).data.tolist() == [2] * count
