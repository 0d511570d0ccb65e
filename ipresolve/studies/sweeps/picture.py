"""A sweep's map of outcomes, or one of its outputs."""

from typing import Any

import numpy as np

from ipresolve.explain.phrases import listing
from ipresolve.problem.graph import Floats
from ipresolve.problem.status import Status
from ipresolve.runtime.figures import new_figure, saved
from ipresolve.runtime.files import PathLike
from ipresolve.studies.sweeps.worker import word_for

# Colours that colour-blind readers can tell apart.
_MARKS = {word_for(Status.OPTIMAL): ("#0072b2", "s"), word_for(Status.INFEASIBLE): ("#999999", "o")}
_FAILURE_MARK = "#d55e00", "X"


def draw_sweep(
    inputs: dict[str, Floats],
    statuses: list[str],
    output: tuple[str, Floats] | None,
    path: PathLike | None,
) -> Any:
    """Plot over the first two inputs that vary. A point without a value shows its status."""
    varying = [pair for pair in inputs.items() if len(set(pair[1])) > 1] or [*inputs.items()][:1]
    varying, left_out = varying[:2], [name for name, _ in varying[2:]]
    figure, status, is_map = new_figure((6.5, 4.8), path), np.array(statuses), len(varying) == 2
    axes, (x_label, x) = figure.subplots(), varying[0]
    y_label, y = varying[1] if is_map else output or ("", np.zeros(len(x)))
    size = float(np.clip(12_000 / max(1, len(x)), 4, 60))
    for name in dict.fromkeys(statuses):
        chosen, (colour, marker) = status == name, _MARKS.get(name, _FAILURE_MARK)
        if output and is_map and name == word_for(Status.OPTIMAL):
            dots = axes.scatter(x[chosen], y[chosen], size, output[1][chosen], marker=marker)
            figure.colorbar(dots).set_label(output[0], parse_math=False)
        elif output and not is_map and name != word_for(Status.OPTIMAL):
            on_the_axis = {"transform": axes.get_xaxis_transform(), "marker": marker, "label": name}
            axes.scatter(x[chosen], np.full(chosen.sum(), 0.03), size, colour, **on_the_axis)
        else:
            axes.scatter(x[chosen], y[chosen], size, colour, marker=marker, label=name)
    axes.set_xlabel(x_label, parse_math=False)
    axes.set_ylabel(y_label, parse_math=False)
    if left_out:
        note = f"Not shown: {listing(left_out)}.\nPoints that differ only there hide each other."
        axes.set_title(note, fontsize="medium", parse_math=False, wrap=True)
    if not y_label:
        axes.set_yticks([])
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return saved(figure, path)
