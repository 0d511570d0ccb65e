"""The marks of compiled code, and the choice of how a kernel runs.

Compiled code allocates nothing: callers hand it NumPy arrays. That lets us switch off Numba's
reference counting, which otherwise costs more than the arithmetic.
"""

import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import Enum, auto
from typing import Any, TypeVar, cast

from ipresolve.runtime.budget import clock_stopped, now
from ipresolve.runtime.kernels.helpers import start_helpers
from ipresolve.runtime.kernels.interpreter import GaveUp, arrays_in, interpret
from ipresolve.runtime.kernels.machine_code import MachineCode, callee_dispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

# A call is worth interpreting if none of its arrays is longer, until a process has spent this long.
_LONGEST_INTERPRETED_ARRAY, _MOST_INTERPRETED_SECONDS = 20_000, 8.0
KERNELS: list[MachineCode] = []


class Policy(Enum):
    """What to do about a kernel that isn't in the cache."""

    QUICKEST = auto()  # interpret it if the call is small, while helpers compile
    SHARE = auto()  # compile it, but interpret it if another process is doing that
    COMPILE = auto()


class _State:
    policy = Policy.QUICKEST
    interpreted_seconds = 0.0
    has_told = False


def compiled(function: Function) -> Function:
    """Mark a function that only kernels and other such functions may call."""
    return cast(Function, callee_dispatcher(function))


def kernel(function: Function) -> Function:
    """Mark a function that Python calls. Its machine code is cached on disk."""
    KERNELS.append(code := MachineCode(function))

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        if code.run is None and not code.load(args):
            try:
                return _without_waiting(code, args)
            except GaveUp:
                _compile(code, args)
        return cast(Callable[..., Any], code.run)(*args)

    return cast(Function, call)


@contextmanager
def policy(chosen: Policy) -> Iterator[None]:
    previous, _State.policy = _State.policy, chosen
    try:
        yield
    finally:
        _State.policy = previous


def _without_waiting(code: MachineCode, args: tuple[Any, ...]) -> Any:
    """Run a kernel that isn't in the cache. Raises GaveUp if it must be compiled after all."""
    if _State.policy == Policy.SHARE and not code.compile(args, may_wait=False):
        return interpret(code.function, args, float("inf"))
    is_short = all(_length(array) <= _LONGEST_INTERPRETED_ARRAY for array in arrays_in(args))
    if _State.policy != Policy.QUICKEST or not (is_short and code.is_ours):
        raise GaveUp
    start_helpers(is_waiting=False)
    began = now()
    try:
        seconds_left = _MOST_INTERPRETED_SECONDS - _State.interpreted_seconds
        return interpret(code.function, args, seconds_left)
    finally:
        _State.interpreted_seconds += now() - began


def _length(array: Any) -> int:
    """Return an array's length, where text counts roughly by the line."""
    return array.size // (32 if array.dtype == "uint8" else 1)


def _compile(code: MachineCode, args: tuple[Any, ...]) -> None:
    with clock_stopped():
        if _State.policy == Policy.QUICKEST and code.is_ours:
            if not _State.has_told:
                _State.has_told = True
                advice = "`ipresolve --compile` does that ahead of time"
                print(f"ipresolve: compiling, once per install; {advice}", file=sys.stderr)
            start_helpers(is_waiting=True)
        code.compile(args, may_wait=True)
