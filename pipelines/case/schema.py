"""The keys of a case file. The docstrings are the manual's and the JSON Schema's descriptions."""

import json
import re
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
import tomli_w
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    model_serializer,
    model_validator,
)
from pydantic.json_schema import GenerateJsonSchema

from pfpipe.pipelines.case import values
from pfpipe.pipelines.case.anisotropy import Anisotropy, Misorientation
from pfpipe.pipelines.case.composition import Composition
from pfpipe.pipelines.case.elastic import (
    Mechanics,
    SlopeTensor,
    Stiffness,
    StiffnessSlope,
    StrainTensor,
)
from pfpipe.pipelines.case.initial import Coat
from pfpipe.pipelines.case.nucleation import Nucleation
from pfpipe.pipelines.case.ranges import PotentialRange
from pfpipe.pipelines.case.section import KeyProblem, Section
from pfpipe.pipelines.case.values import ANY_CASE, either, is_list, one_or_more
from pfpipe.pipelines.meshes.mesh_file import MeshFile
from pfpipe.solver import problem
from pfpipe.solver.mesh.unstructured import UnstructuredMesh

MAX_COMPONENTS = 12
MAX_PHASES = 32
MAX_COATS = 10_000
MAX_CELLS = 10**9
MAX_OUTPUTS = 100_000


def checked_components(names: list[str]) -> list[str]:
    """The elements without VA, if they can be an alloy."""
    names = [name for name in names if name != "VA"]
    if len(set(names)) < len(names):
        raise ValueError("an element is listed twice. Keep one.")
    if not 2 <= len(names) <= MAX_COMPONENTS:
        way = ". Leave out those that matter least" * (len(names) > 2)
        raise ValueError(f"give 2 to {MAX_COMPONENTS} elements, not {len(names)}{way}.")
    return names


def _schedule(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if points[0][0] != 0 or any(one[0] >= two[0] for one, two in pairwise(points)):
        raise ValueError("the times of a schedule must start at 0 and rise.")
    return points


class System(Section):
    """The alloy."""

    database: Annotated[list[str], Field(min_length=1, max_length=16), one_or_more(str)]
    """A TDB file or a bundled database's name, or a list (thermodynamics and mobilities)."""
    components: Annotated[
        list[str],
        BeforeValidator(values.split_names, json_schema_input_type=str | list[str]),
        AfterValidator(checked_components),
    ]
    """The elements. The last is the dependent one; VA is added for you."""
    temperature: Annotated[
        Annotated[
            list[tuple[values.Instant, values.Temperature]],
            Field(min_length=1),
            AfterValidator(_schedule),
            Tag("<yes>"),
        ]
        | Annotated[values.Temperature, Tag("<no>")],
        either(is_list),
    ]
    """One temperature, or a schedule `[[time, temperature], ...]` from time 0, joined by straight
    lines and held after its last point."""
    temperature_gradient: (
        Annotated[
            list[values.TemperatureGradient],
            Field(min_length=1, max_length=3),
            one_or_more(values.TemperatureGradient),
        ]
        | None
    ) = None
    """One value for each axis, such as `["10 K/mm", 0]`. It is added to `temperature`, which is
    then that of the origin."""
    molar_volume: values.MolarVolume
    """The volume of a mole of atoms, the same in every phase."""
    composition: Composition | None = None
    """The alloy as a whole. The first coat then has no composition, and takes what the other
    coats leave, so that a seed adds no solute."""

    def temperatures(self) -> list[float]:
        """The origin's temperature, or those at the points of the schedule, in K."""
        schedule = self.temperature
        return [point[1] for point in schedule] if isinstance(schedule, list) else [schedule]

    def temperature_at(self, time: float) -> float:
        """The origin's temperature in K at a time in s."""
        schedule = self.temperature
        times = [point[0] for point in schedule] if isinstance(schedule, list) else [0.0]
        return float(np.interp(time, times, self.temperatures()))


class Phase(Section):
    """One phase, under a name of your choice."""

    tdb_phase: Annotated[str, AfterValidator(lambda name: name.strip().upper())] = ""
    """The database's phase; without one, this phase's own name. In a miscibility gap the branch
    follows from its composition or the alloy's, or is named: `"FCC_A1#2"`. With
    `"equilibrium"`, the second of two phases with one `tdb_phase` is the other branch."""
    onsager: (
        Annotated[
            Annotated[list[list[values.Onsager]], AfterValidator(values.symmetric), Tag("<yes>")]
            | Annotated[values.Onsager, Tag("<no>")],
            either(is_list),
        ]
        | None
    ) = None
    """In place of the database's mobility: a constant Onsager matrix over the independent
    components, or one number for its diagonal."""
    diffusivity: (
        Annotated[
            Annotated[values.Diffusivity, Tag("<number>")]
            | Annotated[dict[str, values.Diffusivity], Tag("<table>")]
            | Annotated[list[list[values.Interdiffusivity]], Tag("<list>")],
            Discriminator(values.form),
        ]
        | None
    ) = None
    """In place of the database's mobility: a constant interdiffusivity, one for each independent
    component (`{ C = 1e-12, MN = 1e-21 }`), or a matrix over them. A phase of fixed composition
    needs no mobility, and a diffusivity has no bearing on it."""
    stiffness: Stiffness | None = None
    """The constants below, or a 6x6 matrix in the order xx yy zz yz xz xy. Needed with
    `[mechanics]`."""
    eigenstrain: StrainTensor | None = None
    """The stress-free strain in crystal axes: one number (all three axes), a diagonal, or 3x3."""
    reference_composition: Composition | None = None
    """Where `stiffness` and `eigenstrain` hold. Needed with a slope."""
    eigenstrain_slope: dict[str, SlopeTensor] | None = None
    """Vegard's law: for each independent component, the eigenstrain's derivative in its mole
    fraction, written like `eigenstrain`."""
    stiffness_slope: dict[str, StiffnessSlope] | None = None
    """The same for the stiffness: a 6x6 matrix, or the constants below (0 if left out)."""
    misorientation: Misorientation | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.given("onsager", "diffusivity")) == 2:
            raise ValueError("onsager and diffusivity both set the mobility. Keep one.")
        if (self.eigenstrain_slope or self.stiffness_slope) and self.reference_composition is None:
            raise KeyProblem(
                "reference_composition",
                "is missing. A slope needs the composition where stiffness and eigenstrain hold.",
            )
        return self


