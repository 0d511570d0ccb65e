"""A lower bound is true only if some run of the tests has that very version."""

import os
import platform
import subprocess
import sys
from importlib.metadata import version

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

import dev

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

PROJECT = tomllib.loads((dev.ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
with_the_oldest = pytest.mark.skipif(
    not os.environ.get("REQUIRE_OLDEST"), reason="for python dev.py oldest"
)


def lower_bounds(extras):
    lines = [*PROJECT["dependencies"], *(line for extra in extras for line in EXTRAS[extra])]
    return [
        (need.name, next((part.version for part in need.specifier if part.operator == ">="), None))
        for need in map(Requirement, lines)
        if need.name != "ipresolve" and (need.marker is None or need.marker.evaluate())
    ]


def test_every_dependency_has_a_lower_bound():
    assert [name for name, bound in lower_bounds(EXTRAS) if bound is None] == []


def test_the_manual_gives_the_bounds_that_users_meet():
    page = (dev.ROOT / "docs" / "how-to" / "install.md").read_text("utf-8").lower()
    bounds = [*lower_bounds(["solve", "plot", "parts", "cases"]), *dev.OLDEST_PROGRAMS.items()]
    assert [name for name, bound in bounds if f"{name} {bound}" not in page] == []


@with_the_oldest
def test_the_lowest_declared_versions_are_the_installed_ones():
    bounds = lower_bounds(EXTRAS.keys() - {"lint", "docs"})
    assert [name for name, bound in bounds if Version(version(name)) != Version(bound)] == []


@with_the_oldest
def test_python_and_ipopt_are_the_oldest():
    assert PROJECT["requires-python"] == ">=" + ".".join(platform.python_version_tuple()[:2])
    said = subprocess.run(["ipopt", "-v"], capture_output=True, text=True, check=True).stdout
    assert said.startswith(f"Ipopt {dev.OLDEST_PROGRAMS['ipopt']} ")
