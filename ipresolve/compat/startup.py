"""Importing the libraries that we need, in the way that takes least time.

Numba asks for SciPy, and Pyomo hooks that import to load `scipy.stats` at once, which takes half a
second. Without the hook it still does so when it first uses SciPy itself.
"""

import contextlib
import importlib
import sys

# Pyomo's hook on NumPy registers its number types, so it must run. And Pyomo's first import would
# finish loading a SciPy that came before it.
import numpy  # noqa: F401
import pyomo.common  # noqa: F401

from ipresolve.runtime.garbage import collector_paused

_finders = sys.meta_path
sys.meta_path = [finder for finder in _finders if not type(finder).__module__.startswith("pyomo.")]
try:
    importlib.import_module("scipy")
finally:
    sys.meta_path = _finders

with collector_paused():
    importlib.import_module("ipresolve.api.run")
    importlib.import_module("ipresolve.compat.plugin")
    # An older Pyomo has no new solver interface, or one with other names.
    with contextlib.suppress(ImportError):
        importlib.import_module("ipresolve.compat.plugin_v2")
