"""The gas network of Jalving, Shin and Zavala, equations (4.29) to (4.33), on a made-up map.

Their data are not public. This network has as many junctions, pipes, compressors, supplies and
demands. Pressures are in bar, flows in kg/s, powers in MW, and the line pack in tonnes.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
import scipy

SOUND_SQUARED, FRICTION, HOUR, BAR = 1.4e5, 0.01, 3600.0, 1e5
HEAT, EXPONENT = 0.64, 0.2857  # cp T in MJ/kg, and (gamma - 1) / gamma


class Map(NamedTuple):
    links: list[tuple[int, int]]  # from the end that is nearer to a supply
    lengths: Any  # in metres
    compressors: set[int]  # places among the links
    supplies: list[int]
    demands: list[int]


def random_map(junctions: int) -> Map:
    """Join random towns by a minimum spanning tree, and the shortest links that close loops."""
    random, share = np.random.default_rng(0), junctions / 172
    towns = random.uniform(0, 400e3 * math.sqrt(share), (junctions, 2))
    distances = scipy.spatial.distance.cdist(towns, towns)
    tree = scipy.sparse.csgraph.minimum_spanning_tree(distances)
    hops = scipy.sparse.csgraph.shortest_path(tree, directed=False, unweighted=True)
    loops = np.argsort(np.where(np.triu(hops > 2), distances, np.inf), axis=None)
    ends = np.divmod(loops[: round(231 * share) - tree.nnz], junctions)
    pairs = np.hstack([tree.nonzero(), ends]).T.tolist()
    supplies = [int(towns.sum(axis=1).argmin())]
    while len(supplies) < round(4 * share):
        supplies.append(int(distances[supplies].min(axis=0).argmax()))
    depth = hops[supplies].min(axis=0)
    links = [(a, b) if depth[a] <= depth[b] else (b, a) for a, b in pairs]
    first = sorted(range(tree.nnz), key=lambda place: depth[links[place][0]])
    others = [town for town in random.permutation(junctions).tolist() if town not in supplies]
    lengths = np.array([max(5e3, distances[link]) for link in links])
    compressors = set(first[::3][: round(16 * share)])
    return Map(links, lengths, compressors, supplies, others[: round(153 * share)])


def _junction(b: Any, time: Any, is_supply: bool, load: float, phase: float) -> None:
    b.pressure = pyo.Var(time, bounds=(30, 50 if is_supply else 70), initialize=50)
    b.supply = (
        pyo.Var(time, bounds=(0, 150), initialize=50) if is_supply else dict.fromkeys(time, 0)
    )
    targets = {t: load * (1 + 0.3 * math.sin(t / 24 * 2 * math.pi + phase)) for t in time}
    b.demand = pyo.Var(time, bounds=lambda _, t: (0, targets[t])) if load else targets


def _pipe(b: Any, time: Any, points: int, length: float, diameter: float = 0.6) -> None:
    area, step, cells = math.pi * diameter**2 / 4, length / (points - 1), range(points - 1)
    storage_factor, pressure_factor = SOUND_SQUARED / area / BAR * HOUR / step, BAR / step
    drag_factor = 8 * FRICTION * SOUND_SQUARED / (math.pi**2 * diameter**5 * BAR)
    b.p = pyo.Var(time, range(points), bounds=(20, 80), initialize=50)
    b.f = pyo.Var(time, range(points), initialize=10)
    b.pack = pyo.Var(time, initialize=area * length * 50 * BAR / SOUND_SQUARED / 1e3)
    b.p_in, b.p_out = (pyo.Var(time, initialize=50) for _ in range(2))
    b.f_in, b.f_out = (pyo.Var(time, initialize=10) for _ in range(2))
    p, f, last = b.p, b.f, points - 1

    def mass(_: Any, t: int, k: int) -> Any:
        return p[t, k] - p[max(0, t - 1), k] == storage_factor * (f[t, k] - f[t, k + 1])

    def momentum(_: Any, t: int, k: int) -> Any:
        inertia = (f[t, k] - f[t - 1, k]) / (area * HOUR) if t else 0
        # The smooth |f| keeps a loop at rest from being singular.
        drag = drag_factor * f[t, k] * pyo.sqrt(f[t, k] ** 2 + 0.01) / p[t, k]
        return (inertia + drag) / pressure_factor == p[t, k] - p[t, k + 1]

    b.mass = pyo.Constraint(
        time, cells, rule=lambda _, t, k: mass(b, t, k) if t else f[t, k] == f[t, k + 1]
    )
    b.momentum = pyo.Constraint(time, cells, rule=momentum)
    b.ends = pyo.ConstraintList()
    for t in time:
        for port, end in (
            (b.p_in, p[t, 0]),
            (b.p_out, p[t, last]),
            (b.f_in, f[t, 0]),
            (b.f_out, f[t, last]),
        ):
            b.ends.add(port[t] == end)
    tonnes = area * step * BAR / SOUND_SQUARED / 1e3
    b.packing = pyo.Constraint(
        time, rule=lambda _, t: b.pack[t] == tonnes * sum(p[t, k] for k in cells)
    )
    b.refilled = pyo.Constraint(expr=b.pack[time.last()] >= b.pack[0])


def _compressor(b: Any, time: Any) -> None:
    b.ratio = pyo.Var(time, bounds=(1, 1.5), initialize=1.1)
    b.power = pyo.Var(time, initialize=1)
    b.p_in, b.p_out = (pyo.Var(time, bounds=(20, 80), initialize=50) for _ in range(2))
    b.f_in, b.f_out = (pyo.Var(time, bounds=(0, None), initialize=10) for _ in range(2))
    b.lift = pyo.Constraint(time, rule=lambda _, t: b.p_out[t] == b.ratio[t] * b.p_in[t])
    b.through = pyo.Constraint(time, rule=lambda _, t: b.f_in[t] == b.f_out[t])
    b.work = pyo.Constraint(
        time, rule=lambda _, t: b.power[t] == HEAT * b.f_in[t] * (b.ratio[t] ** EXPONENT - 1)
    )


def build(junctions: int = 172, hours: int = 24, points: int = 39) -> Any:
    """Build the network, by default with about as many variables as the paper's 432,048."""
    net, random = random_map(junctions), np.random.default_rng(1)
    m = pyo.ConcreteModel("gas network")
    m.time = pyo.RangeSet(0, hours - 1)
    m.junction, m.link = pyo.Block(range(junctions)), pyo.Block(range(len(net.links)))
    for j, b in m.junction.items():
        load = random.uniform(1, 4) * (j in net.demands)
        _junction(b, m.time, j in net.supplies, load, random.uniform(0, 1))
    flows = {(j, t): [b.supply[t] - b.demand[t]] for j, b in m.junction.items() for t in m.time}
    m.joints = pyo.ConstraintList()
    for place, (first, second) in enumerate(net.links):
        b = m.link[place]
        if place in net.compressors:
            _compressor(b, m.time)
        else:
            _pipe(b, m.time, points, net.lengths[place])
        for t in m.time:
            m.joints.add(b.p_in[t] == m.junction[first].pressure[t])
            m.joints.add(b.p_out[t] == m.junction[second].pressure[t])
            flows[first, t].append(-b.f_in[t])
            flows[second, t].append(b.f_out[t])
    m.balance = pyo.Constraint(range(junctions), m.time, rule=lambda _, *k: sum(flows[k]) == 0)
    power = sum(m.link[place].power[t] for place in net.compressors for t in m.time)
    m.cost = pyo.Objective(
        expr=power - sum(m.junction[j].demand[t] for j in net.demands for t in m.time)
    )
    return m
