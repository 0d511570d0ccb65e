"""Running pounce in this process, so that Ctrl-C and the errors of callbacks reach the caller."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from importlib import import_module
from typing import Any

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.interface import Reply
from ipresolve.backends.option_routes import Settings
from ipresolve.problem.graph import Floats, Indices
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import time_left
from ipresolve.runtime.progress import announce

# From Ipopt's statuses, which pounce has too, to AMPL's.
_NUMBERS = {0: 0, 1: 1, 6: 2, 2: 200, 4: 300, -1: 400}
_OUT_OF_TIME = (-4, -5)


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


class PounceRun:
    """One solve, of `functions` with cyipopt's callbacks and a `start`, `bounds` and `sides`."""

    def __init__(self, functions: Any) -> None:
        self._functions = functions
        self.residuals: list[tuple[float, float]] = []  # primal and dual, by iteration
        self.has_used_order = False
        self._errors: list[BaseException] = []
        self._is_wanted = True
        self.jacobianstructure = functions.jacobianstructure
        self.hessianstructure = functions.hessianstructure
        for name in ("objective", "gradient", "constraints", "jacobian", "hessian"):
            setattr(self, name, self._noting_errors(getattr(functions, name)))

    def solve(self, order: Indices, options: Settings, tee: bool) -> Reply:
        """Solve with this order of elimination. The reply is in the terms of the callbacks."""
        defaults = {"print_level": 5 if tee else 0, "max_wall_time": time_left().limit or 1e20}
        with ThreadPoolExecutor(1) as thread:  # Python raises Ctrl-C only in the main thread.
            try:
                call = thread.submit(copy_context().run, self._solve, order, defaults | options)
                values, info = call.result()
            finally:
                self._is_wanted = False
        for error in self._errors[:1]:
            raise error
        self.has_used_order = (info.get("linear_solver") or {}).get("last_ordering") == "external"
        number, message = _NUMBERS.get(info["status"], 500), f"pounce: {info['status_msg']}"
        status = Status.OUT_OF_TIME if info["status"] in _OUT_OF_TIME else Status.of_solver(number)
        duals = np.asarray(info["mult_g"])
        return Reply(status, message, values, duals, iterations=info["iter_count"], number=number)

    def intermediate(self, **state: Any) -> bool:
        if state["iter_count"] > 0:
            self.residuals.append((state["inf_pr"], state["inf_du"]))
        announce(f"solving in parts, iteration {state['iter_count']}")
        return self._is_wanted

    def _solve(self, order: Indices, options: Settings) -> tuple[Floats, dict[str, Any]]:
        functions = self._functions
        shape = len(functions.start), len(functions.sides[0])
        problem = require_pounce().Problem(*shape, self, *functions.bounds, *functions.sides)
        try:
            for name, value in options.items():
                problem.add_option(name, _typed(value))
            problem.set_ordering(order.tolist())
            with np.errstate(all="ignore"):  # pounce steps back from what is undefined.
                return problem.solve(functions.start)
        except (ValueError, TypeError, RuntimeError) as error:
            raise ApplicationError(f"The solver pounce failed: {error}") from error

    def _noting_errors(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Keep a callback's exception, which pounce would take for an undefined point."""

        def call(*arguments: Any) -> Any:
            try:
                return function(*arguments)
            except BaseException as error:
                self._errors.append(error)
                self._is_wanted = False
                raise

        return call


def _typed(value: Any) -> Any:
    """Turn an option's text into the number that it spells, if any."""
    for kind in (int, float) if isinstance(value, str) else ():
        try:
            return kind(value)
        except ValueError:
            continue
    return value
