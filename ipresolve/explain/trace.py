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
from ipresolve.problem.history import Argument, Round, Support
from ipresolve.problem.incidence import TooDense, incidence
from ipresolve.problem.log import LOWER, UPPER
from ipresolve.problem.problem import Contradiction, Problem
from ipresolve.runtime.budget import time_left
from ipresolve.runtime.clock import now as clock
from ipresolve.structure.pattern import Pattern

_LEAST_SECONDS = 0.1  # even when the time is up


class StepKind(Enum):
    GIVEN = "given"  # a declared bound
    BOUND = "bound"
    DEFINITION = "substitution"
    FAILURE = "contradiction"


@dataclass(eq=False)
class Deduction:
    """The rows, with the steps that it needs, give a variable's bound or definition."""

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
    """The failure, and then all that it needs, the nearest first."""
    return _Tracer(contradiction).steps


class _Tracer:
    def __init__(self, contradiction: Contradiction) -> None:
        self.original, self.problem = contradiction.original, contradiction.problem
        self.rounds = self.problem.history or []
        self.known: dict[tuple[object, ...], Deduction] = {}
        self.causes: dict[tuple[int, int], list[int]] = {}
        self.supports: dict[int, tuple[Support, Deduction]] = {}
        self.steps: list[Deduction] = []
        # A queue of steps to fill in stands in for recursion, as a chain may be of any length.
        self.pending: list[Callable[[], None]] = []
        self._fail(contradiction)
        deadline = max(time_left().deadline, clock() + _LEAST_SECONDS)
        for done, fill in enumerate(self.pending, start=1):
            if clock() > deadline:
                self._stop_at(done)
                break
            fill()

    def _stop_at(self, count: int) -> None:
        """Only so many steps are filled in."""
        self.steps = self.steps[:count] + [
            s for s in self.steps[count:] if s.kind is StepKind.GIVEN
        ]
        kept, self.steps[0].is_cut_short = set(self.steps), True
        for step in self.steps:
            step.needs[:] = [need for need in step.needs if need in kept]

    def _fail(self, contradiction: Contradiction) -> None:
        step, now = Deduction(StepKind.FAILURE), len(self.rounds)
        self.steps.append(step)
        if self.rounds and self.rounds[-1].failed:
            if isinstance(self.rounds[-1], Argument):
                self._argue(step, now - 1, NONE)
                return
            log = self.rounds[-1].log
            node = log.events[log.used[0] - 1]["node"]
            ends = [int(log.latest[2 * node + side]) for side in (LOWER, UPPER)]
            self._follow(step, now - 1, sorted(end for end in ends if end != NONE))
            return
        for row in contradiction.rows:
            self._use_row(step, row, now)
        if contradiction.variable != NONE:
            step.needs += [
                self._bound(contradiction.variable, side, now) for side in (LOWER, UPPER)
            ]
            self._use_definitions(step, [contradiction.variable], now)

    def _new(self, key: tuple[object, ...], step: Deduction, fill: Callable[[], None]) -> Deduction:
        if key not in self.known:
            self.known[key] = step
            self.steps.append(step)
            self.pending.append(fill)
        return self.known[key]

    def _bound(self, variable: int, side: int, now: int) -> Deduction:
        """The proven bound as it stood before this round."""
        for earlier in reversed(range(now)):
            past = self.rounds[earlier]
            if past.moved[side, variable]:
                if isinstance(past, Argument):
                    step = Deduction(
                        StepKind.BOUND, variable, side, float(past.bounds[variable, side])
                    )
                    fill = partial(self._argue, step, earlier, int(past.nodes[variable]))
                    return self._new((past.technique, variable, earlier, side), step, fill)
                event = int(past.log.latest[2 * past.nodes[variable] + side])
                return self._bound_by(variable, earlier, event)
        own = self.original.variables[variable]
        value = own["start" if own["fixed"] else ("lower", "upper")[side]]
        given = Deduction(StepKind.GIVEN, variable, side, float(value))
        return self._new((StepKind.GIVEN, variable, side), given, lambda: None)

    def _argue(self, step: Deduction, now: int, node: int) -> None:
        argument = cast(Argument, self.rounds[now])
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
        for variable, side in dict.fromkeys(
            [*(support.bounds or ()), *product(held, (LOWER, UPPER))]
        ):
            need = self._bound(variable, side, now)
            step.needs += [need] * math.isfinite(need.value)

    def _round(self, now: int) -> Round:
        return cast(Round, self.rounds[now])

    def _bound_by(self, variable: int, now: int, event: int) -> Deduction:
        value, _, side, source, owner, _ = self._round(now).log.events[event].item()
        condition = self._round(now).conditions[owner]
        is_own = source == NONE and condition["variable"] == variable
        if is_own and condition[("lower", "upper")[side]] == value:
            return self._bound(variable, side, now)
        step = Deduction(StepKind.BOUND, variable, side, value)

        def fill() -> None:
            self._follow(step, now, [event])
            self._use_definitions(step, [variable], now)

        return self._new((StepKind.BOUND, variable, now, event), step, fill)

    def _follow(self, step: Deduction, now: int, events: list[int]) -> None:
        """Walk back from these events, as far as the bounds of variables."""
        graph, log = self.rounds[now].graph, self._round(now).log
        seen, own = set(events), events[-1]
        for event in reversed(events[:-1]):  # The earlier end of a failure is news of its own.
            if graph.nodes[log.events[event]["node"]]["op"] == Op.VARIABLE and not self._together(
                now, event, own
            ):
                step.needs.append(self._bound_by(int(log.events[event]["node"]), now, event))
                events = [own]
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
                        step.needs.append(self._bound_by(inner, now, cause))
                    else:
                        events.append(cause)

    def _together(self, now: int, first: int, second: int) -> bool:
        """Whether one revision gave both ends."""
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
        """Of those of the variables that had been eliminated by then."""
        is_past = now < len(self.rounds)
        graph = self.rounds[now].graph if is_past else self.problem.graph
        nodes = self.rounds[now].nodes if is_past else self.problem.variables["node"]
        for variable in variables:
            is_gone = nodes[variable] != variable or graph.nodes[variable]["op"] != Op.VARIABLE
            if is_gone and not self.problem.variables[variable]["fixed"]:
                step.needs += self._definition(variable, now)

    def _definition(self, variable: int, now: int) -> list[Deduction]:
        row = int(self.problem.variables[variable]["row"])
        if row == NONE:  # Its bounds met.
            return [self._bound(variable, side, now) for side in (LOWER, UPPER)]
        step = Deduction(StepKind.DEFINITION, variable)

        def fill() -> None:
            self._use_row(step, row, now)
            step.needs = [need for need in step.needs if need is not step]

        return [self._new((StepKind.DEFINITION, variable), step, fill)]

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
        """By row: the duplicates whose sides it took over."""
        merged, leaders = defaultdict(list), self.problem.rows["leader"]
        for row in np.flatnonzero(leaders != NONE).tolist():
            merged[int(leaders[row])].append(row)
        return merged
