"""Solving one model at many values of its inputs."""

from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from pyomo.common.errors import ApplicationError
from pyomo.core.base import BlockData, NumericValue
from pyomo.core.kernel.block import IBlock
from typing_extensions import Unpack

from ipresolve.api.check import Caution
from ipresolve.api.jobs import held_indices, hints_for
from ipresolve.api.keywords import SolveKeywords, SolverObject, split_keywords
from ipresolve.api.samples import (
    Samples,
    find_place,
    import_pandas,
    is_a_path,
    outputs_of,
    samples_of,
)
from ipresolve.backends.choice import as_executable, backend_for
from ipresolve.explain.phrases import counted
from ipresolve.formats.detached import Detached
from ipresolve.formats.origin import unique_names
from ipresolve.formats.pyomo.expressions import portable
from ipresolve.formats.pyomo.objects import Model, Selection
from ipresolve.formats.pyomo.symbols import read_symbolic, without_unused_bounds
from ipresolve.formats.pyomo.units import units_of
from ipresolve.formats.tables import as_csv
from ipresolve.runtime.budget import now
from ipresolve.runtime.files import PathLike, write_atomically
from ipresolve.runtime.workers import checked_executor
from ipresolve.solving.plan import Strategy
from ipresolve.studies.sweeps.checkpoint import Checkpoint
from ipresolve.studies.sweeps.frontier import run_sweep
from ipresolve.studies.sweeps.picture import draw_sweep
from ipresolve.studies.sweeps.worker import PointResult, Study, job_at

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIXED_COLUMNS = ("status", "iterations", "seconds", "reason")


class Point:
    """One point of a sweep. `point[component]` is an input's or an output's value, also by name.

    `point[heading]` is its cell in a column of text of the samples.
    """

    def __init__(
        self,
        place_of: Callable[[object], int],
        inputs: list[float],
        row: PointResult,
        texts: list[str],
    ) -> None:
        self._place_of, self._numbers, self._texts = place_of, [*inputs, *row.outputs], texts
        self.status: str = row.status
        """One of `"optimal"`, `"infeasible"`, `"unbounded"`, `"failed"`, `"timeout"`, `"error"`."""
        self.reason: str = row.reason
        """Why the point isn't optimal, in one line. Its outputs are then NaN."""
        self.iterations: int = row.iterations
        """Our Newton steps and Ipopt's or pounce's iterations, of all tries."""
        self.seconds: float = row.seconds
        """How long all its tries took."""
        self.cautions: list[Caution] = []
        """The reasons to doubt its solution."""

    @overload
    def __getitem__(self, key: str) -> Any: ...
    @overload
    def __getitem__(self, key: object) -> float: ...
    def __getitem__(self, key: Any) -> Any:
        place, count = self._place_of(key), len(self._numbers)
        return self._numbers[place] if place < count else self._texts[place - count]

    __iter__ = None  # Python would otherwise try 0, 1, 2, ...

    def __repr__(self) -> str:
        return f"<Point: {self.status}>"


class Sweep(Sequence[Point]):
    """The points of a sweep, in the inputs' order. In a grid, the last input changes fastest."""

    def __init__(
        self,
        model: Model,
        samples: Samples,
        columns: list[tuple[str, NumericValue]],
        rows: list[PointResult],
        seconds: float,
    ) -> None:
        self._model, self._columns, self._count = model, columns, len(samples.inputs)
        names = [name for name, _ in (*columns, *samples.texts)]
        self._names = unique_names([*_FIXED_COLUMNS, *names])[len(_FIXED_COLUMNS) :]
        self._places: dict[str | int, int] = {}
        for spellings in (names, self._names, samples.names):
            for place, name in enumerate(spellings):
                self._places.setdefault(name, place)
        for place, (_, item) in enumerate(columns):
            self._places.setdefault(id(item), place)
        self._points = [
            Point(self._place_of, inputs, row, [cells[place] for _, cells in samples.texts])
            for place, (inputs, row) in enumerate(zip(samples.points.tolist(), rows, strict=True))
        ]
        self.seconds: float = seconds
        """How long this call took."""

    def __len__(self) -> int:
        return len(self._points)

    @overload
    def __getitem__(self, index: int) -> Point: ...
    @overload
    def __getitem__(self, index: slice) -> list[Point]: ...
    def __getitem__(self, index: int | slice) -> Point | list[Point]:
        return self._points[index]

    def to_pandas(self) -> Any:
        """Return a DataFrame: the inputs, `status`, the outputs, `iterations`, `seconds`, `reason`.

        The samples' columns of text come before them, and `cautions` after, if there are any.
        """
        header, *rows = self._table()
        return import_pandas().DataFrame(rows, columns=header)

    def to_csv(self, path: PathLike | None = None) -> str:
        """Return the table of `to_pandas` as CSV, and save it if you give a path."""
        header, *rows = self._table()
        text = as_csv(header, rows)
        if path is not None:  # Without a byte order mark, Excel misreads UTF-8.
            write_atomically({Path(path): text if text.isascii() else "\ufeff" + text})
        return text

    def plot(self, output: Any = None, path: PathLike | None = None) -> "Figure":
        """Draw each point's status, or an output, over the first two inputs that vary.

        The title names any others that vary.

        Args:
            output: One of the outputs, or its name.
            path: Where to save the figure, if at all. Without an output it may come first.
        """
        if path is None and is_a_path(self._model, self._places, output):
            output, path = None, output
        table = np.transpose([point._numbers for point in self])
        place = None if output is None else self._place_of(output)
        if place is not None and place >= len(table):
            raise ValueError(f"{output} is a column of text; plot one of the outputs")
        chosen = None if place is None else (self._label(place), table[place])
        inputs = {self._label(column): table[column] for column in range(self._count)}
        return draw_sweep(inputs, [point.status for point in self], chosen, path)

    def _label(self, place: int) -> str:
        name, units = self._names[place], units_of(self._columns[place][1])
        return f"{name} ({units})" if units else name

    def _place_of(self, key: object) -> int:
        if (place := find_place(self._model, self._places, key)) is None:
            name = getattr(key, "name", key)
            raise KeyError(f"{name} is neither an input nor an output of the sweep")
        return place

    def _table(self) -> list[list[Any]]:
        """Return the header, and then a row for each point."""

        def arranged(cells: list[Any], fixed: Sequence[Any]) -> list[Any]:
            inputs, outputs = cells[: self._count], cells[self._count : len(self._columns)]
            return [*cells[len(self._columns) :], *inputs, fixed[0], *outputs, *fixed[1:]]

        table = [arranged(self._names, _FIXED_COLUMNS)]
        for point in self:
            fixed = [getattr(point, name) for name in _FIXED_COLUMNS]
            table.append(arranged([*point._numbers, *point._texts], fixed))
        if any(point.cautions for point in self):
            table[0].append(unique_names([*table[0], "cautions"])[-1])
            for row, point in zip(table[1:], self, strict=True):
                row.append(" ".join(map(str, point.cautions)))
        return table

    def __str__(self) -> str:
        counts = Counter(point.status for point in self).most_common()
        outcomes = ", ".join(f"{count:,} {status}" for status, count in counts)
        text = f"A sweep of {counted(len(self), 'point')} in {self.seconds:.1f} s: {outcomes}."
        kinds = Counter(kind for point in self for kind in {c.kind: 0 for c in point.cautions})
        doubted = ", ".join(f"{count:,} {kind}" for kind, count in kinds.most_common())
        return f"{text} Points with cautions: {doubted}." if kinds else text

    def __repr__(self) -> str:
        return f"<{self}>"


