"""Finding a solver, running it without leaving anything behind, and telling that it is broken."""

import contextlib
import importlib.util
import os
import re
import shutil
import signal
import subprocess
import threading
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from pyomo.common import Executable
from pyomo.common.errors import ApplicationError

from ipresolve.nlp.external.library import MissingFunction, find_function
from ipresolve.problem.problem import Problem
from ipresolve.runtime.workers import CancelToken

_LAST_WORDS_SECONDS = 1.0
_HELP = "install ipresolve's extra [solve] for pounce, or Ipopt (`idaes get-extensions` has it)"


def find_executable(name: str | os.PathLike[str] | None) -> str:
    """Return a solver's path. The default is Ipopt if Pyomo or IDAES has it, and else pounce."""
    if name is None:
        if found := _ipopt() or _pounce():
            return found
        raise ApplicationError(f"ipresolve found no solver to run; {_HELP}")
    name = os.fspath(name).removeprefix("asl:")
    if found := {"ipopt": _ipopt, "pounce": _pounce}.get(name, lambda: shutil.which(name))():
        return found
    cure = _HELP if name in ("ipopt", "pounce") else "give its path, or put it on the PATH"
    raise ApplicationError(f"ipresolve can't find the solver {name}; {cure}")


def is_shell_script(path: str) -> bool:
    """Return whether a solver is a wrapper, which may do anything, such as queue its work."""
    with contextlib.suppress(OSError), open(path, "rb") as file:
        return re.match(rb"#!.*sh\b", file.readline(200)) is not None
    return False


def _ipopt() -> str | None:
    # Pyomo's own look-up is remembered, and so misses what IDAES adds to the path on import.
    if found := Executable("ipopt").path() or shutil.which("ipopt"):
        return found
    home = Path(os.environ["LOCALAPPDATA"], "idaes") if os.name == "nt" else Path("~/.idaes")
    folder = os.path.expanduser(Path(os.environ.get("IDAES_DATA", home), "bin"))
    if (found := shutil.which("ipopt", path=folder)) and importlib.util.find_spec("idaes"):
        importlib.import_module("idaes")  # It tells the loader where its libraries are.
    return found


def _pounce() -> str | None:
    """Prefer the package's binary, which starts half a second sooner than its script."""
    package = importlib.util.find_spec("pounce")
    folders = package.submodule_search_locations if package else None
    bundled = (shutil.which("pounce", path=Path(folder, "bin")) for folder in folders or ())
    return next(bundled, None) or shutil.which("pounce")


def run_process(
    command: list[str],
    environment: dict[str, str],
    echo: Callable[[str], object],
    seconds: float | None,
    cancel_token: CancelToken | None = None,
    is_enough: Callable[[str], bool] = lambda line: False,
) -> tuple[int | None, str]:
    """Return the exit status, or None if time ran out, and the log.

    The first line that `is_enough` ends the run and the log, however far the process has got.
    """
    lines: list[str] = []
    process = subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=environment,
        text=True,
        errors="replace",
        start_new_session=True,
    )

    def read_log(stream: IO[str]) -> None:
        with stream:
            for line in stream:
                lines.append(line)
                echo(line)
                if is_enough(line):
                    _kill(process)
                    return

    reader = threading.Thread(target=read_log, args=(process.stdout,), daemon=True)
    try:
        reader.start()
        with (cancel_token or CancelToken()).holding(lambda: _kill(process)):
            status = _wait(process, seconds)
    except subprocess.TimeoutExpired:
        status = None
    finally:
        _kill(process)
        process.wait()
    reader.join(_LAST_WORDS_SECONDS)  # A process that has left the group may hold the pipe open.
    return status, "".join(lines)


def _wait(process: subprocess.Popen[str], seconds: float | None) -> int:
    """Wait in a thread: with a limit, `process.wait` polls, and notices the end 50 ms late."""
    if seconds is None:
        return process.wait()
    (waiter := threading.Thread(target=process.wait, daemon=True)).start()
    waiter.join(seconds)
    return process.wait(0)


def _kill(process: Any) -> None:
    """Kill a process and all that it has started."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()


# What a shell or the system's loader returns when it can't run a program.
_NOT_RUN = (126, 127, 0xC0000135, 0xC000007B)
_COMPLAINT = re.compile(
    r"^.*(Unknown keyword|OPTION_INVALID|Invalid option encountered|DYNAMIC_LIBRARY_FAILURE"
    r"|Library loading failure|failed to set|Library not loaded|Cannot load library"
    r"|function \S+ not available).*$",
    re.MULTILINE,
)


class BrokenInstallation(ApplicationError):
    """A library is missing, or the solver can't start with its options. No start can help."""

    has_replied = False  # with a .sol file, from which Pyomo would make a result


def cannot_start(status: int, log: str) -> bool:
    """Return whether a run has failed for a reason that has nothing to do with the model."""
    return status in _NOT_RUN or bool(_COMPLAINT.search(log))


def require_functions(problem: Problem) -> None:
    """Raise BrokenInstallation for a missing library, which would look like a hard model."""
    for opaque in problem.opaques:
        try:
            if opaque.external is not None:
                find_function(opaque.external)
        except MissingFunction as error:
            raise BrokenInstallation(str(error)) from None
