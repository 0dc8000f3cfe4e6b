"""What a gmsh file becomes, and the files that are refused."""

import numpy as np
import pytest

from pfpipe.pipelines import InputError, build_problem, inspect, load_case
from pfpipe.pipelines.meshes.mesh_file import MeshFile
from pfpipe.solver.initial.regions import Group
from tests.pipelines.meshes import gmsh_files as gmsh
from tests.pipelines.meshes.gmsh_files import LINE, QUAD, TRIANGLE, Drawing, plate_with_hole

FORMATS = pytest.mark.parametrize("form", [("2.2", 0), ("2.2", 1), ("4.1", 0), ("4.1", 1)], ids=str)
SQUARES = [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1), (2, 1)]
CUBE = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]


def two_squares():
    """At z = 7, with a spare node; the right one is two triangles that run clockwise."""
    blocks = [
        (gmsh.POINT, [[6]], [9]),
        (LINE, [[0, 3]], [-1, 4]),
        (LINE, [[1, 4]], [2]),
        (LINE, [[2, 5]], []),
        (QUAD, [[0, 1, 4, 3]], [1]),
        (TRIANGLE, [[1, 4, 5], [1, 5, 2]], [1, 7, 3]),
    ]
    names = {(1, 1): "whole", (1, 2): "seam", (2, 1): "whole", (2, 3): "γ′ it's here"}
    return Drawing([(*point, 7) for point in (*SQUARES, (9, 9))], blocks, names)


@FORMATS
def test_groups_that_overlap_share_a_name_or_have_none(form):
    file = MeshFile(two_squares().saved(*form))
    mesh = file.mesh()
    assert mesh.vertices.tolist() == list(map(list, SQUARES))
    assert mesh.volumes == pytest.approx([1, 0.5, 0.5])
    groups = {name: cells.tolist() for name, cells in mesh.groups.items()}
    assert groups == {"whole": [0, 1, 2], "7": [1, 2], "γ′ it's here": [1, 2]}
    sides = {name: mesh.face_centres[mesh.side_faces(name)].tolist() for name in mesh.sides}
    assert sides == {"whole": [[0, 0.5]], "4": [[0, 0.5]]}
    assert file.inner_groups == ("seam",)


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-8-sig").rstrip(),
        lambda text: f"\n$Comments\nby hand\n$EndComments\n{text}\n\n".encode(),
        lambda text: text.replace("\n", " \n").encode(),
    ],
)
@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_an_editor_changes_nothing(version, resave):
    content = two_squares().saved(version)
    assert MeshFile(resave(content.decode())).digest() == MeshFile(content).digest()


@pytest.mark.parametrize("element", ["triangle", "quadrilateral", "mixed", "tetrahedron"])
def test_a_case_gives_the_solver_its_mesh_in_metres(case, element):
    drawing = plate_with_hole(element, 3)
    kind, nodes, groups = drawing.blocks[1]
    drawing.blocks[1] = kind, nodes[:, [0, 3, 2, 1]] if len(nodes) else nodes, groups  # backwards
    case.with_name("part.msh").write_bytes(drawing.saved("4.1", binary=True))
    settings = {"reservoirs.Far End.flux": {"AL": 1e-9}, "initial.1.region.group": "The Coat"}
    problem = build_problem(load_case(case, settings))
    mesh, power = problem.domain.mesh, 3 if element == "tetrahedron" else 2
    assert mesh.volumes.min() > 0 and mesh.volumes.sum() / 1e-6**power == pytest.approx(11)
    assert mesh.volumes[mesh.groups["the coat"]].sum() / 1e-6**power == pytest.approx(3)
    assert mesh.face_centres[mesh.side_faces("far end"), 0] * 1e6 == pytest.approx(3)
    assert problem.initial[1].region == Group("the coat")
    assert list(problem.reservoirs) == ["far end"] and problem.numerics.engine == "terms"


def test_a_loaded_case_loads_again_as_it_was(case, tmp_path):
    loaded = load_case(case, ["domain.mesh_unit=µm"])
    (tmp_path / "again.toml").write_text(loaded.to_toml(), "utf-8")
    assert load_case(tmp_path / "again.toml").to_dict() == loaded.to_dict()
    assert load_case(loaded).to_dict() == loaded.to_dict()
    assert loaded.domain.size == pytest.approx([4e-6, 3e-6], rel=1e-9, abs=0)
    assert loaded.to_dict()["domain"].keys() == {"mesh", "mesh_unit"}


def test_inspect_lists_the_names(tmp_path):
    (tmp_path / "a.msh").write_bytes(two_squares().saved())
    summary = inspect(tmp_path / "a.msh")
    assert summary["elements"] == {"triangles": 2, "quadrilaterals": 1}
    assert summary["groups"]["7"] == {"cells": 2} and summary["upper_corner"] == [2, 1]


@FORMATS
def test_a_file_cut_short_at_any_byte(form, capfd):
    content = two_squares().saved(*form).rstrip()
    for length in range(1, len(content)):
        with pytest.raises(InputError, match="cut short"):
            MeshFile(content[:length]).mesh()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_a_lost_line_of_nodes_or_elements(version, capfd):
    lines = two_squares().saved(version).splitlines(keepends=True)
    for lost in range(lines.index(b"$Nodes\n"), len(lines)):
        with pytest.raises(InputError, match=r"damaged|cut short"):
            MeshFile(b"".join(lines[:lost] + lines[lost + 1 :])).mesh()
    assert capfd.readouterr() == ("", "")


