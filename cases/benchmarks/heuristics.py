"""Switch off each heuristic of `solve` in turn, and count the problems that then get worse.

Each FILE is as for `python -m cases nearby`. A dictionary `DESIGNS` in it may lead from the name of
a flowsheet to a pair whose second member turns that into an optimisation. Every solve runs in a
fork of this process, so this needs Linux or macOS.
"""

import argparse
import contextlib
import io
import logging
import multiprocessing
import os
import random
import resource
import runpy
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import idaes
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError

import ipresolve
from cases.benchmarks import bare
from cases.benchmarks.catalogue import case, print_header, print_row
from cases.benchmarks.cold import streams
from cases.benchmarks.nearby import specifications
from cases.benchmarks.trials import AXES
from cases.models import stubborn
from cases.models.library import ROUTES, Route
from ipresolve.command.compile_all import use_every_kernel
from ipresolve.solving.heuristics import recording


class Problem(NamedTuple):
    model: Any
    options: dict[str, Any] | None = None
    streams: dict[str, float] | None = None  # of the authors' solution, where it is the aim


class Trial(NamedTuple):
    rank: int  # 0 for the aim, 1 for another solution, 2 for a failure
    seconds: float  # of the processor
    objective: float = 0.0
    cautions: int = 0
    heuristics: tuple[str, ...] = ()
    attempts: tuple[tuple[str, str, int], ...] = ()

    def is_worse_than(self, other: "Trial") -> bool:
        if self.rank != other.rank:
            return self.rank > other.rank
        if abs(self.objective - other.objective) > 1e-4 * max(1e-2, abs(other.objective)):
            return self.objective > other.objective
        return self.cautions > other.cautions


Problems = Iterator[tuple[str, Callable[[], Problem]]]


def flowsheet_problems(name: str, route: Route, options: Any, pose: Any) -> Problems:
    """Yield a flowsheet from nothing and with its scaling, and with options also from nearby."""
    with (
        contextlib.redirect_stdout(io.StringIO()),
        bare.noting_first_values(route.routine) as first,
    ):
        model = found[0] if isinstance(found := route.run(), tuple) else found
    is_design = bool(list(model.component_data_objects(pyo.Objective, True)))
    aim = None if is_design else streams(model)

    def from_nothing(pose: Any = None) -> Problem:
        if pose is not None:
            pose(model)
        bare.strip(model, first)
        return Problem(model, None, None if pose else aim)

    def scaled() -> Problem:
        for variable, value in first.values():
            variable.set_value(variable.value if variable.fixed else value, skip_validation=True)
        return Problem(model, options, aim)

    def perturbed(share: float) -> Problem:
        chance = random.Random(share)
        for variable in model.component_data_objects(pyo.Var):
            if variable.value and not variable.fixed:
                factor = 1 + chance.uniform(-share, share)
                variable.set_value(variable.value * factor, skip_validation=True)
        return Problem(model, options, aim)

    def respecified(seed: int) -> Problem:
        variable = (chance := random.Random(seed)).choice(specifications(model))
        variable.set_value(variable.value * chance.choice((0.5, 0.8, 1.25, 2)), True)
        return Problem(model, options | {"max_iter": 300})

    def redesigned(seed: int) -> Problem:
        ipresolve.solve(from_nothing(pose).model)
        return respecified(seed)._replace(options=None)

    yield f"{name} from nothing", from_nothing
    yield f"{name} with its scaling", scaled
    if pose is not None:
        yield f"{name} as a design", partial(from_nothing, pose)
        yield from ((f"{name} redesigned {seed}", partial(redesigned, seed)) for seed in range(3))
    if options is not None:
        yield from ((f"{name} perturbed by {s}", partial(perturbed, s)) for s in (0.05, 0.3))
        yield from ((f"{name} respecified {seed}", partial(respecified, seed)) for seed in range(8))


