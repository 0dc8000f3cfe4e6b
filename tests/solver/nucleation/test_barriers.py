"""Shape factors and elastic energies against closed forms, and the variants that stress selects."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pfpipe.solver.analytic import eshelby_strain, isotropic
from pfpipe.solver.mechanics import tensors
from pfpipe.solver.mechanics.spec import Elasticity, Mechanics
from pfpipe.solver.nucleation import classical, eshelby
from pfpipe.solver.nucleation.frames import earlier_points, spread_points
from pfpipe.solver.parallel.decomposition import Part


def stiffness(shear, poisson=0.3):
    lame = 2 * shear * poisson / (1 - 2 * poisson)
    return lame * np.pad(np.ones((3, 3)), (0, 3)) + shear * np.diag([2, 2, 2, 1, 1, 1])


def test_shape_factors_are_those_of_the_bodies_themselves():
    """The barrier goes as the volume, which is here counted among random points."""
    places = np.random.default_rng(0).uniform(-1, 1, (1_000_000, 3))

    def share(centres, radii):
        inside = [
            np.linalg.norm(places - c, axis=1) < r for c, r in zip(centres, radii, strict=True)
        ]
        return np.all(inside, 0).mean() * 8 / (4 * np.pi / 3)

    # Young's balance puts the caps' centres as far apart as the boundary costs.
    lens = share([[0.5, 0, 0], [-0.4, 0, 0]], [1.0, 0.7])
    assert classical.lens_energy(1.0, 0.7, 0.9) ** 3 == pytest.approx(lens, rel=0.01)
    corners = (
        1.1 / np.sqrt(3) * Rotation.from_euler("z", [[0], [120], [240]], True).apply([1, 0, 0])
    )
    assert classical.junction_energy(1.0, 1.1) ** 3 == pytest.approx(
        share(corners, [1] * 3), rel=0.015
    )
    assert classical.lens_energy(0.2, 1.0, 0.3) == pytest.approx(0.2)
    assert classical.lens_energy(0.2, 0.3, 0.6) == classical.junction_energy(0.5, 0.9) == 0


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_elastic_energy_is_eshelbys(dimension):
    """With no load it is −½ σ : ε*, for any stiffness."""
    misfit = np.random.default_rng(dimension).normal(0, 0.01, (3, 3))
    misfit += misfit.T
    matrix, particle = isotropic(2.6 * 5e10, 0.3), isotropic(2.6 * 2e11, 0.3)
    particle = particle._replace(eigenstrain=misfit)
    stress = particle.stress(eshelby_strain(matrix, particle, dimension))
    outer = eshelby.hooke(Elasticity(stiffness(5e10), 0 * misfit), np.eye(3))
    inner = eshelby.hooke(Elasticity(stiffness(2e11), misfit), np.eye(3))
    hill = eshelby.hill_tensor(outer[0], dimension)
    assert eshelby.inclusion(outer, inner, hill, np.zeros(6)).energy == pytest.approx(
        -(stress * misfit).sum() / 2, rel=1e-8
    )
    alike, load = (outer[0], inner[1]), np.diag([3e8, 0, -1e8])
    loaded, free = (
        eshelby.inclusion(outer, alike, hill, tensors.vector(s)).energy for s in (load, 0 * load)
    )
    assert loaded - free == pytest.approx(-(load * misfit).sum(), rel=1e-9)


def test_a_load_selects_the_variant_that_it_does_work_on(ageing):
    alloy, x, energy, load, misfit, shear = ageing(1e-4), 3e-3, 0.11, 2e8, 0.04, 1e10
    turned = Rotation.from_euler("z", 90, degrees=True).as_matrix()
    rule = {"rotations": (np.eye(3), turned), "site_density": 1e22}
    problem = alloy.problem(x, energy, (6, 6, 6), 4e-6, rule)
    laws = (Elasticity(stiffness(shear), np.diag([own, 0, 0])) for own in (0.0, misfit))
    problem = replace(
        problem,
        phases=tuple(replace(p, elasticity=e) for p, e in zip(problem.phases, laws, strict=True)),
        mechanics=Mechanics(mean_stress=np.diag([load, 0, 0])),
    )
    simulation, _ = alloy.run(problem, 1e9, lambda row: row["nuclei_P"] > 3000)
    along = np.abs(simulation.frame()["point_rotation"].values[:, 0, 0]) > 0.5
    own = 8 * shear * misfit**2 / (15 * 0.7)  # of a sphere that is stretched along one axis
    drives = alloy.drive(x) - own + np.array([load * misfit, 0])
    barriers = classical.barrier(drives, energy, alloy.KELVIN)
    expected = np.exp(barriers[1] - barriers[0])
    assert expected > 1.5
    assert along.sum() / (~along).sum() == pytest.approx(expected, rel=0.12)
    row = simulation.history_row()
    assert row["driving_force_P"] / alloy.MOLAR_VOLUME == pytest.approx(drives[0], rel=1e-3)


def misfitting(alloy, misfit, cells, places, radius, mechanics):
    """Each point's elastic energy, and the mean one, after some instants in which none grows."""
    cell, shear = 1e-8, 5e10
    problem = alloy.problem(alloy.solubility, 0.01, cells, cell)
    laws = (Elasticity(stiffness(shear), own) for own in (np.zeros((3, 3)), misfit))
    phases = tuple(replace(p, elasticity=e) for p, e in zip(problem.phases, laws, strict=True))
    problem = replace(problem, phases=phases, mechanics=mechanics)
    frame = alloy.run(problem, 0)[0].frame().isel(point=[0] * len(places))
    frame["point_radius"][:], frame["point_position"][:] = radius * cell, np.add(places, 0.5) * cell
    frame["point_rotation"][:], frame["point_energy"][:], frame["point_phase"][:] = (
        np.eye(3),
        0.01,
        1,
    )
    frame["point_excess"][:] = [0.24, -0.24]
    held = spread_points(Part(problem.domain), earlier_points(problem, frame), 2)[1]
    frame["mole_fraction"][0] += held.reshape(cells)
    simulation, history = alloy.run(replace(problem, initial=()), 1e-6, frame=frame)
    energy = history["elastic_energy"].iloc[-1] / alloy.MOLAR_VOLUME
    return simulation.checkpoint()["points"]["elastic"], energy, history["fraction_P"].iloc[-1]


