"""A reduced problem as a .nl file arranges it: its bodies, their order, names and suffixes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipresolve.formats.nl.scales import Scales
from ipresolve.formats.origin import SCALING, Kind, Origin, Suffix, unique_names, with_ending
from ipresolve.formats.warm_start import STARTS, is_multiplier
from ipresolve.interval.operators import Op
from ipresolve.problem.conditions import FROM_BOUNDS, FROM_DOMAIN, FROM_ROW
from ipresolve.problem.graph import NONE, NONLINEAR, Mask, as_indices, degrees, indices, with_sums
from ipresolve.problem.incidence import TooDense, incidence
from ipresolve.problem.problem import Problem
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.terms import Terms, concatenate_terms
from ipresolve.runtime.arrays import Floats, Indices
from ipresolve.runtime.errors import ModelError

# Beyond this many terms, linear definitions within definitions stay expressions.
_MAX_EXPANDED_TERMS = 20_000_000


class Bodies(NamedTuple):
    """The rows and objectives, each split into a linear part and a nonlinear rest."""

    problem: Problem  # whose graph also has the nodes of the `rest`
    rest: Indices  # by body: a sum of its nonlinear terms, and perhaps of its offset
    offsets: Floats
    is_nonlinear: Mask
    nonlinear: Terms  # the variables under each rest, with no weight
    entries: Terms  # every variable of each body, with its weight in the linear part


def split_bodies(problem: Problem, roots: Indices, factors: Floats, has_sides: Mask) -> Bodies:
    """Split each root, times its factor, into a linear part and a nonlinear rest.

    A body without sides to absorb its offset keeps that in its rest.
    """
    terms, offsets = _expand_sums(problem, Terms(np.arange(len(roots)), roots, factors))
    is_linear = terms.node < len(problem.variables)
    linear, others = terms.only(is_linear), terms.only(~is_linear)
    graph, rest = with_sums(problem.graph, *others, np.where(has_sides, 0.0, offsets))
    try:
        pattern = incidence(graph, rest, len(problem.variables))
    except TooDense:
        raise ModelError("the reduced rows are too dense to write; use safeguards=True") from None
    nonlinear = Terms(pattern.rows, pattern.columns, np.zeros(len(pattern.columns)))
    entries = concatenate_terms([linear, nonlinear]).collected()
    is_nonlinear = np.bincount(others.body, minlength=len(roots)) > 0
    return Bodies(replace(problem, graph=graph), rest, offsets, is_nonlinear, nonlinear, entries)


def _expand_sums(problem: Problem, terms: Terms) -> tuple[Terms, Floats]:
    """Expand each root's sum, then the linear sums within it. Return terms and offsets."""
    nodes = problem.graph.nodes
    is_sum = np.isin(nodes["op"], [Op.SUM, Op.CONSTANT]) & ~nodes["literal"]
    is_linear_sum = is_sum & (degrees(problem.graph) != NONLINEAR)
    opens, offsets, closed, work = is_sum[terms.node], np.zeros(len(terms.node)), [], 0
    while opens.any():
        closed.append(terms.only(~opens))
        terms = terms.only(opens)
        offsets += terms.offsets(problem.graph, len(offsets))
        below = terms.opened(problem.graph)
        terms = below.collected() if work else below
        work += len(below.node) + 1000
        opens = is_linear_sum[terms.node] & (work < _MAX_EXPANDED_TERMS)
    return concatenate_terms([*closed, terms]), offsets


# Where a variable is nonlinear, if anywhere.
IN_BOTH, IN_ROWS, IN_OBJECTIVES, LINEAR_ONLY = range(4)
CONTINUOUS, BINARY, INTEGER = range(3)


