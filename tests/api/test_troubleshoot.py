import json

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ipresolve
from cases.models import flowsheets, mistakes
from ipresolve.command.main import main
from tests.solving.fakes import fake_solver
from tests.support import FREE, model, require, violation


def pumps():
    m, north, south, demand = model(north=(0, 40), south=(0, None), demand=FREE)
    m.rating = pyo.Param(initialize=20, mutable=True)
    south.setub(2 * m.rating)
    demand.fix(95)
    return require(m, supply=north + south == demand)


def circle():
    """The line misses the circle, and propagation can't see that."""
    m, x, y, far = model(x=FREE, y=FREE, far=FREE)
    x.value, y.value = 0.5, 0.2
    far.fix(1.6)
    return require(m, round=x**2 + y**2 + 0.5 * x * y == 1, line=x + y + 0.01 * x**3 == far)


def moves(report):
    return [
        [(c.component.name, c.kind, c.new) for c in repair.changes] for repair in report.repairs
    ]


def assert_all_work(build, **keywords):
    for place in range(count := len(ipresolve.troubleshoot(build(), **keywords).repairs)):
        ipresolve.troubleshoot(m := build(), **keywords).repairs[place].apply()
        assert violation(m) <= 1e-6 and ipresolve.troubleshoot(m).verdict == "feasible"
    assert count


def test_a_proof_and_the_smallest_move_of_each_kind(solver):
    report = ipresolve.troubleshoot(m := pumps())
    assert report.verdict == "infeasible" and report.explanation.constraints == [m.supply]
    wanted = [("demand", "fixed", 80), ("north", "upper", 55), ("rating", "parameter", 27.5)]
    assert moves(report)[0] == wanted[:1] and sorted(moves(report)) == [[move] for move in wanted]
    assert (m.demand.value, m.north.value, m.north.ub) == (95, None, 40)
    assert_all_work(pumps)


def test_an_inequality_may_give_but_no_equation():
    def build():
        m, x, y = model(x=FREE, y=FREE)
        return require(m, balance=x + y == 10, first=(1, x, 3), second=y <= 4)

    found = moves(ipresolve.troubleshoot(build()))
    assert found == [[("second", "upper", 7)], [("first", "upper", 6)]]
    assert_all_work(build)


def test_a_bound_that_guards_the_physics_comes_last_and_a_domain_never():
    m, flow, left, drawn = model(flow=FREE, left=(0, None), drawn=FREE)
    flow.fix(1), drawn.fix(1.01)
    require(m, balance=left == flow - drawn)
    assert moves(ipresolve.troubleshoot(m))[2:] == [[("left", "lower", -0.01)]]
    left.domain = pyo.NonNegativeReals
    assert len(ipresolve.troubleshoot(m).repairs) == 2


def test_adjustable_narrows_the_choice():
    m = pumps()
    assert moves(ipresolve.troubleshoot(m, [m.rating])) == [[("rating", "parameter", 27.5)]]
    assert not ipresolve.troubleshoot(m, []).repairs
    for wrong, text in (m.supply, "anything to change"), (pumps().demand, "another model"):
        with pytest.raises(ValueError, match=text):
            ipresolve.troubleshoot(m, [wrong])


def test_two_mistakes_take_two_changes():
    def build():
        m = pyo.ConcreteModel()
        m.x, m.wanted = pyo.Var([1, 2], domain=pyo.UnitInterval), pyo.Var([1, 2], initialize=3)
        m.wanted.fix()
        m.c = pyo.Constraint([1, 2], rule=lambda m, i: m.x[i] ** 2 == m.wanted[i])
        return m

    assert moves(ipresolve.troubleshoot(build())) == [
        [(f"wanted[{i}]", "fixed", 1) for i in (1, 2)]
    ]
    assert_all_work(build)


def test_a_fixed_value_outside_a_domain_or_its_own_bounds():
    m, x, y = model(x=(0, 5), y=FREE)
    y.fix(-2)
    assert moves(ipresolve.troubleshoot(require(m, row=x == pyo.log(y))))[0] == [("y", "fixed", 1)]
    y.fix(9), y.setub(5)
    assert moves(ipresolve.troubleshoot(m))[0] == [("y", "fixed", 5)]


