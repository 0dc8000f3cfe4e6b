"""The bundled example that has a mesh."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pfpipe.pipelines import InputError, build_problem, load_case, run, write_example
from pfpipe.solver.errors import SetupError
from pfpipe.solver.validation import check_parallel


def test_its_mesh_is_written_beside_it_and_over_no_other(tmp_path):
    case = load_case(write_example("ni-al-hole", tmp_path / "new" / "mine.toml"))
    mesh = tmp_path / "new" / "ni-al-hole.msh"
    assert case.domain.mesh == str(mesh.resolve())
    write_example("ni-al-hole", tmp_path / "new" / "second.toml")
    mesh.write_text("edited")
    with pytest.raises(InputError, match="--overwrite"):
        write_example("ni-al-hole", tmp_path / "new" / "third.toml")
    assert mesh.read_text() == "edited" and not (tmp_path / "new" / "third.toml").exists()


def test_the_script_and_the_bundled_file_give_the_shape_that_is_meant(tmp_path):
    script = Path(__file__).parents[3] / "tools" / "make_hole_mesh.py"
    subprocess.run([sys.executable, script, tmp_path / "made.msh"], check=True)
    for settings in {}, {"domain.mesh": tmp_path / "made.msh"}:
        mesh = build_problem(load_case("ni-al-hole", settings)).domain.mesh
        areas = {name: mesh.volumes[cells].sum() * 1e12 for name, cells in mesh.groups.items()}
        quarter = np.pi / 4 * 1.35**2
        exact = {"coating": quarter - np.pi / 4, "substrate": 16 - quarter}
        assert areas == pytest.approx(exact, rel=2e-3)
        hole = mesh.face_vectors[mesh.side_faces("hole")]
        assert np.hypot(*hole.T).sum() * 1e6 == pytest.approx(np.pi / 2, rel=1e-3)


def test_ranks_cannot_share_it():
    with pytest.raises(SetupError, match=r"mesh.*MPI ranks"):
        check_parallel(build_problem(load_case("ni-al-hole")))


@pytest.mark.slow
def test_the_coating_grows_within_the_fine_cells_and_the_plate_bears_its_load(tmp_path):
    done = run("ni-al-hole", tmp_path / "out")
    assert [warning for warning in done.warnings if "mobility" not in warning] == []
    last = done.fields.isel(time=-1)
    area = last["cell_volume"].to_numpy() * 1e12
    radius = np.sqrt(1 + 4 / np.pi * area @ last["phase_fraction"].sel(phase="gamma_prime").values)
    assert 1.35 + 0.2 < radius < 2.0 - 0.2
    # In equilibrium ∫σxx dA is the moment ∮x tx ds of the loads, which act at x = 0 and 4 µm.
    assert area @ last["stress"].sel(tensor="xx").values == pytest.approx(16 * 100e6, rel=0.01)
