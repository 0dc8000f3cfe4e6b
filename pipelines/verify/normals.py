"""The term from ∂n/∂(grad φ): the force on a coherent particle, and the shape that it takes."""

import numpy as np

from pfpipe.pipelines.report.style import legend, new_figure
from pfpipe.pipelines.verify.findings import Findings, Measurement, Plot, relative
from pfpipe.pipelines.verify.trials import CASES, MICRON, Laboratory, Trial, coat
from pfpipe.solver import analytic
from pfpipe.solver.analytic.shapes import Outline
from pfpipe.solver.arrays import Floats
from pfpipe.solver.mechanics.equilibrium import Equilibrium
from pfpipe.solver.mechanics.frozen import entries, layered
from pfpipe.solver.mechanics.spec import Elasticity, Mechanics, Support
from pfpipe.solver.mesh.domain import Domain

_WIDTH = 6.0  # cells
_MISFIT = [-0.003, 0.001, 0.0]
_MATRIX = analytic.isotropic(158e9, 0.3)
_ANGLES = np.linspace(0, np.pi / 2, 91)
_MODES = np.array([0, 2, 4])  # the sharp force is quadratic in the strain, so it has no others
_NANOMETRE = 1e-9
_ROLLERS = {
    side: {"displacement": {axis: 0}}
    for side, axis in (("left", "x"), ("right", "x"), ("bottom", "y"), ("top", "y"))
}


def diffuse_force(particle: analytic.Solid, widths: int, scheme: str, term: bool) -> Floats:
    """The elastic work of advancing a disc's edge, J/m³, at each angle, with or without the term.

    The disc's radius is `widths` interface widths, and the body is sixteen times as large.
    """
    radius = widths * _WIDTH
    domain = Domain("box", (16 * radius,) * 2, (int(16 * radius),) * 2)
    points = domain.points()
    r, angle = np.linalg.norm(points, axis=1), np.arctan2(points[:, 1], points[:, 0])
    layout, phi = entries(domain, layered(r, [radius], _WIDTH), 1e-5)
    mirrors = {"left": Support((0.0, None)), "bottom": Support((None, 0.0))}
    mechanics = Mechanics(scheme, mirrors, normal_variation=term)  # type: ignore[arg-type]
    solids = [Elasticity(*solid) for solid in (particle, _MATRIX)]
    body = Equilibrium(domain, mechanics, solids, np.array([np.eye(3)] * 2), _WIDTH)
    response = body.solve(layout, phi, None, 1e-4)

    def by_cell(values: Floats) -> Floats:
        return np.add.reduceat(values, layout.start[:-1])[layout.cell]

    norm = by_cell(phi**2)
    slope = 2 * phi / norm * (response.drive - by_cell(phi**2 * response.drive) / norm)
    advance = 4 * phi * (1 - phi) / _WIDTH * (1 - 2 * layout.grain)  # ∂φ/∂radius
    waves = np.cos(np.outer(_MODES, angle[layout.cell]))
    weights = np.where(_MODES, 2, 1) / (radius * np.pi / 2)
    derivative = slope + (0 if response.force is None else response.force)
    return (weights * (waves @ (derivative * advance))) @ np.cos(np.outer(_MODES, _ANGLES))


def normal_force(lab: Laboratory) -> Findings:
    """The elastic force around a disc with a tetragonal misfit, against the sharp interface's.

    The exact force follows from Eshelby's solution. Each row shows the worst angle, and its error
    over the force's largest value. These rows only report.
    """
    figure, axes = new_figure(3)
    for ax, contrast in zip(axes, (5, 1, 0.2), strict=True):
        particle = analytic.isotropic(contrast * 158e9, 0.3, _MISFIT)
        strain = analytic.eshelby_strain(_MATRIX, particle, 2)
        normals = np.stack([np.cos(_ANGLES), np.sin(_ANGLES), 0 * _ANGLES], axis=1)
        exact = np.array([analytic.coherent_force(particle, strain, _MATRIX, n) for n in normals])
        for widths in (2, 5):
            forces = {
                "without the term": diffuse_force(particle, widths, "rank-one", False),
                "with it": diffuse_force(particle, widths, "rank-one", True),
                "Voigt-Taylor": diffuse_force(particle, widths, "voigt-taylor", False),
            }
            for label, force in forces.items():
                worst = np.abs(force - exact).argmax()
                error = float((force - exact)[worst] / np.abs(exact).max())
                name = f"Stiffness × {contrast:g}, radius {widths} widths, {label}"
                yield Measurement(name, force[worst] / 1e6, exact[worst] / 1e6, "MPa", error, None)
                if widths == 2:
                    ax.plot(np.degrees(_ANGLES), force / 1e6, label=label)
        ax.plot(np.degrees(_ANGLES), exact / 1e6, "k:", label="sharp")
        ax.set(xlabel="Angle (°)", ylabel="Force (MPa)", title=f"Stiffness × {contrast:g}")
        legend(ax)
    yield Plot(figure, "The elastic force on a disc whose radius is two interface widths.")


