"""What a run loads, and the process that compiles ahead of it."""

import json
import pickle
import subprocess
import sys

import pytest
import xarray as xr

from pfpipe.pipelines import case_tables, load_case, run
from pfpipe.pipelines.parallel import permission
from pfpipe.pipelines.running import forerunner
from pfpipe.precompute import TableError, machine, open_tables
from pfpipe.precompute.opening import read_tables

REHEARSE_AND_RUN = """
import gc, json, sys
from pfpipe.pipelines import build_problem, load_case, run
from pfpipe.precompute.compiling import dispatch
from pfpipe.solver.rehearsal import rehearse

if sys.argv[2]:
    run(sys.argv[1], sys.argv[2], report=False)
    kernels = [own for own in gc.get_objects() if type(own) is dispatch.Kernel]
    calls = [(kernel, types) for kernel in kernels for types in kernel.signatures]
else:
    with dispatch.interpreted() as calls:
        rehearse(build_problem(load_case(sys.argv[1])), 2)
print(json.dumps([list(sys.modules), [f"{kernel.__name__}{types}" for kernel, types in calls]]))
"""
SLOW_TO_IMPORT = {
    *("dask", "fipy", "fsspec", "matplotlib", "pandas", "pint", "pycalphad", "xarray", "zarr"),
    *("scipy.linalg", "scipy.optimize", "scipy.sparse", "scipy.spatial", "scipy.special"),
    *("coverage", "numba.np.arrayobj", "numba.np.linalg"),  # with the rest of its compiler
}


def modules_and_kernels(case, output=""):
    command = [sys.executable, "-c", REHEARSE_AND_RUN, str(case), str(output)]
    return map(set, json.loads(subprocess.check_output(command)))


@pytest.fixture(scope="module")
def cached_run(small_case, tmp_path_factory):
    folder = tmp_path_factory.mktemp("start")
    run(small_case, folder / "first", report=False)
    return tuple(modules_and_kernels(small_case, folder / "second"))


def test_a_cached_run_imports_no_slow_library(cached_run):
    assert not cached_run[0] & SLOW_TO_IMPORT


def test_the_rehearsal_calls_nearly_the_kernels_of_the_run(cached_run, small_case):
    real, (_, rehearsed) = cached_run[1], modules_and_kernels(small_case)
    assert len(real ^ rehearsed) <= len(real) / 5, sorted(own[:30] for own in real ^ rehearsed)


def test_tables_read_directly_are_those_that_xarray_reads(small_case):
    path = case_tables(small_case)
    xr.testing.assert_identical(read_tables(path).dataset, open_tables(path).dataset)
    with pytest.raises(TableError, match="damaged"):
        read_tables(path.parent)


def test_the_forerunner_ends_with_its_pipe(small_case):
    stuck = "from pfpipe.pipelines.running import forerunner as f; import time; "
    stuck += "f.rehearse = lambda *_: time.sleep(600); f.main()"
    task = pickle.dumps(load_case(small_case))
    subprocess.run([sys.executable, "-c", stuck], input=task, check=True, timeout=100)


@pytest.mark.parametrize(
    ("limit", "starts"),
    [(None, 1), *((name, 0) for name in ("library", "ranks", "workers", "case", "omp", "cores"))],
)
def test_a_forerunner_starts_only_where_a_second_core_may_be_used(monkeypatch, limit, starts):
    started = []
    monkeypatch.setattr(forerunner._Forerunner, "on_start", started.append)
    monkeypatch.setattr(forerunner.hermite.evaluate, "was_never_compiled", lambda: True)
    monkeypatch.setattr(permission, "_granted", limit != "library")
    monkeypatch.setattr(machine, "cores", lambda: 1 if limit == "cores" else 2)
    monkeypatch.setenv("OMP_NUM_THREADS", "1" if limit == "omp" else "2")
    case = load_case("ni-al-planar", ["solver.threads=1"] if limit == "case" else [])
    with forerunner.compiling_ahead(case, 1 if limit == "workers" else None, limit == "ranks"):
        assert len(started) == starts
