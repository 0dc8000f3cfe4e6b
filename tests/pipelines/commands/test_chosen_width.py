"""Cases that leave the interface width out, and get a constant one."""

import json
import logging

import numpy as np
import pytest
import xarray as xr
from scipy.special import expit, logit

from pfpipe import pipelines
from pfpipe.pipelines import InputError, build_problem, load_case
from pfpipe.pipelines.cli import invoke
from pfpipe.solver import Simulation
from pfpipe.solver.analytic import track_fronts
from pfpipe.solver.analytic.phases import PhaseState

RT, D = 8314.5, 1e-14
# Two ideal solutions, which coexist at 10% and 60% B.
DATABASE = f"""
ELEMENT A LEAN 55 0 0 !
ELEMENT B LEAN 12 0 0 !
PHASE LEAN % 1 1 !
CONSTITUENT LEAN :A,B: !
PARAMETER G(LEAN,A;0) 298.15 0; 3000 N !
PARAMETER G(LEAN,B;0) 298.15 0; 3000 N !
PHASE RICH % 1 1 !
CONSTITUENT RICH :A,B: !
PARAMETER G(RICH,A;0) 298.15 {RT * np.log(0.9 / 0.4)}; 3000 N !
PARAMETER G(RICH,B;0) 298.15 {RT * np.log(0.1 / 0.6)}; 3000 N !
"""
UM = 1e-6


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    database = tmp_path_factory.mktemp("ideal") / "ideal.tdb"
    database.write_text(DATABASE)

    def make(*regions, matrix=0.15, end=400, interface=(), **domain):
        seeds = [{"phase": "rich", "composition": {"B": 0.6}, "region": one} for one in regions]
        system = {"components": "B A", "temperature": 1000, "molar_volume": 1e-5}
        return {
            "system": {"database": database, **system},
            "phases": {"lean": {"diffusivity": D}, "rich": {"diffusivity": D}},
            "interface": {"energy": 0.1, "adaptive": False, **dict(interface)},
            "domain": domain or {"size": 10 * UM},
            "initial": [{"phase": "lean", "composition": {"B": matrix}}, *seeds],
            "time": {"end": end, "outputs": 1},
            "solver": {"threads": 1},
            "tables": {"mu": {"B": "-50000:10000"}},
        }

    return make


def layer(start, stop):
    return {"layer": [start * UM, stop * UM]}


def disc(radius, *centre):
    return {"ball": {"centre": [at * UM for at in centre or (0, 0)], "radius": radius * UM}}


def chosen(case):
    return build_problem(load_case(case)).interface.width


@pytest.fixture(scope="module")
def slab(case):
    return case(layer(4, 5), matrix=0.102, interface={"energy": 2})


@pytest.fixture(scope="module")
def first(slab, tmp_path_factory):
    return pipelines.run(slab, tmp_path_factory.mktemp("first") / "out")


def test_the_choice_is_stored_and_shown(first, slab):
    width = first.case.interface.width
    assert UM / 6 < width < UM / 3
    assert width == float(f"{width:.1e}") == chosen(slab)
    assert first.case.domain.cells == [np.ceil(6 * 10 * UM / width - 1e-6)]
    assert first.record["width_set_by"] == "the thinnest layer, 1 um"
    assert "set by the thinnest layer, 1 um" in (first.path / "report.html").read_text("utf-8")
    assert pipelines.inspect(first.path)["width"] == width
    assert not first.warnings


@pytest.mark.parametrize("adaptive", [False, None])
def test_the_choice_is_said_once_and_survives_resuming(slab, tmp_path, caplog, adaptive):
    slab = slab | {"interface": slab["interface"] | {"adaptive": adaptive}}
    caplog.set_level(logging.INFO, "pfpipe")
    early = pipelines.run(slab, tmp_path, overrides=["time.end=0.5"], report=False).case
    later = pipelines.run(slab, tmp_path, resume=True, report=False)
    assert later.history["time"].iloc[-1] == 400
    assert (later.case.interface, later.case.domain) == (early.interface, early.domain)
    assert sum("Chose interface.width" in line for line in caplog.messages) == 1
    with pytest.raises(InputError, match=r"interface\.width was"):
        pipelines.run(slab, tmp_path, overrides=["interface.width=1e-8"], resume=True)


