"""Reading the inputs and outputs that the user gives to a sweep or a sensitivity."""

import os
from collections.abc import Iterable, Iterator, Mapping
from importlib import import_module
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base import NumericValue
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from ipresolve.formats.pyomo import objects
from ipresolve.formats.pyomo.components import Headings, find_by_name
from ipresolve.formats.pyomo.graph import list_objects
from ipresolve.formats.pyomo.objects import Model, Part, is_component
from ipresolve.formats.pyomo.symbols import is_mutable
from ipresolve.formats.pyomo.units import in_units_of
from ipresolve.formats.tables import Column, is_text, read_samples
from ipresolve.problem.graph import Floats

_MAX_GRID_POINTS = 10_000_000


class Samples(NamedTuple):
    names: list[str]  # of the inputs, as they were given
    inputs: list[Part]
    points: Floats  # a row for each sample, and a column for each input
    texts: list[Column]  # a table's columns of text, which are carried to the result


def samples_of(model: Model, given: Any) -> Samples:
    """Read a sweep's points from a CSV file, a DataFrame, or the axes of a grid."""
    if isinstance(given, (str, os.PathLike)):
        headings = Headings(model)
        names, points, texts = read_samples(Path(given), headings.is_name, headings.fault)
        inputs = [_input(model, headings.matches(name)[0]) for name in names]
        samples = Samples(names, inputs, points, texts)
    elif hasattr(given, "columns") and hasattr(given, "items"):
        samples = _from_frame(model, given)
    elif isinstance(given, Iterable) and not is_component(given):
        samples = _from_grid(model, given.items() if hasattr(given, "items") else given)
    else:
        kinds = "(component, values) pairs, a mapping, a DataFrame or a CSV file"
        raise TypeError(f"inputs must be {kinds}")
    seen: set[int] = set()
    for item in samples.inputs:
        if id(item) in seen:
            raise ValueError(f"inputs names {item.name} twice")
        seen.add(id(item))
    return samples._replace(points=np.ascontiguousarray(samples.points))


def _from_frame(model: Model, frame: Any) -> Samples:
    headings, names, pairs, texts = Headings(model), [], [], []
    for key, column in frame.items():
        matches = headings.matches(key) if isinstance(key, str) else [key]
        if len(matches) == 1:
            names.append(str(key))
            pairs.append((matches[0], column))
        elif (cells := _as_text(column)) is not None:
            texts.append((key, cells))
        elif matches:
            raise ValueError(f"in inputs, {headings.fault(key)}")
        else:
            raise ValueError(f"inputs names {key!r}, which is not in the model")
    inputs, columns = _columns(model, pairs)
    return Samples(names, inputs, np.transpose(columns), texts)


def _as_text(column: Any) -> list[str] | None:
    """Return a column's cells as text, or None if they are numbers."""
    cells = list(column)
    if any(map(_is_quantity, cells)):
        return None
    gaps = column.isna() if hasattr(column, "isna") else [cell is None for cell in cells]
    texts = ["" if is_gap else str(cell) for cell, is_gap in zip(cells, gaps, strict=True)]
    is_flags = any(isinstance(cell, (bool, np.bool_)) for cell in cells)  # An input may be one.
    return texts if is_text(texts) and not is_flags else None


def _from_grid(model: Model, given: Iterable[Any]) -> Samples:
    inputs, columns = _columns(model, pairs := list(given))
    if (count := np.prod([float(len(column)) for column in columns])) > _MAX_GRID_POINTS:
        raise ValueError(f"the grid has {count:.3g} points; pass a table of samples instead")
    points = np.transpose([column.ravel() for column in np.meshgrid(*columns, indexing="ij")])
    return Samples([str(key) for key, _ in pairs], inputs, points, [])


def _columns(model: Model, pairs: list[Any]) -> tuple[list[Part], list[Floats]]:
    inputs, columns = [], []
    for pair in pairs:
        if not isinstance(pair, (tuple, list)) or len(pair) != 2:
            shown = getattr(pair, "name", pair)
            raise TypeError(f"inputs takes (component, values) pairs, not {shown!r}")
        item, values = _input(model, pair[0]), pair[1]
        is_single = isinstance(values, str) or _is_quantity(values)
        values = list(values) if isinstance(values, Iterable) and not is_single else [values]
        if not values:
            raise ValueError(f"the input {item.name} has no values")
        inputs.append(item)
        columns.append(np.array([_number(item, *numbered) for numbered in enumerate(values)]))
    if not inputs:
        raise ValueError("inputs is empty")
    return inputs, columns


def _is_quantity(value: object) -> bool:
    """Return whether it is one of Pyomo's numeric objects, such as a number with units."""
    return hasattr(value, "is_numeric_type") and value.is_numeric_type()


