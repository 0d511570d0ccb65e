"""Reading a .nl file into a Problem."""

import warnings
from pathlib import Path

import numpy as np

from ipresolve.formats.nl import operators, scanner
from ipresolve.formats.nl.header import read_header
from ipresolve.formats.nl.operators import BUILTINS, OPS, Imported, Text
from ipresolve.formats.nl.source import NlSource, find_nl, read_labels, with_final_newline
from ipresolve.formats.nl.tokens import BadInput, collected_reals, new_cursor
from ipresolve.formats.origin import DUAL, SET_NUMBER, SET_WEIGHT, Kind, Suffix, must_survive
from ipresolve.interval.operators import Op
from ipresolve.problem.disjunctions import OrderedSet, set_complementarity, sets_by_number
from ipresolve.problem.graph import (
    EDGE,
    NONE,
    ExpressionGraph,
    Floats,
    Indices,
    Records,
    as_indices,
    new_nodes,
    prune,
    with_sums,
)
from ipresolve.problem.prepare import new_rows, new_variables
from ipresolve.problem.problem import DOMAIN, Opaque, Problem
from ipresolve.runtime.errors import FormatError
from ipresolve.runtime.files import PathLike, decode, read_bytes


def read_problem(path: PathLike) -> tuple[Problem, NlSource]:
    """Return the problem as the file has it, not yet prepared, and its names and suffixes."""
    return _NlReader(find_nl(Path(path))).read()


def _sets(suffixes: list[Suffix], count: int) -> list[OrderedSet]:
    given = {SET_NUMBER: np.zeros(count), SET_WEIGHT: np.zeros(count)}
    for suffix in suffixes:
        if suffix.name in given and suffix.kind == Kind.VARIABLE:
            given[suffix.name][suffix.indices] = suffix.values
    members = np.flatnonzero(given[SET_NUMBER])
    return sets_by_number(members, given[SET_NUMBER][members], given[SET_WEIGHT][members])


