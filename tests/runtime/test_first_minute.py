"""An install whose cache is still empty."""

import os
import signal
import subprocess
import sys
import time

import pytest

from ipresolve.command.main import main
from ipresolve.runtime.budget import clock_stopped, now
from tests.api.test_solve import is_running

SMALL = """
import sys
import ipresolve
from ipresolve.runtime.kernels import helpers
from tests.api.test_solve import example
model = example()
ipresolve.solve(model)
print(model.x.value.hex(), *(process.pid for process in helpers._running), flush=True)
sys.stdin.read()
"""
LARGE = """
import numpy as np
from ipresolve.runtime.budget import now
from ipresolve.runtime.kernels.decorators import KERNELS
from ipresolve.structure.pattern import Pattern
from ipresolve.structure.triangular import greedy
import time
size = 50_000
start = np.arange(size + 1, dtype=np.int32)
ours, real = now(), time.perf_counter()
pivots = len(greedy(Pattern(start, start[:-1], np.ones(size, bool), size)).rows)
compiled = sum(sum(code.run.stats.cache_misses.values()) for code in KERNELS if code.run)
print(pivots, compiled, (time.perf_counter() - real) - (now() - ours))
"""


def started(script, cache=None):
    environment = os.environ | ({"NUMBA_CACHE_DIR": str(cache)} if cache else {})
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, "-c", script], env=environment, text=True, **pipes)


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_small_solve_waits_for_no_compiler_and_leaves_no_process(tmp_path, is_killed):
    process = started(SMALL, tmp_path)
    value, *helpers = process.stdout.readline().split()
    if is_killed:
        process.send_signal(signal.SIGKILL)
    assert "compiling" not in process.communicate()[1]
    assert helpers or len(os.sched_getaffinity(0)) == 1
    assert not any(map(is_running, helpers))
    assert started(SMALL).communicate()[0].split() == [value]


def test_processes_that_share_a_cache_compile_a_kernel_once(tmp_path):
    processes = [started(LARGE, tmp_path) for _ in range(3)]
    outputs = [process.communicate() for process in processes]
    pivots, compiled, uncounted = zip(*(map(float, out.split()) for out, _ in outputs), strict=True)
    assert pivots == (50_000,) * 3 and sum(compiled) <= 1 and min(uncounted) > 0
    assert any("compiling, once per install" in said for _, said in outputs)


def test_the_clock_stands_still_while_anyone_holds_it():
    with clock_stopped():
        before = now()
        with clock_stopped():
            time.sleep(0.01)
        assert now() == before
    assert now() > before


def test_the_command_compiles(capsys):
    assert main(["--compile"]) == 0 and "compiled in" in capsys.readouterr().out
    assert main(["--compile", "model.nl"]) == 2