class Noise(Section):
    """Starts side branches: the interfaces' friction varies at random from place to place."""

    amplitude: Annotated[values.Fraction, Field(lt=1)] = problem.Noise.amplitude
    """The most that it varies by, as a share."""
    seed: values.Seed = 0
    """The same seed and width give the same noise."""


class Interface(Section):
    """The interfaces between phases and between grains. A single grain needs none."""

    energy: values.InterfaceEnergy
    """The interfacial energy."""
    width: values.Width | None = None
    """The width of the diffuse interface. Without one it is chosen from the smallest feature, the
    diffusion lengths and the elastic forces. It follows `domain.cells`, a mesh or an earlier run
    where the case gives one."""
    pair_energy: dict[str, values.InterfaceEnergy] = Field(default_factory=dict)
    """Energies that differ from `energy`: `{ "gamma/b2" = "0.3 J/m^2" }`. `"gamma/gamma"` is the
    boundary between that phase's grains."""
    mobility: values.InterfaceMobility | None = None
    """Velocity over driving force. Without one, interfaces are in local equilibrium."""
    pair_mobility: dict[str, values.InterfaceMobility] = Field(default_factory=dict)
    """Mobilities of single pairs, written like `pair_energy`."""
    anisotropy: Anisotropy | None = None
    """How every pair's energy depends on the normal: `{ cubic = 0.02 }`."""
    pair_anisotropy: dict[str, Anisotropy] | None = None
    """That of single pairs: `{ "liquid/solid" = { cubic = 0.02 } }`. `{}` makes one isotropic."""
    mobility_anisotropy: Anisotropy | None = None
    """The same for the mobility, of the pairs that have one."""
    pair_mobility_anisotropy: dict[str, Anisotropy] | None = None
    """That of single pairs."""
    noise: Noise | None = None
    kinetics: Annotated[Literal["thin-interface", "paper"], ANY_CASE] = problem.Interface.kinetics
    """`"paper"` takes one Allen-Cahn mobility, the last phase's, and arithmetic conduction."""
    partitioning: Annotated[Literal["local-equilibrium", "paraequilibrium"], ANY_CASE] = (
        problem.Interface.partitioning
    )
    """In `"paraequilibrium"` only interstitials partition and diffuse."""
    adaptive: bool | None = None
    """Whether the width changes during the run as the structure needs, starting from `width`.
    For a line, a cylinder or a sphere. There it is the default without `width` and
    `domain.cells`."""


