"""Taking a solution of a model's equations on to the last digits that floats allow."""

import numpy as np
from pyomo.core.base import BlockData, VarData

from ipresolve.api.jobs import held_in
from ipresolve.formats.pyomo.reader import read_model
from ipresolve.numerics.equations import Subsystem
from ipresolve.numerics.newton import polish_root
from ipresolve.numerics.rank import LeastNorm
from ipresolve.problem.prepare import prepare
from ipresolve.solving.judge.verdict import Judge


def refine(model: BlockData, held: list[VarData]) -> None:
    raw, source = read_model(model, None)
    raw.variables["fixed"][held_in(source, held)] = True
    evaluation = Judge(prepare(raw)).evaluation(raw.variables["start"])
    targets = np.where(raw.rows["lower"] == raw.rows["upper"], raw.rows["lower"], np.nan)
    with np.errstate(all="ignore"):
        equations = Subsystem.around(
            evaluation, targets, evaluation.is_free & np.isfinite(evaluation.point)
        )
        if 0 not in equations.shape:
            source.load(equations.full_point(polish_root(equations, equations.start, LeastNorm())))
