"""The command `ipresolve`."""

import gc
import io
import os
import sys
import traceback
from typing import NoReturn

from ipresolve.command.act_as_solver import act_as_solver
from ipresolve.command.arguments import UsageError, parse
from ipresolve.command.compile_all import compile_all
from ipresolve.command.presolve_file import presolve_file
from ipresolve.command.search_file import search_file
from ipresolve.command.troubleshoot_file import troubleshoot_file
from ipresolve.runtime.errors import FormatError, ModelError

_BAD_INPUT, _OUR_FAULT, _INTERRUPTED, _UNHEARD = 2, 3, 130, 141


def program() -> NoReturn:
    status = main()
    gc.freeze()  # Collecting on the way out would take a tenth of a large run.
    sys.exit(status)


def main(words: list[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Names may be in any script.
    try:
        words = sys.argv[1:] if words is None else words
        if "-AMPL" in words:
            status = act_as_solver([word for word in words if word != "-AMPL"])
        elif words == ["--compile"]:
            status = compile_all()
        else:
            arguments, options = parse(words)
            other = troubleshoot_file if arguments.troubleshoot else presolve_file
            status = (search_file if arguments.all_solutions else other)(arguments, options)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _UNHEARD
    except (FormatError, ModelError, UsageError) as error:
        return _refuse(str(error))
    except OSError as error:
        return _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        return _refuse("there is not enough memory for this model")
    except KeyboardInterrupt:
        return _INTERRUPTED
    except Exception:  # Python's own status would be 1, which here means "infeasible".
        traceback.print_exc()
        return _OUR_FAULT


def _refuse(cause: str) -> int:
    print("ipresolve:", " ".join(cause.splitlines()), file=sys.stderr)
    return _BAD_INPUT
