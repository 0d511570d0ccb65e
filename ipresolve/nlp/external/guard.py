"""The lock, the silencing and the deadline around a kernel that may call external functions."""

import functools
import inspect
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from math import inf
from typing import Any, TypeVar, cast

from ipresolve.nlp.external.library import borrowed, c_library
from ipresolve.nlp.external.sites import interruptions
from ipresolve.runtime.budget import OutOfTime, time_left

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# A library may keep tables that no lock protects, as IDAES's steam tables do.
_call_lock = threading.RLock()


def guarded(kernel: Kernel, is_timed: bool = False) -> Kernel:
    """Mark a kernel that has a parameter `calls`, or a `workspace` with such a field."""
    names = list(inspect.signature(kernel).parameters)
    place = names.index("calls" if "calls" in names else "workspace")

    @functools.wraps(kernel)
    def call(*args: Any) -> Any:
        calls = getattr(args[place], "calls", args[place])
        if len(calls.sites) == 0:
            return kernel(*args)
        with _call_lock, _silenced() if calls.sites["TMI"].any() else nullcontext():
            calls.watch["deadline"] = time.perf_counter() + time_left().seconds if is_timed else inf
            calls.watch["is_late"] = False
            result = kernel(*args)
            borrowed.clear()
            if interruptions:
                raise interruptions.pop()
            if calls.watch["is_late"][0]:
                raise OutOfTime
        return result

    return cast(Kernel, call)


def guarded_and_timed(kernel: Kernel) -> Kernel:
    """Guard a kernel that iterates, so that it raises OutOfTime: a call may take any time."""
    return guarded(kernel, is_timed=True)


@contextmanager
def _silenced() -> Iterator[None]:
    """Libraries print their complaints about trial points, which are nothing to the user."""
    c_library().fflush(None)
    saved, nowhere = {}, os.open(os.devnull, os.O_WRONLY)
    try:
        for stream in (1, 2):
            with suppress(OSError):  # A service may have closed it.
                saved[stream] = os.dup(stream)
                os.dup2(nowhere, stream)
        yield
    finally:
        c_library().fflush(None)
        for stream, copy in saved.items():
            os.dup2(copy, stream)
            os.close(copy)
        os.close(nowhere)


if hasattr(os, "register_at_fork"):  # Or a child might begin in the midst of a call.
    os.register_at_fork(
        before=_call_lock.acquire,
        after_in_parent=_call_lock.release,
        after_in_child=_call_lock._at_fork_reinit,  # type: ignore[attr-defined]
    )
