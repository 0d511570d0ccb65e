import os
import shutil

import pyomo_pounce  # noqa: F401  (registers the solver)
import pytest
from hypothesis import HealthCheck, settings

from ipresolve.backends import process
from ipresolve.command.compile_all import compile_all

# No deadline, because the first example may have to compile.
_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", derandomize=True, max_examples=150, **_COMMON)
settings.register_profile("thorough", max_examples=5000, **_COMMON)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(scope="session", autouse=True)
def _compiled():
    """Compile first, or else the helpers' progress would decide which tests run machine code."""
    compile_all()


def _require_ipopt():
    if shutil.which("ipopt") is None:
        (pytest.fail if os.environ.get("REQUIRE_IPOPT") else pytest.skip)("Ipopt isn't on the PATH")


@pytest.fixture
def ipopt():
    _require_ipopt()
    return "ipopt"


@pytest.fixture(params=["ipopt", "pounce"])
def solver(request, monkeypatch):
    """The name of each real solver, which is also made the default."""
    if request.param == "ipopt":
        _require_ipopt()
    else:
        monkeypatch.setattr(process, "_ipopt", lambda: None)
    return request.param
