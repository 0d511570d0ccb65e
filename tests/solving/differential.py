"""Random small models, solved by plain Ipopt and through ipresolve.

python -m tests.solving.differential 5000
"""

import logging
import math
import random
import sys
import warnings
from collections import Counter

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_ad

import ipresolve
from tests.support import violation

WEIGHTS = [1, 1, -1, 2, -3, 0.5, 0.1, 7]
CURVES = [
    lambda x: x**2,
    lambda x: x**3,
    lambda x: pyo.exp(x / 2),
    pyo.sin,
    pyo.atan,
    lambda x: 1 / (1 + x**2),
]
# These need a positive argument, which a bound at the edge of the domain gives them.
EDGY = [pyo.sqrt, pyo.log, lambda x: x**0.6, lambda x: x**1.5, lambda x: x * pyo.log(x)]


class SmoothModel:
    """It is built around a feasible point. Half of them have only linear rows, and one optimum."""

    def __init__(self, seed):
        self.random = rng = random.Random(seed)
        self.is_convex = rng.random() < 0.5
        self.model = m = pyo.ConcreteModel()
        m.x, m.rows = pyo.VarList(), pyo.ConstraintList()
        for _ in range(rng.randint(2, 4)):
            self._variable(round(rng.uniform(0.2, 3), 2) * rng.choice([1, 1, 1, -1]))
        steps = [self._definition] * 3 + [self._equality, self._inequality] * 2
        for _ in range(rng.randint(1, 6)):
            rng.choice([*steps, self._fixed, self._pinned, self._dependent])()
        self._objective()
        self._scale()
        for var in m.x.values():
            if not var.fixed:
                near = var.value + rng.uniform(-0.3, 0.3)
                var.set_value(rng.choice([None, 0, 1, var.value, near, near]), skip_validation=True)
        for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
            m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))

    def _variable(self, value, bounds=None):
        var, rng = self.model.x.add(), self.random
        lower = rng.choice([None, value - 0.5, value - 4, *[0] * 3 * (value > 0)])
        var.bounds = bounds or (lower, rng.choice([None, None, value + 0.5, value + 4]))
        var.set_value(value)
        return var

    def _term(self, var):
        rng = self.random
        if self.is_convex or rng.random() < 0.4:
            return var
        if var.lb == 0 and var.value > 0 and rng.random() < 0.6:
            return rng.choice(EDGY)(var)
        other = rng.choice(list(self.model.x.values()))
        return rng.choice([*CURVES * (abs(var.value) < 5), lambda x: x * other])(var)

    def _body(self, most):
        variables = list(self.model.x.values())
        chosen = self.random.sample(variables, self.random.randint(1, min(most, len(variables))))
        return sum(self.random.choice(WEIGHTS) * self._term(var) for var in chosen)

    def _equate(self, left, right):
        self.model.rows.add(left == right if self.random.random() < 0.7 else right == left)

    def _definition(self):
        body, weight = self._body(self.random.choice([1, 1, 3])), self.random.choice(WEIGHTS)
        self._equate(weight * self._variable(pyo.value(body) / weight), body)

    def _equality(self):
        self._equate(body := self._body(3), pyo.value(body))

    def _inequality(self):
        body, room = self._body(3), self.random.choice([0.1, 0.5, 2])
        below, above = pyo.value(body) - room, pyo.value(body) + room
        sides = self.random.choice([(below, None), (None, above), (below, above)])
        self.model.rows.add((sides[0], body, sides[1]))

    def _fixed(self):
        self.random.choice(list(self.model.x.values())).fix()

    def _pinned(self):
        """Closed bypasses, one of which a later row may hold."""
        first, second = (self._variable(0, (0, None)) for _ in range(2))
        self.model.rows.add(self.random.choice([first + second <= 0, first + 2 * second == 0]))
        self._equate(body := self._body(2) + first, pyo.value(body))

    def _dependent(self):
        equalities = [row for row in self.model.rows.values() if row.equality]
        if equalities:
            chosen = self.random.sample(equalities, min(2, len(equalities)))
            body = sum(self.random.choice(WEIGHTS) * row.body for row in chosen)
            self._equate(body, pyo.value(body))

    def _objective(self):
        m, rng = self.model, self.random
        cost = sum((var - var.value - rng.uniform(-2, 2)) ** 2 for var in m.x.values())
        sense = rng.choice([pyo.minimize, pyo.maximize])
        m.cost = pyo.Objective(expr=int(sense) * (cost + 0.3 * self._body(2)), sense=sense)

    def _scale(self):
        m, self.options = self.model, {"max_iter": 300}
        if self.random.random() < 0.3:
            m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
            self.options["nlp_scaling_method"] = "user-scaling"
            for item in (*m.x.values(), *m.rows.values(), m.cost):
                if self.random.random() < 0.6:
                    m.scaling_factor[item] = self.random.choice([0.01, 0.1, 10, 100])


