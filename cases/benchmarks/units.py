"""Solve programs in random units from 1e-6 to 1e6, with plain Ipopt and with ipresolve.

Each FILE is a .nl file with an objective. Those count that plain Ipopt solves as they are written.
An answer is wrong if it is called optimal and, in the file's own units, violates a constraint or a
bound by 1e-4, or if Ipopt goes on from it to a point nearby that is better by 0.1%.
"""

import argparse
import logging
from collections import Counter
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError

import ipresolve
from cases.benchmarks.catalogue import print_header, print_row
from cases.models.rewritten import Rewritten

_OUTCOMES = "right", "wrong", "unsolved"
# The referee starts where it is put, and may not gain by overstepping a bound.
_NO_PUSH_OPTIONS = dict.fromkeys(("mu_init", "bound_push", "bound_frac", "slack_bound_push"), 1e-9)
_REFEREE_OPTIONS = _NO_PUSH_OPTIONS | {"bound_relax_factor": 0}


def _is_solved(model: Any, solver: str, **options: float) -> bool:
    try:
        results = pyo.SolverFactory(solver).solve(model, options={"max_cpu_time": 5} | options)
    except (ValueError, ApplicationError):  # Pyomo raises where the solver reports an error.
        return False
    return bool(pyo.check_optimal_termination(results))


def _is_feasible(model: Any) -> bool:
    parts = model.component_data_objects((pyo.Constraint, pyo.Var), active=True)
    for part in parts:
        if (value := part(exception=False)) is None:
            continue
        if part.has_lb() and value < part.lb - 1e-4 * max(1, abs(part.lb)):
            return False
        if part.has_ub() and value > part.ub + 1e-4 * max(1, abs(part.ub)):
            return False
    return True


def _is_optimum(model: Any) -> bool:
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    before = objective.sense * objective()
    for variable in model.component_data_objects(pyo.Var):
        reach = 0.05 * max(1, abs(variable.value))
        variable.setlb(max(variable.value - reach, variable.lb if variable.has_lb() else -1e19))
        variable.setub(min(variable.value + reach, variable.ub if variable.has_ub() else 1e19))
    has_gone_on = _is_solved(model, "ipopt", **_REFEREE_OPTIONS)
    return not (has_gone_on and objective.sense * objective() < before - 1e-3 * max(1, abs(before)))


def outcome(path: Path, seed: int, solver: str) -> str:
    other = Rewritten(model := ipresolve.read_nl(path), seed)
    if not _is_solved(other.model, solver):
        return "unsolved"
    for variable in model.component_data_objects(pyo.Var):
        variable.set_value(pyo.value(other[variable], exception=False) or 0, skip_validation=True)
    return "right" if _is_feasible(model) and _is_optimum(model) else "wrong"


def _is_eligible(path: Path, most_variables: int) -> bool:
    model = ipresolve.read_nl(path)
    variables = list(model.component_data_objects(pyo.Var))
    if len(variables) > most_variables or any(variable.is_integer() for variable in variables):
        return False
    return model.nobjectives() > 0 and _is_solved(model, "ipopt") and _is_feasible(model)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", metavar="FILE", nargs="+", type=Path)
    parser.add_argument("--seeds", type=int, default=5, help="how many choices of units")
    parser.add_argument("--most-variables", type=int, default=60)
    parser.set_defaults(action=measure)


def measure(arguments: argparse.Namespace) -> None:
    logging.disable(logging.CRITICAL)
    paths = [path for path in arguments.files if _is_eligible(path, arguments.most_variables)]
    trials = paths * arguments.seeds
    print_header(f"{len(paths)} programs, {len(trials)} solves", *_OUTCOMES, "not right")
    for solver in ("ipopt", "ipresolve"):
        found = [outcome(path, seed, solver) for seed, path in enumerate(trials)]
        pairs = zip(trials, found, strict=True)
        names = Counter(path.name.split(".")[0] for path, end in pairs if end != "right")
        worst = ", ".join(name for name, _ in names.most_common(5))
        print_row(solver, *map(found.count, _OUTCOMES), worst)