class Domain(Section):
    """The shape and its cells, or a mesh."""

    shape: Annotated[Literal["box", "cylinder", "sphere", "quarter-disc"], ANY_CASE] = "box"
    """A box starts at 0. A cylinder and a sphere vary along r alone."""
    size: Annotated[
        list[values.Length], Field(min_length=1, max_length=3), one_or_more(values.Length)
    ] = Field(default_factory=list)
    """One to three lengths of a box, or the radius of a round domain. Needed without `mesh`."""
    cells: Annotated[list[values.Count], one_or_more(int)] = Field(default_factory=list)
    """For each size; `[radial, angular]` in the quarter disc. Without it, three or six to an
    interface width, as the case allows (and 24 around a quarter disc of concentric layers). With no
    `[interface]`, eight to the distance that the slowest solute diffuses by the first frame."""
    periodic: Annotated[list[values.Axis], one_or_more(values.Axis)] = Field(default_factory=list)
    """The axes of a box that wrap, such as `["y"]`."""
    graded: bool | None = None
    """Whether the run's own cells follow the interfaces, so that `cells` are only the frames'. For
    a line, a cylinder or a sphere. By default they do if `cells` is left out, and the width is
    either left out too or would need more than 1500. One grain is graded with several solutes
    and a held side, or from 300 cells on."""
    follow: values.Axis | None = None
    """The axis along which a box follows a front. Cells leave at the origin's end, and the melt
    that starts at the far end enters there."""
    front_at: Annotated[values.Fraction, Field(gt=0, lt=1)] | None = None
    """Where that front is kept, as a share of the box's length. Without it, in the middle."""
    mesh: str | None = None
    """In place of all the above: a gmsh file of triangles, quadrilaterals or tetrahedra."""
    mesh_unit: values.LengthUnit | None = None
    """The unit of that file's coordinates, such as `"um"`. Without one they are in metres."""

    _file: MeshFile | None = None

    @model_validator(mode="after")
    def _shape_or_mesh(self) -> Self:
        if self.front_at is not None and self.follow is None:
            raise KeyProblem("front_at", 'needs follow = "x". Add that, or remove this.')
        if self.mesh is not None:
            for key in ("shape", "size", "cells", "periodic", "graded", "follow"):
                if key in self.model_fields_set:
                    raise KeyProblem(key, "cannot go with mesh, which settles it. Remove one.")
        elif self.mesh_unit is not None:
            raise KeyProblem("mesh_unit", 'needs mesh = "FILE.msh". Add that, or remove this.')
        elif not self.size:
            raise KeyProblem("size", 'is missing. Add it, such as ["30 um"], or give a mesh.')
        return self

    @model_serializer(mode="wrap")
    def _as_typed(self, plain: Any) -> Any:
        """A loaded mesh has the shape "mesh", a size and cells, which no case file may give."""
        if self.mesh is None:
            return plain(self)
        unit = {"mesh_unit": f"{self.mesh_unit!r} m"} if self.mesh_unit else {}
        return {"mesh": self.mesh, **unit}

    @property
    def file(self) -> MeshFile | None:
        """What `mesh` held when the case was loaded."""
        return self._file

    @file.setter
    def file(self, file: MeshFile) -> None:
        self._file = file

    def geometry(self) -> UnstructuredMesh:
        """The mesh of a loaded case that has one, in m."""
        assert self._file is not None
        return self._file.mesh(self.mesh_unit or 1.0)


