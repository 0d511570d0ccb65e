"""Reading a .nl file into a Pyomo model."""

from pyomo.core import ConcreteModel

from ipresolve.formats.nl.reader import read_problem
from ipresolve.formats.pyomo.from_nl import build_model
from ipresolve.runtime.files import PathLike
from ipresolve.runtime.garbage import collector_paused


def read_nl(path: PathLike) -> ConcreteModel:
    """Read a text or binary .nl file, with the names in its .row and .col files.

    Args:
        path: The file, which may be gzipped. `model` also finds `model.nl` and `model.nl.gz`.

    Returns:
        A model with the variables `x`, the constraints `c`, the objectives `objective` and the
        defined variables `defined`.

    Raises:
        FormatError: The file is damaged, or uses something that is not supported.
    """
    with collector_paused():
        return build_model(*read_problem(path))
