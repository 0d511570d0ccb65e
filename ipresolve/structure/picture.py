"""Pictures of sparse patterns."""

import os
from typing import Any

import numpy as np

from ipresolve.runtime.figures import new_figure, saved
from ipresolve.structure.pattern import Pattern

# A cell stays larger than a pixel, so that a lone entry shows at any size of matrix.
_CELLS = 260
# Blue and vermilion, which colour-blind readers can tell apart.
_MARKED, _UNMARKED = np.array([[0.0, 0.45, 0.70], [0.84, 0.37, 0.0]])


def staircase(pattern: Pattern) -> Pattern:
    """With the columns in the order in which the rows first hold them."""
    first = np.full(pattern.width, len(pattern.columns))
    np.minimum.at(first, pattern.columns, np.arange(len(pattern.columns)))
    return pattern._replace(columns=np.argsort(np.argsort(first))[pattern.columns])


def draw(
    panels: dict[str, Pattern], legend: tuple[str, str], path: str | os.PathLike[str] | None
) -> Any:
    """Patterns side by side under their titles. The legend names marked and unmarked entries."""
    sheet = new_figure((5.5 * len(panels), 5.8), path)
    from matplotlib import patches, ticker

    for axes, (title, pattern) in zip(
        sheet.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
    ):
        height, width = (max(1, size) for size in pattern.shape)
        extent = (-0.5, width - 0.5, height - 0.5, -0.5)
        axes.imshow(_cells(pattern), extent=extent, aspect="auto", interpolation="nearest")
        axes.set(title=title, xlabel="variable", ylabel="row")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(ticker.MaxNLocator(6, integer=True, min_n_ticks=1))
    keys = [patches.Patch(color=tuple(colour)) for colour in (_MARKED, _UNMARKED)]
    sheet.legend(keys, legend, loc="outside lower center", ncols=2, frameon=False)
    return saved(sheet, path)


def _cells(pattern: Pattern) -> np.ndarray:
    """An RGB image. A cell takes the colour of most of its entries."""
    height, width = (max(1, size) for size in pattern.shape)
    down, across = min(height, _CELLS), min(width, _CELLS)
    cells = pattern.rows.astype(np.int64) * down // height * across
    cells += pattern.columns.astype(np.int64) * across // width
    total = np.bincount(cells, minlength=down * across)[:, None]
    marked = np.bincount(cells[pattern.marked], minlength=down * across)[:, None]
    colours = np.where(total == 0, 1.0, np.where(2 * marked > total, _MARKED, _UNMARKED))
    return colours.reshape(down, across, 3)
