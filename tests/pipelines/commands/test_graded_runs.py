"""Cases on a line or a radius that leave the width and the cells to the run."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import erf, erfcx

from pfpipe import pipelines
from pfpipe.pipelines import InputError
from pfpipe.solver import SetupError, Simulation

RT, D, UM = 8314.5, 1e-14, 1e-6
# Two ideal solutions, which coexist at 10% and 60% P.
DATABASE = f"""
ELEMENT Q LEAN 55 0 0 !
ELEMENT P LEAN 12 0 0 !
PHASE LEAN % 1 1 !
CONSTITUENT LEAN :P,Q: !
PARAMETER G(LEAN,Q;0) 298.15 0; 3000 N !
PARAMETER G(LEAN,P;0) 298.15 0; 3000 N !
PHASE RICH % 1 1 !
CONSTITUENT RICH :P,Q: !
PARAMETER G(RICH,Q;0) 298.15 {RT * np.log(0.9 / 0.4)}; 3000 N !
PARAMETER G(RICH,P;0) 298.15 {RT * np.log(0.1 / 0.6)}; 3000 N !
"""


def plate(start, stop, x=0.6):
    return {"phase": "rich", "composition": {"P": x}, "region": {"layer": [start * UM, stop * UM]}}


def zener(matrix, time):
    """How far a side of a plate at equilibrium moves."""
    root = brentq(lambda z: np.sqrt(np.pi) * z * erfcx(z) - (matrix - 0.1) / 0.5, -5, 5)
    return 2 * root * np.sqrt(D * time)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    database = tmp_path_factory.mktemp("ideal") / "ideal.tdb"
    database.write_text(DATABASE)
    system = {"components": "P Q", "temperature": 1000, "molar_volume": 1e-5}
    return {
        "system": {"database": database, **system},
        "phases": {"lean": {"diffusivity": D}, "rich": {"diffusivity": D}},
        "interface": {"energy": 0.1},
        "domain": {"size": 20 * UM},
        "initial": [{"phase": "lean", "composition": {"P": 0.3}}, plate(9.5, 10.5)],
        "time": {"end": 100, "outputs": 2},
        "solver": {"threads": 1},
    }


@pytest.fixture
def run(tmp_path):
    def call(case, *overrides, name="out", **more):
        return pipelines.run(case, tmp_path / name, overrides=overrides, report=False, **more)

    return call


@pytest.fixture(scope="module")
def first(case, tmp_path_factory):
    return pipelines.run(case, tmp_path_factory.mktemp("first") / "out")


def grown(run):
    return (run.history["fraction_rich"].iloc[-1] - 0.05) * 20 * UM / 2


def test_a_plate_grows_as_zener_found_and_its_frames_hold_its_solute(first):
    assert grown(first) == pytest.approx(zener(0.3, 100), rel=0.01)
    assert first.fields["mole_fraction"][:, 0].mean("x").values == pytest.approx(0.315, rel=1e-6)
    assert first.history["width"].iloc[-1] > first.case.interface.width
    assert "graded, and" in (first.path / "report.html").read_text("utf-8")
    assert not first.warnings


@pytest.mark.slow
def test_a_plate_dissolves_into_a_pure_element(case, run):
    pure = case | {"initial": [{"phase": "lean", "composition": {"P": 0}}, plate(9.5, 10.5)]}
    result = run(pure)
    assert grown(result) == pytest.approx(zener(0, 100), rel=0.01)
    assert result.fields["mole_fraction"].min() > -1e-6
    assert not result.warnings


@pytest.mark.parametrize("interface", [(), ("interface.width=0.2 um",)], ids=str)
def test_two_pure_elements_meet_with_no_wait_and_no_warning(case, run, interface):
    def balance(z):
        return 0.5 * np.sqrt(np.pi) * z - 0.4 / erfcx(-z) + 0.1 / erfcx(z)

    pure = case | {"initial": [{"phase": "lean", "composition": {"P": 0}}, plate(0, 10, 1)]}
    result = run(pure, *interface)
    moved = np.ptp(result.history["fraction_rich"]) * 20 * UM
    assert moved == pytest.approx(2 * brentq(balance, 0, 2) * np.sqrt(D * 100), rel=0.02)
    assert not result.warnings


def test_a_run_that_is_stopped_or_lengthened_goes_on_to_the_bit(case, first, run, monkeypatch):
    step = Simulation.step

    def interrupted(self, until):
        if self.time > 10:
            raise KeyboardInterrupt
        step(self, until)

    half = "time.end=50", "time.outputs=1"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Simulation, "step", interrupted)
        run(case, *half)
    run(case, *half, resume=True)
    resumed = run(case, resume=True)
    assert resumed.fields.equals(first.fields)
    assert resumed.history.drop(columns="cpu_time").equals(first.history.drop(columns="cpu_time"))


@pytest.mark.parametrize(
    "changes",
    [(), ("interface.width=0.2 um",), ("interface.adaptive=false",), ("domain.graded=false",)],
    ids=str,
)
def test_a_later_run_carries_on_the_same_growth(case, first, run, changes):
    later = run(case | {"initial": [{"run": str(first.path)}]}, *changes)
    assert later.history["x_P"].values == pytest.approx(first.history["x_P"].iloc[-1], rel=1e-12)
    assert grown(later) == pytest.approx(zener(0.3, 200), rel=0.01)


@pytest.mark.parametrize(("cells", "is_graded"), [((), True), (("domain.cells=2000",), False)])
def test_a_given_width_is_graded_unless_its_cells_are_given_too(case, run, cells, is_graded):
    done = run(case, "interface.width=60 nm", "time.end=25", *cells)
    assert done.fields.sizes["x"] == 2000
    assert bool(done.case.domain.graded) == is_graded
    assert grown(done) == pytest.approx(zener(0.3, 25), rel=0.01)


def test_a_new_coat_goes_on_top(case, first, run):
    later = run(case | {"initial": [{"run": str(first.path)}, plate(18, 20)]}, "time.end=10")
    assert later.history["x_P"].values == pytest.approx(0.315 + 0.1 * 0.3, rel=1e-5)
    moved = 2 * zener(0.3, 110) + zener(0.3, 10)
    assert 2 * grown(later) - 2 * UM == pytest.approx(moved, rel=0.01)


def test_a_layer_that_the_frames_lose_is_refused_with_cells_that_keep_it(case, run):
    thin = case | {"initial": [{"phase": "lean", "composition": {"P": 0.1}}, plate(10.02, 10.07)]}
    earlier = run(thin, "domain.graded=true", "domain.cells=100", name="coarse")
    with pytest.raises(SetupError, match=r"rich is too thin.* domain\.cells = \d+") as refusal:
        run(case | {"initial": [{"run": str(earlier.path)}]})
    cells = str(refusal.value).rpartition(" = ")[2].rstrip(".")
    earlier = run(thin, "domain.graded=true", f"domain.cells={cells}", name="fine")
    later = run(case | {"initial": [{"run": str(earlier.path)}]})
    assert later.history["fraction_rich"].values == pytest.approx(0.05 / 20, rel=0.01)


def test_the_export_has_the_frames_equal_cells(first, tmp_path):
    pipelines.export(first.path, tmp_path / "fields.csv")
    assert len(pd.read_csv(tmp_path / "fields.csv")) == 3 * first.case.domain.cells[0]


@pytest.mark.slow
def test_the_check_finds_the_true_error(first):
    estimate = pipelines.check(first, report=False).results["fraction_rich"]
    exact = 0.05 + 2 * zener(0.3, 100) / (20 * UM)
    errors = np.abs([estimate.errors[-1], estimate.values[-1] - exact]) / (exact - 0.05)
    assert errors.max() < max(0.002, 3 * errors.min())


@pytest.mark.slow
def test_a_sweep_chooses_for_each_member(case, tmp_path):
    ends = [1, 100]
    summary = pipelines.sweep(case, tmp_path / "out", vary={"time.end": ends}, workers=1).summary
    thickness = summary["thickness"].sel(phase="rich").isel(frame=-1).values
    assert (thickness - UM) / 2 == pytest.approx(zener(0.3, np.array(ends)), rel=0.01)


PLANE = 'domain.size=["20 um", "20 um"]'
PARTICLES = 'initial[1].region={particles = {radius = "1 um", fraction = 0.2}}'


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["domain.graded=fine"], "domain.graded: expected true or false"),
        (["interface.adaptive=0.5"], "interface.adaptive: expected true or false"),
        (["domain.graded=true", PLANE], "domain.graded: is only for one-dimensional"),
        (["interface.adaptive=true", PLANE], "interface.adaptive: is only for one-dimensional"),
        (["interface.adaptive=true", "domain.graded=false"], "cannot go with domain.graded"),
        (["domain.graded=true", "solver.engine=terms"], "cannot go with solver.engine"),
        (["interface.adaptive=true", PARTICLES], r"initial\[1\].region is none of them"),
        (["interface.adaptive=true", "interface.kinetics=paper"], "has one width"),
        (["interface.partitioning=para"], "choices are: local-equilibrium, paraequilibrium"),
        (["interface.partitioning=paraequilibrium"], "only interstitials diffuse"),
    ],
)
def test_keys_that_cannot_be_obeyed_are_refused(case, run, tmp_path, changes, message):
    with pytest.raises((InputError, SetupError), match=message):
        run(case, *changes)
    assert not (tmp_path / "out").exists()


@pytest.fixture(scope="module")
def thin_profile(case):
    """One grain, with a step that spreads over a two-hundredth of the domain."""
    coats = [{"phase": "lean", "composition": {"P": 0.3}}, plate(0, 8, 0.1) | {"phase": "lean"}]
    kept = {name: case[name] for name in ("system", "domain", "solver")}
    phases, time = {"lean": {"diffusivity": D}}, {"end": 1, "outputs": 1}
    return kept | {"phases": phases, "initial": coats, "time": time}


def profile_error(run, time):
    x = run.fields["mole_fraction"].sel(component="P")[-1]
    exact = 0.2 + 0.1 * erf((x["x"] - 8 * UM) / (2 * np.sqrt(D * time)))
    return float(np.abs(x - exact).max() / 0.2)


def test_one_grain_is_graded_and_can_be_resumed_checked_and_carried_on(thin_profile, run):
    early = run(thin_profile)
    assert early.case.domain.graded and profile_error(early, 1) < 2e-3
    assert profile_error(run(thin_profile, "time.end=4", resume=True), 4) < 2e-3
    for name, more in {"bare": {}, "with": {"interface": {"energy": 0.1}}}.items():
        later = run(thin_profile | more | {"initial": [{"run": early.path}]}, name=name)
        assert profile_error(later, 5) < 2e-3
    estimate = pipelines.check(early.path, report=False).results["profile_P"]
    assert 0 < abs(estimate.errors[-1]) < 3e-3 * 0.2


def test_a_database_without_masses_takes_the_standard_ones_and_says_so(case, tmp_path, caplog):
    text = DATABASE.replace(" 55 ", " 0 ").replace(" 12 ", " 0 ")
    (tmp_path / "made-up.tdb").write_text(text)
    (tmp_path / "real.tdb").write_text(re.sub(r"\bQ\b", "FE", text))

    def load(name, components):
        system = case["system"] | {"database": tmp_path / name, "components": components}
        coats = [{"phase": "lean", "composition": {"P": "10 wt%"}}]
        return pipelines.load_case(case | {"system": system, "initial": coats})

    phosphorus, iron = 10 / 30.974, 90 / 55.845
    found = load("real.tdb", "P FE").initial[0].composition["P"]
    assert found == pytest.approx(phosphorus / (phosphorus + iron), rel=1e-4)
    assert "lacks masses" in caplog.text
    with pytest.raises(InputError, match="no mass for Q"):
        load("made-up.tdb", "P Q")
