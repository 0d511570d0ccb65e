"""From a reduced problem to its blocks, with their starts."""

from dataclasses import dataclass, replace

import numpy as np

from ipresolve.formats.origin import Kind, inherited_scales
from ipresolve.nlp.chain import Workspace
from ipresolve.nlp.sizes import is_guess, pushed_inside, typical_sizes
from ipresolve.nlp.values import values_at
from ipresolve.numerics.block import Block
from ipresolve.numerics.linearise import evaluate_tape, workspace_for
from ipresolve.numerics.system import PAIR, System, limit_nodes, system_of, without_unneeded_nodes
from ipresolve.problem.conditions import FROM_ROW
from ipresolve.problem.graph import NONE, Floats, Indices, Records
from ipresolve.problem.problem import Problem, loosened
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.sparsity import equations_in
from ipresolve.runtime.budget import Budget
from ipresolve.solving.heuristics import is_on
from ipresolve.solving.initialization.cold_start import ColdStart
from ipresolve.structure.matching import UNMATCHED, maximum_matching

_NEGLIGIBLE_RESIDUAL = 1e-8
_COLLAPSED_GAP, _LEAST_RANGE = 1e-6, 1e-3  # in an unknown's typical size


@dataclass
class SquareSystem:
    """Equations matched with unknowns, in blocks. A pair's label is its place among conditions."""

    reduced: Reduced
    system: System
    workspace: Workspace
    budget: Budget
    given: Floats  # by variable: the user's value wherever that is possible
    starts: Floats  # by variable: a value that is well inside the bounds
    nominal: Floats  # by variable: the size that its scaling factor implies, or NaN
    kinds: Indices  # by variable; like ones share a number
    is_cold: bool  # nobody has chosen most values
    unpresumed: System | None = None  # with the true lower bounds, if others are presumed

    def block(self, number: int) -> Block:
        return Block(self.system, number, self.workspace, self.reduced.problem.opaques, self.budget)

    def kinds_in(self, number: int) -> set[int]:
        return set(self.kinds[self.block(number).variables].tolist())

    def stops_presuming(self, number: int) -> bool:
        """Let the states of this block be negative, and return whether that changes anything."""
        if (true := self.unpresumed) is None:
            return False
        system, block = self.system, self.system.blocks[number]
        pairs, nodes = self.block(number).places, system.tape[block["tape"] : block["last"]]
        has_presumed = (system.spans["lower"][nodes] > true.spans["lower"][nodes]).any()
        system.pairs["lower"][pairs] = true.pairs["lower"][pairs]
        system.spans["lower"][nodes] = true.spans["lower"][nodes]
        return bool(has_presumed)

    def for_part(self, pairs: Records) -> "SquareSystem":
        """Return the system of these pairs, on the same values. Other variables are constants."""
        system = system_of(self.system.graph, pairs, len(self.given))
        for key in ("floor", "ceiling", "least"):
            system.spans[key] = self.system.spans[key]
        given = self.workspace.values[: len(self.given)].copy()
        return replace(
            self,
            system=system,
            workspace=workspace_for(system, self.reduced.problem.opaques, self.workspace.values),
            given=given,
            unpresumed=None,
        )

    def for_these_alone(self, pairs: Records) -> "SquareSystem":
        """Like `for_part`, but it neither needs nor leaves the other nodes up to date."""
        part = self.for_part(pairs)
        system, constants = without_unneeded_nodes(part.system)
        system.spans["floor"] = system.spans["ceiling"] = system.spans["least"] = np.nan
        evaluate_tape(system._replace(tape=constants), 0, len(constants), part.workspace)
        return replace(part, system=system, starts=part.given)

    def with_loose_bounds(self, block: Block) -> Block:
        """Return the block without its proven bounds, which hold only at a solution, but signs."""
        lower, upper = self.reduced.lower[block.variables], self.reduced.upper[block.variables]
        true = (self.unpresumed or self.system).pairs["lower"][block.places]
        presumed = np.where(block.lower > true, block.lower, -np.inf)
        return block.within(
            np.where(block.lower >= 0, np.maximum(lower, 0), np.maximum(lower, presumed)),
            np.where(block.upper <= 0, np.minimum(upper, 0), upper),
        )


