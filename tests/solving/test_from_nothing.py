"""A solve without a routine, scaling factors or options."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.opt import TerminationCondition

import ipresolve
from cases.benchmarks.bare import noting_first_values, strip
from cases.benchmarks.cold import streams
from cases.models import flowsheets
from ipresolve.backends.ipopt_log import StallDetector
from ipresolve.solving.heuristics import recording
from tests.solving.fakes import fake_solver
from tests.support import FREE, model, require, violation

FIRST = "first initialised"


def tanks(count=12, start=30):
    """Each has three steady states, at 0, 100 and 200 K above its feed. The units are uneven."""
    m = pyo.ConcreteModel()
    m.rise = pyo.Var(range(count), initialize=start)
    m.heat = pyo.Var(range(count), initialize=1e7)
    m.made = pyo.Constraint(
        range(count), rule=lambda m, i: m.heat[i] == 1e3 * m.rise[i] ** 2 * (300 - m.rise[i])
    )
    m.lost = pyo.Constraint(range(count), rule=lambda m, i: m.heat[i] == 2e7 * m.rise[i])
    return m


def line(count=25):
    """A trace decays along a pipe whose pressure is to be chosen. The optimum has a formula."""
    m = pyo.ConcreteModel()
    m.pressure = pyo.Var(bounds=(1e5, 1e8), initialize=2e5)
    m.trace = pyo.Var(range(count + 1), bounds=(0, None), initialize=1)
    m.rate = pyo.Var(range(count), initialize=1e-4)
    m.trace[0].fix(1e-7)
    m.law = pyo.Constraint(
        range(count), rule=lambda m, i: m.rate[i] == 1e-7 * m.pressure * m.trace[i + 1]
    )
    m.balance = pyo.Constraint(
        range(count), rule=lambda m, i: m.trace[i + 1] == m.trace[i] - m.rate[i]
    )
    m.clean = pyo.Constraint(expr=m.trace[count] <= 1e-10)
    m.power = pyo.Var()
    m.pump = pyo.Constraint(expr=m.power == 1e-3 * m.pressure)
    m.cost = pyo.Objective(expr=1e-6 * m.power)
    return m


@pytest.fixture
def without_a_brief_run():
    """It would solve `line` before any initialisation."""
    with recording(["a brief run"]):
        yield


BEST = 1e7 * (1e3 ** (1 / 25) - 1)


@pytest.mark.parametrize("name", ["recycle", "flash"])
def test_a_bare_flowsheet_reaches_the_streams_of_its_own_routine(ipopt, name):
    with noting_first_values(None) as first:
        m = flowsheets.FLOWSHEETS[name](ipopt)
    pyo.assert_optimal_termination(pyo.SolverFactory(ipopt).solve(m))
    wanted = streams(m)
    strip(m, first)
    pyo.assert_optimal_termination(results := ipresolve.solve(m))
    assert results.solver.fallback is None
    assert streams(m) == pytest.approx(wanted, rel=1e-5, abs=1e-7)


def test_a_design_that_misses_its_inequality_is_optimised_from_nothing(solver, without_a_brief_run):
    results = ipresolve.solve(m := line())
    assert FIRST in results.solver.message and results.solver.fallback is None
    assert m.pressure.value == pytest.approx(BEST, rel=1e-6)


def test_its_own_values_are_tried_first(solver):
    results = ipresolve.solve(m := line())
    assert results.attempts[1].name == "a brief run"
    assert m.pressure.value == pytest.approx(BEST, rel=1e-6)


def test_its_multipliers_come_back_in_the_users_units(solver):
    m = line()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    ipresolve.solve(m)
    assert m.dual[m.clean] == pytest.approx(-1e-9 * (BEST + 1e7) / 25 / 1e-10, rel=1e-4)


@pytest.mark.parametrize(("guess", "state"), [(95, 100), (230, 200)])
def test_one_chosen_value_among_defaults_chooses_the_solution(solver, guess, state):
    m = tanks()
    m.rise[3].value = guess
    pyo.assert_optimal_termination(results := ipresolve.solve(m))
    assert FIRST in results.solver.message and m.rise[3].value == pytest.approx(state)


def test_solved_values_are_no_cold_start(solver, without_a_brief_run):
    ipresolve.solve(m := line())
    m.trace[0].fix(2e-7)
    assert FIRST not in ipresolve.solve(m).solver.message
    assert m.pressure.value == pytest.approx(1e7 * (2e3 ** (1 / 25) - 1), rel=1e-6)


@pytest.mark.parametrize("keywords", [{"initialize": False}, {"options": {"max_iter": 10}}])
def test_it_can_be_ruled_out(solver, keywords, without_a_brief_run):
    assert FIRST not in ipresolve.solve(line(), **keywords).solver.message


def test_an_option_of_the_users_wins(ipopt, tmp_path):
    ipresolve.solve(line(), options={"mu_init": 0.5}, logfile=tmp_path / "log")
    log = (tmp_path / "log").read_text()
    assert "mu_init=0.5" in log and "mu_init=0.001" not in log and "bound_relax_factor=0" in log


def test_their_factors_go_first_and_ours_follow(ipopt, tmp_path):
    m = line()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.cost] = 7
    script = "os.execvp('ipopt', sys.argv) if 'mu_init=0.001' in sys.argv else answer(1, 200)"
    refusing = fake_solver(tmp_path, script).rename(tmp_path / "ipopt")
    results = ipresolve.solve(m, refusing, options={"nlp_scaling_method": "user-scaling"})
    outcomes = {attempt.name: attempt.outcome for attempt in results.attempts}
    assert outcomes["an initialised start"] == "locally infeasible"  # with their factors
    assert outcomes["a feasible start"] == "optimal"
    assert m.pressure.value == pytest.approx(BEST, rel=1e-6) and len(m.scaling_factor) == 1


def test_where_no_variable_is_removed_the_answer_is_plain_ipopts(ipopt):
    def build():
        m, x, y = model(x=FREE, y=FREE)
        x.value, y.value = 1, 1
        m.cost = pyo.Objective(expr=pyo.sin(5 * x) * y + 0.1 * (x**2 + y**2))
        return require(m, floor=x >= 1, cap=y <= 3, loose=x**2 + y**2 >= -1)

    theirs, ours = build(), build()
    pyo.SolverFactory(ipopt).solve(theirs)
    results = ipresolve.solve(ours)
    assert (ours.x.value, ours.y.value) == (theirs.x.value, theirs.y.value)
    assert results.solver.fallback is None and results.presolve.stats.after.rows == 0


def log_line(iteration, goal=1.0, primal=1.0, dual=1.0, phase=" "):
    return f"{iteration:4}{phase}{goal:14.7e} {primal:.2e} {dual:.2e}  -1.0 1.00e+00    -\n"


@pytest.mark.parametrize(
    ("figures", "stalls"),
    [
        (lambda k: {}, True),
        (lambda k: {"phase": "r", "dual": 0.5**k}, True),
        (lambda k: {"goal": -k}, True),  # while it is far from feasible
        (lambda k: {"goal": -k, "primal": 1e-5}, False),
        (lambda k: {"primal": 0.9**k}, False),
        (lambda k: {"dual": 0.9**k}, False),
    ],
)
def test_what_counts_as_progress(figures, stalls):
    detector = StallDetector(10)
    assert any(detector.read(log_line(k, **figures(k))) for k in range(50)) == stalls


STALLING = f"[print({log_line(0)[4:]!r}.join(['%4d' % k, '']), flush=True) for k in range(400)]"


def test_a_run_that_has_stalled_is_ended(tmp_path):
    m, x, y = model(x=(0, 9), y=(0, 9))
    script = f"answer(1) if 'original' in stub else ({STALLING}, time.sleep(600))"
    results = ipresolve.solve(require(m, circle=x**2 + y**2 == 2), fake_solver(tmp_path, script))
    assert results.solver.fallback == "the original model" and violation(m) == 0


def test_the_safety_net_is_run_to_its_end_if_nothing_else_works(tmp_path):
    m, x, y = model(x=(0, 9), y=(0, 9))
    seen = tmp_path / "seen"
    script = f"""
if 'original' in stub and not os.path.exists({str(seen)!r}):
    open({str(seen)!r}, 'w'), {STALLING}, time.sleep(600)
answer(1, 0 if 'original' in stub else 200)"""
    results = ipresolve.solve(require(m, circle=x**2 + y**2 == 2), fake_solver(tmp_path, script))
    assert results.solver.termination_condition == TerminationCondition.optimal
    assert (
        np.allclose([x.value, y.value], 1) and "original model failed" not in results.solver.message
    )
