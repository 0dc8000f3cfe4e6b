"""Hooke's law of each grain, the paper's (7), with the dependence on composition of its (38).

    σ = C(X):(ε − ε*(X)),    C and ε* linear in X

They are checked, turned into the domain's axes, and evaluated.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.errors import ConvergenceError, SetupError
from pfpipe.solver.jit import kernel
from pfpipe.solver.mechanics import tensors
from pfpipe.solver.mechanics.spec import Elasticity
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.parallel.communicator import Ranks
from pfpipe.solver.parallel.threads import spread

_ROUNDING = 1e-6  # relative; what typed constants may be off by


class ElasticProperties(NamedTuple):
    """Entry e has `stiffness[stiffness_row[e]]` and `eigenstrain[eigenstrain_row[e]]`."""

    stiffness: Floats
    stiffness_row: Ints
    eigenstrain: Floats
    eigenstrain_row: Ints


class Materials:
    """The grains' elastic properties in the basis of `space`.

    `imposed` (6,), the mean strain that no displacement of the mesh makes, is subtracted from
    every eigenstrain.
    """

    def __init__(
        self,
        domain: Domain,
        space: tensors.StrainSpace,
        elasticity: Sequence[Elasticity],
        rotations: Floats,
        imposed: Floats,
    ) -> None:
        self.keys = [f"phases.{grain.phase or '*'}" for grain in elasticity]
        for key, grain in zip(self.keys, elasticity, strict=True):
            _check(key, grain)
        given = [s for e in elasticity for s in (e.stiffness_slope, e.eigenstrain_slope)]
        solutes = max((len(slope) for slope in given if slope is not None), default=0)

        def stacked(name: str, *shape: int) -> Floats:
            values = (getattr(grain, name) for grain in elasticity)
            return np.array([np.zeros(shape) if v is None else v for v in values], dtype=float)

        turn = space.basis @ tensors.mandel_rotation(np.asarray(rotations, dtype=float))
        stiffness = tensors.matrix(stacked("stiffness", 6, 6))
        stiffness_slope = tensors.matrix(stacked("stiffness_slope", solutes, 6, 6))
        self.stiffness = turn @ stiffness @ turn.transpose(0, 2, 1)
        self.stiffness_slope = turn[:, None] @ stiffness_slope @ turn.transpose(0, 2, 1)[:, None]
        self.eigenstrain = np.einsum(
            "gst,gt->gs", turn, tensors.vector(stacked("eigenstrain", 3, 3))
        )
        self.eigenstrain_slope = np.ascontiguousarray(
            tensors.vector(stacked("eigenstrain_slope", solutes, 3, 3)) @ turn.transpose(0, 2, 1)
        )
        if domain.shape in ("cylinder", "sphere"):
            self._check_round(domain.shape, space)
        self.eigenstrain = np.ascontiguousarray(self.eigenstrain - imposed)

        self.stiffness_varies = bool(self.stiffness_slope.any())
        self.depends_on_composition = self.stiffness_varies or bool(self.eigenstrain_slope.any())
        if self.depends_on_composition:
            self._reference = stacked("reference_composition", solutes)
            relative = np.linalg.solve(self.stiffness[:, None], self.stiffness_slope)
            self._softening = np.abs(np.linalg.eigvals(relative)).max(axis=-1)
        self._evaluated = False

    def at(self, grain: Ints, composition: Floats | None, ranks: Ranks) -> ElasticProperties:
        """The entries' properties at their phase compositions (entries, m)."""
        if not self.depends_on_composition:
            return ElasticProperties(self.stiffness, grain, self.eigenstrain, grain)
        if composition is None:
            raise ValueError("These elastic properties depend on composition, and none was given.")
        excess = composition - self._reference[grain]
        own = np.arange(len(grain), dtype=np.int32)
        eigenstrain = _linear(self.eigenstrain, self.eigenstrain_slope, grain, excess)
        if not self.stiffness_varies:
            return ElasticProperties(self.stiffness, grain, eigenstrain, own)
        stiffness = _linear(self.stiffness, self.stiffness_slope, grain, excess)
        doubtful = np.flatnonzero((np.abs(excess) * self._softening[grain]).sum(axis=1) >= 1)
        unstable = doubtful[np.linalg.eigvalsh(stiffness[doubtful])[:, 0] <= 0][:1]
        if ranks.any(len(unstable)):
            found = ranks.gather([(grain[entry], composition[entry]) for entry in unstable])
            own, fractions = next(chain(*found))
            raise (ConvergenceError if self._evaluated else SetupError)(
                f"{self.keys[own]}.stiffness_slope: the stiffness is not positive "
                f"definite at the composition {fractions.round(4).tolist()}. Give a "
                "smaller slope, or a reference_composition nearer to this one."
            )
        self._evaluated = True
        return ElasticProperties(stiffness, own, eigenstrain, own)

    def slope(self, grain: Ints, elastic: Floats, stress: Floats, covariance: Floats) -> Floats:
        """∂W/∂X (entries, m) at fixed strain, from the `schemes.GrainOutputs` of these names."""
        slope = np.empty((len(grain), self.eigenstrain_slope.shape[1]))
        slopes = self.stiffness_varies, self.stiffness_slope, self.eigenstrain_slope
        spread(_energy_slope, len(grain), *slopes, grain, elastic, stress, slope)
        for own in np.unique(grain) if len(covariance) else ():
            slope[grain == own] += (
                np.tensordot(covariance[grain == own], self.stiffness_slope[own].T) / 2
            )
        return slope

    def _check_round(self, shape: str, space: tensors.StrainSpace) -> None:
        """A radial solution exists only if the material has the domain's symmetry."""
        rotations = [tensors.about_z(1.0)]
        if shape == "sphere":
            rotations.append(np.roll(np.eye(3), 1, axis=0))
        need = "isotropic" if shape == "sphere" else "the same in every direction across the axis"
        for turn in map(space.rotation, rotations):
            for name in ("stiffness", "eigenstrain", "stiffness_slope", "eigenstrain_slope"):
                for key, value in zip(self.keys, getattr(self, name), strict=True):
                    turned = turn @ value @ turn.T if "stiffness" in name else value @ turn.T
                    if np.linalg.norm(turned - value) > 100 * _ROUNDING * np.linalg.norm(value):
                        raise SetupError(
                            f"{key}.{name}: in a {shape} it must be {need}. Use a box or the "
                            "quarter disc for an anisotropic phase."
                        )


