"""The particle examples, on small domains: shapes and rafts that elasticity theory predicts."""

import numpy as np
import pytest
import xarray as xr

from pfpipe.pipelines import build_problem, case_tables, load_case
from pfpipe.solver import Simulation


def start(name, changes):
    case = load_case(name, changes)
    return Simulation(build_problem(case), xr.open_zarr(case_tables(case)).load())


def evolved(changes, end):
    simulation = start("ni-al-coarsening", {"interface.width": 21e-9} | changes)  # for speed
    while simulation.time < end:
        simulation.step(end)
    return simulation


def one_particle(mechanics):
    ball = {"ball": {"centre": [112e-9] * 2, "radius": 50e-9}}
    changes = {"domain.size": [224e-9] * 2, "initial.1.region": ball, "initial.1.variants": 1}
    frame = evolved(changes | mechanics, 5e4).frame()
    x, y = xr.broadcast(frame.x - 112e-9, frame.y - 112e-9)
    place, h = (x + 1j * y).values, frame.phase_fraction.sel(phase="gamma_prime").values
    return [((h * place**n).sum() / (h * abs(place) ** n).sum()).real for n in (2, 4)]


def test_a_free_particle_turns_square_with_its_faces_on_the_cube_planes():
    elongation, squareness = one_particle({})
    assert abs(elongation) < 1e-3
    # From a disc's 0 towards a square's −3/7, and far more than the square mesh does by itself.
    assert -3 / 7 < squareness < -20 * abs(one_particle({"mechanics": None})[1])


@pytest.mark.parametrize("stress", [4e8, -4e8])
def test_a_hard_particle_with_positive_misfit_rafts_along_a_tension(stress):
    # γ′ has the larger C11 − C12, so a tension lowers its equivalent eigenstrain along the load,
    # and a particle stretches along its least misfit.
    assert one_particle({"mechanics.mean_stress": [stress, 0, 0]})[0] * np.sign(stress) > 0.02


@pytest.mark.parametrize(("second", "count"), [("same", 1), ("other", 2)])
def test_only_particles_of_one_variant_merge(second, count):
    def coat(x, grain):
        region = {"ball": {"centre": [x, 70e-9], "radius": 35e-9}}
        return {
            "phase": "gamma_prime",
            "composition": "equilibrium",
            "region": region,
            "grain": grain,
        }

    matrix = {"phase": "gamma", "composition": "equilibrium"}
    coats = [matrix, coat(73.5e-9, "same"), coat(150.5e-9, second)]
    simulation = evolved({"domain.size": [224e-9, 140e-9], "initial": coats}, 3e4)
    assert simulation.history_row()["particles_gamma_prime"] == count
    between = simulation.frame().phase_fraction.sel(phase="gamma")[31:33, 20]
    assert (between.max() > 0.3) == (count == 2)


@pytest.mark.slow
@pytest.mark.parametrize(("width", "warned"), [(18e-9, False), (36e-9, True)])
def test_a_width_too_large_for_the_misfit_is_warned_of(caplog, width, warned):
    start("ni-al-cuboid", {"interface.width": width})
    assert ("too wide for the misfit stress" in caplog.text) == warned
