"""The ten lines that open a .nl file."""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ipresolve.problem.graph import Mask
from ipresolve.runtime.errors import FormatError
from ipresolve.runtime.files import decode

# What each line after the first holds, and the fewest and most numbers that it may have.
_HEADER_LINES = (
    ("vars, constraints, objectives, ranges, eqns", 3, 6),
    ("nonlinear constraints, objectives", 2, 6),
    ("network constraints: nonlinear, linear", 2, 2),
    ("nonlinear vars in constraints, objectives, both", 3, 3),
    ("linear network variables; functions; arith, flags", 2, 4),
    ("discrete variables: binary, integer, nonlinear (b,c,o)", 5, 5),
    ("nonzeros in Jacobian, gradients", 2, 2),
    ("max name lengths: constraints, variables", 2, 2),
    ("common exprs: b,c,o,c1,o1", 5, 5),
)
_BYTE_ORDERS = (sys.byteorder, "little", "big")
_MAX_DIGITS = 18


class Header(NamedTuple):
    title: str
    options: list[str]  # which a .sol file must echo
    is_binary: bool
    is_swapped: bool
    variables: int
    rows: int
    objectives: int
    defined: int
    functions: int
    nonlinear_rows: int
    nonzeros: tuple[int, int]  # in the rows, and in the objectives
    integer: Mask
    length: int  # in bytes


def format_header(title: str, lines: list[tuple[int, ...]]) -> str:
    text = f"g3 1 1 0\t# problem {' '.join(title.split())[:60]}\n"
    for numbers, (meaning, _, _) in zip(lines, _HEADER_LINES, strict=True):
        text += f" {' '.join(map(str, numbers))}\t# {meaning}\n"
    return text


def read_header(data: bytes, path: Path) -> Header:
    first, _, comment = data[:1000].partition(b"\n")[0].partition(b"#")
    options = decode(first[1:]).split()
    if first[:1] not in (b"g", b"b") or not all(word.isdecimal() for word in options[:1]):
        cause = "it doesn't begin with g or b and a number" if data.strip() else "it is empty"
        raise FormatError(f"{path}, line 1: this is not a .nl file, as {cause}")
    lines, length = _read_lines(data, path)
    sizes, nonlinear, _, in_nonlinear, extras, discrete, nonzeros, _, defined = lines

    def error_at(line: int, cause: str) -> FormatError:
        return FormatError(f"{path}, line {line}: {cause}")

    if sizes[5]:
        raise error_at(2, "logical constraints are not supported; state them as inequalities")
    claims = {2: sum(sizes[:3]), 6: extras[1], 8: 4 * sum(nonzeros), 10: 4 * sum(defined)}
    for line, claim in claims.items():
        if claim > len(data) - length:
            cause = f"the header claims more than the file's {len(data):,} bytes can hold"
            raise error_at(line, f"{cause}; it may be truncated")
    if nonlinear[0] > sizes[1]:
        raise error_at(3, "there are more nonlinear constraints than constraints")
    is_binary = first[:1] == b"b"
    if is_binary and extras[2] >= len(_BYTE_ORDERS):
        raise error_at(6, "the binary numbers are not in IEEE format; write the file as text")
    integer = _integer_variables(sizes[0], in_nonlinear, discrete)
    if integer is None:
        raise error_at(7, "the counts of nonlinear and discrete variables don't fit the variables")
    return Header(
        decode(comment).strip().removeprefix("problem").strip() or path.name.partition(".")[0],
        options,
        is_binary,
        is_binary and _BYTE_ORDERS[extras[2]] != sys.byteorder,
        *(sizes[0], sizes[1], sizes[2], sum(defined), extras[1], nonlinear[0]),
        (nonzeros[0], nonzeros[1]),
        integer,
        length,
    )


def _read_lines(data: bytes, path: Path) -> tuple[list[list[int]], int]:
    lines, start = [], data.find(b"\n") + 1
    for line, (meaning, fewest, most) in enumerate(_HEADER_LINES, start=2):
        if (end := data.find(b"\n", start)) < 0:
            raise FormatError(f"{path}, line {line}: the file ends inside its header")
        words = data[start:end].partition(b"#")[0].split(maxsplit=most)[:most]
        if len(words) < fewest or not all(w.isdigit() and len(w) <= _MAX_DIGITS for w in words):
            raise FormatError(f"{path}, line {line}: expected {fewest} counts ({meaning})")
        lines.append([*map(int, words), *[0] * (most - len(words))])
        start = end + 1
    return lines, start


def _integer_variables(count: int, nonlinear: list[int], discrete: list[int]) -> Mask | None:
    """Return which variables are integer: the last of each of four groups. None if invalid."""
    in_rows, in_objectives, in_both = nonlinear
    ends = [0, in_both, in_rows, max(in_rows, in_objectives), count]
    integer = np.zeros(count, bool)
    for group, size in enumerate([*discrete[2:], discrete[0] + discrete[1]]):
        if ends[group] + size > ends[group + 1]:
            return None
        integer[ends[group + 1] - size : ends[group + 1]] = True
    return integer
