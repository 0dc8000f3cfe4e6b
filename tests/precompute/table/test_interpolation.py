"""Interpolation of a table whose Ω is known in closed form."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pfpipe.precompute import TableError, open_tables
from pfpipe.precompute.table import Interpolant, make_dataset

R = 8.3145


def ideal(mu, temperature):
    weights = np.exp(np.concatenate([mu, np.zeros_like(mu[..., :1])], -1) / (R * temperature))
    x = weights / weights.sum(axis=-1, keepdims=True)
    part = x[..., :-1]
    chi = part[..., None] * (np.eye(mu.shape[-1]) - part[..., None, :]) / (R * temperature)
    return -R * temperature * np.log(weights.sum(axis=-1)), x, chi


def ideal_table(m, points, temperatures=(1000.0,), span=3e4):
    even = np.linspace(-1, 1, points)
    axes = [span * (even + 0.3 * even**3) / 1.3] * m
    mu = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    omega, x, chi = map(np.array, zip(*(ideal(mu, t) for t in temperatures), strict=True))
    arrhenius = np.exp(-3e4 / np.array(temperatures)).reshape(-1, *[1] * (m + 2))
    return make_dataset(
        *(list("ABCDE")[: m + 1], ["P"], temperatures, axes),
        grand_potential=omega,
        mole_fraction=x,
        susceptibility=chi,
        onsager=chi * arrhenius,
    )


def states(m, span, count=2000):
    return np.zeros(count, np.int32), np.random.default_rng(1).uniform(-span, span, (count, m))


@pytest.mark.parametrize(("m", "orders"), [(1, [6, 5, 4]), (2, [5, 4, 3]), (3, [5, 4, 3])])
def test_convergence_rates(m, orders):
    phase, mu = states(m, 2.5e4)
    omega, x, chi = ideal(mu, 1000)
    errors = []
    for points in (17, 33):
        found = Interpolant(ideal_table(m, points), ["p"]).evaluate(phase, mu, 1000)
        errors.append(
            [np.abs(a - b).max() for a, b in zip(found, (omega, x[:, :m], chi), strict=True)]
        )
    assert (np.log2(np.divide(*errors)) > np.array(orders) - 0.5).all()


@pytest.mark.parametrize("m", [1, 2])
def test_x_and_chi_are_the_derivatives_across_cells_and_bounds(m):
    tables = Interpolant(ideal_table(m, 15, span=1e4), ["P"])
    phase, mu = states(m, 1.05e4)
    mu[:15, 0] = tables.axes[0]
    _, x, chi = tables.evaluate(phase, mu, 1000)
    for k, step in enumerate(0.05 * np.eye(m)):
        up, down = (tables.evaluate(phase, mu + s, 1000) for s in (step, -step))
        np.testing.assert_allclose((down[0] - up[0]) / 0.1, x[:, k], atol=1e-8)
        np.testing.assert_allclose((up[1] - down[1]) / 0.1, chi[:, k], atol=1e-9)
    assert (tables.status(phase, mu, 1000) == np.where(np.abs(mu).max(1) > 1e4, -1, 0)).all()


@pytest.mark.parametrize("m", [1, 2, 3])
def test_chi_and_onsager_are_never_negative(m):
    """The grid is coarse, and the states reach traces of every component and leave the table."""
    tables = Interpolant(ideal_table(m, 21, span=2e5), ["P"])
    phase, mu = states(m, 3e5)
    for matrices in (tables.evaluate(phase, mu, 1000)[2], tables.onsager(phase, mu, 1000)):
        eigenvalues = np.linalg.eigvalsh(matrices)
        assert (eigenvalues[:, 0] >= -1e-12 * eigenvalues[:, -1]).all()


def test_a_dilute_tail_continues_outside_the_table(logged):
    tables = open_tables(ideal_table(1, 60, span=1e5))
    state = tables.evaluate("P", tables.invert("P", 1e-7))
    assert state.status == -1
    assert "not the database's" in logged.text
    assert state.mole_fraction[0, 0] == pytest.approx(1e-7, rel=1e-6)
    assert tables.invert("P", 1e-7)[0] == pytest.approx(1000 * R * np.log(1e-7), abs=10)
    assert 0 <= tables.evaluate("P", 1e7).mole_fraction[0] <= 1


def test_between_temperatures():
    tables = open_tables(ideal_table(2, 41, np.arange(800.0, 1201, 50)))
    mu = states(2, 2e4, 50)[1].reshape(5, 10, 2)
    found, (omega, x, _) = tables.evaluate("P", mu, 1017), ideal(mu, 1017)
    np.testing.assert_allclose(found.grand_potential, omega, atol=2e-2)
    np.testing.assert_allclose(found.mole_fraction, x, atol=5e-6)
    np.testing.assert_allclose(found.diffusivity[..., 0, 0], np.exp(-3e4 / 1017), rtol=1e-2)
    np.testing.assert_allclose(tables.invert("P", x[0, 0], 1017), mu[0, 0], atol=0.5)
    for temperature, message in ((1300, "made for 800 to 1200 K"), (None, "Give a temperature")):
        with pytest.raises(TableError, match=message):
            tables.evaluate("P", mu, temperature)


def test_mistakes_are_named(tmp_path):
    dataset = ideal_table(2, 5)
    tables = open_tables(dataset)
    for mistake, message in [
        (lambda: tables.evaluate("Q", [0, 0]), "no phase Q: it has P"),
        (lambda: tables.evaluate("P", [0, 0, 0]), "last axis of 2"),
        (lambda: tables.invert("P", {"A": 0.7, "B": 0.7}), "add up"),
        (lambda: tables.invert("P", {"A": 0.7}), "fractions of A, B"),
        (lambda: tables.tie_line("P", "P"), "two different"),
        (lambda: open_tables(dataset.assign_attrs(format_version=2)), "Upgrade pfpipe"),
        (lambda: open_tables(dataset.drop_vars("status")), "not a pfpipe table"),
        (lambda: open_tables(dataset.where(dataset.mu_A < 0)).evaluate("P", [0, 0]), "damaged"),
        (lambda: open_tables(dataset, sample=0), "no sample 0"),
        (lambda: Interpolant(dataset.expand_dims(sample=2), ["P"]), "2 samples"),
        (lambda: open_tables(tmp_path), "not a pfpipe table"),
        (lambda: open_tables(tmp_path / "none"), "no table at"),
    ]:
        with pytest.raises(TableError, match=message):
            mistake()


def test_a_table_of_format_1_opens_without_pycalphad():
    path = Path(__file__).parents[1] / "data" / "format-1.zarr"
    script = f"""if True:
        import sys
        from pfpipe.precompute import open_tables
        line = open_tables({str(path)!r}).tie_line("FCC_A1", "FCC_L12")
        assert abs(line.mole_fractions[:, 0] - [0.124644, 0.237162]).max() < 2e-5
        assert "pycalphad" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", script], check=True)


def test_susceptibility_between_nodes_that_are_fine_along_one_axis_and_coarse_along_the_other():
    """χ along the fine axis magnifies any error in the mixed derivatives along the coarse one."""
    axes = [np.linspace(-4e4, -2e4, 201), np.linspace(-6e4, 0, 13)]
    omega, x, chi = ideal(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1), 1000)
    table = make_dataset(
        *(list("ABC"), ["P"], [1000.0], axes),
        grand_potential=omega,
        mole_fraction=x,
        susceptibility=chi,
        onsager=chi,
    )
    mu = np.random.default_rng(2).uniform([-3.9e4, -5e4], [-2.1e4, -1e4], (2000, 2))
    found = Interpolant(table, ["P"]).evaluate(np.zeros(len(mu), np.int32), mu, 1000)[2]
    error = np.einsum("nii->ni", found) / np.einsum("nii->ni", ideal(mu, 1000)[2]) - 1
    assert np.abs(error).max() < 1e-3
