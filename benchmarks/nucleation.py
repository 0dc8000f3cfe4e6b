"""Ageing beside atom-probe data and kawin, and what particles cost.

python -m benchmarks.nucleation [alloy] [cost]
"""

import argparse
import tempfile
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
from scipy.constants import Avogadro

from pfpipe.pipelines import build_problem, case_tables, load_case, run
from pfpipe.precompute import open_tables
from pfpipe.solver import Simulation
from pfpipe.tdb.bundled import locate

CASE = "ni-al-cr-ageing"
# Sudbrack and others, Acta Mater. 54 (2006) 3199, at second hand.
HOURS = np.array([0.167, 0.25, 1, 4, 16, 64, 256, 1024])
MEASURED = {
    "Radius, nm": [0.74, 0.75, 0.89, 1.27, 2.1, 2.8, 4.1, 7.7],
    "Number, 1e23/m³": [3.6, 21, 25, 32, 14.9, 4.9, 2.4, 1.1],
    "Fraction, %": [0.11, 0.55, 2.33, 5.2, 8.8, 10, 13.3, 15.6],
}
UNITS = 1e-9, 1e23, 0.01


def mean_field() -> list[np.ndarray]:
    """kawin's time, radius, number density and fraction, on the example's own data."""
    from kawin import precipitation
    from kawin.thermo import MulticomponentThermodynamics

    case = load_case(CASE)
    assert case.interface is not None and case.system.composition is not None
    system, elements = case.system, case.system.components[:-1]
    therm = MulticomponentThermodynamics(
        str(locate(system.database[0])), [system.components[-1], *elements], ["FCC_A1", "FCC_L12"]
    )
    matrix = precipitation.MatrixParameters(elements)
    matrix.initComposition = [case.system.composition[name] for name in elements]
    matrix.nucleationSites.setBulkDensity(Avogadro / system.molar_volume)
    particle = precipitation.PrecipitateParameters("FCC_L12")
    particle.gamma = case.interface.energy
    particle.nucleation.setNucleationType("bulk")
    for own in matrix, particle:
        own.volume.setVolume(system.molar_volume, precipitation.VolumeParameter.MOLAR_VOLUME, 4)
    model = precipitation.PrecipitateModel(matrix, [particle], therm, system.temperature)
    model.setPBMParameters(cMin=1e-10, cMax=4e-9, bins=75, minBins=50, maxBins=100)
    with warnings.catch_warnings(action="ignore"):
        for stage in np.diff(3600 * HOURS, prepend=0):  # its steps are shares of a stage
            model.solve(stage)
    data = model.data
    return [data.time, data.Ravg[:, 0], data.precipitateDensity[:, 0], data.volFrac[:, 0]]


def measured_alloy() -> None:
    """The example, with nothing fitted."""
    with tempfile.TemporaryDirectory() as folder:
        result = run(CASE, Path(folder, "out"), report=False)
        history, volume = result.history, np.prod(result.case.domain.size)
    radius, count, fraction = (
        history[f"{k}_gamma_prime"] for k in ("radius", "particles", "fraction")
    )
    models = {"pfpipe": [history["time"], radius, count / volume, fraction], "kawin": mean_field()}
    print(f"{len(history)} steps, {history['cpu_time'].iloc[-1]:.0f} s of CPU time")
    print("| Hours | | " + " | ".join(f"{hours:g}" for hours in HOURS) + " |")
    for column, ((name, values), unit) in enumerate(zip(MEASURED.items(), UNITS, strict=True), 1):
        rows = {"measured": np.array(values)}
        for model, own in models.items():
            rows[model] = np.interp(3600 * HOURS, own[0], own[column]) / unit
        for model, row in rows.items():
            print(f"| {name} | {model} | " + " | ".join(f"{value:.3g}" for value in row) + " |")


def cost() -> None:
    """The peak memory and the time of a step after the burst, in ever larger boxes."""
    first = None
    for side in 60e-9, 120e-9, 240e-9:
        case = load_case(CASE, {"domain.size": [side] * 3, "domain.cells": [12] * 3})
        simulation = Simulation(build_problem(case), open_tables(case_tables(case)))
        while simulation.time < 900:
            simulation.step(900)
        tracemalloc.start()
        before = simulation.history_row()["cpu_time"]
        for _ in range(5):
            simulation.step(3600)
        row, memory = simulation.history_row(), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        own = np.array([row["particles_gamma_prime"], memory, row["cpu_time"] - before])
        first = own if first is None else first
        print(
            f"{own[0]:,.0f} particles, {memory / own[0] / 1e3:.1f} kB each; "
            + "{:.0f} times as many, {:.0f} times the memory, {:.0f} times the time".format(
                *own / first
            )
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["alloy", "cost"], help="alloy, cost")
    for part in parser.parse_args().parts:
        {"alloy": measured_alloy, "cost": cost}[part]()
