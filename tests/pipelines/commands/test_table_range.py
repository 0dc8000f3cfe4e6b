"""Runs that leave the range of their tables, or the part of them that is the database's own."""

import json
import shutil

import numpy as np
import pytest
from scipy.special import erfc

from pfpipe import pipelines, precompute
from pfpipe.pipelines import load_case, open_run
from pfpipe.pipelines.cli import invoke
from pfpipe.pipelines.tables import widening
from pfpipe.solver import ConvergenceError

RT, D, VOLUME, SIZE = 8314.5, 1e-14, 1e-5, 4e-6
DATABASE = """
ELEMENT A SOL 50 0 0 !
ELEMENT B SOL 60 0 0 !
ELEMENT C SOL 60 0 0 !
ELEMENT D SOL 60 0 0 !
FUNCTION VV0000 298.15 {interaction}; 3000 N !
PHASE SOL % 1 1 !
CONSTITUENT SOL :A,B,C,D: !
PARAMETER G(SOL,A;0) 298.15 0; 3000 N !
PARAMETER G(SOL,B;0) 298.15 0; 3000 N !
PARAMETER G(SOL,C;0) 298.15 0; 3000 N !
PARAMETER G(SOL,D;0) 298.15 0; 3000 N !
PARAMETER G(SOL,A,B;0) 298.15 VV0000; 3000 N !
PHASE B1 % 1 1 !
CONSTITUENT B1 :B: !
PARAMETER G(B1,B;0) 298.15 -10000; 3000 N !
"""


@pytest.fixture
def fed(tmp_path):
    """B is fed through the left side, where it reaches `surface` after 100 s."""

    def case(surface, components="B C D A", interaction=0, **more):
        (tmp_path / "s.tdb").write_text(DATABASE.format(interaction=interaction))
        system = {"components": components, "temperature": 1000, "molar_volume": VOLUME}
        flux = (surface - 0.01) * np.sqrt(np.pi * D / 100) / 2 / VOLUME
        start = dict.fromkeys(components.split()[:-1], 0.01)
        return load_case(
            {
                "system": {"database": tmp_path / "s.tdb", **system},
                "phases": {"sol": {"diffusivity": D}},
                "interface": {"energy": 0.5, "width": 3e-7},
                "domain": {"size": SIZE},
                "initial": [{"phase": "sol", "composition": start}],
                "reservoirs": {"left": {"flux": {"B": flux}}},
                "time": {"end": 100, "outputs": 2},
                **more,
            }
        )

    return case


def check_fed(run, surface):
    """Carslaw and Jaeger's profile under a constant flux, and an ideal solution's potential."""
    last = run.fields.isel(time=-1)
    z, x = last["x"].values / (2 * np.sqrt(D * 100)), last["mole_fraction"]
    exact = 0.01 + (surface - 0.01) * (np.exp(-(z**2)) - np.sqrt(np.pi) * z * erfc(z))
    assert x.sel(component="B").values == pytest.approx(exact, abs=0.005 * surface)
    ideal = RT * np.log(x.sel(component="B") / x.sel(component="A"))
    assert last["diffusion_potential"].sel(component="B").values == pytest.approx(ideal, abs=30)
    assert (run.status, run.warnings) == ("finished", [])


def test_automatic_tables_widen_themselves_and_resume_alike(fed, tmp_path):
    case = fed(0.3)
    first = precompute.open_tables(pipelines.case_tables(case))
    assert first.bounds[0, 1] < RT * np.log(0.05)
    run = pipelines.run(case, tmp_path / "whole", report=False)
    check_fed(run, 0.3)
    assert float(run.tables["mu_B"].max()) > RT * np.log(0.3 / 0.68)

    parts = tmp_path / "parts"
    pipelines.run(case, parts, overrides=["time.end=50", "time.outputs=1"], report=False)
    # As a kill leaves it between the two renamings.
    (parts / ".tables.next" / "replaced").mkdir(parents=True)
    (parts / "tables.zarr").rename(parts / ".tables.next" / "tables.zarr")
    record = json.loads((parts / "run.json").read_text())
    del record["automatic_tables"]  # as earlier releases wrote it
    (parts / "run.json").write_text(json.dumps(record))
    resumed = pipelines.run(case, parts, resume=True, report=False)
    assert resumed.fields.equals(run.fields)


