import pickle

import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError
from pyomo.opt import TerminationCondition

import ipresolve
from cases.models import control, dc_power_flow, gas_network
from ipresolve.studies.decomposition.subproblem import ResidentSubproblem
from tests.solving.fakes import fake_solver
from tests.studies.decomposition.checks import assert_as_whole, diffusion
from tests.support import FREE, model, require, violation


def in_time(m, count):
    return ipresolve.graph(m, m.time).partition({t: (t - 1) * count // len(m.time) for t in m.time})


def test_the_papers_example(solver):
    found = assert_as_whole(control.tracking(), partition=8, overlap=2).decomposition
    assert len(found.sizes) == 8 and max(found.sizes) < 40 and found.overlaps == [2] * 8
    assert found.iterations == len(found.residuals) == len(found.seconds)
    assert max(found.residuals[-1]) <= 1e-6 < max(found.residuals[0])


def test_warm_starts_of_the_parts_succeed(solver, monkeypatch):
    """A cold retry would hide a solver that refuses the options of a warm start."""
    solve, codes = ResidentSubproblem._solve, []

    def noting(self, inputs, start, request, cancel_token):
        reply, crash = solve(self, inputs, start, request, cancel_token)
        if "warm_start_init_point" in request.options:
            codes.append(reply.number)
        return reply, crash

    monkeypatch.setattr(ResidentSubproblem, "_solve", noting)
    monkeypatch.setattr(ResidentSubproblem, "_by_newton", lambda *_: None)
    monkeypatch.setattr("ipresolve.studies.decomposition.schwarz._WARM_START_RESIDUAL", 1.0)
    assert_as_whole(control.tracking(), partition=4, overlap=2)
    assert set(codes) == {0}


def test_a_worker_keeps_only_the_factors_that_it_has_room_for(solver, monkeypatch):
    call, has_cache = ResidentSubproblem.__call__, {}

    def noting(self, *arguments):
        response, has_cache[id(self)] = call(self, *arguments), "_judge" in vars(self)
        return response

    monkeypatch.setattr(ResidentSubproblem, "__call__", noting)
    for room, most in ((1e9, 4), (0, 1)):
        has_cache.clear()
        monkeypatch.setattr("ipresolve.studies.decomposition.subproblem._MAX_CACHE_BYTES", room)
        monkeypatch.setattr("ipresolve.studies.decomposition.subproblem._cache_bytes", {})
        assert_as_whole(control.tracking(), partition=4, overlap=2)
        assert sum(map(bool, has_cache.values())) == most


def test_later_iterations_need_no_solver(solver, monkeypatch):
    solve, runs = ResidentSubproblem._solve, []
    monkeypatch.setattr(ResidentSubproblem, "_solve", lambda *args: runs.append(1) or solve(*args))
    assert_as_whole(control.tracking(), partition=4, overlap=2)
    assert len(runs) == 4


def test_a_maximum_of_a_nonlinear_model_with_active_bounds(solver):
    m = control.furnace(30, 2)
    m.heater.setub(1.2)
    m.cost.set_value(-m.cost.expr)
    m.cost.sense = pyo.maximize
    assert_as_whole(m, partition=3, tolerance=1e-3)


def test_links_that_are_inequalities_or_terms_of_the_objective():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(40), initialize=0)
    m.ramp = pyo.Constraint(range(39), rule=lambda m, t: (-0.7, m.x[t + 1] - m.x[t], 0.7))
    deviations = sum((x - 2 * pyo.sin(t)) ** 2 for t, x in m.x.items())
    m.cost = pyo.Objective(
        expr=deviations + sum(0.2 * (m.x[t] - m.x[t + 2]) ** 2 for t in range(38))
    )
    assert_as_whole(m, partition=3, overlap=2)


def test_a_square_model():
    found = assert_as_whole(diffusion(), partition=4, overlap=3, newton=False).decomposition
    assert found.iterations > 1


def test_parts_that_share_nothing_take_one_iteration():
    m, x, y = model(x=(0, 3), y=(0, 3))
    m.cost = pyo.Objective(expr=(x - 1) ** 2 + (y - 4) ** 2)
    assert assert_as_whole(m, partition=2).decomposition.iterations == 1


def test_a_power_grid_to_the_papers_tolerance(ipopt):
    m, whole = dc_power_flow.build("case118_ieee"), dc_power_flow.build("case118_ieee")
    ipresolve.solve(whole)
    results = ipresolve.solve(m, decompose="schwarz", partition=2, overlap=4, options={"tol": 1e-3})
    assert results.decomposition.method == "schwarz" and violation(m) <= 1e-3
    assert pyo.value(m.cost) == pytest.approx(pyo.value(whole.cost), rel=1e-3)


def test_the_gas_network_can_be_solved(ipopt):
    m = gas_network.build(43, 2, 3)
    assert pyo.check_optimal_termination(ipresolve.solve(m)) and violation(m) < 1e-5


@pytest.mark.parametrize("method", ["d2", "lm", "gr"])
@pytest.mark.parametrize("is_given", [True, False])
def test_aggregation_does_not_merge_the_parts(method, is_given):
    m = control.tracking(40)
    m.control.setlb(None)
    partition = in_time(m, 4) if is_given else 4
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = ipresolve.solve(m, decompose="schwarz", partition=partition, method=method)
    assert results.decomposition.method == "schwarz" and len(results.decomposition.sizes) == 4
    for link in partition.links if is_given else ():
        assert m.control[link.index()] not in results.presolve.eliminated
    assert violation(m) < 1e-5


def test_an_overlap_for_each_part():
    m = control.tracking(60)
    graph, partition = ipresolve.graph(m, m.time), in_time(m, 3)
    overlap = [1, graph.expand(partition.subgraphs[1], 5), 3]
    found = assert_as_whole(m, partition=partition, overlap=overlap).decomposition
    assert found.sizes[1] == 60 and found.overlaps == [1, 0, 3]


@pytest.mark.parametrize("keyword", ["primal_links", "dual_links"])
def test_the_users_choice_of_links(keyword, tmp_path):
    m = control.furnace(20, 1)
    m.heater.setlb(None), m.heater.setub(None)
    keywords = {"keepfiles": True, "working_dir": tmp_path, keyword: m.balance}
    assert_as_whole(m, partition=in_time(m, 2), overlap=3, **keywords)
    rows = {int(path.read_text().split("\n")[1].split()[1]) for path in tmp_path.glob("*/part.nl")}
    assert rows == {13 if keyword == "primal_links" else 12}


def test_links_that_make_a_part_infeasible_are_softened():
    m = control.tracking()
    results = assert_as_whole(m, partition=8, overlap=2, primal_links=m.dynamics)
    assert "softened" in results.solver.message


def test_a_stall_widens_the_overlap():
    results = assert_as_whole(
        diffusion(72, 1e-4), partition=18, overlap=0, newton=False, tolerance=1e-3
    )
    assert (
        "overlap was widened" in results.solver.message and min(results.decomposition.overlaps) > 0
    )


def test_a_slow_rate_widens_only_an_overlap_of_our_own():
    for overlap in (None, 1):
        keywords = {"partition": 24, "overlap": overlap, "newton": False, "tolerance": 1e-3}
        results = assert_as_whole(diffusion(400, 1e-3), **keywords)
        assert ("Progress was slow" in results.solver.message) == (overlap is None)


def without_a_solution():
    """Neither presolve nor any part can see that."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(20), initialize=0)
    m.c = pyo.Constraint(range(20), rule=lambda m, i: m.x[i] >= m.x[(i + 1) % 20] + 1)
    m.cost = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
    return m


def test_a_run_that_does_not_converge_says_so(ipopt):
    keywords = {"decompose": "schwarz", "partition": 2}
    alone = ipresolve.solve(without_a_solution(), fallback=False, **keywords)
    assert alone.solver.termination_condition == TerminationCondition.maxIterations
    assert "did not converge" in alone.solver.message and alone.decomposition.method == "schwarz"
    with_fallback = ipresolve.solve(without_a_solution(), **keywords)
    assert with_fallback.solver.termination_condition == TerminationCondition.infeasible
    assert (
        "did not converge" in with_fallback.solver.message
        and with_fallback.decomposition.method is None
    )


def test_the_original_model_is_the_fallback_for_parts_that_fail(tmp_path, ipopt):
    fake = fake_solver(
        tmp_path, "answer(1, 500) if 'part' in stub else os.execvp('ipopt', sys.argv)"
    )
    results = ipresolve.solve(control.tracking(), fake, decompose="schwarz")
    assert pyo.check_optimal_termination(results) and results.decomposition.method is None
    assert "can't be solved" in results.solver.message


@pytest.mark.parametrize("threads", [None, "3"])
def test_a_part_gets_one_thread_unless_the_user_has_chosen(threads, tmp_path, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    if threads:
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
    fake = fake_solver(tmp_path, "sys.exit(f'threads: {os.environ.get(\"OMP_NUM_THREADS\")}')")
    with pytest.raises(ApplicationError, match=f"threads: {threads or 1}"):
        ipresolve.solve(control.tracking(), fake, decompose="schwarz", fallback=False)
    with pytest.raises(ApplicationError, match=f"threads: {threads}"):
        ipresolve.solve(control.tracking(), fake, fallback=False)


def test_the_time_limit(tmp_path):
    keywords = {"decompose": "schwarz", "timelimit": 1, "fallback": False}
    results = ipresolve.solve(
        control.tracking(), fake_solver(tmp_path, "time.sleep(600)"), **keywords
    )
    assert results.solver.termination_condition == TerminationCondition.maxTimeLimit


def with_an_integer():
    m = control.tracking(20)
    m.control[3].domain = pyo.Integers
    return m


@pytest.mark.parametrize(
    ("build", "keywords", "reason"),
    [
        (lambda: control.ponds(4, 8), {}, "suits 'schur'"),
        (control.tracking, {"overlap": 500}, "covers all of it"),
        (control.tracking, {"partition": 1}, "one part"),
        (control.tracking, {"partition": 1000}, "fewer variables than parts"),
        (with_an_integer, {}, "integer variables"),
        (lambda: require((built := model(x=FREE))[0], row=built[1] == 1), {}, "Nothing was left"),
    ],
)
def test_what_does_not_suit_is_solved_whole_with_a_note(build, keywords, reason):
    results = ipresolve.solve(build(), decompose="schwarz", **{"partition": 4} | keywords)
    assert results.decomposition.method is None and reason in results.solver.message


@pytest.mark.parametrize(
    "keywords", [{"scale_model": True}, {"options": {"nlp_scaling_method": "user-scaling"}}]
)
def test_scaling_factors(keywords, ipopt):
    m = control.tracking(40)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for number, item in enumerate([m.cost, *m.state.values(), *m.dynamics.values()]):
        m.scaling_factor[item] = 2.0 ** (number % 5 + 1)
    assert_as_whole(m, partition=3, **keywords)


def test_pyomos_own_ipopt_as_the_solver_and_the_log(ipopt, tmp_path, capsys):
    keywords = {"solver": pyo.SolverFactory("ipopt"), "tee": True, "logfile": tmp_path / "log"}
    results = assert_as_whole(control.tracking(), **keywords)
    assert (tmp_path / "log").read_text() in capsys.readouterr().out
    assert len((tmp_path / "log").read_text().splitlines()) == results.decomposition.iterations + 1
    assert pickle.loads(pickle.dumps(results)).decomposition == results.decomposition


@pytest.mark.parametrize(
    ("keywords", "error", "text"),
    [
        (lambda m: {"decompose": "benders"}, ValueError, "'schur', 'schwarz' or None"),
        (lambda m: {"decompose": None, "overlap": 2}, ValueError, "overlap needs decompose"),
        (lambda m: {"partition": 0}, ValueError, "at least 1"),
        (lambda m: {"partition": {1: 0}}, TypeError, "ipresolve.graph"),
        (lambda m: {"partition": in_time(m.clone(), 2)}, ValueError, "another model"),
        (lambda m: {"overlap": -1}, ValueError, "overlap must be"),
        (lambda m: {"overlap": [1], "partition": 2}, ValueError, "1 entries for 2 parts"),
        (lambda m: {"executor": 4}, TypeError, "Executor"),
        (lambda m: {"dual_links": m.state}, TypeError, "takes constraints"),
        (lambda m: {"dual_links": m, "primal_links": m.dynamics[2]}, ValueError, "in both"),
        (lambda m: {"decompose": "schur", "solver": "ipopt"}, ValueError, "runs in pounce"),
    ],
)
def test_bad_input(keywords, error, text):
    m = control.tracking(10)
    with pytest.raises(error, match=text):
        ipresolve.solve(m, **{"decompose": "schwarz"} | keywords(m))
