"""Asking an Ipopt whether it has a linear solver, which it finds out only once it needs it."""

import os
import tempfile
from functools import cache
from pathlib import Path

from ipresolve.backends.interface import Settings
from ipresolve.backends.ipopt import of_the_linear_solver
from ipresolve.backends.option_routes import command_words
from ipresolve.backends.process import run_process

# Minimise x**2, from x = 1.
_PROBLEM = (
    "g3 1 1 0\n 1 0 1 0 0\n 0 1\n 0 0\n 0 1 0\n 0 0 0 1\n 0 0 0 0 0\n 0 1\n 0 0\n 0 0 0 0 0\n"
    "O0 0\no5\nv0\nn2\nx1\n0 1\nb\n3\nk0\nG0 1\n0 0\n"
)
_PATIENCE = 60.0  # seconds


def runs_with(executable: str, linear_solver: str, options: Settings) -> bool:
    """The options may say where its library lies."""
    own = of_the_linear_solver(options) | {"linear_solver": linear_solver}
    own |= {name: options[name] for name in options.keys() & {"option_file_name"}}
    return _solves(executable, tuple((name, str(value)) for name, value in own.items()))


@cache
def _solves(executable: str, options: tuple[tuple[str, str], ...]) -> bool:
    with tempfile.TemporaryDirectory(prefix="ipresolve-") as folder:
        (path := Path(folder, "trial.nl")).write_bytes(_PROBLEM.encode())
        words = command_words(Path(executable).stem, dict(options), path.parent)
        try:
            run_process([executable, str(path), "-AMPL", *words], dict(os.environ), len, _PATIENCE)
            return "Optimal Solution Found" in path.with_suffix(".sol").read_text(errors="replace")
        except OSError:
            return False
