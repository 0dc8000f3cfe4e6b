"""Starting ranks. Files here import mpi4py and petsc4py only inside what the ranks run."""

import os
import pickle
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

# An exception aborts all ranks at once: at exit, PETSc would wait for the others.
_CALL = """
import importlib.util, pickle, sys, time, traceback
from pathlib import Path
from mpi4py import MPI

def abort(*error):
    traceback.print_exception(*error)
    time.sleep(0.5)
    MPI.COMM_WORLD.Abort(1)

sys.excepthook = abort
folder = Path(sys.argv[1])
file, name = sys.argv[2:]
del sys.argv[1:]
spec = importlib.util.spec_from_file_location(Path(file).stem, file)
module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(module)
result = getattr(module, name)(MPI.COMM_WORLD, *pickle.loads((folder / "arguments").read_bytes()))
(folder / str(MPI.COMM_WORLD.rank)).write_bytes(pickle.dumps(result))
"""
# More ranks than cores, and no banners of the launcher's own. MPICH needs no telling.
_OPEN_MPI = {
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_orte_execute_quiet": "1",
}


@pytest.fixture(scope="session")
def launch():
    """`launch(ranks, *arguments, env=None)` starts `mpiexec -n ranks python *arguments`."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    launcher = shutil.which("mpiexec", path=path)
    if not (launcher and find_spec("mpi4py") and find_spec("petsc4py")):
        pytest.fail("These tests need mpiexec and the mpi extra: see docs/clusters.md.")

    def start(ranks, *arguments, env=None):
        return subprocess.Popen(
            [launcher, "-n", str(ranks), sys.executable, *map(str, arguments)],
            env=os.environ | _OPEN_MPI | (env or {}),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    return start


@pytest.fixture(scope="session")
def mpiexec(launch):
    """`mpiexec(ranks, *arguments)` runs them to the end. `env` adds to the environment."""

    def run(ranks, *arguments, timeout=300, env=None):
        with launch(ranks, *arguments, env=env) as process:
            try:
                out, err = process.communicate(timeout=timeout)
            except subprocess.TimeoutExpired:
                _end(process)
                pytest.fail(f"The ranks hung:\n{process.communicate()[1]}")
            except BaseException:
                _end(process)
                raise
        return subprocess.CompletedProcess(process.args, process.returncode, out, err)

    return run


@pytest.fixture(scope="session")
def on_ranks(mpiexec, tmp_path_factory):
    """`on_ranks(ranks, function, *args)` lists each rank's `function(communicator, *args)`.

    The function is at the top level of its test file. Arguments and results are pickled.
    """

    def call(ranks, function, *args, timeout=300, env=None):
        folder = tmp_path_factory.mktemp("ranks")
        (folder / "arguments").write_bytes(pickle.dumps(args))
        where = (folder, function.__code__.co_filename, function.__name__)
        done = mpiexec(ranks, "-c", _CALL, *where, timeout=timeout, env=env)
        assert done.returncode == 0, done.stdout + done.stderr
        return [pickle.loads((folder / str(rank)).read_bytes()) for rank in range(ranks)]

    return call


def _end(process):
    import psutil

    launcher = psutil.Process(process.pid)
    for one in [*launcher.children(recursive=True), launcher]:
        if one.is_running():
            one.kill()
