"""The driving forces are the derivatives of the energy."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pfpipe.solver.analytic.layers import cubic, isotropic, planar_layers
from pfpipe.solver.mechanics.equilibrium import SCHEMES, Equilibrium
from pfpipe.solver.mechanics.frozen import entries, layered
from pfpipe.solver.mechanics.homogenisation import normals
from pfpipe.solver.mechanics.spec import Elasticity, Mechanics, Support
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.parallel import threads

SOLIDS = [isotropic(150e9, 0.3), isotropic(600e9, 0.2, 3e-3), isotropic(250e9, 0.35, -2e-3)]
PULLED = {"left": Support((0, 0)), "right": Support(traction=(1e8, 2e7))}
SETTINGS = {
    "slab": (Domain("box", (4.0,), (12,)), PULLED),
    "sphere": (Domain("sphere", (4.0,), (12,)), {"outer": Support(traction=(1e8,))}),
    "plate": (Domain("box", (4.0, 3.0), (8, 7), (1,)), PULLED),
    "disc": (Domain("quarter-disc", (4.0,), (8, 6)), {"outer": Support(traction=(1e8,))}),
    "block": (Domain("box", (4.0, 3.0, 2.0), (5, 4, 3)), PULLED),
}


def junctions(domain):
    """Three smooth fields that overlap everywhere; the first dominates."""
    points = domain.points()
    waves = np.random.default_rng(1).uniform(0.4, 1.0, (points.shape[1], 3))
    return np.array([0.9, 0.3, 0.2]) + 0.15 * np.sin(points @ waves + [0, 2, 4])


def volumes(domain):
    r = np.linalg.norm(domain.points(), axis=1)
    weight = {"box": r**0, "quarter-disc": r, "sphere": r**2 + domain.spacing[0] ** 2 / 12}
    return weight[domain.shape] / weight[domain.shape].sum()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("setting", SETTINGS)
def test_drive_slope_and_force_are_the_energys_derivatives(setting, scheme):
    domain, boundary = SETTINGS[setting]
    grains = [
        Elasticity(c, e, np.array([0.2]), np.array([k * c]), np.array([0.01 * k * np.eye(3)]))
        for k, (c, e) in zip((0.5, -1.0, 0.8), SOLIDS, strict=True)
    ]
    body = Equilibrium(domain, Mechanics(scheme, boundary), grains, np.array([np.eye(3)] * 3), 4.0)
    random = np.random.default_rng(0)
    phi, x = junctions(domain), random.uniform(0.1, 0.3, (domain.count, 3))

    def solve(phi, x):
        return body.solve(*entries(domain, phi), x.reshape(-1, 1), 1e-9)

    response, change = solve(phi, x), 1e-4 * random.normal(size=phi.shape)
    total = (phi**2).sum(axis=1, keepdims=True)
    h, drive = phi**2 / total, response.drive.reshape(-1, 3)
    by_phi = 2 * phi / total * (drive - (h * drive).sum(axis=1, keepdims=True))
    if response.force is not None:
        by_phi += response.force.reshape(-1, 3)
    weighted = volumes(domain)[:, None] * change
    rise = (solve(phi + change, x).energy - solve(phi - change, x).energy) / 2
    assert rise == pytest.approx((weighted * by_phi).sum(), rel=1e-3)
    rise = (solve(phi, x + change).energy - solve(phi, x - change).energy) / 2
    assert rise == pytest.approx((weighted * h * response.slope.reshape(-1, 3)).sum(), rel=1e-4)


def crowded(domain, grains):
    """Blobs that tie at junctions, with crests and saddles where a normal has no direction."""
    points = domain.points() / domain.size[0]
    waves = np.random.default_rng(2).uniform(-7, 7, (2, points.shape[1], grains))
    phi = np.exp(2.5 * np.sin(points @ waves + np.arange(grains)).sum(0))
    return phi / phi.sum(axis=1, keepdims=True)


def derivative(layout, phi, response):
    """δW/δφ of each entry."""
    total = np.bincount(layout.cell, phi**2)[layout.cell]
    mean = np.bincount(layout.cell, phi**2 * response.drive)[layout.cell] / total
    return 2 * phi / total * (response.drive - mean) + response.force


@pytest.mark.parametrize("grains", [2, 3, 4])
@pytest.mark.parametrize(
    "domain",
    [
        Domain("box", (4.0, 3.0), (24, 18), (1,)),
        Domain("quarter-disc", (4.0,), (16, 12)),
        Domain("box", (2.0, 1.5, 1.5), (10, 8, 7)),
    ],
    ids=["plate", "disc", "block"],
)
def test_the_force_stays_exact_where_normals_fade_grains_tie_and_bands_end(domain, grains):
    crystal = cubic(250e9, 150e9, 120e9, [4e-3, -1e-3, 0])
    solids = [Elasticity(*solid) for solid in (crystal, SOLIDS[1], crystal, SOLIDS[2])[:grains]]
    rotations = Rotation.from_rotvec(np.outer(np.arange(grains), [0, 0, 0.5])).as_matrix()
    body = Equilibrium(domain, Mechanics(), solids, rotations, 0.8)
    layout, phi = entries(domain, crowded(domain, grains), 0.01)
    slope = volumes(domain)[layout.cell] * derivative(
        layout, phi, body.solve(layout, phi, None, 1e-9)
    )
    for change in 1e-4 * phi * np.random.default_rng(0).normal(size=(3, len(phi))):
        ahead, behind = (body.solve(layout, phi + s * change, None, 1e-9).energy for s in (1, -1))
        scale = np.linalg.norm(slope * change)
        assert (ahead - behind) / 2 == pytest.approx(slope @ change, abs=1e-4 * scale)


def test_the_force_stays_bounded_as_a_small_particles_crest_crosses_a_cell():
    domain = Domain("box", (4.0, 4.0), (24, 24), (0, 1))
    solids = [Elasticity(*cubic(188e9, 143e9, 81e9, [e, e, 0])) for e in (4e-3, 0)]
    body = Equilibrium(domain, Mechanics(), solids, np.array([np.eye(3)] * 2), 1.0)
    forces = []
    for offset in (1e-6, 1e-3, 1e-2, 0.08):
        r = np.linalg.norm(domain.points() - 25 / 12 - offset * np.array([1, 0.4]), axis=1)
        bump = 0.6 * np.exp(-2 * r**2)
        response = body.solve(*entries(domain, np.column_stack([bump, 1 - bump])), None, 1e-8)
        forces.append(np.abs(response.force).max())
    assert max(forces) < 1.2 * min(forces)


def test_two_very_soft_grains_without_normals_leave_a_cell_stable(equilibrate):
    domain, soft = Domain("box", (4.0, 4.0), (8, 8), (0, 1)), isotropic(1e8, 0.3)
    ripple = 1e-2 * np.sin(np.pi / 2 * domain.points()[:, :1])
    phi = np.array([0.6, 0.25, 0.25]) + ripple * [0, 1, 1.1]
    pull = np.diag([0, 1e-3, 0])
    assert equilibrate(domain, [SOLIDS[0], soft, soft], phi, mean_strain=pull)[1].energy > 0


def test_the_stiffness_is_the_laminates_own_and_lies_along_the_interface(equilibrate):
    """With equal moduli, the energy holds h (1 − h) B(n), with Khachaturyan's B; `bend` is B″."""
    c11, c12, c44, misfit = 188e9, 143e9, 81e9, 4e-3
    domain = Domain("box", (8.0, 1.0), (96, 12), (1,))
    phi = layered(domain.points()[:, 0], [4.0], 1.0)
    solids = [cubic(c11, c12, c44, [e, e, 0]) for e in (misfit, 0)]
    across, along = equilibrate(domain, solids, phi)[1].stiffness.reshape(-1, 2, 2).T
    bend = ((c11 + c12) * misfit) ** 2 * (c12 + 2 * c44 - c11) * (c11 - c12) / (c11**2 * c44)
    assert across.max() < 1e-9 * along.max()
    # In the middle h = φ = ½, and smoothing leaves |l grad ln(φ_a/φ_b)| at about 3.7.
    assert along[:, 47 * 12].mean() == pytest.approx(
        2 * normals._JACOBIAN_SHARE * bend / 3.7**2, rel=0.1
    )


