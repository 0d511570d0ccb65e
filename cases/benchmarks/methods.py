"""The aggregation methods side by side, and beside the paper of Naik, Biegler, Bent and Parker."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import pyomo.environ as pyo

import ipresolve
from cases.benchmarks.catalogue import (
    add_actions,
    add_model_arguments,
    add_solver_argument,
    chosen_models,
    print_header,
    print_row,
    snapshot,
)
from cases.benchmarks.cost import seconds
from cases.benchmarks.trials import scaled_violation
from ipresolve.presolve.options import METHODS

# The paper's Table 3: variables, rows, eliminated, nonzeros per row, linear ones, Hessian nonzeros.
TABLE_3 = {
    "dist": {
        None: (30368, 30068, 0, 3.88, 1.69, 48032),
        "ld1": (30300, 30000, 68, 3.89, 1.69, 48000),
        "ecd2": (29400, 29100, 968, 3.62, 1.68, 47400),
        "ld2": (29068, 28768, 1300, 3.64, 1.67, 47400),
        "d2": (19468, 19168, 10900, 3.97, 2.00, 47100),
        "gr": (9932, 9632, 20436, 4.92, 1.00, 47700),
        "lm": (9900, 9600, 20468, 4.93, 1.00, 47700),
    },
    "mb": {
        None: (870, 869, 0, 3.09, 1.39, 1869),
        "ld1": (780, 779, 90, 2.97, 1.34, 1451),
        "ecd2": (777, 776, 93, 2.95, 1.34, 1366),
        "ld2": (592, 591, 278, 3.24, 1.28, 1285),
        "d2": (491, 490, 379, 3.38, 1.34, 1145),
        "gr": (300, 299, 570, 5.24, 0.80, 1609),
        "lm": (167, 166, 703, 9.23, 0.02, 1524),
    },
    "opf": {
        None: (61349, 87120, 0, 3.06, 2.27, 75323),
        "ld1": (58969, 89500, 2380, 2.90, 2.16, 72981),
        "ecd2": (55891, 92578, 5458, 2.81, 2.09, 70249),
        "ld2": (55567, 92902, 5782, 2.80, 2.08, 70113),
        "d2": (50650, 97819, 10699, 2.65, 1.64, 70063),
        "gr": (27152, 121317, 34197, 3.20, 2.41, 149351),
        "lm": (10396, 138073, 50953, 3.93, 0.24, 80021),
    },
    "pipe": {
        None: (12293, 12221, 0, 3.00, 1.70, 33506),
        "ld1": (10372, 10411, 1921, 2.56, 1.72, 11155),
        "ecd2": (7281, 7731, 5012, 2.67, 1.68, 9414),
        "ld2": (5252, 6281, 7041, 2.74, 1.73, 9414),
        "d2": (4660, 5689, 7633, 2.81, 1.80, 7708),
        "gr": (5492, 6834, 6801, 3.33, 0.97, 16627),
        "lm": (1124, 2898, 11169, 8.26, 0.92, 25393),
    },
}
_SAME_OPTIMUM_GAP = 1e-6


def structure(name: str, model: Any) -> None:
    """Print Table 3, with the paper's figures in brackets."""
    for method in (None, *METHODS):
        stats = ipresolve.run(model, tighten=False, method=method, safeguards=False).stats
        size = stats.after if method and stats.after else stats.before
        ours = (size.variables, size.rows, stats.before.variables - size.variables)
        ours += (size.nonzeros_per_row, size.linear_nonzeros_per_row, size.hessian_nonzeros)  # type: ignore[assignment]
        theirs = TABLE_3[name].get(method)
        print_row(name, method or "none", *(zip(ours, theirs, strict=True) if theirs else ours))


def inequalities(name: str, model: Any) -> None:
    """Count the bounds of eliminated variables that remain, without and with tightening."""
    for method in METHODS[METHODS.index("d2") :]:
        runs = (ipresolve.run(model, t, method, safeguards=False) for t in (False, True))
        theirs = TABLE_3[name].get(method)
        added = theirs[1] + theirs[2] - TABLE_3[name][None][1] if theirs else "-"
        print_row(name, method, added, *(result.stats.bound_inequalities for result in runs))


def cost(name: str, model: Any) -> None:
    """Time `run`, as a ratio to that with d2."""
    methods = METHODS[METHODS.index("d2") :]
    base, *others = (seconds(lambda m=m: ipresolve.run(model, method=m)) for m in methods)  # type: ignore[misc]
    print_row(name, f"{base:.2f} s", *(other / base for other in others))


def solves(name: str, model: Any, solver: str) -> None:
    """Solve by each method with the default options, beside a plain solve from the same start."""
    restore = snapshot(model)
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    if model.component("dual") is None:
        model.dual = pyo.Suffix()
    model.dual.direction, plain = pyo.Suffix.IMPORT, 0.0
    for method in (None, *METHODS):
        restore()
        unchanged: dict[str, Any] = {} if method else {"tighten": False, "keep": rows}
        results = ipresolve.solve(model, solver, method=method, fallback=False, **unchanged)
        if not pyo.check_optimal_termination(results):
            print_row(name, method or "none", "fails")
            continue
        found, error = pyo.value(objective), getattr(results.presolve, "multiplier_error", None)
        plain = plain if method else found
        gap = abs(found - plain) / max(1, abs(plain))
        verdict = (
            f"{gap:.0e}" if gap <= _SAME_OPTIMUM_GAP else f"another local optimum, {found:.8g}"
        )
        timing, violation = f"{results.solver.time:.1f} s", f"{scaled_violation(model):.0e}"
        print_row(name, method or "none", timing, verdict, violation, f"{error:.0e}")


_MEASURES = ("variables", "rows", "eliminated", "nonzeros per row", "linear", "Hessian")
_REPORTS: dict[Callable[..., None], tuple[str, ...]] = {
    structure: ("method", *_MEASURES),
    inequalities: ("method", "paper", "without tightening", "with it"),
    cost: ("d2", *(f"{method} / d2" for method in METHODS[METHODS.index("d2") + 1 :])),
    solves: ("method", "time", "objective differs by", "scaled violation", "multipliers miss by"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    commands = add_actions(parser, *_REPORTS)
    for report, command in zip(_REPORTS, commands.values(), strict=True):
        add_model_arguments(command)
        command.set_defaults(action=partial(_print_table, report))
    add_solver_argument(commands["solves"])


def _print_table(report: Callable[..., None], arguments: argparse.Namespace) -> None:
    print_header("model", *_REPORTS[report])
    for name, model in chosen_models(arguments):
        keywords = {"solver": arguments.solver} if "solver" in arguments else {}
        report(name, model, **keywords)