class FileLayout(NamedTuple):
    bodies: Bodies  # the reduced conditions, then the objectives
    columns: Indices  # the variables that are written, in order
    rows: Indices  # the conditions, in order
    counts: Indices  # of the columns, by where they are nonlinear and by their type

    def column_places(self) -> Indices:
        """Return each variable's column in the file, or NONE."""
        places = indices(len(self.bodies.problem.variables))
        places[self.columns] = np.arange(len(self.columns))
        return places

    def discrete_counts(self) -> tuple[int, ...]:
        """Return the counts of discrete variables, in the order of the header."""
        nonlinear = self.counts[[IN_BOTH, IN_ROWS, IN_OBJECTIVES], BINARY:].sum(axis=1)
        return *self.counts[LINEAR_ONLY, [BINARY, INTEGER]], *nonlinear

    def row_names(self, reduced: Reduced, origin: Origin) -> list[str]:
        """Return the names of the file's rows, followed by those of the objectives."""
        table = reduced.conditions.take(self.rows)
        names, is_bounds = np.empty(len(table), object), table["kind"] == FROM_BOUNDS
        names[~is_bounds] = origin.names(Kind.ROW, table["row"][~is_bounds])
        names[is_bounds] = origin.names(Kind.VARIABLE, table["variable"][is_bounds])
        for kind, ending in ((FROM_BOUNDS, "_bounds"), (FROM_DOMAIN, "_domain")):
            added = table["kind"] == kind
            names[added] = [with_ending(name, ending) for name in names[added]]
        objectives = origin.names(Kind.OBJECTIVE, np.arange(len(reduced.problem.objectives)))
        return unique_names(names.tolist() + objectives)

    def carried_suffixes(self, reduced: Reduced, suffixes: list[Suffix]) -> Iterator[Suffix]:
        """Yield the suffixes in the file's order, except scaling factors and multipliers."""
        table = reduced.conditions.take(self.rows)
        row_places = indices(len(reduced.problem.rows))
        from_rows = np.flatnonzero(table["kind"] == FROM_ROW)
        row_places[table["row"][from_rows]] = from_rows
        places = {Kind.VARIABLE: self.column_places(), Kind.ROW: row_places}
        for suffix in suffixes:
            if suffix.name == SCALING or is_multiplier(suffix):
                continue
            if suffix.kind in places:
                new = places[suffix.kind][suffix.indices]
                kept = new != NONE
                suffix = suffix._replace(indices=new[kept], values=suffix.values[kept])
            yield suffix

    def multiplier_suffixes(self, starts: dict[str, Floats], applied: Scales) -> Iterator[Suffix]:
        """Yield the starting multipliers, converted to the scales that were applied."""
        for name, values in starts.items():
            kind = STARTS[name]
            order = self.rows if kind == Kind.ROW else self.columns
            yield _sparse_suffix(name, kind, (values * applied.objective / applied[kind])[order])

    def scaling_suffixes(self, scales: Scales) -> Iterator[Suffix]:
        yield _sparse_suffix(SCALING, Kind.VARIABLE, scales.variables[self.columns])
        yield _sparse_suffix(SCALING, Kind.ROW, scales.conditions[self.rows])
        yield _sparse_suffix(SCALING, Kind.OBJECTIVE, scales.objectives)


def layout_of(reduced: Reduced, scales: Scales) -> FileLayout:
    problem, row_count = reduced.problem, len(reduced.conditions)
    variables = problem.variables
    roots = as_indices(reduced.conditions["node"], problem.objectives)
    has_sides = np.append(reduced.partners == NONE, np.zeros(len(problem.objectives), bool))
    factors = np.append(scales.conditions, scales.objectives)
    bodies = split_bodies(problem, roots, factors, has_sides)
    is_written = variables["kept"].copy()
    is_written[bodies.entries.node] = True
    in_rows, in_objectives = np.zeros((2, len(variables)), bool)
    in_rows[bodies.nonlinear.node[bodies.nonlinear.body < row_count]] = True
    in_objectives[bodies.nonlinear.node[bodies.nonlinear.body >= row_count]] = True
    where = group_of(in_rows, in_objectives)
    is_binary = (reduced.lower == 0) & (reduced.upper == 1)
    kind = np.where(variables["integer"], np.where(is_binary, BINARY, INTEGER), CONTINUOUS)
    columns = np.flatnonzero(is_written)
    keys = (3 * where + kind)[columns]
    return FileLayout(
        bodies,
        columns[np.argsort(keys, kind="stable")],
        np.argsort(~bodies.is_nonlinear[:row_count], kind="stable"),
        np.bincount(keys, minlength=12).reshape(4, 3),
    )


def group_of(in_rows: np.ndarray, in_objectives: np.ndarray) -> Indices:
    conditions = [in_rows & in_objectives, in_rows, in_objectives]
    return np.select(conditions, [IN_BOTH, IN_ROWS, IN_OBJECTIVES], LINEAR_ONLY)


def _sparse_suffix(name: str, kind: Kind, values: Floats) -> Suffix:
    given = np.flatnonzero(~np.isnan(values))
    return Suffix(name, kind, given, values[given])
