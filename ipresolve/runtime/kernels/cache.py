"""Where machine code is kept, under names that can never lead to stale code, and its locks."""

import functools
import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

PACKAGE = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from ipresolve\.([\w.]+) import", re.MULTILINE)


@functools.cache
def cache_root() -> Path | None:
    """The first writable place for the cache, if there is one."""
    for root in _places():
        try:
            root.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(root, os.W_OK):
            return root
    return None


def _places() -> list[Path]:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    places = os.environ.get("NUMBA_CACHE_DIR"), PACKAGE / "__pycache__", user_cache
    return [Path(place, "ipresolve") for place in places if place]


def read_only_roots() -> list[Path]:
    """List the caches before the writable one, as in an image that was compiled by its owner."""
    places, root = _places(), cache_root()
    before = places if root is None else places[: places.index(root)] if root in places else []
    return [place for place in before if place.is_dir()]


@functools.cache
def source_of(module: str) -> bytes:
    """Return the source of a module within the package, read once: an upgrade may replace it."""
    return PACKAGE.joinpath(*module.split(".")).with_suffix(".py").read_bytes()


@functools.cache
def fingerprint(module: str) -> str:
    """Hash a module's source and all that it imports from us, which Numba doesn't watch."""
    modules = [module]
    digest = hashlib.sha256()
    for name in modules:
        digest.update(source_of(name))
        imported = dict.fromkeys(match.decode() for match in _IMPORT.findall(source_of(name)))
        modules.extend([other for other in imported if other not in modules])
    return digest.hexdigest()[:16]


@contextmanager
def claimed(path: Path | None, may_wait: bool) -> Iterator[bool]:
    """Take a lock between processes, and yield whether we may go ahead.

    Where nothing can be locked we may, and risk repeating work. The system frees the locks of a
    process that is killed.
    """
    import filelock  # Only a process that finds the cache unfilled needs it.

    with ExitStack() as held:
        may_go = True
        try:
            if path is not None:
                held.enter_context(filelock.FileLock(path).acquire(blocking=may_wait))
        except filelock.Timeout:
            may_go = False
        except (OSError, NotImplementedError):
            pass
        yield may_go
