"""Presolving a model without solving it."""

from pyomo.core.base import BlockData
from pyomo.core.kernel.block import IBlock
from typing_extensions import Unpack

from ipresolve.api.keywords import RunKeywords
from ipresolve.api.result import Result
from ipresolve.formats.pyomo.objects import Selection
from ipresolve.formats.pyomo.reader import read_model
from ipresolve.presolve.options import Method, Tighten, options_from
from ipresolve.runtime.budget import now
from ipresolve.solving.presolved import presolve_problem


def run(
    model: BlockData | IBlock,
    tighten: Tighten = True,
    method: Method = "d2",
    *,
    keep: Selection = None,
    **options: Unpack[RunKeywords],
) -> Result:
    """Presolve a Pyomo model, which is left as it is.

    Args:
        model: A `ConcreteModel`, a block of one, or a block of `pyomo.kernel`. Its active
            constraints and objectives are read, with every variable that they use.
        tighten: Whether to prove tighter bounds. `"strong"` proves more, and takes longer.
        method: Which equations may eliminate a variable, in any letter case. `None` uses none.
        keep: Variables and constraints that must survive. An indexed component stands for all its
            members, and a block for all its variables and active constraints.
        **options: The other fields of [`Options`][ipresolve.Options].

    Returns:
        The reduced model and all that was proven. An infeasible model is a result too.

    Raises:
        ModelError: The model holds something that no algebraic solver takes, or lacks a value.
        TypeError: An option is unknown. The message suggests the nearest.
        ValueError: An option has a wrong value.
    """
    settings, began = options_from({"tighten": tighten, "method": method, **options}), now()
    raw, source = read_model(model, keep)
    return Result(source, presolve_problem(raw, source, settings, now() - began), None)
