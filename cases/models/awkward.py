"""Small models with known answers, where absolute tolerances or a poor start mislead a solver."""

import math
from collections.abc import Callable
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from cases.models import doubtful


def membrane() -> pyo.ConcreteModel:
    """The permeability's whole range is a thousandth of a solver's relaxation of its bounds."""
    m = pyo.ConcreteModel("membrane")
    m.demand = pyo.Param(initialize=0.012, mutable=True)
    m.permeability = pyo.Var(bounds=(1e-12, 4e-12), initialize=2e-12)
    m.pressure, m.flux = pyo.Var(bounds=(1e5, 9e6), initialize=1e6), pyo.Var(initialize=1)
    m.transport = pyo.Constraint(expr=m.flux == 997 * m.permeability * (m.pressure - 3e5))
    m.output = pyo.Constraint(expr=m.flux >= m.demand)
    m.cost = pyo.Objective(expr=m.pressure / 1e6)
    return m


def kinetics() -> pyo.ConcreteModel:
    """A fit to exact concentrations of micromoles, whose squared errors are all below 1e-11."""
    m, times = pyo.ConcreteModel("kinetics"), [0.5, 1, 3, 6, 12]
    m.rate = pyo.Var(bounds=(0, 10), initialize=2)
    m.left = pyo.Var(times, initialize=3e-6)
    m.decay = pyo.Constraint(times, rule=lambda m, t: m.left[t] * (1 + m.rate * t) == 3e-6)
    m.error = pyo.Objective(expr=sum((m.left[t] - 3e-6 / (1 + 0.35 * t)) ** 2 for t in times))
    return m


def hydroxide() -> pyo.ConcreteModel:
    """Its root lies nine decades below its start."""
    m = pyo.ConcreteModel("hydroxide")
    m.product = pyo.Param(initialize=3e-34, mutable=True)
    m.metal, m.base = (pyo.Var(bounds=(0, None), initialize=0.5) for _ in range(2))
    m.saturation = pyo.Constraint(expr=m.metal * m.base**3 == m.product)
    m.charge = pyo.Constraint(expr=m.base == 3 * m.metal)
    return m


def diffusion() -> pyo.ConcreteModel:
    """A diffusivity of 1e-14 is a value of its own, and no remainder of a zero."""
    m = pyo.ConcreteModel("diffusion")
    m.heating = pyo.Param(initialize=50, mutable=True)
    m.temperature, m.diffusivity = pyo.Var(initialize=300), pyo.Var(initialize=1e-14)
    m.depth = pyo.Var(bounds=(0, None), initialize=1e-5)
    m.oven = pyo.Constraint(expr=m.temperature == 300 + m.heating)
    m.arrhenius = pyo.Constraint(expr=m.diffusivity == 2e-9 * pyo.exp(-4200 / m.temperature))
    m.penetration = pyo.Constraint(expr=m.depth**2 == 4 * 3600 * m.diffusivity)
    return m


def either_duty(heating: float = 1, cooling: float = 4) -> pyo.ConcreteModel:
    """A complementarity as a product. Each duty is drawn to its own target, and one must be 0."""
    m = pyo.ConcreteModel("either duty")
    m.heating, m.cooling = (pyo.Var(bounds=(0, None), initialize=1) for _ in range(2))
    m.either = pyo.Constraint(expr=m.heating * m.cooling <= 0)
    m.cost = pyo.Objective(expr=3 * (m.heating - heating) ** 2 + (m.cooling - cooling) ** 2)
    return m


def economy_of_scale() -> pyo.ConcreteModel:
    """Once one share is eliminated, the other's start is the worst split of all."""
    m = pyo.ConcreteModel("economy of scale")
    m.first, m.second = (pyo.Var(bounds=(0, 20), initialize=share) for share in (2, 3))
    m.total = pyo.Constraint(expr=m.first + m.second == 6)
    m.gain = pyo.Objective(expr=m.first**2 + m.second**2, sense=pyo.maximize)
    return m


def dispatch() -> pyo.ConcreteModel:
    """A linear program that counts one energy both in joules and in megawatt hours."""
    m = pyo.ConcreteModel("dispatch")
    m.wanted = pyo.Param(initialize=7, mutable=True)
    m.solar, m.coal = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 12))
    m.joules = pyo.Var(bounds=(0, None))
    m.meter = pyo.Constraint(expr=m.joules == 3.6e9 * m.solar)
    m.demand = pyo.Constraint(expr=m.solar + m.coal >= m.wanted)
    m.cost = pyo.Objective(expr=20 * m.solar + 70 * m.coal)
    return m


