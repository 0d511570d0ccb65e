"""What presolve did, and how long it took."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from ipresolve.problem.incidence import TooDense
from ipresolve.problem.problem import Problem
from ipresolve.problem.sparsity import Sparsity
from ipresolve.runtime.budget import now
from ipresolve.runtime.progress import announce

_MEASURES = {
    "variables": "variables",
    "rows": "rows",
    "nonzeros per row": "nonzeros_per_row",
    "  of them linear": "linear_nonzeros_per_row",
    "Hessian nonzeros": "hessian_nonzeros",
}


class Size:
    """A problem's `variables`, `rows` and nonzeros. Fixed variables are constants here.

    Nonzeros are counted on first use, and are None if there are hundreds of millions.
    """

    def __init__(self, sparsity: Sparsity) -> None:
        self._sparsity = sparsity
        self.variables, self.rows = int(sparsity.is_column.sum()), len(sparsity.rows)

    @property
    def nonzeros_per_row(self) -> float | None:
        """The average number of variables in a row."""
        return self._per_row[0]

    @property
    def linear_nonzeros_per_row(self) -> float | None:
        """The average number of variables that appear only linearly in a row."""
        return self._per_row[1]

    @cached_property
    def hessian_nonzeros(self) -> int | None:
        """The nonzeros in both triangles of the Lagrangian's Hessian."""
        try:
            return self._sparsity.hessian_nonzeros()
        except TooDense:
            return None

    @cached_property
    def _per_row(self) -> tuple[float | None, float | None]:
        try:
            linear, rows = self._sparsity.jacobian.marked, max(1, self.rows)
        except TooDense:
            return None, None
        return len(linear) / rows, int(linear.sum()) / rows

    def __repr__(self) -> str:
        return f"Size(variables={self.variables}, rows={self.rows})"


class Matching(NamedTuple):
    """The `pivots` that lm's first pass chose, between its `lower_bound` and `upper_bound`."""

    lower_bound: int
    pivots: int
    upper_bound: int


@dataclass
class Step:
    """The `count` of things that one reduction removed or changed, and its `seconds`."""

    count: int = 0
    seconds: float = 0.0


@dataclass
class Stats:
    """What presolve did, and how long that took. Compiling is never counted."""

    before: Size
    """The size of your model."""
    after: Size | None = None
    """The size of the reduced model, or `None` if there is none."""
    steps: dict[str, Step] = field(default_factory=dict)
    """Each reduction's `Step`, by name. The names are for reading, and may change."""
    relaxed: bool = False
    """Whether the exact model came out empty, so that the proofs allow for the tolerance."""
    bound_inequalities: int = 0
    """How many bounds of eliminated variables remain as sides of a row."""
    matching: Matching | None = None
    """The size of the matching and its bounds, only for `method="lm"`."""
    interrupted: bool = False
    """Whether Ctrl-C cut strong tightening short."""
    work: float = field(default=0.0, repr=False)
    began: float = field(default_factory=now, repr=False)

    @classmethod
    def of(cls, original: Problem) -> "Stats":
        return cls(Size(Sparsity(original, original.rows["node"])))

    @property
    def seconds(self) -> float:
        """The time of all steps together."""
        return sum(step.seconds for step in self.steps.values())

    def reset_counts(self) -> None:
        """Reset the counts for a new attempt. The time of the failed one still counts."""
        for step in self.steps.values():
            step.count = 0
        self.matching = None

    def adopt(self, later: "Stats") -> None:
        """Take the counts of a later attempt, and add its time."""
        for name, step in later.steps.items():
            self.steps[name] = Step(step.count, step.seconds + self.steps.get(name, Step()).seconds)
        self.relaxed, self.matching = later.relaxed, later.matching

    def to_dict(self) -> dict[str, Any]:
        """Return the statistics as plain data, ready for JSON."""
        sizes = {
            when: size and {name: getattr(size, name) for name in _MEASURES.values()}
            for when, size in (("before", self.before), ("after", self.after))
        }
        return sizes | {
            "steps": {name: asdict(step) for name, step in self.steps.items()},
            "seconds": self.seconds,
            "relaxed": self.relaxed,
            "interrupted": self.interrupted,
            "bound_inequalities": self.bound_inequalities,
            "matching": self.matching and self.matching._asdict(),
        }

    def __str__(self) -> str:
        lines = [f"{'':22}{'before':>10}{'after':>10}"]
        for label, name in _MEASURES.items():
            before, after = (_format(getattr(s, name, None)) for s in (self.before, self.after))
            lines.append(f"{label:22}{before:>10}{after:>10}")
        lines += ["", f"{'':22}{'count':>10}{'seconds':>10}"]
        for name, step in self.steps.items():
            count = f"{step.count:,}" if step.count else "-"
            lines.append(f"{name:22}{count:>10}{step.seconds:>10.3f}")
        lines.append(f"{'total':32}{self.seconds:>10.3f}")
        if self.matching is not None:
            lower, pivots, upper = self.matching
            lines += ["", f"lm chose {pivots:,} pivots (lower bound {lower:,}, upper {upper:,})"]
        return "\n".join(lines)


def _format(number: float | None) -> str:
    if number is None:
        return "-"
    return f"{number:,}" if isinstance(number, int) else f"{number:,.2f}"


@contextmanager
def timed(stats: Stats, name: str) -> Iterator[Step]:
    step = stats.steps.setdefault(name, Step())
    start = now()
    announce(name)
    try:
        yield step
    finally:
        step.seconds += now() - start
