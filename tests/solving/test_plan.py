"""The plans, which are data, and what must not change a solve's course."""

import itertools
import pickle
import time

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import ipresolve
from cases.models import stubborn
from ipresolve.solving import plan as plans
from ipresolve.solving.heuristics import recording
from ipresolve.solving.plan import Features, Formulation, Method, Start, Strategy
from tests.solving.fakes import fake_solver
from tests.solving.test_from_nothing import log_line, tanks
from tests.support import FREE, model, require

FEATURES = [Features(*bits) for bits in itertools.product([False, True], repeat=len(Features()))]
STRATEGIES = [
    Strategy(fallback, newton, True, initialize)
    for fallback, initialize in itertools.product([None, True, False], repeat=2)
    for newton in (True, False)
]
PLANNERS = [plans.plan_for_a_solve, plans.plan_in_place_of_ipopt, plans.plan_for_a_hard_point]
GIVEN = (Start.GIVEN, Start.CLEAR_OF_POLES)


def names(features, planner=plans.plan_for_a_solve, **keywords):
    return list(dict.fromkeys(attempt.name for attempt in planner(features, Strategy(**keywords))))


def course(results):
    return [(attempt.name, attempt.outcome, attempt.iterations) for attempt in results.attempts]


@pytest.mark.parametrize("planner", PLANNERS)
def test_every_plan_keeps_to_the_keywords(planner):
    for features, strategy in itertools.product(FEATURES[::7], STRATEGIES):
        plan = planner(features, strategy)
        originals = [a for a in plan if a.formulation is Formulation.ORIGINAL]
        is_full = any(a.iterations is None and a.stall_iterations is None for a in originals)
        assert is_full == bool(originals) == (strategy.fallback is not False)
        assert any(attempt.is_reported for attempt in plan)
        assert strategy.newton or all(attempt.method is not Method.NEWTON for attempt in plan)
        assert any(a.aggregation for a in plan) == bool(strategy.fallback)
        if strategy.initialize is False or not (strategy.initialize or features.may_initialise):
            assert all(attempt.start is not Start.INITIALISED for attempt in plan)


def test_the_users_values_go_first():
    for features in FEATURES:
        assert plans.plan_for_a_solve(features, Strategy())[0].start in GIVEN


def test_a_cold_start_is_initialised_before_the_solver_runs():
    assert names(Features(is_square=True, is_cold=True))[:5] == [
        "Newton's method",
        "the solver, from that root",
        "an initialised start",
        "that start, unscaled",
        "the reduced model",
    ]


def test_any_other_start_is_initialised_last():
    assert names(Features(has_choice=True))[:5] == [
        "the reduced model",
        "the original model",
        "our scaling factors",
        "the start as it is",
        "an initialised start",
    ]


def test_plain_ipopts_run_goes_first_in_its_place_and_where_presolve_gains_nothing():
    cold = Features(has_choice=True, is_cold=True)
    assert names(cold, plans.plan_in_place_of_ipopt)[0] == "the original model"
    assert names(cold._replace(is_best_as_written=True))[0] == "the original model"


def test_the_users_factors_go_before_ours():
    features = Features(has_choice=True, is_cold=True, has_users_scaling=True)
    plan = plans.plan_for_a_solve(features, Strategy())
    assert [attempt.uses_our_scaling for attempt in plan[1:3]] == [False, True]


def test_a_point_beyond_a_limit_gets_one_run():
    (run,) = plans.plan_beyond_a_limit(Features(), Strategy())
    assert (run.formulation, run.start) == (Formulation.ORIGINAL, Start.NEIGHBOUR)


@pytest.mark.parametrize("call", [ipresolve.solve, ipresolve.troubleshoot])
def test_without_a_time_limit_the_clock_decides_nothing(solver, monkeypatch, call):
    def outcome(pace, real=time.perf_counter):
        m = stubborn.cubics(30)
        m.y = pyo.Var(initialize=1)
        m.wanted = pyo.Param(initialize=-2, mutable=True)
        m.impossible = pyo.Constraint(
            expr=m.y**2 + pyo.sin(m.y) * m.y - 3 * m.y == m.wanted + m.x[9]
        )
        with monkeypatch.context() as patch:
            patch.setattr(time, "perf_counter", lambda: pace * real())
            found = call(m)
        if call is ipresolve.solve:
            return course(found)
        return found.verdict, [change.new for repair in found.repairs for change in repair.changes]

    assert outcome(1e-3) == outcome(1e4)


