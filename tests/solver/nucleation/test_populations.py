"""Many particles: their counts, Avrami's exponents, ripening, and repeating a run."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.constants import Avogadro, Boltzmann
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.spatial import KDTree
from scipy.special import exp1, ndtr
from scipy.stats import chi2, kstest

from pfpipe.solver import Simulation
from pfpipe.solver.analysis.morphology import particle_radii
from pfpipe.solver.initial.regions import Voronoi
from pfpipe.solver.nucleation import draws
from pfpipe.solver.problem import Initial, Numerics


def classical(alloy, x, energy):
    """One site's steady rate and the incubation time, as the textbook has them for a binary."""
    atom, thermal = alloy.MOLAR_VOLUME / Avogadro, Boltzmann * alloy.KELVIN
    radius, barrier = 2 * energy / alloy.drive(x), 16 * np.pi * energy**3 / 3 / alloy.drive(x) ** 2
    zeldovich = atom * np.sqrt(energy / thermal) / (2 * np.pi * radius**2)
    jump = alloy.particle(np.array([[alloy.potential(x)]])).mole_fraction.item() - x
    attachment = 4 * np.pi * radius**2 * alloy.D * x * (1 - x) / ((4 * atom) ** (4 / 3) * jump**2)
    return zeldovich * attachment * np.exp(-barrier / thermal), 1 / (2 * attachment * zeldovich**2)


def test_draws_are_uniform_and_unrelated():
    numbers = draws.uniform(7, 0, np.arange(20_000)[:, None], np.arange(2))
    assert kstest(numbers.ravel(), "uniform").pvalue > 0.01
    assert abs(np.corrcoef(numbers.T)[0, 1]) < 0.02
    assert abs(np.corrcoef(numbers[1:, 0], numbers[:-1, 0])[0, 1]) < 0.02


def test_counts_are_poisson_with_the_classical_mean(ageing):
    alloy, x, energy, seeds = ageing(1e-4), 3e-3, 0.15, 60
    rate, lag = classical(alloy, x, energy)
    end = 3 * lag
    for_each_site = rate * (end * np.exp(-lag / end) - lag * exp1(lag / end))
    side = np.cbrt(4 / for_each_site / 1e20)
    counts = []
    for seed in range(seeds):
        problem = alloy.problem(
            x, energy, (3, 3, 3), side / 3, {"site_density": 1e20, "seed": seed}
        )
        counts.append(alloy.run(problem, end)[1]["nuclei_P"].iloc[-1])
    print(f"mean {np.mean(counts):.2f} and variance {np.var(counts, ddof=1):.2f}, against 4")
    assert np.mean(counts) == pytest.approx(4, abs=3 * np.sqrt(4 / seeds))
    assert 0.005 < chi2.cdf(np.sum((np.array(counts) - 4) ** 2) / 4, seeds) < 0.995

    many = alloy.problem(x, energy, (8, 8, 8), side * np.cbrt(2500) / 8, {"site_density": 1e20})
    simulation, history = alloy.run(many, end)
    print(f"{history['nuclei_P'].iloc[-1]} against 10000")
    assert history["nuclei_P"].iloc[-1] == pytest.approx(1e4, rel=0.03)
    for along in simulation.frame()["point_position"].values.T:
        assert kstest(along / many.domain.size[0], "uniform").pvalue > 0.003


def test_the_nuclei_do_not_depend_on_the_steps(ageing):
    alloy, places = ageing(1e-4), []
    rate, lag = classical(alloy, 3e-3, 0.15)
    cell = np.cbrt(60 / (rate * 3 * lag * 1e20)) / 6
    for numerics in Numerics(), Numerics(max_step=lag / 70):
        problem = alloy.problem(
            3e-3, 0.15, (6,) * 3, cell, {"site_density": 1e20}, numerics=numerics
        )
        places.append(np.sort(alloy.run(problem, 3 * lag)[0].frame()["point_position"].values, 0))
    assert len(places[0]) > 10
    assert np.array_equal(*places)


def test_inoculants_start_at_their_own_undercoolings(ageing):
    """They are so far apart that their grains take no solute to speak of."""
    alloy, x = ageing(0.01), 0.02
    liquidus = brentq(lambda kelvin: alloy.drive(x, kelvin), 600, 780)
    rule = {"site_density": 4e15, "undercooling": (8.0, 2.0)}
    schedule = (0.0, liquidus + 1), (1.0, liquidus - 14)
    problem = alloy.problem(x, 0.02, (8, 8, 8), 1e-4 / 8, rule, temperature=schedule)
    history = alloy.run(problem, 1.0)[1]
    expected = 4000 * ndtr((liquidus - history["temperature"] - 8) / 2)
    assert np.abs(history["nuclei_P"] - expected).max() < 3 * np.sqrt(4000)


