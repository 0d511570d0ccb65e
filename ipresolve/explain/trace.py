"""Tracing a contradiction back to the rows and bounds that were declared."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property, partial
from itertools import product
from typing import cast

import numpy as np

from ipresolve.explain.causes import causes_of
from ipresolve.interval.operators import Op
from ipresolve.problem.conditions import FROM_BOUNDS
from ipresolve.problem.graph import NONE, postorder
from ipresolve.problem.incidence import TooDense, incidence
from ipresolve.problem.log import LOWER, UPPER, Round, StrongRound, Support
from ipresolve.problem.problem import Contradiction, Problem
from ipresolve.runtime.budget import now as clock
from ipresolve.runtime.budget import time_left
from ipresolve.structure.pattern import Pattern

_LEAST_SECONDS = 0.1  # that tracing gets, even when the time is up


class StepKind(Enum):
    GIVEN = "given"  # a declared bound
    BOUND = "bound"
    DEFINITION = "substitution"
    FAILURE = "contradiction"


@dataclass(eq=False)
class Deduction:
    """A step of a proof: rows and earlier steps give a variable's bound or definition."""

    kind: StepKind
    variable: int = NONE
    side: int = LOWER
    value: float = math.nan
    rows: list[int] = field(default_factory=list)
    needs: list["Deduction"] = field(default_factory=list)
    domain: Op | None = None  # an operator whose domain it rests on
    technique: str = "propagation"
    is_cut_short: bool = False  # by the time limit, so that its earliest steps are missing


def trace(contradiction: Contradiction) -> list[Deduction]:
    """Return the failure and then all the steps that it needs, the nearest first."""
    return _Tracer(contradiction).steps


