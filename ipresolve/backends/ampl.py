"""Solving a problem with an executable, by way of .nl and .sol."""

import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.interface import Backend, Reply, Request
from ipresolve.backends.ipopt import ELASTIC_OPTIONS, of_the_linear_solver
from ipresolve.backends.ipopt_log import TOO_FEW_DEGREES, StallDetector, iterations_in
from ipresolve.backends.linear_solvers import mumps_tuning
from ipresolve.backends.option_routes import Settings, command_words, in_force
from ipresolve.backends.process import (
    BrokenInstallation,
    cannot_start,
    find_executable,
    run_process,
)
from ipresolve.formats.nl.solution import NlFile, read_solution
from ipresolve.formats.nl.template import NlStart, Template
from ipresolve.formats.nl.writer import NlWriter
from ipresolve.formats.origin import Origin, rescaled
from ipresolve.problem.conditions import FROM_ROW
from ipresolve.problem.disjunctions import complementary_rows
from ipresolve.problem.graph import Floats
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import WORK_PER_ROW, time_left
from ipresolve.runtime.errors import FormatError, ModelError
from ipresolve.runtime.files import write_atomically
from ipresolve.runtime.garbage import collector_paused
from ipresolve.runtime.workers import CancelToken

_LOG_LINES = 20
_OVERHEAD_ROWS, _OVERHEAD_ITERATIONS = 300, 20  # A tiny iteration and a run cost as much as these.
# Idle threads spin, so solvers that each want all the cores slow each other sixfold.
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "RAYON_NUM_THREADS": "1"}


@dataclass
class AmplBackend(Backend):
    path: str
    origin: Origin
    cancel_token: CancelToken | None = None

    @property
    def name(self) -> str:
        return Path(self.path).stem

    def options_in_force(self, request: Request) -> Settings:
        return in_force(self.name, request.options)

    @property
    def runs_ipopt(self) -> bool:
        return self.speaks_ipopt

    def tuned(self, request: Request, reduced: Reduced) -> Request:
        return self._with_defaults(request, mumps_tuning(self.path, len(reduced.conditions)))

    def for_elastic_problem(self, request: Request, reduced: Reduced) -> Request:
        """Keep of the user's options for Ipopt only those of the linear solver."""
        request = replace(request, scale_model=True, tee=False)
        if not self.speaks_ipopt:
            return request
        ours = mumps_tuning(self.path, len(reduced.conditions)) | ELASTIC_OPTIONS
        return replace(request, options=ours | of_the_linear_solver(request.options))

    def solve(
        self, reduced: Reduced, request: Request, factors: list[Floats] | None = None
    ) -> Reply:
        self.check_pairs(reduced)
        origin = self.origin if factors is None else rescaled(self.origin, factors)
        with folder_for(request) as folder:
            path = folder / "reduced.nl"
            with collector_paused():
                writer = NlWriter(reduced, origin, request.scale_model or factors is not None)
                write_atomically(writer.files(path, request.symbolic_solver_labels))
            return run_on(self.path, path, writer, request, self.cancel_token)

    def solve_original(self, whole: Reduced, request: Request) -> Reply:
        self.check_pairs(whole)
        writing = {
            name: getattr(request, name) for name in ("scale_model", "symbolic_solver_labels")
        }
        with folder_for(request) as folder:
            path = folder / "original.nl"
            try:
                written = self.origin.write_as_is(path, request.for_pyomo | writing)
            except Exception as error:  # Pyomo refuses some models that we take, in many ways.
                raise ApplicationError(f"The original model can't be written: {error}") from error
            reply = run_on(self.path, path, written, request)
        if reply.point is None:
            return reply
        start, table = np.nan_to_num(whole.problem.variables["start"]), whole.conditions
        point = np.where(
            np.isnan(reply.point), np.clip(start, whole.lower, whole.upper), reply.point
        )
        if reply.duals is None:
            return reply._replace(point=point)
        duals = np.where(table["kind"] == FROM_ROW, np.append(reply.duals, 0)[table["row"]], 0.0)
        return reply._replace(point=point, duals=duals)

    def check_pairs(self, reduced: Reduced) -> None:
        """Raise ModelError if the problem has a complementarity that the solver would ignore."""
        if self.speaks_ipopt and len(rows := complementary_rows(reduced.problem.rows)):
            name = self.origin.row(int(rows[0])).name
            raise ModelError(
                f"{name} is a complementarity, which {self.name} doesn't take; state it as a "
                "product ('mpec.simple_nonlinear'), or use a solver that does"
            )


