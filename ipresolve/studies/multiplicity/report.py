"""The report on a search, in text and in pictures."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ipresolve.explain.phrases import counted, finite, listing, number
from ipresolve.explain.report import Chapter, Report
from ipresolve.formats.origin import Kind, Origin
from ipresolve.problem.graph import Floats, Indices
from ipresolve.runtime.figures import new_figure, saved
from ipresolve.runtime.files import PathLike
from ipresolve.studies.multiplicity.cloud import Trail
from ipresolve.studies.multiplicity.search import SearchFindings, Stop, UnprovenBlock
from ipresolve.studies.multiplicity.tree import Gap

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LEGEND_ENTRIES, _MOST_MARKERS = 10, 40


def draw(
    found: SearchFindings, profiles: Floats, labels: tuple[str, str], path: PathLike | None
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


def _draw_cloud(axes: Any, trail: Trail, step: int, found: SearchFindings) -> None:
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


_MOST_BLOCKS_EXPLAINED, _MOST_UNKNOWNS_SHOWN = 3, 6
_STOP_TEXTS = {
    Stop.TIME: "The time limit ended the search.",
    Stop.COUNT: "The search ended at max_solutions.",
    Stop.INTERRUPTED: "The search was interrupted.",
}
_GAPS = {
    Gap.SAMPLED: "beyond the budget of a proof",
    Gap.SINGULAR: "singular or not smooth somewhere, so that no proof can count the roots there",
    Gap.CONTINUUM: "singular at so many roots that they seem a continuum; only some are listed",
    Gap.EXTERNAL: "tied to an external function, of which nothing can be proven",
}


class SearchReport(Report):
    _title = "The solutions"

    def __init__(self, found: SearchFindings, origin: Origin, seconds: float) -> None:
        self._found, self._origin, self._summary = found, origin, _summary(found, origin, seconds)

    def to_dict(self) -> dict[str, Any]:
        found = self._found
        names = self._origin.names(Kind.VARIABLE, np.arange(len(found.is_unknown)))
        solutions = [
            {"verified": is_verified, "values": dict(zip(names, map(finite, values), strict=True))}
            for values, is_verified, _ in found.points
        ]
        return {
            "complete": found.is_complete,
            "summary": self._summary,
            "solutions": solutions,
            "explanation": found.proof and found.proof.to_dict(),
        }

    def _chapters(self) -> list[Chapter]:
        chapter = Chapter(self._summary, [], table=_table(self._found, self._origin))
        return [chapter, *(self._found.proof._chapters() if self._found.proof else ())]


def _summary(found: SearchFindings, origin: Origin, seconds: float) -> str:
    count, verified = len(found.points), sum(point.is_verified for point in found.points)
    title = "" if origin.title == "unknown" else f" {origin.title}"
    if found.is_complete:
        headline = f"The model{title} has {counted(count, 'solution') if count else 'no solution'}"
        headline += f", and {'no other' if count else 'that is proven'} ({seconds:.2f} s)."
    else:
        headline = f"The search of the model{title} found {counted(count, 'solution')}"
        headline += f" in {seconds:.2f} s. There may be {'more' if count else 'some'}."
    if verified < count:
        headline += f" {count - verified:,} could not be verified, and may be singular."
    return " ".join([headline, *_reasons(found, origin)])


def _reasons(found: SearchFindings, origin: Origin) -> Iterator[str]:
    if found.stop is not None:
        yield _STOP_TEXTS[found.stop]
    blocks = sorted(found.unproven, key=lambda block: -len(block.variables))
    for block in blocks[:_MOST_BLOCKS_EXPLAINED]:
        yield _why_unproven(block, origin)
    if rest := blocks[_MOST_BLOCKS_EXPLAINED:]:
        yield f"Nor is there a proof for {counted(len(rest), 'other block')}."
    if found.cancelled:
        names = listing([origin.variable(index).name for index in found.cancelled], 4)
        yield f"Any value will do for {names}, which cancel out of the equations."
    if found.rejected:
        yield f"{counted(found.rejected, 'candidate')} could be neither refuted nor confirmed."


def _why_unproven(block: UnprovenBlock, origin: Origin) -> str:
    names = listing(origin.names(Kind.VARIABLE, np.sort(block.variables)), 2)
    text = f"The block of {names} is {_GAPS[block.gap]}."
    if (stats := block.stats) is not None:
        text += f" It was sampled with up to {stats.size:,} points"
        text += f", along a border of {stats.border:,}" if stats.steps else ""
        text += f"; {stats.reused:,} of {stats.steps:,} steps were reused." if stats.reused else "."
    return text


def _table(found: SearchFindings, origin: Origin) -> list[list[str]]:
    if not (found.points and found.is_unknown.any()):
        return []
    chosen = _unknowns_to_show(found)
    rows = [
        [str(place), "yes" if point.is_verified else "no", *map(number, point.values[chosen])]
        for place, point in enumerate(found.points)
    ]
    return [["", "verified", *origin.names(Kind.VARIABLE, chosen)], *rows]


def _unknowns_to_show(found: SearchFindings) -> Indices:
    """Choose the table's unknowns: all if few, else those in which the solutions differ most."""
    unknowns = np.flatnonzero(found.is_unknown)
    if len(unknowns) <= _MOST_UNKNOWNS_SHOWN or len(found.points) == 1:
        return unknowns[:_MOST_UNKNOWNS_SHOWN]
    values = np.sort([point.values[unknowns] for point in found.points], axis=0)
    gaps = np.diff(values, axis=0) / np.maximum(abs(values).max(axis=0), 1e-3)
    return unknowns[np.argsort(-np.sqrt(gaps).sum(axis=0), kind="stable")[:_MOST_UNKNOWNS_SHOWN]]
