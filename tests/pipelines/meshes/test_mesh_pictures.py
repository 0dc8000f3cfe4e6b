"""Maps, profiles and exports show the true cells."""

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkCellCenters
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from pfpipe.pipelines import InputError, export, run
from pfpipe.pipelines.meshes.locate import cells_at
from pfpipe.pipelines.report import plot_maps, plot_profiles
from pfpipe.pipelines.verify.irregular_meshes import shaken_box
from tests.pipelines.meshes.conftest import CASE
from tests.pipelines.meshes.gmsh_files import plate_with_hole


@pytest.fixture(scope="module", params=["mixed", "tetrahedron"])
def couple(request, tmp_path_factory):
    """One grain, with 10% Al where x < 0 and 5% elsewhere."""
    folder = tmp_path_factory.mktemp(request.param)
    (folder / "part.msh").write_bytes(plate_with_hole(request.param, 3).saved())
    (folder / "plate.toml").write_text(CASE)
    settings = {
        "interface": None,
        "phases": {"gamma": {"tdb_phase": "FCC_A1", "diffusivity": 1e-15}},
        "initial.0.composition.AL": 0.05,
        "initial.1.phase": "gamma",
        "initial.1.composition.AL": 0.1,
    }
    return run(folder / "plate.toml", folder / "out", overrides=settings, report=False)


@pytest.mark.parametrize("element", ["triangle", "mixed", "tetrahedron"])
def test_cells_are_found_on_a_strongly_graded_mesh(element):
    size = [1, 1, 1] if element == "tetrahedron" else [1, 1]
    mesh = shaken_box(size, [6] * len(size), element, 0.1, warp=lambda x: x * [100, *size[1:]] ** x)
    cells = np.arange(len(mesh.corners))
    near_a_corner = 0.1 * mesh.centres + 0.9 * mesh.vertices[mesh.corners[:, 1]]
    assert np.array_equal(cells_at(mesh, near_a_corner), cells)
    assert (cells_at(mesh, -near_a_corner) == -1).all()


def test_maps_keep_the_coordinates_and_leave_the_hole_empty(couple):
    maps = [ax for ax in plot_maps(couple, 0).axes if ax.get_title().startswith("X(AL)")]
    assert len(maps) == (3 if "z" in couple.fields else 1)
    (image,) = maps[0].images
    assert image.get_extent() == pytest.approx([-1, 3, 2, 5])
    values = image.get_array().filled(np.nan)
    rows, columns = values.shape
    y, x = np.indices(values.shape) + 0.5
    x, y = 4 * x / columns - 1, 3 * y / rows + 2
    assert np.array_equal(np.isnan(values), (x > 1) & (x < 2) & (y > 3) & (y < 4))
    assert values[x < -0.7] == pytest.approx(0.1, abs=1e-3)
    assert values[x > 2] == pytest.approx(0.05, abs=1e-4)
    with pytest.raises(InputError, match="through"):
        plot_maps(couple, through=[0, 0, 0])


def test_a_profile_breaks_at_the_hole(couple, tmp_path):
    ax = plot_profiles(couple).axes[1]
    x, al = ax.lines[0].get_data()
    (gap,) = np.flatnonzero(np.isnan(x))
    assert 0.6 < x[gap - 1] < 1 and 2 < x[gap + 1] < 2.4 and al[0] > 0.09 > 0.051 > al[-1]
    assert ax.get_xlim() == pytest.approx((-1, 3)) and "y = 3.5 µm" in ax.get_xlabel()
    export(couple.path, tmp_path / "line.csv")
    last = pd.read_csv(tmp_path / "line.csv").query("time == 60")
    assert last["mole_fraction_AL"].tolist() == pytest.approx(np.delete(al, gap))
    assert (abs(last["y"] - 3.5e-6) < 0.3e-6).all()


def test_vtk_reads_the_true_cells(couple, tmp_path):
    export(couple.path, tmp_path / "paraview", "vtk")
    reader, sizes, centres = vtkXMLUnstructuredGridReader(), vtkCellSizeFilter(), vtkCellCenters()
    reader.SetFileName(str(tmp_path / "paraview" / "fields_0002.vtu"))
    for stage in sizes, centres:
        stage.SetInputConnection(reader.GetOutputPort())
        stage.Update()
    data, solid = sizes.GetOutput().GetCellData(), "z" in couple.fields
    size = vtk_to_numpy(data.GetArray("Volume" if solid else "Area")) * (1e18 if solid else 1e12)
    assert size.min() > 0 and size.sum() == pytest.approx(11)
    x = vtk_to_numpy(centres.GetOutput().GetPoints().GetData())[:, 0]
    assert x * 1e6 == pytest.approx(couple.fields["x"].to_numpy() * 1e6, abs=1e-6)
    al = vtk_to_numpy(data.GetArray("mole_fraction_AL"))
    assert al @ size / 11 == pytest.approx(couple.history["x_AL"].iloc[-1])
    assert al[x < -0.7e-6].min() > 0.09


def test_the_animation(couple, tmp_path):
    export(couple.path, tmp_path / "film.gif")
    with Image.open(tmp_path / "film.gif") as film:
        assert film.n_frames == 3
