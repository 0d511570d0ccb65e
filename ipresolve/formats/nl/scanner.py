"""One pass over the segments of a .nl file, into tables. Every index is checked here."""

from typing import NamedTuple

import numpy as np

from ipresolve.formats.nl.header import Header
from ipresolve.formats.nl.operators import ARITY, LISTED
from ipresolve.formats.nl.tokens import (
    END,
    LONG,
    SHORT,
    WIDE,
    Cursor,
    Fault,
    end_line,
    letter,
    real,
    string,
    whole,
    word,
)
from ipresolve.problem.graph import NONE, Indices, Mask, Records
from ipresolve.runtime.kernels.decorators import compiled, kernel

# A term's code is an operator's, or one of these.
NUMBER, STRING, CALL = -1, -2, -3
# The kind of range that is a complementarity. Its numbers are flags, and its partner from 1.
PAIRED = 5
# A body is a defined variable, a row or an objective, in that order.
_VARIABLES, _ROWS, _OBJECTIVES, _PROBLEMS, _DEFINED, _FUNCTIONS = range(6)
_C, _F, _G, _J, _L, _O, _S, _V = b"CFGJLOSV"
_b, _d, _f, _h, _k, _l, _n, _o, _r, _s, _v, _x, _ZERO = b"bdfhklnorsvx0"

_SPAN = [("first", np.int32), ("end", np.int32)]
# `number` is a body, a function, or a suffix's kind. The span is that of a name in the file.
SEGMENT = np.dtype([("letter", np.int32), ("number", np.int32), ("sense", np.int32), *_SPAN])
ENTRY = np.dtype([("segment", np.int32), ("index", np.int32), ("real", np.int32)])
# `number` is a real or a function. The span is that of the operands, or of a string in the file.
TERM = np.dtype([("code", np.int32), ("number", np.int32), *_SPAN])
_USED = np.dtype([(table, np.int64) for table in ("segments", "entries", "terms", "operands")])


class Tables(NamedTuple):
    segments: Records
    entries: Records
    terms: Records
    operands: Indices  # each body's, then the terms': variables, then defined ones, then terms
    used: Records  # one record
    counts: Indices
    is_stated: Mask  # by body


def scan(cursor: Cursor, header: Header, room: int) -> Tables:
    """There must be room for every line. Raises Fault."""
    bodies = header.defined + header.rows + header.objectives
    sizes = [header.variables, header.rows, header.objectives, 1, header.defined, header.functions]
    tables = Tables(
        np.empty(room, SEGMENT),
        np.empty(room, ENTRY),
        np.empty(room, TERM),
        np.empty(bodies + room, np.int32),
        np.array([(0, 0, 0, bodies)], _USED),
        np.array(sizes, np.int32),
        np.zeros(bodies, bool),
    )
    _scan(cursor, tables)
    return tables._replace(
        **{name: getattr(tables, name)[: tables.used[0][name]] for name in _USED.names or ()}
    )


@kernel
def _scan(cursor: Cursor, tables: Tables) -> None:
    used = tables.used[0]
    while True:
        opening = letter(cursor)
        if opening == END:
            return
        if used.segments == len(tables.segments):
            raise Fault("there are too many segments")
        segment = tables.segments[used.segments]
        segment.letter, segment.number = opening, 0
        count, limit = _open(cursor, segment, tables.counts)
        end_line(cursor)
        for _ in range(count):
            _entry(cursor, tables, segment, limit)
        if opening == _V or opening == _C or opening == _O:
            if tables.is_stated[segment.number]:
                raise Fault("this expression was stated before")
            _expression(cursor, tables, segment.number)
            tables.is_stated[segment.number] = True
        used.segments += 1


