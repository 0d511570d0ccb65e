"""Locks between the processes that share a cache. The system frees those of one that is killed."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path


@contextmanager
def claimed(path: Path | None, may_wait: bool) -> Iterator[bool]:
    """Whether we may go ahead. Where nothing can be locked we may, and risk repeating work."""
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
