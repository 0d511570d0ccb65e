"""`ipresolve --compile`: filling the cache by using every kernel once, on tiny models."""

import os
import tempfile
import time
from pathlib import Path

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Var, log

from ipresolve.api.graph import graph
from ipresolve.api.initialize import initialize
from ipresolve.api.read_nl import read_nl
from ipresolve.api.run import run
from ipresolve.api.tear import tear
from ipresolve.backends.interface import Request
from ipresolve.command import UsageError
from ipresolve.formats.pyomo.reader import read_model
from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.evaluation import Evaluation
from ipresolve.problem.prepare import prepare
from ipresolve.runtime.kernels.cache import cache_root
from ipresolve.runtime.kernels.decorators import Policy, policy
from ipresolve.runtime.kernels.helpers import exit_with_parent, start_helpers, stop_helpers
from ipresolve.studies.multiplicity.search import find_all
from ipresolve.studies.multiplicity.settings import RootSearch, SearchLimits


def compile_all() -> int:
    """Compile every kernel into the cache, and return the exit status."""
    if (root := cache_root()) is None:
        raise UsageError("no place for the cache can be written to; set NUMBA_CACHE_DIR to one")
    began = time.perf_counter()
    start_helpers(is_waiting=False)
    # First the kernels that no helper is compiling, and then whatever the helpers have left.
    for chosen in (Policy.SHARE, Policy.COMPILE):
        with policy(chosen):
            use_every_kernel()
    stop_helpers()
    print(f"ipresolve: compiled in {time.perf_counter() - began:.0f} s, into {root}")
    return 0


def help_compile() -> None:
    """Compile in a helper process, at a low priority once the common kernels are done."""
    exit_with_parent()
    with policy(Policy.SHARE):
        _use_the_common_kernels()
        getattr(os, "nice", int)(10)
        _use_the_rare_kernels()


def use_every_kernel() -> None:
    _use_the_common_kernels()
    _use_the_rare_kernels()


def _use_the_common_kernels() -> None:
    result = run(model := _curve())
    result.reduced_var(model.x)
    result.postsolve()
    problem = prepare(read_model(model, None)[0])
    roots, values = problem.rows["node"], np.ones(len(problem.graph.nodes))
    Derivatives(problem, roots).hessian(values, np.ones(len(roots)))
    Evaluation(problem, np.zeros(len(problem.variables))).scale.lenient_rows.sum()
    with tempfile.TemporaryDirectory() as folder:
        result.write_nl(path := Path(folder, "curve.nl"))
        read_nl(path)


def _use_the_rare_kernels() -> None:
    run(model := _curve(), method="gr")
    model.y.setub(-1)
    model.x.setlb(1)
    model.z.setlb(0)
    run(model)
    tear([[1] * 3] * 3)
    graph(model)
    model = ConcreteModel()
    model.x = Var(bounds=(0, 9), initialize=0)  # This root is on a bound, so another is sought.
    model.row = Constraint(expr=model.x == 2 * log(1 + model.x))
    initialize(model)
    model = ConcreteModel()
    model.x, model.y = Var(bounds=(1, 2)), Var(bounds=(1, 2))
    model.first = Constraint(expr=model.x * model.y + log(model.x) == 2.6)
    model.second = Constraint(expr=model.x**2 - model.y**2 == 0.1)
    run(model, tighten="strong")
    model.y.setlb(-2)
    model.x.setlb(-2)
    for proof in (1, 0):  # With no proof, there is a cloud that even the interpreter can move.
        find_all(RootSearch(*read_model(model, None), Request(), effort=SearchLimits(proof, 2, 2)))


def _curve() -> ConcreteModel:
    model = ConcreteModel()
    model.x, model.y, model.z = Var(initialize=1), Var(initialize=1), Var(initialize=1)
    model.row = Constraint(expr=model.y == log(model.x) + model.z)
    return model
