"""Compiling in one go, so that no later run has to stop for a kernel."""

import functools
from pathlib import Path

from pyomo.core import ConcreteModel, Constraint, Var, log

from ipresolve.formats.nl.writer import NlWriter
from ipresolve.jit import has_compiled
from ipresolve.options import Options
from ipresolve.result import Result, presolve_model


def compile_before_timing(options: Options) -> None:
    """Compiling would otherwise use up a time limit."""
    if options.tighten == "strong":
        use_the_strong_kernels()


@functools.cache
def use_the_strong_kernels() -> None:
    model = ConcreteModel()
    model.x, model.y = Var(bounds=(1, 2)), Var(bounds=(1, 2))
    model.first = Constraint(expr=model.x * model.y + log(model.x) == 2.6)
    model.second = Constraint(expr=model.x**2 - model.y**2 == 0.1)
    presolve_model(model, None, Options(tighten="strong"))


def finish_compiling() -> None:
    if has_compiled():
        use_the_kernels()


@functools.cache
def use_the_kernels() -> None:
    """All but those that many users never need: to read .nl files, tear, or tighten strongly."""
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
