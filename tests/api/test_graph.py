import gzip
import sys
from importlib import util

import networkx
import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.common.collections import ComponentMap
from pyomo.core.expr.visitor import identify_variables
from pyomo.dae import ContinuousSet

import ipresolve
from cases.models import control, gas_network
from ipresolve.structure import partition
from tests.support import FREE, model, require

PARTITIONERS = ["metis", "mtkahypar"] if util.find_spec("mtkahypar") else ["metis"]


def names(items):
    return [getattr(item, "name", item) for item in items]


def plant(count=4):
    """Units in a row, each of which has a block within it, and a price that none holds."""
    m = pyo.ConcreteModel("plant")
    m.unit, m.price, m.streams = pyo.Block(range(count)), pyo.Var(), pyo.ConstraintList()
    for number, b in m.unit.items():
        b.inlet, b.outlet, b.core = pyo.Var(), pyo.Var(), pyo.Block()
        b.core.heat = pyo.Var()
        b.law = pyo.Constraint(expr=b.outlet == b.inlet * b.core.heat)
        if number:
            m.streams.add(b.inlet == m.unit[number - 1].outlet)
    m.sale = pyo.Constraint(expr=m.price == b.outlet)
    return m


def chain(count=12):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count))
    m.c = pyo.Constraint(range(count - 1), rule=lambda m, i: m.x[i] == m.x[i + 1] ** 2)
    return m


def test_edges_are_constraints_and_the_terms_that_couple():
    m, a, b, c, d, e = model(a=FREE, b=FREE, c=FREE, d=FREE, e=FREE)
    m.weight = pyo.Param(mutable=True, initialize=3)
    m.cost = pyo.Objective(expr=m.weight * (a + b**2 + (c - d) ** 2 + a * e) / 2)
    e.fix(2)
    require(m, first=a + b + c == e, again=a * b <= c, alone=d >= e, off=a == d).off.deactivate()
    graph = ipresolve.graph(m)
    found = [
        (sorted(names(edge.nodes)), names(edge.constraints), edge.terms) for edge in graph.edges
    ]
    assert found == [(["a", "b", "c"], ["first", "again"], 0), (["c", "d"], [], 1)]
    assert names(graph.links) == ["first", "again"] and names(graph.constraints(d)) == ["alone"]
    assert a in graph and e not in graph and len(graph) == 4
    assert graph.incidence().sum(axis=1).tolist() == [3, 2]


def test_blocks_as_nodes():
    m = plant()
    graph = ipresolve.graph(m, m.unit)
    assert names(graph) == ["unit[0]", "unit[1]", "unit[2]", "unit[3]", "price"]
    assert names(graph.links) == ["streams[1]", "streams[2]", "streams[3]", "sale"]
    assert names(graph.constraints(m.unit[1])) == ["unit[1].law"]
    assert names(graph.neighborhood(m.unit[0], 2)) == ["unit[0]", "unit[1]", "unit[2]"]
    edges = graph.incident_edges([m.unit[1], m.unit[2].inlet])
    assert [names(edge.constraints) for edge in edges] == [["streams[1]"], ["streams[3]"]]
    wider = graph.expand(graph.subgraph(m.unit[0]))
    assert names(wider) == ["unit[0]", "unit[1]"] and names(wider.links) == ["streams[1]"]


def test_a_variable_belongs_to_the_innermost_block():
    m = plant()
    graph = ipresolve.graph(m, [m.unit[0], m.unit[0].core])
    assert sorted(names(graph.variables(m.unit[0]))) == ["unit[0].inlet", "unit[0].outlet"]


def test_a_set_as_nodes_wherever_it_stands_in_an_index():
    m = pyo.ConcreteModel()
    m.t, m.pairs = ContinuousSet(initialize=[0, 0.5, 1]), pyo.Set(initialize=[(0, 1), (1, 0)])
    m.later = pyo.Set(within=m.t, initialize=[0.5, 1])
    m.flow, m.step, m.size = pyo.Var(m.pairs, m.t), pyo.Var(m.later), pyo.Var([0, 1])
    m.state = pyo.Block(m.t, rule=lambda b, _: b.add_component("level", pyo.Var([0, 1])))
    graph = ipresolve.graph(m, m.t)
    assert names(graph) == [0, 0.5, 1, "size[0]", "size[1]"]
    wanted = ["flow[0,1,1]", "flow[1,0,1]", "state[1].level[0]", "state[1].level[1]", "step[1]"]
    assert sorted(names(graph.variables(1))) == wanted
    assert len(ipresolve.graph(m, m.pairs).variables((0, 1))) == 3


