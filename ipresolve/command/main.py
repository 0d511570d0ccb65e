"""The command `ipresolve`: its flags, its actions and its exit statuses."""

import argparse
import gc
import io
import os
import re
import sys
import traceback
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from ipresolve.command import UsageError
from ipresolve.command.actions import act_as_solver, presolve_file, search_file, troubleshoot_file
from ipresolve.command.compile_all import compile_all
from ipresolve.presolve.options import RULES, Options
from ipresolve.runtime.errors import FormatError, ModelError
from ipresolve.studies.multiplicity.settings import MAX_SOLUTIONS

_BAD_INPUT, _INTERNAL_ERROR, _INTERRUPTED, _BROKEN_PIPE = 2, 3, 130, 141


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
            action = troubleshoot_file if arguments.troubleshoot else presolve_file
            status = (search_file if arguments.all_solutions else action)(arguments, options)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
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
        return _INTERNAL_ERROR


def _refuse(cause: str) -> int:
    print("ipresolve:", " ".join(cause.splitlines()), file=sys.stderr)
    return _BAD_INPUT


_EXAMPLES = """examples:
  ipresolve model.nl                  print the table, or the explanation
  ipresolve model.nl -o reduced.nl    write the reduced problem, with .row and .col
  ipresolve model.nl --report r.html  the explanation or the diagnosis as a page
  ipresolve model.nl --json           the same for programs, with the proven bounds
  ipresolve model.nl --all-solutions  search a square problem for all its solutions
  ipresolve model.nl --troubleshoot   find a solution, or else the reason and repairs
  ipresolve model --method lm --no-tighten --keep 'flow[1]'
  ipresolve stub -AMPL max_iter=100   act as a solver for AMPL or JuMP, and write stub.sol
  ipresolve --compile                 compile now, for an image or a cluster, and do nothing else

The exit status is 0 when done, 1 if the model is infeasible, and 2 for bad input or usage."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see ipresolve --help)")


def parse(words: list[str]) -> tuple[argparse.Namespace, Options]:
    parser = _parser()
    if "--compile" in words:
        parser.error("--compile takes no other arguments")
    arguments = parser.parse_args(words)
    if arguments.all_solutions and (arguments.output or arguments.report or arguments.keep):
        parser.error("--all-solutions takes none of --output, --report and --keep")
    if arguments.troubleshoot and (arguments.output or arguments.keep or arguments.all_solutions):
        parser.error("--troubleshoot takes none of --output, --keep and --all-solutions")
    for name, least in (("seed", 0), ("max_solutions", 1)):
        if (value := getattr(arguments, name)) is not None:
            flag = "--" + name.replace("_", "-")
            if not arguments.all_solutions:
                parser.error(f"{flag} is only for --all-solutions")
            if value < least:
                parser.error(f"{flag} must be at least {least}, not {value}")
    try:
        return arguments, Options(**{name: getattr(arguments, name) for name in RULES})
    except ValueError as error:
        parser.error(str(error))


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="ipresolve",
        usage="ipresolve MODEL [-o FILE] [--report FILE] [--json] [options]",
        description="Presolve a problem in AMPL's .nl format.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # A later flag could make a short form ambiguous.
    )
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # It would take -1e3 for a flag.
    add, version = parser.add_argument, import_module("ipresolve").__version__
    add("model", type=Path, metavar="MODEL", help="a text or binary .nl file, gzipped or not")
    add("-o", "--output", type=Path, metavar="FILE", help="write the reduced problem")
    add("--report", type=Path, metavar="FILE", help="write the explanation or diagnosis as HTML")
    add("--json", action="store_true", help="print JSON instead of the table")
    add("--troubleshoot", action="store_true", help="seek a solution or repairs; see --time-limit")
    add("-v", "--version", action="version", version=f"ipresolve {version}")

    add = parser.add_argument_group("all solutions", "--time-limit ends the search").add_argument
    add("--all-solutions", action="store_true", help="list the solutions of a square problem")
    add("--seed", type=int, metavar="N", help="for the sampling (default: 0)")
    add("--max-solutions", type=int, metavar="N", help=f"the most (default: {MAX_SOLUTIONS})")

    add = parser.add_argument_group("presolve options").add_argument
    survives = "a variable or constraint that must survive; may be repeated"
    add("--keep", action="append", default=[], metavar="NAME", help=survives)
    for name, rule in RULES.items():
        flag, default = "--" + name.replace("_", "-"), getattr(Options, name)
        meaning = f"{rule.meaning} (default: {str(default).lower()})"
        if rule.choices == (False, True):
            add(flag, action=argparse.BooleanOptionalAction, default=default, help=meaning)
        elif name == "tighten":
            add(flag, type=rule.parsed, default=default, metavar="true|false|strong", help=meaning)
            add("--no-tighten", action="store_false", dest=name, help="the same as --tighten false")
        else:
            choices = [str(choice).lower() for choice in rule.choices]
            values = "|".join(["N", *choices] if rule.kind else choices)
            add(flag, type=rule.parsed, default=default, metavar=values, help=meaning)
    return parser
