"""The flux within one phase, where L varies by decades.

    J Δx = −∫ L dμ, from one cell's μ to the next one's (Kirchhoff's transform)

Beside a pure metal or a side held at zero, L goes as X, and no mean of the two cells' L will do.
A step takes the integral at the predicted μ, and to first order in the changes δ from there:

    J Δx = −L̄ Δμ − (L_d δ_d − L_c δ_c)

`diffusion.Faces` holds the part with (L_c + L_d)/2. The rest is a supply, and a drift in proportion
to δ_c + δ_d. Without the drift, steps longer than a few cells' diffusion time would oscillate.
So the faces in an interface have that of their leading phase too. In a gradient of temperature Δμ
is that at constant T, and the integral's path goes from one cell's T to the next one's.
"""

from typing import NamedTuple

import numpy as np

from pfpipe.precompute.table.protocol import Temperature, of_rows
from pfpipe.solver.arrays import Flags, Floats, Ints, fold
from pfpipe.solver.jit import Size, kernel, unrolled
from pfpipe.solver.linear import stacks
from pfpipe.solver.mesh.finite_volume import Grid
from pfpipe.solver.parallel.threads import spread
from pfpipe.solver.physics.diffusion import Faces
from pfpipe.solver.physics.interstitials import AS_TABULATED, LatticeFrame
from pfpipe.solver.state import Model
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT

_WIDE = 1.0  # the range of μ over the domain, in RT, below which the plain mean serves
_STEEP = 0.1  # likewise across a face, where the plain mean errs by a twelfth of its square
_KEENEST = 4.0  # the most that a drift takes ln L to change over RT
ALONE = 1 - 1e-4  # the h of a phase that has a cell to itself
_MOST_DRIFT = 0.5  # of the conductance of a face in an interface, so that both cells' μ still count
_CLIFF = 2.5  # the ratio of two neighbours' D
_PANEL, _MOST_PANELS = 1.0, 128  # in RT
_IDEAL = 2.0  # the change of ln L over RT in an ideal solution
_CROWDED = 8  # panels for each e-fold of L beyond that
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


class LeadingPhases(NamedTuple):
    """Each cell's leading phase and its h, with the potentials that it feels, and its X and L."""

    phase: Ints
    h: Floats
    mu: Floats
    x: Floats
    onsager: Floats


class SteepFaces(NamedTuple):
    """The faces above the cells `low`, and what the integral adds to their conductance."""

    low: np.ndarray
    axis: np.ndarray
    conductance: Floats


def onsager_at(
    model: Model,
    phase: Ints,
    mu: Floats,
    temperature: Temperature,
    lattice: LatticeFrame = AS_TABULATED,
) -> Floats:
    """L (states, m, m). All ranks call this together."""
    _, x, chi = model.chemistry.evaluate(phase, mu, temperature)
    return lattice.onsager(
        model.chemistry.onsager(phase, mu, temperature, chi, model.part.ranks), x
    )


def e_folds(first: Floats, second: Floats) -> Floats:
    """The largest change of ln L (..., m, m) on its diagonal."""
    first, second = (np.abs(np.einsum("...ii->...i", own)) + 1e-300 for own in (first, second))
    return fold(np.maximum, np.abs(np.log(first / second)))


def mean_onsager(
    model: Model,
    phase: Ints,
    start: Floats,
    end: Floats,
    kelvins: tuple[Temperature, Temperature],
    folds: Floats,
    lattice: LatticeFrame = AS_TABULATED,
) -> Floats:
    """L̄ (states, m, m), the mean of L on the straight way from `start` to `end`.

    `kelvins` are the temperatures of those two, and `folds` the `e_folds` of L between them. Near a
    critical point L changes by decades within a small part of RT.
    """
    rise, kelvin = end - start, kelvins[0]
    span = fold(np.maximum, np.abs(rise)) / (_PANEL * GAS_CONSTANT * kelvin)
    wanted = np.fmax(span, _CROWDED * (folds - _IDEAL * span))
    panels = np.minimum(np.fmax(np.ceil(wanted), 1), _MOST_PANELS).astype(int)
    first = np.add.accumulate(panels) - panels
    state = np.arange(len(phase)).repeat(panels)
    along = ((np.arange(len(state)) - first[state])[:, None] + _GAUSS) / panels[state, None]
    state = state.repeat(len(_GAUSS))
    mu = start.take(state, 0) + along.reshape(-1, 1) * rise.take(state, 0)
    if isinstance(kelvin, np.ndarray):
        kelvin = kelvin[state] + along.ravel() * (kelvins[1] - kelvin)[state]
    onsager = onsager_at(model, phase[state], mu, kelvin, lattice)
    return np.add.reduceat(onsager, len(_GAUSS) * first) / (len(_GAUSS) * panels)[:, None, None]


def is_needed(model: Model, mu: Floats, temperature: float) -> bool:
    """Whether the potentials differ enough for L to."""
    ends = model.part.ranks.max(np.array([(own.max(), -own.min()) for own in mu.T]))
    return bool(ends.sum(1).max() > _WIDE * GAS_CONSTANT * temperature)


