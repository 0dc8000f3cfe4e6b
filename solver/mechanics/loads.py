"""The supports and loads of a case, checked and put in one form."""

from dataclasses import dataclass

import numpy as np

from pfpipe.solver.arrays import Flags, Floats
from pfpipe.solver.errors import SetupError
from pfpipe.solver.mechanics import tensors
from pfpipe.solver.mechanics.spec import Mechanics, Support
from pfpipe.solver.mesh.domain import BOX_SIDES, Domain

_MIRRORS = {"bottom": Support((None, 0.0)), "left": Support((0.0, None))}


@dataclass(frozen=True)
class SideLoad:
    """For each component: whether it is `held`, and its displacement (m) or else traction (Pa).

    Components are Cartesian, or radial and tangential if `radial`.
    """

    name: str
    axis: int
    end: int
    held: Flags
    value: Floats
    radial: bool

    @property
    def key(self) -> str:
        """The case key."""
        return f"mechanics.boundary.{self.name}"


@dataclass(frozen=True)
class Loads:
    """Every side, and the mean strain and stress (6,) in the basis of the strain space.

    Where `relaxed`, the mean stress is given and the mean strain is to be found.
    """

    sides: tuple[SideLoad, ...]
    mean_strain: Floats
    mean_stress: Floats
    relaxed: Flags

    def strain_scale(self, domain: Domain, modulus: float) -> float:
        """The size of the strain that the loads cause."""
        sizes = [np.abs(self.mean_strain).max(), np.abs(self.mean_stress).max() / modulus]
        sizes += [np.abs(s.value[~s.held]).max(initial=0) / modulus for s in self.sides]
        for component in range(3 if self.sides else 0):
            held = [
                s.value[component] for s in self.sides if s.held[component : component + 1].any()
            ]
            held += [0.0] * (domain.shape not in ("box", "mesh"))
            sizes.append(np.ptp(held or [0.0]) / max(domain.size))
        return float(max(sizes))


def read_loads(domain: Domain, space: tensors.StrainSpace, mechanics: Mechanics) -> Loads:
    """Check the loads against the domain."""
    for name in mechanics.boundary.keys() - domain.sides.keys():
        wraps = any(name in BOX_SIDES[axis] for axis in domain.periodic)
        raise SetupError(
            f"mechanics.boundary.{name}: "
            + ("this side is periodic" if wraps else "the domain has no such side")
            + f". Its sides are: {', '.join(domain.sides) or 'none'}."
            + (" A periodic axis is loaded by mean_strain or mean_stress." if wraps else "")
        )
    supports = {**(_MIRRORS if domain.shape == "quarter-disc" else {}), **mechanics.boundary}
    sides = tuple(
        _side(domain, space, name, supports.get(name, Support())) for name in domain.sides
    )

    if mechanics.mean_strain is not None and mechanics.mean_stress is not None:
        raise SetupError("mechanics.mean_strain and mechanics.mean_stress: give only one of them.")
    # A slab or a plane section is endless along the axes that it lacks.
    extended = domain.dimension if domain.shape in ("box", "mesh") else 2
    endless = {*domain.periodic, *range(extended, 3)}
    strain_pairs = [domain.shape != "sphere" and {i, j} <= endless for i, j in tensors.PAIRS]
    stress_pairs = [{i, j} <= set(domain.periodic) for i, j in tensors.PAIRS]
    if domain.dimension == 1 and domain.periodic:
        stress_pairs = [i == 0 for i, _ in tensors.PAIRS]
    strain = _mean(domain, "mean_strain", mechanics.mean_strain, np.array(strain_pairs))
    stress = _mean(domain, "mean_stress", mechanics.mean_stress, np.array(stress_pairs))
    relaxed = np.array(stress_pairs) & (mechanics.mean_stress is not None)

    for (i, j), stretches in zip(tensors.PAIRS, relaxed | (strain != 0), strict=True):
        for side in sides:
            if stretches and j < domain.dimension and side.held[[i, j]].any():
                key = "mean_stress" if relaxed.any() else "mean_strain"
                raise SetupError(
                    f"{side.key} holds a displacement along a periodic axis, which contradicts "
                    f"mechanics.{key}: that stretches the axis. Leave the component free."
                )
    return Loads(sides, space.basis @ strain, space.basis @ stress, space.basis @ relaxed != 0)


def unbalanced(sides: tuple[SideLoad, ...], what: str) -> SetupError:
    """The error for loads that would accelerate the body."""
    keys = [f"{side.key}.traction" for side in sides if side.value[~side.held].any()]
    return SetupError(
        f"{' and '.join(keys)}: the loads are unbalanced, and nothing holds the body against their "
        f"net {what}. Balance them, or hold a side with a displacement."
    )


def _mean(domain: Domain, name: str, tensor: Floats | None, allowed: Flags) -> Floats:
    if tensor is None:
        return np.zeros(6)
    tensor = np.asarray(tensor, dtype=float)
    if tensor.shape != (3, 3) or not np.isfinite(tensor).all():
        raise SetupError(f"mechanics.{name}: give a 3 by 3 matrix of finite numbers.")
    if np.abs(tensor - tensor.T).max() > 1e-6 * np.abs(tensor).max():
        raise SetupError(f"mechanics.{name}: the matrix must equal its transpose.")
    vector = tensors.vector(tensor)
    if not allowed.any() or vector[~allowed].any():
        labels = np.array(tensors.LABELS)
        raise SetupError(
            f"mechanics.{name} loads periodic axes, so this domain takes "
            + (f"only its {', '.join(labels[allowed])} part" if allowed.any() else "none")
            + (". A mesh has none:" if domain.shape == "mesh" else ". Add to domain.periodic, or")
            + " load a side in mechanics.boundary."
        )
    return vector


def _side(domain: Domain, space: tensors.StrainSpace, name: str, support: Support) -> SideLoad:
    key, count = f"mechanics.boundary.{name}", space.components
    displacement, traction = support.displacement, support.traction
    curved = name == "outer" and domain.shape != "mesh"  # a mesh may call any side that
    if support.radial_strain is not None:
        if not curved:
            raise SetupError(
                f"{key}.radial_strain is for the outer side of a cylinder, sphere or quarter-disc "
                "domain. Give a displacement."
            )
        if any(value is not None for value in (*displacement, *traction)):
            raise SetupError(f"{key}: radial_strain holds the whole side. Give nothing with it.")
        displacement, traction = (support.radial_strain * domain.size[0],), ()
    radial = curved and max(len(displacement), len(traction)) <= 1
    if radial and count == 2 and displacement and displacement[0] is not None:
        displacement = (displacement[0], 0.0)

    held, value = np.zeros(count, dtype=bool), np.zeros(count)
    for field, given in (("displacement", displacement), ("traction", traction)):
        if any(given[count:]) or len(given) > 3:
            form = {1: "one radial component", 2: "x and y only (plane strain)", 3: "x, y and z"}
            raise SetupError(f"{key}.{field}: this domain takes {form[count]}.")
        for component, number in enumerate(given[:count]):
            if number is None:
                continue
            if not np.isfinite(number):
                raise SetupError(f"{key}.{field}: every value must be a finite number.")
            if held[component]:
                raise SetupError(
                    f"{key}: the {'r' if count == 1 else 'xyz'[component]} component has both a "
                    "displacement and a traction. Leave it free in one of them."
                )
            held[component], value[component] = field == "displacement", number
    if curved and held.any() and not held.all():
        raise SetupError(
            f"{key}.displacement: the curved side takes both x and y, or one radial value."
        )
    return SideLoad(name, *domain.sides[name], held, value, radial)
