"""The same nuclei, points, fields and layers on any number of ranks."""

from dataclasses import replace

import numpy as np
import pytest

from pfpipe.pipelines import open_run, run
from pfpipe.solver import Simulation
from pfpipe.solver.initial.regions import Ball
from pfpipe.solver.mechanics.spec import Elasticity, Mechanics
from pfpipe.solver.problem import Initial

pytestmark = pytest.mark.mpi


def stepped(communicator, problem, tables, steps, checkpoint=None, radius=np.inf):
    simulation = Simulation(problem, tables, communicator=communicator, checkpoint=checkpoint)
    rows = []
    for _ in range(steps):
        simulation.step(1e9)
        rows.append(simulation.history_row())
        if rows[-1]["radius_P"] > radius:
            break
    return rows, simulation.checkpoint()


def assert_alike(one, other, tolerance):
    for name in "time", "nuclei_P", "particles_P", "fraction_P", "x_S":
        ours, theirs = ([row[name] for row in rows] for rows in (one[0], other[0]))
        assert ours == pytest.approx(theirs, rel=tolerance), name
    for name in "position", "volume", "rotation":
        ours, theirs = one[1]["points"][name], other[1]["points"][name]
        assert ours == pytest.approx(
            theirs, rel=tolerance, abs=tolerance * np.abs(theirs).max(initial=0)
        )


def test_a_burst_is_the_same_on_other_ranks_and_after_resuming_on_them(on_ranks, ageing):
    alloy = ageing(1e-4)
    problem = alloy.problem(3e-3, 0.1, (12, 10, 8), 5e-9, {"rotations": "random"})
    problem = replace(problem, domain=replace(problem.domain, periodic=(0, 2)))
    whole = on_ranks(1, stepped, problem, alloy.tables, 110)[0]
    first = on_ranks(3, stepped, problem, alloy.tables, 50)
    rest = on_ranks(2, stepped, problem, alloy.tables, 60, [shard for _, shard in first])[0]
    assert 0 < whole[0][49]["nuclei_P"] < whole[0][-1]["nuclei_P"] / 2
    assert whole[0][-1]["particles_P"] < whole[0][-1]["nuclei_P"]
    assert_alike((first[0][0] + rest[0], rest[1]), whole, 1e-6)


def test_a_field_on_the_border_between_two_ranks_becomes_a_point(on_ranks, ageing):
    alloy, cell = ageing(0.03), 2e-9
    problem = alloy.problem(0.01, 0.03, (56, 56), cell)
    seed = Initial("P", np.array([0.25]), Ball((29 * cell, 27 * cell), 8.3 * cell))
    problem = replace(problem, initial=(*problem.initial, seed))
    one, two = (on_ranks(count, stepped, problem, alloy.tables, 70)[0] for count in (1, 2))
    assert one[1]["tally"]["volume"] > 0
    assert_alike(two, one, 1e-5)


def test_points_become_new_grains_under_stress_on_two_ranks(on_ranks, ageing):
    alloy, cell = ageing(0.01), 2e-9
    rule = {"rotations": "random", "site_density": 1.5e21, "undercooling": (20.0, 1.0)}
    problem = alloy.problem(0.12, 0.03, (60, 60), cell, rule)
    stiffness = 1e10 * (np.pad(np.ones((3, 3)), (0, 3)) + np.diag([2, 2, 2, 1, 1, 1]))
    laws = (Elasticity(stiffness, np.diag([own, 0, 0])) for own in (0.0, 0.01))
    problem = replace(
        problem,
        phases=tuple(replace(p, elasticity=e) for p, e in zip(problem.phases, laws, strict=True)),
        mechanics=Mechanics(),
    )
    one, two = (
        on_ranks(count, stepped, problem, alloy.tables, 400, None, 12.2 * cell)[0]
        for count in (1, 2)
    )
    assert len(one[1]["grain_phase"]) > 3
    assert_alike(two, one, 1e-5)


def couple(communicator, folder):
    changes = {
        "interface.width": "1 um",
        "domain.size": "60 um",
        "time.end": 600,
        "time.outputs": 1,
    }
    changes |= {"initial.1.region.layer": ["30 um", "60 um"], "initial.0.composition": {"AL": 0.1}}
    run("ni-al-layers", folder, overrides=changes, report=False, communicator=communicator)


def test_a_layer_forms_on_the_border_between_two_ranks(on_ranks, tmp_path):
    on_ranks(2, couple, tmp_path / "two")
    couple(None, tmp_path / "one")
    one, two = (open_run(tmp_path / name).history for name in ("one", "two"))
    assert one["thickness_gamma_prime"].iloc[-1] > 8e-6
    assert two["thickness_gamma_prime"].iloc[-1] == pytest.approx(
        one["thickness_gamma_prime"].iloc[-1], rel=2e-3
    )
    assert np.ptp(two["x_AL"]) < 1e-13


def cooled(communicator, folder, end):
    changes = {"domain.size": ["60 nm"] * 3, "domain.cells": [10] * 3, "system.temperature": 1140}
    changes |= {"time": {"end": end, "outputs": [0.01, 0.1]}}
    shared = {"communicator": communicator, "resume": True, "report": False}
    run("ni-al-cooling", folder, overrides=changes, **shared)


def test_ranks_store_their_points_and_a_serial_run_carries_them_on(on_ranks, tmp_path):
    on_ranks(2, cooled, tmp_path / "out", 0.1)
    cooled(None, tmp_path / "out", 1.0)
    result = open_run(tmp_path / "out")
    counts = result.history.set_index("time")["particles_gamma_prime"].loc[result.fields["time"]]
    assert (result.fields["point_radius"] > 0).sum("point").values.tolist() == counts.tolist()
    assert counts.iloc[2] > counts.iloc[3] > 0
    means = result.fields["mole_fraction"][:, 0].mean(("x", "y", "z"))
    assert means.values == pytest.approx(0.15, abs=1e-12)
