import io

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError

import ipresolve
from tests.api.test_solve import assert_solved, example, values
from tests.support import require

LENIENT = {"raise_exception_on_nonoptimal_result": False, "load_solutions": False}


def test_one_word_changes(solver):
    log, opt = io.StringIO(), SolverFactory("ipresolve", method="lm")
    opt.config.solver_options["tol"] = 1e-9
    results = opt.solve(
        m := example(), tee=log, time_limit=60, solver_options={"acceptable_iter": 9}
    )
    assert opt.available() and results.solution_status == SolutionStatus.optimal
    assert results.termination_condition == TerminationCondition.convergenceCriteriaSatisfied
    assert results.incumbent_objective == pytest.approx(-7.75)
    assert (*values(m), m.dual[m.cap]) == pytest.approx((2, 4, 1, -5), abs=1e-6)
    assert results.solver_log in log.getvalue() and results.extra_info.iteration_count > 0
    assert results.extra_info.presolve.stats.matching and results.timing_info.wall_time > 0
    assert solver != "ipopt" or results.extra_info.constraint_violation < 1e-7
    results.display(ostream=log)


def test_the_loader_agrees_with_ipopts(ipopt):
    def loaded(name):
        m = example()
        m.x.setub(1.5)
        loader = SolverFactory(name).solve(m, **LENIENT).solution_loader
        assert values(m) == [0.5] * 3 and not m.dual
        found = loader.get_vars(), loader.get_duals(), loader.get_reduced_costs([m.x])
        loader.load_vars([m.z])
        return [{key.name: value for key, value in part.items()} for part in found], values(m)

    ours, theirs = loaded("ipresolve"), loaded(ipopt)
    assert ours[0] == [pytest.approx(part, abs=1e-6) for part in theirs[0]]
    assert ours[1] == pytest.approx(theirs[1])


def test_a_failure_raises_unless_told_not_to(solver):
    m, opt = require(m := example(), far=m.y >= 100), SolverFactory("ipresolve")
    with pytest.raises(NoOptimalSolutionError, match="far"):
        opt.solve(m)
    assert not pyo.check_optimal_termination(pyo.SolverFactory("ipresolve_v2").solve(m))
    results = opt.solve(m, raise_exception_on_nonoptimal_result=False)
    with pytest.raises(NoSolutionError):
        results.solution_loader.load_vars()
    assert results.termination_condition == TerminationCondition.provenInfeasible
    assert results.solution_status == SolutionStatus.noSolution and values(m) == [0.5] * 3
    results = opt.solve(example(), solver_options={"max_iter": 1}, **LENIENT)
    assert results.termination_condition == TerminationCondition.iterationLimit


@pytest.mark.parametrize("writer", [{}, {"scale_model": False}])
def test_scaling_factors_are_applied_by_default(solver, tmp_path, writer):
    m = example()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x] = 4
    results = pyo.SolverFactory("ipresolve_v2", working_dir=tmp_path).solve(m, writer_config=writer)
    assert_solved(m, results)
    assert ipresolve.read_nl(next(tmp_path.glob("*/reduced.nl"))).x[0].ub == (9 if writer else 36)
