import functools

import pyomo.environ as pyo
import pytest

import ipresolve
from cases.models import moving_bed, pipeline, power_flow

# A small size, the nominal parameters, and others at which the model still solves.
SMALL = {
    moving_bed: (6, (1183.15, 591.4), (1250.0, 550.0)),
    power_flow: ("case30_ieee", (1.0, 1.0), (0.95, 1.1)),
    pipeline: (4, (298.15, 100.0), (288.0, 95.0)),
}
every_case = pytest.mark.parametrize("case", SMALL, ids=lambda case: case.__name__)


@functools.cache
def nominal(case):
    return case.build(SMALL[case][0])


def solve(m, solver="pounce"):
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m))


def answer(case, m):
    """The bed's optimum is always 0, so the gas flow that reaches it says more."""
    if case is moving_bed:
        assert pyo.value(m.miss) == pytest.approx(0, abs=1e-10)
        return m.fs.moving_bed.gas_inlet.flow_mol[0].value
    return pyo.value(next(m.component_data_objects(pyo.Objective)))


@functools.cache
def plain_answer(case, parameters):
    m = nominal(case).clone()
    case.set_parameters(m, *parameters)
    solve(m)
    return answer(case, m)


def contents(m):
    variables = [(v.name, v.value, v.fixed, v.bounds) for v in m.component_data_objects(pyo.Var)]
    return variables, [(c.lb, c.ub) for c in m.component_data_objects(pyo.Constraint)]


@every_case
def test_the_presolved_solve_agrees_with_the_plain_one(solver, case):
    m = nominal(case).clone()
    result = ipresolve.run(m)
    assert result.stats.after.variables < result.stats.before.variables
    solve(result.model, solver)
    result.postsolve()
    assert answer(case, m) == pytest.approx(plain_answer(case, SMALL[case][1]), rel=1e-5)


@every_case
@pytest.mark.parametrize("which", [0, 1])
def test_each_parameter_moves_the_solution(case, which):
    _, usual, other = SMALL[case]
    mixed = (other[0], usual[1]) if which == 0 else (usual[0], other[1])
    assert plain_answer(case, mixed) != pytest.approx(plain_answer(case, usual), rel=1e-5)


@every_case
def test_setting_parameters_equals_building_with_them_and_can_be_undone(case, capfd, caplog):
    size, usual, other = SMALL[case]
    built, reused = case.build(size, *other), nominal(case).clone()
    assert capfd.readouterr() == ("", "")
    assert not caplog.records
    case.set_parameters(reused, *other)
    assert contents(reused) == contents(built)
    case.set_parameters(reused, *usual)
    assert contents(reused) == contents(nominal(case))


def test_the_bed_has_the_papers_size():
    before = ipresolve.run(moving_bed.build()).stats.before
    assert (before.variables, before.rows) == (870, 869)


def test_the_gas_network_has_three_degrees_of_freedom_a_step():
    before = ipresolve.run(nominal(pipeline)).stats.before
    assert before.variables - before.rows == 3 * SMALL[pipeline][0]


def test_the_power_flow_reaches_pglibs_baseline():
    assert plain_answer(power_flow, (1.0, 1.0)) == pytest.approx(8208.5, abs=0.05)


@pytest.mark.parametrize("case", [moving_bed, pipeline])
@pytest.mark.parametrize("elements", [0, -1, 2.5, "4"])
def test_bad_element_counts_are_refused(case, elements):
    with pytest.raises(ValueError, match="elements must be"):
        case.build(elements)


def test_a_bed_too_coarse_to_solve_is_refused():
    with pytest.raises(ValueError, match="from 6 up"):
        moving_bed.build(5)


@pytest.mark.parametrize("name", ["case6_nowhere", "", 14])
def test_unknown_networks_are_refused(name):
    with pytest.raises(ValueError, match="PGLib network"):
        power_flow.build(name)
