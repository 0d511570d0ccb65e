"""The derivatives of the solution that is in a model."""

import logging
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core.base import BlockData, NumericValue
from pyomo.core.kernel.block import IBlock

from ipresolve.api.samples import find_place, import_pandas, inputs_of, is_a_path, outputs_of
from ipresolve.backends.process import require_functions
from ipresolve.explain.phrases import counted, number
from ipresolve.formats.origin import unique_names
from ipresolve.formats.pyomo.objects import Model, is_indexed
from ipresolve.formats.pyomo.source import Source
from ipresolve.formats.pyomo.symbols import read_symbolic, without_unused_bounds
from ipresolve.presolve.options import Options
from ipresolve.problem.disjunctions import complementary_rows
from ipresolve.problem.graph import Floats, Indices, as_indices
from ipresolve.problem.incidence import TooDense
from ipresolve.problem.problem import Problem
from ipresolve.runtime.errors import ModelError
from ipresolve.runtime.figures import new_figure, saved
from ipresolve.runtime.files import PathLike
from ipresolve.studies.sensitivities.driver import SensitivityFindings, differentiate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_logger = logging.getLogger("ipresolve")
_MAX_OUTPUTS_SHOWN, _MAX_INPUTS_SHOWN = 10, 40  # in the text
_MAX_BARS = 25
_RISE_COLOUR, _FALL_COLOUR = "#0072b2", "#d55e00"  # Colour-blind readers can tell them apart.


class _Axis:
    """The distinct inputs or outputs, which can be looked up as they were given or by name."""

    def __init__(self, model: Model, what: str, pairs: Iterable[tuple[str, NumericValue]]) -> None:
        unique = {(name, id(item)): item for name, item in pairs}
        self.model, self._what, self.items = model, what, list(unique.values())
        self.names = unique_names([name for name, _ in unique])
        self.places: dict[str | int, int] = {name: at for at, name in enumerate(self.names)}
        self.places |= {id(item): place for place, item in enumerate(self.items)}

    def place(self, key: Any) -> int:
        if (place := find_place(self.model, self.places, key)) is not None:
            return place
        name = key.name if hasattr(key, "ctype") else key
        if is_indexed(key):
            raise KeyError(f"{name} is indexed; name one of its members")
        raise KeyError(f"{name} is not among the {self._what}")


class Sensitivity:
    """The result of `sensitivity`. `found[output, input]` is a derivative, also by their names.

    It is NaN if there is none, or if it may differ between a rise and a fall of the input.
    """

    def __init__(
        self, source: Source, inputs: _Axis, outputs: _Axis, at: Floats, found: SensitivityFindings
    ) -> None:
        self._source, self._inputs, self._outputs = source, inputs, outputs
        self._input_values, self._findings = at, found
        self.notes: list[str] = found.notes
        """Why derivatives are NaN or one-sided, with the constraints to blame."""

    def __getitem__(self, key: tuple[Any, Any]) -> float:
        if not isinstance(key, tuple) or len(key) != 2:
            raise TypeError("a derivative is found[output, input]")
        row, column = self._outputs.place(key[0]), self._inputs.place(key[1])
        return float(self._findings.derivatives[row, column])

    __iter__ = None  # Python would otherwise try 0, 1, 2, ...

    def to_pandas(self, relative: bool = False) -> Any:
        """Return a DataFrame with a row for each output, and a column for each input.

        Args:
            relative: Whether each derivative is multiplied by its input and divided by its output.
                It is then NaN if the output is zero.
        """
        table = self._relative() if relative else self._findings.derivatives.copy()
        return import_pandas().DataFrame(table, self._outputs.names, self._inputs.names)

    def plot(self, output: Any = None, path: PathLike | None = None) -> "Figure":
        """Draw an output's relative sensitivities as a tornado.

        Args:
            output: One of the outputs, or its name. By default the first.
            path: Where to save the figure, if at all. Without an output it may come first.
        """
        if 0 in self._findings.derivatives.shape:
            raise ValueError("there is nothing to plot without an input and an output")
        if path is None and is_a_path(self._outputs.model, self._outputs.places, output):
            output, path = None, output
        place = 0 if output is None else self._outputs.place(output)
        name = self._outputs.names[place]
        return _draw_tornado(self._inputs.names, name, self._relative()[place], path)

    def inverse_hessian(self, variables: Any) -> Floats:
        """Return the inverse of the reduced Hessian, in these variables and in their order.

        For a sum of squared errors of variance s², twice s² times it is their covariance. An
        objective that is maximised counts as its negative. Active inequalities count as equations,
        so a variable that a bound holds has zeros.

        Args:
            variables: Any that the solve determines, also indexed ones.

        Raises:
            ValueError: There is no optimisation, or it is flat or one-sided in these variables.
        """
        source, is_unknown, places = self._source, self._findings.is_unknown, []
        for name, variable in outputs_of(source.model, variables):
            if (place := source.variable_index.get(id(variable))) is None or not is_unknown[place]:
                raise ValueError(f"{name} is no free, continuous variable of the problem")
            places.append(place)
        return self._findings.inverse_hessian(as_indices(places))

    def _relative(self) -> Floats:
        values = self._findings.values
        divisors = np.where(values, values, np.nan)[:, None]
        return self._findings.derivatives * self._input_values / divisors + 0.0

    def __str__(self) -> str:
        inputs, outputs, relative = self._inputs.names, self._outputs.names, self._relative()
        counts = counted(len(outputs), "output"), counted(len(inputs), "input")
        lines = ["The derivatives of {} by {}.".format(*counts)]
        for place, name in enumerate(outputs[:_MAX_OUTPUTS_SHOWN] if inputs else []):
            derivatives, shares = self._findings.derivatives[place], relative[place]
            lines += ["", f"{name} = {number(self._findings.values[place])}"]
            lines.append(f"{'derivative':>13}{'relative':>12}  input")
            lines += [
                f"{derivatives[i]:>13.6g}{shares[i]:>12.4g}  {inputs[i]}"
                for i in _by_magnitude(shares)[:_MAX_INPUTS_SHOWN]
            ]
        if inputs and (len(outputs) > _MAX_OUTPUTS_SHOWN or len(inputs) > _MAX_INPUTS_SHOWN):
            lines += ["", "The rest is in to_pandas()."]
        for note in self.notes:
            lines += ["", textwrap.fill(note, 80, break_long_words=False, break_on_hyphens=False)]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return str(self)


