"""Choosing which variable a row eliminates, and refusing the choices that would do harm."""

import math
from typing import NamedTuple

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.interval.rounding import EPSILON
from ipresolve.presolve.options import Options
from ipresolve.presolve.reduce.amplification import (
    MAX_AMPLIFICATION,
    START,
    amplification,
    read_up_to,
)
from ipresolve.presolve.reduce.coefficients import added_spread, spoils
from ipresolve.presolve.reduce.isolate import isolate
from ipresolve.presolve.reduce.workspace import ReductionState, slope_of
from ipresolve.problem.builder import Builder, constant
from ipresolve.problem.graph import NONE
from ipresolve.problem.sums import NOISE
from ipresolve.runtime.kernels.decorators import compiled

# Up to this amplification the row's first variable goes, as `y == 2 * x` suggests.
_HARMLESS = 10.0
# Beyond this factor between two variables, the coefficients decide which one goes.
_CONVERSION = 100.0
# Pyomo evaluates a shared expression once for each path to it, which can take for ever.
_MAX_PATHS = 1e4


class Rules(NamedTuple):
    linear_doubletons: bool
    nonlinear_doubletons: bool
    unit_slopes_only: bool
    starts_must_agree: bool
    safeguards: bool
    tolerance: float
    max_amplification: float
    max_error: float  # of a fixed value, relative
    max_paths: float


def rules_for(options: Options, slack: float) -> Rules:
    doubletons = options.method != "ld1" and options.doubletons != "none"
    limit = MAX_AMPLIFICATION if options.safeguards else math.inf
    return Rules(
        linear_doubletons=doubletons,
        nonlinear_doubletons=doubletons and options.method not in ("ecd2", "ld2"),
        unit_slopes_only=options.method == "ecd2",
        starts_must_agree=options.doubletons == "agree",
        safeguards=options.safeguards,
        tolerance=options.feasibility_tolerance,
        max_amplification=limit,
        max_error=limit * (slack + 4 * EPSILON),
        max_paths=_MAX_PATHS if options.safeguards else math.inf,
    )


@compiled
def choose_pivot(space: ReductionState, row: np.record, rules: Rules) -> tuple[int, int, float]:
    """For a row of one or two variables: the variable (or NONE), and what `admit` says of it."""
    facts = space.builder.facts[row.node]
    best, least_harm = (NONE, NONE, math.inf), math.inf
    for place in range(facts.count):
        variable = facts.variables[place]
        if space.variables[variable].kept or facts.nonlinear >> place & 1:
            continue
        definition, load = admit(space, row, variable, rules)
        if definition == NONE:
            continue
        harm, is_conversion = load, _is_conversion(space.builder, definition, rules)
        if is_conversion:
            slope, weight = (
                slope_of(space.builder, definition),
                _weight_in(space.builder, row.node, variable),
            )
            harm = added_spread(space.coefficients[variable], slope, weight)
        if best[0] == NONE or harm < least_harm:
            best, least_harm = (variable, definition, load), harm
        if load <= _HARMLESS and not is_conversion:
            break
    return best


@compiled
def _is_conversion(builder: Builder, definition: int, rules: Rules) -> bool:
    slope = abs(slope_of(builder, definition))
    is_multiple = slope > 0 and builder.nodes[definition].value == 0
    return rules.safeguards and is_multiple and max(slope, 1 / slope) > _CONVERSION


@compiled
def _weight_in(builder: Builder, index: int, variable: int) -> float:
    for edge in builder.edges[builder.nodes[index].first : builder.nodes[index].end]:
        if edge.child == variable and edge.weight != 0:
            return edge.weight
    return 1.0


@compiled
def admit(space: ReductionState, row: np.record, variable: int, rules: Rules) -> tuple[int, float]:
    """The variable's definition (or NONE), and the amplification that comes of it."""
    builder, estimates, own = space.builder, space.estimates, space.variables[variable]
    definition = isolate(builder, row, variable)
    if definition == NONE:
        return NONE, 1.0
    if builder.nodes[definition].op == Op.CONSTANT:
        definition = _admit_value(builder, definition, own.integer, rules)
        read_up_to(estimates, builder, definition)
        return definition, 1.0
    if own.only_fix:
        return NONE, 1.0
    load = amplification(estimates, builder, own, variable, definition)
    if _is_conversion(builder, definition, rules):  # It leaves a relative error as it is.
        load = estimates.readings[variable].load
    if load > rules.max_amplification or not _admits(space, variable, definition, rules):
        return NONE, 1.0
    return definition, load


@compiled
def _admit_value(builder: Builder, definition: int, integer: bool, rules: Rules) -> int:
    value, error = builder.nodes[definition].value, builder.nodes[definition].error
    if error > rules.max_error * max(1.0, abs(value)):
        return NONE
    if not integer:
        return definition
    whole = np.rint(value)
    is_sole_fit = abs(value - whole) <= error + NOISE * abs(value) < 0.25
    return constant(builder, (whole, 0.0)) if is_sole_fit else NONE


@compiled
def _admits(space: ReductionState, variable: int, definition: int, rules: Rules) -> bool:
    builder, estimates = space.builder, space.estimates
    if builder.facts[definition].count > 1:
        return True
    node = builder.nodes[definition]
    slope = builder.edges[node.first].weight if node.op == Op.SUM else 1.0
    if rules.unit_slopes_only and abs(abs(slope) - 1) > NOISE:
        return False
    heir = space.coefficients[builder.facts[definition].variables[0]]
    is_checked = rules.safeguards and slope_of(builder, definition) != 0
    if is_checked and spoils(space.coefficients[variable], heir, slope):
        return False
    start = estimates.readings[variable].values[START]
    implied = estimates.readings[definition].values[START]
    # A missing start is NaN, and disagrees with nothing.
    disagree = abs(start - implied) > rules.tolerance * max(abs(start), abs(implied))
    # A start that jumps against a curved wall costs an interior-point solver many iterations.
    is_guarded = rules.safeguards and space.variables[variable].curved
    return not (disagree and (rules.starts_must_agree or is_guarded))
