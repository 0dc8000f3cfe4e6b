"""Bilinear and trilinear elements on the cells of a box or of the quarter disc.

A cell's material sees only its mean strain. The element's other modes (the hourglass modes) take
their fully integrated stiffness from one fixed reference material. That leaves no checkerboard
mode, passes the patch test, and keeps the driving force the exact derivative of the energy.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.mechanics import tensors
from pfpipe.solver.mesh.domain import Domain

_ROUNDING = 1e-14  # of a matrix's largest entry


class Elements(NamedTuple):
    """Element matrices over the domain's volume: one for a box, one for each ring of the disc.

    An element's unknowns are its corners in C order, each with its components, which on the disc
    are radial and tangential. Its modes are their sums and differences along each axis. From those
    `operator` (rings, s + unknowns, unknowns) gives the mean strain and then the hourglass forces.
    In a box it is nearly empty, and `filled` has the row and column of each entry that is not.
    `frames` (sectors, s, s) turns a strain into Cartesian axes.
    """

    operator: Floats
    filled: np.ndarray
    reference: Floats
    frames: Floats
    share: Floats


def node_counts(domain: Domain) -> tuple[int, ...]:
    """The number of distinct nodes along each axis."""
    return tuple(n + (axis not in domain.periodic) for axis, n in enumerate(domain.cells))


def corner_offsets(dimension: int) -> np.ndarray:
    """(corners, dimension), each 0 or 1."""
    return np.array(list(product((0, 1), repeat=dimension)))


def element_unknowns(cells: tuple[int, ...], nodes: tuple[int, ...]) -> np.ndarray:
    """Each element's unknowns (cells, unknowns), where they are numbered component by component."""
    d = len(cells)
    if not all(cells):
        return np.zeros((0, d * 2**d), int)
    corners = np.indices(cells).reshape(d, -1, 1) + corner_offsets(d).T[:, None]
    numbers = np.ravel_multi_index(tuple(corners), nodes, mode="wrap")
    return (numbers[:, :, None] + np.prod(nodes) * np.arange(d)).reshape(-1, d * 2**d)


def at_centres(values: Floats, cells: tuple[int, ...]) -> Floats:
    """The mean (*cells, ...) of each element's corners, from values (*nodes, ...)."""
    for axis, count in enumerate(cells):
        values = (values + np.roll(values, -1, axis)).take(np.arange(count), axis) / 2
    return values


def build_elements(
    domain: Domain, space: tensors.StrainSpace, stiffness: Floats, count: int
) -> tuple[Elements, float]:
    """The elements for the reference `stiffness` (s, s), with `count` shares; the volume."""
    d, s = domain.dimension, space.strains
    offsets = corner_offsets(d)
    corners = (offsets * domain.spacing)[None]
    axes, frames = np.broadcast_to(np.eye(d), (len(offsets), d, d)), np.empty((0, s, s))
    if domain.shape == "quarter-disc":
        axes = tensors.about_z((offsets[:, 1] - 0.5) * domain.spacing[1])[:, :2, :2]
        radii = (np.arange(domain.cells[0])[:, None] + offsets[:, 0]) * domain.spacing[0]
        corners = radii[:, :, None] * axes[:, :, 0]
        frames = space.rotation(tensors.about_z(domain.centres(1)))[:, :s, :s]

    # The shape functions' gradients (Gauss point, corner, axis) on the unit cube.
    signs = 2 * offsets - 1
    factors = 0.5 + signs[:, None] * signs / np.sqrt(12)
    slopes = factors.prod(axis=2, keepdims=True) / factors * signs
    jacobian = np.einsum("rca,gcb->rgab", corners, slopes)
    weights = np.linalg.det(jacobian) / len(offsets)
    gradients = slopes @ np.linalg.inv(jacobian)
    strain = np.einsum("sia,rgca,cij->rgscj", space.dyad, gradients, axes)
    strain = strain.reshape(*strain.shape[:3], -1)

    volume = weights.sum() * domain.count / len(corners)
    weights /= volume
    share = weights.sum(axis=1)
    mean = np.einsum("rg,rgsu->rsu", weights, strain) / share[:, None, None]

    def energy(modes: Floats) -> Floats:
        return np.einsum("rg,rgsu,rgsv->ruv", weights, modes, stiffness @ modes)

    from_modes = np.kron((-1.0) ** (offsets @ offsets.T) / len(offsets), np.eye(d))
    parts = mean @ from_modes, energy((strain - mean[:, None]) @ from_modes)
    filled = [np.abs(own) > _ROUNDING * np.abs(own).max((1, 2), keepdims=True) for own in parts]
    elements = Elements(
        np.concatenate(parts, axis=1),
        np.ascontiguousarray(np.argwhere(np.concatenate(filled, axis=1).any(0)), np.uint64),
        energy(strain),
        np.ascontiguousarray(frames),
        np.repeat(share, count // len(share)),
    )
    return elements, float(volume)
