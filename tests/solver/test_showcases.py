"""The particle examples, on small domains: shapes and rafts that elasticity theory predicts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pfpipe.pipelines import build_problem, case_tables, load_case
from pfpipe.pipelines.verify import normals
from pfpipe.pipelines.verify.trials import Laboratory
from pfpipe.solver import Simulation


def start(name, changes, **options):
    case = load_case(name, changes)
    return Simulation(build_problem(case), xr.open_zarr(case_tables(case)).load(), **options)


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


@pytest.mark.parametrize(("own", "other", "warned"), [(0.013, 0.001, False), (0.001, 0.013, True)])
def test_the_misfit_is_weighed_against_its_own_pairs_energy(caplog, own, other, warned):
    pairs = {"gamma/gamma_prime": own, "gamma_prime/gamma_prime": other}
    start("ni-al-coarsening", {"domain.size": [3e-7] * 2, "interface.pair_energy": pairs})
    assert ("too wide for the misfit stress" in caplog.text) == warned


def course(name, changes, end):
    simulation = start(name, changes)
    rows = [simulation.history_row()]
    while simulation.time < end:
        simulation.step(end)
        rows.append(simulation.history_row())
    return simulation, pd.DataFrame(rows)


@pytest.mark.parametrize("width", [18e-9, pytest.param(9e-9, marks=pytest.mark.slow)])
def test_a_particle_is_as_square_as_a_sharp_one(width):
    found = normals._radii(normals.square_particle(Laboratory(), width))
    assert normals._squareness(found) == pytest.approx(0.183, rel=0.08)  # from Fourier sums


@pytest.mark.parametrize(("varied", "warned"), [(True, False), (False, True)])
def test_only_a_run_without_the_normals_variation_is_warned_of_it(caplog, varied, warned):
    start("ni-al-coarsening", {"domain.size": [2e-7] * 2, "mechanics.normal_variation": varied})
    assert ("normal_variation = false" in caplog.text) == warned
    assert ("too wide" in caplog.text) == warned


@pytest.mark.slow
def test_the_variational_normal_holds_in_a_crowd():
    """At a width well above the manual's, with films between variants and a particle that goes."""
    changes = {"interface.width": 21e-9, "domain.size": [280e-9] * 2}
    varied, plain = (
        course("ni-al-coarsening", changes | {"mechanics.normal_variation": term}, 6e5)[1]
        for term in (True, False)
    )
    assert varied["particles_gamma_prime"].iloc[-1] < varied["particles_gamma_prime"].iloc[0]
    assert varied["iterations"].sum() < 1.5 * plain["iterations"].sum()


def particles(simulation):
    return simulation.history_row()["particles_gamma_prime"]


def losses_and_radius(changes, end):
    """The times at which a particle vanishes or merges, and the last mean radius.

    A step is up to 2% of the time gone, so one that loses a particle is crossed again in twenty.
    """
    simulation, losses = start("ni-al-coarsening", changes), []
    while simulation.time < end:
        count, before = particles(simulation), simulation.checkpoint()
        simulation.step(end)
        if particles(simulation) < count:
            again = start("ni-al-coarsening", changes, checkpoint=before)
            short = (simulation.time - again.time) / 20
            while particles(again) == count and again.time < end:
                again.step(again.time + short)
            losses.append(again.time)
    return losses, simulation.history_row()["radius_gamma_prime"]


@pytest.mark.slow
def test_the_default_steps_coarsen_as_short_ones_do():
    changes = {"interface.width": 21e-9, "domain.size": [280e-9] * 2}
    changes |= {"initial.1.region.particles.spread": 0.25}
    (losses, radius), (converged_losses, converged_radius) = (
        losses_and_radius(changes | more, 2e5) for more in ({}, {"solver.tolerance": 2e-4})
    )
    assert len(converged_losses) == 2
    assert losses == pytest.approx(converged_losses, rel=0.01)
    assert radius == pytest.approx(converged_radius, rel=0.01)


@pytest.mark.slow
def test_both_engines_turn_the_normal_alike():
    ball = {"ball": {"centre": [40e-9, 45e-9], "radius": 28e-9}}
    changes = {"interface.width": 18e-9, "domain.size": [96e-9] * 2, "initial.1.region": ball}
    changes |= {"initial.1.variants": 1, "solver.first_step": 20.0, "solver.max_step": 20.0}
    first = start("ni-al-coarsening", changes).frame().phase_fraction
    (one, quick), (other, slow) = (
        course("ni-al-coarsening", changes | {"solver.engine": engine}, 100.0)
        for engine in ("compiled", "terms")
    )
    h = one.frame().phase_fraction
    assert abs(h - other.frame().phase_fraction).max() < 1e-3 * abs(h - first).max()
    assert slow["iterations"].sum() == pytest.approx(quick["iterations"].sum(), abs=2)
