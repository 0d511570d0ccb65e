"""Sets, complementarity and suffixes reach the solver, and its point is checked against them."""

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import ipresolve
from ipresolve.command.main import main
from tests.solving.fakes import fake_solver
from tests.support import FREE, model, place, require


def valve(transformation="mpec.nl", side=lambda gap: gap >= 0):
    m, flow, gap, extra = model(flow=FREE, gap=FREE, extra=FREE)
    m.valve = Complementarity(expr=complements(flow**3 + flow >= 0, side(gap)))
    m.obj = pyo.Objective(expr=(flow - 2) ** 2 + extra**2)
    pyo.TransformationFactory(transformation).apply_to(m)
    return require(m, link=extra == 2 * gap - 1, cap=gap <= 5, floor=gap >= -5)


def pairs_in(path):
    """The flags of each complementarity, with the line of its partner's bounds."""
    lines = [line.partition("#")[0].strip() for line in path.read_text().splitlines()]
    sides, bounds = lines[lines.index("r") + 1 : lines.index("b")], lines[lines.index("b") + 1 :]
    pairs = [line.split()[1:] for line in sides if line.startswith("5 ")]
    assert sum(map(int, lines[2].split()[2:4])) == len(pairs)
    return [(int(flags), *map(float, bounds[int(place) - 1].split())) for flags, place in pairs]


@pytest.mark.parametrize(
    ("side", "pair"), [(lambda gap: gap >= 1, (1, 2, 1)), (lambda gap: gap <= 3, (2, 1, 3))]
)
def test_a_complementarity_comes_through_every_door(tmp_path, side, pair):
    (m := valve(side=side)).write(str(tmp_path / "given.nl"))
    result = ipresolve.run(m, derived_bounds="exact")
    assert m.extra in result.eliminated
    result.write_nl(tmp_path / "direct.nl")
    result.model.write(str(tmp_path / "model.nl"))
    assert main([str(tmp_path / "given"), "-o", str(tmp_path / "command.nl")]) == 0
    ipresolve.read_nl(tmp_path / "command.nl").write(str(tmp_path / "read.nl"))
    for name in ("given", "direct", "model", "command", "read"):
        assert pairs_in(tmp_path / f"{name}.nl") == [pair], name


def test_a_constant_stays_in_the_body_of_a_complementarity(tmp_path):
    m, y, z = model(y=FREE, z=FREE)
    require(m, link=z == y + 7, row=z >= 0).write(
        str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True}
    )
    text = (tmp_path / "m.nl").read_text()
    partner = (tmp_path / "m.col").read_text().split().index("y") + 1
    (tmp_path / "m.nl").write_text(text.replace("2 0\t#row", f"5 3 {partner}"))
    assert main([str(tmp_path / "m"), "-o", str(tmp_path / "r.nl")]) == 0
    back = ipresolve.read_nl(tmp_path / "r.nl")
    back.x["y"].value, back.complementarity["row"].body.value = 1, 8
    assert list(back.x) == ["y"] and back.c["row"]() == 0


@pytest.mark.parametrize(("flow", "gap", "amount"), [(0, 2, 0), (1, 0, 0), (1, 0.5, 0.5)])
def test_postsolve_checks_a_complementarity(flow, gap, amount):
    result = ipresolve.run(m := valve())
    place(result, [(m.flow, flow), (m.gap, gap), (m.valve.bv, flow**3 + flow)])
    assert result.postsolve() == (amount, m.valve.c if amount else None)


def test_a_solver_without_complementarity_is_refused_or_found_out(solver, tmp_path):
    with pytest.raises(ipresolve.ModelError, match=f"valve.c is a complementarity, which {solver}"):
        ipresolve.solve(valve())
    m, x, y = model(x=FREE, y=FREE)
    m.valve = Complementarity(expr=complements(x >= 0, y >= 0))
    pyo.TransformationFactory("mpec.nl").apply_to(m)
    assert (
        "the complementarity valve.c"
        in ipresolve.solve(m, fake_solver(tmp_path, "answer(1)")).solver.message
    )


def test_a_fixed_partner_decides_the_row():
    m = valve()
    m.gap.fix(2)
    assert ipresolve.run(m).bounds(m.valve.bv) == (0, 0)
    m.gap.fix(0)
    assert ipresolve.run(m).bounds(m.valve.bv)[1] > 1


def test_marks_that_cannot_be_passed_on_are_refused():
    with pytest.raises(ipresolve.ModelError, match=r"valve\.c is half of a complementarity"):
        ipresolve.run(valve("mpec.standard_form"))
    original = valve()
    with pytest.raises(ipresolve.ModelError, match="after cloning"):
        ipresolve.run(original.clone())


def weights(by_suffix, level):
    m = pyo.ConcreteModel()
    m.w = pyo.Var(range(3), bounds=(0, 1))
    order = {0: 1, 1: 3, 2: 2}
    if by_suffix:
        m.sosno, m.ref = (pyo.Suffix(direction=pyo.Suffix.EXPORT) for _ in range(2))
        for index, var in m.w.items():
            m.sosno[var], m.ref[var] = (1 if level == 1 else -1), order[index]
    else:
        m.curve = pyo.SOSConstraint(var=m.w, sos=level, weights=order)
    return require(m, whole=sum(m.w.values()) == 1)


@pytest.mark.parametrize("by_suffix", [False, True])
@pytest.mark.parametrize(
    ("level", "point", "amount"),
    [
        (1, (0, 1, 0), 0),
        (1, (0.75, 0, 0.25), 0.25),
        (2, (0.75, 0, 0.25), 0),
        (2, (0.75, 0.25, 0), 0.25),
    ],
)
def test_postsolve_checks_a_set_in_the_order_of_its_weights(by_suffix, level, point, amount):
    result = ipresolve.run(m := weights(by_suffix, level))
    place(result, zip(m.w.values(), point, strict=True))
    assert result.postsolve().amount == amount


def test_a_point_off_a_piecewise_curve_is_not_optimal(ipopt, tmp_path):
    m, duty, fuel = model(duty=(0, 2), fuel=FREE)
    m.curve = pyo.Piecewise(fuel, duty, pw_pts=[0, 1, 2], f_rule=[0, 2, 0], pw_constr_type="EQ")
    m.obj = pyo.Objective(expr=fuel)
    results = ipresolve.solve(require(m, demand=duty == 1))
    assert not pyo.check_optimal_termination(results) and fuel.value is None
    assert "the special ordered set curve.SOS2_sosconstraint" in results.solver.message
    m.write(str(tmp_path / "m.nl"))
    assert main([str(tmp_path / "m"), "-AMPL"]) == 0
    assert "objno 0 599" in (tmp_path / "m.sol").read_text()


def test_what_an_unknown_suffix_marks_survives():
    m, x, y, z = model(x=FREE, y=FREE, z=FREE)
    require(m, pin=x == 3, link=z == 2 * y)
    m.sens_init_constr = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.sens_init_constr.update([(m.pin, 1), (x, 1), (m.link, 0)])
    result = ipresolve.run(m)
    assert sorted(item.name for item in result.model.sens_init_constr) == ["pin", "x"]
    assert z in result.eliminated
