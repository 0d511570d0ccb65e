"""Choosing which variable a row eliminates, solving for it, and refusing harmful choices."""

import math
from typing import NamedTuple

import numpy as np

from ipresolve.interval.ball import ONE, ZERO, over
from ipresolve.interval.operators import Op
from ipresolve.interval.rounding import EPSILON
from ipresolve.presolve.options import Options
from ipresolve.presolve.reduce.conditioning import (
    MAX_AMPLIFICATION,
    START,
    added_spread,
    amplification,
    sample_up_to,
    worsens_scaling,
)
from ipresolve.presolve.reduce.workspace import ReductionState, slope_of
from ipresolve.problem.builder import MANY, Builder, begin, constant, slot_of
from ipresolve.problem.graph import NONE, Indices
from ipresolve.problem.simplify import CANCELLATION_NOISE, add_term, add_terms_of, commit_sum
from ipresolve.runtime.kernels.decorators import compiled

# Up to this amplification the row's first variable goes, as `y == 2 * x` suggests.
_HARMLESS_AMPLIFICATION = 10.0
# Beyond this factor between two variables, the coefficients decide which one goes.
_MIN_CONVERSION_FACTOR = 100.0
# Pyomo evaluates a shared expression once for each path to it, which can take for ever.
_MAX_PATHS = 1e4
_MAX_INLINING_PASSES = 16


class PivotRules(NamedTuple):
    linear_doubletons: bool
    nonlinear_doubletons: bool
    unit_slopes_only: bool
    starts_must_agree: bool
    safeguards: bool
    tolerance: float
    max_amplification: float
    max_error: float  # of a fixed value, relative
    max_paths: float


