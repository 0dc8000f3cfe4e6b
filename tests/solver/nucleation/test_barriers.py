"""Shape factors and elastic energies against closed forms, and the variants that stress selects."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pfpipe.solver.analytic import eshelby_strain, isotropic
from pfpipe.solver.mechanics import tensors
from pfpipe.solver.mechanics.spec import Elasticity, Mechanics
from pfpipe.solver.nucleation import classical, eshelby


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
    assert eshelby.inclusion_energy(outer, inner, hill, np.zeros(6)) == pytest.approx(
        -(stress * misfit).sum() / 2, rel=1e-8
    )
    alike, load = (outer[0], inner[1]), np.diag([3e8, 0, -1e8])
    loaded, free = (
        eshelby.inclusion_energy(outer, alike, hill, tensors.vector(s)) for s in (load, 0 * load)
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
