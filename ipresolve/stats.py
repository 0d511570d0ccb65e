"""What presolve did, and how long it took."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Size:
    """Variables that the user fixed are constants, and don't count."""

    variables: int
    rows: int


@dataclass
class Step:
    """How many things one reduction removed or changed, and the seconds that it took."""

    count: int = 0
    seconds: float = 0.0


@dataclass
class Stats:
    """`after` is None if the model is infeasible."""

    before: Size = Size(0, 0)
    after: Size | None = None
    steps: dict[str, Step] = field(default_factory=dict)
    relaxed: bool = False
    """Whether the exact model came out empty, so that the proofs allow for the tolerance."""

    @property
    def seconds(self) -> float:
        return sum(step.seconds for step in self.steps.values())

    def __str__(self) -> str:
        lines = [f"{'':22}{'before':>10}{'after':>10}"]
        for name in ("variables", "rows"):
            after = "-" if self.after is None else f"{getattr(self.after, name):,}"
            lines.append(f"{name:22}{getattr(self.before, name):>10,}{after:>10}")
        lines += ["", f"{'':22}{'count':>10}{'seconds':>10}"]
        for name, step in self.steps.items():
            count = f"{step.count:,}" if step.count else "-"
            lines.append(f"{name:22}{count:>10}{step.seconds:>10.3f}")
        lines.append(f"{'total':32}{self.seconds:>10.3f}")
        return "\n".join(lines)


@contextmanager
def timed(stats: Stats, name: str) -> Iterator[Step]:
    step = stats.steps.setdefault(name, Step())
    start = time.perf_counter()
    try:
        yield step
    finally:
        step.seconds += time.perf_counter() - start
