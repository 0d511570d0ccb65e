"""Asking an Ipopt which linear solvers it has, and tuning MUMPS."""

import os
import tempfile
from functools import cache
from pathlib import Path

from ipresolve.backends.ipopt import of_the_linear_solver
from ipresolve.backends.option_routes import Settings, command_words, family_of
from ipresolve.backends.process import run_process
from ipresolve.runtime.budget import time_left

# Minimise x**2, from x = 1.
_PROBLEM = (
    "g3 1 1 0\n 1 0 1 0 0\n 0 1\n 0 0\n 0 1 0\n 0 0 0 1\n 0 0 0 0 0\n 0 1\n 0 0\n 0 0 0 0 0\n"
    "O0 0\no5\nv0\nn2\nx1\n0 1\nb\n3\nk0\nG0 1\n0 0\n"
)
_LARGE_ROW_COUNT = 1000
_listed_options: dict[str, frozenset[str]] = {}  # by executable


def runs_with(executable: str, linear_solver: str, options: Settings) -> bool:
    """Try a linear solver, since Ipopt loads it only when needed. The options may locate it."""
    chosen = of_the_linear_solver(options) | {"linear_solver": linear_solver}
    chosen |= {name: options[name] for name in options.keys() & {"option_file_name"}}
    return _solves(executable, tuple((name, str(value)) for name, value in chosen.items()))


@cache
def _solves(executable: str, options: tuple[tuple[str, str], ...]) -> bool:
    with tempfile.TemporaryDirectory(prefix="ipresolve-") as folder:
        (path := Path(folder, "trial.nl")).write_bytes(_PROBLEM.encode())
        words = command_words(Path(executable).stem, dict(options), path.parent)
        try:
            run_process([executable, str(path), "-AMPL", *words], dict(os.environ), len, None)
            return "Optimal Solution Found" in path.with_suffix(".sol").read_text(errors="replace")
        except OSError:
            return False


def mumps_tuning(executable: str, rows: int) -> Settings:
    """Return the option that keeps MUMPS from scaling every matrix to suit the first.

    On a long solve that scaling goes stale, and Ipopt then regularises steps without need.
    """
    option = "mumps_permuting_scaling"
    is_due = rows >= _LARGE_ROW_COUNT and family_of(Path(executable).stem) == "ipopt"
    # An Ipopt without MUMPS would refuse the option, and one before 3.14 doesn't list it.
    return {option: 0} if is_due and option in _command_line_options(executable) else {}


def _command_line_options(executable: str) -> frozenset[str]:
    if executable not in _listed_options:
        limit = time_left().share(1 / 4).limit
        try:
            status, text = run_process([executable, "-="], dict(os.environ), len, limit)
        except OSError:
            return frozenset()
        if status is None:
            return frozenset()
        _listed_options[executable] = frozenset(line.split(" ")[0] for line in text.splitlines())
    return _listed_options[executable]
