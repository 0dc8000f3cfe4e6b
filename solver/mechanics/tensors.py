"""Symmetric tensors as vectors.

Mandel's form (xx, yy, zz, √2 yz, √2 xz, √2 xy) keeps inner products, so that a stiffness is a
symmetric matrix and a rotation an orthogonal one.
"""

from dataclasses import dataclass

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.mesh.domain import Domain

LABELS = ("xx", "yy", "zz", "yz", "xz", "xy")
PAIRS = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))
WEIGHTS = np.sqrt([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])

_UNITS = np.zeros((6, 3, 3))
for _index, (_row, _column) in enumerate(PAIRS):
    _UNITS[_index, _row, _column] = _UNITS[_index, _column, _row] = 1 / WEIGHTS[_index]


def vector(tensor: Floats) -> Floats:
    """Mandel vectors (..., 6) of the symmetric parts of tensors (..., 3, 3)."""
    return np.einsum("sij,...ij->...s", _UNITS, tensor)


def matrix(voigt: Floats) -> Floats:
    """Mandel matrices (..., 6, 6) of stiffnesses in Voigt's form."""
    return np.asarray(voigt, dtype=float) * np.outer(WEIGHTS, WEIGHTS)


def mandel_rotation(rotation: Floats) -> Floats:
    """The matrices (..., 6, 6) that turn Mandel vectors as `rotation` (..., 3, 3) turns space."""
    return np.einsum("sij,...ik,...jl,tkl->...st", _UNITS, rotation, rotation, _UNITS)


def about_z(angle: Floats | float) -> Floats:
    """Rotations (..., 3, 3) about the z axis."""
    rotation = np.zeros((*np.shape(angle), 3, 3))
    rotation[..., 0, 0] = rotation[..., 1, 1] = np.cos(angle)
    rotation[..., 1, 0] = np.sin(angle)
    rotation[..., 0, 1] = -np.sin(angle)
    rotation[..., 2, 2] = 1
    return rotation


@dataclass(frozen=True)
class StrainSpace:
    """The strains that a domain's displacements can make.

    The rows of `basis` (6, 6) are Mandel vectors, of which the first `strains` are free; the solver
    works in this basis. A displacement has `components` components.
    """

    basis: Floats
    strains: int
    components: int
    dimension: int

    @property
    def dyad(self) -> Floats:
        """The free strains (strains, components, dimension) of a unit displacement gradient."""
        free = np.einsum("st,tij->sij", self.basis[: self.strains], _UNITS)
        return np.ascontiguousarray(free[:, : self.components, : self.dimension])

    def rotation(self, rotation: Floats) -> Floats:
        """`mandel_rotation` in this basis."""
        return self.basis @ mandel_rotation(rotation) @ self.basis.T


def strain_space(domain: Domain) -> StrainSpace:
    """Plane strain in two dimensions; a slab that may also shear in one."""
    unit = np.eye(6)
    if domain.shape == "cylinder":
        return StrainSpace(unit, 2, 1, 1)
    if domain.shape == "sphere":
        unit[1:3, 1:3] = np.sqrt(0.5) * np.array([[1, 1], [1, -1]])
        return StrainSpace(unit, 2, 1, 1)
    if domain.dimension == 1:
        return StrainSpace(unit[[0, 5, 4, 1, 2, 3]], 3, 3, 1)
    if domain.dimension == 2:
        return StrainSpace(unit[[0, 1, 5, 2, 3, 4]], 3, 2, 2)
    return StrainSpace(unit, 6, 3, 3)