@pytest.mark.slow
@pytest.mark.parametrize(("sites", "order"), [(("M", "M"), 2), ("junctions", 1)])
def test_nuclei_keep_to_the_boundaries_or_the_junctions(ageing, sites, order):
    """A periodic Voronoi structure of n grains has 2n junctions, and about 2√(nA) of boundary.

    The boundaries relax for some seconds, and then the alloy is quenched.
    """
    alloy, cell, grains = ageing(1e-4), 1e-7, 6
    coat = Initial("M", np.array([3e-3]), Voronoi(grains, 2))
    density = 1e14 if order == 2 else None
    problem = alloy.problem(3e-3, 0.09, (150, 150), cell, {"sites": sites, "site_density": density})
    mobile = replace(problem.interface, pair_mobility={frozenset("M"): 1e-12})
    phases = replace(problem.phases[0], diffusivity=1e-13), problem.phases[1]
    schedule = (0.0, 770.0), (4.0, 770.0), (4.001, 600.0)
    problem = replace(
        problem, initial=(coat,), interface=mobile, phases=phases, temperature=schedule
    )
    simulation, history = alloy.run(problem, 4.05)
    expected = 2 * np.sqrt(grains) * 150 * cell * 1e7 if order == 2 else 2 * grains
    count, frame = history["nuclei_P"].iloc[-1], simulation.frame()
    print(count, expected)
    assert count == pytest.approx(expected, rel=0.1, abs=2.5 * np.sqrt(expected))
    places = (frame["point_position"].values[frame["point_radius"] > 0] // cell).astype(int)
    assert np.median(frame["grain_phi"].values[*places.T]) < (0.7 if order == 2 else 0.62)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("fixed_sites", [True, False])
def test_avrami_exponents_at_a_constant_speed(ageing, dimension, fixed_sites):
    """The interface's mobility sets the speed, and the particles stay far apart."""
    alloy, x, energy, mobility, cells = ageing(0.01), 0.05, 0.1, 1e-24, (16,) * dimension
    speed, cell = mobility * alloy.drive(x), 1e-4 if dimension == 3 else 1e-3
    end = 2e-6 / speed
    rule = {"site_density": (3000 / (16 * cell) ** dimension) ** (3 / dimension)}
    problem = alloy.problem(x, energy, cells, cell, rule | {"undercooling": (1.0, 0.0)}, mobility)
    if not fixed_sites:
        probe = replace(problem.nucleation[0], undercooling=None, site_density=None)
        state = alloy.run(replace(problem, nucleation=(probe,)), 1e-9)[0].checkpoint()
        sites = 3000 / (state["sites"][0, 0, 2] * end * problem.domain.volume)
        problem = replace(
            problem, nucleation=(replace(probe, site_density=sites ** (3 / dimension)),)
        )
    history = alloy.run(problem, end)[1].query(f"time > {end / 2}")
    extended = -np.log1p(-history["fraction_P"])
    exponent = np.polyfit(np.log(history["time"]), np.log(extended), 1)[0]
    print(f"exponent {exponent:.3f}", history["particles_P"].iloc[-1], extended.iloc[-1])
    assert exponent == pytest.approx(dimension + (not fixed_sites), rel=0.05)


@pytest.mark.slow
def test_grains_impinge_as_the_union_of_their_discs(ageing):
    """The new phase has the alloy's own composition, so only the interface's mobility counts."""
    alloy, energy, mobility, cell, count = ageing(0.2), 0.02, 1e-16, 1e-8, 180
    rule = {"site_density": (9 / (count * cell) ** 2) ** 1.5, "undercooling": (0.1, 0.0)}
    problem = alloy.problem(
        0.25, energy, (count,) * 2, cell, rule | {"rotations": "random"}, mobility
    )
    phases = tuple(replace(own, diffusivity=1e-12, onsager=None) for own in problem.phases)
    problem = replace(problem, phases=phases)
    early, start = alloy.run(problem, 1e9, lambda row: row["radius_P"] > 2 * cell)
    done = lambda row: row["fraction_P"] > 0.9  # noqa: E731
    simulation, history = alloy.run(problem, 1e9, done, checkpoint=early.checkpoint())
    assert len(simulation.frame()["grain_phase"]) > start["particles_P"].iloc[-1] > 5

    def speed(_, radius):
        return mobility * (alloy.drive(0.25) - energy / radius)

    times = history["time"].to_numpy()
    radii = solve_ivp(speed, times[[0, -1]], history["radius_P"][:1], t_eval=times, rtol=1e-8).y[0]
    tree = KDTree(early.frame()["point_position"].values, boxsize=count * cell)
    distance = tree.query(problem.domain.points())[0]
    error = history["fraction_P"] - [(distance < radius).mean() for radius in radii]
    print(f"fraction off by {error.min():.3f} to {error.max():.3f}")
    assert np.abs(error).max() < 0.03


def marqusee_ross(fraction):
    """The rate of ripening over LSW's, in a mean field where the particles screen each other."""
    u = np.linspace(0, 1.499, 3000)
    share = np.cumsum(u**2 * (3 + u) ** (-7 / 3) * (1.5 - u) ** (-11 / 3) * np.exp(-u / (1.5 - u)))
    radii, time, course = np.interp(np.arange(0.5, 20_000) / 20_000, share / share[-1], u), 0.0, []
    solid, screening = (radii**3).sum(), 0.0
    while radii.mean() < 3:
        for _ in range(5):
            capacity = radii * (1 + screening * radii)
            screening = np.sqrt(3 * fraction * capacity.sum() / solid)
        step = 0.005 * radii.mean() ** 3
        cubes = radii**3 + 3 * step * capacity * (
            (capacity / radii).sum() / capacity.sum() - 1 / radii
        )
        radii, time = np.cbrt(cubes[cubes > 0] * solid / cubes[cubes > 0].sum()), time + step
        course.append((4 / 9 * time, radii.mean() ** 3))
    return np.polyfit(*np.transpose(course[len(course) // 2 :]), 1)[0]


@pytest.mark.slow
@pytest.mark.parametrize(("x", "cell"), [(0.0103, 1.2e-6), (0.0135, 1.2e-7), (0.032, 6e-8)])
def test_ripening_follows_lifshitz_slyozov_and_wagner(ageing, x, cell):
    """From 40,000 inoculants, over the last doubling of the radius before 500 are left."""
    alloy, energy = ageing(0.01), 0.02
    rule = {"site_density": 4e4 / (24 * cell) ** 3, "undercooling": (0.01, 0.0)}
    problem = alloy.problem(x, energy, (24,) * 3, cell, rule)
    simulation, history = alloy.run(problem, 1e14, lambda row: 0 < row["particles_P"] < 500)
    late = history[history["radius_P"] > history["radius_P"].iloc[-1] / 2.1]
    constant = np.polyfit(late["time"], late["radius_P"] ** 3, 1)[0]
    onsager = alloy.D * 0.01 * 0.99 / alloy.THERMAL
    lsw = 8 * energy * alloy.MOLAR_VOLUME * onsager / (9 * (alloy.X - 0.01) ** 2)
    expected = marqusee_ross(late["fraction_P"].mean())
    print(f"{constant / lsw:.3f} against {expected:.3f}", late.filter(like="_P").iloc[[0, -1]])
    assert constant / lsw == pytest.approx(expected, rel=0.15)
    assert (np.diff(late["free_energy"]) < 0).all()
    radii = particle_radii(simulation.frame(), "P")
    assert radii.std() / radii.mean() == pytest.approx(0.215, abs=0.08)


def test_a_run_resumed_in_a_burst_has_the_same_particles(ageing):
    alloy = ageing(1e-4)
    problem = alloy.problem(3e-3, 0.1, (10, 10, 10), 8e-9, {"rotations": "random"})
    simulation, history = alloy.run(problem, 1e6, lambda row: row["nuclei_P"] > 50)
    resumed = Simulation(problem, alloy.tables, checkpoint=simulation.checkpoint())
    for _ in range(25):
        simulation.step(1e8)
        resumed.step(1e8)
    assert simulation.history_row()["nuclei_P"] > 3 * history["nuclei_P"].iloc[-1]
    assert simulation.frame().equals(resumed.frame())


def test_the_nuclei_do_not_depend_on_the_threads(ageing):
    alloy, frames = ageing(1e-4), []
    for threads in 1, 2:
        problem = alloy.problem(3e-3, 0.1, (130, 130), 4e-9, numerics=Numerics(threads=threads))
        frames.append(alloy.run(problem, 1e6, lambda row: row["nuclei_P"] > 20)[0].frame())
    assert frames[0]["point_position"].equals(frames[1]["point_position"])
