"""Run a folder of IEEE 1788 test vectors (ITF1788's .itl files) against the interval rules.

Our result must hold the standard's, which is the tightest possible. Decorated vectors, and those
with an empty argument, are skipped: the propagator never passes one.
"""

import argparse
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ipresolve.interval import arithmetic, rules
from ipresolve.interval.arithmetic import EMPTY, ENTIRE, Interval
from ipresolve.interval.operators import Op
from ipresolve.runtime.kernels.decorators import kernel

_VECTOR = re.compile(r"^\s*(\w+) ([^=_;]+)=([^=_;]+);", re.MULTILINE)
_OPERAND = re.compile(r"\[([^\]]*)\]|(-?\d+)")
_COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.DOTALL)

# These two answers are wider than the truth: 0.25 ** y >= 2 needs y <= -0.5.
_CORRECTED: dict[tuple[object, ...], str] = {
    ("powRev2", (0.25, base), (2.0, math.inf), ENTIRE): "[-infinity, -0.5]" for base in (0.5, 1.0)
}


def _callable(function: Any) -> Any:
    return kernel(function.py_func)


_add, _forward, _backward = map(_callable, (arithmetic.add, rules.forward, rules.backward))


def _rule(op: Op) -> Callable[..., Interval]:
    return lambda x, y=ENTIRE: _forward(int(op), x, y)


def _reverse(op: Op) -> Callable[..., Interval]:
    return lambda z, x=ENTIRE: _backward(int(op), z, x, ENTIRE)[0]


def _base(z: Interval, x: Interval, y: Interval) -> Interval:
    return _backward(int(Op.POWER), z, x, y)[0]


_power, _divide = _rule(Op.POWER), _rule(Op.DIVIDE)
_REVERSIBLE = (Op.ABS, Op.SIN, Op.COS, Op.TAN, Op.COSH)
OPERATIONS: dict[str, Callable[..., Interval]] = {
    **{op.name.lower(): _rule(op) for op in Op if op >= Op.EXP or op in (Op.MIN, Op.MAX)},
    **{op.name.lower() + end: _reverse(op) for op in _REVERSIBLE for end in ("Rev", "RevBin")},
    "add": _add,
    "sub": lambda x, y: _add(x, (-y[1], -y[0])),
    "mul": _rule(Op.MULTIPLY),
    "div": _divide,
    "recip": lambda x: _divide((1.0, 1.0), x),
    "pow": _power,
    "pown": _power,
    "sqr": lambda x: _power(x, (2.0, 2.0)),
    "exp2": lambda y: _power((2.0, 2.0), y),
    "exp10": lambda y: _power((10.0, 10.0), y),
    "sqrRev": lambda z: _base(z, ENTIRE, (2.0, 2.0)),
    "sqrRevBin": lambda z, x: _base(z, x, (2.0, 2.0)),
    "pownRev": lambda z, y: _base(z, ENTIRE, y),
    "pownRevBin": _base,
    "powRev1": lambda y, z, x: _base(z, x, y),
    "powRev2": lambda x, z, y: _backward(int(Op.POWER), z, x, y)[1],
    **dict.fromkeys(
        ("mulRev", "mulRevTen", "mulRevToPair"),
        lambda y, z, x=ENTIRE: _backward(int(Op.MULTIPLY), z, x, y)[0],
    ),
}


def _number(text: str) -> float:
    return float.fromhex(text) if "x" in text.lower() else float(text)


def _operands(text: str) -> Iterator[Interval]:
    for inside, whole in _OPERAND.findall(text):
        if inside.strip() in ("empty", "entire", "nai"):
            yield ENTIRE if inside.strip() == "entire" else EMPTY
        else:
            ends = [_number(end.strip()) for end in (inside or whole).split(",")]
            yield ends[0], ends[-1]


def check(text: str) -> tuple[Counter[str], list[str]]:
    """Return how many vectors of each operation ran, and those whose enclosure failed."""
    counts: Counter[str] = Counter()
    failures = []
    for name, left, right in _VECTOR.findall(_COMMENT.sub("", text)):
        if name not in OPERATIONS or EMPTY in (arguments := list(_operands(left))):
            continue
        counts[name] += 1
        right = _CORRECTED.get((name, *arguments), right)
        lower, upper = OPERATIONS[name](*arguments)
        holds = all(lower <= wanted[0] and wanted[1] <= upper for wanted in _operands(right))
        if not holds or math.isnan(lower) or math.isnan(upper):
            failures.append(f"{name} {left}={right}: got [{lower!r}, {upper!r}]")
    return counts, failures


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path)
    parser.set_defaults(action=run_folder)


def run_folder(arguments: argparse.Namespace) -> int:
    files = sorted(arguments.folder.glob("*.itl"))
    counts, failures = check("\n".join(path.read_text(encoding="utf-8") for path in files))
    print(*failures, sep="\n")
    print(f"{counts.total()} vectors of {len(counts)} operations, {len(failures)} failed")
    return int(bool(failures) or not counts)