def sweep(
    model: BlockData | IBlock,
    inputs: Any,
    outputs: Any,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    *,
    solver: PathLike | SolverObject | None = None,
    warm_start: bool = True,
    keep: Selection = None,
    hold: Selection = None,
    fallback: bool | None = None,
    **keywords: Unpack[SolveKeywords],
) -> Sweep:
    """Solve a model at many values of some inputs. It is read once, and left alone.

    Args:
        model: A `ConcreteModel`, a block of one, or a block of `pyomo.kernel`.
        inputs: Fixed variables and mutable parameters. For a grid, `(component, values)` pairs or
            a `ComponentMap`. For samples, a DataFrame or the path of a CSV file, headed by names.
            Values may have units, and a table's columns of text are carried to the result.
        outputs: Variables and expressions, or a mapping from a column's name to one.
        executor: Where the points are solved. By default in this process.
        checkpoint: A file that keeps each finished point. The same call resumes from it.
        solver: As for [`solve`][ipresolve.solve].
        warm_start: Whether a point starts from its nearest solved neighbour. Otherwise each is
            solved from the model's values, as `solve` would.
        keep: As for `solve`.
        hold: As for `solve`.
        fallback: As for `solve`, where no neighbour has helped.
        **keywords: `options`, `tee`, `timelimit` (for each point) and the others of `solve`'s
            `**keywords`.

    Raises:
        ValueError: An input is neither a fixed variable nor a mutable parameter, or lacks values
            in units that fit it. Or an input or an output belongs to another model.
        FormatError: The CSV file can't be read, or the checkpoint is another sweep's.
        WorkerError: The executor is broken. The checkpoint has what was finished.
        pyomo.common.errors.ApplicationError: The solver is missing.
    """
    began, executor = now(), checked_executor(executor)
    solver = keywords.pop("executable", None) or solver
    options, request = split_keywords(keywords)
    samples, shown = samples_of(model, inputs), list(outputs_of(model, outputs))
    items, points = samples.inputs, samples.points
    columns = [*((item.name, item) for item in items), *shown]
    wanted, expressions = set(map(id, items)), [item for _, item in columns]
    symbolic, source = read_symbolic(model, lambda item: id(item) in wanted, expressions, keep)
    symbolic.raw.variables["fixed"][held_indices(source, hold)] = True
    if executor is not None:
        symbolic.raw.opaques = list(map(portable, symbolic.raw.opaques))
    places, symbolic.outputs = np.split(symbolic.outputs, [len(items)])
    starts = symbolic.raw.variables["start"]
    starts[places] = np.where(np.isfinite(starts[places]), starts[places], points[0])
    origin, backend = Detached.of(source, symbolic.raw), backend_for(solver, source, request)
    try:
        backend, request = as_executable(backend, origin, request)
    except ApplicationError as error:
        if executor is not None:
            raise ApplicationError(f"{error}, and only those can run on an executor") from None
    hints, strategy = hints_for(source).detached(), Strategy(fallback)
    request = replace(request, shares_cores=executor is not None)
    study = Study(
        symbolic, origin, hints, places, points, backend, request, options, strategy, warm_start
    )
    # A checkpoint's digests are of the model as it was read.
    solved = replace(study, symbolic=without_unused_bounds(symbolic, source, places))
    rows: dict[int, PointResult] = {}
    if checkpoint is None:
        run_sweep(solved, executor, rows, lambda point, row: None)
    else:
        names = [name for name, _ in columns]
        with Checkpoint(Path(checkpoint), study, names[: len(items)], names[len(items) :]) as kept:
            run_sweep(solved, executor, rows := kept.rows, kept.keep)
    found = Sweep(model, samples, columns, [rows[i] for i in range(len(points))], now() - began)
    for place, row in rows.items():
        job = partial(job_at, solved, points[place])
        found[place].cautions = [Caution(concern, source, job) for concern in row.concerns]
    return found
