"""The keys for anisotropy: whose axes they take, and what is refused."""

import pytest

from pfpipe import pipelines
from pfpipe.pipelines.case.load import load_case
from pfpipe.pipelines.case.translate import build_problem
from pfpipe.pipelines.cli import invoke

THREE = {"phases.b2": {"tdb_phase": "BCC_B2"}}


def axes(example, changes):
    laws = build_problem(load_case(example, changes)).interface.anisotropy
    return {"/".join(sorted(pair)): law.axes for pair, law in laws.items()}


def test_the_axes_are_neither_a_liquids_nor_the_matrixs():
    assert axes("ni-al-dendrite", THREE) == {
        "gamma/liquid": "gamma",
        "b2/liquid": "b2",
        "b2/gamma": None,
        "gamma": "gamma",
        "b2": "b2",
    }
    assert axes("steel-plates", {}) == {"austenite/ferrite": "ferrite"}


def test_a_pair_overrides_the_rest_and_may_name_its_axes():
    pairs = {"Gamma/gamma": {}, "b2/gamma": {"plate": 2, "axes": "GAMMA"}}
    found = axes("ni-al-dendrite", THREE | {"interface.pair_anisotropy": pairs})
    assert "gamma" not in found
    assert found["b2/gamma"] == "gamma"


def test_a_written_case_reads_back_alike(tmp_path):
    changes = {
        "phases.gamma.misorientation": {"symmetry": "Cubic", "high_angle": "10 deg"},
        "interface.pair_anisotropy": {"gamma/gamma": {}},
        "interface.pair_mobility_anisotropy": {"gamma/gamma": {"hexagonal": "20%"}},
    }
    case = load_case("ni-al-dendrite", changes)
    (path := tmp_path / "case.toml").write_text(case.to_toml(), "utf-8")
    one, other = build_problem(case), build_problem(load_case(path))
    assert (one.interface, one.phases) == (other.interface, other.phases)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["interface.anisotropy.cubic=2"], "would be zero or negative"),
        (["interface.anisotropy.hexagonal=-1", "interface.width=1 um"], "zero or negative"),
        (["interface.anisotropy.plate=50"], "up to 12-fold"),
        (["interface.anisotropy.plate=0"], "must be positive"),
        (["interface.anisotropy.plate_normal=[1,1,1]"], "needs plate"),
        (["interface.anisotropy.plate=3", "interface.anisotropy.plate_normal=[0,0,1]"], "plane"),
        (["interface.anisotropy.axes=melt"], "is not a phase"),
        (["interface.anisotropy.cubik=0.1"], 'Did you mean "cubic"'),
        (["interface.mobility_anisotropy.cubic=0.1"], "has no mobility to vary"),
        (["interface.kinetics=paper"], "does not have it"),
        (["interface.noise.amplitude=1"], "amplitude"),
        (["domain.size=9 um", 'initial.1.region={layer=[0,"2 um"]}'], "has one normal"),
    ],
)
def test_bad_input_ends_with_its_cause(tmp_path, capsys, changes, message):
    settings = [word for change in changes for word in ("--set", change)]
    assert invoke(["run", "ni-al-dendrite", "-o", str(tmp_path / "out"), *settings]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_ternary_dendrite_resumes_exactly(tmp_path):
    changes = {
        "system.components": ["AL", "CR", "NI"],
        "system.temperature": 1686,
        "initial.0.composition": {"AL": 0.16, "CR": 0.02},
        "domain.size": ["5 um", "5 um"],
        "interface.width": "0.4 um",
        "time": {"end": 2e-3, "outputs": 2},
    }
    whole = pipelines.run("ni-al-dendrite", tmp_path / "whole", overrides=changes, report=False)
    half = changes | {"time": {"end": 1e-3, "outputs": 1}}
    pipelines.run("ni-al-dendrite", tmp_path / "parts", overrides=half, report=False)
    parts = pipelines.run(
        "ni-al-dendrite", tmp_path / "parts", overrides=changes, resume=True, report=False
    )
    assert whole.history["tip_position"].iloc[-1] > 1.2e-6
    assert whole.fields["phi"].isel(time=-1).equals(parts.fields["phi"].isel(time=-1))
