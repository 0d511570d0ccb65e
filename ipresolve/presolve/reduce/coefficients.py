"""What a linear substitution does to the sizes of the coefficients.

A solver takes a coefficient of 1e-9 for zero. So of two variables that differ by a factor we keep
the one that leaves the coefficients nearest 1, and both if either would spoil them.
"""

import math

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.problem.builder import Builder
from ipresolve.problem.graph import Records
from ipresolve.runtime.kernels.decorators import compiled, kernel

_HARMLESS = 6.0  # decades from 1, which any solver takes
_ROUNDING = 1e-4  # of a logarithm in single precision, which keeps the memory down

# Of the decimal logarithms of one variable's coefficients. Under an operator it has 1.
COEFFICIENTS = np.dtype([(name, np.float32) for name in ("count", "total", "least", "most")])


def coefficients_in(builder: Builder, count: int) -> Records:
    """For each of the first `count` nodes, which are the variables."""
    found = np.zeros(count, COEFFICIENTS)
    found["least"], found["most"] = np.inf, -np.inf
    _note_coefficients(builder, found)
    return found


@kernel
def _note_coefficients(builder: Builder, found: Records) -> None:
    for node in builder.nodes[: builder.used[0].nodes]:
        for edge in builder.edges[node.first : node.end]:
            weight = abs(edge.weight) if node.op == Op.SUM else 1.0
            if edge.child < len(found) and 0 < weight < math.inf:
                noted, decades = found[edge.child], math.log10(weight)
                noted.count, noted.total = noted.count + 1, noted.total + decades
                noted.least, noted.most = min(noted.least, decades), max(noted.most, decades)


@compiled
def spoils(gone: np.record, heir: np.record, slope: float) -> bool:
    """Whether `gone = slope * heir` gives a coefficient further from 1 than either of them had."""
    shift = math.log10(abs(slope))
    least, most = (
        min(-_HARMLESS, min(gone.least, heir.least)),
        max(_HARMLESS, max(gone.most, heir.most)),
    )
    return gone.least + shift < least - _ROUNDING or gone.most + shift > most + _ROUNDING


@compiled
def added_spread(gone: np.record, slope: float, weight: float) -> float:
    """In the sum of the squared decades. `weight` is that of `gone` in the row that is spent."""
    shift, total = math.log10(abs(slope)), gone.total - math.log10(abs(weight))
    return 2 * total * shift + (gone.count - 1) * shift * shift


@compiled
def inherit(gone: np.record, heir: np.record, slope: float) -> None:
    shift = math.log10(abs(slope))
    heir.count += gone.count
    heir.total += gone.total + gone.count * shift
    heir.least, heir.most = min(heir.least, gone.least + shift), max(heir.most, gone.most + shift)
