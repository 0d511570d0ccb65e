"""Importing SciPy, which Numba asks for, without the half second that Pyomo would add.

Pyomo hooks the import of SciPy to load `scipy.stats` at once. Without the hook it still does so
when it first uses SciPy itself.
"""

import importlib
import sys

import numpy  # noqa: F401  (Pyomo's hook on NumPy registers its number types, so it must run.)

_finders = sys.meta_path
sys.meta_path = [finder for finder in _finders if not type(finder).__module__.startswith("pyomo.")]
try:
    importlib.import_module("scipy")
finally:
    sys.meta_path = _finders