@pytest.mark.parametrize("count", [1, 9, 10, 60])
@pytest.mark.parametrize("options", [{}, {"max_iter": 99}])
def test_copies_and_a_harmless_limit_leave_the_root_alone(solver, count, options):
    m, reference = tanks(count, 160), tanks(3, 160)
    ipresolve.solve(m, options=options), ipresolve.solve(reference)
    assert [rise.value for rise in m.rise.values()] == pytest.approx([reference.rise[0]()] * count)


def test_a_start_counts_the_same_whether_declared_or_assigned(solver):
    declared, assigned = tanks(12, 160), tanks(12, None)
    assigned.rise.set_values(dict.fromkeys(range(12), 160))
    assert course(ipresolve.solve(declared)) == course(ipresolve.solve(assigned))
    assert assigned.rise[0].value == declared.rise[0].value


def test_the_last_solution_is_as_good_a_start_as_none(ipopt):
    ipresolve.solve(fresh := stubborn.ignition(310))
    ipresolve.solve(m := stubborn.ignition(295))
    m.coolant.fix(310)
    pyo.assert_optimal_termination(ipresolve.solve(m))
    assert m.temperature[60].value == pytest.approx(fresh.temperature[60].value, abs=1e-3)


def test_a_failure_names_the_block_and_the_bound_and_no_earlier_time_is_revised():
    m = stubborn.ignition(310, least_concentration=0)
    message = ipresolve.solve(m, options={"max_iter": 30}).solver.message
    assert "The initialisation found no root for the block of" in message
    assert "needs concentration[1.2] at -0.0054897, beyond its lower bound 0" in message


def test_a_failure_says_whether_infeasibility_is_proven(solver):
    m, x = model(x=FREE)
    assert "This is proven" in ipresolve.solve(require(m, row=x**2 == -1)).solver.message
    m, x, y = model(x=FREE, y=FREE)
    m.cost = pyo.Objective(expr=x)
    results = ipresolve.solve(require(m, row=x**2 - 2 * x * y + 2 * y**2 + x <= -1))
    assert "This is no proof" in results.solver.message
    assert "locally infeasible" in [attempt.outcome for attempt in results.attempts]


def test_every_run_is_listed_and_labelled(ipopt, capsys):
    results = ipresolve.solve(stubborn.cubics(5), initialize=False, tee=True)
    log, table = capsys.readouterr().out, str(results.attempts)
    runs = [a for a in results.attempts if a.name not in ("presolve", "Newton's method")]
    assert log.count("This is Ipopt version") == len(runs) - 1 > 1  # The start is only judged.
    assert all(f"trying {a.name}" in log and a.name in table for a in results.attempts)
    assert sum(attempt.seconds for attempt in results.attempts) <= results.solver.time
    assert isinstance(results, ipresolve.SolveResult)
    assert course(pickle.loads(pickle.dumps(results))) == course(results)


def test_the_new_interface_lists_them_too(solver):
    results = SolverFactory("ipresolve").solve(stubborn.cubics(2))
    assert [attempt.outcome for attempt in results.attempts][-2:] == ["converged", "optimal"]


def test_a_stalled_run_counts_as_stalled_however_soon_it_ends(tmp_path):
    m, x, y = model(x=(0, 9), y=(0, 9))
    lines = "".join(map(log_line, range(400)))
    solver = fake_solver(tmp_path, f"answer(1); print({lines!r}); os._exit(0)")
    results = ipresolve.solve(require(m, circle=x**2 + y**2 == 2), solver, initialize=False)
    assert ("the reduced model", "stalled", 200) in course(results)


def test_a_heuristic_can_be_counted_and_switched_off(ipopt):
    with recording() as uses:
        assert pyo.check_optimal_termination(ipresolve.solve(stubborn.cubics(3)))
    with recording(["new starts", "least squares"]):
        assert not pyo.check_optimal_termination(ipresolve.solve(stubborn.cubics(3)))
    assert uses["new starts"] > 0