def test_a_kernel_model():
    m = pmo.block()
    m.parts = pmo.block_list(pmo.block() for _ in range(2))
    for b in m.parts:
        b.x = pmo.variable()
    m.tie = pmo.constraint(m.parts[0].x == m.parts[1].x)
    found = ipresolve.graph(m, list(m.parts)).partition(2)
    assert found.links == [m.tie] and found.part_of(m.parts[1].x) == 1


@pytest.mark.parametrize("partitioner", PARTITIONERS)
@pytest.mark.parametrize("objective", ["cut", "connectivity"])
def test_the_papers_chain_is_cut_once_between_parts(partitioner, objective):
    graph = ipresolve.graph(control.tracking())
    found = graph.partition(8, objective=objective, partitioner=partitioner)
    assert len(found) == 8 and len(found.links) == 7 and found.imbalance <= 0.1
    assert "7 constraints" in str(found) and sum(found.sizes) == 198


def test_the_gas_network_is_cut_far_less_by_its_graph_than_by_time():
    m = gas_network.build(43, 8, 20)
    by_time = ipresolve.graph(m, m.time).partition({t: t // 2 for t in m.time})
    assert len(ipresolve.graph(m).partition(4).links) < 0.03 * len(by_time.links)


@given(
    st.lists(st.sets(st.integers(0, 11), min_size=1), max_size=15),
    st.integers(1, 12),
    st.sampled_from(PARTITIONERS),
)
def test_any_graph_gets_its_parts_and_its_true_links(rows, count, partitioner):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(12))
    m.c = pyo.Constraint(range(len(rows)), rule=lambda m, i: sum(m.x[j] for j in rows[i]) == 1)
    found = ipresolve.graph(m).partition(count, partitioner=partitioner)
    assert len(found) == count and min(found.sizes) > 0
    spans = {row: set(map(found.part_of, identify_variables(row.body))) for row in m.c.values()}
    assert found.links == [row for row, parts in spans.items() if len(parts - {None}) > 1]


@pytest.mark.parametrize("partitioner", PARTITIONERS)
def test_the_same_seed_gives_the_same_parts(partitioner):
    m = control.furnace(10, 8)
    runs = [
        ipresolve.graph(m).partition(5, seed=seed, partitioner=partitioner) for seed in (3, 3, 4)
    ]
    first, again, other = (list(map(run.part_of, m.heat.values())) for run in runs)
    assert first == again != other


@pytest.mark.parametrize("count", [2, 8])
def test_first_stage_decisions_are_set_aside(count):
    m = control.ponds(8, 8)
    found = ipresolve.graph(m).partition(count)
    assert names(found.border) == ["dose[north]", "dose[south]"] and not found.links
    assert found.part_of(m.dose["north"]) is None and "dose[north] and" in str(found)
    assert names(found.aggregate()) == [*range(count), "dose[north]", "dose[south]"]


def test_weights_move_the_cut():
    graph = ipresolve.graph(m := chain())
    assert graph.partition(2, 0, node_weights=ComponentMap([(m.x[0], 7)])).sizes == [3, 9]
    weights = dict.fromkeys(m.c.values(), 9) | {m.c[4]: 0.5}
    assert graph.partition(2, 0.4, edge_weights=weights).links == [m.c[4]]
    assert graph.partition(2, 0.4, edge_weights=list(weights.values())).links == [m.c[4]]


def test_an_assignment_and_the_variables_that_it_leaves_loose():
    m = plant()
    graph = ipresolve.graph(m, m.unit)
    found = graph.partition({b: "north" if number < 3 else "south" for number, b in m.unit.items()})
    assert found.sizes == [9, 4] and found.part_of(m.price) == found.part_of(m.unit[3]) == 1
    assert names(found.aggregate().links) == names(found.links) == ["streams[3]"]
    inner = found.subgraphs[0].partition([(m.unit[0], 7), ([m.unit[1], m.unit[2]], 2)])
    assert names(inner.links) == ["streams[1]"] and inner.part_of(m.unit[0].inlet) == 1
    with pytest.raises(KeyError, match="price is not in this graph"):
        inner.part_of(m.price)


def test_projections_and_the_file_for_gephi(tmp_path):
    m, x, y, z = model(x=FREE, y=FREE, z=FREE)
    m.odd = pyo.Var(['<a & "é">'])
    graph = ipresolve.graph(require(m, all=x + y + z == 1, two=x == y))
    assert dict(graph.to_networkx()["x"]) == {"y": {"weight": 2}, "z": {"weight": 1}}
    assert set(graph.to_networkx("bipartite")["edge 0"]) == {"x", "y", "z"}
    found = graph.partition([(x, 0), (y, 0), (z, 1), (m.odd, None)])
    found.write(tmp_path / "m.gexf")
    parts = networkx.get_node_attributes(networkx.read_gexf(tmp_path / "m.gexf"), "part")
    assert parts == {"x": 0, "y": 0, "z": 1, m.odd['<a & "é">'].name: -1}
    found.write(tmp_path / "m.gexf.gz", "bipartite")
    assert b"edge 1" in gzip.decompress((tmp_path / "m.gexf.gz").read_bytes())


@pytest.mark.parametrize("steps", [10, 1000])
def test_pictures_show_the_parts_apart(steps, tmp_path):
    found = ipresolve.graph(control.tracking(steps)).partition(2)
    dots = found.plot(tmp_path / "layout.png").axes[0].collections[-1]
    points, is_first = (
        np.array(dots.get_offsets()),
        (dots.get_facecolors() == dots.get_facecolors()[0]).all(axis=1),
    )
    first, second = points[is_first], points[~is_first]
    assert np.linalg.norm(first.mean(0) - second.mean(0)) > 2 * np.linalg.norm(first.std(0))
    image = found.plot_matrix(tmp_path / "matrix.png").axes[0].images[0].get_array()
    assert len(np.unique(image.reshape(-1, 4), axis=0)) == 4  # two parts, the link, and white
    assert (tmp_path / "layout.png").stat().st_size and (tmp_path / "matrix.png").stat().st_size


def test_an_empty_model(tmp_path):
    graph = ipresolve.graph(pyo.ConcreteModel())
    graph.plot(tmp_path / "a.png"), graph.plot_matrix(tmp_path / "b.png")
    assert graph.nodes == graph.edges == graph.links == [] and not graph.to_networkx()


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda m, g: g.partition(9), ValueError, "5 nodes can't make 9 parts"),
        (lambda m, g: g.partition(2.5), ValueError, "parts must be a whole number"),
        (lambda m, g: g.partition(2, -1), ValueError, "imbalance"),
        (lambda m, g: g.partition(2, objective="km1"), ValueError, "'cut' or 'connectivity'"),
        (lambda m, g: g.partition(2, partitioner="scotch"), ValueError, "'metis'"),
        (lambda m, g: g.partition(2, node_weights=[1, 2]), ValueError, "5 numbers, not 2"),
        (lambda m, g: g.partition(2, edge_weights={m.sale: -1}), ValueError, "at least 0"),
        (lambda m, g: g.partition({m.unit[0]: 0}), ValueError, r"no part to unit\[1\]"),
        (lambda m, g: g.partition([(m.unit, 0), (m.unit[1], 1)]), ValueError, "two parts"),
        (lambda m, g: g.partition([0, 1]), TypeError, "no pair"),
        (lambda m, g: g.neighborhood("pump"), KeyError, "not a node"),
        (lambda m, g: g.write("graph.dot"), ValueError, "must end in .gexf"),
        (lambda m, g: g.to_networkx("line"), ValueError, "projection"),
        (lambda m, g: ipresolve.graph(m, [m.price]), TypeError, "list of blocks"),
        (lambda m, g: ipresolve.graph(m, plant().unit), ValueError, "another model"),
        (lambda m, g: ipresolve.graph(m, pyo.RangeSet(4)), ValueError, "no unfixed variable is"),
    ],
)
def test_bad_input(call, error, text):
    m = plant()
    with pytest.raises(error, match=text):
        call(m, ipresolve.graph(m, m.unit))


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setattr(partition, "find_spec", lambda name: None)
    monkeypatch.setitem(sys.modules, "networkx", None)
    graph = ipresolve.graph(chain())
    for call in (lambda: graph.partition(2), graph.to_networkx):
        with pytest.raises(ImportError, match=r"pip install .ipresolve\[parts\]"):
            call()
