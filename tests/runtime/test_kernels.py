"""The cache of compiled code."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ipresolve

PACKAGE = Path(ipresolve.__file__).parent
CALLER = """
from ipresolve.callee import answer
from ipresolve.runtime.kernels.decorators import kernel

@kernel
def ask():
    return answer()
"""
CALLEE = """
from ipresolve.runtime.kernels.decorators import compiled

@compiled
def answer():
    return {}
"""
ASKING = """
from ipresolve.caller import ask
from ipresolve.runtime.kernels.decorators import KERNELS, Policy, policy
with policy(Policy.COMPILE):
    print(ask(), sum(KERNELS[0].run.stats.cache_misses.values()))
"""


def declared_kernels():
    """Other tests make more, out of functions that only kernels may call."""
    return sum(path.read_text("utf-8").count("@kernel\n") for path in PACKAGE.rglob("*.py"))


@pytest.fixture
def install(tmp_path):
    """A package with our way of compiling and one small kernel."""
    package = tmp_path / "ipresolve"
    package.mkdir()
    shutil.copytree(
        PACKAGE / "runtime", package / "runtime", ignore=shutil.ignore_patterns("*.pyc")
    )
    for name, text in (("__init__", ""), ("caller", CALLER), ("callee", CALLEE.format(1))):
        (package / f"{name}.py").write_text(text)
    return package


def ask(install, user_cache):
    environment = {**os.environ, "XDG_CACHE_HOME": str(user_cache)}
    environment.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, "-B", "-c", ASKING]
    done = subprocess.run(
        command, cwd=install.parent, env=environment, capture_output=True, text=True, check=True
    )
    return tuple(map(int, done.stdout.split()))


def test_a_change_in_a_callees_file_is_noticed(install, tmp_path):
    assert ask(install, tmp_path / "cache") == (1, 1)
    assert ask(install, tmp_path / "cache") == (1, 0)
    (install / "callee.py").write_text(CALLEE.format(2))
    assert ask(install, tmp_path / "cache") == (2, 1)


def test_an_install_that_cannot_be_written_to_works(install, tmp_path):
    # A file in the folder's place blocks even root, which permissions don't.
    (install / "__pycache__").touch()
    assert [ask(install, tmp_path / "cache") for _ in range(2)] == [(1, 1), (1, 0)]
    assert ask(install, install / "__pycache__") == (1, 1)


def test_a_cache_that_can_only_be_read_is_used(install, tmp_path):
    assert ask(install, tmp_path / "cache") == (1, 1)
    # Permissions don't hold root back, so the check itself is made to refuse.
    refusing = "import os; os.access = lambda path, mode: '__pycache__' not in str(path)\n"
    (install / "__init__.py").write_text(refusing)
    assert ask(install, tmp_path / "cache") == (1, 0)


def test_imports_are_written_so_that_the_fingerprint_follows_them():
    unseen = re.compile(
        r"^\s*(from \.|import ipresolve|from ipresolve import)|^ +from ipresolve", re.M
    )
    files = [path for path in PACKAGE.rglob("*.py") if path.name != "__init__.py"]
    assert [path.name for path in files if unseen.search(path.read_text(encoding="utf-8"))] == []


def test_compiling_everything_reaches_every_kernel_in_one_signature():
    script = """
from ipresolve.command.compile_all import use_every_kernel
from ipresolve.runtime.kernels.decorators import KERNELS
use_every_kernel()
print(sum(len(code.run.signatures) for code in KERNELS if code.run))
"""
    assert int(subprocess.check_output([sys.executable, "-c", script])) == declared_kernels()
