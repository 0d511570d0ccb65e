"""Pictures of sparse patterns, and of a hypergraph's layout and its matrix in blocks."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from ipresolve.runtime.arrays import Floats, Indices
from ipresolve.runtime.figures import new_figure, saved
from ipresolve.runtime.files import PathLike
from ipresolve.structure.hypergraph import bipartite, sole_parts, spanning
from ipresolve.structure.pattern import Pattern, with_short_indices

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


_MDS_PIVOTS, _MAX_MAJORISED_NODES, _MAJORISATION_SWEEPS = 30, 600, 150
_MAX_LABELS, _MAX_DRAWN_LINES = 30, 100_000
_MAX_MATRIX_CELLS = 400
_BORDER_COLOUR = (0.1, 0.1, 0.1, 1.0)


def positions(edges: Pattern) -> Floats:
    """Place the nodes and then the edges, so that distances are about those in the graph.

    This is the pivot MDS of Brandes and Pich. A small graph is then relaxed by stress majorisation.
    """
    graph = with_short_indices(bipartite(edges, np.ones(edges.shape[0])))
    size = graph.shape[0]
    if size < 3:
        return np.eye(size, 2)
    count = size if size <= _MAX_MAJORISED_NODES else _MDS_PIVOTS
    distances, nearest = np.zeros((count, size)), np.full(size, np.inf)
    for row in range(count):
        pivot = row if count == size else int(nearest.argmax())
        distances[row] = scipy.sparse.csgraph.dijkstra(graph, indices=pivot)
        nearest = np.minimum(nearest, distances[row])
    is_apart = np.isinf(distances)
    distances[is_apart] = distances[~is_apart].max() + 2
    squares = distances**2 - (distances**2).mean(axis=1, keepdims=True)
    _, sizes, axes = np.linalg.svd(squares - squares.mean(axis=0), full_matrices=False)
    points = axes[:2].T * np.sqrt(sizes[:2] / 2)
    return _majorise_stress(points, distances) if count == size else points


def _majorise_stress(points: Floats, distances: Floats) -> Floats:
    # Nodes that have the same neighbours start in one place.
    points = points + np.random.default_rng(0).normal(scale=0.01, size=points.shape)
    weights = (distances > 0) / np.maximum(distances, 1) ** 2
    for _ in range(_MAJORISATION_SWEEPS):
        pulls = weights * distances / scipy.spatial.distance.cdist(points, points).clip(1e-9)
        moved = (weights - pulls) @ points + pulls.sum(axis=1)[:, None] * points
        points = (points + moved / weights.sum(axis=1)[:, None]) / 2
    return points


def draw_layout(
    edges: Pattern,
    parts: Indices,
    sizes: Indices,
    names: Callable[[], list[str]],
    path: PathLike | None,
) -> Any:
    """Draw the graph, with edges between parts dark. `names` is called only for few nodes."""
    figure = new_figure((7, 7), path)
    from matplotlib.collections import LineCollection

    axes, count = figure.subplots(), edges.width
    nodes, hubs = np.split(positions(edges), [count])
    is_link = spanning(edges, parts)[edges.rows]
    lines = np.stack([nodes[edges.columns], hubs[edges.rows]], axis=1)
    for chosen, colour in ((~is_link, "0.8"), (is_link, "0.1")):
        shown = lines[chosen][:: 1 + chosen.sum() // _MAX_DRAWN_LINES]
        axes.add_collection(LineCollection(list(shown), colors=colour, linewidths=0.6, zorder=1))
    areas = np.clip(8000 / max(1, count), 1, 150) * np.sqrt(sizes / max(1, sizes.sum()) * count)
    axes.scatter(*nodes.T, s=areas.clip(1), c=_colours(parts), linewidths=0, zorder=2)
    for name, point in zip(names() if count <= _MAX_LABELS else [], nodes, strict=False):
        axes.annotate(name, point, (6, 6), textcoords="offset points", parse_math=False)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    return saved(figure, path)


def draw_matrix(rows: Pattern, parts: Indices, path: PathLike | None) -> Any:
    """Draw the matrix part by part. The linking rows and the border come last, in black."""
    figure, count = new_figure((7, 7), path), parts.max(initial=0) + 1
    row_parts, column_parts = (np.where(p < 0, count, p) for p in (sole_parts(rows, parts), parts))
    down, across = (np.argsort(np.argsort(p, kind="stable")) for p in (row_parts, column_parts))
    height, width = (max(1, size) for size in rows.shape)
    image = np.ones((min(height, _MAX_MATRIX_CELLS), min(width, _MAX_MATRIX_CELLS), 4))
    owners = np.maximum(row_parts[rows.rows], column_parts[rows.columns])
    order = np.argsort(owners, kind="stable")
    cells = down[rows.rows[order]] * len(image) // height
    others = across[rows.columns[order]] * image.shape[1] // width
    image[cells, others] = _colours(np.append(np.arange(count), -1))[owners[order]]
    axes, extent = figure.subplots(), (-0.5, width - 0.5, height - 0.5, -0.5)
    axes.imshow(image, extent=extent, aspect="auto", interpolation="nearest")
    axes.set(xlabel="variable", ylabel="constraint")
    return saved(figure, path)


def _colours(parts: Indices) -> Floats:
    from matplotlib import colormaps

    palette = colormaps["tab10" if parts.max(initial=0) < 10 else "tab20"]
    return np.where(parts[:, None] < 0, _BORDER_COLOUR, palette(parts % palette.N))
