"""Checks of anisotropic interfaces: equilibrium shapes, and a dendrite's tip."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import xarray as xr
from scipy.ndimage import map_coordinates
from scipy.spatial.transform import Rotation

from pfpipe import solver
from pfpipe.pipelines.resolution.shapes import plate_limits, tip_limits
from pfpipe.pipelines.verify.findings import Findings, Measurement, relative
from pfpipe.pipelines.verify.trials import Laboratory
from pfpipe.precompute.table import Tables, make_dataset
from pfpipe.solver.anisotropy.wulff import directions
from pfpipe.solver.arrays import Floats
from pfpipe.solver.initial.regions import Ball
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.problem import Anisotropy, Initial, Interface, Phase, Problem

# The symmetric model: two phases with one χ and one D, and a constant step between them.
_MELT, _STEP, _CHI, _DIFFUSIVITY, _ENERGY, _MOLAR_VOLUME = 0.3, 0.02, 1e-5, 1e-9, 0.1, 1e-5
_CAPILLARY = _ENERGY * _MOLAR_VOLUME * _CHI / _STEP**2  # d₀, m
_RADIUS = 400 * _CAPILLARY  # so large that a particle holds far more solute than its box
_SUPERSATURATION, _STRENGTH, _TIP_SPEED = 0.55, 0.05, 0.0170  # V d₀/D, from Karma and Rappel
_SEED, _TRAVEL, _AHEAD, _BESIDE = 45.0, 1000.0, 260.0, 380.0  # in d₀


def wulff_shapes(lab: Laboratory) -> Findings:
    """A round particle takes its equilibrium shape, along the mesh and turned by 20°.

    The error is the largest in any radius, over the exact shape's largest radius less its least.
    The radius is 3.5 widths, and beyond ε = 1/15 the shape has corners. The plates' width is the
    one that a run would choose.
    """
    for degrees in (0, 20):
        for strength, limit in ((0.02, 0.03), (0.05, 0.03), (0.1, None)):
            yield _cubic_shape(strength, degrees, 2, limit)
        for ratio in (3, 5):
            law = Anisotropy(plate=ratio, plate_normal=(0, 1, 0), axes="solid")
            (chosen,) = plate_limits(_problem(law, 0, 1.0, [1.0, 1.0], 0.0, Ball((0, 0), _RADIUS)))
            half = np.sqrt([ratio, 1 + ratio / 8]) * _RADIUS + 2 * chosen.width
            radii = _radii(_relaxed(law, degrees, chosen.width, half), 2)
            label = f"A plate with edges {ratio} times as costly, at {degrees}°: aspect ratio"
            yield relative(label, radii.max() / radii.min(), ratio, "", 0.05)


def wulff_solids(lab: Laboratory) -> Findings:
    """As the equilibrium shapes in a plane, for a sphere. It is turned about [1, 2, 3]."""
    for degrees in (0, 20):
        yield _cubic_shape(0.03, degrees, 3, 0.03)


def dendrite(lab: Laboratory) -> Findings:
    """A dendrite grows in the symmetric model, along the mesh and along its diagonal.

    At a supersaturation of 0.55 and ε = 0.05, the Green's function method gives V d₀/D = 0.0170
    (Karma and Rappel). The speed is the mean over the last eighth of 1000 d₀. The width is the one
    that a run would choose.
    """
    along, diagonal = (tip_speed(degrees) for degrees in (0, 45))
    yield relative("V d₀/D along the mesh", along, _TIP_SPEED, "", 0.05)
    yield relative("V d₀/D along its diagonal", diagonal, _TIP_SPEED, "", 0.05)
    yield relative("One against the other", along, diagonal, "", 0.03)


def tip_speed(degrees: int, width: float | None = None) -> float:
    """V d₀/D of an arm at 0° or 45°, with a `width` in d₀."""
    law, end = Anisotropy(_STRENGTH, axes="solid"), _TRAVEL / _TIP_SPEED * _CAPILLARY**2
    size = _CAPILLARY * np.full(2, (_SEED + _TRAVEL) / np.sqrt(2) + _AHEAD)
    if degrees == 0:
        size = _CAPILLARY * np.array([_SEED + _TRAVEL + _AHEAD, _BESIDE])
    end, start = end / _DIFFUSIVITY, (size, _SUPERSATURATION, Ball((0, 0), _SEED * _CAPILLARY))
    (limit,) = tip_limits(_problem(law, degrees, size.min(), *start), Tables(_tables()), end)
    problem = _problem(law, degrees, width * _CAPILLARY if width else limit.width, *start)
    simulation, tips = solver.Simulation(problem, _tables()), []
    for time in 7 / 8 * end, end:
        while simulation.time < time:
            simulation.step(time)
        level = _level(simulation.frame())
        line = level.diagonal() if degrees else level[:, 0]
        tips.append(_crossings(line[None])[0] * problem.domain.cell_size)
    speed = (tips[1] - tips[0]) / np.cos(np.radians(degrees)) / (end / 8)
    return float(speed * _CAPILLARY / _DIFFUSIVITY)


def _cubic_shape(strength: float, degrees: int, dimension: int, limit: float | None) -> Measurement:
    width, rays = _RADIUS / 3.5, _rays(dimension)
    half = np.full(dimension, (1 + strength) * _RADIUS + 1.7 * width)
    radii = _radii(_relaxed(Anisotropy(strength, axes="solid"), degrees, width, half), dimension)
    normals = np.vstack([directions(dimension), -directions(dimension)])
    energy = 1 + strength * (4 * ((normals @ _turn(degrees, dimension)) ** 4).sum(1) - 3)
    exact = 1 / (rays @ normals[:, :dimension].T / energy).max(1)  # Wulff's construction
    exact *= radii.mean() / exact.mean()
    return Measurement(
        f"{dimension}D, ε = {strength:g}, at {degrees}°: largest radius over least",
        *(radii.max() / radii.min(), exact.max() / exact.min(), ""),
        *(np.abs(radii - exact).max() / np.ptp(exact), limit),
    )


def _relaxed(law: Anisotropy, degrees: int, width: float, half: Floats) -> xr.Dataset:
    """The frame of a particle at rest, in the middle of a box of twice these lengths."""
    curvature = (len(half) - 1) * np.sqrt(law.plate) / _RADIUS
    problem = _problem(
        law, degrees, width, 2 * half, curvature * _CAPILLARY, Ball((*half,), _RADIUS)
    )
    simulation = solver.Simulation(problem, _tables())
    end = law.plate * _RADIUS**3 / (_DIFFUSIVITY * _CAPILLARY)
    while simulation.time < end:
        simulation.step(end)
    return simulation.frame()


def _problem(
    law: Anisotropy,
    degrees: int,
    width: float,
    size: Sequence[float] | Floats,
    supersaturation: float,
    seed: Ball,
) -> Problem:
    cells = tuple(round(6 * length / width) for length in size)
    return Problem(
        tuple(Phase(name, name.upper(), diffusivity=_DIFFUSIVITY) for name in ("melt", "solid")),
        1000.0,
        _MOLAR_VOLUME,
        Interface(_ENERGY, width, anisotropy={frozenset(("melt", "solid")): law}),
        Domain("box", tuple(count * width / 6 for count in cells), cells, ()),
        (
            Initial("melt", np.array([_MELT + supersaturation * _STEP])),
            Initial("solid", np.array([_MELT + _STEP]), seed, _turn(degrees, len(cells))),
        ),
    )


@cache
def _tables() -> xr.Dataset:
    mu, saturated = np.linspace(-5e3, 5e3, 21), np.array([[[_MELT]], [[_MELT + _STEP]]])
    x = saturated + _CHI * mu
    return make_dataset(
        *(["B", "A"], ["MELT", "SOLID"], [1000.0], [mu]),
        grand_potential=-saturated * mu - _CHI * mu**2 / 2,
        mole_fraction=np.stack([x, 1 - x], -1),
        susceptibility=np.full((2, 1, 1, 1, 1), _CHI),
    )


def _turn(degrees: int, dimension: int) -> Floats:
    axis = np.array([0, 0, 1] if dimension == 2 else [1, 2, 3])
    return Rotation.from_rotvec(np.radians(degrees) * axis / np.linalg.norm(axis)).as_matrix()


def _rays(dimension: int) -> Floats:
    some = directions(dimension)[:: 2 if dimension == 2 else 10, :dimension]
    return np.vstack([some, -some])


def _level(frame: xr.Dataset) -> Floats:
    """ln(φ_solid/φ_melt), which is linear across an interface."""
    melt, solid = np.log(frame["phi"].to_numpy() + 1e-6)
    return np.asarray(solid - melt)


def _crossings(lines: Floats) -> Floats:
    """Where each of some rows first falls below zero, in samples."""
    rows, beyond = np.arange(len(lines)), (lines < 0).argmax(1)
    return np.asarray(beyond - 1 / (1 - lines[rows, beyond - 1] / lines[rows, beyond]))


def _radii(frame: xr.Dataset, dimension: int) -> Floats:
    """Along the `_rays` from the particle's centroid, in tenths of a cell."""
    share = frame["phase_fraction"].sel(phase="solid").to_numpy()
    centre = np.array([np.average(place, weights=share) for place in np.indices(share.shape)])
    steps = _rays(dimension).T[:, :, None] * np.arange(0, max(share.shape) / 2, 0.1)
    lines = map_coordinates(_level(frame), centre[:, None, None] + steps, order=1, mode="nearest")
    return _crossings(lines)
