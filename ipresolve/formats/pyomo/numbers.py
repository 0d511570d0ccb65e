"""The numbers of a model, which may be NumPy's scalars, or its arrays of one element."""

from typing import Any

import numpy as np
from pyomo.core.base import NumericValue

from ipresolve.problem.graph import Floats


def real(number: Any) -> float:
    """Convert to a float. Raises TypeError or ValueError if it is no single real number."""
    return float(number.item() if isinstance(number, np.ndarray) else number)


def reals(numbers: list[Any], missing: float) -> Floats:
    """Convert to an array of floats, with `missing` in place of None."""
    given = [missing if number is None else number for number in numbers]
    if any(issubclass(kind, np.ndarray) for kind in set(map(type, given))):
        given = list(map(real, given))
    return np.array(given, float)


def value_of(parameter: NumericValue) -> float:
    """Return the parameter's value, or NaN if it has no real one."""
    try:
        return real(parameter if isinstance(parameter, np.ndarray) else parameter(exception=False))
    except (TypeError, ValueError):
        return np.nan


def is_nan(item: object) -> bool:
    """Return whether the value is NaN, as opposed to absent or not a number at all."""
    number = item(exception=False) if callable(item) else item
    return isinstance(number, (float, np.floating, np.ndarray)) and bool(np.isnan(number).all())


def addresses(objects: np.ndarray) -> np.ndarray:
    """Return each object's `id` without visiting it, as an object array stores just those."""
    return np.frombuffer(objects.tobytes(), np.uintp)