def test_the_rank_one_drive_is_the_sharp_one_all_through_an_interface(equilibrate):
    """Also where a phase's field is zero or negative."""
    domain = Domain("box", (20.0,), (120,))
    phi = layered(domain.centres(0), [8.0], 1.0)
    phi[:5, 1], phi[-5:, 0] = 0.0, -1e-6
    held = {"left": Support((0, 0, 0)), "right": Support((0.03, 0.02, 0))}
    _, response = equilibrate(domain, SOLIDS[:2], phi, boundary=held)

    def energy(position):
        strain = planar_layers(SOLIDS[:2], [0, position, 20], [0, 20], (0.03, 0.02, 0)).strain
        return position * SOLIDS[0].energy(strain[0]) + (20 - position) * SOLIDS[1].energy(
            strain[1]
        )

    drive = response.drive.reshape(-1, 2)
    assert drive[:, 0] - drive[:, 1] == pytest.approx((energy(8.001) - energy(7.999)) / 0.002)
    assert response.energy == pytest.approx(energy(8.0) / 20, rel=1e-6)


def test_the_order_of_the_grains_does_not_matter_even_at_a_tie(equilibrate):
    domain = Domain("box", (6.0, 6.0), (25, 25))
    angles = np.pi / 2 + 2 * np.pi * np.arange(3) / 3
    phi = np.exp(2 * (domain.points() - 3) @ [np.cos(angles), np.sin(angles)])
    phi /= phi.sum(axis=1, keepdims=True)
    crystal = cubic(250e9, 150e9, 120e9, [4e-3, -1e-3, 0])
    rotations = Rotation.random(3, random_state=3).as_matrix()
    drives = []
    for order in ([0, 1, 2], [2, 0, 1], [1, 0, 2]):
        _, response = equilibrate(domain, [crystal] * 3, phi[:, order], 1.0, rotations[order])
        drives.append(response.drive.reshape(-1, 3)[:, np.argsort(order)])
    assert np.ptp(drives, axis=0).max() < 1e-7 * np.abs(drives).max()