class _NlReader:
    def __init__(self, path: Path) -> None:
        data = with_final_newline(given := read_bytes(path))
        self.lacks_newline = len(data) > len(given)
        self.path, self.data = path, data
        self.header = header = read_header(data, path)
        shortest = header.variables + header.rows + len(data) // 3
        size = 1 + (shortest if header.is_binary else data.count(b"\n"))
        self.cursor = new_cursor(data, header.length, header.is_binary, header.is_swapped, 2 * size)
        try:
            self.tables = scanner.scan(self.cursor, header, size)
            self._check_strings()
            self.reals = np.append(collected_reals(self.cursor), [0.0, 0.0])
        except BadInput as fault:
            raise self._error_at(int(self.cursor.state[0]["at"]), str(fault)) from None
        self.letters = self.tables.segments["letter"]

    def read(self) -> tuple[Problem, NlSource]:
        self._check_complete()
        header, tables = self.header, self.tables
        variables, rows = new_variables(header.variables), new_rows(header.rows)
        variables["lower"], variables["upper"] = self._sides("b")
        rows["lower"], rows["upper"] = self._sides("r")
        variables["integer"], variables["start"] = header.integer, np.nan
        starts = self._entries("x")
        variables["start"][starts["index"]] = self.reals[starts["real"]]
        suffixes = self._suffixes()
        for suffix in suffixes:
            if must_survive(suffix.name) and suffix.kind <= Kind.ROW:
                (variables, rows)[suffix.kind]["kept"][suffix.indices[suffix.values != 0]] = True
        self._pair_up(rows, variables)

        functions = list(map(self._name, np.sort(self._segments("F"), order="number")))
        leaves = header.variables + header.defined
        graph, opaques = _graph_of_terms(tables, self.reals, self.data, functions, leaves)
        linear = self._entries("VJG")
        linear["segment"] = tables.segments["number"][linear["segment"]]
        expressions = np.where(tables.is_stated, tables.operands[: len(tables.is_stated)], NONE)
        graph, bodies = _with_bodies(graph, expressions, linear, self.reals[linear["real"]])
        defined = graph.nodes[header.variables : leaves]
        defined[:] = graph.nodes[bodies[: header.defined]]
        defined["label"] = np.arange(header.defined)
        graph, renumbered = prune(graph, bodies[header.defined :], header.variables)
        rows["node"], objectives = np.split(renumbered[bodies[header.defined :]], [header.rows])

        labels, paths = read_labels(self.path, header)
        maximises = (np.sort(self._segments("O"), order="number")["sense"] == 1).tolist()
        source = NlSource(header, [self.path, *paths], labels, maximises, suffixes)
        if self.lacks_newline:
            risk = "its last line has no end; if the file was cut short, its last number is wrong"
            warnings.warn(f"ipresolve: {self.path}: {risk}", stacklevel=4)
        domains, sets = np.zeros(0, DOMAIN), _sets(suffixes, header.variables)
        return Problem(graph, variables, rows, domains, objectives, opaques, sets), source

    def _pair_up(self, rows: Records, variables: Records) -> None:
        entries = self._entries("r")
        chosen = np.flatnonzero(entries["index"] == scanner.PAIR_KIND)
        first = entries["real"][chosen]
        flags, partners = self.reals[first], self.reals[first + 1] - 1
        fits = np.isin(flags, range(4)) & np.isin(partners, np.arange(len(variables)))
        for wrong in first[~fits][:1]:
            cause = "a complementarity needs flags from 0 to 3, and a variable counted from 1"
            raise self._error_at(int(self.cursor.places[wrong]), cause)
        set_complementarity(rows, variables, chosen, as_indices(partners), as_indices(flags))

    def _segments(self, letter: str) -> Records:
        return self.tables.segments[self.letters == ord(letter)]

    def _entries(self, letters: str) -> Records:
        entries = self.tables.entries
        return entries[np.isin(self.letters, list(letters.encode()))[entries["segment"]]]

    def _name(self, segment: np.void) -> str:
        return decode(self.data[segment["first"] : segment["end"]])

    def _check_strings(self) -> None:
        terms, leaves = self.tables.terms, self.header.variables + self.header.defined
        if not (is_stray := terms["code"] == scanner.STRING_TERM).any():
            return
        for first, end in terms[terms["code"] == scanner.CALL_TERM][["first", "end"]].tolist():
            arguments = self.tables.operands[first:end]
            is_stray[arguments[arguments >= leaves] - leaves] = False
        for place in terms["first"][is_stray][:1]:
            raise self._error_at(place, "only an imported function can take a string")

    def _check_complete(self) -> None:
        """Check the header's counts, which alone reveal a file cut off between segments."""
        header, is_stated = self.header, self.tables.is_stated
        nonlinear = is_stated[header.defined : header.defined + header.nonlinear_rows]
        functions = self._segments("F")["number"]
        counts = {
            "bounds of variables": (header.variables, len(self._entries("b"))),
            "sides of constraints": (header.rows, len(self._entries("r"))),
            "defined variables": (header.defined, is_stated[: header.defined].sum()),
            "nonlinear constraints": (header.nonlinear_rows, nonlinear.sum()),
            "objectives": (header.objectives, len(self._segments("O"))),
            "imported functions": (header.functions, len(functions)),
            "different imported functions": (header.functions, len(set(functions))),
            "nonzeros in the constraints": (header.nonzeros[0], len(self._entries("J"))),
            "nonzeros in the objectives": (header.nonzeros[1], len(self._entries("G"))),
        }
        for what, (claimed, found) in counts.items():
            if claimed != found:
                raise FormatError(
                    f"{self.path}, at its end: the header counts {claimed:,} {what}, but the file "
                    f"has {found:,}" + ("; it may be truncated" if found < claimed else "")
                )

    def _sides(self, letter: str) -> tuple[Floats, Floats]:
        entries = self._entries(letter)
        kind, first = entries["index"], entries["real"]
        lower = np.where(np.isin(kind, [0, 2, 4]), self.reals[first], -np.inf)
        upper = np.where(np.isin(kind, [0, 1, 4]), self.reals[first + (kind == 0)], np.inf)
        for wrong in np.flatnonzero((lower == np.inf) | (upper == -np.inf))[:1]:
            place = int(self.cursor.places[first[wrong]])
            raise self._error_at(place, "no number lies within these infinite bounds")
        return lower, upper

    def _suffixes(self) -> list[Suffix]:
        entries, suffixes = self.tables.entries, []
        chosen = np.flatnonzero(np.isin(self.letters, list(b"Sd")))
        ends = np.searchsorted(entries["segment"], [chosen, chosen + 1]).T
        for segment, (first, end) in zip(self.tables.segments[chosen], ends, strict=True):
            values = as_indices(entries["index"][first:end]), self.reals[entries["real"][first:end]]
            if segment["letter"] == ord("d"):
                suffixes.append(Suffix(DUAL, Kind.ROW, *values))
            else:
                kind, is_whole = Kind(segment["number"] & 3), bool(segment["number"] < 4)
                suffixes.append(Suffix(self._name(segment), kind, *values, is_whole))
        return [suffix for suffix in suffixes if len(suffix.indices)]

    def _error_at(self, place: int, cause: str) -> FormatError:
        data = self.data
        if place >= len(data):
            cause = "the file ends too soon, and may be truncated"
        if self.header.is_binary:
            return FormatError(f"{self.path}, byte {min(place, len(data)):,}: {cause}")
        place = min(place, len(data) - 1)
        start, line = data.rfind(b"\n", 0, place) + 1, data.count(b"\n", 0, place) + 1
        shown = decode(data[start : start + 30].partition(b"\n")[0].partition(b"#")[0]).strip()
        return FormatError(f"{self.path}, line {line} ({shown!r}): {cause}")


