"""DC optimal power flow on a PGLib network, as problem (4.34) of Jalving, Shin and Zavala.

As in their study, a bus can buy or dump power at a high price, which keeps each part feasible.
"""

import math
from typing import Any

import pyomo.environ as pyo
from egret.parsers.matpower_parser import create_ModelData

from cases.models.power_flow import case_file

SMOOTHING, SLACK_PRICE = 1e5, 1e6


def build(case: str = "case9241_pegase") -> Any:
    """Build the model, whose powers are in units of the case's base."""
    data = create_ModelData(str(case_file(case)))
    base = data.data["system"]["baseMVA"]
    lines, units = (dict(data.elements(kind, in_service=True)) for kind in ("branch", "generator"))
    buses = [name for name, _ in data.elements("bus")]
    m = pyo.ConcreteModel("DC power flow")
    m.angle, m.flow = pyo.Var(buses, initialize=0), pyo.Var(list(lines), initialize=0)
    m.angle[data.data["system"]["reference_bus"]].fix(0)
    m.bought, m.dumped = (pyo.Var(buses, bounds=(0, 100)) for _ in range(2))
    m.power = pyo.Var(list(units))
    inflows = {bus: [m.bought[bus] - m.dumped[bus]] for bus in buses}
    costs = [SLACK_PRICE * (m.bought[bus] + m.dumped[bus]) for bus in buses]
    for _, load in data.elements("load"):
        inflows[load["bus"]].append(-load["p_load"] / base)
    for name, unit in units.items():
        m.power[name].bounds = unit["p_min"] / base, unit["p_max"] / base
        inflows[unit["bus"]].append(m.power[name])
        prices = unit["p_cost"]["values"].items()
        costs += [price * (base * m.power[name]) ** n for n, price in prices if n and price]
    m.ohm, m.spread = pyo.Constraint(list(lines)), pyo.Constraint(list(lines))
    for name, line in lines.items():
        gap = m.angle[line["from_bus"]] - m.angle[line["to_bus"]]
        admittance = line["reactance"] / (line["resistance"] ** 2 + line["reactance"] ** 2)
        m.ohm[name] = m.flow[name] == admittance * gap
        least, most = (math.radians(line[f"angle_diff_{end}"]) for end in ("min", "max"))
        m.spread[name] = least, gap, most
        inflows[line["from_bus"]].append(-m.flow[name])
        inflows[line["to_bus"]].append(m.flow[name])
        costs.append(SMOOTHING / 2 * gap**2)
    m.balance = pyo.Constraint(buses, rule=lambda _, bus: sum(inflows[bus]) == 0)
    m.cost = pyo.Objective(expr=sum(costs))
    return m
