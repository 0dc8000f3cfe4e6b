"""Every benchmark, one after the other: `python -m benchmarks`. Run it on an idle machine."""

import os
import platform
import subprocess
import sys
from importlib.metadata import version

import psutil

PACKAGES = ("pfpipe", "numpy", "scipy", "numba", "fipy", "pycalphad", "symengine", "dask", "zarr")

memory = psutil.virtual_memory().total / 2**30
print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB")
print(f"Python {platform.python_version()}, " + ", ".join(f"{p} {version(p)}" for p in PACKAGES))
for name in (
    "release",
    "solver",
    "coarsening",
    "components",
    "ranks",
    "mechanics",
    "tables",
    "on_demand",
    "databases",
    "check",
    "nucleation",
    "output",
    "reports",
    "trial",
):
    print(f"\n## {name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
