"""Tables of assessed alloys against pycalphad, kawin and published phase boundaries."""

import kawin.tests.databases as kawin_databases
import numpy as np
import pycalphad
import pytest
from pycalphad import variables as v
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import brentq

from pfpipe.precompute import Status
from pfpipe.tdb import read_database

PHASES = ["FCC_A1", "FCC_L12", "BCC_B2"]


@pytest.fixture(scope="module")
def dupin():
    return read_database("al-cr-ni").database


def spline_boundary(tables, first, second, near, temperature):
    """What a reader with cubic Hermite splines and no pfpipe finds."""
    omega, x = [], []
    for phase in (first, second):
        nodes = tables.dataset.sel(phase=phase, temperature=temperature)
        mu, fraction = nodes.mu_AL.values, nodes.mole_fraction.values[:, 0]
        omega.append(CubicHermiteSpline(mu, nodes.grand_potential, -fraction))
        x.append(CubicHermiteSpline(mu, fraction, nodes.susceptibility.values[:, 0, 0]))
    mu = brentq(lambda mu: omega[0](mu) - omega[1](mu), near - 2000, near + 2000)
    return [spline(mu) for spline in x], [-spline(mu, 1) for spline in omega]


def pycalphad_tie_line(oracle, database, tables, pair, alloy, temperature):
    result = oracle.equilibrium(database, tables.dataset, PHASES, alloy, temperature)
    assert (result.Phase != "").sum() == 2, pair
    x = result.X.values[:2]
    return x[x[:, 0].argsort()]


@pytest.mark.parametrize(
    ("pair", "near", "expected"),
    [(PHASES[:2], -135e3, (0.124644, 0.237162)), (PHASES[1:], -85e3, (0.274566, 0.406455))],
)
def test_ni_al_boundaries_from_cubic_splines(ni_al, pair, near, expected):
    for found in spline_boundary(ni_al, *pair, near, 1000.0):
        np.testing.assert_allclose(found, expected, atol=2e-6)


def test_boundaries_along_a_temperature_axis(table, oracle, dupin):
    """700 K is the limit of one of aluminium's ranges; 1325 K lies between two temperatures."""
    tables = table("al-cr-ni", ["AL", "NI"], PHASES, [700, 1310, 1320, 1330, 1340])
    for temperature in (700.0, 1325.0, 1340.0):
        for pair, alloy in ((PHASES[:2], 0.2), (PHASES[1:], 0.33)):
            expected = pycalphad_tie_line(oracle, dupin, tables, pair, [alloy], temperature)
            line = tables.tie_line(*pair, {"AL": alloy}, temperature)
            np.testing.assert_allclose(line.mole_fractions, expected, atol=2e-5)
            if temperature != 1325:
                for found in spline_boundary(tables, *pair, line.mu[0], temperature):
                    np.testing.assert_allclose(found, expected[:, 0], atol=2e-5)


def test_gamma_prime_stays_ordered_and_above_gamma_where_it_is_metastable(ni_al):
    assert ni_al.phases == tuple(PHASES)
    below = ni_al.dataset.isel(temperature=0).sel(mu_AL=slice(None, -135200))
    ordered, gamma = below.sel(phase="FCC_L12"), below.sel(phase="FCC_A1")
    assert (ordered.degree_of_order > 0.2).all()
    assert (ordered.grand_potential > gamma.grand_potential).all()
    # The branch ends near -139.8 kJ/mol.
    assert set(ordered.status.sel(mu_AL=slice(-138000, None)).values) == {Status.CONVERGED}
    assert set(ordered.status.sel(mu_AL=slice(None, -139800)).values) == {1}


@pytest.mark.parametrize("phase", PHASES)
def test_x_and_chi_are_derivatives_of_omega_extensions_included(ni_al, phase):
    nodes = ni_al.dataset.sel(phase=phase).isel(temperature=0).sel(mu_AL=slice(-165e3, None))
    h, x = np.diff(nodes.mu_AL), nodes.mole_fraction.values[:, 0]
    chi = nodes.susceptibility.values[:, 0, 0]
    mean_x = (x[1:] + x[:-1]) / 2 - h * np.diff(chi) / 12  # fourth-order quadrature
    np.testing.assert_allclose(-np.diff(nodes.grand_potential) / h, mean_x, atol=5e-5)
    np.testing.assert_allclose(np.diff(x) / h, (chi[1:] + chi[:-1]) / 2, rtol=0.05)


@pytest.mark.parametrize("system", ["ni_al", "al_cr_ni"])
@pytest.mark.parametrize("phase", PHASES)
def test_nodes_agree_with_pycalphad(request, oracle, dupin, system, phase):
    nodes = request.getfixturevalue(system).dataset.sel(phase=phase).load()
    assert not oracle.node_faults(nodes)
    assert not (nodes.status == Status.NOT_CONVERGED).any()
    assert oracle.model_error(dupin, nodes) < 1e-4
    assert max(oracle.equilibrium_errors(dupin, nodes, count=6)) < 0.1


def test_the_oracle_notices_a_wrong_table(ni_al, oracle, dupin):
    nodes = ni_al.dataset.sel(phase="FCC_A1").load()
    assert oracle.model_error(dupin, nodes.assign(grand_potential=nodes.grand_potential + 1)) > 0.9
    assert oracle.node_faults(nodes.assign(susceptibility=-nodes.susceptibility))