def remainder(
    model: Model,
    faces: Faces,
    leading_phases: LeadingPhases,
    temperature: Temperature,
    thermal: float,
    lattice: LatticeFrame,
) -> tuple[SteepFaces, Floats]:
    """What `faces` leave out: on the steep ones, and `Step.drift`. `thermal` is the scale RT."""
    grid, (cells, m) = model.grid, leading_phases.mu.shape
    above, phase = grid.neighbour[:, 1::2].astype(np.intp), leading_phases.phase
    # A compound's borrowed L carries no flux that matters, and with no χ a drift would swing its μ.
    within = (phase.take(above) == phase[:, None]) & ~model.chemistry.immobile.take(phase)[:, None]
    within &= above != np.arange(cells)[:, None]
    alone = leading_phases.h > ALONE
    plain = within & ~faces.mixed & alone[:, None] & alone.take(above)
    shape = within * grid.area / grid.distance
    own, beyond = leading_phases.onsager[:, None], leading_phases.onsager.take(above, 0)
    drift, rises = beyond - own, faces.rises(grid, leading_phases.mu)
    if m > 1:
        # The drift is a flux's answer to a change of L, so it must vanish with that flux. A fast
        # element at rest has none, although its L varies with a slow one.
        driving = np.abs(_driving_rises(rises, leading_phases.x, above, lattice))
        both = np.abs(beyond) + np.abs(own)
        most = sum(both[..., j] * driving[..., j, None] for j in range(m)) * (_KEENEST / thermal)
        most = np.repeat(most, m).reshape(drift.shape)
        drift = np.minimum(np.maximum(drift, -most), most)
    drift *= (shape / 2)[..., None, None]
    mixed = (within & ~plain).nonzero()
    # In every mode, as that of a scarce last element is on no diagonal.
    shares = stacks.solve(faces.conductance[mixed], drift[mixed])
    if not np.isfinite(shares).all():
        shares = np.nan_to_num(shares)
    largest = np.sqrt(np.abs(np.einsum("fij,fji->f", shares, shares)))
    drift[mixed] /= np.maximum(largest / _MOST_DRIFT, 1)[:, None, None]

    folds = e_folds(own, beyond)
    steepness = np.maximum(fold(np.maximum, np.abs(rises)) / thermal, folds / _IDEAL)
    low, axis = (plain & (steepness > _STEEP)).nonzero()
    if not model.part.ranks.any(len(low)):
        return SteepFaces(low, axis, np.empty((0, m, m))), drift
    high = above[low, axis]
    mean = mean_onsager(
        model,
        leading_phases.phase[low],
        leading_phases.mu[low],
        leading_phases.mu[high],
        (of_rows(temperature, low), of_rows(temperature, high)),
        folds[low, axis],
        lattice,
    )
    excess = mean * shape[low, axis, None, None] - faces.conductance[low, axis]
    return SteepFaces(low, axis, excess), drift


def _driving_rises(rises: Floats, x: Floats, above: np.ndarray, lattice: LatticeFrame) -> Floats:
    """Those of μ′, which L′ multiplies. Carbon at rest across a weld has a step in μ alone."""
    if not lattice.is_needed:
        return rises
    return lattice.potentials(rises, (x[:, None] + x.take(above, 0)) / 2)


def cliffs(grid: Grid, onsager: Floats, chi: Floats) -> Flags:
    """Where (cells, m) an element's D is far from a neighbour's, given each cell's L and χ.

    A profile ends there in a cliff, and the mesh's error is far above a step's.
    """
    found = np.zeros(onsager.shape[:2], bool)
    for i in range(chi.shape[1]):
        rate = (onsager[:, i, i] + 1e-300) / (chi[:, i, i] + 1e-100)
        beside = rate.take(grid.neighbour.T)
        found[:, i] = ((beside > _CLIFF * rate) | (rate > _CLIFF * beside)).any(0)
    return found


def steep_fluxes(grid: Grid, steep: SteepFaces, rises: Floats) -> tuple[Floats, Floats]:
    """Their supply at the `Faces.rises` of μ, and `Step.steep_flux`."""
    (low, axis, excess), (cells, _, m), above = steep, rises.shape, grid.neighbour[:, 1::2]
    high = above[low, axis]
    flux = -np.einsum("fij,fj->fi", excess, rises[low, axis])
    supply = np.zeros((cells, m))
    np.add.at(supply, high, flux)
    np.subtract.at(supply, low, flux)
    by_face = np.zeros((cells * bool(len(grid.gradient)), above.shape[1], m))
    if len(by_face):
        by_face[low, axis] = flux
    return supply / grid.volume[:, None], by_face


def drifted(grid: Grid, drift: Floats, change: Floats) -> Floats:
    """What the drift brings to each cell (cells, m), times its volume, at the changes δ."""
    gain, sizes = (
        np.zeros(change.shape),
        (unrolled(change.shape[1]), unrolled(grid.neighbour.shape[1])),
    )
    spread(_drifted, len(change), sizes, grid.neighbour, drift, change, gain)
    return gain


@kernel
def _drifted(
    first: int,
    stop: int,
    sizes: tuple[Size, Size],
    neighbour: Ints,
    drift: Floats,
    change: Floats,
    gain: Floats,
) -> None:
    m, sides = len(sizes[0]), len(sizes[1])
    for c in range(np.uint64(first), np.uint64(stop)):
        for side in range(sides):
            d = np.uint64(neighbour[c, side])
            if d == c:
                continue
            face, sign = (c, 1.0) if side & 1 else (d, -1.0)
            for i in range(m):
                for j in range(m):
                    gain[c, i] += (
                        sign * drift[face, side >> 1, i, j] * (change[c, j] + change[d, j])
                    )
