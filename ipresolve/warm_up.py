"""Compiling in one go, so that no later run has to stop for a kernel."""

import functools
from pathlib import Path

from pyomo.core import ConcreteModel, Constraint, Var, log

from ipresolve.formats.nl.writer import NlWriter
from ipresolve.jit import has_compiled
from ipresolve.options import Options
from ipresolve.result import Result, presolve_model


def finish_compiling() -> None:
    if has_compiled():
        use_the_kernels()


@functools.cache
def use_the_kernels() -> None:
    """All but the reader of .nl files, which many users never need."""
    model = ConcreteModel()
    model.x = Var(initialize=1)
    model.y = Var()
    model.z = Var(initialize=1)
    model.row = Constraint(expr=model.y == log(model.x) + model.z)
    result = Result(*presolve_model(model, None, Options(method="gr")))
    result.reduced_var(model.x)
    result.postsolve()
    NlWriter(result._reduced, result._source).files(Path())
    model.y.setub(-1)
    model.x.setlb(1)
    model.z.setlb(0)
    presolve_model(model, None, Options())
