"""Which cases get three cells to a width, and how runs go on from them."""

import tomllib

import numpy as np
import pytest

from pfpipe import pipelines
from pfpipe.pipelines import build_problem, case_tables, load_case
from pfpipe.pipelines.cli import invoke
from pfpipe.solver import Simulation

NM = 1e-9
SMALL = {
    "mechanics": None,
    "interface.width": 10 * NM,
    "domain": {"size": [70 * NM, 55 * NM]},
    "initial.1.region": {"ball": {"centre": [0, 0], "radius": 35 * NM}},
    "initial.1.variants": 1,
    "time": {"end": 1e4, "outputs": 1},
}
COARSE, FINE = [21, 17], [42, 33]


def case(**changes):
    return load_case(
        "ni-al-coarsening", SMALL | {k.replace("__", "."): v for k, v in changes.items()}
    )


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    return pipelines.run(case(), tmp_path_factory.mktemp("earlier") / "out", report=False)


@pytest.mark.parametrize(
    ("changes", "cells"),
    [
        ({}, COARSE),
        ({"domain__cells": [50, 40]}, [50, 40]),
        ({"initial__0__composition": {"AL": 0.19}}, FINE),  # a fast front
        (
            {"initial__0__composition": {"AL": 0.15}, "interface__energy": 1e-4},
            FINE,
        ),  # a large force
        ({"initial__0__composition": {"AL": 0.15}, "interface__energy": 0.5}, COARSE),
        ({"initial__0__composition": {"AL": 0.13}, "interface__energy": 1e-4}, COARSE),
        ({"reservoirs": {"right": {"composition": {"AL": 0.13}}}}, FINE),
        ({"interface__kinetics": "paper"}, FINE),
    ],
)
def test_only_slow_plain_interfaces_get_coarse_cells(changes, cells):
    loaded = case(**changes)
    assert list(build_problem(loaded, case_tables(loaded)).domain.cells) == cells


@pytest.mark.parametrize(("chromium", "cells"), [(1e-18, COARSE), (1e-22, FINE)])
def test_a_slow_solute_gets_fine_cells(chromium, cells):
    loaded = case(
        system__components=["AL", "CR", "NI"],
        phases__gamma__diffusivity={"AL": 1e-18, "CR": chromium},
        initial__0__composition={"AL": 0.1, "CR": 0.06},
    )
    assert list(build_problem(loaded, case_tables(loaded)).domain.cells) == cells


def test_given_coarse_cells_are_warned_of_under_a_fast_front(caplog):
    for aluminium, warned in (0.13, False), (0.19, True):
        loaded = case(domain__cells=COARSE, initial__0__composition={"AL": aluminium})
        build_problem(loaded, case_tables(loaded))
        assert ("fewer than four cells" in caplog.text) == warned


def test_a_run_is_resumed_on_the_cells_that_it_began_with(tmp_path):
    pipelines.run(case(domain__cells=FINE, time__end=1.0), tmp_path, report=False)
    later = pipelines.run(case(time__end=2.0), tmp_path, resume=True, report=False)
    assert (later.case.domain.cells, later.history["time"].iloc[-1]) == (FINE, 2.0)


@pytest.mark.parametrize("width", [10 * NM, None])
@pytest.mark.parametrize(("kelvin", "cells"), [(1000, COARSE), (980, [42, 34])])
def test_a_later_run_splits_the_cells_if_it_must(earlier, tmp_path, width, kelvin, cells):
    changes = {"system__temperature": kelvin, "interface__width": width, "time__end": 100}
    following = case(initial=[{"run": str(earlier.path)}], **changes)
    later = pipelines.run(following, tmp_path, report=False)
    assert (earlier.case.domain.cells, later.case.domain.cells) == (COARSE, cells)
    before, after = earlier.history.iloc[-1], later.history.iloc[0]
    assert after["x_AL"] == pytest.approx(before["x_AL"], rel=1e-6)
    assert after["fraction_gamma_prime"] == pytest.approx(before["fraction_gamma_prime"], rel=1e-4)
    assert later.history["particles_gamma_prime"].iloc[-1] == 1


def test_a_program_goes_on_from_a_runs_frame_on_its_own_cells(earlier):
    problem = build_problem(case(initial=[{"run": str(earlier.path)}]))
    assert list(problem.domain.cells) == FINE
    simulation = Simulation(problem, earlier.tables, frame=earlier.fields.isel(time=-1))
    found, before = simulation.history_row(), earlier.history.iloc[-1]
    assert found["radius_gamma_prime"] == pytest.approx(before["radius_gamma_prime"], rel=0.02)


def test_inspect_leaves_the_cells_to_the_run(capsys):
    assert invoke(["inspect", "ni-al-coarsening"]) == 0
    assert "cells" not in tomllib.loads(capsys.readouterr().out)["domain"]


@pytest.mark.parametrize(("matrix", "widths"), [("equilibrium", 2), ({"AL": 0.11}, 3.5)])
def test_only_spheres_that_ripen_get_the_wider_width(matrix, widths):
    loaded = case(
        interface__width=None,
        domain={"size": [250 * NM] * 3},
        initial__0__composition=matrix,
        initial__1__region={"particles": {"radius": 20 * NM, "fraction": 0.05}},
    )
    assert build_problem(loaded).interface.width == pytest.approx(20 * NM / widths, rel=0.05)


def test_a_large_population_gets_coarser_cells_before_a_wider_width():
    region = {"particles": {"radius": 20 * NM, "fraction": 0.1}}
    found = []
    for side in 400, 500, 700:
        domain = {"size": [side * NM] * 3, "periodic": list("xyz")}
        problem = build_problem(
            case(interface__width=None, domain=domain, initial__1__region=region)
        )
        assert problem.domain.count <= 2.2e6
        found.append((problem.interface.width, problem.interface.width / problem.domain.cell_size))
    widths, cells = np.transpose(found)
    assert cells == pytest.approx([3, 2.5, 2.5], rel=0.01)
    assert widths[0] == widths[1] < widths[2]
