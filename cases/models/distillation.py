"""DIST: optimal control of a binary distillation column, from Naik, Biegler, Bent and Parker."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo import dae
from scipy.optimize import fsolve

STAGES = 32
FEED_STAGE = 17
FEED = 0.4
NOMINAL_VOLATILITY = 1.6
NOMINAL_FEED_FRACTION = 0.5
FIRST_REFLUX_RATIO = 3.0
TARGET_PURITY = 0.895814
TARGET_REFLUX_RATIO = 2.0
OPTIMUM = 35.423877


def build(
    elements: int = 300,
    volatility: float = NOMINAL_VOLATILITY,
    feed_fraction: float = NOMINAL_FEED_FRACTION,
) -> Any:
    """Build the column over this many finite elements, starting from its nominal steady state."""
    m = pyo.ConcreteModel("distillation")
    m.stages = pyo.RangeSet(STAGES)
    m.t = dae.ContinuousSet(initialize=range(1, elements))
    first, steady = m.t.first(), dict(enumerate(_steady_state().tolist(), start=1))
    distillate = feed_fraction * FEED
    m.volatility = pyo.Param(initialize=volatility, mutable=True)
    m.feed_fraction = pyo.Param(initialize=feed_fraction, mutable=True)

    m.u1 = pyo.Var(m.t, bounds=(1, 5), initialize=FIRST_REFLUX_RATIO)
    m.rr = pyo.Var(m.t, initialize=FIRST_REFLUX_RATIO)
    m.L = pyo.Var(m.t, initialize=0.6)
    m.V = pyo.Var(m.t, initialize=0.8)
    m.FL = pyo.Var(m.t, initialize=1.0)
    m.x = pyo.Var(m.stages, m.t, initialize=lambda m, n, t: steady[n])
    m.y = pyo.Var(m.stages, m.t)
    m.dx = dae.DerivativeVar(m.x, wrt=m.t)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=elements, scheme="BACKWARD")
    m.u1[first].fix()

    def balance(m: Any, n: int, t: float) -> Any:
        if t == first:
            return pyo.Constraint.Skip
        x, y = (lambda k: m.x[k, t]), (lambda k: m.y[k, t])
        return m.dx[n, t] == _rate(n, x, y, m.L[t], m.V[t], m.FL[t], m.feed_fraction, distillate)

    m.reflux_ratio = pyo.Constraint(m.t, rule=lambda m, t: m.rr[t] == m.u1[t])
    m.reflux = pyo.Constraint(m.t, rule=lambda m, t: m.L[t] == m.rr[t] * distillate)
    m.vapour = pyo.Constraint(m.t, rule=lambda m, t: m.V[t] == m.L[t] + distillate)
    m.stripping = pyo.Constraint(m.t, rule=lambda m, t: m.FL[t] == FEED + m.L[t])
    m.equilibrium = pyo.Constraint(
        m.stages, m.t, rule=lambda m, n, t: m.y[n, t] == _vapour_fraction(m.x[n, t], m.volatility)
    )
    m.balance = pyo.Constraint(m.stages, m.t, rule=balance)
    m.initial = pyo.Constraint(m.stages, rule=lambda m, n: m.x[n, first] == steady[n])
    m.tracking = pyo.Objective(
        expr=sum(
            1000 * (m.y[1, t] - TARGET_PURITY) ** 2 + (m.u1[t] - TARGET_REFLUX_RATIO) ** 2
            for t in m.t
            if t != first
        )
    )
    return m


def set_parameters(model: Any, volatility: float, feed_fraction: float) -> None:
    """Set the parameters. As in the paper, the distillate's flow and the start stay."""
    model.volatility, model.feed_fraction = volatility, feed_fraction


def _vapour_fraction(x: Any, volatility: Any) -> Any:
    return volatility * x / (1 + (volatility - 1) * x)


def _rate(
    n: int, x: Any, y: Any, reflux: Any, vapour: Any, liquid: Any, fraction: Any, distillate: float
) -> Any:
    """Return how fast stage n's composition changes. `liquid` is the flow below the feed."""
    if n == 1:
        return vapour * (y(2) - x(1)) / 0.5
    if n == STAGES:
        return liquid * x(n - 1) - (FEED - distillate) * x(n) - vapour * y(n)
    if n == FEED_STAGE:
        descending = FEED * fraction + reflux * x(n - 1) - liquid * x(n)
    else:
        descending = (reflux if n < FEED_STAGE else liquid) * (x(n - 1) - x(n))
    return (descending - vapour * (y(n) - y(n + 1))) / 0.25


def _steady_state() -> np.ndarray:
    distillate = NOMINAL_FEED_FRACTION * FEED
    reflux = FIRST_REFLUX_RATIO * distillate

    def rates(x: np.ndarray) -> list[float]:
        y = _vapour_fraction(x, NOMINAL_VOLATILITY)
        flows = (reflux, reflux + distillate, reflux + FEED)
        return [
            _rate(
                n, lambda k: x[k - 1], lambda k: y[k - 1], *flows, NOMINAL_FEED_FRACTION, distillate
            )
            for n in range(1, STAGES + 1)
        ]

    return fsolve(rates, np.linspace(0.9, 0.1, STAGES), xtol=1e-13)
