"""Presolve the distillation column, solve it, and map the solution back."""

import argparse

import pyomo.environ as pyo

import ipresolve
from cases.models import distillation
from ipresolve.backends.process import find_executable


def main(elements: int = 300) -> None:
    model = distillation.build(elements)
    result = ipresolve.run(model, tighten=True, method="d2")
    print(result)
    pyo.assert_optimal_termination(pyo.SolverFactory(find_executable(None)).solve(result.model))
    violation = result.postsolve()
    print(f"\nobjective          {pyo.value(model.tracking):.4f}")
    print(f"largest violation  {violation}")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(action=lambda _: main())
