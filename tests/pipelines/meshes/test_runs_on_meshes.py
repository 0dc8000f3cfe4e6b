"""A run on a mesh: its folder, resuming it, and sweeping it."""

import shutil

import numpy as np
import pytest
import xarray as xr
from scipy.special import erfc

from pfpipe.pipelines import InputError, check, export, inspect, load_case, open_run, run, sweep
from pfpipe.pipelines.report import write_report
from pfpipe.pipelines.tables.for_case import table_request
from tests.pipelines.meshes.gmsh_files import plate_with_hole

ONE_GRAIN = {
    "interface": None,
    "initial.1": None,
    "phases": {"gamma": {"tdb_phase": "FCC_A1", "diffusivity": 1e-15}},
    "initial.0.composition.AL": 0.05,
    "reservoirs.left.composition.AL": 0.1,
    "time.end": 150,
}


def test_a_named_side_feeds_the_error_function(case, tmp_path):
    done = run(case, tmp_path / "out", overrides=ONE_GRAIN, report=False)
    stored = xr.open_zarr(done.path / "fields.zarr")
    exact = 0.05 + 0.05 * erfc((stored["x"] + 1e-6) / (2 * np.sqrt(1e-15 * 150)))
    assert abs(stored["mole_fraction"].sel(component="AL")[-1] - exact).max() < 0.02 * 0.05
    assert stored["mesh_corners"].dims == ("cell", "corner") and stored["mesh_corners"].min() == -1
    assert stored["mesh_vertices"].dims == ("vertex", "mesh_axis")
    assert stored["cell_volume"].sum().to_numpy() * 1e12 == pytest.approx(11)
    assert inspect(done.path)["shape"] == "mesh"


@pytest.mark.slow
def test_the_folder_needs_nothing_else(case, tmp_path):
    def go(source, name, *settings, **options):
        return run(source, tmp_path / name, overrides=settings, report=False, **options)

    whole = go(case, "whole")
    go(case, "first", "time.end=30", "time.outputs=1")
    case.with_name("part.msh").unlink()
    (tmp_path / "first").rename(tmp_path / "moved")
    shutil.copytree(tmp_path / "moved", tmp_path / "copy")
    by_case = go(case, "moved", resume=True)
    by_folder = go(tmp_path / "copy", "copy", "time.end=60", resume=True)
    for resumed in by_case, by_folder:
        assert np.allclose(resumed.fields["phi"][-1], whole.fields["phi"][-1], rtol=0, atol=1e-6)
    assert "Fields" in write_report(by_case.path).read_text("utf-8")
    export(by_case.path, tmp_path / "paraview", "vtk")

    onward = f"domain.mesh={by_case.path / 'case.msh'}", f"initial={{run='{by_case.path}'}}"
    start = go(case, "onward", *onward, "time.end=1").fields["mole_fraction"][0]
    assert np.allclose(start, whole.fields["mole_fraction"][-1], rtol=0, atol=1e-6)
    assert go(tmp_path / "copy", "copy", "time.end=1", overwrite=True).case.domain.cells


def test_another_mesh_cannot_carry_a_run_on(case, tmp_path):
    out, mesh, drawing = tmp_path / "out", case.with_name("part.msh"), plate_with_hole("mixed", 3)
    mesh.write_bytes(drawing.saved("4.1"))
    run(case, out, overrides=ONE_GRAIN, report=False)
    later, kept = ONE_GRAIN | {"time.end": 160}, (out / "case.msh").read_bytes()
    with pytest.raises(InputError, match="mesh_unit was 1e-06 and is now 2e-06"):
        run(case, out, overrides=later | {"domain.mesh_unit": "2 um"}, resume=True)
    drawing.points[14] += 0.01
    mesh.write_bytes(drawing.saved())
    with pytest.raises(InputError, match="not the mesh that the run began with"):
        run(case, out, overrides=later, resume=True)
    with pytest.raises(InputError, match=r"was on another mesh.*case\.msh"):
        run(case, tmp_path / "onward", overrides=later | {"initial": {"run": out}})
    assert (out / "case.msh").read_bytes() == kept
    mesh.write_bytes(plate_with_hole("mixed", 3).saved("2.2", binary=True))  # the same cells
    assert run(case, out, overrides=later, resume=True, report=False).record["time"] == 160
    mesh.unlink()
    last = later | {"time.end": 170}
    assert run(case, out, overrides=last, resume=True, report=False).record["time"] == 170


@pytest.mark.parametrize(("side", "phase"), [("left", "FCC_L12"), ("far end", "FCC_A1")])
def test_a_held_side_is_tabulated_for_the_phase_beside_it(case, side, phase):
    request = table_request(load_case(case, {f"reservoirs.{side}.composition.AL": 0.2}))
    assert [name for name, x in request["compositions"] if x == {"AL": 0.2}] == [phase]


def test_a_mesh_too_coarse_for_the_solute_is_warned_of(case, tmp_path):
    done = run(case, tmp_path / "out", overrides=ONE_GRAIN | {"time.end": 2}, report=False)
    assert any("Refine domain.mesh" in warning for warning in done.warnings)


@pytest.mark.slow
def test_a_sweep_over_meshes(case, tmp_path):
    case.with_name("fine.msh").write_bytes(plate_with_hole("triangle").saved())
    vary = ["domain.mesh=part.msh,fine.msh,lost.msh"]
    done = sweep(case, tmp_path / "sweep", vary=vary, overrides=ONE_GRAIN, workers=1)
    assert list(done.failures) == ["domain.mesh=lost.msh"]
    one, other = map(open_run, done.runs.values())
    assert one.fields.sizes["cell"] < other.fields.sizes["cell"] == 2 * 11 * 64
    uptake = 0.05 * 2 * np.sqrt(1e-15 * 150 / np.pi) * 3e-6 / 11e-12
    for member in one, other:
        assert member.history["x_AL"].iloc[-1] - 0.05 == pytest.approx(uptake, rel=0.02)
    assert (done.path / "report.html").exists()


@pytest.mark.slow
def test_a_check_says_that_it_refined_only_the_steps(case, tmp_path):
    run(
        case,
        tmp_path / "out",
        overrides=["time.end=1e-3 s", "time.outputs=1", "solver.first_step=5e-4"],
        report=False,
    )
    case.with_name("part.msh").unlink()
    found = check(tmp_path / "out", report=False)
    assert list(found.varied) == ["solver.tolerance"]
    assert "errors of the mesh and the width are not included" in found.notes[0]


def test_a_gradient_on_a_mesh_heats_each_cell_and_moves_no_solute(case, tmp_path):
    still = {key: value for key, value in ONE_GRAIN.items() if not key.startswith("reservoirs")}
    gradient = {"system.temperature_gradient": [1e7, -5e6]}
    last = run(case, tmp_path / "out", overrides=still | gradient, report=False).fields.isel(
        time=-1
    )
    kelvin = 1000 + 1e7 * last["x"] - 5e6 * last["y"]
    assert last["temperature"].to_numpy() == pytest.approx(kelvin.to_numpy())
    # The whole of grad μ would move Al by this much.
    mu = last["diffusion_potential"].sel(component="AL").to_numpy()
    moved = 0.05 * np.ptp(mu) / (8.314 * 1000)
    assert abs(last["mole_fraction"].sel(component="AL") - 0.05).max() < 0.01 * moved
