"""One interior-point solve by pounce, which factorises each part's block on its own."""

import os
from importlib import import_module
from typing import Any

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.formats.nl.solution import Solution
from ipresolve.formats.nl.writer import NlWriter
from ipresolve.problem.graph import Floats, Indices
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import time_left
from ipresolve.runtime.progress import announce
from ipresolve.solving.inner.request import Reply
from ipresolve.structure.hypergraph import BORDER, sole_parts
from ipresolve.studies.decomposition.division import Decomposition, Division, Residuals, Unsuited

# From Ipopt's statuses, which pounce has too, to AMPL's.
_NUMBERS = {0: 0, 1: 1, 6: 2, 2: 200, 4: 300, -1: 400}
_OUT_OF_TIME = (-4, -5)


def require_pounce() -> Any:
    is_unset = "RUST_LOG" not in os.environ
    os.environ.setdefault("RUST_LOG", "warn")  # Or it tells of its blocks at any print level.
    try:
        pounce = import_module("pounce")
    except ImportError:
        pounce = None
    finally:
        if is_unset:
            del os.environ["RUST_LOG"]
    if not hasattr(getattr(pounce, "Problem", None), "set_block_structure"):
        cure = 'pip install --upgrade "ipresolve[solve]" pounce-solver'
        raise ImportError(f"decompose='schur' needs pounce 0.13 or later; run {cure}")
    return pounce


class _Callbacks:
    """Those of the file, and a note of each iteration."""

    def __init__(self, functions: Any, record: Decomposition) -> None:
        self.objective, self.gradient = functions.objective, functions.gradient
        self.constraints, self.jacobian = functions.constraints, functions.jacobian
        self.hessian, self._record = functions.hessian, record
        self.jacobianstructure = functions.jacobian_structure
        self.hessianstructure = functions.hessian_structure

    def intermediate(self, **state: Any) -> bool:
        if state["iter_count"] > 0:
            self._record.residuals.append(Residuals(state["inf_pr"], state["inf_du"]))
        announce(f"solving in parts, iteration {state['iter_count']}")
        return True


def solve_by_schur(division: Division) -> Reply:
    pounce, request, record = require_pounce(), division.request, division.record
    options = division.inner.options_in_force(request)
    is_scaled = request.scale_model or options.get("nlp_scaling_method") == "user-scaling"
    writer = NlWriter(division.whole.reduced, division.inner.origin, is_scaled)
    if writer.libraries:
        raise Unsuited("'schur' can't call its external functions")
    functions = pounce.parse_nl_text("".join(writer.segments((0, 0))))
    of_columns, of_rows = _blocks(division, writer, functions)
    record.sizes = np.bincount(of_columns[of_columns >= 0]).tolist()
    sides = functions.x_l, functions.x_u, functions.g_l, functions.g_u
    problem = pounce.Problem(functions.n, functions.m, _Callbacks(functions, record), *sides)
    own = {"print_level": 5 if request.tee else 0, "max_wall_time": time_left().limit or 1e20}
    try:
        for name, value in (own | options).items():
            problem.add_option(name, _typed(value))
        problem.set_block_structure(of_columns.tolist(), of_rows.tolist())
        values, info = problem.solve(functions.x0)
    except (ValueError, TypeError, RuntimeError) as error:
        raise ApplicationError(f"The solver pounce failed: {error}") from error
    record.iterations = info["iter_count"]
    shared = int((of_columns < 0).sum() + (of_rows < 0).sum())
    if (info.get("linear_solver") or {}).get("blocks"):
        division.notes.append(
            f"It factorised {len(record.sizes)} blocks and a border of {shared:,}."
        )
    else:
        record.method = None
        cause = f"pounce did not take its blocks, of up to {max(record.sizes):,} variables"
        division.notes.append(
            f"The model was solved whole: {cause} and with a border of {shared:,}."
        )
    number, message = _NUMBERS.get(info["status"], 500), f"pounce: {info['status_msg']}"
    status = Status.OUT_OF_TIME if info["status"] in _OUT_OF_TIME else Status.of_solver(number)
    duals: Floats = -division.whole.sign * np.asarray(info["mult_g"])
    found = writer.mapped_back(Solution(message, number, values, duals, []))
    return Reply(status, message, *found, number=number)


def _blocks(division: Division, writer: NlWriter, functions: Any) -> tuple[Indices, Indices]:
    """By column and by row. Links go to the border, and so does one of each curved pair."""
    labels = division.labels.clip(BORDER)
    first, second = (writer.columns[np.asarray(own, int)] for own in functions.hessian_structure())
    is_across = (labels[first] != labels[second]) & (np.minimum(labels[first], labels[second]) >= 0)
    labels[np.where(labels[first] > labels[second], first, second)[is_across]] = BORDER
    parts, labels[labels >= 0] = np.unique(labels[labels >= 0], return_inverse=True)
    if len(parts) < 2:
        raise Unsuited("its nonlinear terms join all its parts")
    return labels[writer.columns], sole_parts(division.whole.pattern, labels)[writer.layout.rows]


def _typed(value: Any) -> Any:
    """On a command line, numbers are text too."""
    for kind in (int, float) if isinstance(value, str) else ():
        try:
            return kind(value)
        except ValueError:
            continue
    return value