def test_the_three_phase_corner_of_al_cr_ni(al_cr_ni):
    ends = [(0.16780, 0.14441), (0.22064, 0.07693)]  # γ and γ′ beside B2, by pycalphad
    line = al_cr_ni.tie_line(*PHASES[:2], np.mean(ends, axis=0))
    np.testing.assert_allclose(line.mole_fractions[:, :2], ends, atol=1e-5)


def test_a_ternary_tie_line(al_cr_ni, oracle, dupin):
    pair, alloy = PHASES[1:], [0.29, 0.03]
    line = al_cr_ni.tie_line(*pair, alloy)
    expected = pycalphad_tie_line(oracle, dupin, al_cr_ni, pair, alloy, 1473)
    np.testing.assert_allclose(line.mole_fractions, expected, atol=1e-5)
    mixture = np.array([1 - line.fraction, line.fraction]) @ line.mole_fractions
    np.testing.assert_allclose(mixture[:2], alloy, atol=1e-8)
    assert line.stable


@pytest.mark.parametrize("components", [["AL", "NI"], ["NI", "AL"]])
def test_the_plain_name_is_gamma_prime_and_not_al3ni(table, logged, components):
    tables = table("al-cr-ni", components, PHASES[:2])
    ends = tables.tie_line(*PHASES[:2], {"AL": 0.2}).mole_fractions[:, components.index("AL")]
    np.testing.assert_allclose(ends, (0.124644, 0.237162), atol=2e-6)
    assert "FCC_L12#2, another branch" in logged.text


def test_every_node_is_sound_down_to_traces(table, oracle):
    mu = {"AL": (-5e5, 5e5, 41), "CR": (-4e5, 4e5, 41)}
    tables = table("al-cr-ni", ["AL", "CR", "NI"], PHASES[:2], 1200, mu=mu)
    assert (tables.dataset.mole_fraction.min(["mu_AL", "mu_CR"]).sel(phase="FCC_A1") < 1e-12).all()
    assert not oracle.node_faults(tables.dataset)
    assert not (tables.dataset.status == Status.NOT_CONVERGED).any()


@pytest.mark.parametrize(
    ("name", "elements", "alloy", "temperature"),
    [
        ("NICRAL_TDB", ["AL", "CR", "NI"], [0.1678, 0.1444], 1473),
        ("FECRNI_DB", ["CR", "NI", "FE"], [0.2, 0.25], 1373),
        ("ALZR_TDB", ["ZR", "AL"], [4e-4], 723),
    ],
)
def test_interdiffusivity_agrees_with_kawin(table, tmp_path, name, elements, alloy, temperature):
    from kawin.thermo import GeneralThermodynamics

    text = getattr(kawin_databases, name)
    (tmp_path / "kawin.tdb").write_text(text)
    start = [("FCC_A1", dict(zip(elements, alloy, strict=False)))]
    tables = table(tmp_path / "kawin.tdb", elements, ["FCC_A1"], temperature, compositions=start)
    reference = GeneralThermodynamics(text, [elements[-1], *elements[:-1]], ["FCC_A1"])
    expected = reference.getInterdiffusivity(alloy if len(alloy) > 1 else alloy[0], temperature)
    found = tables.evaluate("FCC_A1", [tables.invert("FCC_A1", alloy)]).diffusivity[0]
    np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())


def test_an_ordered_phase_keeps_the_state_that_it_was_asked_for(table, tmp_path):
    """Far on the Al-poor side, where each line of the grid starts, B2 has a false minimum."""
    (tmp_path / "kawin.tdb").write_text(kawin_databases.NICRAL_TDB)
    b2 = {"NI": 0.5787, "AL": 0.343}
    starts = [("BCC_A2", {"NI": 0.0028, "AL": 1e-6}), ("BCC_B2", b2)]
    phases, components = ["FCC_L12", "BCC_A2", "BCC_B2"], ["NI", "AL", "CR"]
    mu = {"NI": (-107400, 6600, 58), "AL": (-265100, 5600, 137)}
    tables = table(tmp_path / "kawin.tdb", components, phases, 1106, compositions=starts, mu=mu)
    database = pycalphad.Database(kawin_databases.NICRAL_TDB)
    conditions = {v.T: 1106, v.P: 101325, v.N: 1, v.X("NI"): 0.589, v.X("AL"): 0.36}
    al, cr, ni = pycalphad.equilibrium(
        database, [*components, "VA"], ["BCC_B2"], conditions
    ).MU.values.ravel()
    assert tables.evaluate("BCC_B2", [tables.invert("BCC_B2", b2)]).status[0] == Status.CONVERGED
    found = tables.evaluate("BCC_B2", [[ni - cr, al - cr]]).mole_fraction[0, :2]
    assert found == pytest.approx([0.589, 0.36], abs=1e-3)


def test_a_narrow_gap_at_the_curie_line_makes_no_spike(table, tmp_path):
    (tmp_path / "kawin.tdb").write_text(kawin_databases.FECRNI_DB)
    starts = [("FCC_A1", {"NI": 0.3917}), ("BCC_A2", {"NI": 0.0})]
    phases = ["FCC_A1", "BCC_A2"]
    tables = table(tmp_path / "kawin.tdb", ["NI", "FE"], phases, 704, compositions=starts)
    x = tables.evaluate("FCC_A1", np.linspace(-13e3, -11e3, 8001)[:, None]).mole_fraction[:, 0]
    assert (np.maximum.accumulate(x) - x).max() < 0.01
