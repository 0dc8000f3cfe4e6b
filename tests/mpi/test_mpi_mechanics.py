"""Equilibrium on several ranks, against the serial solver's transforms and against closed forms."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pfpipe.solver import SetupError
from pfpipe.solver.mechanics.equilibrium import Equilibrium
from pfpipe.solver.mechanics.spec import Elasticity, Mechanics, Support
from pfpipe.solver.mesh import narrow_band
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.parallel.startup import divide

pytestmark = pytest.mark.mpi

FREE, STEP, TOLERANCE = None, 1e-9, 1e-8
PULL = np.array([[2e8, 5e7, 0], [5e7, 0, 0], [0, 0, 0]])


def cubic(c11, c12, c44):
    return 1e9 * (np.diag([c11 - c12] * 3 + [c44] * 3) + np.pad(np.full((3, 3), c12), (0, 3)))


def box(cells, periodic=(), spacing=1):
    return Domain("box", tuple(STEP * np.multiply(cells, spacing)), cells, periodic)


def bodies():
    """Odd and prime counts, so that the coarser meshes do not nest."""
    clamp, roller = Support((0.0, 0.0, 0.0)), Support((FREE, 0.0))
    bent = {"left": clamp, "right": Support(traction=(0.0, 1e6))}
    stretched = {"left": Support(traction=(-1e8,)), "right": Support(traction=(1e8,))}
    moved = {"left": clamp, "right": Support((1e-10, FREE)), "bottom": roller}
    return {
        "1D held": (box((31,)), Mechanics(boundary={"left": clamp, "right": Support((1e-10,))})),
        "1D pulled": (box((31,)), Mechanics(boundary=stretched)),
        "1D periodic": (box((31,), (0,)), Mechanics(mean_stress=PULL)),
        "2D periodic": (box((61, 50), (0, 1)), Mechanics(mean_stress=PULL)),
        "2D strained": (box((40, 47), (0, 1)), Mechanics(mean_strain=PULL * 1e-11)),
        "2D free": (box((53, 44)), Mechanics(normal_variation=True)),
        "2D pulled": (box((53, 44)), Mechanics("voigt-taylor", stretched)),
        "2D moved": (box((38, 45), spacing=(1, 3)), Mechanics("khachaturyan", moved)),
        "2D film": (box((70, 23), (0,)), Mechanics(boundary={"bottom": clamp})),
        "2D beam": (box((301, 9)), Mechanics(boundary=bent)),
        "3D periodic": (box((19, 22, 17), (0, 1, 2)), Mechanics(mean_stress=PULL)),
        "3D free": (box((19, 22, 17)), Mechanics(boundary=stretched)),
        "3D rod": (box((17, 12, 30), (2,)), Mechanics(boundary=moved, normal_variation=True)),
        "3D tiny": (box((3, 8, 3), (0, 2)), Mechanics()),
    }


def equilibrate(communicator, domain, mechanics, tolerance=TOLERANCE):
    """A turned, twice stiffer ball with a misfit. Gives the part's box and its fields."""
    part = divide(domain, communicator)
    radius = np.linalg.norm(part.points() / domain.size - 0.43, axis=1)
    inside = (1 - np.tanh(12 * (radius - 0.3))) / 2
    solids = [
        Elasticity(cubic(188, 143, 81), np.zeros((3, 3))),
        Elasticity(cubic(390, 280, 170), np.diag([4e-3, 2e-3, 3e-3])),
    ]
    turns = np.array([np.eye(3), Rotation.from_rotvec([0, 0, 0.4]).as_matrix()])
    body = Equilibrium(domain, mechanics, solids, turns, 6 * STEP, part)
    layout = narrow_band.everywhere(2, part.neighbours())
    response = body.solve(layout, np.column_stack([1 - inside, inside]).ravel(), None, tolerance)
    fields = body.fields() | {"drive": response.drive.reshape(-1, 2)}
    if response.force is not None:
        fields["force"] = response.force.reshape(-1, 2)
    fields = {name: part.inside(values) for name, values in fields.items()}
    return part.box, fields, response.energy, getattr(body._body, "iterations", 0)


def every_body(communicator, tolerance):
    return {name: equilibrate(communicator, *body, tolerance) for name, body in bodies().items()}


@pytest.fixture(scope="module")
def serial():
    return every_body(None, TOLERANCE)


@pytest.fixture(scope="module")
def shared(on_ranks):
    return {ranks: on_ranks(ranks, every_body, TOLERANCE) for ranks in (1, 2, 3, 4)}


def cut(values, own):
    return values[np.ix_(*own)]


@pytest.mark.parametrize("name", bodies())
def test_ranks_find_the_serial_equilibrium(serial, shared, name):
    _, wanted, energy, _ = serial[name]
    for results in shared.values():
        for result in results:
            own, fields, found, _ = result[name]
            assert found == pytest.approx(energy, rel=1e-6)
            assert fields.keys() == wanted.keys()
            for key, whole in wanted.items():
                assert np.abs(fields[key] - cut(whole, own)).max() <= 1e-5 * np.abs(whole).max(), (
                    key
                )


@pytest.mark.parametrize("name", bodies())
def test_iterations_do_not_grow_with_the_ranks(shared, name):
    counts = [results[0][name][3] for results in shared.values()]
    assert max(counts) <= 1.1 * min(counts) + 1


def test_a_loose_tolerance_still_bounds_the_error(serial, on_ranks):
    """A multigrid cycle hardly sees a thin body's bending, so its residual alone would mislead."""
    for name, (own, fields, _, _) in on_ranks(2, every_body, 1e-3)[0].items():
        error = fields["strain"] - cut(serial[name][1]["strain"], own)
        assert np.sqrt((error**2).sum(-1).mean()) < 1e-3 * np.linalg.norm([4e-3, 2e-3, 3e-3]), name


def refusals(communicator):
    wrong = (
        {"left": Support(traction=(1e8,))},
        {"left": Support((1e-10, 0.0)), "bottom": Support((0.0, 0.0))},
    )
    messages = []
    for boundary in wrong:
        with pytest.raises(SetupError) as refusal:
            equilibrate(communicator, box((64, 64)), Mechanics(boundary=boundary))
        messages.append(str(refusal.value))
    return messages


def test_impossible_loads_are_refused_on_every_rank(on_ranks):
    assert on_ranks(3, refusals) == [refusals(None)] * 3
