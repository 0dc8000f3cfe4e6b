"""The keys for stiffness, rotation and loads."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, Tag, model_validator

from pfpipe.pipelines.case import values
from pfpipe.pipelines.case.section import KeyProblem, Section, match_name
from pfpipe.pipelines.case.values import ANY_CASE, either, is_list, symmetric
from pfpipe.solver.arrays import Floats
from pfpipe.solver.mechanics import spec

Matrix = list[list[float]]


class CubicConstants(Section):
    """The three constants of a cubic crystal."""

    c11: values.SignedModulus | None = None
    """C11 of a cubic crystal."""
    c12: values.SignedModulus | None = None
    """C12 of a cubic crystal."""
    c44: values.SignedModulus | None = None
    """C44 of a cubic crystal."""

    def matrix(self) -> Floats:
        """The stiffness (6, 6) in Pa."""
        return _cubic(self.c11 or 0.0, self.c12 or 0.0, self.c44 or 0.0)


class ElasticConstants(CubicConstants):
    """The constants of an isotropic or a cubic crystal."""

    young: values.Modulus | None = None
    """Young's modulus."""
    shear: values.Modulus | None = None
    """The shear modulus."""
    poisson: values.Number | None = None
    """Poisson's ratio."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.given() not in (["young", "poisson"], ["shear", "poisson"], ["c11", "c12", "c44"]):
            raise ValueError("give young and poisson, shear and poisson, or c11, c12 and c44.")
        if self.poisson is not None and not -1 < self.poisson < 0.5:
            raise KeyProblem(
                "poisson", "must lie between -1 and 0.5, or the stiffness is not positive definite."
            )
        return self

    def matrix(self) -> Floats:
        """The stiffness (6, 6) in Pa."""
        if self.poisson is None:
            return super().matrix()
        shear = self.shear or (self.young or 0.0) / (2 * (1 + self.poisson))
        lame = 2 * shear * self.poisson / (1 - 2 * self.poisson)
        return _cubic(lame + 2 * shear, lame, shear)


def _cubic(c11: float, c12: float, c44: float) -> Floats:
    matrix = np.diag([0.0, 0.0, 0.0, c44, c44, c44])
    matrix[:3, :3] = np.where(np.eye(3, dtype=bool), c11, c12)
    return matrix


def stiffness_matrix(stiffness: CubicConstants | Matrix) -> Floats:
    """The (6, 6) matrix of either way to give a stiffness."""
    return np.array(stiffness) if isinstance(stiffness, list) else stiffness.matrix()


def _positive_definite(stiffness: ElasticConstants | Matrix) -> ElasticConstants | Matrix:
    matrix = stiffness_matrix(stiffness)
    if not (np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] > 0):
        raise ValueError(
            "this stiffness is not positive definite, so the crystal would be unstable. "
            "A cubic one needs c11 > |c12|, c11 + 2 c12 > 0 and c44 > 0."
        )
    return stiffness


_Voigt = Annotated[
    list[list[values.SignedModulus]],
    Field(min_length=6, max_length=6),
    AfterValidator(symmetric),
    Tag("<yes>"),
]
Stiffness = Annotated[
    _Voigt | Annotated[ElasticConstants, Tag("<no>")],
    either(is_list),
    AfterValidator(_positive_definite),
]
StiffnessSlope = Annotated[_Voigt | Annotated[CubicConstants, Tag("<no>")], either(is_list)]

_TENSOR_INPUT = BeforeValidator(
    values.as_tensor,
    json_schema_input_type=values.Number | list[values.Number] | list[list[values.Number]],
)
StrainTensor = Annotated[list[list[values.Strain]], _TENSOR_INPUT, AfterValidator(symmetric)]
StressTensor = Annotated[list[list[values.Stress]], _TENSOR_INPUT, AfterValidator(symmetric)]
SlopeTensor = Annotated[list[list[values.Number]], _TENSOR_INPUT, AfterValidator(symmetric)]


class Turn(Section):
    """A rotation of the crystal's axes into the domain's."""

    angle: values.Angle | None = None
    """Counter-clockwise about `axis`."""
    axis: Annotated[list[values.Number], Field(min_length=3, max_length=3)] | None = None
    """The direction that `angle` turns about. Without one it is z."""
    euler: Annotated[list[values.Angle], Field(min_length=3, max_length=3)] | None = None
    """Bunge's angles φ1, Φ, φ2."""
    matrix: list[list[values.Number]] | None = None
    """3x3; its columns are the crystal's axes in the domain's."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.given() not in (["angle"], ["angle", "axis"], ["euler"], ["matrix"]):
            raise ValueError("give angle (and perhaps axis), or euler, or matrix.")
        if self.axis is not None and not 1e-100 < max(map(abs, self.axis)) < 1e100:
            raise KeyProblem("axis", "give a direction, such as [1, 1, 0].")
        if self.matrix is not None:
            rows = np.clip(self.matrix, -2, 2) if list(map(len, self.matrix)) == [3] * 3 else None
            if (
                rows is None
                or abs(rows @ rows.T - np.eye(3)).max() > 2e-3
                or np.linalg.det(rows) < 0
            ):
                raise ValueError("a rotation matrix is 3x3, with right-handed orthonormal rows.")
        return self

    def rotation(self) -> Floats:
        """The (3, 3) matrix that takes a vector in crystal axes to the domain's."""
        from scipy.spatial.transform import Rotation

        if self.matrix is not None:
            return Rotation.from_matrix(self.matrix).as_matrix()
        if self.euler is not None:
            return Rotation.from_euler("ZXZ", self.euler).as_matrix()
        axis = np.array(self.axis or [0.0, 0.0, 1.0])
        return Rotation.from_rotvec((self.angle or 0.0) * axis / np.linalg.norm(axis)).as_matrix()


