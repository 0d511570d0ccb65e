"""Pictures of sparse patterns, and of a hypergraph's layout and its matrix in blocks."""

from typing import Any

import numpy as np

from ipresolve.runtime.figures import new_figure, saved
from ipresolve.runtime.files import PathLike
from ipresolve.structure.pattern import Pattern

# A cell stays larger than a pixel, so that a lone entry shows at any size of matrix.
_MAX_PATTERN_CELLS = 260
# Blue and vermilion, which colour-blind readers can tell apart.
_MARKED_COLOUR, _UNMARKED_COLOUR = np.array([[0.0, 0.45, 0.70], [0.84, 0.37, 0.0]])


def staircase(pattern: Pattern) -> Pattern:
    """Renumber the columns in the order in which the rows first contain them."""
    first = np.full(pattern.width, len(pattern.columns))
    np.minimum.at(first, pattern.columns, np.arange(len(pattern.columns)))
    return pattern._replace(columns=np.argsort(np.argsort(first))[pattern.columns])


def draw(panels: dict[str, Pattern], legend: tuple[str, str], path: PathLike | None) -> Any:
    """Draw patterns side by side under their titles. The legend names marked and other entries."""
    figure = new_figure((5.5 * len(panels), 5.8), path)
    from matplotlib import patches, ticker

    all_axes = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (title, pattern) in zip(all_axes, panels.items(), strict=True):
        height, width = (max(1, size) for size in pattern.shape)
        extent = (-0.5, width - 0.5, height - 0.5, -0.5)
        axes.imshow(_pattern_image(pattern), extent=extent, aspect="auto", interpolation="nearest")
        axes.set(title=title, xlabel="variable", ylabel="row")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(ticker.MaxNLocator(6, integer=True, min_n_ticks=1))
    keys = [patches.Patch(color=tuple(colour)) for colour in (_MARKED_COLOUR, _UNMARKED_COLOUR)]
    figure.legend(keys, legend, loc="outside lower center", ncols=2, frameon=False)
    return saved(figure, path)


def _pattern_image(pattern: Pattern) -> np.ndarray:
    """Return an RGB image in which each cell has the colour of most of its entries."""
    height, width = (max(1, size) for size in pattern.shape)
    down, across = min(height, _MAX_PATTERN_CELLS), min(width, _MAX_PATTERN_CELLS)
    cells = pattern.rows.astype(np.int64) * down // height * across
    cells += pattern.columns.astype(np.int64) * across // width
    total = np.bincount(cells, minlength=down * across)[:, None]
    marked = np.bincount(cells[pattern.marked], minlength=down * across)[:, None]
    colours = np.where(2 * marked > total, _MARKED_COLOUR, _UNMARKED_COLOUR)
    return np.where(total == 0, 1.0, colours).reshape(down, across, 3)
