"""Solvers that misbehave in a chosen way."""

import sys

from ipresolve.backends.process import find_executable

# It has `stub` and `answer(values, code)`, for a problem of the size that the .nl file states.
_PREAMBLE = """#!{python}
import os, signal, subprocess, sys, time
stub = sys.argv[1].removesuffix(".nl")
variables, rows = map(int, open(stub + ".nl").read().split("\\n")[1].split()[:2])
def answer(value, code=0):
    lines = ["fake", "", "Options", 3, 1, 1, 0, rows, 0, variables, variables, *[value] * variables]
    open(stub + ".sol", "w").write("\\n".join(map(str, [*lines, f"objno 0 {{code}}", ""])))
"""


def fake_solver(folder, script):
    path = folder / "fake"
    path.write_text(_PREAMBLE.format(python=sys.executable) + script + "\n")
    path.chmod(0o755)
    return path


def refusing_the_reduced(folder, real):
    """It calls a reduced problem infeasible, and hands an original one to a real solver."""
    handing_over = f"os.execv({find_executable(real)!r}, sys.argv)"
    return fake_solver(folder, f"{handing_over} if 'original' in stub else answer(1, 200)")
