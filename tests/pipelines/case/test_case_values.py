"""Values as people type them mean what they say, or get a message that shows the spelling."""

import logging
import shutil

import pytest

from pfpipe.pipelines import InputError, example_text, load_case
from pfpipe.pipelines.case import units
from pfpipe.tdb import locate


def planar(*overrides):
    return load_case("ni-al-planar", overrides)


@pytest.mark.parametrize(
    ("key", "si", "spellings"),
    [
        ("interface.width", 3e-7, ["0.3 µm", "0.3 μm", "0.3um", "300 nm", "3e-7", "3000 Å"]),
        ("interface.width", 3e-7, ["0.3\u00a0microns", "3.0D−7 m", ".3 UM", "3E-4 mm"]),
        ("system.temperature", 1000, ["1000 K", "1000k", "726.85 °C", "726.85 degC", "726.85℃"]),
        ("system.temperature", 1000, ["726.85 C", "726.85 ºC", "726.85 deg C", "1340.33 °F"]),
        ("time.end", 172800, ["48 h", "48 hours", "2 days", "2 d", "2 Days", "2880 min", "48 hrs"]),
        ("interface.energy", 0.02, ["20 mJ/m^2", "20 mJ/m²", "20 mJ/m2", "0.02 J m⁻²", "0.02 N/m"]),
        ("system.molar_volume", 7.1e-6, ["7.1 cm3/mol", "7.1 cm**3 / mol", "7.1e-6 m³·mol⁻¹"]),
        ("interface.mobility", 1e-14, ["1e-14 m^4/(J*s)", "1e-14 m4/J/s", "1e-11 m^4/(kJ s)"]),
    ],
)
def test_every_spelling_gives_the_same_number(key, si, spellings):
    section, name = key.split(".")
    for spelling in spellings:
        assert getattr(getattr(planar(f"{key}={spelling}"), section), name) == si, spelling


@pytest.mark.parametrize(
    "typed",
    [
        '{ al = "12.5 at%" }',
        '{ Al = "12.5 at.%" }',
        '{ AL = "12.5 mol %" }',
        "{ NI = 0.875 }",
        "{ AL = 0.125, NI = 0.875 }",
        '{ AL = 0.125, NI = "bal." }',
    ],
)
def test_compositions_become_mole_fractions(typed):
    assert planar(f"initial.0.composition={typed}").initial[0].composition == {"AL": 0.125}