def test_a_later_run_takes_the_earlier_width_and_cells(first, slab):
    after = build_problem(load_case(slab | {"initial": [{"run": str(first.path)}]}))
    assert after.interface.width == first.case.interface.width
    assert list(after.domain.cells) == first.case.domain.cells


def test_a_given_width_is_obeyed_and_given_cells_set_it(slab, case):
    assert chosen(load_case(slab, ["interface.width=0.77 um"])) == pytest.approx(0.77 * UM)
    assert chosen(load_case(slab, ["domain.cells=500"])) == 0.12e-6
    assert chosen(case(layer(4, 5), size=[10 * UM] * 2, cells=[500, 3])) == 0.12e-6
    with pytest.raises(InputError, match=r"cannot resolve the thinnest layer.*Leave out domain"):
        chosen(load_case(slab, ["domain.cells=30"]))


def test_an_inspected_case_does_not_gain_cells(slab, tmp_path, capsys):
    (tmp_path / "case.toml").write_text(load_case(slab).to_toml())
    assert invoke(["inspect", tmp_path / "case.toml", "--json"]) == 0
    assert "cells" not in json.loads(capsys.readouterr().out)["domain"]


def test_partitioning_and_adaptive_reach_the_solver(case):
    keys = {"width": 1e-7, "partitioning": "Paraequilibrium", "adaptive": True}
    interface = build_problem(load_case(case(layer(0, 1), interface=keys))).interface
    assert (interface.partitioning, interface.adaptive) == ("paraequilibrium", True)
    with pytest.raises(InputError, match=r"interface\.adaptive: is only for one-dimensional"):
        load_case(case(disc(1), interface=keys, size=[4 * UM] * 2))


def ideal(a=0.0, b=0.0):
    """An ideal solution whose pure A and B have the energies a RT and b RT."""

    def phase(mu):
        excess = mu / RT - (b - a)
        x = expit(excess)
        chi = (x * (1 - x) / RT)[..., None]
        return PhaseState(RT * (a - np.logaddexp(0, excess[:, 0])), x, chi, D * chi)

    return phase


@pytest.mark.parametrize(
    ("matrix", "end", "side"),
    [
        (0.125, 800, 4),
        pytest.param(0.35, 16, 2.3, marks=pytest.mark.slow),
        pytest.param(0.02, 60, 4, marks=pytest.mark.slow),
    ],
)
def test_a_disc_follows_the_sharp_interface(case, tmp_path, matrix, end, side):
    """The supersaturations are 0.05, 0.5 and −0.16. The sharp one is in a circle of equal area."""
    square = case(disc(1), matrix=matrix, end=end, size=[side * UM] * 2)
    done = pipelines.run(square, tmp_path, report=False)
    outer = side * UM * np.sqrt(4 / np.pi)
    radius = track_fronts(
        [ideal(np.log(0.9 / 0.4), np.log(0.1 / 0.6)), ideal()],
        [0, UM, outer],
        RT * logit([0.1, matrix]),
        [end],
        dimension=2,
        penalty=lambda edges: [0.1 * 1e-5 / edges[1]],
        resolution=30,
    ).item()
    fraction = done.history["fraction_rich"]
    change = fraction.iloc[-1] - fraction[0]
    assert change == pytest.approx((radius**2 - UM**2) / outer**2, rel=0.02)
    assert not done.warnings
    assert done.case.interface.width > UM / 20  # and at no needless cost


