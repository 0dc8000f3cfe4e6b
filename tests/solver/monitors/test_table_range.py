"""What a run makes of potentials outside tables that it was given."""

from dataclasses import replace

import numpy as np
import pytest

from pfpipe.solver import ConvergenceError, Simulation
from pfpipe.solver.initial.regions import Ball
from pfpipe.solver.problem import Reservoir


def test_a_slight_excursion_warns_once_and_a_large_one_stops(toy, caplog):
    flux, length = 1e-7, 3 * toy.WIDTH
    fed = toy.problem((3,), [toy.coat("A", 1.1e5)], (1e-19,) * 3)
    fed = replace(fed, reservoirs={"left": Reservoir(flux=np.array([flux]))})
    fed = replace(fed, numerics=replace(fed.numerics, max_step=20.0))

    def time_of(mu):
        return (mu - 1.1e5) * toy.CHI[0] * length / (flux * toy.MOLAR_VOLUME)

    toy.run(fed, time_of(1.205e5))
    assert not caplog.records
    toy.run(fed, time_of(1.242e5))
    assert caplog.text.count("A left the range of the tables") == 1
    with pytest.raises(ConvergenceError, match=r"A left the range.*result would be wrong"):
        toy.run(fed, time_of(1.3e5))


def test_a_vanishing_particle_is_no_excursion(toy, caplog):
    tables = toy.make_tables(mu=np.linspace(-600, 1200, 7))
    seed = toy.coat("B", 0, Ball((0.0, 0.0), 1.5 * toy.WIDTH))
    problem = toy.problem((8, 8), [toy.coat("A", 0), seed])
    simulation, highest = Simulation(problem, tables), 0.0
    while simulation.history_row()["fraction_B"] > 1e-6:
        simulation.step(1e7)
        frame = simulation.frame()
        bulk = frame["phi"].sel(phase="A") > 0.9
        highest = max(highest, frame["diffusion_potential"][0].where(bulk).max())
    assert highest > 2500
    assert not caplog.records
