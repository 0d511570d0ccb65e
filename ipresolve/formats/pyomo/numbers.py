"""The numbers of a model, which may be NumPy's scalars, or its arrays of one element."""

from typing import Any

import numpy as np
from pyomo.core.base import NumericValue

from ipresolve.problem.graph import Floats


def real(number: Any) -> float:
    """Raises TypeError or ValueError if it is no single real number."""
    return float(number.item() if isinstance(number, np.ndarray) else number)


def reals(numbers: list[Any], missing: float) -> Floats:
    """With `missing` in place of None."""
    given = [missing if number is None else number for number in numbers]
    if any(issubclass(kind, np.ndarray) for kind in set(map(type, given))):
        given = list(map(real, given))
    return np.array(given, float)


def value_of(parameter: NumericValue) -> float:
    """NaN if it has no real one."""
    try:
        return real(parameter if isinstance(parameter, np.ndarray) else parameter(exception=False))
    except (TypeError, ValueError):
        return np.nan


def is_nan(item: object) -> bool:
    """As opposed to having no value, or one that is no number."""
    number = item(exception=False) if callable(item) else item
    return isinstance(number, (float, np.floating, np.ndarray)) and bool(np.isnan(number).all())


def addresses(objects: np.ndarray) -> np.ndarray:
    """The `id` of each, without a visit to any: an array of objects holds just those."""
    return np.frombuffer(objects.tobytes(), np.uintp)