def _as_turn(value: Any) -> Any:
    if isinstance(value, dict):
        return value
    if str(value).strip().lower() == "random":
        return "random"
    return {"matrix" if isinstance(value, list) else "angle": value}


Orientation = Annotated[
    Annotated[
        Annotated[Literal["random"], Tag("<yes>")] | Annotated[Turn, Tag("<no>")],
        either(lambda value: isinstance(value, str)),
    ],
    BeforeValidator(
        _as_turn, json_schema_input_type=values.Angle | list[list[values.Number]] | Turn
    ),
]


def _as_vector(value: Any) -> Any:
    """{ x = 0 } is [0], and { y = 0 } is ["free", 0]."""
    if not isinstance(value, dict):
        return value if isinstance(value, list) else [value]
    index = {"x": 0, "y": 1, "z": 2, "r": 0}
    given = {index[match_name(key, index, key, "an axis")]: item for key, item in value.items()}
    return [given.get(axis, "free") for axis in range(max(given, default=-1) + 1)]


def _is_free(value: Any) -> bool:
    return str(value).strip().lower() == "free"


_Free = Annotated[Literal["free"], ANY_CASE, Tag("<yes>")]
_AS_VECTOR = BeforeValidator(
    _as_vector,
    json_schema_input_type=values.Number | list[values.Number] | dict[str, values.Number],
)
_Held = Annotated[_Free | Annotated[values.Displacement, Tag("<no>")], either(_is_free)]
_Pulled = Annotated[_Free | Annotated[values.Stress, Tag("<no>")], either(_is_free)]


class Support(Section):
    """What holds or loads one side."""

    displacement: Annotated[list[_Held], Field(max_length=3), _AS_VECTOR] | None = None
    """`[x, y, z]` in m, or `[r]` in a cylinder or sphere. A component that is left off or is
    `"free"` is not held; `{ y = 0 }` is a roller."""
    traction: Annotated[list[_Pulled], Field(max_length=3), _AS_VECTOR] | None = None
    """Force on each unit of area, in Pa, written like `displacement`."""
    radial_strain: values.Strain | None = None
    """Sets u = strain × r on the outer side of a round domain."""


class Mechanics(Section):
    """Elasticity. Without this section the run is stress-free."""

    scheme: Annotated[Literal["rank-one", "voigt-taylor", "khachaturyan"], ANY_CASE] = (
        spec.Mechanics.scheme
    )
    """How strain is shared among the phases inside an interface."""
    boundary: dict[str, Support] = Field(default_factory=dict)
    """For each side: left, right, bottom, top, back, front, outer, or a mesh's own. A side not
    named is free."""
    mean_strain: StrainTensor | None = None
    """Loads the periodic axes: one number, a diagonal or 3x3. Without a load it is zero."""
    mean_stress: StressTensor | None = None
    """In place of `mean_strain`; 0 lets a periodic box expand freely."""
    normal_variation: bool = spec.Mechanics.normal_variation
    """Include the force from the dependence of the interface's normal on grad φ. Without it, as
    in the paper, a particle's shape has an error of first order in the width."""

    @model_validator(mode="after")
    def _one_load(self) -> Self:
        if len(self.given("mean_strain", "mean_stress")) == 2:
            raise ValueError("mean_strain and mean_stress contradict each other. Keep one.")
        return self