def settling() -> pyo.ConcreteModel:
    """A strictly convex optimum at which a large value has settled at zero."""
    m = pyo.ConcreteModel("settling")
    m.duty, m.pressure = pyo.Var(initialize=4e6), pyo.Var(initialize=1e5)
    m.cost = pyo.Objective(expr=7 + (m.duty / 4e6) ** 2 + (m.pressure / 3e5 - 1) ** 2)
    return m


def two_routes() -> pyo.ConcreteModel:
    """Only the sum of two flows counts, so the optimum is truly flat."""
    m = pyo.ConcreteModel("two routes")
    m.upper, m.lower, m.total = (pyo.Var(initialize=1) for _ in range(3))
    m.junction = pyo.Constraint(expr=m.total + m.total**3 == m.upper + m.lower)
    m.cost = pyo.Objective(expr=(m.total - 2) ** 2)
    return m


def steered_tank(elements: int = 8) -> pyo.ConcreteModel:
    """Collocation leaves the control at t = 0 free, and with it all that follows from it there."""
    m = pyo.ConcreteModel("steered tank")
    m.time = ContinuousSet(bounds=(0, 4))
    m.level, m.valve, m.inflow = (pyo.Var(m.time, initialize=1) for _ in range(3))
    m.rise = DerivativeVar(m.level)
    m.opening = pyo.Constraint(m.time, rule=lambda m, t: m.inflow[t] == 2 * m.valve[t])
    m.balance = pyo.Constraint(
        m.time, rule=lambda m, t: m.rise[t] == m.inflow[t] - pyo.sqrt(m.level[t])
    )
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)
    m.level[0].fix(1)
    errors = ((m.level[t] - 4) ** 2 + (m.valve[t] - 1) ** 2 for t in m.time if t > 0)
    m.cost = pyo.Objective(expr=sum(errors))
    return m


def regulator(steps: int = 60) -> pyo.ConcreteModel:
    """Its state and its control die away geometrically, far below any tolerance."""
    m = pyo.ConcreteModel("regulator")
    m.state, m.control = (
        pyo.Var(range(steps + 1), initialize=0),
        pyo.Var(range(steps), initialize=0),
    )
    m.step = pyo.Constraint(
        range(steps), rule=lambda m, t: m.state[t + 1] == m.state[t] + m.control[t]
    )
    m.state[0].fix(1)
    m.cost = pyo.Objective(expr=sum(m.state[t + 1] ** 2 + m.control[t] ** 2 for t in range(steps)))
    return m


class Case(NamedTuple):
    build: Callable[[], pyo.ConcreteModel]
    answer: dict[str, float]  # by the name of a variable or of an objective
    cautions: frozenset[str] = frozenset()


_DIFFUSIVITY, _GOLDEN_RATIO = 2e-9 * math.exp(-12), (math.sqrt(5) - 1) / 2
_UNDETERMINED = frozenset({"undetermined"})
CASES = {
    "membrane": Case(membrane, {"permeability": 4e-12, "pressure": 3e5 + 0.012 / 997 / 4e-12}),
    "kinetics": Case(kinetics, {"rate": 0.35}),
    "hydroxide": Case(hydroxide, {"metal": (3e-34 / 27) ** 0.25}),
    "salt": Case(doubtful.salt, {"metal": math.sqrt(doubtful.SOLUBILITY_PRODUCT / 2)}),
    "diffusion": Case(diffusion, {"diffusivity": _DIFFUSIVITY, "depth": 120 * _DIFFUSIVITY**0.5}),
    "either_duty": Case(lambda: either_duty(-1), {"cooling": 4, "cost": 3}),
    "economy_of_scale": Case(economy_of_scale, {"gain": 36}),
    "dispatch": Case(dispatch, {"joules": 1.8e10, "cost": 240}),
    "settling": Case(settling, {"pressure": 3e5, "cost": 7}),
    "regulator": Case(regulator, {"control[0]": -_GOLDEN_RATIO, "cost": _GOLDEN_RATIO}),
    "two_routes": Case(two_routes, {"total": 2}, _UNDETERMINED),
    "steered_tank": Case(steered_tank, {}, _UNDETERMINED),
    "heater": Case(doubtful.heater, {"flow": 2}, _UNDETERMINED | {"redundant"}),
    "fermenter": Case(doubtful.fermenter, {"sugar": 8}, frozenset({"collapsed"})),
}
