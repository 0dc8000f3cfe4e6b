"""The lever rule's and Scheil's curves, against closed forms and pycalphad."""

from importlib.resources import files

import numpy as np
import pytest
from scipy.constants import gas_constant as R
from scipy.special import logsumexp, softmax

from pfpipe import precompute
from pfpipe.precompute.table.freezing import freezing_path, is_liquid
from pfpipe.precompute.table.protocol import Nodes

MELTING, ENTROPY = 1000.0, 10.0


class Ideal:
    """Ideal solutions. Each solid has constant k for its solutes, and a melting point."""

    def __init__(self, *solids, temperatures=(500.0, 1100.0)):
        self.k = np.array([np.ones(len(solids[0][0])), *(k for k, _ in solids)])
        self.melting = np.array([np.nan, *(kelvin for _, kelvin in solids)])
        self.phases = ("LIQUID", *(f"S{n}" for n in range(len(solids))))
        self.temperatures, self.bounds = np.array(temperatures), np.zeros((self.k.shape[1], 2))
        self.components = tuple("ABCDEFG"[: self.k.shape[1] + 1])

    def solvent(self, phase, kelvin):
        return np.nan_to_num(ENTROPY * (self.melting[phase] - kelvin) / (R * kelvin))

    def evaluate(self, phase, mu, kelvin):
        thermal = R * np.broadcast_to(kelvin, len(mu))[:, None]
        logs = np.column_stack([mu / thermal + np.log(self.k[phase]), self.solvent(phase, kelvin)])
        x = softmax(logs, 1)[:, :-1]
        chi = x[:, :, None] * (np.eye(x.shape[1]) - x[:, None]) / thermal[..., None]
        return -thermal[:, 0] * logsumexp(logs, 1), x, chi

    def status(self, phase, mu, kelvin):
        return np.zeros(len(mu), np.int8)

    def nodes(self, kelvin):
        mu = np.random.default_rng(0).uniform(-5e4, 0, (40, len(self.bounds)))
        states = [self.evaluate(np.full(40, p), mu, kelvin) for p in range(len(self.k))]
        omega, x = (np.array([own[n] for own in states]) for n in (0, 1))
        return Nodes(mu, omega, x, np.zeros(omega.shape, np.int8))

    def liquidus(self, melt, phase=1):
        """Where the solid's mole fractions add up to one."""
        log = np.log((1 - melt @ self.k[phase]) / (1 - melt.sum(-1)))
        return self.melting[phase] / (1 + R * log / ENTROPY)


@pytest.mark.parametrize(
    ("k", "alloy"), [([0.15], [0.004]), ([1.6], [0.05]), ([0.3, 0.8, 1.4, 0.5], [0.003, 0.05] * 2)]
)
def test_constant_partition_coefficients_give_the_closed_forms(k, alloy):
    table, k, alloy = Ideal((k, MELTING)), np.array(k), np.array(alloy)
    lever, scheil = (freezing_path(table, 0, alloy, scheil) for scheil in (False, True))
    melt = alloy / (1 + (k - 1) * lever.solid[:, None])
    assert lever.temperature == pytest.approx(table.liquidus(melt), abs=1e-5)
    assert lever.solid[[0, -1]] == pytest.approx([0, 1], abs=1e-8)
    assert scheil.melt == pytest.approx(alloy * (1 - scheil.solid[:, None]) ** (k - 1), rel=3e-4)
    assert scheil.temperature == pytest.approx(table.liquidus(scheil.melt), abs=1e-5)
    assert scheil.solid[-1] > 0.99 and not scheil.cut_short


def test_a_peritectic_consumes_the_first_solid_by_the_lever_rule_and_only_stops_it_by_scheils():
    first, second, alloy, turn = 0.2, 0.6, np.array([0.02]), np.array([0.05])
    kelvin = Ideal(([first], MELTING)).liquidus(turn)
    melting = MELTING * kelvin / Ideal(([second], MELTING)).liquidus(turn)
    table = Ideal(([first], MELTING), ([second], melting))
    lever, scheil = (freezing_path(table, 0, alloy, scheil) for scheil in (False, True))
    # The alloy lies halfway between the two solids there, so the liquid goes first.
    assert lever.temperature[-1] == pytest.approx(kelvin, abs=1e-5)
    assert lever.fractions[-1] == pytest.approx([0, 0.5, 0.5], abs=1e-6)
    left = (turn / alloy).item() ** (1 / (first - 1))
    assert scheil.fractions[-1, 1] == pytest.approx(1 - left, abs=1e-4)
    later = scheil.temperature < kelvin - 0.01
    melt = turn * (scheil.fractions[later, 0] / left) ** (second - 1)
    assert scheil.melt[later, 0] == pytest.approx(melt, rel=3e-4) and later.sum() > 50
    richer = freezing_path(table, 0, np.array([0.04]), False)
    assert richer.fractions[-1] == pytest.approx([0, 0, 1], abs=1e-6)
    assert richer.temperature[-1] == pytest.approx(table.liquidus(np.array([0.04 / second]), 2))