def test_weight_percent_uses_the_atomic_weights():
    aluminium, nickel = 6.1 / 26.9815, 93.9 / 58.6934
    found = planar("initial.0.composition.AL=6.1 wt%").initial[0].composition["AL"]
    assert found == pytest.approx(aluminium / (aluminium + nickel), rel=1e-4)


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("interface.widht=1 um", ["interface.widht", 'Did you mean "width"']),
        ("interface.width=1 umm", ["interface.width", "unknown unit"]),
        ("interface.width=1 s", ["interface.width", "cannot be converted to m"]),
        ("interface.width=0,3 um", ['Write "0.3 um"']),
        ("interface.width=0,300 um", ['Write "0.300 um"']),
        ("interface.width=“0.3 um”", ['Write "0.3 um"']),
        ("interface.width=-1 um", ["positive"]),
        ("interface.width=nan", ["interface.width", "number"]),
        ("interface.width=true", ["expected a number"]),
        ("interface.width=1 m**9**9**9", ["unknown unit"]),
        ("interface.width=10² nm", ["unknown unit"]),
        ("interface.width=0.3", ["0.3 m", "implausibly large", "um"]),
        ("interface.width=1e-6 um", ["domain.cells", "limit"]),
        ("interface.pair_energy.gamma/beta=0.1", ["not a pair", "gamma/b2"]),
        ("system.temperature=1,000 K", ['"1.000 K" or "1000 K"']),
        ("system.temperature=[[5, 1000], [2, 900]]", ["system.temperature", "start at 0"]),
        ("system.components=AL", ["2 to 12"]),
        ("system.components=AL,B,C,CR,CO,FE,HF,MO,NB,TA,TI,W,NI", ["2 to 12"]),
        ("system.components=AL,al,NI", ["twice"]),
        ("system.molar_volume=none", ["system.molar_volume", "missing"]),
        ("phases.gamma.stiffness.young=158", ["stiffness.young", "158 Pa", "GPa"]),
        ("phases.gamma.stiffness.poisson=0.5", ["stiffness.poisson", "positive definite"]),
        ("phases.gamma.stiffness.c11=200 GPa", ["young and poisson"]),
        ("phases.gamma.stiffness={c11=1 GPa,c12=2 GPa,c44=1 GPa}", ["positive definite"]),
        ("phases.gamma.stiffness=none", ["phases.gamma.stiffness", "[mechanics]"]),
        ("phases.gamma.eigenstrain=-0.3", ["-30%", "-0.3%"]),
        ("phases.gamma.eigenstrain=[0.01, 0.01]", ["diagonal"]),
        ("phases.gamma.eigenstrain=[[0,0.01,0],[0,0,0],[0,0,0]]", ["symmetric"]),
        ("phases.gamma.eigenstrain_slope.AL=0.05", ["reference_composition"]),
        ("phases.b2.onsager=-1e-17", ["phases.b2.onsager", "positive"]),
        ("phases.b2.onsager=[[1e-17,0],[0,1e-17]]", ["1x1"]),
        ("phases.b2.diffusivity=1e-14", ["Keep one"]),
        ("initial.0.composition.AL=12.5", ['0.125, "12.5 at%" or "12.5 wt%"']),
        ("initial.0.composition.AL=12.5%", ["by atoms or by weight"]),
        ("initial.0.composition={AL=0.6,NI=0.6}", ["initial[0].composition", "1.2", "past 1"]),
        ("initial.0.composition={AL=6 wt%,NI=0.9}", ["mixed"]),
        ("initial.0.composition.CR=0.1", ['"CR" is not a component']),
        ("initial.0.composition=none", ["initial[0].composition", "equilibrium"]),
        ("initial.0.phase=gama", ['Did you mean "gamma"']),
        ("initial.0.rotation=45", ["45 rad", "deg"]),
        ("initial.0.rotation=[[1,0,0],[0,1,0],[0,0,-1]]", ["right-handed"]),
        ("initial.1.region=none", ["hide"]),
        ("initial.1.region.layer=[2 um, 1 um]", ["smaller position first"]),
        ("initial.1.region.axis=y", ["no such axis"]),
        ("initial.1.region.voronoi.grains=3", ["exactly one"]),
        ("initial.1={run=out}", ["first coat"]),
        ("initial.7.phase=b2", ["list of 3"]),
        ("domain.shape=cube", ["domain.shape", "quarter-disc"]),
        ("domain.cells=[10, 10]", ["one count"]),
        ("domain.periodic=y", ["no y axis"]),
        ("domain.periodic=x", ["mechanics.boundary", "no sides"]),
        ("mechanics.boundary.top.displacement=0", ['"top" is not a side', "left, right"]),
        ("time.outputs=[1 h, 1 year]", ["time.outputs", "past time.end"]),
        ("time.outputs=1000000", ["time.outputs", "100000"]),
        ("solver.tolerance=2", ["solver.tolerance"]),
        ("tables.mu.AL=5:1:9", ["below the stop"]),
        ("tables.mu.NI=1:5:9", ["tables.mu.NI"]),
        ("interface.width", ["KEY=VALUE"]),
    ],
)
def test_a_mistake_names_its_key_and_the_way_out(override, words):
    with pytest.raises(InputError) as refusal:
        planar(override)
    for word in words:
        assert word in str(refusal.value)


def test_an_implausible_value_with_its_unit_is_taken_with_a_warning(caplog):
    with caplog.at_level(logging.WARNING):
        case = planar("phases.gamma.stiffness.young=158 Pa")
    assert "young = 158 Pa is implausibly small" in caplog.text
    assert load_case(case).phases["gamma"].stiffness.young == 158


def test_default_cells_follow_the_width_and_given_ones_stay():
    assert planar().domain.cells == [2000]
    assert load_case(planar(), {"interface.width": "0.3 um"}).domain.cells == [6000]
    assert load_case(planar("domain.cells=777"), {"interface.width": 3e-6}).domain.cells == [777]


@pytest.mark.parametrize(
    "typed",
    [
        '"dätä bases/new.tdb"',
        r'"dätä bases\new.tdb"',
        r"'dätä bases\new.tdb'",
        r'".\dätä bases\new.tdb"',
        r'"dätä bases\\new.tdb"',
        '"~/dätä bases/new.tdb"',
    ],
)
def test_paths_start_at_the_case_file_however_they_are_spelled(typed, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    database = tmp_path / "dätä bases" / "new.tdb"
    database.parent.mkdir()
    shutil.copy(locate("al-cr-ni"), database)
    case = tmp_path / "my case.toml"
    case.write_text(example_text("ni-al-planar").replace('"al-cr-ni"', typed), "utf-8")
    assert load_case(case).system.database == [str(database.resolve())]


def test_a_path_on_the_command_line_starts_at_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.tdb").touch()
    assert planar("system.database=own.tdb").system.database == [str(tmp_path / "own.tdb")]


def test_the_listed_factors_are_pints_to_the_last_bit():
    registry = units._registry()
    for si, factors in units.FACTORS.items():
        assert factors == {own: registry.Quantity(1.0, own).to(si).magnitude for own in factors}
