"""Loops of solves by one solver object, beside plain Ipopt. The first solve is not counted."""

import argparse
import logging
import runpy
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.mpc import DynamicModelInterface

import ipresolve
from cases.benchmarks.catalogue import add_actions, print_header, print_row
from cases.benchmarks.nearby import solved_flowsheet

_SOLVE_COUNT, _SAMPLE_TIME = 30, 0.5
Solve = Callable[[Any], float]  # It returns the seconds that count.
Steps = Iterator[tuple[float, float]]  # those seconds, and an answer


def controller(_: argparse.Namespace) -> None:
    """Time IDAES's enzyme reactor under predictive control, also beside CasADi."""
    ways = {name: _through_pyomo(name) for name in ("ipopt", "ipresolve")} | {"CasADi": _Casadi()}
    _compare({name: _controlled(solve) for name, solve in ways.items()})


def flowsheet(arguments: argparse.Namespace) -> None:
    """Move an input from its value to a factor of it. FILE is as for `python -m cases nearby`."""

    def steps(name: str) -> Steps:
        model, options = solved_flowsheet(runpy.run_path(arguments.file), arguments.name, "ipopt")
        given, shown = map(model.find_component, (arguments.input, arguments.output))
        solve = _through_pyomo(name, options)
        for value in given.value * np.linspace(1, float(arguments.factor), _SOLVE_COUNT):
            given.set_value(value)
            yield solve(model), pyo.value(shown)

    _compare({name: steps(name) for name in ("ipopt", "ipresolve")})


def _compare(loops: dict[str, Steps]) -> None:
    logging.disable(logging.CRITICAL)
    print_header("solver", "a solve, ms", "times as fast as Ipopt", "answers differ by")
    runs = {name: np.array(list(steps))[1:].T for name, steps in loops.items()}
    plain, wanted = runs["ipopt"]
    for name, (seconds, answers) in runs.items():
        gap = abs(answers / wanted - 1).max()
        print_row(name, round(1e3 * seconds.mean()), plain.sum() / seconds.sum(), f"{gap:.0e}")


def _through_pyomo(name: str, options: dict[str, Any] | None = None) -> Solve:
    call = partial(pyo.SolverFactory(name).solve, options=options or {})

    def solve(model: Any) -> float:
        began = time.perf_counter()
        pyo.assert_optimal_termination(call(model))
        return time.perf_counter() - began

    return solve


def _controlled(solve: Solve) -> Steps:
    from idaes.apps.caprese.examples.cstr_model import make_model

    model, random = make_model(horizon=10, ntfe=40, ntcp=2, bounds=True), np.random.default_rng(1)
    ipresolve.initialize(model)
    sheet, horizon = model.fs, DynamicModelInterface(model, model.fs.time)
    feeds = [sheet.mixer.E_inlet.flow_vol, sheet.mixer.S_inlet.flow_vol]
    for feed in feeds:
        for moment in list(sheet.time)[1:]:
            feed[moment].unfix()
    samples = np.arange(0, sheet.time.last() + _SAMPLE_TIME, _SAMPLE_TIME).tolist()
    model.pieces, model.held = horizon.get_piecewise_constant_constraints(feeds, samples)
    product = {moment: sheet.cstr.outlet.conc_mol[moment, "P"] for moment in sheet.time}
    targets = [
        (product, 0.4, 10),
        (sheet.cstr.volume, 1, 1),
        (feeds[0], 0.1, 0.1),
        (feeds[1], 2.1, 0.01),
    ]
    model.cost = pyo.Objective(
        expr=sum(weight * (x[t] - target) ** 2 for x, target, weight in targets for t in sheet.time)
    )
    for _ in range(_SOLVE_COUNT):
        yield solve(model), pyo.value(model.cost)
        horizon.shift_values_by_time(_SAMPLE_TIME)
        for holdup in sheet.cstr.control_volume.material_holdup[0, "aq", :]:
            holdup.value *= random.normal(1, 0.03) if holdup.fixed else 1


class _Casadi:
    """CasADi's Ipopt, built once and started warm. Only its solve counts, not the copying."""

    def __init__(self) -> None:
        self._variables: list[Any] = []
        self._multipliers: dict[str, Any] = {}

    def __call__(self, model: Any) -> float:
        if not self._variables:
            self._build(model)
        start = np.array([variable.value or 0 for variable in self._variables])
        is_fixed = [variable.fixed for variable in self._variables]
        lower, upper = (np.where(is_fixed, start, b) for b in (self._nlp.x_lb, self._nlp.x_ub))
        sides = {"lbg": self._nlp.g_lb, "ubg": self._nlp.g_ub}
        began = time.perf_counter()
        found = self._solver(x0=start, lbx=lower, ubx=upper, **sides, **self._multipliers)
        seconds = time.perf_counter() - began
        self._multipliers = {"lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        for variable, value in zip(
            self._variables, found["x"].full().ravel().tolist(), strict=True
        ):
            variable.set_value(value, skip_validation=True)
        return seconds

    def _build(self, model: Any) -> None:
        import casadi

        fixed = [v for v in model.component_data_objects(pyo.Var) if v.fixed]
        with tempfile.TemporaryDirectory() as folder:
            for variable in fixed:
                variable.unfix()
            path, key = model.write(
                str(Path(folder, "m.nl")), io_options={"export_defined_variables": False}
            )
            for variable in fixed:
                variable.fix()
            self._nlp = nlp = casadi.NlpBuilder()
            nlp.import_nl(path)
        symbols = model.solutions.symbol_map[key].bySymbol
        self._variables = [symbols[f"v{index}"] for index in range(len(nlp.x))]
        problem: Any = {"x": casadi.vertcat(*nlp.x), "f": nlp.f, "g": casadi.vertcat(*nlp.g)}
        warm = {"warm_start_init_point": "yes", "mu_init": 1e-8, "print_level": 0, "sb": "yes"}
        warm |= dict.fromkeys(("warm_start_bound_push", "warm_start_mult_bound_push"), 1e-9)
        options: Any = {"expand": True, "print_time": False, "error_on_fail": True, "ipopt": warm}
        self._solver = casadi.nlpsol("controller", "ipopt", problem, options)


def configure(parser: argparse.ArgumentParser) -> None:
    command = add_actions(parser, controller, flowsheet)["flowsheet"]
    for name in ("file", "name", "output", "input", "factor"):
        command.add_argument(name, metavar=name.upper())
