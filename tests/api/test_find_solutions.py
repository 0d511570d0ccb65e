import math

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.mpec import Complementarity, complements

from ipresolve import ModelError, find_solutions
from ipresolve.runtime.budget import Budget
from ipresolve.studies.multiplicity.search import Refiner
from tests.studies.multiplicity.systems import slab, square
from tests.support import FREE, model, require


def _circle_and_line():
    m, x, y = model(x=(-5, 5), y=(-5, 5))
    return require(m, circle=x**2 + y**2 == 25, line=x + y == 1), x, y


def test_solutions_are_a_sequence_and_leave_the_model_alone():
    m, x, y = _circle_and_line()
    x.value = 0.5
    found = find_solutions(m)
    assert [solution[x] for solution in found] == pytest.approx([-3, 4], abs=1e-14)
    assert found[::-1][0] is found[-1] and (x.value, y.value, x.bounds) == (0.5, None, (-5, 5))
    found[1].load()
    assert (x.value, y.value) == pytest.approx((4, -3))


def test_the_report_lists_them():
    headline, table = str(find_solutions(_circle_and_line()[0])).split("\n\n")
    assert "has 2 solutions, and no other" in headline
    assert [line.split() for line in table.splitlines()] == [
        ["verified", "x", "y"],
        ["0", "yes", "-3", "4"],
        ["1", "yes", "4", "-3"],
    ]


def test_the_report_comes_as_data_and_as_a_page():
    found = find_solutions(_circle_and_line()[0])
    data = found.to_dict()
    assert list(data) == ["complete", "summary", "solutions", "explanation"]
    assert data["solutions"][1] == {"verified": True, "values": pytest.approx({"x": 4, "y": -3})}
    for page in (found.to_html(), found._repr_html_()):
        assert "<th>x</th><th>y</th>" in page and "<td>4</td><td>-3</td>" in page


def test_only_the_text_cuts_a_large_table():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([f"<a long label {place}>" for place in range(5)], bounds=(-2, 2))
    m.rows = pyo.Constraint(m.x.index_set(), rule=lambda m, key: m.x[key] ** 2 == 1)
    found = find_solutions(m)
    lines, page = str(found).splitlines(), found.to_html()
    assert lines[-1] == "... and 12 more" and max(map(len, lines)) <= 80
    assert page.count("<tr>") == 33 and page.count("&lt;a long label") == 5


def test_variables_that_are_no_unknowns_keep_their_values():
    m, x, fixed, pinned, costed, idle = model(x=FREE, fixed=FREE, pinned=(3, 3), c=FREE, idle=FREE)
    fixed.fix(1)
    idle.value = 7
    m.cost = pyo.Objective(expr=costed + x)
    solution = find_solutions(require(m, row=x**2 == fixed + pinned, check=fixed == 1))[1]
    assert [solution[variable] for variable in (x, fixed, pinned, idle)] == [2, 1, 3, 7]
    assert math.isnan(solution[costed])
    solution.load()
    assert (x.value, costed.value, pinned.value) == (2, None, 3)


def test_a_solution_refuses_what_is_not_its_variable():
    solution = find_solutions(m := square([(0, 3)], lambda x: [x**2 == 4]))[0]
    with pytest.raises(TypeError, match="one variable"):
        solution[m.x]
    with pytest.raises(KeyError, match="another model"):
        solution[(_other := _circle_and_line())[1]]


def test_inequalities_filter_and_one_that_is_active_holds():
    m, x = model(x=(-2, 2))
    require(m, row=x**4 - 2 * x**2 == 0, floor=x * abs(x) >= 0.1, edge=x**3 >= math.sqrt(2) ** 3)
    found = find_solutions(m)
    assert [solution[x] for solution in found] == pytest.approx([math.sqrt(2)]) and found.complete


def test_a_model_that_presolve_refutes_comes_with_the_reason():
    m, x, y = _circle_and_line()
    m.line.set_value(x + y == 11)
    found = find_solutions(m)
    assert len(found) == 0 and found.complete
    assert "has no solution" in str(found) and "line" in str(found)


def test_a_model_without_unknowns_has_one_solution():
    m, x = model(x=FREE)
    x.fix(1)
    found = find_solutions(require(m, row=x == 1))
    assert len(found) == 1 and found.complete and found[0][x] == 1


def test_a_kernel_model():
    m = pmo.block()
    m.x = pmo.variable(lb=-3, ub=3)
    m.row = pmo.constraint(m.x**2 == 4)
    assert [solution[m.x] for solution in find_solutions(m)] == [-2, 2]


