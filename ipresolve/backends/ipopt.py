"""What we know of the options of Ipopt, and of pounce, which has the same."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ipresolve.backends.interface import Backend, Request, Settings
from ipresolve.backends.option_routes import family_of
from ipresolve.backends.process import run_process
from ipresolve.runtime.budget import time_left

USUAL_VIOLATION = 1e-4  # their constr_viol_tol, unless the user sets it
# Those that IDAES sets, and the limits. Any other may ask for output, or be one that is refused.
_AMOUNTS = {"tol", "constr_viol_tol", "acceptable_tol", "acceptable_constr_viol_tol", "max_iter"}
_AMOUNTS |= {"max_cpu_time", "max_wall_time", "mu_init", "bound_push"}
_CHOICES = {
    "nlp_scaling_method": ("gradient-based", "user-scaling", "none"),
    "honor_original_bounds": ("yes", "no"),
    "bound_relax_factor": ("0", "0.0"),
}
_OF_LINEAR_ALGEBRA = re.compile(r"linear_s|hsllib|pardiso|ma\d\d_|mumps_|spral_|wsmp_")
_FOR_MORE = re.compile(r"_file|derivative_test|mu_target|_bound_inf|sens|red_hessian|obj_scaling")
_SLIGHT = 0.01  # a change below which the same bounds tend to stay active
_MANY_ROWS = 1000
_WARM_ITERATIONS = 50  # after which a cold start is the better bet
_PATIENCE = 5.0  # seconds, for a solver to list its options
_listed: dict[str, frozenset[str]] = {}


def only_steer(name: str, options: Settings) -> bool:
    """Whether a plain Ipopt or pounce, at a solution, would just stop with these options."""
    return name == family_of(name) and all(
        number_in(options, key, 0) > 0 if key in _AMOUNTS else str(value) in _CHOICES.get(key, ())
        for key, value in options.items()
    )


def only_solve(name: str, options: Settings) -> bool:
    """Whether it is a plain Ipopt or pounce, of which no option asks for more than a solution."""
    return name == family_of(name) and not any(map(_FOR_MORE.search, options))


def stricter_than_usual(inner: Backend) -> Settings:
    """To go on from a point that it has accepted."""
    # Pounce excuses a residual that is small beside the largest variable, even one in another row.
    own: dict[str, Settings] = {"ipopt": {}, "pounce": {"primal_noise_floor_kappa": 0}}
    family = family_of(inner.name)
    return {"tol": 1e-10, "constr_viol_tol": 1e-7} | own[family] if family else {}


def staying(inner: Backend) -> Settings:
    """To leave a start where it is, not 0.01 off each bound and then further inward."""
    pushes = dict.fromkeys(("bound_push", "bound_frac", "slack_bound_push"), 1e-14)
    return (
        pushes | {"mu_init": 1e-11, "bound_mult_init_val": 1e-11} if family_of(inner.name) else {}
    )


def for_our_scaling(inner: Backend) -> Settings:
    """Each variable is near 1 there, and the start is worth keeping.

    A relaxed bound would let a trace turn negative under a logarithm. And at a degenerate point,
    huge multipliers would excuse a slope of the objective's own size.
    """
    pushes = dict.fromkeys(("bound_push", "bound_frac"), 1e-6)
    barrier = {"mu_init": 1e-3} | _multipliers_by_barrier(inner.name)
    slopes = {"dual_inf_tol": 1e-5, "acceptable_dual_inf_tol": 1e-3}
    bounds = {"bound_relax_factor": 0, "honor_original_bounds": "no"}
    return pushes | barrier | slopes | bounds if family_of(inner.name) else {}


def _multipliers_by_barrier(name: str) -> Settings:
    """Pounce refuses this way of starting the multipliers of the bounds."""
    return {"bound_mult_init_method": "mu-based"} if family_of(name) == "ipopt" else {}


def warm_started(name: str, has_multipliers: bool = True, change: float = 0.0) -> Settings:
    """To go on from the solution of a problem whose data differ by this share.

    The further off the new solution is, the more room the start needs from its bounds.
    """
    nearness = min(1.0, change / _SLIGHT)
    barrier = min(max(10 * (change * nearness) ** 2, 1e-8), 0.1)
    pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
    own: Settings = {"mu_init": barrier, "max_iter": _WARM_ITERATIONS}
    if has_multipliers:
        own |= {f"warm_start_{push}": barrier / 10 for push in pushes}
        own["warm_start_init_point"] = "yes"
    else:
        own |= dict.fromkeys(pushes[:4], barrier / 10) | _multipliers_by_barrier(name)
    return own if family_of(name) else {}


def mumps_tuning(executable: str, rows: int) -> Settings:
    """MUMPS would scale and pair the pivots of every matrix to suit the first.

    On a long solve those go stale, and Ipopt then regularises steps that need no regularising.
    """
    option = "mumps_permuting_scaling"
    is_due = rows >= _MANY_ROWS and family_of(Path(executable).stem) == "ipopt"
    return {option: 0} if is_due and option in _command_line_options(executable) else {}


def _command_line_options(executable: str) -> frozenset[str]:
    """An Ipopt without MUMPS would refuse the option, and one before 3.14 doesn't list it."""
    if executable not in _listed:
        seconds = min(_PATIENCE, time_left().seconds / 4)
        try:
            status, text = run_process([executable, "-="], dict(os.environ), len, seconds)
        except OSError:
            return frozenset()
        if status is None and seconds < _PATIENCE:
            return frozenset()
        _listed[executable] = frozenset(line.partition(" ")[0] for line in text.splitlines())
    return _listed[executable]


def with_advice(inner: Backend, request: Request, advice: Mapping[str, object]) -> Request:
    """What the user has set stays."""
    given = inner.options_in_force(request)
    added = {name: value for name, value in advice.items() if name not in given}
    return replace(request, options=added | request.options)


def with_at_most(inner: Backend, request: Request, iterations: int) -> Request:
    """For a try after which others remain, so it stops sooner than the user would allow."""
    if not family_of(inner.name):
        return request
    allowed = number_in(inner.options_in_force(request), "max_iter", iterations)
    return replace(request, options=request.options | {"max_iter": int(min(iterations, allowed))})


def of_the_linear_solver(options: Settings) -> Settings:
    """Which one it is, where its library lies, and its own settings."""
    return {key: value for key, value in options.items() if _OF_LINEAR_ALGEBRA.search(key)}


def objective_sign(options: Settings, maximises: bool) -> float:
    """By which it minimises the objective. It is 0 if it is told to stop short of an optimum."""
    if number_in(options, "mu_target", 0) > 0:
        return 0.0
    return -1.0 if maximises != (number_in(options, "obj_scaling_factor", 1) < 0) else 1.0


def allowed_miss(options: Settings) -> float:
    """By how much the user has told the solver that a row may miss, or else 0."""
    asked = max(number_in(options, name, 0.0) for name in ("tol", "acceptable_tol"))
    return number_in(options, "constr_viol_tol", min(asked, USUAL_VIOLATION))


def number_in(options: Settings, name: str, default: float) -> float:
    try:  # Solvers also read Fortran's 1d-8.
        return float(str(options.get(name, default)).strip("\"'").lower().replace("d", "e"))
    except ValueError:
        return default
