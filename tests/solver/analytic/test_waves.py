"""The growth of waves against the forms that textbooks print."""

import numpy as np
import pytest

from pfpipe.solver.analytic import (
    concentric_layers,
    elastic_release,
    isotropic,
    ring_release,
    wave_growth,
)

K, DEEP = 2e6, (1.0, 1.0)


@pytest.mark.parametrize("share", [0, 1])
def test_mullins_and_sekerkas_one_sided_and_symmetric_rates(share):
    step, chi, diffusivity, speed, energy, volume = -0.1, 2e-6, 1e-9, 3e-4, 0.2, 1e-5
    onsager, capillary = chi * diffusivity, chi * energy * volume / step**2
    rate = wave_growth(
        K,
        step=step,
        onsager=(share * onsager, onsager),
        gradient=(0, speed * step / onsager),
        thickness=DEEP,
        energy=energy,
        molar_volume=volume,
    )
    assert rate == pytest.approx(K * (speed - (1 + share) * diffusivity * capillary * K**2))


def test_a_free_surface_releases_what_asaro_tiller_and_grinfeld_found():
    young, poisson, stress = 150e9, 0.3, 4e8
    strain = np.diag([-poisson, 1, -poisson]) * stress / young
    solids = isotropic(young, poisson), isotropic(1e-7 * young, poisson)
    exact = 2 * K * stress**2 * (1 - poisson**2) / young
    assert elastic_release(K, solids, strain, DEEP) == pytest.approx(exact, rel=1e-5)


def test_a_dilatation_between_like_solids_releases_nothing():
    """Bitter and Crum: its energy does not depend on its shape."""
    solids = isotropic(150e9, 0.3, 0.01), isotropic(150e9, 0.3)
    strain = np.diag([0.01 * 1.3 / 0.7, 0, 0])
    assert abs(elastic_release(K, solids, strain, DEEP)) < 1e-6 * K * solids[0].energy(strain)


def test_a_short_wave_on_a_ring_releases_what_one_on_a_plane_does():
    solids, radii = (isotropic(150e9, 0.3, 0.01), isotropic(40e9, 0.35)), (1.0, 1.03)
    strain = concentric_layers(solids, radii, 1 - 1e-9).strain[0]
    flat = elastic_release(500, solids, strain, DEEP)
    assert ring_release(500, solids, radii) == pytest.approx(flat, rel=0.01)