def test_voigt_taylor_and_khachaturyan_agree_without_misfit(equilibrate):
    domain, boundary = SETTINGS["plate"]
    solids = [(stiffness, np.zeros((3, 3))) for stiffness, _ in SOLIDS]
    one, other = (
        equilibrate(domain, solids, junctions(domain), scheme=scheme, boundary=boundary)[1]
        for scheme in SCHEMES[1:]
    )
    assert one.drive == pytest.approx(other.drive)


@pytest.mark.parametrize("periodic", [(), (0, 1), (1,)])
def test_a_restored_state_repeats_exactly_and_threads_change_nothing(periodic):
    domain = Domain("box", (30.0, 30.0), (181, 184), periodic)
    r = np.linalg.norm(domain.points() - 14, axis=1)
    before, after = (entries(domain, layered(r, [radius], 1.0), 1e-6) for radius in (6.0, 6.1))
    grains, rotations = [Elasticity(*s) for s in SOLIDS[:2]], np.array([np.eye(3)] * 2)
    one, other = (Equilibrium(domain, Mechanics(), grains, rotations, 1.0) for _ in range(2))
    threads.use(1)
    one.solve(*before, None, 1e-4)
    state = one.state()
    expected = one.solve(*after, None, 1e-4).drive
    other.restore(state)
    assert np.array_equal(other.solve(*after, None, 1e-4).drive, expected)
    other.restore(state)
    threads.use(3)
    threaded = other.solve(*after, None, 1e-4).drive
    threads.use(1)
    assert np.abs(threaded - expected).max() < 1e-8 * np.abs(expected).max()
