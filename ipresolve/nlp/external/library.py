"""Loading a library of AMPL functions, and lending it all that `funcadd.h` promises."""

import ctypes
import functools
import os
from collections.abc import Callable
from ctypes import CFUNCTYPE, c_char_p, c_int, c_size_t, c_ulong, c_void_p
from typing import Any, NamedTuple

from ipresolve.problem.problem import External

# The fields of AmplExports, in order. Each has the size of a pointer. Those that are not ours are
# the C library's functions of that name, or else null.
_EXPORTS = """
    StdErr Addfunc ASLdate FprintF PrintF SprintF VfprintF VsprintF Strtod Crypto asl AtExit AtReset
    Tempmem Add_table_handler Private Qsortv StdIn StdOut Clearerr Fclose Fdopen Feof Ferror Fflush
    Fgetc Fgets Fileno Fopen Fputc Fputs Fread Freopen Fscanf Fseek Ftell Fwrite Pclose Perror Popen
    Puts Rewind Scanf Setbuf Setvbuf Sscanf Tempnam Tmpfile Tmpnam Ungetc AI Getenv Breakfunc
    Breakarg SnprintF VsnprintF Addrand Addrandinit
"""
_ASL_DATE = 20160307  # of an ASL that has all of those
_COMPARE = CFUNCTYPE(c_int, c_void_p, c_void_p, c_void_p)

borrowed: dict[int, list[object]] = {}  # the memory of the latest call, by its number
_kept_alive: list[object] = []


class Function(NamedTuple):
    address: int
    arity: int  # -1 - n for at least n
    info: int  # the library's own pointer
    exports: int

    def takes(self, count: int) -> bool:
        return count == self.arity or 0 <= -1 - self.arity <= count


class MissingFunction(Exception):
    """A function could not be loaded. The message names the library."""


def find_function(external: External) -> Function:
    """Load a function from its library, or as solvers do, from those that AMPLFUNC lists."""
    name, home, may_have_moved = external
    faults = []
    listed = os.environ.get("AMPLFUNC", "").splitlines() if may_have_moved or not home else []
    for path in filter(None, [home, *listed]):
        try:
            return _functions_in(path)[name]
        except KeyError:
            faults.append(f"The library {path} has no function {name}")
        except (OSError, AttributeError) as error:
            faults.append(f"The library {path} of the function {name} can't be loaded: {error}")
    raise MissingFunction(faults[0] if home else f"No library in AMPLFUNC has the function {name}")


@functools.cache
def c_library() -> ctypes.CDLL:
    return ctypes.CDLL("msvcrt" if os.name == "nt" else None)


@functools.cache
def _functions_in(path: str) -> dict[str, Function]:
    found: dict[str, Function] = {}

    @CFUNCTYPE(None, c_char_p, c_void_p, c_int, c_int, c_void_p, c_void_p)
    def add(name: bytes, address: int, kind: int, arity: int, info: int | None, _: int) -> None:
        found[name.decode()] = Function(address, arity, info or 0, ctypes.addressof(exports))

    ours = _our_exports() | {"Addfunc": add}
    fields = (ours.get(name) or _c_function(name) for name in _EXPORTS.split())
    exports = (c_void_p * len(_EXPORTS.split()))(*(ctypes.cast(f, c_void_p) for f in fields))
    _kept_alive.append((add, exports))
    CFUNCTYPE(None, c_void_p)(("funcadd_ASL", ctypes.CDLL(path)))(exports)
    return found


def _c_function(name: str) -> Any:
    plain = name.lower()
    return getattr(c_library(), plain, None) or getattr(c_library(), f"_{plain}", None)


@functools.cache
def _our_exports() -> dict[str, Any]:
    open_stream = ctypes.cast(_c_function("fdopen"), CFUNCTYPE(c_void_p, c_int, c_char_p))
    # A library stays loaded, and has no tables or random functions that a solver would use.
    ignored = "AtExit", "AtReset", "Add_table_handler", "Addrand"
    streams = {"StdIn": (0, b"r"), "StdOut": (1, b"w"), "StdErr": (2, b"w")}
    return {
        **dict.fromkeys(ignored, CFUNCTYPE(None)(int)),
        **{name: open_stream(*stream) for name, stream in streams.items()},
        "ASLdate": _ASL_DATE,
        "Tempmem": _lend_memory,
        "Qsortv": _sort,
        "Addrandinit": _seed,
    }


@CFUNCTYPE(c_void_p, c_void_p, c_size_t)
def _lend_memory(call: int | None, size: int) -> int:
    if call is not None and call not in borrowed:
        borrowed.clear()
    memory = ctypes.create_string_buffer(max(1, size))
    (_kept_alive if call is None else borrowed.setdefault(call, [])).append(memory)
    return ctypes.addressof(memory)


@CFUNCTYPE(None, c_void_p, c_size_t, c_size_t, _COMPARE, c_void_p)
def _sort(first: int, count: int, size: int, compare: Callable[..., int], context: int) -> None:
    in_pairs = CFUNCTYPE(c_int, c_void_p, c_void_p)(lambda one, other: compare(one, other, context))
    c_library().qsort(c_void_p(first), c_size_t(count), c_size_t(size), in_pairs)


@CFUNCTYPE(None, c_void_p, CFUNCTYPE(None, c_void_p, c_ulong), c_void_p)
def _seed(exports: int, set_seed: Callable[..., None], context: int) -> None:
    set_seed(context, 1)
