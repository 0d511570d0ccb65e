"""The ways in which options reach a solver: its command line, a file and the environment."""

import contextlib
import os
import re
import shlex
from collections.abc import Iterator
from pathlib import Path

from pyomo.contrib.appsi.solvers.ipopt import ipopt_command_line_options

Settings = dict[str, object]
"""A solver's options."""

FILED = "OF_"  # As in Pyomo, this prefix sends an option through Ipopt's file of options.

_FILE_NAME = "option_file_name"
_FAMILIES = ("ipopt", "pounce")
_USUAL_FILES = {"ipopt": ["ipopt.opt"], "pounce": ["pounce.opt", "ipopt.opt"]}
_WORD = re.compile(r'#.*|"[^"]*"|[^\s#]+')


def family_of(name: str) -> str | None:
    """Return "ipopt" or "pounce", also for variants such as `ipopt_sens` and `ipopt-watertap`."""
    return next((family for family in _FAMILIES if name.startswith(family)), None)


def in_force(name: str, options: Settings) -> Settings:
    """Merge all routes. Ipopt's file beats its command line, but pounce's file doesn't."""
    given, filed = _split(options)
    found = _of_the_environment(name) | given
    in_file = _settings_in(_users_file(name, found))
    return (in_file | found if family_of(name) == "pounce" else found | in_file) | filed


def command_words(name: str, options: Settings, folder: Path) -> list[str]:
    """Return the options as arguments, and write those into a file that can't be arguments.

    Before 3.14, Ipopt's command line takes only some. It reads one file, so ours holds the user's.
    """
    (given, filed), family = _split(options), family_of(name)
    if family == "pounce":  # Its command line takes any option, but no value with a space.
        given |= filed
        spaced = [key for key in given if key != _FILE_NAME and _quoted(given[key]) != given[key]]
        filed = {key: given.pop(key) for key in spaced}
    rest = {key: given.pop(key) for key in list(given) if _needs_file(family, key, given[key])}
    if filed or rest:
        theirs = _users_file(name, _of_the_environment(name) | given)
        taken = _settings_in(theirs) | filed  # The first setting in the file wins.
        rest = {key: value for key, value in rest.items() if key not in taken}
        given[_FILE_NAME] = path = folder / "solver.opt"
        path.write_bytes(os.fsencode(f"{_lines(filed)}{theirs}\n{_lines(rest)}"))
    named = given.pop(_FILE_NAME, None) if family == "pounce" else None
    words = [_word(key, value) for key, value in given.items()]
    return ["--options-file", str(named), *words] if named else words


def pairs_in(words: list[str]) -> Iterator[tuple[str, str]]:
    """Parse AMPL's options: `name=value`, `name = value` or `name value`."""
    remaining = iter(words)
    for word in remaining:
        name, _, value = word.partition("=")
        while not value:
            if (following := next(remaining, None)) is None:
                raise ValueError(f"{name} has no value")
            value = following.removeprefix("=")
        yield name, value


def _split(options: Settings) -> tuple[Settings, Settings]:
    given = {key: value for key, value in options.items() if not key.startswith(FILED)}
    return given, {key.removeprefix(FILED): options[key] for key in options if key not in given}


def _needs_file(family: str | None, key: str, value: object) -> bool:
    return family == "ipopt" and key not in ipopt_command_line_options and value not in (None, "")


def _of_the_environment(name: str) -> Settings:
    try:
        return dict(pairs_in(shlex.split(os.environ.get(f"{name}_options", ""))))
    except ValueError:  # The solver will say what is wrong with them.
        return {}


def _users_file(name: str, given: Settings) -> str:
    named = str(given.get(_FILE_NAME) or "").strip('"')
    for path in [named] if named else _USUAL_FILES.get(family_of(name) or "", []):
        with contextlib.suppress(OSError):
            return os.fsdecode(Path(path).read_bytes())
    return ""


def _settings_in(text: str) -> Settings:
    words = [word.strip('"') for word in _WORD.findall(text) if not word.startswith("#")]
    return dict(reversed(list(zip(words[::2], words[1::2], strict=False))))


def _lines(options: Settings) -> str:
    return "".join(f"{key} {_quoted(value)}\n" for key, value in options.items())


def _quoted(value: object) -> object:
    return f'"{value}"' if re.match(r"""(?!["']).*[\s#]""", str(value)) else value


def _word(key: str, value: object) -> str:
    return key if value in (None, "") else f"{key}={_quoted(value)}"
