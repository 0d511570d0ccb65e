"""Compiling with Numba, into a cache that is never stale.

Compiled code allocates nothing: callers hand it NumPy arrays. That lets us switch off Numba's
reference counting, which otherwise costs more than the arithmetic.
"""

import functools
import hashlib
import os
import re
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import compiler, event, types
from numba.core.types.misc import unliteral

from ipresolve.garbage import collector_paused

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rb"^from ipresolve\.([\w.]+) import", re.MULTILINE)
_HOOKS = ("_optimize_final_module", "_get_module_for_linking", "_shared_module", "_finalized")
_SETTING_UP = threading.Lock()  # It changes Numba's configuration for a moment.
_SETTINGS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile a function that only other compiled code may call."""
    dispatcher = numba.njit(no_cpython_wrapper=True, pipeline_class=_Callee, **_SETTINGS)(function)
    resolve = dispatcher.get_call_template
    # Numba would compile a copy for each literal argument and each width of integer.
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(_widest, args)), kws)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    dispatcher = None
    # Taken at import, as the files may be upgraded under a running process.
    package, _, module = function.__module__.partition(".")
    fingerprint = _fingerprint(module) if package == "ipresolve" else None

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        nonlocal dispatcher
        if dispatcher is not None:
            return dispatcher(*args)
        with _SETTING_UP:
            dispatcher = _cached_dispatcher(function, fingerprint)
        # Compiling makes millions of objects that last, so collecting would only slow it.
        with event.install_listener("numba:compile", _NOTICE), collector_paused():
            return dispatcher(*args)

    return cast(Function, call)


def has_compiled() -> bool:
    """Whether this process has had to compile anything."""
    return _NOTICE.given


def _widest(kind: Any) -> Any:
    if isinstance(kind, (types.Integer, types.IntEnumMember)):
        return types.int64
    return unliteral(kind)


class _Pipeline(compiler.Compiler):
    """Takes over the optimising of a function's module. A Numba that lacks the hooks is slower."""

    def optimise(self, library: Any) -> None:
        raise NotImplementedError

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        if all(hasattr(library, hook) for hook in _HOOKS):
            library._optimize_final_module = functools.partial(self.optimise, library)
            self.state.library = library
        return super().compile_extra(function)


class _Callee(_Pipeline):
    """Leaves machine code to the kernels, which link in their own copy. That halves compiling."""

    def optimise(self, library: Any) -> None:
        library._finalized = True
        library._get_module_for_linking()  # Keeps a copy for the callers.
        for function in library._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class _Kernel(_Pipeline):
    """Makes its callees private, so that LLVM drops the many arrays that each doesn't use."""

    def optimise(self, library: Any) -> None:
        for function in library._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        type(library)._optimize_final_module(library)


class _Notice(event.Listener):
    """Says, once, why the first run is slow."""

    given = False

    def on_start(self, event: Any) -> None:
        if not self.given:
            self.given = True
            print("ipresolve: compiling, once per install (under a minute)", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        pass


_NOTICE = _Notice()


def _cached_dispatcher(function: Callable[..., Any], fingerprint: str | None) -> Any:
    # Numba watches only the function's own file, so the folder's name vouches for the others.
    root = _cache_root()
    if root is None or fingerprint is None:
        return numba.njit(nogil=True, pipeline_class=_Kernel, **_SETTINGS)(function)
    config: Any = numba.config
    previous = config.CACHE_DIR
    config.CACHE_DIR = str(root / fingerprint)
    try:
        dispatcher = numba.njit(cache=True, nogil=True, pipeline_class=_Kernel, **_SETTINGS)(
            function
        )
    finally:
        config.CACHE_DIR = previous
    # Before it loads, Numba would import all that it needs to compile, which takes 0.3 s.
    cache = dispatcher._cache
    cache.load_overload = getattr(cache, "_load_overload", cache.load_overload)
    return dispatcher


@functools.cache
def _cache_root() -> Path | None:
    """The first writable place for the cache, if there is one."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for place in (os.environ.get("NUMBA_CACHE_DIR"), _PACKAGE / "__pycache__", user_cache):
        if not place:
            continue
        root = Path(place, "ipresolve")
        try:
            root.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(root, os.W_OK):
            return root
    return None


@functools.cache
def _source(module: str) -> bytes:
    return _PACKAGE.joinpath(*module.split(".")).with_suffix(".py").read_bytes()


@functools.cache
def _fingerprint(module: str) -> str:
    """A hash of the module's source and of all that it imports from this package."""
    modules = [module]
    digest = hashlib.sha256()
    for name in modules:
        digest.update(_source(name))
        imported = dict.fromkeys(match.decode() for match in _IMPORT.findall(_source(name)))
        modules.extend([other for other in imported if other not in modules])
    return digest.hexdigest()[:16]