def test_what_shows_of_the_coats_counts(case):
    def width(*regions, **domain):
        return chosen(case(*regions, matrix=0.1, **domain))

    one = width(layer(4, 5))
    assert width(layer(2, 4.5), layer(5.5, 8)) == one  # the gap between them
    assert width(layer(4, 4.9), layer(4.9, 5)) == one  # they merge
    assert width(layer(0, 0.5)) == one  # with its mirror image
    assert width(layer(0, 0.5), layer(9.5, 10), size=10 * UM, periodic="x") == one
    plane = {"size": [10 * UM] * 2}
    assert width({"box": {"lower": [0, 4 * UM], "upper": [6 * UM, 5 * UM]}}, **plane) == one
    assert width(disc(2, 2.85, 5), disc(2, 7.15, 5), **plane) < 0.3 * UM < width(disc(2), **plane)


def test_crowded_particles_get_room(case, first):
    crowd = {"particles": {"radius": UM, "fraction": 0.42}}
    typed = case(crowd, matrix=0.1, size=[12 * UM] * 2, periodic=["x", "y"])
    started = Simulation(build_problem(load_case(typed)), first.tables.load())
    assert started.history_row()["fraction_rich"] == pytest.approx(0.42, rel=0.02)


def test_diffusion_counts_only_where_it_moves_the_front(case):
    def width(**keys):
        return chosen(case(layer(4, 5), **keys))

    at_rest = width(matrix=0.1, end=1)
    assert at_rest > UM / 6
    assert width(matrix=0.4, end=1) < np.sqrt(D * 1) / 2
    assert width(matrix=0.4, end=4) == pytest.approx(2 * width(matrix=0.4, end=1), rel=0.05)
    assert width(matrix=0.4, end=1, interface={"mobility": 1e-20}) == at_rest
    # The paper's kinetics tear above 6σ/width. This is Δω at 15% B, from the two solutions.
    force = RT * np.log(0.85 * (0.4 / 0.9 + 6 * 0.15 / 0.85)) / 1e-5
    assert 0.3 < width(interface={"kinetics": "paper"}) * force / (6 * 0.1) < 0.7


def test_a_scheme_that_adds_elastic_energy_gets_a_narrower_interface(case):
    def width(scheme):
        typed = case(layer(4, 5), matrix=0.1) | {"mechanics": {"scheme": scheme}}
        for name, misfit in ("lean", 0), ("rich", 0.01):
            typed["phases"][name] |= {
                "stiffness": {"young": 1e11, "poisson": 0},
                "eigenstrain": misfit,
            }
        return chosen(typed)

    assert width("rank-one") > UM / 6
    assert 0.3 < width("voigt-taylor") * (1e11 * 0.01**2 / 2) / 0.1 < 1


def test_the_budget_is_said_and_a_lost_feature_refused(case, caplog):
    def vast(side, **interface):
        return load_case(case(disc(1), matrix=0.1, interface=interface, size=[side * UM] * 2))

    assert build_problem(vast(90, kinetics="paper")).domain.count <= 500_000
    assert "limit of 500,000 cells" in caplog.text
    assert 'set interface.width = "330 nm" for 2,679,769 cells' in caplog.text
    assert build_problem(vast(270)).domain.count <= 1_000_000  # on coarse cells
    assert "limit of 1,000,000 cells" in caplog.text
    with pytest.raises(InputError, match=r"cannot resolve the particle's radius, 1 um\. Shrink"):
        build_problem(vast(500))


@pytest.mark.slow
def test_a_mesh_sets_the_width_that_its_cells_resolve(caplog):
    hole = load_case("ni-al-hole", ["interface.width=none", "mechanics=none"])
    problem = build_problem(hole)
    # The example's mesh was drawn for 0.2 µm.
    assert 0.13 * UM < problem.interface.width <= 0.2 * UM
    Simulation(problem, xr.open_zarr(pipelines.case_tables(hole)).load())
    assert "stick" not in caplog.text


@pytest.mark.slow
def test_each_member_of_a_sweep_has_its_own_width(slab, tmp_path):
    options = {"vary": {"initial.1.region.layer.1": [4.5 * UM, 5 * UM]}, "workers": 1}
    for resume in False, True:
        done = pipelines.sweep(slab, tmp_path, resume=resume, report=False, **options)
        assert not done.failures
    thin, thick = (pipelines.open_run(path).case.interface.width for path in done.runs.values())
    assert thick == pytest.approx(2 * thin, rel=0.1)
