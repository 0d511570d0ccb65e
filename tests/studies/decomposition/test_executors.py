import multiprocessing
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster

import ipresolve
from cases.models import control
from ipresolve.backends.process import find_executable
from tests.solving.fakes import fake_solver
from tests.studies.decomposition.checks import assert_as_whole

ROOT = Path(__file__).parents[3]
UNDER_MPI = """
from mpi4py.futures import MPIPoolExecutor
from cases.models import control
from tests.studies.decomposition.checks import assert_as_whole
from tests.studies.sweeps.checks import assert_swept
if __name__ == "__main__":
    with MPIPoolExecutor() as pool:
        assert_as_whole(control.tracking(), partition=4, executor=pool)
        assert_swept(pool)
    print("solved")
"""


def killing_its_worker(folder, marker):
    """Unless the marker exists, which it then creates."""
    script = f"""
try:
    os.mkdir({str(marker)!r})
    os.kill(os.getppid(), signal.SIGKILL)
except FileExistsError:
    os.execv({find_executable(None)!r}, sys.argv)"""
    return fake_solver(folder, script)


def test_a_worker_gets_its_arrays_once():
    sizes = []

    class Weighing(ThreadPoolExecutor):
        def submit(self, call):
            sizes.append(len(pickle.dumps(call)))
            return super().submit(call)

    with Weighing(2) as pool:
        assert_as_whole(control.furnace(200, 1), partition=2, overlap=1, executor=pool)
    assert len(sizes) > 2 and 20 * max(sizes[2:]) < min(sizes[:2])


def test_processes_and_one_that_dies(tmp_path):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_as_whole(control.tracking(), partition=4, executor=pool)
        solver = killing_its_worker(tmp_path, tmp_path / "killed")
        with pytest.raises(ipresolve.WorkerError, match="died"):
            ipresolve.solve(control.tracking(), solver, decompose="schwarz", executor=pool)


def test_dask_and_a_worker_that_dies(tmp_path):
    keywords = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(**keywords) as cluster, Client(cluster) as client:
        assert_as_whole(control.tracking(), partition=4, executor=client.get_executor())
        solver = killing_its_worker(tmp_path, tmp_path / "killed")
        assert_as_whole(control.tracking(), partition=4, executor=client, solver=solver)
    assert (tmp_path / "killed").exists()


def test_mpi(tmp_path):
    """As CONTRIBUTING.md installs it."""
    home = Path(shutil.which("mpiexec") or "/no/bin/mpiexec").resolve().parents[1]
    if not (home / "mpi4py").exists():
        (pytest.fail if os.environ.get("REQUIRE_IPOPT") else pytest.skip)("there is no MPI")
    (tmp_path / "job.py").write_text(UNDER_MPI)
    command = [
        home / "bin/mpiexec",
        "-n",
        "3",
        sys.executable,
        "-m",
        "mpi4py.futures",
        tmp_path / "job.py",
    ]
    paths = {"PYTHONPATH": f"{ROOT}:{home}/mpi4py", "MPI4PY_LIBMPI": f"{home}/lib/libmpi.so"}
    done = subprocess.run(
        command, env=os.environ | paths, capture_output=True, text=True, timeout=120
    )
    assert "solved" in done.stdout, done.stderr


@pytest.mark.parametrize("pool", ["None", "futures.ProcessPoolExecutor(2)"])
def test_ctrl_c_leaves_no_process_behind(pool, tmp_path):
    solver = fake_solver(
        tmp_path, f"open({str(tmp_path)!r} + f'/{{os.getpid()}}.pid', 'w'); time.sleep(600)"
    )
    script = f"""
from concurrent import futures
import ipresolve, signal
from cases.models import control
signal.signal(signal.SIGINT, signal.default_int_handler)
keywords = dict(decompose="schwarz", partition=8, executor={pool})
ipresolve.solve(control.tracking(), {str(solver)!r}, **keywords)"""
    job = subprocess.Popen([sys.executable, "-c", script], cwd=ROOT, start_new_session=True)
    while not list(tmp_path.glob("*.pid")) and job.poll() is None:
        time.sleep(0.1)
    time.sleep(0.5)
    os.killpg(job.pid, signal.SIGINT)
    assert job.wait(60) == -signal.SIGINT
    assert not [path for path in tmp_path.glob("*.pid") if psutil.pid_exists(int(path.stem))]