class _Tracer:
    """Walks presolve's history backwards. `now` is always the index of a round in it."""

    def __init__(self, contradiction: Contradiction) -> None:
        self.original, self.problem = contradiction.original, contradiction.problem
        self.rounds = self.problem.history or []
        self.known: dict[tuple[object, ...], Deduction] = {}
        self.causes: dict[tuple[int, int], list[int]] = {}
        self.supports: dict[int, tuple[Support, Deduction]] = {}
        self.steps: list[Deduction] = []
        # A queue of steps to fill in stands in for recursion, as a chain may be of any length.
        self.pending: list[Callable[[], None]] = []
        self._add_failure(contradiction)
        deadline = max(time_left().deadline, clock() + _LEAST_SECONDS)
        for done, fill in enumerate(self.pending, start=1):
            if clock() > deadline:
                self._stop_at(done)
                break
            fill()

    def _stop_at(self, count: int) -> None:
        """Keep only the first `count` steps and the declared bounds."""
        declared = [step for step in self.steps[count:] if step.kind is StepKind.GIVEN]
        self.steps = self.steps[:count] + declared
        kept, self.steps[0].is_cut_short = set(self.steps), True
        for step in self.steps:
            step.needs[:] = [need for need in step.needs if need in kept]

    def _add_failure(self, contradiction: Contradiction) -> None:
        step, now = Deduction(StepKind.FAILURE), len(self.rounds)
        self.steps.append(step)
        if self.rounds and self.rounds[-1].failed:
            if isinstance(self.rounds[-1], StrongRound):
                self._use_strong_proof(step, now - 1, NONE)
                return
            log = self.rounds[-1].log
            node = log.events[log.used[0] - 1]["node"]
            ends = [int(log.latest[2 * node + side]) for side in (LOWER, UPPER)]
            self._follow(step, now - 1, sorted(end for end in ends if end != NONE))
            return
        for row in contradiction.rows:
            self._use_row(step, row, now)
        if (variable := contradiction.variable) != NONE:
            step.needs += [self._bound(variable, side, now) for side in (LOWER, UPPER)]
            self._use_definitions(step, [variable], now)

    def _add(self, key: tuple[object, ...], step: Deduction, fill: Callable[[], None]) -> Deduction:
        if key not in self.known:
            self.known[key] = step
            self.steps.append(step)
            self.pending.append(fill)
        return self.known[key]

    def _bound(self, variable: int, side: int, now: int) -> Deduction:
        """Return the step that proves the bound as it stood before round `now`."""
        for earlier in reversed(range(now)):
            past = self.rounds[earlier]
            if past.moved[side, variable]:
                if isinstance(past, StrongRound):
                    bound = float(past.bounds[variable, side])
                    step = Deduction(StepKind.BOUND, variable, side, bound)
                    fill = partial(self._use_strong_proof, step, earlier, int(past.nodes[variable]))
                    return self._add((past.technique, variable, earlier, side), step, fill)
                event = int(past.log.latest[2 * past.nodes[variable] + side])
                return self._bound_from_event(variable, earlier, event)
        record = self.original.variables[variable]
        value = record["start" if record["fixed"] else ("lower", "upper")[side]]
        given = Deduction(StepKind.GIVEN, variable, side, float(value))
        return self._add((StepKind.GIVEN, variable, side), given, lambda: None)

    def _use_strong_proof(self, step: Deduction, now: int, node: int) -> None:
        argument = cast(StrongRound, self.rounds[now])
        step.technique, support = argument.technique, argument.support(node, step.side)
        # Thousands of bounds may rest on one support, so they share its lists.
        _, shared = self.supports.setdefault(id(support), (support, step))
        if shared is step:
            self._use_support(step, support, now)
        step.rows, step.needs = shared.rows, shared.needs
        if node != NONE:
            self._use_definitions(step, [step.variable], now)

    def _use_support(self, step: Deduction, support: Support, now: int) -> None:
        table, rows = support.conditions, dict[int, None]()
        is_bounds = table["kind"] == FROM_BOUNDS
        for row in dict.fromkeys(table["row"][~is_bounds].tolist()):
            step.rows = []
            self._use_row(step, row, now)
            rows |= dict.fromkeys(step.rows)
        step.rows, held = list(rows), table["variable"][is_bounds].tolist()
        self._use_definitions(step, held, now)
        if support.bounds is None:
            held += [variable for row in rows for variable in self._variables_of(row)]
        bounds = [*(support.bounds or ()), *product(held, (LOWER, UPPER))]
        for variable, side in dict.fromkeys(bounds):
            need = self._bound(variable, side, now)
            if math.isfinite(need.value):
                step.needs.append(need)

    def _round(self, now: int) -> Round:
        return cast(Round, self.rounds[now])

    def _bound_from_event(self, variable: int, now: int, event: int) -> Deduction:
        value, _, side, source, owner, _ = self._round(now).log.events[event].item()
        condition = self._round(now).conditions[owner]
        is_from_bounds = source == NONE and condition["variable"] == variable
        if is_from_bounds and condition[("lower", "upper")[side]] == value:
            return self._bound(variable, side, now)
        step = Deduction(StepKind.BOUND, variable, side, value)

        def fill() -> None:
            self._follow(step, now, [event])
            self._use_definitions(step, [variable], now)

        return self._add((StepKind.BOUND, variable, now, event), step, fill)

    def _follow(self, step: Deduction, now: int, events: list[int]) -> None:
        """Walk back from these events, as far as the bounds of variables."""
        graph, log = self.rounds[now].graph, self._round(now).log
        seen, latest = set(events), events[-1]
        for event in reversed(events[:-1]):  # A failure's earlier bound is a separate step.
            node = int(log.events[event]["node"])
            is_variable = graph.nodes[node]["op"] == Op.VARIABLE
            if is_variable and not self._one_revision(now, event, latest):
                step.needs.append(self._bound_from_event(node, now, event))
                events = [latest]
        events = events[::-1]
        for event in events:
            value, node, side, source, owner, _ = log.events[event].item()
            if source == NONE:
                self._use_condition(step, now, owner, side)
                continue
            if (now, event) not in self.causes:
                self.causes[now, event] = causes_of(graph, log, event)
            causes = self.causes[now, event]
            nodes = log.events["node"][causes].tolist()
            if source not in nodes and (node != source or math.isinf(value)) and owner != NONE:
                step.domain = Op(graph.nodes[source]["op"])
                self._use_condition(step, now, owner, NONE)
            for cause, inner in zip(causes, nodes, strict=True):
                if cause not in seen:
                    seen.add(cause)
                    if graph.nodes[inner]["op"] == Op.VARIABLE:
                        step.needs.append(self._bound_from_event(inner, now, cause))
                    else:
                        events.append(cause)

    def _one_revision(self, now: int, first: int, second: int) -> bool:
        """Return whether one revision gave both events."""
        causes = self._round(now).log.events[[first, second]][["source", "owner"]].tolist()
        return second == first + 1 and causes[0] == causes[1]

    def _use_condition(self, step: Deduction, now: int, position: int, side: int) -> None:
        condition = self._round(now).conditions[position]
        if condition["kind"] != FROM_BOUNDS:
            self._use_row(step, int(condition["row"]), now)
            return
        variable = int(condition["variable"])
        if side != NONE:
            step.needs.append(self._bound(variable, side, now))
        self._use_definitions(step, [variable], now)

    def _use_row(self, step: Deduction, row: int, now: int) -> None:
        live = self.rounds[now].live if now < len(self.rounds) else self.problem.rows["live"]
        rows = [] if row in step.rows else [row]
        for row in rows:
            step.rows.append(row)
            rows += [other for other in self._merged[row] if not live[other]]
            if now > 0:
                self._use_definitions(step, self._variables_of(row), now)

    def _use_definitions(self, step: Deduction, variables: list[int], now: int) -> None:
        """Make the step depend on the definitions of those variables eliminated by `now`."""
        is_past = now < len(self.rounds)
        graph = self.rounds[now].graph if is_past else self.problem.graph
        nodes = self.rounds[now].nodes if is_past else self.problem.variables["node"]
        for variable in variables:
            is_removed = nodes[variable] != variable or graph.nodes[variable]["op"] != Op.VARIABLE
            if is_removed and not self.problem.variables[variable]["fixed"]:
                step.needs += self._definition(variable, now)

    def _definition(self, variable: int, now: int) -> list[Deduction]:
        row = int(self.problem.variables[variable]["row"])
        if row == NONE:  # Its bounds met.
            return [self._bound(variable, side, now) for side in (LOWER, UPPER)]
        step = Deduction(StepKind.DEFINITION, variable)

        def fill() -> None:
            self._use_row(step, row, now)
            step.needs = [need for need in step.needs if need is not step]

        return [self._add((StepKind.DEFINITION, variable), step, fill)]

    def _variables_of(self, row: int) -> list[int]:
        if self._pattern is not None:
            return self._pattern.columns[slice(*self._pattern.start[row : row + 2])].tolist()
        held = postorder(self.original.graph, self.original.rows["node"][[row]], 0)
        return held[held < len(self.original.variables)].tolist()

    @cached_property
    def _pattern(self) -> Pattern | None:
        original: Problem = self.original
        try:
            return incidence(original.graph, original.rows["node"], len(original.variables))
        except TooDense:
            return None

    @cached_property
    def _merged(self) -> dict[int, list[int]]:
        """Map each row to the duplicates whose sides it took over."""
        merged, leaders = defaultdict(list), self.problem.rows["leader"]
        for row in np.flatnonzero(leaders != NONE).tolist():
            merged[int(leaders[row])].append(row)
        return merged
