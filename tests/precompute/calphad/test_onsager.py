"""Mobilities against their defining formulas."""

import kawin.tests.databases as kawin_databases
import numpy as np
import pytest

from pfpipe.precompute import TableError

R = 8.3145
RT = 1000 * R
ELEMENTS = ["AL", "CR", "NI"]
GRID = {"AL": (-2e4, 2e4, 5), "CR": (-2e4, 2e4, 5)}


def nodes_of(tables):
    return tables.dataset.isel(phase=0, temperature=0)


def test_onsager_matrix_from_a_second_file(solution, database, table):
    mobilities = database(
        """
        MQ(SOL&AL,*;0) = -200000
        MF(SOL&AL,*;0) = R*T*LN(1E-4)
        MQ(SOL&AL,AL,NI;1) = 30000
        MQ(SOL&CR,*;0) = -280000
        MQ(SOL&CR,AL,CR,NI;0) = 90000
        MQ(SOL&NI,*;0) = -300000
        MQ(SOL&NI,AL,CR,NI;1) = 50000
        """,
        "mobilities.tdb",
    )
    nodes = nodes_of(table([solution(ELEMENTS), mobilities], ELEMENTS, ["SOL"], mu=GRID))
    x = nodes.mole_fraction.values
    al, cr, ni = np.moveaxis(x, -1, 0)
    energies = [
        -200000 + RT * np.log(1e-4) + 30000 * al * ni * (al - ni),
        -280000 + 90000 * al * cr * ni,
        -300000 + 50000 * al * cr * ni * cr,
    ]
    tracer = np.exp(np.stack(energies, axis=-1) / RT)
    shift = np.eye(3)[:, :2] - x[..., None, :2]
    expected = np.einsum("...ik,...ij,...i->...kj", shift, shift, x * tracer / RT)
    np.testing.assert_allclose(nodes.tracer_diffusivity, tracer, rtol=1e-9)
    np.testing.assert_allclose(nodes.onsager, expected, rtol=1e-9)


def test_a_component_without_mobility_gets_no_default(solution, table, logged):
    path = solution(ELEMENTS, "MQ(SOL&AL,*;0) = -200000\nMQ(SOL&NI,*;0) = -200000")
    tables = table(path, ELEMENTS, ["SOL"], mu=GRID)
    assert tables.dataset.onsager.isnull().all()
    assert "SOL has no mobility for CR," in logged.text
    assert np.isnan(tables.evaluate("SOL", [0, 0]).onsager).all()


def test_a_missing_end_member_is_named(solution, table, logged):
    path = solution(["AL", "NI"], "MQ(SOL&AL,NI;0) = -200000\nMQ(SOL&NI,*;0) = -200000")
    summary = table(path, ["AL", "NI"], ["SOL"], mu={"AL": (-2e4, 0, 5)}).summary()
    assert "no mobility parameter for AL in AL." in logged.text
    assert "AL in AL" in summary["phases"]["SOL"]["mobility"]


def test_an_ordered_phase_says_that_it_borrows_its_mobility(ni_al):
    summary = ni_al.summary()
    assert "FCC_A1, its disordered part" in summary["phases"]["FCC_L12"]["mobility"]
    assert any("FCC_L12 has no mobility of its own" in text for text in summary["warnings"])
    ordered = ni_al.dataset.sel(phase="FCC_L12").squeeze().sel(mu_AL=-1.2e5, method="nearest")
    gamma = ni_al.evaluate("FCC_A1", ni_al.invert("FCC_A1", ordered.mole_fraction.values))
    np.testing.assert_allclose(ordered.onsager, gamma.onsager.item(), rtol=1e-3)


def test_ordering_changes_the_mobility(solution, table):
    lines = """
        TYPE_DEFINITION B GES A_P_D ORD DIS_PART SOL
        PHASE ORD %B 2 0.5 0.5
        CONSTITUENT ORD :AL,NI:AL,NI:
        G(ORD,AL:NI;0) = -15000
        G(ORD,NI:AL;0) = -15000
        MQ(SOL&AL,*;0) = -200000
        MQ(SOL&NI,*;0) = -250000
        MQ(ORD&AL,AL:NI;0) = -80000
        MQ(ORD&AL,NI:AL;0) = -80000
    """
    nodes = nodes_of(table(solution(["AL", "NI"], lines), ["AL", "NI"], ["ORD"]))
    order = nodes.degree_of_order.values
    assert order.max() > 0.8
    expected = np.column_stack([-200000 - 40000 * order**2, np.full_like(order, -250000)])
    np.testing.assert_allclose(nodes.tracer_diffusivity, np.exp(expected / RT), rtol=1e-8)


def test_constants_replace_the_database(solution, table):
    path, matrix = solution(ELEMENTS), [[2e-18, -1e-18], [-1e-18, 3e-18]]
    tables = table(path, ELEMENTS, ["SOL"], mu=GRID, onsager={"sol": matrix})
    np.testing.assert_allclose(tables.evaluate("SOL", [123, 456]).onsager, matrix)
    tables = table(path, ELEMENTS, ["SOL"], mu=GRID, diffusivity={"sol": 1e-14})
    found = tables.evaluate("SOL", [0, 1e4]).diffusivity
    np.testing.assert_allclose(found, 1e-14 * np.eye(2), atol=1e-23)
    with pytest.raises(TableError, match="no negative eigenvalue"):
        table(path, ELEMENTS, ["SOL"], onsager={"SOL": [[1, 2], [2, 1]]})