def other_problems(arguments: argparse.Namespace) -> Problems:
    def from_file(path: Path) -> Problem:
        model = ipresolve.read_nl(path)
        pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
        return Problem(model)

    def at(name: str, model: Any, *parameters: float) -> Problem:
        case(name).set_parameters(model, *parameters)
        return Problem(model)

    def drawn(seed: int) -> Problem:
        program = import_module("tests.solving.differential").SmoothModel(seed)
        return Problem(program.model, program.options)

    def ignited(count: int, coolant: float) -> Problem:
        ipresolve.solve(model := stubborn.reactor_ring(count, coolant))
        model.coolant = 305
        return Problem(model)

    for folder in arguments.programs:
        yield from ((path.name, partial(from_file, path)) for path in sorted(folder.glob("*.nl*")))
    for name, model in ("mb", case("mb").build()), ("dist", case("dist").build(30)):
        first, second = ([low, (low + high) / 2, high] for _, low, high in AXES[name])
        for point in product(first, second):
            yield f"{name} at {point}", partial(at, name, model, *point)
    yield from ((f"random {seed}", partial(drawn, seed)) for seed in range(300))
    for count, coolant in product((10, 40, 200), (290, 302)):
        yield f"{count} reactors from {coolant} K", partial(ignited, count, coolant)
    yield "cubics", lambda: Problem(stubborn.cubics(45))
    yield "two roots", lambda: Problem(stubborn.two_roots())
    yield "ignition", lambda: Problem(stubborn.ignition(310))


def solved(make: Callable[[], Problem], switched_off: list[str]) -> Trial:
    model, options, aim = make()
    began = sum(os.times()[:4])
    with recording(switched_off) as uses, contextlib.suppress(ApplicationError):
        results = ipresolve.solve(model, options=options)
        seconds = sum(os.times()[:4]) - began
        attempts = tuple((a.name, a.outcome, a.iterations) for a in results.attempts)
        if not pyo.check_optimal_termination(results):
            return Trial(2, seconds, attempts=attempts)
        values = {v.name: v.value for v in model.component_data_objects(pyo.Var)} if aim else {}
        is_other = any(abs(values[n] - x) > 1e-3 * abs(x) + 1e-6 for n, x in (aim or {}).items())
        objective = sum(o.sense * o() for o in model.component_data_objects(pyo.Objective, True))
        return Trial(is_other, seconds, objective, len(results.cautions), tuple(uses), attempts)
    return Trial(2, sum(os.times()[:4]) - began)


def in_a_fork(make: Callable[[], Problem], switched_off: list[str], cap: int) -> Trial:
    """Solve in a process that the system ends after so many seconds, which counts as a failure."""
    context = multiprocessing.get_context("fork")
    queue = context.SimpleQueue()

    def work() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (cap, cap))
        with contextlib.redirect_stdout(io.StringIO()):
            queue.put(solved(make, switched_off))

    (process := context.Process(target=work)).start()
    process.join()
    return Trial(2, cap) if queue.empty() else queue.get()


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", metavar="FILE", nargs="*")
    parser.add_argument("--programs", type=Path, nargs="+", default=[], help="folders of .nl files")
    parser.add_argument("--cap", type=int, default=30, help="seconds for one solve")
    parser.add_argument("--workers", type=int, default=2)
    parser.set_defaults(action=measure)


def measure(arguments: argparse.Namespace) -> None:
    logging.disable(logging.CRITICAL)
    idaes.cfg.ipopt.options.honor_original_bounds = "yes"  # as in the Ipopt that IDAES ships
    files = list(map(runpy.run_path, arguments.files))
    poses = {name: pair[1] for given in files for name, pair in given.get("DESIGNS", {}).items()}
    sheets = {name: given for given in files for name in given.get("FLOWSHEETS", {})}
    problems = dict(other_problems(arguments))
    for name, route in (bare.routes_in(files) | ROUTES).items():
        options = sheets[name]["FLOWSHEETS"][name][2] if name in sheets else None
        problems |= flowsheet_problems(name, route, options, poses.get(name))
    use_every_kernel()

    def solve_all(names: list[str], switched_off: list[str]) -> dict[str, Trial]:
        run = partial(in_a_fork, switched_off=switched_off, cap=arguments.cap)
        with ThreadPoolExecutor(arguments.workers) as threads:
            return dict(zip(names, threads.map(run, map(problems.get, names)), strict=True))

    usual, users = solve_all(list(problems), []), defaultdict(list)
    for name, trial in usual.items():
        for heuristic in trial.heuristics:
            users[heuristic].append(name)
    failed = [name for name, trial in usual.items() if trial.rank == 2]
    print(f"{len(usual) - len(failed)} of {len(usual)} are solved. Not: {', '.join(failed)}\n")
    print_header(
        "heuristic", "used on", "worse without", "better without", "time without", "such as"
    )
    for heuristic, names in sorted(users.items(), key=lambda pair: len(pair[1])):
        without = solve_all(names, [heuristic])
        worse = [name for name in names if without[name].is_worse_than(usual[name])]
        better = sum(usual[name].is_worse_than(without[name]) for name in names)
        after, before = (sum(trials[n].seconds for n in names) for trials in (without, usual))
        print_row(heuristic, len(names), len(worse), better, after / before, "; ".join(worse[:2]))
