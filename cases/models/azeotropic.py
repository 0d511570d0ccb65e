"""A column of methanol, methyl butyrate and toluene that has three steady states.

The model is that of Guettinger, Dorn and Morari (1997), with constant molar overflow and Wilson's
activity coefficients. The figures are those with which Baharev, Neumaier and Schichl (2019) ran it.
"""

from typing import Any

import pyomo.environ as pyo

COMPONENTS = ("methanol", "butyrate", "toluene")
FEED = (0.4098370, 0.01229769, 0.06090665)
DISTILLATE, VAPOUR, PRESSURE = 0.4342, 1.38, 1e5
# ln(p / Pa) = a + b / (T / K + c)
ANTOINE = ((23.4832, -3634.01, -33.768), (20.5110, -2664.30, -79.483), (20.9064, -3096.52, -53.668))
# ln(Lambda) = r + s / (T / K)
WILSON_R = ((0, 0.7411, 0.9645), (-1.0250, 0, -1.4350), (-0.9645, 2.7470, 0))
WILSON_S = ((0, -477.00, -903.1024), (72.78, 0, 768.20), (-140.9995, -1419.0, 0))


def _vapour(liquid: list[Any], temperature: Any) -> list[Any]:
    """Return the vapour's mole fractions in equilibrium with this liquid."""
    each = range(len(COMPONENTS))
    pairs = [
        [pyo.exp(WILSON_R[i][k] + WILSON_S[i][k] / temperature) if i != k else 1 for k in each]
        for i in each
    ]
    means = [sum(pairs[i][k] * liquid[k] for k in each) for i in each]
    fractions = []
    for i, (a, b, c) in enumerate(ANTOINE):
        excess = 1 - sum(liquid[k] * pairs[k][i] / means[k] for k in each)
        fugacity = pyo.exp(a + b / (temperature + c) + excess) / means[i]
        fractions.append(liquid[i] * fugacity / PRESSURE)
    return fractions


def build(stages: int = 60, feed_stage: int | None = None) -> Any:
    """Build the column. Stage 1 lies under a total condenser, and the last is the reboiler."""
    feed_stage = feed_stage or min(30, stages // 2 + 5)
    m = pyo.ConcreteModel(f"column{stages}")
    m.stages = pyo.RangeSet(stages)
    m.x = pyo.Var(m.stages, COMPONENTS, bounds=(0, 1))
    m.T = pyo.Var(m.stages, bounds=(336.3, 383.4))
    vapours = {j: _vapour([m.x[j, name] for name in COMPONENTS], m.T[j]) for j in m.stages}
    m.y = pyo.Expression(m.stages, COMPONENTS, rule=lambda _, j, c: vapours[j][COMPONENTS.index(c)])

    def down(j: int, name: str) -> Any:
        """Return what leaves stage j as a liquid, or the condenser as reflux."""
        flow = VAPOUR * (j < stages) - DISTILLATE + sum(FEED) * (j >= feed_stage)
        return flow * (m.x[j, name] if j else m.y[1, name])

    def balance(_: Any, j: int, name: str) -> Any:
        rising = VAPOUR * m.y[j + 1, name] if j < stages else 0
        fed = FEED[COMPONENTS.index(name)] * (j == feed_stage)
        return down(j - 1, name) + rising + fed == down(j, name) + VAPOUR * m.y[j, name]

    m.balance = pyo.Constraint(m.stages, ["methanol", "toluene"], rule=balance)
    m.boiling = pyo.Constraint(m.stages, rule=lambda _, j: sum(m.y[j, :]) == 1)
    m.fractions = pyo.Constraint(m.stages, rule=lambda _, j: sum(m.x[j, :]) == 1)
    return m