def _check(key: str, elasticity: Elasticity) -> None:
    for name, size in (("stiffness", 6), ("eigenstrain", 3)):
        for field, rank in ((name, 2), (f"{name}_slope", 3)):
            if getattr(elasticity, field) is None and rank == 3:
                continue
            value = np.asarray(getattr(elasticity, field), dtype=float)
            if value.ndim != rank or value.shape[-2:] != (size, size):
                raise SetupError(f"{key}.{field}: give a {size} by {size} matrix.")
            if not np.isfinite(value).all():
                raise SetupError(f"{key}.{field}: every value must be a finite number.")
            if np.abs(value - np.swapaxes(value, -1, -2)).max() > _ROUNDING * np.abs(value).max():
                raise SetupError(f"{key}.{field}: the matrix must equal its transpose.")
            if rank == 3 and value.any() and elasticity.reference_composition is None:
                raise SetupError(
                    f"{key}.reference_composition is missing: {field} needs the composition at "
                    f"which {name} holds."
                )
    moduli = np.linalg.eigvalsh(tensors.matrix(elasticity.stiffness))
    if moduli[0] <= 1e-12 * abs(moduli[-1]):
        raise SetupError(
            f"{key}.stiffness is not positive definite (its least eigenvalue is "
            f"{moduli[0] / 1e9:.4g} GPa). An isotropic phase needs a positive modulus and "
            "-1 < poisson < 0.5; a cubic one c44 > 0, c11 > |c12| and c11 + 2 c12 > 0."
        )


def _linear(base: Floats, slope: Floats, grain: Ints, excess: Floats) -> Floats:
    grains, solutes = slope.shape[:2]
    values = np.empty((len(grain), base[0].size))
    tables = base.reshape(grains, -1), slope.reshape(grains, solutes, -1)
    spread(_extrapolate, len(grain), *tables, grain, excess, values)
    return values.reshape(-1, *base.shape[1:])


@kernel
def _extrapolate(
    first: int, stop: int, base: Floats, slope: Floats, grain: Ints, excess: Floats, values: Floats
) -> None:
    for e in range(first, stop):
        for i in range(base.shape[1]):
            value = base[grain[e], i]
            for k in range(excess.shape[1]):
                value += slope[grain[e], k, i] * excess[e, k]
            values[e, i] = value


@kernel
def _energy_slope(
    first: int,
    stop: int,
    stiffness_varies: bool,
    stiffness_slope: Floats,
    eigenstrain_slope: Floats,
    grain: Ints,
    elastic: Floats,
    stress: Floats,
    slope: Floats,
) -> None:
    for e in range(first, stop):
        for k in range(slope.shape[1]):
            value = 0.0
            for i in range(6):
                value -= stress[e, i] * eigenstrain_slope[grain[e], k, i]
                if stiffness_varies:
                    for j in range(6):
                        value += (
                            0.5 * elastic[e, i] * stiffness_slope[grain[e], k, i, j] * elastic[e, j]
                        )
            slope[e, k] = value
