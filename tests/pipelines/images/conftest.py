import numpy as np
import pytest
import tomli_w

from pfpipe.pipelines import build_problem, load_case
from pfpipe.pipelines.cli import invoke
from pfpipe.solver.initial.microstructure import paint
from pfpipe.solver.parallel.decomposition import Part

ALUMINIUM = {"gamma": 0.1246, "gamma_prime": 0.237}


class Cases:
    """Ni-Al cases in a folder. A coat is (phase, the keys of its image or None, further keys)."""

    def __init__(self, folder, capfd):
        self.folder, self.out, self._capfd = folder / "my cases", folder / "out", capfd
        self.folder.mkdir()

    def write(self, *coats, size=(6, 4), width=0.25e-6, **domain):
        initial = [
            {"phase": phase, "composition": {"AL": ALUMINIUM[phase]}}
            | ({"region": {"image": image}} if image else {})
            | dict(*more)
            for phase, image, *more in coats
        ]
        system = {"database": "al-cr-ni", "components": ["AL", "NI"], "temperature": 1000}
        tables = {
            "system": system | {"molar_volume": 7.5e-6},
            "phases": {"gamma": {"tdb_phase": "FCC_A1"}, "gamma_prime": {"tdb_phase": "FCC_L12"}},
            "interface": {"energy": 0.02, "mobility": 1e-16} | ({"width": width} if width else {}),
            "domain": {"size": [f"{length} um" for length in size], **domain},
            "initial": initial,
            "time": {"end": 1, "outputs": 1},
        }
        path = self.folder / "case.toml"
        path.write_text(tomli_w.dumps(tables))
        return path

    def painted(self, *coats, **keys):
        """Each cell's grain over the domain's axes, and the grains' phases and rotations."""
        problem = build_problem(load_case(self.write(*coats, **keys)))
        found = paint(problem, Part(problem.domain), None)
        grain = found.grain.reshape(problem.domain.cells)
        return grain, np.array(found.grain_phase), np.array(found.grain_rotation)

    def refusal(self, *coats, **keys):
        """The one message of a run that must end with status 2 and write nothing."""
        self._capfd.readouterr()
        assert invoke(["run", str(self.write(*coats, **keys)), "-o", str(self.out)]) == 2
        printed = self._capfd.readouterr()
        assert not self.out.exists()
        assert printed.err.startswith("Error:") and "Traceback" not in printed.err
        return " ".join(printed.err.split())


@pytest.fixture
def cases(tmp_path, capfd):
    return Cases(tmp_path, capfd)