def _graph_of_terms(
    tables: scanner.Tables, reals: Floats, data: bytes, functions: list[str], leaves: int
) -> tuple[ExpressionGraph, list[Opaque]]:
    """Build the graph of the scanned terms. The first `leaves` nodes are left blank."""
    terms, code = tables.terms, tables.terms["code"]
    nodes, edges = new_nodes(leaves + len(terms)), np.zeros(len(tables.operands), EDGE)
    edges["child"], edges["weight"] = tables.operands, 1.0
    added, table = nodes[leaves:], np.full(len(operators.ARITY) - scanner.CALL_TERM, Op.OPAQUE)
    table[[*OPS, scanner.NUMBER_TERM]] = [*OPS.values(), Op.CONSTANT]
    added["op"], added["first"], added["end"] = table[code], terms["first"], terms["end"]
    is_number, is_call = code == scanner.NUMBER_TERM, code == scanner.CALL_TERM
    added["value"][is_number] = reals[terms["number"][is_number]]
    negates_last = np.isin(code, [operators.MINUS, operators.UNARY_MINUS])
    edges["weight"][added["end"][negates_last] - 1] = -1.0
    left = added["first"][np.isin(code, [operators.GREATER, operators.GREATER_EQUAL])]
    edges[left], edges[left + 1] = edges[left + 1], edges[left]

    opaques: list[Opaque] = [*map(Imported, functions), *BUILTINS.values()]
    added["value"][is_call] = terms["number"][is_call]
    for place, builtin in enumerate(BUILTINS, start=len(functions)):
        chosen = code == builtin
        added["value"][chosen], added["literal"][chosen] = place, True  # Most are discontinuous.
    texts: dict[str, int] = {}
    for index in np.flatnonzero(code == scanner.STRING_TERM).tolist():
        text = decode(data[terms[index]["first"] : terms[index]["end"]])
        added[index]["value"] = texts.setdefault(text, len(opaques) + len(texts))
        added[index]["first"] = added[index]["end"] = 0
    return _with_binary_extrema(ExpressionGraph(nodes, edges)), [*opaques, *map(Text, texts)]


def _with_binary_extrema(graph: ExpressionGraph) -> ExpressionGraph:
    while True:
        nodes = graph.nodes
        is_extremum = np.isin(nodes["op"], [Op.MIN, Op.MAX])
        nodes["op"][is_extremum & (nodes["end"] - nodes["first"] == 1)] = Op.SUM
        long = np.flatnonzero(is_extremum & (nodes["end"] - nodes["first"] > 2))
        if len(long) == 0:
            return graph
        halves = np.repeat(nodes[long], 2)
        halves["end"][::2] = halves["first"][1::2] = (halves["first"] + halves["end"])[::2] // 2
        links = np.zeros(len(halves), EDGE)
        links["child"], links["weight"] = len(nodes) + np.arange(len(halves)), 1.0
        nodes["first"][long] = len(graph.edges) + 2 * np.arange(len(long))
        nodes["end"][long] = nodes["first"][long] + 2
        graph = ExpressionGraph(np.append(nodes, halves), np.append(graph.edges, links))


def _with_bodies(
    graph: ExpressionGraph, expressions: Indices, linear: Records, weights: Floats
) -> tuple[ExpressionGraph, Indices]:
    """Add a sum for each body: its expression (or NONE), and its entries of the linear segments."""
    stated = np.flatnonzero(expressions != NONE)
    roots = graph.nodes.take(expressions[stated])
    is_offset = roots["op"] == Op.CONSTANT
    offsets = np.zeros(len(expressions))
    offsets[stated[is_offset]] = roots["value"][is_offset]
    stated, linear, weights = stated[~is_offset], linear[weights != 0], weights[weights != 0]
    bodies = np.append(stated, linear["segment"])
    children = np.append(expressions[stated], linear["index"])
    return with_sums(graph, bodies, children, np.append(np.ones(len(stated)), weights), offsets)
