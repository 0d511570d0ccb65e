"""Where machine code is kept, under names that can never lead to stale code."""

import functools
import hashlib
import os
import re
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
    """Those that come before the writable one, as in an image that was compiled by its owner."""
    places, root = _places(), cache_root()
    before = places if root is None else places[: places.index(root)] if root in places else []
    return [place for place in before if place.is_dir()]


@functools.cache
def source_of(module: str) -> bytes:
    """Its name is without the package's. It is read once, as an upgrade may replace the file."""
    return PACKAGE.joinpath(*module.split(".")).with_suffix(".py").read_bytes()


@functools.cache
def fingerprint(module: str) -> str:
    """A hash of its source and of all that it imports from us, which Numba doesn't watch."""
    modules = [module]
    digest = hashlib.sha256()
    for name in modules:
        digest.update(source_of(name))
        imported = dict.fromkeys(match.decode() for match in _IMPORT.findall(source_of(name)))
        modules.extend([other for other in imported if other not in modules])
    return digest.hexdigest()[:16]
