"""Users' terms through `run`, on a real database."""

from types import SimpleNamespace

import pytest

from pfpipe.pipelines import InputError, run
from pfpipe.solver import ConvergenceError


class Field:
    def energy(self, at):
        return -2e6 * (at.phase == "gamma_prime")


def test_a_run_resumes_only_with_its_terms_and_as_if_unbroken(small_case, tmp_path):
    def go(folder, days, **more):
        changes = [f"time.end={days} day", f"time.outputs={days}"]
        return run(small_case, tmp_path / folder, overrides=changes, report=False, **more)

    def thickness(result):
        return result.history["thickness_gamma_prime"].iloc[-1]

    go("broken", 1, terms=[Field()])
    with pytest.raises(InputError, match=r"its terms were Field\.energy and are now none"):
        go("broken", 2, resume=True)
    resumed = thickness(go("broken", 2, resume=True, terms=[Field()]))
    assert resumed == thickness(go("whole", 2, terms=[Field()]))
    assert resumed > 1.003 * thickness(go("plain", 2))


def test_a_source_that_drains_an_element_is_named(tmp_path):
    case = {
        "system": {
            "database": "al-cr-ni",
            "components": ["AL", "NI"],
            "temperature": 1000,
            "molar_volume": 7e-6,
        },
        "phases": {"FCC_A1": {}},
        "domain": {"size": [1e-6], "cells": [8]},
        "initial": [{"phase": "FCC_A1", "composition": {"AL": 0.1}}],
        "time": {"end": 1000},
    }
    sink = SimpleNamespace(source=lambda at: {"Al": -30.0})  # it lasts 0.1/(30 V_m) = 476 s
    with pytest.raises(ConvergenceError, match=r"At t = 4[67].* has drained the alloy of AL"):
        run(case, tmp_path / "out", terms=[sink], report=False)
