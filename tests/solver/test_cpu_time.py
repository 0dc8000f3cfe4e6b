import time

import numba

from pfpipe.solver.timestepping.stepper import Stepper


def test_cpu_time_counts_work_and_not_compilation(toy, monkeypatch):
    problem, advance, compiling = toy.couple(length=12, thickness=4), Stepper.advance, []
    toy.run(problem, 1e-3)

    def burdened(*arguments):
        began = time.process_time()
        while time.process_time() < began + 0.5:
            numba.njit(lambda x: x + 1)(1.0)
        compiling.append(time.process_time() - began)
        while time.process_time() < began + compiling[-1] + 0.1:
            pass
        monkeypatch.undo()
        return advance(*arguments)

    monkeypatch.setattr(Stepper, "advance", burdened)
    first_step = toy.run(problem, 1e-3)[1]["cpu_time"][1]
    assert 0.1 < first_step < 0.1 + compiling[0] / 2
