"""Calls on any Executor, where each worker keeps their arrays for the next call.

An Executor sends a call to whichever worker is free. So a call first goes without the arrays, and
only a worker that lacks them asks for them.
"""

import threading
import uuid
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple, Protocol

from ipresolve.runtime.budget import Budget
from ipresolve.runtime.errors import CallFailed, WorkerError
from ipresolve.runtime.threads import usable_cores


class CancelToken:
    """Ends the processes that other threads wait for."""

    def __init__(self) -> None:
        self.is_cancelled = False
        self.is_in_use = False  # by the run itself, in its own process
        self._stops: list[Callable[[], None]] = []
        self._lock = threading.Lock()

    @contextmanager
    def holding(self, stop: Callable[[], None]) -> Iterator[None]:
        with self._lock:
            self._stops.append(stop)
            if self.is_cancelled:
                stop()
        try:
            yield
        finally:
            with self._lock:
                self._stops.remove(stop)

    def cancel(self) -> None:
        """Call every `stop` that is registered, now or later."""
        with self._lock:
            self.is_cancelled = True
            for stop in self._stops:
                stop()


_TRIES_PER_CALL = 3
_REMEMBERED_RUNS = 4  # on a worker, which isn't told when a run ends
_LONGEST_WAIT_SECONDS = 1.0  # Windows notices Ctrl-C only between waits


class Resident(Protocol):
    """A callable that stays on a worker. It is pickled on the way there, and never comes back."""

    def __call__(self, message: Any, cancel_token: CancelToken, /) -> Any: ...


class ResidentKey(NamedTuple):
    """The key by which workers know a resident. Another edition replaces the one at its place."""

    place: Hashable
    edition: int = 0


@dataclass
class _WorkerState:
    residents: dict[Hashable, tuple[int, Resident]] = field(default_factory=dict)
    cancel_token: CancelToken = field(default_factory=CancelToken)


_runs: dict[str, _WorkerState] = {}
_lock = threading.Lock()


def _run_for(token: str) -> _WorkerState:
    with _lock:
        run = _runs[token] = _runs.pop(token) if token in _runs else _WorkerState()
        unused = [key for key, state in _runs.items() if not state.cancel_token.is_in_use]
        for old in unused[:-_REMEMBERED_RUNS]:
            del _runs[old]
        return run


@dataclass
class _Call:
    """A call as one object, so that Dask seeks no tasks in it. It returns one reply or none."""

    token: str
    serial: int  # or Dask might take it for an earlier call
    home: ResidentKey
    message: Any
    resident: Resident | None

    def __call__(self) -> list[Any]:
        run = _run_for(self.token)
        if run.cancel_token.is_cancelled:
            raise CancelledError
        edition, resident = run.residents.get(self.home.place, (None, None))
        if edition != self.home.edition or resident is None:
            if (resident := self.resident) is None:
                return []
            run.residents[self.home.place] = self.home.edition, resident
        try:
            return [resident(self.message, run.cancel_token)]
        except KeyboardInterrupt:  # A pool's process would go on with the calls that it has queued.
            run.cancel_token.cancel()
            raise


class InThisThread(Executor):
    def submit(self, call: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(call(*arguments, **keywords))
        except Exception as error:
            future.set_exception(error)
        return future


def checked_executor(executor: Any) -> Executor | None:
    executor = executor.get_executor() if hasattr(executor, "get_executor") else executor
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    return executor


def concurrency_of(executor: Any) -> int:
    """Return how many calls an executor runs at once. Each kind tells in its own way, or not."""
    if hasattr(client := getattr(executor, "_client", None), "nthreads"):
        return sum(client.nthreads().values()) or usable_cores()  # type: ignore[union-attr]
    return getattr(executor, "num_workers", 0) or getattr(executor, "_max_workers", usable_cores())


class _Task(NamedTuple):
    name: Any
    message: Any
    resident: Resident
    home: ResidentKey
    failures: int = 0


class Workers:
    """Runs calls on an executor, or on a thread for each core. Leaving ends all local work."""

    def __init__(self, executor: Executor | None) -> None:
        self._pool = ThreadPoolExecutor(usable_cores()) if executor is None else None
        self._executor: Any = executor or self._pool
        self._token, self._serials, self._sent = uuid.uuid4().hex, count(), set[ResidentKey]()
        self._open: dict[Future[Any], _Task] = {}

    def __enter__(self) -> "Workers":
        _run_for(self._token).cancel_token.is_in_use = True
        return self

    def __exit__(self, *exception: object) -> None:
        for future in self._open:
            future.cancel()
        run = _run_for(self._token)
        run.cancel_token.cancel()
        if self._pool is not None:
            self._pool.shutdown()
        run.residents.clear()
        run.cancel_token.is_in_use = False

    @property
    def open(self) -> int:
        return len(self._open)

    def submit(self, name: Any, message: Any, resident: Resident, home: ResidentKey) -> None:
        self._send(_Task(name, message, resident, home), home not in self._sent)

    def finished(self, budget: Budget) -> Iterator[tuple[Any, Any]]:
        """Yield each name with its reply, as they come. It ends early if the budget does.

        After a CallFailed, the other calls can still be waited for.
        """
        while self._open and not budget.exhausted:
            seconds = min(_LONGEST_WAIT_SECONDS, budget.seconds)
            done = wait(self._open, seconds, FIRST_COMPLETED).done
            for future in sorted(done, key=lambda one: one.cancelled() or bool(one.exception())):
                task = self._open.pop(future)
                if replies := self._replies(future, task):
                    yield task.name, replies[0]

    def _replies(self, future: Future[Any], task: _Task) -> list[Any]:
        try:
            if replies := future.result():
                return list(replies)
        except (Exception, CancelledError) as error:
            message = f"a worker died or failed ({type(error).__name__}: {error})"
            if isinstance(error, BrokenExecutor):
                raise WorkerError(message) from error
            if (task := task._replace(failures=task.failures + 1)).failures == _TRIES_PER_CALL:
                raise CallFailed(message, task.name) from error
        self._send(task, True)
        return []

    def _send(self, task: _Task, in_full: bool) -> None:
        resident = task.resident if in_full else None
        call = _Call(self._token, next(self._serials), task.home, task.message, resident)
        try:
            self._open[self._executor.submit(call)] = task
        except RuntimeError as error:
            raise WorkerError(f"the executor takes no more work: {error}") from error
        self._sent.add(task.home)