class Reservoir(Section):
    """A side that exchanges atoms with its surroundings. A side not named is closed."""

    composition: Composition | None = None
    """Holds the side at this composition of the phase that starts there."""
    flux: dict[str, values.Flux] | None = None
    """For each independent component, positive into the domain (0 if left out)."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if len(self.given()) != 1:
            raise ValueError("give either composition or flux.")
        return self


class Time(Section):
    """How long to run and what to keep."""

    end: values.Duration
    """The simulated time."""
    outputs: Annotated[
        Annotated[list[values.Instant], Field(max_length=MAX_OUTPUTS), Tag("<yes>")]
        | Annotated[values.Count, Field(le=MAX_OUTPUTS), Tag("<no>")],
        either(is_list),
    ] = 20
    """The number of evenly spaced frames after the one at 0, or a list of their times. The end
    always has one."""
    checkpoint_interval: values.Duration = 120.0
    """The time on the clock between checkpoints, besides those at frames."""

    @model_validator(mode="after")
    def _outputs_within_run(self) -> Self:
        if isinstance(self.outputs, list) and max(self.outputs, default=0) > self.end:
            raise KeyProblem("outputs", "a time lies past time.end. Remove it, or run for longer.")
        return self

    def frame_times(self) -> list[float]:
        """The times of the frames after the first, in s."""
        if isinstance(self.outputs, list):
            return sorted({*self.outputs, self.end} - {0.0})
        return [*(self.end * k / self.outputs for k in range(1, self.outputs)), self.end]


class Solver(Section):
    """The numerics."""

    engine: Annotated[Literal["compiled", "terms"], ANY_CASE] = problem.Numerics.engine
    """`"terms"` is the slow, readable reference, written as FiPy equations. On a mesh it is the
    default, and the only one."""
    tolerance: Annotated[values.Tolerance, Field(lt=1)] = problem.Numerics.tolerance
    """The error in φ that one step may make."""
    first_step: values.Duration | None = None
    """The first time step. Without one it is estimated."""
    max_step: values.Duration | None = None
    """The longest time step."""
    threads: Annotated[values.Count, Field(le=4096)] | None = None
    """Without it, `OMP_NUM_THREADS` or else every core. An MPI rank takes at most its share."""


class Tables(Section):
    """How the case's tables are made. All of it is automatic when left out."""

    method: Literal["dense", "on-demand"] | None = None
    """A grid of potentials, or the minimiser for each state as it is needed. A run takes the second
    for five or more components, and for three or more over a schedule that spans more than 60 K
    or on a line that chooses its width or has less than 1e-4 of an element somewhere, unless a key
    below is given."""
    mu: dict[str, PotentialRange] = Field(default_factory=dict)
    """For an independent component, its diffusion potential's `"start:stop:count"` in J/mol.
    Without the count, the spacing is automatic."""
    temperatures: Annotated[values.Whole, Field(ge=2, le=1000)] | None = None
    """The number of temperatures that cover a schedule. Without it they are 20 K apart at most."""
    tolerance: values.Tolerance | None = None
    """The interpolation error in mole fraction that the spacing is refined to."""
    max_nodes: values.Count | None = None
    """Raises the limit on the table's size."""


class Case(Section):
    """A pfpipe case. Once loaded, every quantity is a float in SI and every path is absolute."""

    title: str = ""
    """Shown in the report."""
    system: System
    phases: Annotated[dict[str, Phase], Field(min_length=1, max_length=MAX_PHASES)]
    interface: Interface | None = None
    domain: Domain
    initial: Annotated[list[Coat], Field(min_length=1, max_length=MAX_COATS), one_or_more(Coat)]
    nucleation: (
        Annotated[list[Nucleation], Field(max_length=MAX_PHASES), one_or_more(Nucleation)] | None
    ) = None
    reservoirs: dict[str, Reservoir] = Field(default_factory=dict)
    mechanics: Mechanics | None = None
    time: Time
    solver: Solver = Field(default_factory=Solver)
    tables: Tables = Field(default_factory=Tables)

    def to_dict(self) -> dict[str, Any]:
        """The case as the tables of a file, with every default filled in."""
        tables = self.model_dump(mode="json", exclude_none=True)
        unchosen = self.interface is not None and self.interface.width is None
        if unchosen and "cells" not in self.domain.model_fields_set:
            tables["domain"].pop("cells", None)  # they stand in, and would set the width if read
        return tables

    def to_toml(self) -> str:
        """The case as a file, with every default filled in."""
        return toml_text(self.to_dict())


def toml_text(tables: dict[str, Any]) -> str:
    """A case's tables as a file."""
    text = tomli_w.dumps(tables)
    text = re.sub(r"(?m)^\[(reservoirs|interface\.pair_\w+|tables\.mu)\]\n(\n|\Z)", "", text)
    innermost_list = re.compile(r"\[\n((?: +[^\[\]{\s].*,\n)+) *\]")
    return innermost_list.sub(lambda items: f"[{_one_line(items[1])}]", text)


def _one_line(items: str) -> str:
    return " ".join(line.strip(" ") for line in items.split("\n")).rstrip(", ")


class _Untitled(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def case_schema() -> dict[str, Any]:
    """The JSON Schema of a case file, for editors."""
    # The members of a union overlap in JSON's terms, which "oneOf" would forbid.
    text = json.dumps(Case.model_json_schema(schema_generator=_Untitled))
    schema = json.loads(text.replace('"oneOf"', '"anyOf"'))
    return {"$schema": _Untitled.schema_dialect, **schema}