def _too_few(m, x, y):
    m.line.deactivate()


def _too_many(m, x, y):
    y.fix(4)


def _askew(m, x, y):
    _too_many(m, x, y)
    m.u, m.v = pyo.Var(), pyo.Var()
    require(m, pair=m.u * m.v == 1)


def _repeated(m, x, y):
    m.circle.set_value(2 * x + 2 * y == 2)


def _whole(m, x, y):
    y.domain = pyo.Integers


def _unbounded(m, x, y):
    m.z = pyo.Var(bounds=(0, None))
    require(m, wave=pyo.sin(m.z) == x / 10)


def _complementary(m, x, y):
    m.z = pyo.Var()
    m.either = Complementarity(expr=complements(m.z >= 0, m.z - x >= 0))
    pyo.TransformationFactory("mpec.nl").apply_to(m)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (_too_few, "not square, with 1 equation in 2 unknowns: fix 1 of the variables x and y"),
        (_too_many, "not square.*drop 1 of the equations circle and line"),
        (_askew, "structurally singular.*circle and line.*fix 1 of the variables u and v"),
        (_repeated, "no solution is isolated.*fix [xy]"),
        (_whole, "only continuous variables.*fix y"),
        (_unbounded, r"give a bound to z \(upper\)"),
        (_complementary, "complementarity either"),
    ],
)
def test_an_error_names_what_to_change(spoil, message):
    m, x, y = _circle_and_line()
    spoil(m, x, y)
    with pytest.raises(ModelError, match=message):
        find_solutions(m)


def test_a_large_block_needs_a_bound_on_its_border():
    with pytest.raises(ModelError, match=r"give a bound to x\[\d+\] \(upper\)"):
        find_solutions(slab(0.5, 70, bounds=(0, None)))


@pytest.mark.parametrize(
    "keywords", [{"seed": -1}, {"seed": 0.5}, {"max_solutions": 0}, {"timelimit": -1}, {"reuse": 3}]
)
def test_a_wrong_argument_is_named(keywords):
    with pytest.raises((TypeError, ValueError), match=next(iter(keywords))):
        find_solutions(_circle_and_line()[0], **keywords)


def _signs(count):
    return square([(-2, 2)] * count, lambda *x: [variable**2 == 1 for variable in x])


@pytest.mark.parametrize(("most", "complete"), [(7, False), (8, True)])
def test_the_number_of_solutions_is_limited(most, complete):
    found = find_solutions(_signs(3), max_solutions=most)
    assert (len(found), found.complete, "max_solutions" in str(found)) == (
        most,
        complete,
        not complete,
    )


def _after_two_solutions(monkeypatch, act):
    refined, calls = Refiner.refined, []

    def counting(self, values):
        calls.append(values)
        if len(calls) == 3:
            act()
        return refined(self, values)

    monkeypatch.setattr(Refiner, "refined", counting)


def test_a_time_limit_returns_what_has_been_found(monkeypatch):
    is_late = property(lambda self: self.deadline < math.inf)
    _after_two_solutions(monkeypatch, lambda: monkeypatch.setattr(Budget, "exhausted", is_late))
    found = find_solutions(_signs(5), timelimit=1000)
    assert len(found) == 3 and all(solution.verified for solution in found) and not found.complete
    assert "time limit" in str(found)


def test_a_time_limit_proves_nothing():
    found = find_solutions(slab(0.5, 70), timelimit=1e-9)
    assert len(found) == 0 and not found.complete


def test_ctrl_c_returns_what_has_been_found(monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    _after_two_solutions(monkeypatch, interrupt)
    found = find_solutions(_signs(5))
    assert len(found) == 2 and not found.complete and "interrupted" in str(found)


def test_the_picture_has_the_cloud_and_a_profile_for_each(tmp_path):
    found = find_solutions(m := slab(0.5, 70))
    *clouds, profiles = found.plot(tmp_path / "slab.png", variables=m.x).axes
    assert (tmp_path / "slab.png").read_bytes().startswith(b"\x89PNG")
    assert [len(axes.collections) for axes in clouds] == [3, 3]
    assert [line.get_ydata()[0] for line in profiles.lines] == [
        solution[m.x[0]] for solution in found
    ]


@pytest.mark.parametrize("count", [0, 2])
def test_a_proof_has_no_cloud_to_draw(tmp_path, count):
    found = find_solutions(square([(-3, 3)], lambda x: [x**2 == count - 1]))
    (axes,) = found.plot(tmp_path / "few.svg").axes
    assert len(axes.lines) == count
