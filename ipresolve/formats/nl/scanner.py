"""One pass over the segments of a .nl file, into tables. Every index is checked here."""

from typing import NamedTuple

import numpy as np

from ipresolve.formats.nl.header import Header
from ipresolve.formats.nl.operators import ARITY, VARIADIC
from ipresolve.formats.nl.tokens import (
    DOUBLE,
    END_OF_FILE,
    LONG,
    SHORT,
    BadInput,
    Cursor,
    end_line,
    read_index,
    read_letter,
    read_real,
    read_string,
    read_word,
)
from ipresolve.problem.graph import NONE, Indices, Mask, Records
from ipresolve.runtime.kernels.decorators import compiled, kernel

# A term's code is an operator's, or one of these.
NUMBER_TERM, STRING_TERM, CALL_TERM = -1, -2, -3
# The kind of range that is a complementarity. Its numbers are flags, and its partner from 1.
PAIR_KIND = 5
# A body is a defined variable, a row or an objective, in that order.
_VARIABLES, _ROWS, _OBJECTIVES, _PROBLEMS, _DEFINED, _FUNCTIONS = range(6)
_C, _F, _G, _J, _L, _O, _S, _V = b"CFGJLOSV"
_b, _d, _f, _h, _k, _l, _n, _o, _r, _s, _v, _x, _CHAR0 = b"bdfhklnorsvx0"

_SPAN = [("first", np.int32), ("end", np.int32)]
# `number` is a body, a function, or a suffix's kind. The span is that of a name in the file.
SEGMENT = np.dtype([("letter", np.int32), ("number", np.int32), ("sense", np.int32), *_SPAN])
ENTRY = np.dtype([("segment", np.int32), ("index", np.int32), ("real", np.int32)])
# `number` is a real or a function. The span is that of the operands, or of a string in the file.
TERM = np.dtype([("code", np.int32), ("number", np.int32), *_SPAN])
_TABLE_LENGTHS = np.dtype(
    [(table, np.int64) for table in ("segments", "entries", "terms", "operands")]
)


class Tables(NamedTuple):
    segments: Records
    entries: Records
    terms: Records
    operands: Indices  # each body's, then the terms': variables, then defined ones, then terms
    used: Records  # one record
    counts: Indices
    is_stated: Mask  # by body


def scan(cursor: Cursor, header: Header, capacity: int) -> Tables:
    """Scan the segments into tables, whose capacity must cover every line. Raises BadInput."""
    bodies = header.defined + header.rows + header.objectives
    sizes = [header.variables, header.rows, header.objectives, 1, header.defined, header.functions]
    tables = Tables(
        np.empty(capacity, SEGMENT),
        np.empty(capacity, ENTRY),
        np.empty(capacity, TERM),
        np.empty(bodies + capacity, np.int32),
        np.array([(0, 0, 0, bodies)], _TABLE_LENGTHS),
        np.array(sizes, np.int32),
        np.zeros(bodies, bool),
    )
    _scan(cursor, tables)
    used = {
        name: getattr(tables, name)[: tables.used[0][name]] for name in _TABLE_LENGTHS.names or ()
    }
    return tables._replace(**used)


@kernel
def _scan(cursor: Cursor, tables: Tables) -> None:
    used = tables.used[0]
    while True:
        key = read_letter(cursor)
        if key == END_OF_FILE:
            return
        if used.segments == len(tables.segments):
            raise BadInput("there are too many segments")
        segment = tables.segments[used.segments]
        segment.letter, segment.number = key, 0
        count, limit = _read_segment_header(cursor, segment, tables.counts)
        end_line(cursor)
        for _ in range(count):
            _read_entry(cursor, tables, segment, limit)
        if key == _V or key == _C or key == _O:
            if tables.is_stated[segment.number]:
                raise BadInput("this expression was stated before")
            _read_expression(cursor, tables, segment.number)
            tables.is_stated[segment.number] = True
        used.segments += 1


