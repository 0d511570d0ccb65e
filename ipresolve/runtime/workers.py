"""Tasks on any Executor, where each worker keeps a task's arrays for the next call.

An Executor sends a call to whichever worker is free. So a call first goes without the arrays, and
only a worker that lacks them asks for them.
"""

import threading
import uuid
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from dataclasses import dataclass, field
from itertools import count
from typing import Any, Protocol

from ipresolve.runtime.budget import Budget
from ipresolve.runtime.errors import WorkerError
from ipresolve.runtime.leash import Leash
from ipresolve.runtime.threads import usable_cores

_TRIES = 3
_REMEMBERED_RUNS = 4  # on a worker, which isn't told when a run ends
_WAKE = 1.0  # seconds; Windows notices Ctrl-C only between waits


class Resident(Protocol):
    """What stays on a worker. It is pickled on the way there, and never comes back."""

    def __call__(self, message: Any, leash: Leash, /) -> Any: ...


@dataclass
class _Run:
    residents: dict[Hashable, Resident] = field(default_factory=dict)
    leash: Leash = field(default_factory=Leash)


_runs: dict[str, _Run] = {}
_lock = threading.Lock()


def _run_for(token: str) -> _Run:
    with _lock:
        run = _runs[token] = _runs.pop(token) if token in _runs else _Run()
        for old in [key for key, own in _runs.items() if not own.leash.is_held][:-_REMEMBERED_RUNS]:
            del _runs[old]
        return run


@dataclass
class _Call:
    """One object, so that Dask seeks no tasks inside it. It returns a list of one or none."""

    token: str
    serial: int  # or Dask might take it for an earlier call
    key: Hashable
    message: Any
    resident: Resident | None

    def __call__(self) -> list[Any]:
        run = _run_for(self.token)
        if self.resident is not None:
            run.residents.setdefault(self.key, self.resident)
        resident = run.residents.get(self.key)
        try:
            return [] if resident is None else [resident(self.message, run.leash)]
        except KeyboardInterrupt:  # A pool's process would go on with the calls that it has queued.
            run.leash.cut()
            raise


def checked_executor(executor: Any) -> Executor | None:
    executor = executor.get_executor() if hasattr(executor, "get_executor") else executor
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    return executor


class Workers:
    """Without an executor, a thread for each core does the calls. Leaving ends all local work."""

    def __init__(self, executor: Executor | None) -> None:
        self._own = ThreadPoolExecutor(usable_cores()) if executor is None else None
        self._executor: Any = executor or self._own
        self._token, self._serials, self._sent = uuid.uuid4().hex, count(), set[Hashable]()
        self._open: dict[Future[Any], tuple[Hashable, int]] = {}

    def __enter__(self) -> "Workers":
        _run_for(self._token).leash.is_held = True
        return self

    def __exit__(self, *exception: object) -> None:
        for future in self._open:
            future.cancel()
        _run_for(self._token).leash.cut()
        if self._own is not None:
            self._own.shutdown()
        with _lock:
            _runs.pop(self._token, None)

    def results(
        self, messages: Mapping[Any, Any], resident_for: Callable[[Any], Resident], budget: Budget
    ) -> Iterator[tuple[Any, Any]]:
        """Each key with its resident's reply, as they come. It ends early if the budget does."""

        def submit(key: Hashable, failures: int, in_full: bool) -> None:
            resident = resident_for(key) if in_full else None
            call = _Call(self._token, next(self._serials), key, messages[key], resident)
            try:
                self._open[self._executor.submit(call)] = key, failures
            except RuntimeError as error:
                raise WorkerError(f"the executor takes no more work: {error}") from error
            self._sent.add(key)

        for key in messages:
            submit(key, 0, key not in self._sent)
        while self._open and not budget.exhausted:
            for future in wait(self._open, min(_WAKE, budget.seconds), FIRST_COMPLETED).done:
                key, failures = self._open.pop(future)
                try:
                    replies = future.result()
                except (Exception, CancelledError) as error:
                    if isinstance(error, BrokenExecutor) or failures + 1 == _TRIES:
                        cause = f"{type(error).__name__}: {error}"
                        raise WorkerError(f"a worker died or failed ({cause})") from error
                    submit(key, failures + 1, True)
                    continue
                if replies:
                    yield key, replies[0]
                else:
                    submit(key, failures, True)
