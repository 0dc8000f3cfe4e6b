"""Nucleation from a database, beside kawin's mean field on the same one."""

import numpy as np
import pytest
from scipy.constants import Avogadro, Boltzmann

from pfpipe.pipelines import build_problem, case_tables, load_case, run
from pfpipe.precompute import open_tables
from pfpipe.solver import Simulation
from pfpipe.solver.nucleation import hazard

# The energies are those of the Al-Sc assessment in kawin's examples, from pure FCC Al and HCP Sc.
# The diffusivity is Fujikawa's, as that example takes it.
AL_SC = """
ELEMENT VA VACUUM 0 0 0 !
ELEMENT AL FCC_A1 26.982 0 0 !
ELEMENT SC HCP_A3 44.956 0 0 !
TYPE_DEFINITION % SEQ * !
PHASE FCC_A1 % 2 1 1 !
CONSTITUENT FCC_A1 :AL,SC:VA: !
PHASE AL3SC % 2 0.75 0.25 !
CONSTITUENT AL3SC :AL:SC: !
PARAMETER G(FCC_A1,AL:VA;0) 298.15 0; 3000 N !
PARAMETER G(FCC_A1,SC:VA;0) 298.15 5000; 3000 N !
PARAMETER G(FCC_A1,AL,SC:VA;0) 298.15 -109500+2.5*T; 3000 N !
PARAMETER G(AL3SC,AL:SC;0) 298.15 -39175+1.8*T; 3000 N !
PARAMETER MQ(FCC_A1&SC,*:VA;0) 298.15 -164000-71.24*T; 3000 N !
PARAMETER MQ(FCC_A1&AL,*:VA;0) 298.15 -127200-92.98*T; 3000 N !
"""
MOLAR_VOLUME = 1e-5


def alloy(folder, system, x, kelvin, energy, size=1e-7, end=1.0):
    """Our case, and kawin's thermodynamics, matrix and precipitate."""
    from kawin.precipitation import MatrixParameters, PrecipitateParameters, VolumeParameter
    from kawin.tests.databases import NICRAL_TDB
    from kawin.thermo import BinaryThermodynamics, MulticomponentThermodynamics

    text, phase, base = (AL_SC, "AL3SC", "AL") if system == "al" else (NICRAL_TDB, "FCC_L12", "NI")
    (folder / "alloy.tdb").write_text(text)
    case = {
        "system": {
            "database": folder / "alloy.tdb",
            "components": [*x, base],
            "composition": x,
            "temperature": kelvin,
            "molar_volume": MOLAR_VOLUME,
        },
        "phases": {"matrix": {"tdb_phase": "FCC_A1"}, "new": {"tdb_phase": phase}},
        "interface": {"energy": energy},
        "domain": {"size": [size] * 3, "periodic": ["x", "y", "z"]},
        "initial": {"phase": "matrix"},
        "nucleation": {"phase": "new"},
        "time": {"end": end, "outputs": 1},
    }
    kind = BinaryThermodynamics if len(x) == 1 else MulticomponentThermodynamics
    theirs = kind(text, [base, *x], ["FCC_A1", phase], drivingForceMethod="tangent")
    matrix, precipitate = MatrixParameters(list(x)), PrecipitateParameters(phase)
    matrix.initComposition = np.squeeze(list(x.values())).tolist()
    for own in matrix, precipitate:
        own.volume.setVolume(MOLAR_VOLUME, VolumeParameter.MOLAR_VOLUME, 4)
    matrix.nucleationSites.setBulkDensity(Avogadro / MOLAR_VOLUME)
    precipitate.gamma = energy
    precipitate.nucleation.setNucleationType("bulk")
    return case, theirs, matrix, precipitate


def binary_attachment(therm, x, kelvin, radius, matrix, precipitate, *_, **__):
    """kawin's formula for many components, at the matrix's own composition.

    Its default for a binary leaves out 1/ΔX², which is 16 here.
    """
    from kawin.precipitation.NucleationRate import betaBinary2

    x = np.ravel(x)
    return betaBinary2(therm, x, np.ravel(kelvin), radius, matrix, precipitate, x, 0.25)


@pytest.mark.parametrize(
    ("system", "x", "kelvin", "energy"),
    [
        ("al", {"SC": 1.2e-3}, 573.0, 0.13),
        ("al", {"SC": 2e-3}, 700.0, 0.09),
        ("ni", {"AL": 0.098, "CR": 0.083}, 1073.0, 0.023),
    ],
)
def test_the_rate_barrier_and_radius_are_kawins(tmp_path, system, x, kelvin, energy):
    from kawin.precipitation import NucleationRate as rates

    case, theirs, matrix, precipitate = alloy(tmp_path, system, x, kelvin, energy)
    attachment = binary_attachment if len(x) == 1 else rates.betaMulti
    expected = rates.computeSteadyStateNucleation(
        theirs, matrix.initComposition, kelvin, precipitate, matrix, attachment
    )
    case = load_case(case)
    simulation = Simulation(build_problem(case), open_tables(case_tables(case)))
    simulation.step(1e-9)
    drive = simulation.history_row()["driving_force_new"] / MOLAR_VOLUME
    rate = simulation.checkpoint()["sites"][0, :, hazard.RATE].mean()
    logs = np.log(np.array([rate, expected.nucleation_rate]) * Avogadro / MOLAR_VOLUME)
    print(logs, 2 * energy / drive / expected.Rcrit - 1, expected.Gcrit / Boltzmann / kelvin)
    assert 2 * energy / drive == pytest.approx(expected.Rcrit, rel=0.01)
    assert 16 * np.pi * energy**3 / (3 * drive**2) == pytest.approx(expected.Gcrit, rel=0.02)
    assert logs[0] == pytest.approx(logs[1], rel=0.05)


@pytest.mark.slow
def test_al_sc_ages_as_in_kawin(tmp_path, monkeypatch):
    from kawin.precipitation import NucleationRate, PrecipitateModel

    monkeypatch.setattr(NucleationRate, "betaBinary1", binary_attachment)
    size, end = 3e-7, 72 * 3600.0
    case, theirs, matrix, precipitate = alloy(
        tmp_path, "al", {"SC": 1.2e-3}, 573.0, 0.12, size, end
    )
    ours = run(case, tmp_path / "out", report=False)
    model = PrecipitateModel(matrix, precipitate, theirs, 573.0)
    model.setPBMParameters(cMin=1e-10, cMax=5e-9, bins=150, minBins=100, maxBins=200)
    model.solve(end)
    peaks = ours.history["particles_new"].max() / size**3, model.data.precipitateDensity.max()
    radii = ours.history["radius_new"].iloc[-1], model.data.Ravg[-1, 0]
    print(peaks, radii, len(ours.history), ours.history["cpu_time"].iloc[-1])
    assert 0.5 < peaks[0] / peaks[1] < 2
    assert radii[0] == pytest.approx(radii[1], rel=0.15)
    assert not ours.warnings