@pytest.mark.parametrize("radius", [0.4, 2.0, 5.0])
@pytest.mark.parametrize("clamped", [False, True])
def test_a_point_feels_the_stress_of_its_images_and_not_its_own(ageing, radius, clamped):
    """Crum's theorem: a dilatation has the energy e f (1 − f), and clamping adds 9/2 K (εf)²."""
    shear, misfit = 5e10, 0.002
    mechanics = Mechanics(mean_stress=None if clamped else np.zeros((3, 3)))
    (felt,), mean, f = misfitting(
        ageing(0.01), misfit * np.eye(3), (16,) * 3, [[3, 8, 8]], radius, mechanics
    )
    own, bulk = 2 * shear * 1.3 / 0.7 * misfit**2, 9 * clamped * shear * 2.6 / 1.2 * misfit**2
    print(
        felt / (own * (1 - 2 * f) + bulk * f) - 1, mean / (own * f * (1 - f) + bulk * f**2 / 2) - 1
    )
    assert felt == pytest.approx(own * (1 - 2 * f) + bulk * f, rel=0.05)
    assert mean == pytest.approx(own * f * (1 - f) + bulk * f**2 / 2, rel=0.05)


def test_two_points_interact_as_elastic_dipoles(ageing):
    """A misfit with the stress p along x alone strains x by −pV/(2πμr³) on its axis (Kelvin)."""
    shear, p, apart, radius = 5e10, 1e9, 8, 1.5
    misfit = p / (2.6 * shear) * np.diag([1, -0.3, -0.3])
    given = ageing(0.01), misfit, (32,) * 3
    pair = misfitting(*given, [[4, 4, 4], [4 + apart, 4, 4]], radius, Mechanics())[0]
    alone = misfitting(*given, [[4, 4, 4]], radius, Mechanics())[0]
    expected = p**2 * (4 / 3 * np.pi * radius**3) / (2 * np.pi * shear * apart**3)
    print((pair - alone) / expected)
    assert pair - alone == pytest.approx([expected] * 2, rel=0.25)
