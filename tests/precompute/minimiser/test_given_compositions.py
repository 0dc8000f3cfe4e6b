"""Compositions as people give them: rounded for a compound, or guessed for a seed."""

import pickle
from pathlib import Path

import numpy as np
import pycalphad
import pytest

from pfpipe.precompute import TableError, export_tables, open_tables, tabulate
from pfpipe.precompute.table import make_dataset
from pfpipe.precompute.table.solving import newton_step, solve

CARBIDE = """
    PHASE CEM % 2 3 1
    CONSTITUENT CEM :CR,FE:C:
    G(CEM,FE:C;0) = 1
    G(CEM,CR:C;0) = 1
"""


@pytest.mark.parametrize("carbon", [0.249416, 0.2503, 0.247])
def test_a_compound_takes_its_rounded_composition(database, table, logged, carbon):
    path, x = database(CARBIDE), {"C": carbon}
    tables = table(path, ["C", "FE"], ["CEM"], compositions=[("CEM", x)])
    assert tables.evaluate("CEM", tables.invert("CEM", x)).mole_fraction[0, 0] == pytest.approx(
        0.25
    )
    assert not logged.messages  # nor does it need a mobility


@pytest.mark.parametrize("components", [["C", "CR", "FE"], ["FE", "CR", "C"]])
def test_rounding_keeps_the_ratio_of_the_metals(database, table, components):
    x = {"C": 0.247, "CR": 0.0753, "FE": 0.6777}
    tables = table(database(CARBIDE), components, ["CEM"], compositions=[("CEM", x)])
    found = tables.evaluate("CEM", tables.invert("CEM", x)).mole_fraction
    expected = {"C": 0.25, "CR": 0.075, "FE": 0.675}
    np.testing.assert_allclose(found, [expected[name] for name in components], atol=1e-6)


def test_more_than_rounding_is_refused(database, table):
    path = database(CARBIDE)
    with pytest.raises(TableError, match=r"C = 0\.24 .* C from 0\.250 to 0\.250"):
        table(path, ["C", "FE"], ["CEM"], compositions=[("CEM", {"C": 0.24})])
    with pytest.raises(TableError, match="cannot have"):
        table(path, ["C", "FE"], ["CEM"]).invert("CEM", {"C": 0.24})
    with pytest.raises(TableError, match="cannot have"):  # an element that it lacks
        table(path, ["C", "NI", "FE"], ["CEM"]).invert("CEM", {"C": 0.25, "NI": 0.002})


def test_singular_systems_have_steps():
    singular = np.ones((2, 2))
    np.testing.assert_allclose(solve(singular, np.array([2.0, 2.0])), [1, 1])
    assert newton_step(singular, np.array([1.0, -1.0]), 1e-19) @ [1, -1] > 0


def test_a_step_in_the_extension_does_not_mislead_the_inverse():
    mu = np.linspace(-4e4, 4e4, 81)
    x, beyond = 1 / (1 + np.exp(-mu / 8314.5)), mu > 3e4
    tables = open_tables(
        make_dataset(
            *(["AL", "NI"], ["SOL"], [1000.0], [mu]),
            grand_potential=8314.5 * np.log(1 - x) + 5e4 * beyond,
            mole_fraction=np.stack([x, 1 - x], axis=-1),
            susceptibility=(x * (1 - x) / 8314.5)[:, None, None],
            status=2 * beyond,
        )
    )
    assert tables.invert("SOL", {"AL": 0.2})[0] == pytest.approx(8314.5 * np.log(0.25), abs=0.01)


def test_tables_can_be_pickled_and_exported(solution, table, tmp_path):
    tables = table(solution(["AL", "NI"]), ["AL", "NI"], ["SOL"], mu={"AL": (-2e4, 2e4, 41)})
    tables.evaluate("SOL", 0.0)
    copy = pickle.loads(pickle.dumps(tables))
    assert copy.evaluate("SOL", -1000.0).mole_fraction[0] == pytest.approx(0.5)
    export_tables(copy, tmp_path / "table.csv", "csv")
    assert len((tmp_path / "table.csv").read_text().splitlines()) > 41


def test_no_table_is_written_inside_another(solution, tmp_path):
    request = solution(["AL", "NI"]), ["AL", "NI"], ["SOL"], 1000
    tabulate(*request, tmp_path / "t.zarr")
    with pytest.raises(TableError, match="lies in the table"):
        tabulate(*request, tmp_path / "t.zarr" / "status" / "more", overwrite=True)


def test_a_phase_whose_ends_differ_by_megajoules_has_the_compositions_between(database, table):
    path = database(
        "PHASE M % 2 1 1\nCONSTITUENT M :AL:AL,NI:\nG(M,AL:AL;0) = -3E6\nG(M,AL:NI;0) = -2E6"
    )
    tables = table(path, ["NI", "AL"], ["M"], compositions=[("M", {"NI": 0.4})])
    exact = 1e6 + 8.3145e3 * np.log(0.8 / 0.2)  # per formula unit, which has twice the X of Ni
    assert tables.invert("M", {"NI": 0.4}) == pytest.approx([exact], abs=1)


def test_a_stable_composition_close_to_a_spinodal_is_found(table):
    """pycalphad finds this one stable. The straight way from its equilibrium potentials is not."""
    path = Path(pycalphad.__file__).parent / "tests" / "databases" / "alcfe_b2.tdb"
    x = {"AL": 0.01347, "C": 0.977821}
    keys = {"temperature": 1516.0, "compositions": [("A2_BCC", x)], "method": "on-demand"}
    tables = table(path, ["AL", "C", "FE"], ["A2_BCC"], **keys)
    found = tables.evaluate("A2_BCC", tables.invert("A2_BCC", x))
    assert found.status == 0
    assert found.mole_fraction.ravel()[:2] == pytest.approx(list(x.values()), rel=1e-5)
