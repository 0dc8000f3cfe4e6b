"""A case's mesh, and the keys that must agree with it."""

import logging
from collections.abc import Iterable
from itertools import combinations
from pathlib import Path
from typing import Any, cast

import numpy as np

from pfpipe.pipelines.case.one_grain import second_grain
from pfpipe.pipelines.case.schema import Case
from pfpipe.pipelines.case.section import KeyProblem, match_name
from pfpipe.pipelines.errors import InputError
from pfpipe.pipelines.meshes.mesh_file import MeshFile, read_mesh_file

_log = logging.getLogger(__name__)

_UNITS = {"m": 1.0, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}
_SMALLEST, _USUAL, _LARGEST = 1e-9, 3e-5, 0.2  # m across
_HOPELESS = 10  # widths to the finest cell; short of this, the solver says how much to refine
_NO_NAMES = "Name one in gmsh as a physical group."


def attach_mesh(case: Case, path: Path, kept: Path | None) -> None:
    """Read the mesh, or a resumed run's `kept` copy of one that is gone, and describe it."""
    domain = case.domain
    if kept and kept.is_file() and not path.exists():
        _log.info("%s is gone, so the run carries on with its own copy, %s.", path, kept)
        path = kept.resolve()
    try:
        domain.file = read_mesh_file(path)
    except InputError as error:
        raise KeyProblem("domain.mesh", str(error)) from None
    mesh = domain.geometry()
    domain.mesh, domain.shape = str(path), cast(Any, "mesh")
    domain.size, domain.cells = np.ptp(mesh.vertices, axis=0).tolist(), [len(mesh.corners)]
    if case.solver.engine != "terms" and "engine" in case.solver.model_fields_set:
        raise KeyProblem(
            "solver.engine", f'"{case.solver.engine}" cannot run on a mesh. Remove it, for "terms".'
        )
    case.solver.engine = "terms"


def check_on_mesh(case: Case) -> None:
    """What can be judged once the phases and sides have their names."""
    _check_size(case)
    mesh = case.domain.geometry()
    faces = {side: mesh.side_faces(side) for side in case.reservoirs}
    for one, other in combinations(faces, 2):
        if np.isin(faces[one], faces[other]).any():
            raise KeyProblem(
                "reservoirs", f'the sides "{one}" and "{other}" have faces in common. Keep one.'
            )
    if mechanics := case.mechanics:
        loads = mechanics.given("mean_strain", "mean_stress") + [
            f"boundary.{side}.radial_strain"
            for side, support in mechanics.boundary.items()
            if support.radial_strain is not None
        ]
        for key in loads:
            raise KeyProblem(
                f"mechanics.{key}",
                "has no meaning on a mesh. Give its sides a displacement or a traction instead.",
            )


def group_name(case: Case, typed: str, key: str) -> str:
    """The mesh's own spelling of a group of cells."""
    if case.domain.file is None:
        raise KeyProblem(key, "only a mesh has groups. Give domain.mesh, or another region.")
    mesh = case.domain.geometry()
    lower = _is_among(typed, [*mesh.sides, *case.domain.file.inner_groups])
    kind = "a group of the mesh's cells" + ", but one of its faces" * lower
    if not mesh.groups:
        raise KeyProblem(key, f'"{typed}" is not {kind}: it has none. {_NO_NAMES}')
    return match_name(typed, mesh.groups, key, kind)


def side_name(file: MeshFile, typed: str, key: str) -> str:
    """The mesh's own spelling of a side."""
    mesh, kind = file.mesh(), "a side of the mesh"
    if _is_among(typed, file.inner_groups):
        kind += ", as some or all of it lies inside the mesh and not on its boundary"
    elif _is_among(typed, mesh.groups):
        kind += ", but a group of its cells"
    if not mesh.sides:
        raise KeyProblem(key, f'"{typed}" is not {kind}: it has no named sides. {_NO_NAMES}')
    return match_name(typed, mesh.sides, key, kind)


def _is_among(typed: str, names: Iterable[str]) -> bool:
    return typed.strip().casefold() in map(str.casefold, names)


def _check_size(case: Case) -> None:
    """A mesh file has no unit, so a wrong one shows only in the size."""
    domain, mesh = case.domain, case.domain.geometry()
    unit, across = domain.mesh_unit or 1.0, max(domain.size)
    finest = float(mesh.volumes.min() ** (1 / mesh.dimension))
    has_interfaces = case.initial[0].run or second_grain(case)
    width = case.interface.width if case.interface and has_interfaces else None

    def fits(factor: float) -> bool:
        resolved = width is None or finest * factor <= width <= across * factor
        return resolved and _SMALLEST <= across * factor <= _LARGEST

    def misfit(name: str) -> float:
        present, wanted = (finest, width / 8) if width else (across, _USUAL)
        return float(abs(np.log(present * _UNITS[name] / unit / wanted)))

    better = sorted((name for name, size in _UNITS.items() if fits(size / unit)), key=misfit)
    read_as = f"in units of {unit:g} m" if domain.mesh_unit else "read in metres"
    fault = f"{read_as}, the mesh is {across:.3g} m across"
    cure = "Give the unit that it was drawn in as domain.mesh_unit."
    if better:
        likely = across / unit * _UNITS[better[0]]
        cure = f'With mesh_unit = "{better[0]}" in [domain] it would be {likely:.3g} m.'
    if width and (across < width or (better and finest > _HOPELESS * width)):
        raise KeyProblem(
            "domain.mesh_unit",
            f"{fault} and its finest cell {finest:.2g} m, which is implausible for an "
            f"interface.width of {width:.3g} m. {cure}",
        )
    if across < _SMALLEST or (across > _LARGEST and not domain.mesh_unit):
        meant = ' Write mesh_unit = "m" if you mean it.' * (across > _LARGEST)
        raise KeyProblem("domain.mesh_unit", f"{fault}, which is implausible. {cure}{meant}")
    if across > _LARGEST:
        _log.warning("The mesh is %.3g m across, which is implausible. Check its unit.", across)