@pytest.mark.parametrize("components", [["AL", "NI"], ["NI", "AL"]])
@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("DQ(SOL&AL,*;0) = -200000\nDF(SOL&AL,*;0) = -9*R*T", np.exp(-200000 / RT - 9)),
        ("DIFFUSION SIMPLE SOL : NI :\nDF(SOL&AL,*;0) = 3E-15", 3e-15),
        ("DIFFUSION NONE SOL", 0.0),
    ],
)
def test_diffusivity_parameters(solution, table, components, lines, expected):
    path = solution(["AL", "NI"], lines)
    nodes = nodes_of(table(path, components, ["SOL"], mu={components[0]: (-4e4, 4e4, 5)}))
    np.testing.assert_allclose(nodes.onsager.values / nodes.susceptibility.values, expected)


@pytest.mark.parametrize("components", [["AL", "NI"], ["NI", "AL"]])
@pytest.mark.parametrize(("aluminium", "expected"), [(0.05, -200000), (0.95, -300000)])
def test_where_all_have_a_diffusivity_the_alloys_base_is_the_solvent(
    solution, table, components, aluminium, expected
):
    path = solution(["AL", "NI"], "DQ(SOL&AL,*;0) = -200000\nDQ(SOL&NI,*;0) = -300000")
    alloy = [("SOL", {"AL": aluminium, "NI": 1 - aluminium})]
    nodes = nodes_of(table(path, components, ["SOL"], compositions=alloy))
    found = nodes.onsager.values / nodes.susceptibility.values
    np.testing.assert_allclose(found, np.exp(expected / RT), rtol=1e-6)


@pytest.mark.parametrize("components", [["C", "FE"], ["FE", "C"]])
def test_carbon_in_austenite_has_the_textbook_diffusivity(table, tmp_path, components):
    """J. Ågren, Scripta Metall. 20 (1986) 1507, whose mobility the database holds."""
    (tmp_path / "steel.tdb").write_text(kawin_databases.FECRC_DB)
    starts = [("FCC_A1", {"C": 0.005}), ("FCC_A1", {"C": 0.05})]
    tables = table(tmp_path / "steel.tdb", components, ["FCC_A1"], 1273, compositions=starts)
    for _, x in starts:
        y = x["C"] / (1 - x["C"])
        agren = 4.53e-7 * (1 + y * (1 - y) * 8339.9 / 1273)
        agren *= np.exp(-(1 / 1273 - 2.221e-4) * (17767 - 26436 * y))
        found = tables.evaluate("FCC_A1", tables.invert("FCC_A1", x)).diffusivity.item()
        assert found == pytest.approx(agren, rel=5e-3, abs=0)


def test_interstitial_fluxes_in_a_ternary(database, table):
    """In site fractions, an ideal lattice has one constant diffusivity on each sublattice."""
    lines = [f"G(STEEL,{m}:{i};0) = 1" for m in ("CR", "FE") for i in ("C", "VA")]
    lines += [
        f"MQ(STEEL&{e},*:*;0) = {q}" for e, q in (("C", -190e3), ("CR", -200e3), ("FE", -200e3))
    ]
    path = database("PHASE STEEL % 2 1 1\nCONSTITUENT STEEL :CR,FE:C,VA:\n" + "\n".join(lines))
    mu = {"C": (-2e4, 0, 3), "CR": (-1e4, 0, 3)}
    node = nodes_of(table(path, ["C", "CR", "FE"], ["STEEL"], mu=mu))[{"mu_C": 1, "mu_CR": 1}]
    c, cr, _ = node.mole_fraction.values
    to_sites = np.array([[1, 0], [cr, 1 - c]]) / (1 - c) ** 2  # ∂u/∂x
    found = to_sites @ node.onsager.values @ np.linalg.inv(to_sites @ node.susceptibility.values)
    expected = np.diag(np.exp(np.array([-190e3, -200e3]) / RT))
    np.testing.assert_allclose(found, expected, atol=1e-6 * expected.max())


def test_ferromagnetic_correction(database, table):
    lines = """
        TYPE_DEFINITION M GES A_P_D BCC MAGNETIC -1.0 0.4
        PHASE BCC %M 2 1 3
        CONSTITUENT BCC :FE:C,VA:
        G(BCC,FE:VA;0) = 1
        G(BCC,FE:C;0) = 300000
        TC(BCC,FE:*;0) = 1043
        BMAGN(BCC,FE:*;0) = 2.22
        MQ(BCC&FE,*:*;0) = -218000
        MF(BCC&FE,*:*;0) = R*T*LN(4.6E-5)
        MQ(BCC&C,*:*;0) = -70000
    """.strip()
    arguments, mu = (["C", "FE"], ["BCC"], 900.0), {"C": (-2e4, 0, 2)}
    plain = nodes_of(table(database(lines), *arguments, mu=mu)).tracer_diffusivity[0]
    command = "\nDIFFUSION MAGNETIC BCC ALPHA=0.3 ALPHA2&C=1.8"
    magnetic = nodes_of(table(database(lines + command), *arguments, mu=mu)).tracer_diffusivity[0]

    def enthalpy(tau):  # Hillert and Jarl, below the Curie temperature
        series = 474 / 497 * 1.5 * (tau**4 / 2 + tau**10 / 15 + tau**16 / 40)
        return R * 1043 * np.log(3.22) * (series - 79 / 56) / (518 / 1125 + 11692 / 15975 * 1.5)

    h = enthalpy(900 / 1043)
    carbon = -1.8 * h * (6 / 70000 - 1 / (R * 900))
    iron = 0.3 * h / enthalpy(0) * (6 - 218000 / (R * 900))
    np.testing.assert_allclose(np.log(magnetic / plain), [carbon, iron], rtol=1e-6)
