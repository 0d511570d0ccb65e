"""What we know of the options of Ipopt, and of pounce, which has the same."""

import math
import re
from dataclasses import dataclass, field
from enum import Enum, auto

from ipresolve.backends.option_routes import Settings, family_of

USUAL_VIOLATION = 1e-4  # the default of constr_viol_tol
USUAL_TOLERANCE = 1e-8  # the default of tol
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
_SLIGHT_CHANGE = 0.01  # of the data, below which the same bounds tend to stay active
_WARM_ITERATIONS = 50  # after which a cold start is the better bet


@dataclass(frozen=True)
class SolverSettings:
    """The options that are in force for a solver, and what they mean for us."""

    name: str = ""
    options: Settings = field(default_factory=dict)

    def number(self, option: str, default: float) -> float:
        try:  # Solvers also read Fortran's 1d-8.
            text = str(self.options.get(option, default))
            return float(text.strip("\"'").lower().replace("d", "e"))
        except ValueError:
            return default

    @property
    def max_iterations(self) -> float:
        return self.number("max_iter", math.inf)

    def tolerance(self, default: float) -> float:
        """Return the tolerance of optimality."""
        return self.number("tol", default)

    def max_violation(self, default: float = USUAL_VIOLATION) -> float:
        """Return the absolute violation that the solver allows a row."""
        return self.number("constr_viol_tol", default)

    @property
    def loosest_tolerance(self) -> float:
        """The largest tolerance that the user has set, or 0."""
        return max(self.number(name, 0.0) for name in ("tol", "constr_viol_tol", "acceptable_tol"))

    @property
    def permitted_violation(self) -> float:
        """The violation that the user has told the solver to accept, or 0."""
        asked = max(self.number(name, 0.0) for name in ("tol", "acceptable_tol"))
        return self.max_violation(min(asked, USUAL_VIOLATION))

    @property
    def reverses_objective(self) -> bool:
        return self.number("obj_scaling_factor", 1) < 0

    def objective_sign(self, maximises: bool) -> float:
        """Return the factor of the minimised objective, or 0 if no optimum is wanted."""
        if self.number("mu_target", 0) > 0:
            return 0.0
        return -1.0 if maximises != self.reverses_objective else 1.0

    @property
    def reads_scaling_factors(self) -> bool:
        return self.options.get("nlp_scaling_method") == "user-scaling"

    @property
    def chooses_scaling(self) -> bool:
        return "nlp_scaling_method" in self.options

    @property
    def chooses_warm_start(self) -> bool:
        return "warm_start_init_point" in self.options

    @property
    def are_routine(self) -> bool:
        """Whether a plain Ipopt or pounce is sure to take them, and to stop at a solution."""
        return self.name == family_of(self.name) and all(
            self.number(key, 0) > 0 if key in _AMOUNTS else str(value) in _CHOICES.get(key, ())
            for key, value in self.options.items()
        )

    @property
    def ask_only_for_a_solution(self) -> bool:
        """Whether it is a plain Ipopt or pounce, which is to write or compute nothing else."""
        asks_for_more = any(map(_FOR_MORE.search, self.options))
        return self.name == family_of(self.name) and not asks_for_more


class Advice(Enum):
    """A purpose for which we know good options."""

    STAY = auto()  # to leave a start where it is, not 0.01 off each bound and then further inward
    OUR_SCALE = auto()  # each variable is near 1, and the start is worth keeping
    STRICTER = auto()  # to go on from a point that the solver has accepted
    PRECISE = auto()  # to find a point that our own, strict test of feasibility accepts
    QUIET = auto()


_KEEP_NEAR_BOUNDS: Settings = {"bound_push": 1e-6, "bound_frac": 1e-6, "bound_relax_factor": 0}
# For the elastic problems of repairs, which we have scaled.
ELASTIC_OPTIONS: Settings = _KEEP_NEAR_BOUNDS | {"max_iter": 200, "tol": 1e-9, "mu_init": 1e-4}
ELASTIC_OPTIONS["diverging_iterates_tol"] = 1e40
_ADVICE: dict[Advice, Settings] = {
    Advice.STAY: {
        **dict.fromkeys(("bound_push", "bound_frac", "slack_bound_push"), 1e-14),
        "mu_init": 1e-11,
        "bound_mult_init_val": 1e-11,
    },
    Advice.OUR_SCALE: {
        **_KEEP_NEAR_BOUNDS,  # A relaxed bound would let a trace turn negative under a logarithm.
        "honor_original_bounds": "no",
        "mu_init": 1e-3,
        # At a degenerate point, huge multipliers would excuse a gradient of the objective's size.
        "dual_inf_tol": 1e-5,
        "acceptable_dual_inf_tol": 1e-3,
    },
    Advice.STRICTER: {"tol": 1e-10, "constr_viol_tol": 1e-7},
    Advice.PRECISE: {"tol": 1e-9},
    Advice.QUIET: {"print_level": 1},
}
_MULTIPLIERS_BY_BARRIER: Settings = {"bound_mult_init_method": "mu-based"}  # Pounce refuses it.
_ADVICE_BY_FAMILY: dict[tuple[Advice, str], Settings] = {
    (Advice.OUR_SCALE, "ipopt"): _MULTIPLIERS_BY_BARRIER,
    # Pounce excuses a residual that is small beside the largest variable, even one in another row.
    (Advice.STRICTER, "pounce"): {"primal_noise_floor_kappa": 0},
}


def options_for(family: str, advice: Advice) -> Settings:
    return _ADVICE[advice] | _ADVICE_BY_FAMILY.get((advice, family), {})


def warm_start_options(family: str, has_multipliers: bool, change: float) -> Settings:
    """Return options to go on from the solution of a problem whose data differ by this share.

    The further off the new solution is, the more room the start needs from its bounds.
    """
    nearness = min(1.0, change / _SLIGHT_CHANGE)
    barrier = min(max(10 * (change * nearness) ** 2, 1e-8), 0.1)
    pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
    options: Settings = {"mu_init": barrier, "max_iter": _WARM_ITERATIONS}
    if has_multipliers:
        options |= {f"warm_start_{push}": barrier / 10 for push in pushes}
        return options | {"warm_start_init_point": "yes"}
    options |= dict.fromkeys(pushes[:4], barrier / 10)
    return options | _MULTIPLIERS_BY_BARRIER if family == "ipopt" else options


def of_the_linear_solver(options: Settings) -> Settings:
    """Return the options that choose the linear solver, locate its library or tune it."""
    return {key: value for key, value in options.items() if _OF_LINEAR_ALGEBRA.search(key)}
