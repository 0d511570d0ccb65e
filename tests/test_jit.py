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
from ipresolve.jit import kernel

@kernel
def ask():
    return answer()
"""
CALLEE = """
from ipresolve.jit import compiled

@compiled
def answer():
    return {}
"""


@pytest.fixture
def install(tmp_path):
    """A package with our way of compiling and one small kernel."""
    package = tmp_path / "ipresolve"
    package.mkdir()
    for name in ("jit.py", "garbage.py"):
        shutil.copy(PACKAGE / name, package)
    for name, text in (("__init__", ""), ("caller", CALLER), ("callee", CALLEE.format(1))):
        (package / f"{name}.py").write_text(text)
    return package


def ask(install, user_cache):
    environment = {**os.environ, "XDG_CACHE_HOME": str(user_cache)}
    environment.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, "-B", "-c", "from ipresolve.caller import ask; print(ask())"]
    done = subprocess.run(
        command, cwd=install.parent, env=environment, capture_output=True, text=True, check=True
    )
    return int(done.stdout), done.stderr.count("compiling")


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


def test_imports_are_written_so_that_the_fingerprint_follows_them():
    unseen = re.compile(
        r"^\s*(from \.|import ipresolve|from ipresolve import)|^ +from ipresolve", re.M
    )
    files = [path for path in PACKAGE.rglob("*.py") if path.name != "__init__.py"]
    assert [path.name for path in files if unseen.search(path.read_text(encoding="utf-8"))] == []


def test_the_warm_up_reaches_every_kernel_but_the_nl_readers():
    script = """
import sys, ipresolve
from ipresolve import jit, warm_up
made, original = set(), jit._cached_dispatcher
jit._cached_dispatcher = lambda function, key: made.add(function) or original(function, key)
warm_up.use_the_kernels()
warm_up.use_the_strong_kernels()
ipresolve.tear([[1] * 3] * 3)
print(len(made))
"""
    texts = (
        path.read_text(encoding="utf-8")
        for path in PACKAGE.rglob("*.py")
        if path.name != "scanner.py"
    )
    declared = sum(text.count("@kernel\n") for text in texts)
    assert int(subprocess.check_output([sys.executable, "-c", script])) == declared
