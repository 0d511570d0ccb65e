"""Importing SciPy in the way that takes least time, and registering our solvers."""

import contextlib
import importlib.machinery
import importlib.util
import sys

# Pyomo's hook on NumPy registers its number types, so it must run. And Pyomo's first import would
# finish loading a SciPy that came before it.
import numpy  # noqa: F401
import pyomo.common  # noqa: F401

from ipresolve.runtime.garbage import collector_paused

# Numba needs SciPy. After a usual import Pyomo would load scipy.stats, which takes half a second.
if "scipy" not in sys.modules and (_spec := importlib.machinery.PathFinder.find_spec("scipy")):
    assert _spec.loader is not None
    sys.modules["scipy"] = importlib.util.module_from_spec(_spec)
    _spec.loader.exec_module(sys.modules["scipy"])

with collector_paused():
    importlib.import_module("ipresolve.api.run")
    _plugin = importlib.import_module("ipresolve.compat.plugin")
    # An older Pyomo has no new solver interface, or one with other names.
    with contextlib.suppress(ImportError):
        importlib.import_module("ipresolve.compat.plugin_v2")
    _plugin.register_with_idaes()
