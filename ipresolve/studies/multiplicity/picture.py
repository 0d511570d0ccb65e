"""Pictures of the solutions, and of the cloud that led to them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ipresolve.problem.graph import Floats
from ipresolve.runtime.figures import new_figure, saved
from ipresolve.runtime.files import PathLike
from ipresolve.studies.multiplicity.search import Found
from ipresolve.studies.multiplicity.trail import Trail

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LEGEND_ENTRIES, _MOST_MARKERS = 10, 40


def draw(
    found: Found, profiles: Floats, labels: tuple[str, str], path: PathLike | None
) -> "Figure":
    """Draw the clouds, and a row of `profiles` for each solution. `labels` names its axes."""
    trail = max(found.trails, key=lambda one: (len(one.variables), one.size), default=None)
    last = 0 if trail is None else len(trail.sweep.row_ends) - 1
    steps = [] if trail is None else sorted({(last + 1) // 2, last} & set(trail.clouds))
    figure = new_figure((4.6 * (1 + len(steps)), 4.2), path)
    *panels, axes = figure.subplots(1, 1 + len(steps), squeeze=False)[0]
    for panel, step in zip(panels, steps, strict=True):
        assert trail is not None
        _draw_cloud(panel, trail, step, found)
        title = f"the cloud after {step + 1} of {last + 1} steps"
        panel.set_title("the final cloud" if step == last else title)
    for index, profile in enumerate(profiles):
        marker = "o" if len(profile) <= _MOST_MARKERS else ""
        axes.plot(profile, marker=marker, markersize=3, color=f"C{index}", label=str(index))
    title = "the solutions" if len(profiles) else "no solution"
    axes.set(title=title, xlabel=labels[0], ylabel=labels[1])
    axes.xaxis.get_major_locator().set_params(integer=True)
    if 0 < len(profiles) <= _MOST_LEGEND_ENTRIES:
        axes.legend(frameon=False)
    return saved(figure, path)


def _draw_cloud(axes: Any, trail: Trail, step: int, found: Found) -> None:
    """Draw a cloud in its first two principal components, with the solutions as stars."""
    points = trail.clouds[step].points
    seen, scales = trail.variables[: points.shape[1]], trail.scales[: points.shape[1]]
    axes.set(xlabel="first principal component", ylabel="second principal component")
    if len(points) < 2:
        return
    mean = points.mean(axis=0)
    plane = np.linalg.svd((points - mean) / scales, full_matrices=False)[2][:2] / scales
    axes.scatter(*plane @ (points - mean).T, s=6, color="0.6", linewidths=0)
    for index, point in enumerate(found.points):
        place, color = plane @ (point.values[seen] - mean), f"C{index}"
        axes.scatter(*place, s=160, marker="*", color=color, edgecolors="black", linewidths=0.5)