@compiled
def _read_segment_header(cursor: Cursor, segment: np.record, counts: Indices) -> tuple[int, int]:
    """Read a segment's first line. Return how many entries follow, and their indices' limit."""
    key, size, count, limit = segment.letter, len(cursor.data), 0, counts[_VARIABLES]
    if key == _C or key == _J:
        segment.number = counts[_DEFINED] + read_index(cursor, counts[_ROWS])
    elif key == _O or key == _G:
        segment.number = counts[_DEFINED] + counts[_ROWS] + read_index(cursor, counts[_OBJECTIVES])
    elif key == _V:
        segment.number = read_index(cursor, limit + counts[_DEFINED]) - limit
        limit += counts[_DEFINED]
        if segment.number < 0:
            raise BadInput("a defined variable has the index of an ordinary one")
    elif key == _S:
        segment.number = read_index(cursor, 8)
        limit = counts[segment.number & 3]
    elif key == _F:
        segment.number = read_index(cursor, counts[_FUNCTIONS])
        read_real(cursor, LONG)
        read_real(cursor, LONG)
    elif key == _r or key == _b:
        return counts[_ROWS if key == _r else _VARIABLES], 0
    elif key == _L:
        raise BadInput("logical constraints are not supported; state them as inequalities")
    elif key == _d:
        limit = counts[_ROWS]
    elif key != _x and key != _k:
        raise BadInput("expected the start of a segment; a count before it may be wrong")
    if key == _O:
        segment.sense = read_index(cursor, 2)
    elif key != _C and key != _F:
        count = read_index(cursor, limit + 1)
    if key == _V:
        read_index(cursor, size)
    if key == _S or key == _F:
        segment.first = read_word(cursor)
        segment.end = cursor.state[0].at
    return count, size if key == _k else limit


@compiled
def _read_entry(cursor: Cursor, tables: Tables, segment: np.record, limit: int) -> None:
    used = tables.used[0]
    if used.entries == len(tables.entries):
        raise BadInput("there are too many entries")
    entry, reals = tables.entries[used.entries], 0 if segment.letter == _k else 1
    entry.segment, entry.real = used.segments, cursor.state[0].reals
    if segment.letter == _r or segment.letter == _b:
        entry.index = read_letter(cursor) - _CHAR0
        if not 0 <= entry.index < PAIR_KIND + (segment.letter == _r):
            raise BadInput("expected a kind of range; a count before it may be wrong")
        reals = 2 if entry.index == 0 or entry.index == PAIR_KIND else int(entry.index != 3)
    elif segment.letter == _V:
        entry.index = _read_variable(cursor, tables)
    else:
        entry.index = read_index(cursor, limit)
    for _ in range(reals):
        is_pair = segment.letter == _r and entry.index == PAIR_KIND
        is_integer = is_pair or (segment.letter == _S and segment.number < 4)
        read_real(cursor, LONG if is_integer else DOUBLE)
    end_line(cursor)
    used.entries += 1


@compiled
def _read_variable(cursor: Cursor, tables: Tables) -> int:
    ordinary = tables.counts[_VARIABLES]
    index = read_index(cursor, ordinary + tables.counts[_DEFINED])
    if index >= ordinary and not tables.is_stated[index - ordinary]:
        raise BadInput("a defined variable is used before its definition")
    return index


@compiled
def _read_expression(cursor: Cursor, tables: Tables, slot: int) -> None:
    """Read a prefix expression. Unread operands form a linked list, in place of a stack."""
    used, operands = tables.used[0], tables.operands
    operands[slot] = NONE
    while slot != NONE:
        following, key = operands[slot], read_letter(cursor)
        if key == _v:
            operands[slot] = _read_variable(cursor, tables)
        else:
            if used.terms == len(tables.terms):
                raise BadInput("there are too many terms")
            term = tables.terms[used.terms]
            operands[slot] = tables.counts[_VARIABLES] + tables.counts[_DEFINED] + used.terms
            used.terms += 1
            term.first = term.end = used.operands
            count = _read_term(cursor, term, key, tables.counts[_FUNCTIONS])
            if count > len(operands) - used.operands:
                raise BadInput(
                    "there are more operands than the file can hold; it may be truncated"
                )
            term.end += count
            for position in range(used.operands + count - 1, used.operands - 1, -1):
                operands[position], following = following, position
            used.operands += count
        end_line(cursor)
        slot = following


@compiled
def _read_term(cursor: Cursor, term: np.record, key: int, functions: int) -> int:
    """Read an operator or a leaf, and return how many operands it has."""
    if key == _n or key == _l or key == _s:
        term.code = NUMBER_TERM
        term.number = read_real(cursor, DOUBLE if key == _n else LONG if key == _l else SHORT)
    elif key == _h:
        term.code, term.first = STRING_TERM, read_string(cursor)
        term.end = cursor.state[0].at
    elif key == _f:
        term.code, term.number = CALL_TERM, read_index(cursor, functions)
        return read_index(cursor, len(cursor.data))
    elif key == _o:
        term.code = read_index(cursor, len(ARITY))
        if ARITY[term.code] == 0:
            raise BadInput("this operator is not supported; have it written as algebra")
        if ARITY[term.code] != VARIADIC:
            return ARITY[term.code]
        end_line(cursor)
        count = read_index(cursor, len(cursor.data))
        if count == 0:
            raise BadInput("a list of operands is empty")
        return count
    else:
        raise BadInput("expected an operator, a number or a variable")
    return 0
