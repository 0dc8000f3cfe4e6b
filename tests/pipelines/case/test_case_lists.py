"""Units that hold for a whole list or range, and compositions in ppm."""

import pytest

from pfpipe.pipelines import InputError, load_case, tabulate
from pfpipe.pipelines.case.composition import mole_fractions
from pfpipe.pipelines.case.section import KeyProblem
from pfpipe.pipelines.sweeping.members import combine, read_axes
from pfpipe.precompute import open_tables


def varied(vary):
    axes = read_axes(vary)
    return [axes[0].number_in(one.case) for one in combine("ni-al-planar", (), axes, 0)]


@pytest.mark.parametrize(
    ("vary", "expected"),
    [
        ("system.temperature=800,850 C", [1073.15, 1123.15]),
        ("system.temperature='800','850 °C'", [1073.15, 1123.15]),
        ({"system.temperature": [800, "850C"]}, [1073.15, 1123.15]),
        ("system.temperature=1000,1100", [1000, 1100]),
        ("time.end=30,60 s,2,5 min", [30, 60, 120, 300]),
        ("initial.0.composition.AL=0.5,12 at%", [0.005, 0.12]),
    ],
)
def test_a_unit_holds_for_the_values_before_it(vary, expected):
    assert varied(vary) == pytest.approx(expected)


def test_a_bare_value_after_a_unit_is_refused_and_text_is_left_alone():
    with pytest.raises(InputError, match="850 has no unit"):
        read_axes("system.temperature=800 C,850")
    assert read_axes("title=1,2nd")[0].values == ("1", "2nd")


@pytest.mark.parametrize("typed", ["800:900C:3", "800:900:3 °C", [800, 850, "900 C"]])
def test_a_unit_holds_for_a_range(tmp_path, typed):
    options = {"components": "AL,NI", "phases": "FCC_A1", "mu": "AL=-150:-140 kJ/mol:3"}
    tables = open_tables(tabulate("al-cr-ni", tmp_path / "t.zarr", temperature=typed, **options))
    assert tables.temperatures == pytest.approx([1073.15, 1123.15, 1173.15])
    assert tables.bounds[0] == pytest.approx([-1.5e5, -1.4e5])


@pytest.mark.parametrize("typed", ["-150:-60 kJ/mol", [-150, "-60 kJ/mol"], [-1.5e5, "-60 kJ/mol"]])
def test_a_range_in_a_case(typed):
    assert load_case("ni-al-planar", {"tables.mu.AL": typed}).tables.mu["AL"] == (-1.5e5, -6e4)


@pytest.mark.parametrize(
    ("typed", "expected"),
    [("[1, 2, 5 h]", [3600, 7200, 18000]), ("[0, 600, 1 h]", [0, 600, 3600]), ("[1, 9 s]", [1, 9])],
)
def test_a_list_in_a_case(typed, expected):
    assert load_case("ni-al-planar", {"time.outputs": typed}).time.outputs == expected


@pytest.mark.parametrize(
    "change",
    [
        "time.outputs=[60, 1 h]",
        "time.outputs=[1 h, 2]",
        "system.temperature=[[0, 900], [9, 850 C]]",
    ],
)
def test_a_bare_number_that_could_be_either_is_refused(change):
    with pytest.raises(InputError, match=r"could be in . or in SI"):
        load_case("ni-al-planar", change)


def test_a_schedule_shares_units_by_column():
    case = load_case("ni-al-planar", "system.temperature=[[0, 900], [1, 950], [2 h, 1000 K]]")
    assert case.system.temperature == [(0, 900), (3600, 950), (7200, 1000)]


def carbon(amount, manganese):
    masses = {"C": 12.0, "MN": 55.0, "FE": 56.0}
    return mole_fractions({"C": amount, "MN": manganese}, list(masses), lambda: masses, "x")["C"]


@pytest.mark.parametrize(
    "typed", ["30 wt ppm", "30 ppmw", "30 wppm", "30 wt.ppm", "30 ppm by weight", "3e4 ppb (mass)"]
)
def test_ppm_by_weight(typed):
    moles = 30e-6 / 12
    assert carbon(typed, "1 wt%") == pytest.approx(moles / (moles + 0.01 / 55 + 0.98997 / 56))


@pytest.mark.parametrize("typed", ["30 at ppm", "30 appm", "30 ppma", "30 mol-PPM"])
def test_ppm_by_atoms(typed):
    assert carbon(typed, "1 at%") == pytest.approx(30e-6)


def test_ppm_must_say_its_basis():
    with pytest.raises(KeyProblem, match='"30 at ppm" or "30 wt ppm"'):
        carbon("30 ppm", "1 wt%")
    with pytest.raises(KeyProblem, match="mixed"):
        carbon("30 appm", "1 wt%")
