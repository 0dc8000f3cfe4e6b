"""Each kind of phase against its closed form."""

import numpy as np
import pytest

from pfpipe.precompute import TableError
from pfpipe.tdb import DatabaseError, with_parameters

RT = 8314.5

COMPOUND = """
PHASE LINE % 2 1 3
CONSTITUENT LINE :AL:NI:
G(LINE,AL:NI;0) = -40000
"""


@pytest.mark.parametrize("n", [2, 3, 4, pytest.param(5, marks=pytest.mark.slow)])
def test_ideal_solution(solution, table, n):
    elements = ["AL", "CO", "CR", "FE", "NI"][:n]
    tables = table(
        solution(elements), elements, ["SOL"], mu=dict.fromkeys(elements[:-1], (-3e5, 2e5, 7))
    )
    nodes = tables.dataset.isel(phase=0, temperature=0)
    mu = np.stack(np.meshgrid(*[np.linspace(-3e5, 2e5, 7)] * (n - 1), 0.0, indexing="ij"), -1)
    weights = np.exp((mu[..., 0, :] - 1000 * np.arange(n) - 1) / RT)
    x = weights / weights.sum(axis=-1, keepdims=True)
    chi = (x[..., None] * np.eye(n) - x[..., None] * x[..., None, :])[..., :-1, :-1] / RT
    np.testing.assert_allclose(nodes.grand_potential, -RT * np.log(weights.sum(-1)), atol=1e-7)
    np.testing.assert_allclose(nodes.mole_fraction, x, rtol=1e-9)
    np.testing.assert_allclose(nodes.susceptibility, chi, rtol=1e-6, atol=1e-19)


@pytest.mark.parametrize("n", [4, pytest.param(5, marks=pytest.mark.slow)])
def test_a_window_around_an_alloy_of_many_components(solution, table, oracle, n):
    from pfpipe.tdb import read_database

    elements = ["AL", "CO", "CR", "FE", "NI"][-n:]
    second = f"PHASE TWO % 1 1\nCONSTITUENT TWO :{','.join(elements)}:\n"
    second += "".join(f"G(TWO,{e};0) = {5000 - 2500 * i + 1}\n" for i, e in enumerate(elements))
    path = solution(elements, second + "L(SOL,CR,NI;0) = -5000")
    alloy = np.full(n - 1, 1 / n)
    tables = table(path, elements, ["SOL", "TWO"], compositions=[(None, alloy)])
    line = tables.tie_line("SOL", "TWO", alloy)
    middle = line.mole_fractions.mean(axis=0)
    result = oracle.equilibrium(
        read_database(path).database, tables.dataset, ["SOL", "TWO"], middle, 1000
    )
    expected = result.X.values[result.Phase.values[:2].argsort()]
    np.testing.assert_allclose(line.mole_fractions, expected, atol=1e-4)
    assert np.ptp(tables.bounds, axis=1).max() < 4 * RT


def test_line_compound_and_a_phase_that_lacks_a_component(solution, table, oracle):
    path = solution(
        ["AL", "CR", "NI"],
        COMPOUND + "PHASE PURE % 1 1\nCONSTITUENT PURE :CR:\nG(PURE,CR;0) = -500",
    )
    tables = table(path, ["AL", "CR", "NI"], ["SOL", "LINE", "PURE"], tolerance=1e-3)
    assert not oracle.node_faults(tables.dataset)
    line = tables.evaluate("LINE", [[-2e4, 300.0]])
    np.testing.assert_allclose(line.grand_potential, -1e4 + 0.25 * 2e4)
    np.testing.assert_allclose(line.mole_fraction, [[0.25, 0, 0.75]], atol=1e-12)
    assert np.abs(line.susceptibility).max() < 1e-15
    np.testing.assert_allclose(tables.evaluate("PURE", [0, 300.0]).grand_potential, -800)
    mu = tables.invert("LINE", [0.25, 0])
    assert tables.evaluate("LINE", mu).grand_potential < tables.evaluate("SOL", mu).grand_potential
    with pytest.raises(TableError, match=r"AL from 0\.25 to 0\.25"):
        tables.invert("LINE", [0.3, 0])