def normal_shape(lab: Laboratory) -> Findings:
    """A particle with a tetragonal misfit relaxes, in a matrix five times softer or stiffer.

    Its radius is three widths. The exact shape is the sharp outline of least energy and the same
    area, from Fourier sums. Rows without the term only report.
    """
    radius = 0.3 * MICRON
    for contrast in (5, 0.2):
        for term in (True, False):
            changes = {
                "domain.size": [3 * radius] * 2,
                "interface.width": radius / 3,
                "phases.gamma_prime.stiffness": {"young": contrast * 158e9, "poisson": 0.3},
                "phases.gamma_prime.eigenstrain": _MISFIT,
                "initial": [
                    coat("gamma", 0.131),
                    coat("gamma_prime", ball={"centre": [0, 0], "radius": radius}),
                ],
                "mechanics": {"boundary": _ROLLERS, "normal_variation": term},
                "time.end": 1e6,
            }
            trial = lab.run(CASES["I"], changes)
            found, exact = _radii(trial), _sharp(trial).radius(_ANGLES)
            name = f"Stiffness × {contrast:g}, {'with' if term else 'without'}: aspect ratio less 1"
            yield relative(name, _aspect(found), _aspect(exact), "", 0.05 if term else None)


def squareness(lab: Laboratory) -> Findings:
    """A γ′ particle of radius 54 nm turns square, with default settings and at four widths.

    Its squareness is r⟨110⟩ over r⟨100⟩, less 1. The exact shape is the sharp outline of least
    energy and the same area, from Fourier sums.
    """
    figure, (ax,) = new_figure(1)
    for width in (18, 12, 9, 6):
        trial = square_particle(lab, width * _NANOMETRE)
        found, exact = _radii(trial), _sharp(trial).radius(_ANGLES)
        yield relative(f"Width {width} nm", _squareness(found), _squareness(exact), "", 0.08)
        ax.plot(np.degrees(_ANGLES), found / _NANOMETRE, label=f"{width} nm")
    ax.plot(np.degrees(_ANGLES), exact / _NANOMETRE, "k:", label="sharp")
    ax.set(xlabel="Angle (°)", ylabel="Radius (nm)")
    legend(ax)
    yield Plot(figure, "The particle's outline at each width.")


def square_particle(lab: Laboratory, width: float) -> Trial:
    """A quarter of one particle of the coarsening example, at rest."""
    ball = {"centre": [0, 0], "radius": 54 * _NANOMETRE}
    changes = {
        "interface.width": width,
        "domain": {"size": [126 * _NANOMETRE] * 2},
        "initial.1.region": {"ball": ball},
        "initial.1.variants": 1,
        "mechanics": {"boundary": _ROLLERS},
        "time.end": 2e5,
    }
    return lab.run("ni-al-coarsening", changes)


def _aspect(radii: Floats) -> float:
    return float(radii[-1] / radii[0] - 1)


def _squareness(radii: Floats) -> float:
    return float(2 * radii[len(radii) // 2] / (radii[0] + radii[-1]) - 1)


def _radii(trial: Trial) -> Floats:
    """How far from the origin γ′ has half of the volume, at each angle."""
    from scipy.ndimage import map_coordinates

    h = trial.frame["phase_fraction"].sel(phase="gamma_prime").to_numpy()
    r = np.linspace(len(h) - 1, 0, 8 * len(h))  # in cells, and inwards so that h rises
    rays = np.array([np.outer(np.cos(_ANGLES), r), np.outer(np.sin(_ANGLES), r)])
    along = np.maximum.accumulate(map_coordinates(h, rays - 0.5, mode="reflect"), axis=1)
    return np.array([np.interp(0.5, ray, r) for ray in along]) * trial.problem.domain.spacing[0]


def _sharp(trial: Trial) -> Outline:
    """The sharp shape with the area that the trial's particle ended with."""
    side = trial.problem.domain.size[0]
    radius = 2 * side * np.sqrt(trial.history["fraction_gamma_prime"].iloc[-1] / np.pi)
    solids = trial.solid("gamma"), trial.solid("gamma_prime")
    return analytic.equilibrium_shape(*solids, trial.problem.interface.energy, radius, 2 * side)