def _number(item: Part, place: int, value: Any) -> float:
    """Return a value as a finite number in the input's units."""
    if _is_quantity(value):
        try:
            value = in_units_of(item, value)
        except ValueError as error:
            what = f"value {place} of the input {item.name} is {value}"
            raise ValueError(f"{what}, and {error}") from None
    if not isinstance(value, (Real, np.bool_)) or not np.isfinite(float(value)):
        what = f"value {place} of the input {item.name} is {value!r}"
        raise ValueError(f"{what}, and no finite number")
    return float(value)


def _input(model: Model, key: Any) -> Part:
    item = _component(model, key, "inputs")
    if objects.is_indexed(item):
        if len(item) != 1:
            raise ValueError(f"the input {item.name} is indexed; name one of its members")
        item = next(iter(item.values()))
    if is_mutable(item) or (objects.is_single_variable(item) and item.fixed):
        if item(exception=False) is None:
            raise ValueError(f"the input {item.name} has no value; give it any")
        return item
    remedy = "fix it" if objects.is_single_variable(item) else "a Param needs mutable=True"
    fault = "is neither a fixed variable nor a mutable parameter"
    raise ValueError(f"the input {getattr(item, 'name', item)} {fault}; {remedy}")


def inputs_of(model: Model, given: Any) -> Iterator[Part]:
    """Yield the inputs that are given. An indexed component stands for its members."""
    if isinstance(given, IndexedComponent_slice):
        given = list(given)
    if isinstance(given, Iterable) and not isinstance(given, str) and not is_component(given):
        yield from (member for item in given for member in inputs_of(model, item))
    elif given is not None:
        item = _component(model, given, "inputs")
        if not objects.is_indexed(item):
            yield _input(model, item)
        elif getattr(item, "mutable", True):
            yield from (_input(model, member) for member in item.values())
        else:  # Its members are bare numbers.
            raise ValueError(f"the input {item.name} can't change; a Param needs mutable=True")


def outputs_of(model: Model, given: Any) -> Iterator[tuple[str, NumericValue]]:
    """Yield each output that is given, with the name of its column."""
    if isinstance(given, IndexedComponent_slice):
        given = list(given)
    if isinstance(given, Mapping):
        for name, item in given.items():
            if len(found := list(outputs_of(model, item))) != 1:
                raise ValueError(f"the output {name!r} must be one variable or expression")
            yield str(name), found[0][1]
    elif isinstance(given, Iterable) and not isinstance(given, str) and not is_component(given):
        yield from (pair for item in given for pair in outputs_of(model, item))
    elif given is not None:
        item = _component(model, given, "outputs")
        for member in item.values() if objects.is_indexed(item) else [item]:
            if not _is_quantity(member):
                name = member.name if is_component(member) else member
                raise TypeError(f"outputs takes variables and expressions, not {name}")
            _refuse_foreign(model, member)
            yield member.name if is_component(member) else str(member), member


def _refuse_foreign(model: Model, output: NumericValue) -> None:
    """Refuse variables of another model, which would never change. Those in no model may stay."""
    home = objects.model_of(model)
    for part in [output] if is_component(output) else list_objects([output])[0]:
        owner = objects.model_of(part) if is_component(part) else None
        if not any(owner is other for other in (home, part, None)):
            raise ValueError(f"outputs names {part.name}, which belongs to another model")


def find_place(model: Model, places: Mapping[str | int, int], key: Any) -> int | None:
    """Look up a name, a component or an expression in a table that is keyed by names and ids."""
    if isinstance(key, str):
        if key in places:
            return places[key]
        key = find_by_name(model, key)  # A port or a reference gives a variable another name.
    if objects.is_indexed(key) and len(key) == 1:
        key = next(iter(key.values()))
    if id(key) in places:
        return places[id(key)]
    is_expression = hasattr(key, "is_expression_type") and key.is_expression_type()
    return places.get(str(key)) if is_expression else None


def is_a_path(model: Model, places: Mapping[str | int, int], key: Any) -> bool:
    """Return whether the first argument of a `plot` is the figure's path, and not an output."""
    is_unknown = isinstance(key, (str, os.PathLike)) and find_place(model, places, key) is None
    return is_unknown and bool(Path(key).suffix)


def import_pandas() -> Any:
    try:
        return import_module("pandas")
    except ImportError as error:
        raise ImportError("this needs pandas; run pip install pandas") from error


def _component(model: Model, key: Any, keyword: str) -> Any:
    if (item := find_by_name(model, key) if isinstance(key, str) else key) is None:
        raise ValueError(f"{keyword} names {key!r}, which is not in the model")
    if is_component(item):
        objects.require_same_model(model, item, keyword)
    return item
