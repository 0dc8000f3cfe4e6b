"""Miscibility gaps and ordering: which branches a phase has, and how they are named."""

import numpy as np
import pytest
from scipy.optimize import brentq

from pfpipe.precompute import Status, TableError

RT = 8314.5

B2 = """
TYPE_DEFINITION B GES A_P_D ORD DIS_PART SOL
PHASE ORD %B 2 0.5 0.5
CONSTITUENT ORD :AL,FE:AL,FE:
G(ORD,AL:FE;0) = -12000
G(ORD,FE:AL;0) = -12000
"""


@pytest.mark.parametrize("interaction", [16800.0, 20000.0, 60000.0])
def test_a_miscibility_gap_gives_two_tables(solution, table, interaction):
    """From 1% below the critical temperature to a solubility of 7e-4."""
    path = solution(["CU", "NI"], f"L(SOL,CU,NI;0) = {interaction}")
    tables = table(path, ["CU", "NI"], ["SOL"])
    assert tables.phases == ("SOL", "SOL#2")
    x = brentq(lambda x: RT * np.log(x / (1 - x)) + interaction * (1 - 2 * x), 1e-9, 0.49)
    line = tables.tie_line("SOL", "sol#2")
    np.testing.assert_allclose(line.mole_fractions[:, 0], [x, 1 - x], atol=1e-5)
    assert tables.select_branch("sol", {"CU": 0.5 * x}) == "SOL"
    assert tables.select_branch("sol", {"NI": 1.05 * x}) == "SOL#2"
    spinodal = (1 - np.sqrt(1 - 2 * RT / interaction)) / 2
    first = tables.dataset.sel(phase="SOL").squeeze()
    assert first.mole_fraction[first.status == 0][:, 0].max() < spinodal
    assert set(first.status.values) == {Status.CONVERGED, Status.EXTENDED_PAST_BRANCH_END}
    assert (
        0
        < np.diff(first.mole_fraction[:, 0]).min()
        < np.diff(first.mole_fraction[:, 0]).max()
        < 0.1
    )


def test_branches_keep_their_names_as_a_gap_closes(solution, table):
    path = solution(["CU", "NI"], "L(SOL,CU,NI;0) = 20000")
    tables = table(path, ["CU", "NI"], ["SOL#2", "SOL#1"], [700, 1100, 1300])
    assert tables.phases == ("SOL#2", "SOL")
    for temperature in (700, 1100):
        assert tables.tie_line("SOL", "SOL#2", temperature=temperature).mole_fractions[0, 0] < 0.3
    above = tables.dataset.grand_potential.sel(temperature=1300)
    np.testing.assert_allclose(above[0], above[1], atol=1e-7)


def test_a_gap_that_is_stable_only_when_hot_is_tabulated(solution, table):
    solid = "PHASE ICE % 1 1\nCONSTITUENT ICE :CU,NI:\nG(ICE,*;0) = 20*T-16000"
    path = solution(["CU", "NI"], "L(SOL,CU,NI;0) = 30000\n" + solid)
    assert table(path, ["CU", "NI"], ["SOL", "ICE"], 600).phases == ("SOL", "ICE")
    assert table(path, ["CU", "NI"], ["SOL", "ICE"], [600, 1400]).phases == ("SOL", "SOL#2", "ICE")


def test_a_composition_selects_its_branch(solution, table):
    path = solution(["CU", "NI"], "L(SOL,CU,NI;0) = 25000")
    tables = table(path, ["CU", "NI"], ["SOL"], compositions=[("SOL", {"CU": 0.88})])
    assert tables.phases == ("SOL",)
    assert tables.evaluate("SOL", tables.invert("SOL", 0.88)).status == 0  # supersaturated
    with pytest.raises(TableError, match="inside a spinodal"):
        table(path, ["CU", "NI"], ["SOL"], compositions=[("SOL", {"CU": 0.5})])
    with pytest.raises(TableError, match="no SOL#3: SOL has 2"):
        table(path, ["CU", "NI"], ["SOL#3"])


def test_a_ternary_gap_with_a_critical_point(solution, table, oracle):
    path = solution(["CR", "NI", "FE"], "L(SOL,CR,FE;0) = 24000")
    tables = table(path, ["CR", "NI", "FE"], ["SOL"])
    assert tables.phases == ("SOL", "SOL#2")
    assert not oracle.node_faults(tables.dataset)
    for nickel in (0.02, 0.1, 0.2):  # the gap closes at 0.307
        rest = 1 - nickel
        x = brentq(
            lambda x, r: RT * np.log(x / (r - x)) + 24000 * (r - 2 * x), 1e-6, 0.49 * rest, rest
        )
        line = tables.tie_line("SOL", "SOL#2", [rest / 2, nickel])
        np.testing.assert_allclose(line.mole_fractions[:, 0], [x, rest - x], atol=2e-4)
    # Along the gap's base, each table stays on its own side.
    base = tables.dataset.isel(temperature=0, mu_NI=3)
    chromium = base.mole_fraction.sel(component="CR").where(base.status == 0)
    assert chromium[0].max() < 0.5 < chromium[1].min()


def test_a_second_order_transition_is_followed_through(solution, table):
    nodes = table(solution(["AL", "FE"], B2), ["AL", "FE"], ["ORD"]).dataset.squeeze()
    assert (nodes.status == 0).all()
    x, order = nodes.mole_fraction.values[:, 0], nodes.degree_of_order.values
    # Bragg and Williams: the ordering energy is -6000 η², which wins beyond this x.
    assert ((order > 1e-4) == (x * (1 - x) > RT / 48000)).all()
    assert order.max() > 0.5
    assert order[0] < 1e-6


def test_a_phase_that_never_orders_is_marked(solution, table, logged):
    nodes = table(solution(["AL", "FE"], B2), ["AL", "FE"], ["ORD"], 3000).dataset
    assert (nodes.status == Status.DISORDERED).all()
    assert "not ordered anywhere" in logged.text