def test_a_liquidus_outside_the_tables_is_refused_and_a_curve_ends_with_them():
    alloy, solid = np.array([0.05]), ([0.2], MELTING)
    for temperatures in (800.0, 950.0), (980.0, 1050.0), (950.0, 950.0):
        with pytest.raises(precompute.TableError, match="liquidus is not within the tables"):
            freezing_path(Ideal(solid, temperatures=temperatures), 0, alloy, True)
    table = Ideal(solid, temperatures=(940.0, 1000.0))
    path = freezing_path(table, 0, alloy, True)
    assert path.temperature[-1] == pytest.approx(940) and not path.cut_short
    table.status = lambda phase, mu, kelvin: -((kelvin < 955) & (phase == 1)).astype(np.int8)
    path = freezing_path(table, 0, alloy, True)
    assert path.temperature[-1] > 955 and "do not hold S0" in path.cut_short


def test_melts_are_known_by_their_names():
    assert all(map(is_liquid, ["LIQUID", "LIQUID#2", "IONIC_LIQ", "Melt", "SLAG"]))
    assert not any(map(is_liquid, ["FCC_L12", "L10", "LAVES_C14", "AL3LI"]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("database", "alloy", "phases", "span"),
    [
        ("alcrni.tdb", {"AL": 0.2, "CR": 0.12, "NI": 0.68}, ["FCC_A1", "B2"], (1500, 1750)),
        ("pbsn.tdb", {"SN": 0.4, "PB": 0.6}, ["FCC_A1", "BCT_A5"], (420, 600)),
    ],
)
def test_two_solids_freeze_as_pycalphad_says(tmp_path, database, alloy, phases, span):
    from pycalphad import Workspace
    from pycalphad import variables as v

    source, phases = str(files("pycalphad") / "tests/databases" / database), ["LIQUID", *phases]
    *solutes, _ = alloy
    x = np.array([alloy[name] for name in solutes])
    request = {"compositions": [("LIQUID", dict(zip(solutes, x, strict=True)))], "warn": False}
    tables = precompute.tabulate(
        *(source, list(alloy), phases, np.linspace(*span, 4), tmp_path / "tables.zarr"),
        **request | {"method": "on-demand", "workers": 1},
    )
    table = tables.thermodynamics(phases)
    # At its default density of points, pycalphad misses the first of B2.
    space = Workspace(source, [*alloy, "VA"], phases, calc_opts={"pdens": 500})

    def equilibrium(kelvin, x):
        given = {v.X(name): own for name, own in zip(solutes, x, strict=True)}
        space.conditions = {v.T: kelvin, v.P: 101325, v.N: 1} | given
        amounts = np.nan_to_num([float(space.get(f"NP({name})")) for name in phases])
        return amounts, np.array([float(space.get(f"X(LIQUID,{name})")) for name in solutes])

    lever, scheil = (freezing_path(table, 0, x, scheil) for scheil in (False, True))
    sloping = np.flatnonzero(np.diff(lever.temperature) < -0.01)[1:]
    for row in [*sloping[:: len(sloping) // 5], sloping[-1]]:
        theirs = equilibrium(lever.temperature[row], x)[0]
        assert lever.fractions[row] == pytest.approx(theirs, abs=5e-4)
    end = equilibrium(lever.temperature[-1] - 0.01, x)[0]
    assert lever.fractions[-1] == pytest.approx(end, abs=5e-4) and end[1:].min() > 0.01

    def stepwise(count):
        """Each step freezes what is left by the lever rule. The error goes as 1/count."""
        melt, fractions = x, np.eye(3)[0]
        for kelvin in np.linspace(scheil.liquidus, scheil.temperature[-1] - 0.01, count + 1)[1:]:
            amounts, melt = equilibrium(kelvin, melt)
            fractions = fractions + fractions[0] * (amounts - np.eye(3)[0])
            if not amounts[0]:
                break
        return fractions

    theirs = 2 * stepwise(80) - stepwise(40)
    assert scheil.fractions[-1] == pytest.approx(theirs, abs=0.03 * np.abs(theirs - end).max())