def sensitivity(
    model: BlockData | IBlock,
    inputs: Any = (),
    outputs: Any = (),
    *,
    feasibility_tolerance: float = Options.feasibility_tolerance,
) -> Sensitivity:
    """Differentiate the solution that is in a model. No solver runs, and nothing is changed.

    Args:
        model: A solved `ConcreteModel`, a block of one, or a block of `pyomo.kernel`.
        inputs: Fixed variables and mutable parameters, also indexed ones, or their names.
        outputs: Variables, expressions and objectives, or a mapping from a name to one.
        feasibility_tolerance: As for [`check`][ipresolve.check].

    Raises:
        ValueError: The values are infeasible, or not optimal. Or an input is neither a fixed
            variable nor a mutable parameter, or a component belongs to another model.
        ModelError: The model has several objectives, a special ordered set or a complementarity,
            or too many derivatives to list.
        pyomo.common.errors.ApplicationError: A library of external functions is missing.
    """
    tolerance = Options(feasibility_tolerance=feasibility_tolerance).feasibility_tolerance
    given = _Axis(model, "inputs", ((item.name, item) for item in inputs_of(model, inputs)))
    shown = _Axis(model, "outputs", outputs_of(model, outputs))
    for item in given.items:
        if not np.isfinite(item.value):
            raise ValueError(f"the input {item.name} is {item.value}; give it a finite value")
    wanted = set(map(id, given.items))
    symbolic, source = read_symbolic(
        model, lambda item: id(item) in wanted, given.items + shown.items, is_for_a_solve=False
    )
    _require_smooth(symbolic.raw, source)
    require_functions(symbolic.raw)
    places, nodes = np.split(symbolic.outputs, [len(given.items)])
    named_nodes = list(zip(shown.names, nodes.tolist(), strict=True))
    sign = -1.0 if any(source.maximises) else 1.0
    try:
        pruned = without_unused_bounds(symbolic, source, places)
        findings = differentiate(pruned, places, named_nodes, source, sign, tolerance)
    except TooDense:
        remedy = "give each long expression that many constraints share a variable of its own"
        raise ModelError(f"the Jacobian has too many entries; {remedy}") from None
    if findings.is_qualified:
        _logger.warning(" ".join(findings.notes))
    return Sensitivity(source, given, shown, symbolic.raw.variables["start"][places], findings)


def _require_smooth(raw: Problem, source: Source) -> None:
    if len(raw.objectives) > 1:
        names = " and ".join(source.objective(place).name for place in range(2))
        raise ModelError(f"the objectives {names} are both active; deactivate all but one")
    if raw.sets:
        name = source.variable(raw.sets[0].members[0]).name
        remedy = "fix the members that are zero, and deactivate the set"
        raise ModelError(f"{name} is in a special ordered set, which has no derivatives; {remedy}")
    for row in complementary_rows(raw.rows)[:1]:
        name, remedy = source.row(row).name, "write the side that holds as an equation"
        raise ModelError(f"{name} is a complementarity, which has no derivatives; {remedy}")


def _by_magnitude(shares: Floats) -> Indices:
    """Return the order that puts the largest first, and NaN last."""
    return np.argsort(-abs(shares), kind="stable")


def _draw_tornado(inputs: Sequence[str], output: str, shares: Floats, path: PathLike | None) -> Any:
    """Draw relative sensitivities as bars, the longest on top."""
    order = _by_magnitude(shares)[:_MAX_BARS]
    labels = [f"{inputs[i]} (no number)" if np.isnan(shares[i]) else inputs[i] for i in order]
    size = 5 + 0.08 * max(map(len, labels)), 1.6 + 0.28 * len(order)
    figure, lengths = new_figure(size, path), np.nan_to_num(shares[order])
    axes, places = figure.subplots(), np.arange(len(order))
    colours = [_RISE_COLOUR if length > 0 else _FALL_COLOUR for length in lengths]
    axes.barh(places, lengths, color=colours)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(places, labels, parse_math=False)
    axes.invert_yaxis()
    axes.set_xlabel("% change for a rise of 1% in the input")
    if len(order) < len(inputs):
        output += f"\n(the first {len(order)} of {len(inputs):,} inputs)"
    axes.set_title(output, parse_math=False, wrap=True)
    return saved(figure, path)