def run_template(
    executable: str,
    template: Template,
    limits: Floats,
    start: NlStart,
    request: Request,
    cancel_token: CancelToken,
) -> Reply:
    with folder_for(request) as folder:
        (path := folder / "part.nl").write_bytes(template.text(limits, start).encode())
        return run_on(executable, path, template, request, cancel_token)


def run_on(
    executable: str,
    path: Path,
    written: NlFile,
    request: Request,
    cancel_token: CancelToken | None = None,
) -> Reply:
    name = Path(executable).stem
    environment = (_ONE_THREAD if request.shares_cores else {}) | dict(os.environ)
    libraries = [*environment.get("AMPLFUNC", "").splitlines(), *written.libraries]
    if libraries := list(dict.fromkeys(filter(None, libraries))):
        environment["AMPLFUNC"] = "\n".join(libraries)
    if not os.path.exists(executable):  # Another machine may have it in another place.
        executable = find_executable(name)
    command = [executable, str(path), "-AMPL", *command_words(name, request.options, path.parent)]
    began, limit = time.perf_counter(), time_left().limit
    detector = StallDetector(request.stall_iterations)
    try:
        status, log = run_process(
            command, environment, request.echo, limit, cancel_token, detector.read
        )
    except OSError as error:
        raise BrokenInstallation(
            f"The solver {executable} can't be run: {error.strerror}"
        ) from None
    seconds, iterations = time.perf_counter() - began, iterations_in(log) or detector.iteration
    rows = written.row_count + _OVERHEAD_ROWS
    time_left().spend(WORK_PER_ROW * rows * (iterations + _OVERHEAD_ITERATIONS))
    request.log(log, is_echoed=False)
    (path.parent / "solver.log").write_text(log, encoding="utf-8")
    if status is None:
        return Reply(
            Status.OUT_OF_TIME, f"{name} was stopped after {limit:.3g} s", iterations=iterations
        )
    if detector.has_stalled:  # It may have finished before we saw that, which must not matter.
        message = f"{name} made no progress in {request.stall_iterations} iterations"
        return Reply(Status.LIMIT, message, iterations=iterations, has_stalled=True)
    reply, cause = None, f"exited with status {status}"
    try:
        solution = read_solution(path.with_suffix(".sol"), written.row_count, written.width)
        ending = Status.of_solver(solution.code)
        # Some solvers report a failure by their exit status too.
        if status == 0 or (status > 0 and not ending.is_solved):
            reply = Reply(
                ending, solution.message, *written.mapped_back(solution), number=solution.code
            )
    except (FileNotFoundError, FormatError) as error:
        fault = error if isinstance(error, FormatError) else "it wrote no .sol file"
        cause = cause if status else f"left no answer: {fault}"
    if (has_failed := reply is None or reply.status.is_error) and TOO_FEW_DEGREES.search(log):
        return Reply(Status.OVERDETERMINED, f"{name}: Too few degrees of freedom.")
    if has_failed and cannot_start(status, log):
        broken = BrokenInstallation(f"The solver {name} can't start{_ending_of(log)}")
        broken.has_replied = reply is not None
        raise broken
    if reply is None:
        raise ApplicationError(f"The solver {name} {cause}{_ending_of(log)}")
    return reply._replace(seconds=seconds, iterations=iterations)


def _ending_of(log: str) -> str:
    ending = "\n".join(log.strip().splitlines()[-_LOG_LINES:])
    return ending and f". Its log ends:\n{ending}"


@contextmanager
def folder_for(request: Request) -> Iterator[Path]:
    if request.working_dir is not None:
        Path(request.working_dir).mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="ipresolve-", dir=request.working_dir))
    if request.keepfiles:
        print(f"ipresolve keeps the solver's files in {folder}")
    try:
        yield folder
    finally:
        if not request.keepfiles and request.working_dir is None:
            shutil.rmtree(folder, ignore_errors=True)
