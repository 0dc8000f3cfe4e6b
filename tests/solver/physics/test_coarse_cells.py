"""Interfaces on three cells to a width, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from pfpipe.solver import SetupError, Simulation
from pfpipe.solver.analysis.jacobian_check import jacobian_error
from pfpipe.solver.coarse_cells import allows_coarse_cells
from pfpipe.solver.initial.regions import Ball, Voronoi
from pfpipe.solver.problem import Anisotropy, Interface, Numerics


def disc(toy, radius, side, cells=3, inside="B", **more):
    """A quarter of one, with lengths in widths."""
    ball = Ball((0, 0), radius * toy.WIDTH)
    coats = [toy.coat("A", 0), toy.coat(inside, 0, ball, grain="inside")]
    return toy.problem((side, side), coats, cells=(round(cells * side),) * 2, **more)


def radius_of(fraction, problem):
    return 2 * problem.domain.size[0] * np.sqrt(fraction / np.pi)


def test_a_disc_at_rest_has_its_energy_its_shift_and_no_corners(toy):
    problem = disc(toy, 12, 16)
    simulation, history = toy.run(problem, 1e9)
    radius, frame = radius_of(history["fraction_B"][-1], problem), simulation.frame()
    energy = history["interface_energy"][-1] / toy.MOLAR_VOLUME * problem.domain.volume
    # Plain differences would lose 1.2% of both, and make the diagonal 0.7% longer.
    assert energy == pytest.approx(0.5 * np.pi * radius / 2, rel=3e-3)
    shift = 0.5 * toy.MOLAR_VOLUME / radius / (toy.X[1] - toy.X[0])
    assert frame["diffusion_potential"][0].mean() == pytest.approx(shift, rel=5e-3)
    logit = np.log(frame["phi"][1] / frame["phi"][0].clip(1e-9) + 1e-9).to_numpy()
    at = np.arange(len(logit))[::-1] + 0.5
    along = np.hypot(np.interp(0, logit[0, ::-1], at), 0.5)
    diagonal = np.sqrt(2) * np.interp(0, logit.diagonal()[::-1], at)
    assert diagonal == pytest.approx(along, rel=2e-3)


@pytest.mark.parametrize("cells", [3, 4])
def test_a_grain_shrinks_at_the_rate_of_its_mobility(toy, cells):
    mobility, start = 1e-15, 9 * toy.WIDTH
    interface = Interface(0.5, toy.WIDTH, mobility=mobility)
    problem = disc(toy, 9, 12, cells, inside="A", interface=interface)
    simulation = toy.run(problem, 0.5 * start**2 / (2 * 0.5 * mobility))[0]
    frame = simulation.frame()
    leading = frame["grain_phi"] ** 2 / (frame["grain_phi"] ** 2 + (1 - frame["grain_phi"]) ** 2)
    fraction = float(leading.where(frame["grain"] == 1, 1 - leading).mean())
    assert 1 - (radius_of(fraction, problem) / start) ** 2 == pytest.approx(0.5, rel=0.015)


def test_the_jacobian_and_the_other_engine_have_the_same_term(toy):
    problem = disc(toy, 2.5, 5, numerics=Numerics(first_step=0.5, max_step=0.5))
    compiled, history = toy.run(problem, 3.0)
    terms, other = toy.run(
        replace(problem, numerics=replace(problem.numerics, engine="terms")), 3.0
    )
    assert abs(compiled.frame()["phi"] - terms.frame()["phi"]).max() < 1e-5
    assert other["interface_energy"] == pytest.approx(history["interface_energy"], rel=1e-6)
    assert jacobian_error(compiled) < 1e-5


def test_only_interfaces_of_one_energy_may_have_them(toy):
    plain, pair = disc(toy, 3, 6), frozenset("AB")
    variants = replace(plain, initial=(plain.initial[0], replace(plain.initial[1], variants=2)))
    polycrystal = replace(plain, initial=(toy.coat("A", 0, Voronoi(3)), plain.initial[1]))
    for problem, changes, allowed in (
        (plain, {}, True),
        (plain, {"pair_energy": {frozenset("A"): 0.8}}, True),  # one grain has no boundary
        (variants, {"pair_energy": {frozenset("B"): 5.0}}, True),  # a film parts them
        (variants, {"pair_energy": {frozenset("B"): 0.8}}, False),
        (polycrystal, {"pair_energy": {frozenset("A"): 5.0}}, False),
        (plain, {"pair_energy": {pair: 0.8}}, False),
        (plain, {"anisotropy": {pair: Anisotropy(0.02)}}, False),
        (plain, {"kinetics": "paper"}, False),
    ):
        changed = replace(problem, interface=replace(problem.interface, **changes))
        assert allows_coarse_cells(changed) == allowed
        if not allowed:
            with pytest.raises(SetupError, match="at least 4 are needed"):
                Simulation(changed, toy.tables)
    with pytest.raises(
        SetupError, match=r"at least 2\.5 are needed. Set domain.cells = \[18, 18\]"
    ):
        Simulation(disc(toy, 3, 6, cells=2), toy.tables)
