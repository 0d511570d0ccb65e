"""Answering to Ipopt's names in Pyomo's factories, by replacing `solve` on what they make.

What is registered never changes: only looking it up does. So IDAES and WaterTAP may register these
names again at any time, and nothing has to be put back.
"""

import sys
import threading
from collections import UserDict
from collections.abc import Callable
from contextlib import AbstractContextManager
from importlib import import_module
from typing import Any

from ipresolve.compat.in_front import put_in_front

_IPOPT_NAMES = ("ipopt", "ipopt_v2", "ipopt-watertap")
_FACTORIES = (
    ("pyomo.opt.base.solvers", "SolverFactory"),
    ("pyomo.opt.base.solvers", "LegacySolverFactory"),
    ("pyomo.contrib.solver.common.factory", "SolverFactory"),
)
_lock = threading.Lock()
_switched_on: set["_Switch"] = set()


def instead_of_ipopt() -> AbstractContextManager[None]:
    """Put ipresolve in front of Ipopt for [code that asks for it by name](../how-to/by-name.md).

    The names are `ipopt`, `ipopt_v2` and `ipopt-watertap`. It holds in all threads from this call
    on, or until the `with` that it is used in ends. A solver object that was made meanwhile keeps
    ipresolve in front of it.
    """
    import_module("pyomo.environ")  # It makes the factories.
    (switch := _Switch()).turn(True)
    return switch


class _Switch:
    def turn(self, is_on: bool) -> None:
        with _lock:
            (_switched_on.add if is_on else _switched_on.discard)(self)
            for module, name in _FACTORIES:
                if (factory := getattr(sys.modules.get(module), name, None)) is not None:
                    table = factory._cls.data if isinstance(factory._cls, _View) else factory._cls
                    factory._cls = _View.of(table) if _switched_on else table

    def __enter__(self) -> None:
        self.turn(True)

    def __exit__(self, *exception: object) -> None:
        self.turn(False)


class _View(UserDict[str, Any]):
    """A view of a factory's table of solvers, which passes every change on to that."""

    @classmethod
    def of(cls, table: dict[str, Any]) -> "_View":
        view = cls()
        view.data = table
        return view

    def __getitem__(self, name: str) -> Any:
        return _WrappedConstructor(self.data[name]) if name in _IPOPT_NAMES else self.data[name]


class _WrappedConstructor:
    """A constructor that puts ipresolve in front only while that is on, as IDAES may keep it."""

    def __init__(self, registered: Callable[..., Any]) -> None:
        self._registered = registered

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        solver = self._registered(*arguments, **keywords)
        if _switched_on:
            put_in_front(solver)
        return solver

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_registered"), name)
