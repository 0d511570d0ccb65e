"""Sharing the items of one compiled loop among the cores. Kernels release Python's lock."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

from ipresolve.runtime.budget import Budget

_MOST_THREADS = 8
Work = Callable[[int, slice], None]  # for a thread's number, and a span of the items


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads(ThreadPoolExecutor):
    def __init__(self) -> None:
        self.count = min(usable_cores(), _MOST_THREADS)
        super().__init__(self.count)

    def share(self, work: Work, items: int, most: int, budget: Budget) -> None:
        """Run the work in spans of up to `most` items, while the budget lasts."""
        size = max(1, min(most, -(-items // self.count)))
        spans = [slice(first, first + size) for first in range(0, items, size)]

        def run(thread: int) -> None:
            while not budget.exhausted:
                try:
                    span = spans.pop()
                except IndexError:
                    return
                work(thread, span)

        others = range(1, min(self.count, len(spans)))
        # The context carries the time limit.
        helpers = [self.submit(copy_context().run, run, thread) for thread in others]
        try:
            run(0)
        finally:
            spans.clear()  # After Ctrl-C the helpers end with the span at hand.
        for helper in helpers:
            helper.result()
