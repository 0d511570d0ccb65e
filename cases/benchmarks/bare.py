"""Solve flowsheets with no routine, no scaling and no options, beside their authors' own way.

The flowsheets are those of cases/models/library.py, and of each FILE, which is as for
`python -m cases nearby`. Every free variable goes back to the value that it was built with.
"""

import argparse
import contextlib
import io
import logging
import pkgutil
import runpy
import time
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import idaes
import pyomo.environ as pyo
from idaes.core.util import scaling

import ipresolve
from cases.benchmarks.catalogue import print_header, print_row
from cases.benchmarks.cold import outcome, streams
from cases.models.flowsheets import reactor_loop
from cases.models.library import ROUTES, Route

Values = dict[int, tuple[Any, float | None]]


@contextlib.contextmanager
def noting_first_values(routine: str | None) -> Iterator[Values]:
    """Record each variable's value when it is declared, or when this routine is first called."""
    first: Values = {}
    construct, add = pyo.Var.construct, pyo.Var._getitem_when_not_present
    real, calls = routine and pkgutil.resolve_name(routine), list[object]()

    def constructed(self: Any, data: object = None) -> None:
        construct(self, data)
        first.update({id(v): (v, v.value) for v in self._data.values() if id(v) not in first})

    def added(self: Any, index: object) -> Any:
        variable = add(self, index)
        return first.setdefault(id(variable), (variable, variable.value))[0]

    def recording_routine(model: Any, *arguments: object, **keywords: object) -> Any:
        if not calls:
            first.update({id(v): (v, v.value) for v in model.component_data_objects(pyo.Var)})
        calls.append(model)
        return real(model, *arguments, **keywords)  # type: ignore[operator,misc]

    with (
        mock.patch.multiple(pyo.Var, construct=constructed, _getitem_when_not_present=added),
        mock.patch(routine, recording_routine) if routine else contextlib.nullcontext(),
    ):
        yield first


def strip(model: Any, first: Values) -> None:
    """Put the first values back, and remove all scaling."""
    for variable, value in first.values():
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)
    for row in model.component_data_objects(pyo.Constraint, active=True):
        if scaling.get_constraint_transform_applied_scaling_factor(row):
            scaling.constraint_scaling_transform_undo(row)
    for suffix in model.component_objects(pyo.Suffix):
        if suffix.local_name.startswith("scaling_"):
            suffix.clear()


def compare(route: Route, timelimit: float) -> list[str]:
    """Return the time of the authors' way, and the outcome of ours."""
    began = time.perf_counter()
    with noting_first_values(route.routine) as first:
        model = found[0] if isinstance(found := route.run(), tuple) else found
    theirs, wanted = f"{time.perf_counter() - began:.1f} s", streams(model)
    objectives = [(f, pyo.value(f)) for f in model.component_data_objects(pyo.Objective, True)]
    strip(model, first)

    def ours(model: Any) -> bool:
        return pyo.check_optimal_termination(ipresolve.solve(model, timelimit=timelimit))

    found = outcome(ours, model, {} if objectives else wanted)
    is_worse = any(
        f.sense * (pyo.value(f) - x) > 1e-3 * abs(x) for f, x in objectives if found != "fails"
    )
    return [theirs, "another solution" if is_worse else found]


def _solved_as_given(given: dict[str, Any], name: str) -> Any:
    build, routine, options = given["FLOWSHEETS"][name]
    _initialise(model := build(), routine)
    given.get("autoscale", id)(model)
    pyo.assert_optimal_termination(pyo.SolverFactory("ipopt").solve(model, options=options))
    return model


def _initialise(model: Any, routine: Any) -> None:
    routine(model)


def routes_in(files: Iterable[dict[str, Any]]) -> dict[str, Route]:
    """Return the authors' way for each flowsheet that these files define."""
    return {
        name: Route(partial(_solved_as_given, given, name), f"{__name__}._initialise")
        for given in files
        for name in given.get("FLOWSHEETS", {})
    }


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", metavar="FILE", nargs="*")
    parser.add_argument("--names", nargs="+", help="only these flowsheets")
    parser.add_argument("--timelimit", type=float, default=60)
    parser.set_defaults(action=measure)


def measure(arguments: argparse.Namespace) -> None:
    logging.disable(logging.CRITICAL)
    idaes.cfg.ipopt.options.honor_original_bounds = "yes"  # as in the Ipopt that IDAES ships
    routes = routes_in(map(runpy.run_path, arguments.files)) | ROUTES
    ipresolve.solve(reactor_loop(), initialize=True)  # It loads the kernels.
    print_header("flowsheet", "built and solved by its authors' way", "`solve`")
    for name in arguments.names or routes:
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                row = compare(routes[name], arguments.timelimit)
        except Exception as error:  # A package may be missing, or its own way may fail here.
            row = [f"{type(error).__name__}: {error}"[:80], ""]
        print_row(name, *row)