def test_without_its_database_a_run_stops_and_can_go_on_later(fed, tmp_path):
    case, out = fed(0.1), tmp_path / "out"
    pipelines.run(case, out, overrides=["time.end=1", "time.outputs=1"], report=False)
    shutil.move(tmp_path / "s.tdb", tmp_path / "away.tdb")
    with pytest.raises(ConvergenceError, match=r"system\.database is missing"):
        pipelines.run(case, out, resume=True, report=False)
    shutil.move(tmp_path / "away.tdb", tmp_path / "s.tdb")
    check_fed(pipelines.run(case, out, resume=True, report=False), 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("sampled", [False, True])
def test_the_members_of_a_sweep_widen_their_own(fed, tmp_path, sampled):
    case, more = fed(0.2, interaction=9000 * sampled), {}
    if sampled:  # only the samples are ideal
        np.save(tmp_path / "trace.npy", np.full((2, 4, 1), 1e-3))
        more = {"trace": tmp_path / "trace.npy", "samples": 2, "burn_in": 0}
    for resume in False, True:
        result = pipelines.sweep(
            case, tmp_path / "s", vary={"solver.tolerance": [1e-3]}, workers=1, resume=resume,
            report=False, **more,
        )  # fmt: skip
        assert not result.failures
    for folder in result.runs.values():
        check_fed(open_run(folder), 0.2)


def test_a_seed_finds_an_equilibrium_beyond_the_first_range(fed, tmp_path):
    case = fed(0.01).to_dict() | {"reservoirs": {}, "time": {"end": 1e-9, "outputs": 1}}
    case["phases"]["b1"] = {}
    case["initial"].append(
        {"phase": "b1", "composition": "equilibrium", "region": {"layer": [0, 1e-6]}}
    )
    assert precompute.open_tables(pipelines.case_tables(case)).bounds[0, 1] < RT * np.log(0.1)
    run = pipelines.run(case, tmp_path / "out", report=False)
    assert run.fields["mole_fraction"][0, 0, 0] == pytest.approx(1)


def test_only_a_range_that_was_given_is_asked_to_be_wider(fed, tmp_path, capsys):
    narrow = {"mu": {"B": f"{RT * np.log(0.005)}:{RT * np.log(0.05)}"}}
    (tmp_path / "case.toml").write_text(fed(0.3, "B A", tables=narrow).to_toml())
    assert invoke(["run", f"{tmp_path}/case.toml", "-o", f"{tmp_path}/out", "--no-report"]) == 1
    assert "wider tables.mu" in capsys.readouterr().err
    run = open_run(tmp_path / "out")
    assert run.status == "failed"
    assert run.fields["time"][-1] == run.history["time"].iloc[-1]
    assert 0.05 / 1.05 < run.fields["mole_fraction"][-1, 0].max() < 0.08


def test_a_matrix_that_is_fed_past_its_spinodal_stops_the_run(fed, tmp_path):
    spinodal = (1 - np.sqrt(1 - 2 * RT / 25000)) / 2
    assert not pipelines.run(fed(0.11, "B A", 25000), tmp_path / "short", report=False).warnings
    with pytest.raises(ConvergenceError, match="not the database's own") as stop:
        pipelines.run(fed(0.5, "B A", 25000), tmp_path / "out", report=False)
    assert "wide" not in str(stop.value).lower()
    reached = open_run(tmp_path / "out").fields["mole_fraction"][-1, 0].max()
    assert 0.7 * spinodal < reached < 1.2 * spinodal


def test_a_branch_keeps_its_name_when_the_range_renumbers_it(fed, tmp_path):
    case = fed(0.1, "B A", 25000)
    old, new = (
        precompute.tabulate(
            case.system.database, ["B", "A"], ["SOL", "SOL#2"], 1000, tmp_path / f"{x}.zarr",
            compositions=[("SOL", {"B": x})], mu={"B": (-2e4, 2e4)},
        )
        for x in (0.05, 0.95)
    )  # fmt: skip
    renamed = widening._renamed(new.dataset, widening._same_branches(case, old, new))
    x = precompute.open_tables(renamed).evaluate("SOL", 0.0).mole_fraction[0]
    assert x < 0.5
    assert RT * np.log(x / (1 - x)) + 25000 * (1 - 2 * x) == pytest.approx(0, abs=1)