def test_a_whole_number_stays_whole():
    m, trucks, cargo = model(trucks=FREE, cargo=FREE)
    trucks.domain = pyo.Integers
    trucks.fix(2)
    m.size = pyo.Param(initialize=4)
    require(m, all=cargo == 13, room=cargo <= m.size * trucks)
    assert moves(ipresolve.troubleshoot(m, trucks)) == [[("trucks", "fixed", 4)]]


def test_strong_tightening_proves_what_presolve_cannot(solver):
    m = mistakes.ammonia()
    assert ipresolve.run(m).status == "reduced"
    report = ipresolve.troubleshoot(m)
    assert report.verdict == "infeasible" and "kmol/h" in str(report.repairs[0])
    assert report.to_dict()["tried"][4] == {"step": "strong tightening", "outcome": "a proof"}


def test_without_a_proof_it_names_the_conflicting_constraints(monkeypatch):
    monkeypatch.setattr("ipresolve.studies.repair.steps.proof_around", lambda *_: None)
    report = ipresolve.troubleshoot(circle())
    found = report.to_dict()
    assert report.verdict == "suspected" and report.explanation is None
    assert {*(row["constraint"] for row in found["missed"]), *found["opposing"]} == {
        "round",
        "line",
    }
    assert moves(report) == [[("far", "fixed", pytest.approx(1.2675, abs=1e-3))]]
    assert len(str(report).splitlines()) < 25


def test_the_residuals_tell_what_was_changed():
    m = pyo.ConcreteModel()
    m.share, m.total = pyo.Var(range(9), initialize=1), pyo.Var(bounds=(0, 12), initialize=9)
    m.part = pyo.Var(range(9), initialize=1)
    m.share.fix()
    m.each = pyo.Constraint(range(9), rule=lambda m, i: m.part[i] ** 2 == m.share[i] ** 2)
    m.sum = pyo.Constraint(expr=m.total == sum(m.part.values()))
    m.part.setlb(0)
    m.share[6].fix(4.1)
    report = ipresolve.troubleshoot(m)
    assert moves(report)[0] == [("share[6]", "fixed", 4)] and len(report.repairs) == 5
    assert "your values fit 1" in str(report)


@pytest.mark.parametrize("name", ["celsius", "fractions", "megawatts"])
def test_real_mistakes(name, ipopt):
    planted = {"celsius": "coolant_temperature", "fractions": "purge", "megawatts": "pl['14']"}
    report = ipresolve.troubleshoot(m := mistakes.MISTAKES[name]())
    fitting = [r for r in report.repairs if planted[name] in r.changes[0].component.name]
    fitting[0].apply()
    assert report.verdict == "infeasible" and violation(m) < 1e-5


def test_a_flowsheet_from_a_cold_start_is_feasible(ipopt):
    report = ipresolve.troubleshoot(m := flowsheets.reactor_loop())
    report.load()
    assert report.verdict == "feasible" and not report.repairs
    assert "are a solution" in str(ipresolve.troubleshoot(m))


@settings(max_examples=15)
@given(st.lists(st.lists(st.integers(-3, 3), min_size=5, max_size=5), min_size=1, max_size=4))
def test_a_repair_always_works_and_a_feasible_verdict_has_its_point(rows):
    m = pyo.ConcreteModel()
    m.x, m.given = pyo.Var(range(3), bounds=(-2, 2)), pyo.Var(range(len(rows)))
    m.c = pyo.ConstraintList()
    for place, (a, b, c, d, e) in enumerate(rows):
        m.given[place].fix(4 * e)
        m.c.add(a * m.x[0] + b * m.x[1] ** 2 + c * m.x[2] + d * m.x[0] * m.x[2] == m.given[place])
    report = ipresolve.troubleshoot(m)
    report.load() if report.verdict == "feasible" else report.repairs[-1].apply()
    assert violation(m) < 1e-5