@compiled
def _open(cursor: Cursor, segment: np.record, counts: Indices) -> tuple[int, int]:
    """Read a segment's first line. Return how many entries follow, and their indices' limit."""
    opening, size, count, limit = segment.letter, len(cursor.data), 0, counts[_VARIABLES]
    if opening == _C or opening == _J:
        segment.number = counts[_DEFINED] + whole(cursor, counts[_ROWS])
    elif opening == _O or opening == _G:
        segment.number = counts[_DEFINED] + counts[_ROWS] + whole(cursor, counts[_OBJECTIVES])
    elif opening == _V:
        segment.number = whole(cursor, limit + counts[_DEFINED]) - limit
        limit += counts[_DEFINED]
        if segment.number < 0:
            raise Fault("a defined variable has the index of an ordinary one")
    elif opening == _S:
        segment.number = whole(cursor, 8)
        limit = counts[segment.number & 3]
    elif opening == _F:
        segment.number = whole(cursor, counts[_FUNCTIONS])
        real(cursor, LONG)
        real(cursor, LONG)
    elif opening == _r or opening == _b:
        return counts[_ROWS if opening == _r else _VARIABLES], 0
    elif opening == _L:
        raise Fault("logical constraints are not supported; state them as inequalities")
    elif opening == _d:
        limit = counts[_ROWS]
    elif opening != _x and opening != _k:
        raise Fault("expected the start of a segment; a count before it may be wrong")
    if opening == _O:
        segment.sense = whole(cursor, 2)
    elif opening != _C and opening != _F:
        count = whole(cursor, limit + 1)
    if opening == _V:
        whole(cursor, size)
    if opening == _S or opening == _F:
        segment.first = word(cursor)
        segment.end = cursor.state[0].at
    return count, size if opening == _k else limit


@compiled
def _entry(cursor: Cursor, tables: Tables, segment: np.record, limit: int) -> None:
    used = tables.used[0]
    if used.entries == len(tables.entries):
        raise Fault("there are too many entries")
    entry, reals = tables.entries[used.entries], 0 if segment.letter == _k else 1
    entry.segment, entry.real = used.segments, cursor.state[0].reals
    if segment.letter == _r or segment.letter == _b:
        entry.index = letter(cursor) - _ZERO
        if not 0 <= entry.index < PAIRED + (segment.letter == _r):
            raise Fault("expected a kind of range; a count before it may be wrong")
        reals = 2 if entry.index == 0 or entry.index == PAIRED else int(entry.index != 3)
    else:
        entry.index = _variable(cursor, tables) if segment.letter == _V else whole(cursor, limit)
    for _ in range(reals):
        is_pair = segment.letter == _r and entry.index == PAIRED
        real(cursor, LONG if is_pair or (segment.letter == _S and segment.number < 4) else WIDE)
    end_line(cursor)
    used.entries += 1


@compiled
def _variable(cursor: Cursor, tables: Tables) -> int:
    ordinary = tables.counts[_VARIABLES]
    index = whole(cursor, ordinary + tables.counts[_DEFINED])
    if index >= ordinary and not tables.is_stated[index - ordinary]:
        raise Fault("a defined variable is used before its definition")
    return index


@compiled
def _expression(cursor: Cursor, tables: Tables, slot: int) -> None:
    """Each operand that is still to be read holds the next such, so no depth needs a stack."""
    used, operands = tables.used[0], tables.operands
    operands[slot] = NONE
    while slot != NONE:
        following, opening = operands[slot], letter(cursor)
        if opening == _v:
            operands[slot] = _variable(cursor, tables)
        else:
            if used.terms == len(tables.terms):
                raise Fault("there are too many terms")
            term = tables.terms[used.terms]
            operands[slot] = tables.counts[_VARIABLES] + tables.counts[_DEFINED] + used.terms
            used.terms += 1
            term.first = term.end = used.operands
            count = _term(cursor, term, opening, tables.counts[_FUNCTIONS])
            if count > len(operands) - used.operands:
                raise Fault("there are more operands than the file can hold; it may be truncated")
            term.end += count
            for position in range(used.operands + count - 1, used.operands - 1, -1):
                operands[position], following = following, position
            used.operands += count
        end_line(cursor)
        slot = following


@compiled
def _term(cursor: Cursor, term: np.record, opening: int, functions: int) -> int:
    """Read an operator or a leaf, and return how many operands it has."""
    if opening == _n or opening == _l or opening == _s:
        term.code = NUMBER
        term.number = real(cursor, WIDE if opening == _n else LONG if opening == _l else SHORT)
    elif opening == _h:
        term.code, term.first = STRING, string(cursor)
        term.end = cursor.state[0].at
    elif opening == _f:
        term.code, term.number = CALL, whole(cursor, functions)
        return whole(cursor, len(cursor.data))
    elif opening == _o:
        term.code = whole(cursor, len(ARITY))
        if ARITY[term.code] == 0:
            raise Fault("this operator is not supported; have it written as algebra")
        if ARITY[term.code] != LISTED:
            return ARITY[term.code]
        end_line(cursor)
        count = whole(cursor, len(cursor.data))
        if count == 0:
            raise Fault("a list of operands is empty")
        return count
    else:
        raise Fault("expected an operator, a number or a variable")
    return 0
