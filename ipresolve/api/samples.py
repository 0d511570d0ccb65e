"""The inputs and outputs of a sweep, as the user gives them."""

import os
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from ipresolve.formats.pyomo.kernel import is_kernel, model_of
from ipresolve.formats.pyomo.nodes import is_component
from ipresolve.formats.pyomo.symbols import is_mutable
from ipresolve.formats.tables import read_samples
from ipresolve.problem.graph import Floats

_MOST_POINTS = 10_000_000


def samples_of(model: Any, given: Any) -> tuple[list[Any], Floats]:
    """The inputs, and a row of their values for each point."""
    if isinstance(given, (str, os.PathLike)):
        keys, points = read_samples(Path(given), lambda name: named(model, name) is not None)
    elif hasattr(given, "columns") and hasattr(given, "items"):
        keys, columns = _columns(given.items())
        points = np.transpose(columns)
    elif isinstance(given, Iterable) and not is_component(given):
        keys, columns = _columns(given.items() if hasattr(given, "items") else given)
        if (count := np.prod([float(len(own)) for own in columns])) > _MOST_POINTS:
            raise ValueError(f"the grid has {count:.3g} points; pass a table of samples instead")
        points = np.transpose([own.ravel() for own in np.meshgrid(*columns, indexing="ij")])
    else:
        raise TypeError(
            "inputs must be (component, values) pairs, a mapping, a DataFrame or a CSV file"
        )
    inputs = [_input(model, key) for key in keys]
    for place, own in enumerate(inputs):
        if any(own is other for other in inputs[:place]):
            raise ValueError(f"inputs names {own.name} twice")
    return inputs, np.ascontiguousarray(points)


def named(model: Any, name: str) -> Any:
    """By its name in the block, or its full one. None if there is none."""
    if is_kernel(model):
        return next((own for own in model_of(model).components() if own.name == name), None)
    for block in (model, model_of(model)):
        try:
            found = block.find_component(name)
        except Exception:  # Pyomo's parser refuses other text in many ways.
            continue
        if found is not None and found is not block:
            return found
    return None


def _columns(pairs: Iterable[Any]) -> tuple[list[Any], list[Floats]]:
    keys, columns = [], []
    for pair in pairs:
        if not isinstance(pair, (tuple, list)) or len(pair) != 2:
            raise TypeError(
                f"inputs takes (component, values) pairs, not {getattr(pair, 'name', pair)!r}"
            )
        key, values = pair
        values = (
            list(values)
            if isinstance(values, Iterable) and not isinstance(values, str)
            else [values]
        )
        name = getattr(key, "name", key)
        for place, value in enumerate(values):
            if not isinstance(value, (Real, np.bool_)) or not np.isfinite(float(value)):
                raise ValueError(
                    f"value {place} of the input {name} is {value!r}, and no finite number"
                )
        if not values:
            raise ValueError(f"the input {name} has no values")
        keys.append(key)
        columns.append(np.array(values, float))
    if not keys:
        raise ValueError("inputs is empty")
    return keys, columns


def _input(model: Any, key: Any) -> Any:
    item = _own(model, key, "inputs")
    if getattr(item, "is_indexed", bool)():
        if len(item) != 1:
            raise ValueError(f"the input {item.name} is indexed; name one of its members")
        item = next(iter(item.values()))
    if is_mutable(item) or (getattr(item, "is_variable_type", bool)() and item.fixed):
        if item(exception=False) is None:
            raise ValueError(f"the input {item.name} has no value; give it any")
        return item
    cure = "fix it" if getattr(item, "is_variable_type", bool)() else "a Param needs mutable=True"
    name = getattr(item, "name", item)
    raise ValueError(
        f"the input {name} is neither a fixed variable nor a mutable parameter; {cure}"
    )


def outputs_of(model: Any, given: Any) -> Iterator[tuple[str, Any]]:
    """Each with the name of its column."""
    if isinstance(given, IndexedComponent_slice):
        given = list(given)
    if isinstance(given, Mapping):
        yield from (
            (str(name), own)
            for name, item in given.items()
            for _, own in _single(model, item, name)
        )
    elif isinstance(given, Iterable) and not isinstance(given, str) and not is_component(given):
        yield from (pair for item in given for pair in outputs_of(model, item))
    elif given is not None:
        item = _own(model, given, "outputs")
        for own in item.values() if getattr(item, "is_indexed", bool)() else [item]:
            if not getattr(own, "is_numeric_type", bool)():
                name = own.name if is_component(own) else own
                raise TypeError(f"outputs takes variables and expressions, not {name}")
            yield own.name if is_component(own) else str(own), own


def _single(model: Any, item: Any, name: Any) -> list[tuple[str, Any]]:
    if len(found := list(outputs_of(model, item))) != 1:
        raise ValueError(f"the output {name!r} must be one variable or expression")
    return found


def _own(model: Any, key: Any, keyword: str) -> Any:
    if (item := named(model, key) if isinstance(key, str) else key) is None:
        raise ValueError(f"{keyword} names {key!r}, which is not in the model")
    if is_component(item) and model_of(item) is not model_of(model):
        raise ValueError(f"{keyword} names {item.name}, which belongs to another model")
    return item