def test_dependent_equations_are_named():
    m, x, y, z, w = model(x=FREE, y=FREE, z=FREE, w=FREE)
    x.value = y.value = z.value = w.value = 1
    require(m, a=x + y == 2, b=y + z**2 == 2, c=x - z**2 == 0, other=w**3 == 1)
    assert sorted(ipresolve.troubleshoot(m).to_dict()["dependent"]) == ["a", "b", "c"]
    m.c.set_value(x + z == 2)
    assert ipresolve.troubleshoot(m).to_dict()["dependent"] == []


def test_too_much_is_fixed():
    m, x, y, z = model(x=FREE, y=FREE, z=FREE)
    y.fix(2), z.fix(3)
    report = ipresolve.troubleshoot(require(m, first=x == y, second=x == z))
    assert "first and second" in report.to_dict()["structure"]
    kinds = [repair.changes[0].kind for repair in report.repairs]
    assert kinds == ["fixed", "fixed", "deactivate", "deactivate", "free"]


def test_unknown_says_what_was_tried(tmp_path, monkeypatch):
    monkeypatch.setattr("ipresolve.studies.repair.steps.proof_around", lambda *_: None)
    m = circle()
    report = ipresolve.troubleshoot(
        m, [], solver=fake_solver(tmp_path, "time.sleep(600)"), timelimit=3
    )
    assert report.verdict == "unknown" and "the solver: fake was stopped" in str(report)
    with pytest.raises(ValueError, match="no solution to load"):
        report.load()


def test_a_repair_refuses_a_model_that_has_changed():
    report = ipresolve.troubleshoot(m := pumps())
    m.rating = 10
    with pytest.raises(ValueError, match="rating is now 10"):
        report.repairs[0].apply()
    assert m.demand.value == 95


def test_a_kernel_model():
    m = pmo.block()
    m.p, m.x = pmo.parameter(9), pmo.variable(lb=1, ub=2)
    m.row = pmo.constraint(body=m.x**2, lb=m.p)
    report = ipresolve.troubleshoot(m)
    assert sorted(moves(report)) == [[("p", "parameter", 4)], [("x", "upper", 3)]]
    report.repairs[0].apply()
    assert m.x.value**2 >= m.p.value - 1e-6


def blurred(bounds):
    """In exact arithmetic the holdup is 2. A fraction without bounds leaves room for any."""
    m, speed, flow, density, fraction, holdup = model(
        speed=FREE, flow=FREE, density=FREE, fraction=bounds, holdup=(4, None)
    )
    require(m, fast=speed == 3, moving=flow == speed * density, carried=flow * fraction == 6)
    return require(m, held=holdup == density * fraction)


def test_the_tolerance_is_carried_through_a_product():
    assert ipresolve.run(blurred((0, 1))).status == "infeasible"


def test_a_conflict_within_the_tolerance_is_suspected(tmp_path):
    result = ipresolve.run(m := blurred(FREE))
    assert result.status == "reduced" and len(result.suspected.constraints) == 4
    assert ipresolve.run(circle()).suspected is None
    lines = ipresolve.solve(m, fake_solver(tmp_path, "answer(1, 200)")).solver.message.splitlines()
    assert "in exact arithmetic" in lines[-2] and lines[-1].endswith("troubleshoot(model))")


def test_a_quotient_is_zero_only_with_its_numerator():
    m, x, y = model(x=FREE, y=FREE)
    assert ipresolve.run(require(m, row=x / y == 0)).bounds(x) == (0, 0)


def test_the_command(tmp_path, capsys):
    m = pumps()
    m.demand.unfix(), m.demand.setlb(95), m.demand.setub(95)
    m.write(
        path := str(tmp_path / "m.nl"),
        io_options={"symbolic_solver_labels": True, "linear_presolve": False},
    )
    assert main([path, "--troubleshoot", "--json", "--report", str(tmp_path / "r.html")]) == 1
    first = json.loads(capsys.readouterr().out)["repairs"][0]
    assert first["text"] == "Lower demand from 95 to 80." and first["values"]["demand"] == 80
    assert "Lower demand" in (tmp_path / "r.html").read_text()
    assert main([path, "--troubleshoot", "-o", "r.nl"]) == 2
