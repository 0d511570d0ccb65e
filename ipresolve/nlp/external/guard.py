"""What surrounds a kernel that may call external functions."""

import functools
import inspect
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, TypeVar, cast

from ipresolve.nlp.external.library import borrowed, c_library
from ipresolve.nlp.external.sites import interruptions

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# A library may keep tables that no lock protects, as IDAES's steam tables do.
_one_at_a_time = threading.RLock()


def guarded(kernel: Kernel) -> Kernel:
    """Mark a kernel that has a parameter `calls`, or a `workspace` with such a field."""
    names = list(inspect.signature(kernel).parameters)
    place = names.index("calls" if "calls" in names else "workspace")

    @functools.wraps(kernel)
    def call(*args: Any) -> Any:
        sites = getattr(args[place], "calls", args[place]).sites
        if len(sites) == 0:
            return kernel(*args)
        with _one_at_a_time, _silenced() if sites["TMI"].any() else nullcontext():
            result = kernel(*args)
            borrowed.clear()
            if interruptions:
                raise interruptions.pop()
        return result

    return cast(Kernel, call)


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
        before=_one_at_a_time.acquire,
        after_in_parent=_one_at_a_time.release,
        after_in_child=_one_at_a_time._at_fork_reinit,  # type: ignore[attr-defined]
    )
