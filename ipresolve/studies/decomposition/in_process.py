"""Running pounce in this process, so that Ctrl-C and the errors of callbacks reach the caller."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from importlib import import_module
from typing import Any

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.interface import Settings
from ipresolve.problem.graph import Floats, Indices
from ipresolve.runtime.progress import announce
from ipresolve.studies.decomposition.callbacks import Callbacks
from ipresolve.studies.decomposition.division import Residuals


def require_pounce() -> Any:
    is_unset = "RUST_LOG" not in os.environ
    os.environ.setdefault("RUST_LOG", "warn")  # Or it tells of its work at any print level.
    try:
        pounce = import_module("pounce")
    except ImportError:
        pounce = None
    finally:
        if is_unset:
            del os.environ["RUST_LOG"]
    # It came with the release that reports which order was used.
    if not hasattr(getattr(pounce, "Problem", None), "set_block_structure"):
        cure = 'pip install --upgrade "ipresolve[solve]" pounce-solver'
        raise ImportError(f"decompose='schur' needs pounce 0.13 or later; run {cure}")
    return pounce


class Run:
    """pounce takes any exception in a callback for an undefined point, and carries on."""

    def __init__(self, functions: Callbacks, residuals: list[Residuals]) -> None:
        """It adds those of each iteration to `residuals`."""
        self._functions, self._residuals = functions, residuals
        self._errors: list[BaseException] = []
        self._is_wanted = True
        self.jacobianstructure = functions.jacobianstructure
        self.hessianstructure = functions.hessianstructure
        for name in ("objective", "gradient", "constraints", "jacobian", "hessian"):
            setattr(self, name, self._noting_errors(getattr(functions, name)))

    def solve(self, order: Indices, options: Settings) -> tuple[Floats, dict[str, Any]]:
        """On another thread, since Python raises Ctrl-C only in the main one."""
        with ThreadPoolExecutor(1) as thread:
            try:
                found = thread.submit(copy_context().run, self._solve, order, options).result()
            finally:
                self._is_wanted = False
        for error in self._errors[:1]:
            raise error
        return found

    def intermediate(self, **state: Any) -> bool:
        if state["iter_count"] > 0:
            self._residuals.append(Residuals(state["inf_pr"], state["inf_du"]))
        announce(f"solving in parts, iteration {state['iter_count']}")
        return self._is_wanted

    def _solve(self, order: Indices, options: Settings) -> tuple[Floats, dict[str, Any]]:
        own = self._functions
        shape = len(own.start), len(own.sides[0])
        problem = require_pounce().Problem(*shape, self, *own.bounds, *own.sides)
        try:
            for name, value in options.items():
                problem.add_option(name, _typed(value))
            problem.set_ordering(order.tolist())
            with np.errstate(all="ignore"):  # pounce steps back from what is undefined.
                return problem.solve(own.start)
        except (ValueError, TypeError, RuntimeError) as error:
            raise ApplicationError(f"The solver pounce failed: {error}") from error

    def _noting_errors(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            try:
                return function(*arguments)
            except BaseException as error:
                self._errors.append(error)
                self._is_wanted = False
                raise

        return call


def _typed(value: Any) -> Any:
    """On a command line, numbers are text too."""
    for kind in (int, float) if isinstance(value, str) else ():
        try:
            return kind(value)
        except ValueError:
            continue
    return value
