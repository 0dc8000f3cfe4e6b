"""What a run works out for itself, on ranks that each see only a part of the cause."""

import numpy as np
import pytest
from scipy.special import erfc

from pfpipe.pipelines import open_run, run

pytestmark = pytest.mark.mpi

D, SURFACE = 1e-14, 0.2
DATABASE = "".join(f"ELEMENT {name} SOL 50 0 0 !\n" for name in "ABCD")
DATABASE += "PHASE SOL % 1 1 !\nCONSTITUENT SOL :A,B,C,D: !\n"
DATABASE += "".join(f"PARAMETER G(SOL,{name};0) 298.15 0; 3000 N !\n" for name in "ABCD")


def both(communicator, folder):
    system = {"database": folder / "s.tdb", "temperature": 1000, "molar_volume": 1e-5}
    common = {"phases": {"sol": {"diffusivity": D}}, "domain": {"size": 4e-6}}
    fed = {
        "system": system | {"components": "B C D A"},
        "initial": [{"phase": "sol", "composition": dict.fromkeys("BCD", 0.01)}],
        "reservoirs": {"left": {"flux": {"B": (SURFACE - 0.01) * np.sqrt(np.pi * D / 100) / 2e-5}}},
        "time": {"end": 100, "outputs": 1},
    }
    rich = {"phase": "sol", "composition": {"B": 0.4}, "region": {"layer": [3e-6, 4e-6]}}
    whole = {
        "system": system | {"components": "B A", "composition": {"B": 0.1003}},
        "initial": [{"phase": "sol"}, rich],
        "time": {"end": 10, "outputs": 1},
    }
    for name, case in ("fed", fed), ("whole", whole):
        run(common | case, folder / name, report=False, communicator=communicator)


def test_ranks_widen_their_tables_and_share_out_an_alloy(on_ranks, tmp_path):
    (tmp_path / "s.tdb").write_text(DATABASE)
    on_ranks(2, both, tmp_path, timeout=500)
    fed, whole = open_run(tmp_path / "fed"), open_run(tmp_path / "whole")
    x = fed.fields["mole_fraction"][-1, 0]
    z = x["x"].values / (2 * np.sqrt(D * 100))
    exact = 0.01 + (SURFACE - 0.01) * (np.exp(-(z**2)) - np.sqrt(np.pi) * z * erfc(z))
    assert x.values == pytest.approx(exact, abs=0.005 * SURFACE)
    assert fed.tables["mole_fraction"].sel(component="B").max() > SURFACE
    assert not fed.warnings
    assert whole.history["x_B"][0] == pytest.approx(0.1003, abs=1e-13)
    assert whole.fields["mole_fraction"][0, 0, 0] == pytest.approx(0.0004, abs=1e-9)


def emptied(communicator, folder):
    """A square of pure B, with pure A on two of its sides."""
    pure = {"composition": {"B": 0}}
    case = {
        "system": {"database": folder / "s.tdb", "components": "B A", "temperature": 1000},
        "phases": {"sol": {"diffusivity": D}},
        "domain": {"size": [6e-6, 6e-6], "cells": [60, 60]},
        "initial": [{"phase": "sol", "composition": {"B": 1}}],
        "reservoirs": {"left": pure, "bottom": pure},
        "time": {"end": 100, "outputs": 1},
    }
    case["system"]["molar_volume"] = 1e-5
    run(case, folder / "out", report=False, communicator=communicator)


def test_ranks_diffuse_between_pure_elements(on_ranks, tmp_path):
    (tmp_path / "s.tdb").write_text(DATABASE)
    on_ranks(2, emptied, tmp_path, timeout=500)
    result = open_run(tmp_path / "out")
    first, last = result.fields["mole_fraction"].sel(component="B").values
    along = 1 - erfc(result.fields["x"].values / (2 * np.sqrt(D * 100)))
    assert first == pytest.approx(1, abs=1e-12)
    assert last == pytest.approx(np.outer(along, along), abs=2e-3)
    assert not result.warnings


def without_width(communicator, folder):
    changes = ["interface.width=none", "mechanics=none", "time.end=10 day", "time.outputs=1"]
    run("ni-al-planar", folder / "out", overrides=changes, report=False, communicator=communicator)


def test_ranks_take_the_width_that_the_first_chooses(on_ranks, tmp_path):
    on_ranks(2, without_width, tmp_path, timeout=500)
    result = open_run(tmp_path / "out")
    assert result.status == "finished"
    assert "diffusion length" in result.record["width_set_by"]
    assert result.fields.sizes["x"] * result.case.interface.width >= 6 * 300e-6


def crossing(communicator, folder):
    """A block with no B in a matrix with no C, whose corner is near the ranks' borders."""
    block = {"box": {"lower": [0, 0], "upper": [2.1e-6, 1.9e-6]}}
    case = {
        "system": {"database": folder / "s.tdb", "components": "B C A", "temperature": 1000},
        "phases": {"sol": {"diffusivity": {"B": D, "C": D / 30}}},
        "domain": {"size": [4e-6, 4e-6], "cells": [24, 24]},
        "initial": [
            {"phase": "sol", "composition": {"B": 0.6, "C": 0}},
            {"phase": "sol", "composition": {"B": 0, "C": 0.7}, "region": block},
        ],
        "time": {"end": 30, "outputs": 1},
    }
    case["system"]["molar_volume"] = 1e-5
    run(case, folder / str(communicator.size), report=False, communicator=communicator)


def test_steep_ternary_profiles_do_not_depend_on_the_number_of_ranks(on_ranks, tmp_path):
    (tmp_path / "s.tdb").write_text(DATABASE)
    for ranks in 1, 4:
        on_ranks(ranks, crossing, tmp_path, timeout=500)
    one, four = (open_run(tmp_path / ranks) for ranks in "14")
    assert four.history["time"].values == pytest.approx(one.history["time"].values, rel=1e-7)
    assert four.fields["mole_fraction"].values == pytest.approx(
        one.fields["mole_fraction"].values, abs=1e-7
    )
