"""Particles that end by their course, against those whose collapse is solved for."""

from dataclasses import replace

import numpy as np
import pytest

from pfpipe.solver import Simulation
from pfpipe.solver.initial.regions import Ball
from pfpipe.solver.problem import Numerics
from pfpipe.solver.timestepping import step_setup, vanishing

END = 2e6


@pytest.mark.parametrize("seed", range(5))
def test_the_end_of_a_power_law_is_found_from_three_instants(seed):
    generator = np.random.default_rng(seed)
    dimension, exponent, end = generator.choice([2, 3]), generator.uniform(1, 4), 10.0
    times = np.sort(generator.uniform(2, 9, 3))[::-1]
    left, power = vanishing._end((end - times) ** (dimension / exponent), times, dimension)
    assert (left, power) == pytest.approx((end - times[0], exponent / dimension), rel=1e-4)


def ripening(toy, radii=(7, 7, 2.2, 2.6)):
    """The third lies across a periodic side."""
    centres = (9, 9), (27, 9), (0.2, 16), (18, 17)
    balls = (Ball(tuple(toy.WIDTH * np.array(c)), r * toy.WIDTH) for c, r in zip(centres, radii))  # noqa: B905
    coats = [toy.coat("A", 150), *(toy.coat("B", 0, ball) for ball in balls)]
    return toy.problem((36, 22), coats, cells=(108, 66), periodic=(0, 1))


def ends(history):
    """The instants on either side of each."""
    steps = np.flatnonzero(np.diff(history["particles_B"]))
    return history["time"][steps], history["time"][steps + 1]


@pytest.fixture(scope="module")
def hastened(toy):
    return toy.run(ripening(toy), END)


def test_they_end_when_they_would_and_in_far_fewer_steps(toy, hastened, monkeypatch):
    monkeypatch.setattr(step_setup, "vanishing", lambda *_: vanishing.Vanishing())
    solved = toy.run(ripening(toy), END)[1]
    finer, converged = toy.run(replace(ripening(toy), numerics=Numerics(tolerance=3e-4)), END)
    simulation, history = hastened
    (before, after), exact = ends(history), ends(converged)[1]
    assert len(exact) == len(after) == 2
    assert (before < 1.02 * exact).all()
    assert (after > 0.98 * exact).all()
    assert len(history["time"]) < 0.85 * len(solved["time"])
    assert history["x_P"] == pytest.approx(history["x_P"][0], rel=1e-12)
    assert abs(simulation.frame()["phi"] - finer.frame()["phi"]).max() < 0.01


def test_a_run_resumes_exactly_in_a_particles_last_steps(toy, hastened):
    problem, history = ripening(toy), hastened[1]
    simulation = Simulation(problem, toy.tables)
    while simulation.time < ends(history)[0][0]:
        simulation.step(END)
    checkpoint = simulation.checkpoint()
    assert checkpoint["jolted"] > 0
    resumed = toy.run(problem, END, checkpoint=checkpoint)[1]
    assert resumed["time"].tolist() == history["time"][-len(resumed["time"]) :].tolist()


def test_particles_that_are_all_of_their_phase_are_solved_for(toy):
    problem = ripening(toy, (2.0, 2.0))
    problem = replace(problem, initial=(toy.coat("A", -2e3), *problem.initial[1:]))
    simulation = Simulation(problem, toy.tables)
    while simulation.history_row()["fraction_B"] > 1e-6:
        simulation.step(END)
        assert simulation.checkpoint()["jolted"] == 0
