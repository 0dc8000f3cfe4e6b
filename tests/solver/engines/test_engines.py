"""The two engines, their Jacobian and the linear solvers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pfpipe.solver.analysis.jacobian_check import jacobian_error
from pfpipe.solver.initial.regions import Ball, Particles
from pfpipe.solver.linear import multigrid
from pfpipe.solver.linear.matrix import multiply
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.mesh.finite_volume import build_grid
from pfpipe.solver.mesh.fipy_mesh import whole_mesh
from pfpipe.solver.parallel import threads
from pfpipe.solver.parallel.decomposition import Block
from pfpipe.solver.problem import Numerics
from pfpipe.solver.simulation import Simulation

UNLIKE = (3e-22, 1e-22, 1e-19)


def structures(toy):
    width = toy.WIDTH
    ball = toy.coat("B", 0, Ball((width, 2 * width), 1.6 * width))
    rod = toy.coat("B", 0, Ball((width, width, 0.0), 1.5 * width))
    return {
        "line": toy.couple(14, 5, onsager=UNLIKE),
        "sphere": toy.couple(14, 5, onsager=UNLIKE, shape="sphere"),
        "disc": toy.couple(14, 5, onsager=UNLIKE, shape="quarter-disc", cells=(84, 4)),
        "periodic": toy.problem((5, 4), [toy.coat("A", 3000), ball], UNLIKE, periodic=(0,)),
        "block": toy.problem((4, 1, 1), [toy.coat("A", 3000), rod], UNLIKE, periodic=(1,)),
    }


@pytest.mark.parametrize("name", ["line", "sphere", "disc", "periodic", "block"])
def test_both_engines_take_the_same_steps(toy, name):
    frames = []
    for engine in ("compiled", "terms"):
        problem = replace(structures(toy)[name], numerics=Numerics(engine, 2e-3, 5.0, 5.0))
        simulation, history = toy.run(problem, 20.0)
        frames.append(simulation.frame())
        assert np.ptp(history["x_P"]) < 1e-14
    start = Simulation(problem, toy.tables).frame()
    for field in ("phase_fraction", "mole_fraction"):
        moved = abs(frames[0][field] - start[field]).max()
        assert abs(frames[0][field] - frames[1][field]).max() < 1e-4 * moved


@pytest.mark.parametrize("name", ["line", "disc", "periodic", "block"])
def test_the_jacobian_is_the_residuals_derivative(toy, name):
    assert jacobian_error(toy.run(structures(toy)[name], 5.0)[0]) < 1e-6


@pytest.mark.parametrize("shape", ["box", "quarter-disc"])
def test_the_grid_has_the_fipy_meshs_volumes(shape):
    domain = Domain(shape, (2.0, 3.0) if shape == "box" else (2.0,), (5, 4))
    volumes = np.asarray(whole_mesh(domain).cellVolumes)
    assert build_grid(Block(domain)).volume == pytest.approx(volumes / volumes.sum(), rel=1e-5)


def ripening(toy, size, **more):
    particles = Particles(2 * toy.WIDTH, 0.2, 0.1, seed=3)
    coats = [toy.coat("A", 0), toy.coat("B", 0, particles, variants=3)]
    return toy.problem((size, size), coats, (1e-22, 3e-22, 1e-22), periodic=(0, 1), **more)


def system(toy, size):
    simulation = Simulation(ripening(toy, size), toy.tables)
    stepper = simulation._stepper
    start = stepper.prepare(simulation._state, 1e5)
    local = stepper.bulk(start, start.guess, start.shift).local
    return stepper._engine.linearise(start.step, start.guess, local)


def test_multigrid_agrees_with_scipy_in_a_number_of_iterations_that_does_not_grow(toy):
    counts = []
    for size in (12, 24, 48):
        matrix, unknowns, mode, right = system(toy, size)
        shape = (len(right),) * 2
        lower = sparse.csr_array((matrix.value, matrix.column, matrix.start), shape, copy=True)
        whole = lower + lower.T + sparse.diags_array(matrix.diagonal)
        weight = np.sqrt(abs(matrix.diagonal))
        threads.use(2)
        assert multiply(matrix, 1 / weight) / weight == pytest.approx(
            whole @ (1 / weight) / weight, abs=1e-12
        )
        solution, iterations = multigrid.Solver().solve(matrix, unknowns, mode, right, 1e-7)
        counts.append(iterations)
        if size == 12:
            exact = spsolve(whole.tocsc(), right)
            assert abs((solution - exact) * weight).max() < 1e-4 * abs(exact * weight).max()
    assert 0 < counts[2] <= 1.5 * counts[1]  # the smallest has no level to cycle on


def test_two_threads_give_the_answer_of_one(toy):
    one, two = (
        toy.run(
            ripening(toy, 24, numerics=Numerics(first_step=300.0, max_step=300.0, threads=n)), 600.0
        )[0].frame()
        for n in (1, 2)
    )
    assert abs(one.phi - two.phi).max() < 1e-6


@pytest.mark.parametrize("engine", ["compiled", "terms"])
def test_a_checkpoint_repeats_the_run_exactly(toy, engine):
    problem = toy.couple(14, 5, numerics=Numerics(engine))
    first = toy.run(problem, 1.0)[0]
    second = Simulation(problem, toy.tables, checkpoint=first.checkpoint())
    for _ in range(4):
        first.step(1e4)
        second.step(1e4)
    assert first.frame().identical(second.frame())
