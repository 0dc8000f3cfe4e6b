"""What `*`, OQ and OF mean in MatCalc's and DICTRA's mobility files, against the sums by hand."""

import numpy as np
import pytest

from pfpipe.tdb import DatabaseError, read_database

RT = 8314.5
STEEL = """
    PHASE FCC % 2 1 1
    CONSTITUENT FCC :FE,NI:C,VA:
    G(FCC,FE:VA;0) = 1
    G(FCC,NI:VA;0) = 1
    G(FCC,FE:C;0) = 10000
    G(FCC,NI:C;0) = 10000
    MQ(FCC&FE,*) = -280000
    MQ(FCC&C,*) = -150000
"""
ORDERED = """
    TYPE_DEFINITION B GES A_P_D ORD DIS_PART SOL
    PHASE ORD %B 2 0.5 0.5
    CONSTITUENT ORD :AL,NI:AL,NI:
    G(ORD,AL:NI;0) = -15000
    G(ORD,NI:AL;0) = -15000
    OQ(ORD&AL,AL:NI;0) = -80000
    OQ(ORD&AL,NI:AL;0) = -80000
    OF(ORD&AL,AL:NI;0) = 10*T
    OF(ORD&AL,NI:AL;0) = 10*T
    MQ(SOL&NI,*;0) = -250000
"""


def lines(text):
    return "\n".join(f"MQ(FCC&NI,{line.strip()}" for line in text.split("|"))


@pytest.fixture
def nickel(table):
    """RT ln D of nickel, and the fractions of iron and of carbon on their sublattices."""

    def tabulated(*files):
        mu = {"C": (-1e4, 2e4, 4), "NI": (-1e4, 1e4, 4)}
        nodes = table(files, ["C", "NI", "FE"], ["FCC"], mu=mu).dataset.squeeze()
        sites = nodes.site_fraction.assign_coords(site=nodes.site_name.values)
        energy = RT * np.log(nodes.tracer_diffusivity.sel(component="NI").values)
        return energy, sites.sel(site="0:FE").values, sites.sel(site="1:C").values

    return tabulated


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("*) = -3E5 | FE:*) = -2E5", lambda fe, c: -3e5 + 1e5 * fe),
        ("FE:VA) = -2E5 | *;0) = -3E5", lambda fe, c: -3e5 + 1e5 * fe * (1 - c)),
        (
            "*) = -3E5 | FE) = -2E5 | NI:C) = -1E5",
            lambda fe, c: -3e5 + 1e5 * fe + 2e5 * (1 - fe) * c,
        ),
        ("*) = -3E5 | FE:*) = -2E5 | NI:*) = -2E5", lambda fe, c: -2e5),
        ("*) = -3E5 | FE,NI:*) = 4E4", lambda fe, c: -3e5 + 4e4 * fe * (1 - fe)),
    ],
)
def test_a_lone_star_is_a_default(database, nickel, logged, text, expected):
    energy, fe, c = nickel(database(STEEL + lines(text)))
    np.testing.assert_allclose(energy, expected(fe, c), rtol=1e-9)
    assert not logged.messages


def test_each_type_has_its_own_default(database, nickel):
    more = "\nMF(FCC&NI,*) = -70*T\nMF(FCC&NI,*:C) = -50*T"
    energy, fe, c = nickel(database(STEEL + lines("*) = -3E5 | FE:*) = -2E5") + more))
    np.testing.assert_allclose(energy, -3.7e5 + 1e5 * fe + 2e4 * c, rtol=1e-9)


def test_dictra_adds_what_a_star_covers(database, nickel, logged):
    energy, fe, c = nickel(database(STEEL + lines("*:*;0) = -3E5 | FE:C;0) = 2E4")))
    np.testing.assert_allclose(energy, -3e5 + 2e4 * fe * c, rtol=1e-9)
    assert "are added, as in DICTRA" in logged.text


def test_a_later_file_replaces_only_the_end_members_that_it_covers(database, nickel, logged):
    first = database(STEEL + lines("FE:*) = -3E5 | NI:*) = -3E5"))
    energy, fe, c = nickel(first, database(lines("FE:VA;0) = -2E5"), "later.tdb"))
    np.testing.assert_allclose(energy, -3e5 + 1e5 * fe * (1 - c), rtol=1e-9)
    assert "Given twice" in logged.text


@pytest.mark.parametrize(("order", "in_nickel"), [("", -2e5), (";0", -5e5)])
def test_on_one_sublattice_the_order_tells_the_dialect(solution, table, order, in_nickel):
    path = solution(["AL", "NI"], f"DQ(SOL&AL,*{order}) = -3E5\nDQ(SOL&AL,NI{order}) = -2E5")
    nodes = table(path, ["AL", "NI"], ["SOL"], mu={"AL": (-2e4, 2e4, 5)}).dataset.squeeze()
    x = nodes.mole_fraction.values[:, 0]
    expected = np.exp((-3e5 * x + in_nickel * (1 - x)) / RT)
    np.testing.assert_allclose(nodes.tracer_diffusivity[:, 0], expected, rtol=1e-9)


def test_the_habits_of_matcalc_files(database, nickel, logged):
    more = """
        DIFFUSION  MAGNETIC  FCC ALPHA=0.3 ALPHA2&C=1.8 REF:15_16
        MQ(FCC&NI,*) = -3E5+R*T*LN(+3e-010)
        MQ(FCC&NI,FE:*) = -2E5+R*T*LN(1,50E-4)
        MQ(FCC&NI,RE:*) = -1E5
        MQ(FCC&TA,*) = -1E5"""
    energy, fe, _ = nickel(database(STEEL.rstrip() + more))
    expected = (1 - fe) * (-3e5 + RT * np.log(3e-10)) + fe * (-2e5 + RT * np.log(1.5e-4))
    np.testing.assert_allclose(energy, expected, rtol=1e-9)
    (warning,) = logged.messages
    assert "decimal comma" in warning


def test_oq_and_of_are_what_ordering_adds(solution, table, logged):
    path = solution(["AL", "NI"], ORDERED + "MQ(SOL&AL,*;0) = -200000")
    nodes = table(path, ["AL", "NI"], ["ORD"]).dataset.squeeze()
    order = nodes.degree_of_order.values
    assert order.max() > 0.8
    # Helander and Ågren: the sum of Q (y' y" - x x) over both end members is Q order² / 2.
    expected = np.exp((-200000 - 35000 * order**2) / RT)
    np.testing.assert_allclose(nodes.tracer_diffusivity[:, 0], expected, rtol=1e-8)
    assert "no mobility" not in logged.text


def test_oq_is_never_a_whole_mobility(solution):
    with pytest.raises(DatabaseError, match=r"OQ\(ORD&AL.* has no MQ or MF for AL"):
        read_database(solution(["AL", "NI"], ORDERED), ["AL", "NI"], ["ORD"])
    with pytest.raises(DatabaseError, match="disordered part, but the phase has none"):
        read_database(solution(["AL", "NI"], "OQ(SOL&AL,NI;0) = -1"), ["AL", "NI"], ["SOL"])