def test_the_range_reaches_a_tiny_solubility(solution, table):
    path = solution(["AL", "NI"], COMPOUND.replace("-40000", "-200000"))
    line = table(path, ["AL", "NI"], ["SOL", "LINE"]).tie_line("SOL", "LINE", 0.1)
    assert line.mole_fractions[0, 0] == pytest.approx(np.exp((-200000 - 3004) / RT), rel=1e-2)


def test_associates_and_vacancies(database, table, oracle):
    from pfpipe.tdb import read_database

    path = database("""
        SPECIES AL2NI AL2NI1
        PHASE MELT % 1 1
        CONSTITUENT MELT :AL,AL2NI,NI:
        G(MELT,AL;0) = 1
        G(MELT,NI;0) = 1
        G(MELT,AL2NI;0) = -60000
        PHASE HOLES % 1 1
        CONSTITUENT HOLES :AL,NI,VA:
        G(HOLES,AL;0) = -3000
        G(HOLES,NI;0) = -3000
        G(HOLES,VA;0) = 0
        L(HOLES,AL,VA;0) = 45000
        L(HOLES,NI,VA;0) = 60000
    """)
    tables = table(path, ["AL", "NI"], ["MELT", "HOLES"])
    for phase in tables.phases:
        nodes = tables.dataset.sel(phase=phase).load()
        assert (nodes.status == 0).all()
        assert oracle.model_error(read_database(path).database, nodes) < 1e-4
    assert 1e-3 < nodes.site_fraction[..., 2].max() < 0.02  # not the empty lattice


@pytest.mark.parametrize(
    ("phase", "cause"),
    [("SALT:Y % 2 1 1", "ionic two-sublattice liquid"), ("SALT % 2 1 1", "charge balance")],
)
def test_ionic_models_are_refused_by_name(database, table, phase, cause):
    path = database(f"""
        SPECIES FE+2 FE1/+2
        SPECIES C-2 C1/-2
        PHASE {phase}
        CONSTITUENT SALT :FE+2:C-2,VA:
        G(SALT,FE+2:C-2;0) = -1000
        G(SALT,FE+2:VA;0) = 1000
    """)
    with pytest.raises((TableError, DatabaseError), match=f"SALT.*{cause}"):
        table(path, ["C", "FE"], ["SALT"])


def test_each_sample_is_the_table_of_its_own_database(tmp_path, table):
    """One parameter is in the disordered part of γ′, the other in its ordering energy."""
    from pfpipe.precompute.calphad import model_cache
    from pfpipe.tdb import read_database

    text = read_database("al-cr-ni", ["AL", "NI"], ["FCC_A1", "FCC_L12"]).text + (
        "FUNCTION VV0000 1 0; 10000 N !\nFUNCTION VV0001 1 0; 10000 N !\n"
        "PARAMETER L(FCC_A1,AL,NI:VA;4) 1 VV0000; 10000 N !\n"
        "PARAMETER L(FCC_L12,AL,NI:NI:VA;2) 1 VV0001*T; 10000 N !\n"
    )
    (tmp_path / "fit.tdb").write_text(text)
    parameters = {"VV0000": [0.0, 900.0, -1500.0], "VV0001": [0.0, -0.2, 0.3]}
    arguments, mu = (["AL", "NI"], ["FCC_A1", "FCC_L12"], [900, 1000]), {"AL": (-16e4, -6e4, 80)}
    compiled = model_cache._model.cache_info().misses
    ensemble = table(tmp_path / "fit.tdb", *arguments, mu=mu, parameters=parameters).dataset
    assert model_cache._model.cache_info().misses - compiled == 2
    assert ensemble.grand_potential.dims[:3] == ("sample", "phase", "temperature")
    assert ensemble.parameter_value.sel(parameter="VV0000").values.tolist() == parameters["VV0000"]
    for sample in (1, 2):
        own = with_parameters(text, {name: values[sample] for name, values in parameters.items()})
        (tmp_path / "own.tdb").write_text(own)
        expected = table(tmp_path / "own.tdb", *arguments, mu=mu).dataset.grand_potential
        np.testing.assert_allclose(ensemble.grand_potential[sample], expected, atol=1e-6, rtol=0)
        assert np.abs(ensemble.grand_potential[0] - expected).max() > 1
