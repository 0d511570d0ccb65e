"""A reduced problem as the text of a .nl file."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ipresolve.formats.nl.expressions import Notation, References
from ipresolve.formats.nl.header import format_header
from ipresolve.formats.nl.layout import group_of, layout_of
from ipresolve.formats.nl.scales import scales_of
from ipresolve.formats.nl.scanner import PAIR_KIND
from ipresolve.formats.nl.solution import SolFile
from ipresolve.formats.nl.source import stub_of
from ipresolve.formats.nl.words import INT, REAL, Words, as_text, pairs, table
from ipresolve.formats.origin import DUAL, Kind, Origin, Suffix
from ipresolve.formats.warm_start import starting_multipliers
from ipresolve.problem.conditions import shifted
from ipresolve.problem.disjunctions import pair_flags
from ipresolve.problem.graph import NONE, Floats, Indices, as_indices, indices, nodes_under
from ipresolve.problem.reduced import Reduced
from ipresolve.runtime.errors import ModelError


def name_files(path: Path) -> tuple[Path, Path]:
    """Return the paths of the .row and .col files that go with a .nl file."""
    return Path(f"{stub_of(path)}.row"), Path(f"{stub_of(path)}.col")


class Segments(NamedTuple):
    """The text of a file, in order."""

    header: str
    suffixes: str
    expressions: str
    duals: str
    starts: str
    sides: str
    bounds: str
    linear_parts: str


class NlWriter:
    """Writes a reduced problem. Solvers need a variable, so an empty one gets a dummy."""

    def __init__(self, reduced: Reduced, origin: Origin, is_scaled: bool = False) -> None:
        """If `is_scaled`, the scaling factors are applied, and not passed on as a suffix."""
        variables = reduced.problem.variables
        for index in np.flatnonzero(variables["irregular"] & ~variables["fixed"])[:1]:
            name = origin.variable(index).name
            raise ModelError(f"a .nl file can't express the domain of {name}")
        exported = origin.exported_suffixes()
        scales = scales_of(reduced, exported)
        self.scales = scales.to_apply(is_scaled)
        self.scales.variables[variables["integer"]] = 1.0
        self.reduced, self.origin, self.layout = reduced, origin, layout_of(reduced, self.scales)
        starts = starting_multipliers(reduced, exported, any(origin.maximises[:1]))
        self.suffixes = [
            *self.layout.carried_suffixes(reduced, exported),
            *self.layout.multiplier_suffixes(starts, self.scales),
            *(() if is_scaled else self.layout.scaling_suffixes(scales)),
        ]
        self.bodies, self.columns = self.layout.bodies, self.layout.columns
        self.row_count, self.width = len(self.layout.rows), max(1, len(self.columns))
        self.order = as_indices(self.layout.rows, np.arange(self.row_count, len(self.bodies.rest)))
        self.notation = Notation(self.bodies.problem, self.bodies.rest)
        graph, rest = self.bodies.problem.graph, self.bodies.rest
        defined = np.flatnonzero(self.notation.named)
        in_rows = nodes_under(graph, rest[: self.row_count])
        in_objectives = nodes_under(graph, rest[self.row_count :])
        groups = group_of(in_rows[defined], in_objectives[defined])
        self.defined = defined[np.argsort(groups, kind="stable")]
        self.defined_counts = np.bincount(groups, minlength=3).tolist()

    @property
    def libraries(self) -> list[str]:
        found = (function.library for function in self.notation.functions.values())
        return list(dict.fromkeys(filter(None, found)))

    def files(self, path: Path, with_names: bool = True) -> dict[Path, str]:
        if not with_names:
            return {path: "".join(self.segments((0, 0)))}
        rows = self.layout.row_names(self.reduced, self.origin)
        columns = self.origin.names(Kind.VARIABLE, self.columns) or ["unused"]
        texts = ["\n".join([*names, ""]) for names in (rows, columns)]
        text = "".join(self.segments(tuple(map(_longest_line, texts))))
        return {**dict(zip(name_files(path), texts, strict=True)), path: text}

    def mapped_back(self, solution: SolFile) -> tuple[Floats | None, Floats | None]:
        """Return the values by original variable and the multipliers by condition, or None."""
        if len(solution.values) == 0:
            return None, None
        point, columns = self.reduced.problem.variables["start"].copy(), self.columns
        point[columns] = solution.values[: len(columns)] / self.scales.variables[columns]
        if len(solution.duals) < self.row_count:
            return point, None
        duals = solution.duals[np.argsort(self.layout.rows)]
        return point, duals * self.scales.conditions / self.scales.objective

    def segments(self, longest_names: tuple[int, ...]) -> Segments:
        reduced, columns, rows = self.reduced, self.columns, self.layout.rows
        conditions, offsets = reduced.conditions.take(rows), self.bodies.offsets[rows]
        factors = self.scales.conditions[rows]
        lower, upper = (shifted(factors * conditions[side], offsets) for side in ("lower", "upper"))
        starts, *bounds = (
            (self.scales.variables * part)[columns]
            for part in (reduced.problem.variables["start"], reduced.lower, reduced.upper)
        )
        given = np.flatnonzero(np.isfinite(starts))
        suffixes = [suffix for suffix in self.suffixes if len(suffix.indices)]
        duals = [s for s in suffixes if (s.name, s.kind) == (DUAL, Kind.ROW)]
        functions = (f"F{i} 1 -1 {name}\n" for i, name in enumerate(self.notation.functions))
        return Segments(
            self._header(lower, upper, longest_names) + "".join(functions),
            "".join(suffix_segment(suffix) for suffix in suffixes if suffix.name != DUAL),
            self._expressions(),
            "".join(value_segment("d", dual.indices, dual.values) for dual in duals),
            value_segment("x", given, starts[given]),
            f"r\n{self._sides(lower, upper)}" if self.row_count else "",
            "b\n" + (as_text(range_words(*bounds)) or "4 0\n"),
            self._linear_parts(),
        )

    def _header(self, lower: Floats, upper: Floats, longest_names: tuple[int, ...]) -> str:
        rows, objectives = np.split(self.bodies.is_nonlinear, [self.row_count])
        both, in_rows, in_objectives, _ = self.layout.counts.sum(axis=1)
        is_range = np.isfinite(lower) & np.isfinite(upper) & (lower != upper)
        nonzeros = np.count_nonzero(self.bodies.entries.body < self.row_count)
        lines = [
            (self.width, self.row_count, len(objectives), is_range.sum(), (lower == upper).sum()),
            (rows.sum(), np.flatnonzero(objectives).max(initial=-1) + 1, *self._pair_counts()),
            (0, 0),
            (both + in_rows, both + (in_rows + in_objectives if in_objectives else 0), both),
            (0, len(self.notation.functions), 0, 1),
            self.layout.discrete_counts(),
            (nonzeros, len(self.bodies.entries.body) - nonzeros),
            longest_names,
            (*self.defined_counts, 0, 0),
        ]
        return format_header(self.origin.title, lines)

    def _sides(self, lower: Floats, upper: Floats) -> str:
        partners, words = self.reduced.partners[self.layout.rows], range_words(lower, upper)
        chosen = np.flatnonzero(partners != NONE)
        flags = pair_flags(self.reduced.conditions.take(self.layout.rows[chosen]))
        places = self.layout.column_places()[partners[chosen]] + 1
        paired = table((ord("0") + PAIR_KIND, 0), (INT, flags), (INT, places))
        for target, new in ((words.forms, paired.forms), (words.numbers, paired.numbers)):
            target.reshape(-1, 3)[chosen] = new.reshape(-1, 3)
        return as_text(words)

    def _pair_counts(self) -> tuple[int, ...]:
        """Count complementarities: linear, nonlinear, two-sided, and one-sided but not `>= 0`."""
        chosen = np.flatnonzero((partners := self.reduced.partners) != NONE)
        if len(chosen) == 0:
            return ()
        flags = pair_flags(self.reduced.conditions[chosen])
        nonlinear = self.bodies.is_nonlinear[chosen].sum()
        is_offset = (flags == 2) | (flags == 1) & (self.reduced.lower[partners[chosen]] != 0)
        return len(chosen) - nonlinear, nonlinear, (flags == 3).sum(), is_offset.sum()

    def _expressions(self) -> str:
        places, defined = indices(len(self.notation.graph.nodes)), len(self.defined)
        places[self.columns] = np.arange(len(self.columns))
        places[self.defined] = self.width + np.arange(defined)
        senses = self.origin.maximises[: len(self.reduced.problem.objectives)]
        counts = defined, self.row_count, len(senses)
        numbers = as_indices(places[self.defined], *map(np.arange, counts[1:]))
        titles = table(
            (INT + np.repeat(list(b"VCO"), counts), numbers),
            (np.repeat([INT, 0, INT], counts), np.append(np.zeros(sum(counts[:2])), senses)),
            (np.repeat([INT, 0, 0], counts), 0),
        )
        roots = as_indices(self.defined, self.bodies.rest[self.order])
        references = References(places, self.scales.variables)
        return as_text(self.notation.words(titles, roots, references))

    def _linear_parts(self) -> str:
        entries = self.bodies.entries
        body = np.argsort(self.order)[entries.body]
        column = self.layout.column_places()[entries.node]
        order = np.argsort(body * self.width + column)
        body, column = body[order], column[order]
        weight = (entries.weight / self.scales.variables[entries.node])[order]
        rows, lengths = self.row_count, np.bincount(body)
        bodies = np.flatnonzero(lengths)
        totals = np.cumsum(np.bincount(column[body < rows], minlength=self.width))[:-1]
        # A body's title is a line of two words, as each of its entries is.
        titles, is_row = (np.cumsum(lengths) - lengths)[bodies], bodies < rows
        letters = np.where(is_row, ord("J"), ord("G"))
        forms = np.insert(np.full(len(body), INT), titles, INT + letters)
        lines = table(
            (forms, np.insert(column, titles, np.where(is_row, bodies, bodies - rows))),
            (np.where(forms == INT, REAL, INT), np.insert(weight, titles, lengths[bodies])),
        )
        return f"k{len(totals)}\n{as_text(table((INT, totals)))}{as_text(lines)}"


def value_segment(letter: str, places: Indices, values: Floats) -> str:
    """Return a segment that gives values to some rows or columns."""
    return f"{letter}{len(places)}\n{pairs(places, values)}"


def suffix_segment(suffix: Suffix) -> str:
    order, values = np.argsort(suffix.indices), suffix.values
    is_whole = suffix.is_whole and (values == np.rint(np.clip(values, -2e9, 2e9))).all()
    title = f"S{suffix.kind + 4 * (not is_whole)} {len(order)} {suffix.name}\n"
    return title + pairs(suffix.indices[order], values[order].astype(int if is_whole else float))


def range_words(lower: Floats, upper: Floats) -> Words:
    has_lower, has_upper = lower > -np.inf, upper < np.inf
    kind = np.select([lower == upper, has_lower & has_upper, has_upper, has_lower], [4, 0, 1, 2], 3)
    ends = (REAL * (has_lower | (kind == 4)), lower), (REAL * (kind < 2), upper)
    return table((ord("0") + kind, 0), *ends)


def _longest_line(text: str) -> int:
    """Return the length in bytes of the longest line. Every line must end in a newline."""
    ends = np.flatnonzero(np.frombuffer(text.encode(), np.uint8) == ord("\n"))
    return int(np.diff(ends, prepend=-1).max(initial=1)) - 1