def rules_for(options: Options, slack: float) -> PivotRules:
    doubletons = options.method != "ld1" and options.doubletons != "none"
    limit = MAX_AMPLIFICATION if options.safeguards else math.inf
    return PivotRules(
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
def choose_pivot(
    state: ReductionState, row: np.record, rules: PivotRules
) -> tuple[int, int, float]:
    """Return a singleton's or doubleton's pivot variable (or NONE), and what `admit` returns."""
    facts = state.builder.facts[row.node]
    best, least_harm = (NONE, NONE, math.inf), math.inf
    for position in range(facts.count):
        variable = facts.variables[position]
        if state.variables[variable].kept or facts.nonlinear >> position & 1:
            continue
        definition, load = admit(state, row, variable, rules)
        if definition == NONE:
            continue
        harm, is_conversion = load, _is_unit_conversion(state.builder, definition, rules)
        if is_conversion:
            slope = slope_of(state.builder, definition)
            weight = _weight_in(state.builder, row.node, variable)
            harm = added_spread(state.coefficients[variable], slope, weight)
        if best[0] == NONE or harm < least_harm:
            best, least_harm = (variable, definition, load), harm
        if load <= _HARMLESS_AMPLIFICATION and not is_conversion:
            break
    return best


@compiled
def _is_unit_conversion(builder: Builder, definition: int, rules: PivotRules) -> bool:
    slope = abs(slope_of(builder, definition))
    is_multiple = slope > 0 and builder.nodes[definition].value == 0
    return rules.safeguards and is_multiple and max(slope, 1 / slope) > _MIN_CONVERSION_FACTOR


@compiled
def _weight_in(builder: Builder, index: int, variable: int) -> float:
    for edge in builder.edges[builder.nodes[index].first : builder.nodes[index].end]:
        if edge.child == variable and edge.weight != 0:
            return edge.weight
    return 1.0


@compiled
def admit(
    state: ReductionState, row: np.record, variable: int, rules: PivotRules
) -> tuple[int, float]:
    """Return the variable's definition by the row (NONE if refused), and its amplification."""
    builder, estimates, record = state.builder, state.estimates, state.variables[variable]
    definition = isolate(builder, row, variable)
    if definition == NONE:
        return NONE, 1.0
    if builder.nodes[definition].op == Op.CONSTANT:
        definition = _admit_value(builder, definition, record.integer, rules)
        sample_up_to(estimates, builder, definition)
        return definition, 1.0
    if record.only_fix:
        return NONE, 1.0
    load = amplification(estimates, builder, record, variable, definition)
    if _is_unit_conversion(builder, definition, rules):  # It leaves a relative error as it is.
        load = estimates.samples[variable].load
    if load > rules.max_amplification or not _passes_guards(state, variable, definition, rules):
        return NONE, 1.0
    return definition, load


@compiled
def _admit_value(builder: Builder, definition: int, integer: bool, rules: PivotRules) -> int:
    value, error = builder.nodes[definition].value, builder.nodes[definition].error
    if error > rules.max_error * max(1.0, abs(value)):
        return NONE
    if not integer:
        return definition
    rounded = np.rint(value)
    is_unique = abs(value - rounded) <= error + CANCELLATION_NOISE * abs(value) < 0.25
    return constant(builder, (rounded, 0.0)) if is_unique else NONE


@compiled
def _passes_guards(
    state: ReductionState, variable: int, definition: int, rules: PivotRules
) -> bool:
    builder, estimates = state.builder, state.estimates
    if builder.facts[definition].count > 1:
        return True
    node = builder.nodes[definition]
    slope = builder.edges[node.first].weight if node.op == Op.SUM else 1.0
    if rules.unit_slopes_only and abs(abs(slope) - 1) > CANCELLATION_NOISE:
        return False
    kept = state.coefficients[builder.facts[definition].variables[0]]
    is_checked = rules.safeguards and slope_of(builder, definition) != 0
    if is_checked and worsens_scaling(state.coefficients[variable], kept, slope):
        return False
    start = estimates.samples[variable].values[START]
    implied = estimates.samples[definition].values[START]
    # A missing start is NaN, and disagrees with nothing.
    disagree = abs(start - implied) > rules.tolerance * max(abs(start), abs(implied))
    # A start that moves against a nonlinear inequality costs an interior-point method iterations.
    is_guarded = rules.safeguards and state.variables[variable].curved
    return not (disagree and (rules.starts_must_agree or is_guarded))


@compiled
def isolate(builder: Builder, row: np.record, variable: int) -> int:
    """Solve a row for a variable that is only linear in it. Return the definition, or NONE.

    A row of MANY variables needs `mark_containing_sums` first.
    """
    begin(builder, Op.SUM, (-row.lower, row.error))
    add_term(builder, row.node, ONE)
    if not _expose_variable(builder, variable):
        return NONE
    slot = slot_of(builder, variable)
    if slot == NONE or not abs(builder.edges[slot].weight) > 2 * builder.edges[slot].error:
        return NONE
    pivot = (-builder.edges[slot].weight, builder.edges[slot].error)
    builder.edges[slot].weight, builder.edges[slot].error = ZERO
    draft = builder.nodes[builder.used[0].nodes]
    draft.value, draft.error = over((draft.value, draft.error), pivot)
    draft.value += 0.0  # no negative zero
    size = abs(draft.value) + draft.error
    for position in range(draft.first, draft.end):
        edge = builder.edges[position]
        edge.weight, edge.error = over((edge.weight, edge.error), pivot)
        size += abs(edge.weight) + edge.error
    return commit_sum(builder) if math.isfinite(size) else NONE


@compiled
def _expose_variable(builder: Builder, variable: int) -> bool:
    """Inline the draft's sums that contain the variable. Return False if they nest too deeply."""
    draft = builder.nodes[builder.used[0].nodes]
    for _ in range(_MAX_INLINING_PASSES):
        inlined, position = False, draft.first
        while position < draft.end:
            edge = builder.edges[position]
            weight, position = (edge.weight, edge.error), position + 1
            is_sum = builder.nodes[edge.child].op == Op.SUM
            if is_sum and weight != ZERO and _contains(builder.facts[edge.child], variable):
                edge.weight, edge.error = ZERO
                add_terms_of(builder, edge.child, weight)
                inlined = True
        if not inlined:
            return True
    return False


@compiled
def mark_containing_sums(builder: Builder, variable: int, queue: Indices) -> None:
    """Mark the sums in which the variable is a term, or a term of a term."""
    queue[0], count, done = variable, 1, 0
    while done < count:
        use, done = builder.facts[queue[done]].last_use, done + 1
        while use != NONE:
            parent, use = builder.uses[use].parent, builder.uses[use].previous
            is_current_sum = builder.nodes[parent].op == Op.SUM and builder.image[parent] == parent
            if is_current_sum and builder.facts[parent].holds != variable + 1:
                builder.facts[parent].holds = variable + 1
                queue[count], count = parent, count + 1


@compiled
def _contains(facts: np.record, variable: int) -> bool:
    if facts.count == MANY:
        return facts.holds == variable + 1
    first = facts.count >= 1 and facts.variables[0] == variable
    return first or (facts.count == 2 and facts.variables[1] == variable)
