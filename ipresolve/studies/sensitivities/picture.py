"""Relative sensitivities as a tornado: the longest bar on top."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ipresolve.problem.graph import Floats, Indices
from ipresolve.runtime.figures import new_figure, saved
from ipresolve.runtime.files import PathLike

_MOST_BARS = 25
_UP, _DOWN = "#0072b2", "#d55e00"  # Colour-blind readers can tell them apart.


def by_weight(shares: Floats) -> Indices:
    """The largest first, and those without a number last."""
    return np.argsort(-abs(shares), kind="stable")


def tornado(inputs: Sequence[str], output: str, shares: Floats, path: PathLike | None) -> Any:
    order = by_weight(shares)[:_MOST_BARS]
    labels = [inputs[own] + " (no number)" * bool(np.isnan(shares[own])) for own in order]
    size = 5 + 0.08 * max(map(len, labels)), 1.6 + 0.28 * len(order)
    sheet, lengths = new_figure(size, path), np.nan_to_num(shares[order])
    axes, places = sheet.subplots(), np.arange(len(order))
    axes.barh(places, lengths, color=[_UP if own > 0 else _DOWN for own in lengths])
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(places, labels, parse_math=False)
    axes.invert_yaxis()
    axes.set_xlabel("% change for a rise of 1% in the input")
    rest = f"\n(the first {len(order)} of {len(inputs):,} inputs)" * (len(order) < len(inputs))
    axes.set_title(output + rest, parse_math=False, wrap=True)
    return saved(sheet, path)
