"""Compiling with Numba, and loading what this or another process has compiled."""

import contextlib
import functools
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.types.misc import unliteral

from ipresolve.runtime.budget import clock_stopped
from ipresolve.runtime.garbage import collector_paused
from ipresolve.runtime.kernels.cache import cache_root, claimed, fingerprint, read_only_roots

_NUMBA_HOOKS = ("_optimize_final_module", "_get_module_for_linking", "_shared_module", "_finalized")
_CONFIG_LOCK = threading.Lock()  # It changes Numba's configuration for a moment.
_NJIT_FLAGS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Its name is private before Numba 0.62.
_NumbasLocator: Any = getattr(caching, "UserProvidedCacheLocator", None) or getattr(
    caching, "_UserProvidedCacheLocator", None
)


def callee_dispatcher(function: Callable[..., Any]) -> Any:
    decorate = numba.njit(no_cpython_wrapper=True, pipeline_class=_Callee, **_NJIT_FLAGS)
    dispatcher = decorate(function)
    resolve = dispatcher.get_call_template
    # Numba would compile a copy for each literal argument and each width of integer.
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(_widest, args)), kws)
    return dispatcher


class MachineCode:
    """The machine code of one kernel. `run` is None until it is loaded or compiled."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.run: Callable[..., Any] | None = None
        package, _, module = function.__module__.partition(".")
        self.is_ours = package == "ipresolve"
        # Taken at import, as the files may be upgraded under a running process.
        self._key = fingerprint(module) if self.is_ours else ""

    def load(self, args: tuple[Any, ...]) -> bool:
        """Load the code from the cache. Return False if that lacks it."""
        with clock_stopped(), collector_paused(), global_compiler_lock:
            dispatcher = self._dispatcher
            if self.run is None and (found := self._cached(self._signature(args))) is not None:
                dispatcher.add_overload(found)
                self.run = dispatcher
        return self.run is not None

    def compile(self, args: tuple[Any, ...], may_wait: bool) -> bool:
        """Compile it. Return False if another process is at it, and we may not wait for that."""
        root = cache_root() if self.is_ours else None
        lock = root and root / self._key / f"{self.function.__name__}.lock"
        # Compiling makes millions of objects that last, so collecting would only slow it.
        with claimed(lock, may_wait) as is_ours, clock_stopped(), collector_paused():
            if is_ours and self.run is None:
                self._dispatcher.compile(self._signature(args))
                self.run = self._dispatcher
        return self.run is not None

    def _signature(self, args: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(map(self._dispatcher.typeof_pyval, args))

    def _cached(self, signature: tuple[Any, ...]) -> Any:
        dispatcher = self._dispatcher
        found = dispatcher._cache.load_overload(signature, dispatcher.targetctx)
        for root in read_only_roots() if found is None and self.is_ours else ():
            with contextlib.suppress(OSError, AttributeError):
                if not found:
                    cache = _cache_in(root / self._key, self.function)
                    found = cache.load_overload(signature, dispatcher.targetctx)
        return found

    @functools.cached_property
    def _dispatcher(self) -> Any:
        dispatcher = numba.njit(nogil=True, pipeline_class=_Kernel, **_NJIT_FLAGS)(self.function)
        if self.is_ours and (root := cache_root()) is not None:
            dispatcher._cache = _cache_in(root / self._key, self.function)
        return dispatcher


class _Locator(_NumbasLocator):
    def ensure_cache_path(self) -> None:
        """Accept a folder that can only be read, which Numba's own method refuses."""
        with contextlib.suppress(OSError):
            super().ensure_cache_path()


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _Storage


def _cache_in(folder: Path, function: Callable[..., Any]) -> Any:
    config: Any = numba.config
    with _CONFIG_LOCK:
        previous, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            cache = _Cache(function)
        finally:
            config.CACHE_DIR = previous
    # Before it loads, Numba would import all that it needs to compile, which takes 0.3 s.
    cache.load_overload = getattr(cache, "_load_overload", cache.load_overload)
    return cache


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
        if all(hasattr(library, hook) for hook in _NUMBA_HOOKS):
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
