"""Bad mechanical input is refused with its case key."""

import numpy as np
import pytest

from pfpipe.solver.analytic.layers import cubic, isotropic
from pfpipe.solver.errors import SetupError
from pfpipe.solver.mechanics.equilibrium import Equilibrium
from pfpipe.solver.mechanics.frozen import entries
from pfpipe.solver.mechanics.spec import Elasticity, Mechanics, Support
from pfpipe.solver.mesh.domain import Domain

STEEL = isotropic(200e9, 0.3)
SLAB, SQUARE = Domain("box", (1.0,), (4,)), Domain("box", (1.0, 1.0), (4, 4))
STRIP, DISC = Domain("box", (1.0, 1.0), (4, 4), (1,)), Domain("quarter-disc", (1.0,), (4, 4))
ROD, BALL = Domain("cylinder", (1.0,), (4,)), Domain("sphere", (1.0,), (4,))
ALONG_Y = np.diag([0, 1e-3, 0])


@pytest.mark.parametrize(
    ("domain", "solid", "message"),
    [
        (SLAB, cubic(100e9, 150e9, 50e9), "phases.a.stiffness is not positive definite"),
        (SLAB, (np.triu(STEEL.stiffness), np.zeros((3, 3))), "phases.a.stiffness.*transpose"),
        (SLAB, (STEEL.stiffness, np.full((3, 3), np.nan)), "phases.a.eigenstrain.*finite"),
        (ROD, cubic(250e9, 150e9, 120e9), "phases.a.stiffness: in a cylinder"),
        (BALL, isotropic(200e9, 0.3, [1e-3, 1e-3, 0]), "phases.a.eigenstrain: in a sphere"),
        (SLAB, Elasticity(*STEEL, eigenstrain_slope=np.ones((1, 3, 3))), "reference_composition"),
    ],
)
def test_a_bad_material_is_refused(equilibrate, domain, solid, message):
    with pytest.raises(SetupError, match=message):
        equilibrate(domain, [solid], np.ones((domain.count, 1)))


@pytest.mark.parametrize(
    ("domain", "boundary", "message"),
    [
        (SLAB, {"top": Support((0,))}, "boundary.top: the domain has no such side"),
        (STRIP, {"top": Support((0,))}, "boundary.top: this side is periodic"),
        (SLAB, {"left": Support((0,), (1e6,))}, "boundary.left.*both a displacement and"),
        (SLAB, {"left": Support(radial_strain=1e-3)}, "boundary.left.radial_strain"),
        (ROD, {"outer": Support((0,), radial_strain=1e-3)}, "boundary.outer: radial_strain"),
        (SQUARE, {"left": Support((0, 0, 1e-3))}, "plane strain"),
        (DISC, {"outer": Support((None, 0))}, "curved side"),
        (SLAB, {"right": Support(traction=(1e6,))}, "right.traction.*unbalanced"),
        (STRIP, {"right": Support(traction=(0, 1e6))}, "right.traction.*unbalanced"),
        (SQUARE, {"left": Support((), (0, -1e6)), "right": Support((), (0, 1e6))}, "unbalanced"),
        (DISC, {"left": Support(), "outer": Support(traction=(1e6,))}, "unbalanced"),
        (SQUARE, {"left": Support((0, 0)), "top": Support((1e-3,))}, "left and .*top contradict"),
        (DISC, {"outer": Support((1e-3, 0))}, "outer and .*left contradict"),
    ],
)
def test_bad_supports_are_refused(equilibrate, domain, boundary, message):
    with pytest.raises(SetupError, match=message):
        equilibrate(domain, [STEEL], np.ones((domain.count, 1)), boundary=boundary)


@pytest.mark.parametrize(
    ("domain", "mechanics", "message"),
    [
        (STRIP, {"mean_strain": ALONG_Y, "mean_stress": ALONG_Y}, "only one"),
        (STRIP, {"mean_stress": np.eye(3)}, "mean_stress.*only its yy"),
        (SQUARE, {"mean_strain": ALONG_Y}, "mean_strain loads periodic axes"),
        (STRIP, {"mean_strain": ALONG_Y, "boundary": {"left": Support((0, 0))}}, "contradicts"),
    ],
)
def test_a_bad_mean_load_is_refused(equilibrate, domain, mechanics, message):
    with pytest.raises(SetupError, match=message):
        equilibrate(domain, [STEEL], np.ones((domain.count, 1)), **mechanics)


def test_a_stiffness_that_its_slope_makes_negative_is_refused():
    grain = Elasticity(*STEEL, np.array([0.1]), np.array([-5 * STEEL.stiffness]), phase="a")
    body = Equilibrium(SLAB, Mechanics(), [grain], np.eye(3)[None], 1.0)
    with pytest.raises(SetupError, match=r"phases\.a\.stiffness_slope"):
        body.solve(*entries(SLAB, np.ones((4, 1))), np.full((4, 1), 0.4), 1e-4)
