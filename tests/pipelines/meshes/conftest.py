import numpy as np
import pytest

from pfpipe.pipelines.cli import invoke
from tests.pipelines.meshes.gmsh_files import plate_with_hole

CASE = """
[system]
database = "al-cr-ni"
components = ["AL", "NI"]
temperature = "1000 K"
molar_volume = "7.5 cm^3/mol"

[phases.gamma]
tdb_phase = "FCC_A1"

[phases.gamma_prime]
tdb_phase = "FCC_L12"

[interface]
energy = "0.02 J/m^2"
width = "0.6 um"

[domain]
mesh = "part.msh"
mesh_unit = "um"

[[initial]]
phase = "gamma"
composition = { AL = 0.1246 }

[[initial]]
phase = "gamma_prime"
composition = { AL = 0.237 }
region.group = "the coat"

[time]
end = "1 min"
outputs = 2
"""


@pytest.fixture
def case(tmp_path):
    """A case in a folder of its own, beside a plate with a hole."""
    path = tmp_path / "my cases" / "plate.toml"
    path.parent.mkdir()
    path.write_text(CASE)
    path.with_name("part.msh").write_bytes(plate_with_hole("mixed").saved("4.1"))
    return path


@pytest.fixture
def refusal(case, capfd, tmp_path):
    """The one message of a run on this mesh, which must end with status 2 and write nothing."""

    def message(content=None, *settings):
        if content is not None:
            case.with_name("part.msh").write_bytes(content)
        flags = np.ravel([("--set", setting) for setting in settings]).tolist()
        capfd.readouterr()
        assert invoke(["run", str(case), "-o", str(tmp_path / "out"), *flags]) == 2
        printed = capfd.readouterr()
        assert not (tmp_path / "out").exists()
        assert printed.out == "" and printed.err.startswith("Error:")
        assert printed.err.count("Error") == 1
        return " ".join(printed.err.split())

    return message