def optimality_error(m):
    """How far the multipliers in the suffixes miss the first-order conditions, by Pyomo alone."""
    sense, slopes, worst = int(m.cost.sense), reverse_ad(m.cost.expr), 0.0
    free = [var for var in m.x.values() if not var.fixed]
    terms = {id(var): [slopes.get(var, 0)] for var in free}
    pressed = [(m.dual.get(row, 0), row.lslack(), row.uslack()) for row in m.rows.values()]
    for row in m.rows.values():
        slopes = reverse_ad(row.body) if row.body.is_potentially_variable() else {}
        for var in free if slopes else ():
            terms[id(var)].append(-m.dual.get(row, 0) * slopes.get(var, 0))
    for var in free:
        force = m.ipopt_zL_out.get(var, 0) + m.ipopt_zU_out.get(var, 0)
        parts = [*terms[id(var)], -force]
        worst = max(worst, abs(sum(parts)) / max(1, *map(abs, parts)))
        below = math.inf if var.lb is None else var.value - var.lb
        pressed.append((force, below, math.inf if var.ub is None else var.ub - var.value))
    for force, below, above in pressed:
        worst = max(worst, min(abs(force), below if sense * force > 0 else above))
    return worst


def _is_optimal(m):
    try:
        return violation(m) < 1e-5 and optimality_error(m) < 1e-3
    except (ArithmeticError, ValueError, TypeError):  # A slope is infinite there.
        return False


def compare(seed, solver="ipopt"):
    """What became of this model. Raises AssertionError if ipresolve did worse."""
    theirs, ours = SmoothModel(seed), SmoothModel(seed)
    try:
        results = pyo.SolverFactory(solver).solve(theirs.model, options=theirs.options)
        is_solved = pyo.check_optimal_termination(results) and violation(theirs.model) < 1e-5
    except (ApplicationError, ValueError):
        is_solved = False
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*the multipliers miss")
            results = ipresolve.solve(ours.model, solver, options=ours.options)
    except ApplicationError:
        assert not is_solved, "it crashed"
        return "neither solves it"
    assert results.presolve.status != "infeasible", "it is called infeasible"
    if not pyo.check_optimal_termination(results):
        assert not is_solved, f"it is lost: {results.solver.message}"
        return "neither solves it"
    assert violation(ours.model) < 1e-5, "the point violates the model"
    if not is_solved:
        return "only ipresolve solves it"
    if _is_optimal(theirs.model):
        assert _is_optimal(ours.model), "the multipliers are wrong"
    wanted = theirs.model.cost()
    excess = int(ours.model.cost.sense) * (ours.model.cost() - wanted) / max(1, abs(wanted))
    # Dependent rows can stop plain Ipopt short of the optimum.
    if ours.is_convex and excess > -1e-7:
        pairs = zip(theirs.model.x.values(), ours.model.x.values(), strict=True)
        assert all(abs(a.value - b.value) < 1e-3 * max(1, abs(a.value)) for a, b in pairs)
    if results.solver.fallback:
        return "the safety net was needed"
    return (
        "the same optimum" if abs(excess) < 1e-5 else f"a {'worse' if excess > 0 else 'better'} one"
    )


def main(count, first=0):
    logging.disable(logging.CRITICAL)
    tally = Counter()
    for seed in range(first, first + count):
        try:
            outcome = compare(seed)
        except Exception as error:
            outcome = "FAULT"
            print(f"seed {seed}: {error!r:.200}", flush=True)
        if "net" in outcome:
            print(f"seed {seed}: {outcome}", flush=True)
        tally[outcome] += 1
    print(dict(tally))
    return int("FAULT" in tally)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
