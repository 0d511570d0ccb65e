"""Run a task in a virtual environment, which is set up on first use.

python dev.py test [pytest arguments]
python dev.py oldest [pytest arguments]    (with the oldest versions; needs micromamba)
python dev.py demo
python dev.py lint
python dev.py docs    (builds the manual into site/)
"""

import os
import shutil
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
    "demo": ("solve", [["python", "-m", "cases", "demo"]]),
    "lint": (
        "lint",
        [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]],
    ),
    "docs": ("docs", [["mkdocs", "build", "--strict"]]),
}

OLDEST = ROOT / ".oldest"
OLDEST_PROGRAMS = {"python": "3.10", "ipopt": "3.13.2"}  # That Ipopt is the one in IDAES.
# They use each dependency, and start Ipopt both cold and warm.
OLDEST_TESTS = [
    "tests/api/test_resolve.py",
    "tests/api/test_find_solutions.py",
    "tests/api/test_graph.py",
    "tests/api/test_initialize.py",
    "tests/api/test_plugin.py",
    "tests/api/test_solve.py",
    "tests/cases/test_cases.py",
    "tests/cases/test_paper_models.py::test_the_power_flow_reaches_pglibs_baseline",
    "tests/command",
    "tests/formats",
    "tests/interval/test_rounding.py",
    "tests/presolve/strong",
    "tests/solving/test_follower.py",
    "tests/solving/test_installation.py",
    "tests/structure",
    "tests/studies/decomposition/test_executors.py::test_dask_and_a_worker_that_dies",
    "tests/studies/decomposition/test_schur.py",
    "tests/studies/decomposition/test_schwarz.py::test_a_power_grid_to_the_papers_tolerance",
    "tests/studies/decomposition/test_schwarz.py::test_warm_starts_of_the_parts_succeed",
    "tests/studies/sweeps/test_frontier.py",
    "tests/studies/sweeps/test_sweep.py::test_multipliers_make_the_later_points_quicker",
    "tests/test_idaes.py",
    "tests/test_versions.py",
]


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


def run_with_the_oldest(*arguments: str) -> int | str:
    """Test with the oldest versions: a short set of tests, unless the arguments name others."""
    programs = [f"{name}={version}" for name, version in OLDEST_PROGRAMS.items()]
    requirements = " ".join(programs).encode() + (ROOT / "pyproject.toml").read_bytes()
    stamp, python = OLDEST / "installed", OLDEST / "bin/python"
    if not (stamp.exists() and stamp.read_bytes() == requirements):
        if os.name == "nt" or shutil.which("micromamba") is None:
            return "python dev.py oldest needs micromamba, on Linux or macOS"
        print(f"Installing the oldest versions into {OLDEST}", flush=True)
        shutil.rmtree(OLDEST, ignore_errors=True)  # A newer version would be left in place.
        create = ["micromamba", "create", "-y", "-q", "-p", str(OLDEST), "-c", "conda-forge"]
        subprocess.run([*create, *programs, "uv"], check=True)
        lowest = ["--resolution", "lowest-direct", "-e", ".[test]"]
        uv = python.with_name("uv")
        subprocess.run([uv, "pip", "install", "-q", "-p", python, *lowest], cwd=ROOT, check=True)
        stamp.write_bytes(requirements)
    environment = os.environ | {
        "PATH": os.pathsep.join([str(python.parent), os.environ.get("PATH", "")]),
        "NUMBA_CACHE_DIR": str(OLDEST / "kernels"),
        "REQUIRE_IPOPT": "1",
        "REQUIRE_OLDEST": "1",
    }
    tests = [] if any(word.startswith("tests") for word in arguments) else OLDEST_TESTS
    command = [str(python), "-m", "pytest", "-o", f"cache_dir={OLDEST / 'pytest'}"]
    return subprocess.call([*command, *tests, *arguments], cwd=ROOT, env=environment)


def main(task: str = "", *arguments: str) -> int | str:
    if task == "oldest":
        return run_with_the_oldest(*arguments)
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
