"""Solving a reduced problem with an executable, by way of .nl and .sol."""

import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyomo.common.errors import ApplicationError

from ipresolve.errors import FormatError
from ipresolve.formats.files import write_whole
from ipresolve.formats.nl.solution import INFEASIBLE, OUT_OF_TIME, read_solution
from ipresolve.formats.nl.writer import NlWriter
from ipresolve.formats.origin import Origin
from ipresolve.garbage import collector_paused
from ipresolve.problem.reduced import Reduced
from ipresolve.solving.executables import run_process
from ipresolve.solving.request import Reply, Request

_LOG_LINES = 20
# Pounce excuses a residual that is small beside the largest variable, even one in another row.
_STRICTER = {"pounce": {"tol": 1e-10, "primal_noise_floor_kappa": 0}, "ipopt": {"tol": 1e-10}}


@dataclass
class Executable:
    path: str
    origin: Origin

    @property
    def stricter_options(self) -> dict[str, Any]:
        return _STRICTER.get(Path(self.path).stem, {})

    def solve(self, reduced: Reduced, request: Request) -> Reply:
        """Raises ApplicationError, as Pyomo's solvers do, if the solver leaves no answer."""
        folder = Path(tempfile.mkdtemp(prefix="ipresolve-"))
        try:
            with collector_paused():
                writer = NlWriter(reduced, self.origin, request.scale_model)
                write_whole(writer.files(folder / "reduced.nl", request.symbolic_solver_labels))
            if request.keepfiles:
                print(f"ipresolve keeps the solver's files in {folder}")
            return _run(self.path, folder, writer, request)
        finally:
            if not request.keepfiles:
                shutil.rmtree(folder, ignore_errors=True)


def _run(executable: str, folder: Path, writer: NlWriter, request: Request) -> Reply:
    name, environment = Path(executable).stem, dict(os.environ)
    libraries = [*environment.get("AMPLFUNC", "").splitlines(), *writer.libraries]
    if libraries := list(dict.fromkeys(filter(None, libraries))):
        environment["AMPLFUNC"] = "\n".join(libraries)
    command = [executable, str(folder / "reduced.nl"), "-AMPL", *_words(request.options, folder)]
    try:
        status, log = run_process(command, environment, request.tee, request.timelimit)
    except OSError as error:
        raise ApplicationError(f"The solver {executable} can't be run: {error.strerror}") from None
    for path in filter(None, [request.logfile, request.keepfiles and folder / "solver.log"]):
        Path(path).write_text(log, encoding="utf-8")  # type: ignore[arg-type]
    if status is None:
        return Reply(OUT_OF_TIME, f"{name} was stopped at the limit of {request.timelimit:g} s")
    try:
        solution = read_solution(folder / "reduced.sol", writer.row_count, writer.width)
        # Some solvers report a failure by their exit status too.
        if status == 0 or (status > 0 and solution.code >= INFEASIBLE):
            return Reply(solution.code, solution.message, *writer.mapped_back(solution))
        cause = f"exited with status {status}"
    except (FileNotFoundError, FormatError) as error:
        fault = error if isinstance(error, FormatError) else "it wrote no .sol file"
        cause = f"exited with status {status}" if status else f"left no answer: {fault}"
    ending = "\n".join(log.splitlines()[-_LOG_LINES:])
    raise ApplicationError(f"The solver {name} {cause}" + (ending and f". Its log ends:\n{ending}"))


def _words(options: dict[str, Any], folder: Path) -> list[str]:
    """As in Pyomo, the prefix OF_ sends an option through Ipopt's file of options."""
    filed = "".join(f"{key[3:]} {value}\n" for key, value in options.items() if key[:3] == "OF_")
    given = {key: value for key, value in options.items() if key[:3] != "OF_"}
    if filed:
        if "option_file_name" in given:
            raise ValueError("give either option_file_name or options that begin with OF_")
        given["option_file_name"] = folder / "solver.opt"
        given["option_file_name"].write_text(filed, encoding="utf-8")
    return [key if value in (None, "") else f"{key}={value}" for key, value in given.items()]
