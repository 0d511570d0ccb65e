"""Processes that fill the cache while this one works. None outlives it."""

import atexit
import contextlib
import os
import subprocess
import sys
import threading

from ipresolve.runtime.kernels.cache import PACKAGE, cache_root, claimed
from ipresolve.runtime.threads import usable_cores

_HELPER_PROGRAM = "from ipresolve.command.compile_all import help_compile; help_compile()"
_MOST_HELPERS = 4  # More would mostly wait for the few large kernels.

_lock = threading.Lock()
_running: list["subprocess.Popen[bytes]"] = []
# One lock for each place, so that a hundred processes on one cache start no more than one would.
_places = contextlib.ExitStack()
_tried: set[int] = set()


def start_helpers(is_waiting: bool) -> None:
    """Start the helper processes. If we aren't waiting for them, they leave a core to us."""
    cores = usable_cores()
    wanted = min(cores, _MOST_HELPERS) - (not is_waiting) if cores > 1 else 0
    root = cache_root()
    if root is None or not sys.executable or getattr(sys, "frozen", False):
        return
    with _lock:
        for place in set(range(wanted)) - _tried:
            _tried.add(place)
            if _places.enter_context(claimed(root / f"helper-{place}.lock", may_wait=False)):
                with contextlib.suppress(OSError):  # We can do without.
                    _running.append(_started())


def _started() -> "subprocess.Popen[bytes]":
    path = os.pathsep.join([str(PACKAGE.parent), *filter(None, sys.path)])
    return subprocess.Popen(
        [sys.executable, "-c", _HELPER_PROGRAM],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd=PACKAGE.parent,
        env=os.environ | {"PYTHONPATH": path},
    )


@atexit.register
def stop_helpers() -> None:
    """Kill the helpers. Their finished work stays cached, as Numba writes files atomically."""
    with _lock:
        while _running:
            with _running.pop() as process:
                process.kill()
        _places.close()
        _tried.clear()


def exit_with_parent() -> None:
    """Make this helper exit when its input closes, which happens however the parent ends."""

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def _forget_after_fork() -> None:
    """A forked child must neither stop its parent's helpers, nor keep them alive."""
    global _lock, _places
    for process in _running:
        if process.stdin is not None:
            process.stdin.close()
        process.returncode = 0
    _running.clear()
    _inherited.append(_places)
    _lock, _places = threading.Lock(), contextlib.ExitStack()
    _tried.update(range(_MOST_HELPERS))


_inherited: list[contextlib.ExitStack] = []  # Closing them would free the parent's locks.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_after_fork)