def cells(points, kind, *nodes):
    return Drawing(points, [(kind, nodes, [1])]).saved()


FAN = [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]
BAD_FILES = {
    "it is empty": b"\n",
    "not a gmsh mesh": b'SetFactory("OpenCASCADE");\nDisk(1) = {0, 0, 0, 1};\n',
    "format 4.": two_squares().saved("4.1").replace(b"4.1 0 8", b"4 0 8"),
    "more elements than it counts": cells(SQUARES, QUAD, [0, 1, 4, 3], [1, 2, 5, 4]).replace(
        b"$Elements\n2", b"$Elements\n1"
    ),
    "not a finite number": cells([(0, 0), (1, 0), (np.nan, 1)], TRIANGLE, [0, 1, 2]),
    "only lines": cells(SQUARES, LINE, [0, 1], [1, 2]),
    "ElementOrder = 1": cells(SQUARES, gmsh.TRIANGLE6, range(6)),
    "hexahedra": cells(CUBE, gmsh.HEXAHEDRON, range(8)),
    "prisms": cells(CUBE, gmsh.PRISM, [0, 1, 2, 4, 5, 6]),
    "curved or tilted surface": cells(CUBE, TRIANGLE, [0, 1, 2], [0, 2, 7]),
    "no area or no edge, near (1, 0)": cells(SQUARES, TRIANGLE, [0, 1, 2], [0, 2, 4]),
    "no volume": cells(CUBE, gmsh.TETRAHEDRON, [0, 1, 2, 3], [0, 1, 2, 4]),
    "not convex near (1.25, 1.25)": cells([(0, 0), (4, 0), (1, 1), (0, 4)], QUAD, range(4)),
    "twisted": cells(SQUARES, QUAD, [0, 1, 3, 4]),
    "folds over its neighbour, near (2.5, 0.5)": cells(
        [(0, 0), (2, 0), (2, 2), (0, 2), (3, 1)], TRIANGLE, *FAN
    ),
    "inverted": cells(CUBE, gmsh.TETRAHEDRON, [0, 1, 2, 4], [0, 2, 1, 6]),
    "three or more cells near (1, 0.5)": cells(SQUARES, TRIANGLE, [1, 4, 0], [1, 4, 2], [1, 4, 5]),
    "without sharing their nodes near (1, 0.5)": cells(
        [*SQUARES, (1, 0), (1, 1)], QUAD, [0, 1, 4, 3], [6, 2, 5, 7]
    ),
    "2 disconnected pieces": cells(SQUARES, TRIANGLE, [0, 1, 3], [1, 2, 5]),
}


@pytest.mark.parametrize("cause", BAD_FILES)
def test_a_bad_file(refusal, cause):
    message = refusal(BAD_FILES[cause])
    assert cause in message and "domain.mesh" in message and "part.msh" in message


def test_a_missing_file(refusal, case):
    case.with_name("part.msh").unlink()
    assert "there is no file" in refusal()
    case.with_name("part.msh").mkdir()
    assert "cannot read" in refusal()


STIFF = [f"phases.{name}.stiffness={{young=1e11,poisson=0.3}}" for name in ("gamma", "gamma_prime")]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (["domain.mesh_unit=none"], 'With mesh_unit = "um" in [domain] it would be 4e-06 m'),
        (["domain.mesh_unit=nm"], 'mesh_unit = "um"'),
        (["domain.mesh_unit=mm"], 'mesh_unit = "um"'),
        (["domain.mesh_unit=none", "interface=none", "initial.1=none"], '"m" if you mean it'),
        (["domain.mesh_unit=kg"], "cannot be converted to m"),
        (["domain.size=3um"], "domain.size: cannot go with mesh"),
        (["domain.shape=box"], "domain.shape: cannot go with mesh"),
        (["domain.periodic=x"], "domain.periodic: cannot go with mesh"),
        (["domain.mesh=none"], "domain.mesh_unit: needs mesh"),
        (["domain={size=3um}"], "only a mesh has groups"),
        (["solver.engine=compiled"], '"compiled" cannot run on a mesh'),
        (
            ["initial.1.region.group=coat"],
            'Did you mean "the coat"? The choices are: the coat, body',
        ),
        (["initial.1.region.group=left"], "but one of its faces"),
        (["initial.1.region={layer=[0,1um],axis=z}"], "no such axis"),
        (["reservoirs.top.flux.AL=1e-9"], "The choices are: left, far end"),
        ([*STIFF, "mechanics.boundary.body.traction=1e6"], "but a group of its cells"),
        ([*STIFF, "mechanics.mean_stress=0"], "mean_stress: has no meaning on a mesh"),
        ([*STIFF, "mechanics.boundary.left.radial_strain=0.001"], "has no meaning on a mesh"),
    ],
)
def test_a_case_that_does_not_fit_its_mesh(refusal, settings, expected):
    assert expected in refusal(None, *settings)


def test_sides_that_cannot_be_used(refusal):
    content, coat = two_squares().saved(), "initial.1.region.group=7"
    assert "lies inside the mesh" in refusal(content, coat, "reservoirs.seam.flux.AL=1e-9")
    both = "reservoirs.whole.flux.AL=1e-9", "reservoirs.4.flux.AL=1e-9"
    assert "faces in common" in refusal(content, coat, *both)
    bare = Drawing(SQUARES, [(QUAD, [[0, 1, 4, 3]], [])]).saved()
    assert "it has none" in refusal(bare)