def square_system_for(
    cold: ColdStart, reduced: Reduced, bounds: tuple[Floats, Floats], budget: Budget
) -> SquareSystem:
    problem, table = reduced.problem, reduced.conditions
    places, pattern = equations_in(
        problem, table, problem.survives & (reduced.lower < reduced.upper)
    )
    matching = maximum_matching(pattern)
    places, unknowns = places[matching != UNMATCHED], matching[matching != UNMATCHED]

    values = problem.variables["start"]
    factors = inherited_scales(problem, cold.factors[Kind.VARIABLE])
    sizes = typical_sizes(problem, factors, *bounds)
    starts, clipped = pushed_inside(values, sizes, *bounds), np.clip(values, *bounds)
    is_blind = is_guess(values, *bounds)
    given = np.where(is_blind & (values != clipped), starts, clipped)

    pairs = _pairs(cold, table[places])
    pairs["row"], pairs["variable"], pairs["is_guess"] = places, unknowns, is_blind[unknowns]
    pairs["lower"], pairs["upper"], pairs["size"] = (
        column[unknowns] for column in (*bounds, sizes)
    )
    system = system_of(problem.graph, pairs, len(values))
    _mark_collapse(system, cold, problem, bounds)
    limits = table[table["lower"] < table["upper"]]
    tolerance = cold.options.feasibility_tolerance
    limit_nodes(system, limits["node"], *loosened(limits["lower"], limits["upper"], tolerance))
    anywhere = np.full(len(values), np.inf)
    limit_nodes(system, problem.variables["node"], -anywhere, anywhere)
    true = system._replace(pairs=system.pairs.copy(), spans=system.spans.copy())
    is_presumed = cold.seems_positive & (bounds[1] > 0)
    if is_presumed.any() and not is_on("states presumed positive"):
        is_presumed[:] = False
    presumed = np.where(is_presumed, 0, -np.inf)
    limit_nodes(
        system, problem.variables["node"], presumed - _NEGLIGIBLE_RESIDUAL * sizes, anywhere
    )
    system.pairs["lower"] = np.maximum(system.pairs["lower"], presumed[system.pairs["variable"]])
    workspace = workspace_for(system, problem.opaques, values_at(problem, given))
    starting = given, starts, 1 / factors
    return SquareSystem(
        reduced, system, workspace, budget, *starting, cold.kinds, cold.has_defaults, true
    )


def _pairs(cold: ColdStart, equations: Records) -> Records:
    pairs, rows = np.zeros(len(equations), PAIR), equations["row"]
    pairs["root"], pairs["target"], pairs["carried"] = equations["node"], equations["lower"], NONE
    pairs["slack"] = (
        _NEGLIGIBLE_RESIDUAL / np.append(np.nan_to_num(cold.factors[Kind.ROW], nan=1), 1)[rows]
    )
    if cold.carried is not None:
        pairs["carried"] = np.where(equations["kind"] == FROM_ROW, cold.carried[rows], NONE)
    return pairs


def _mark_collapse(
    system: System, cold: ColdStart, problem: Problem, bounds: tuple[Floats, Floats]
) -> None:
    """Mark where a variable has collapsed: at zero or a declared bound, but not a proven one."""
    variables, (lower, upper), spans = problem.variables, bounds, system.spans
    values = cold.raw.variables["start"]
    sizes = typical_sizes(cold.prepared, cold.factors[Kind.VARIABLE], lower, upper)
    roomy = np.flatnonzero(upper - lower > _LEAST_RANGE * sizes)
    is_expected = (lower >= 0) | (upper <= 0) | (abs(values) > 0)
    nodes, near = variables["node"][roomy], _COLLAPSED_GAP * sizes[roomy]
    spans["floor"][nodes] = variables["lower"][roomy] + near
    spans["ceiling"][nodes] = variables["upper"][roomy] - near
    spans["least"][nodes] = np.where(is_expected[roomy], near, 0)
