"""Run a task in a virtual environment, which is set up on first use.

python dev.py test [pytest arguments]
python dev.py demo
python dev.py lint
python dev.py docs    (builds the manual into site/)
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
IPOPT = ROOT / ".ipopt" / ("Library/bin" if os.name == "nt" else "bin")
# The extra that each task needs, and the programs that it runs.
TASKS = {
    "test": ("test", [["pytest"]]),
    "demo": ("solve", [["python", "-m", "cases.demo"]]),
    "lint": (
        "lint",
        [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]],
    ),
    "docs": ("docs", [["mkdocs", "build", "--strict"]]),
}


def install(extra: str) -> None:
    """Install the project with this extra, unless that was done since its requirements changed."""
    stamp, requirements = ENVIRONMENT / f"installed-{extra}", (ROOT / "pyproject.toml").read_bytes()
    if stamp.exists() and stamp.read_bytes() == requirements:
        return
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    print(f"Installing .[{extra}] into {ENVIRONMENT}", flush=True)
    subprocess.run(
        [PYTHON, "-m", "pip", "install", "-q", "-e", f".[{extra}]"], cwd=ROOT, check=True
    )
    stamp.write_bytes(requirements)


def main(task: str = "", *arguments: str) -> int | str:
    if task not in TASKS:
        return __doc__
    extra, commands = TASKS[task]
    install(extra)
    # Pyomo looks for solvers on the path.
    folders = PYTHON.parent, os.environ.get("PATH", ""), IPOPT
    environment = {**os.environ, "PATH": os.pathsep.join(map(str, folders))}
    for program, *words in commands:
        if status := subprocess.call(
            [PYTHON.with_name(program), *words, *arguments], cwd=ROOT, env=environment
        ):
            return status
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
