"""The branch that a case gets, and the warnings that its run repeats."""

import numpy as np
import pytest
from scipy.optimize import fsolve

from pfpipe import pipelines, precompute
from pfpipe.pipelines import InputError, load_case
from pfpipe.pipelines.running.inputs import pass_on_warnings
from pfpipe.pipelines.tables.branches import choose_branches

RT = 8314.5
# A eutectic: an ideal liquid between the two sides of a solid's gap.
DATABASE = """
DATABASE_INFO A eutectic !
ELEMENT A SOL 50 0 0 !
ELEMENT B SOL 60 0 0 !
PHASE LIQ %R 1 1 !
CONSTITUENT LIQ :A,B: !
PARAMETER G(LIQ,A;0) 298.15 {melting}; 3000 N !
PARAMETER G(LIQ,B;0) 298.15 {melting}; 3000 N !
PHASE SOL % 1 1 !
CONSTITUENT SOL :A,B: !
PARAMETER G(SOL,A;0) 298.15 0; 3000 N !
PARAMETER G(SOL,B;0) 298.15 0; 3000 N !
PARAMETER G(SOL,A,B;0) 298.15 25000; 3000 N !
PHASE OTHER % 1 1 !
CONSTITUENT OTHER :A,B: !
PARAMETER G(OTHER,A;0) 298.15 NOWHERE; 3000 N !
"""
MAGNETIC_ORDER = """
TYPE_DEFINITION O GES A_P_D ORD DIS_PART SOL !
TYPE_DEFINITION M GES A_P_D ORD MAGNETIC -1 0.4 !
PHASE ORD %OM 2 0.5 0.5 !
CONSTITUENT ORD :A,B:A,B: !
PARAMETER G(ORD,A:B;0) 298.15 -30000; 3000 N !
PARAMETER G(ORD,B:A;0) 298.15 -30000; 3000 N !
PARAMETER TC(ORD,A:B;0) 298.15 500; 3000 N !
PARAMETER TC(ORD,B:A;0) 298.15 500; 3000 N !
PARAMETER BMAGN(ORD,A:B;0) 298.15 1; 3000 N !
PARAMETER BMAGN(ORD,B:A;0) 298.15 1; 3000 N !
"""


@pytest.fixture
def alloy(tmp_path):
    def case(liquid, solid="SOL", melting=3000, more=""):
        (tmp_path / "eutectic.tdb").write_text(DATABASE.format(melting=melting) + more)
        seed = {"phase": "solid", "composition": "equilibrium", "region": {"layer": [0, 1e-7]}}
        system = {"components": ["B", "A"], "temperature": 1000, "molar_volume": 1e-5}
        return load_case(
            {
                "system": {"database": tmp_path / "eutectic.tdb", **system},
                "phases": {
                    "liq": {"diffusivity": 1e-9},
                    "solid": {"tdb_phase": solid, "diffusivity": 1e-13},
                },
                "interface": {"energy": 0.5, "width": "20 nm"},
                "domain": {"size": "0.4 um"},
                "initial": [{"phase": "liq", "composition": {"B": liquid}}, seed],
                "time": {"end": 1e-9, "outputs": 1},
            }
        )

    return case


def whole_tables(case, folder, phases=("LIQ", "SOL")):
    return precompute.tabulate(case.system.database, ["B", "A"], phases, 1000, folder / "t.zarr")


def solidus(melting):
    def unequal(logs):
        solid, liquid = np.exp(logs)
        pairs = (solid, liquid), (1 - solid, 1 - liquid)
        return [RT * np.log(s / q) + 25000 * (1 - s) ** 2 - melting for s, q in pairs]

    return np.exp(fsolve(unequal, np.log([0.03, 0.3]))[0])


@pytest.mark.parametrize("liquid", [0.15, 0.4, 0.6, 0.85])
def test_a_seed_takes_the_branch_on_the_side_of_the_alloy(alloy, tmp_path, liquid):
    case = alloy(liquid)
    tables = whole_tables(case, tmp_path)
    choose_branches(case, tables)
    line = tables.tie_line("LIQ", case.phases["solid"].tdb_phase)
    expected = solidus(3000) if liquid < 0.5 else 1 - solidus(3000)
    assert line.mole_fractions[1, 0] == pytest.approx(expected, abs=1e-5)


def test_at_the_eutectic_each_branch_is_described(alloy, tmp_path):
    case, x = alloy(0.5), solidus(3000)
    with pytest.raises(InputError, match=f"SOL#1 has B = {x:.3g}; SOL#2 has B = {1 - x:.3g}"):
        choose_branches(case, whole_tables(case, tmp_path))


def test_a_run_is_silent_on_what_inspect_remarks(alloy, tmp_path, caplog):
    case = alloy("85 wt%")
    run = pipelines.run(case, tmp_path / "out", report=False)
    assert run.fields["mole_fraction"][0, 0, 0] == pytest.approx(1 - solidus(3000), abs=1e-4)
    assert not [text for text in caplog.messages + run.warnings if "eutectic.tdb" in text]
    caplog.clear()
    pipelines.inspect(run.path / "case.toml")
    assert "NOWHERE is undefined" in caplog.text


def test_only_warnings_on_what_is_used_are_repeated(alloy, tmp_path, caplog):
    case = alloy(0.15, more=MAGNETIC_ORDER)
    tables = precompute.tabulate(
        case.system.database, ["B", "A"], ["LIQ", "SOL", "ORD"], 1000, tmp_path / "t.zarr"
    )
    assert "MAY BE INCORRECT" in caplog.text
    assert "SOL has no mobility" in caplog.text
    caplog.clear()
    case.phases["liq"].diffusivity = None
    pass_on_warnings(case, tables)
    assert "LIQ has no mobility" in caplog.text
    assert "SOL has no mobility" not in caplog.text
    assert "ORD " not in caplog.text
    assert "INCORRECT" not in caplog.text


def test_a_coarse_branch_matters_only_to_a_run_that_uses_it(alloy, tmp_path, caplog):
    database, mu = alloy(0.15).system.database, {"B": (-3e4, 3e4, 4)}
    tables = precompute.tabulate(
        database, ["B", "A"], ["LIQ", "SOL"], 1000, tmp_path / "t.zarr", mu=mu
    )
    for branch, warned in (("SOL#1", False), ("SOL#2", True)):
        caplog.clear()
        pass_on_warnings(alloy(0.15, solid=branch), tables)
        assert ("fractions of SOL#2 are off" in caplog.text) == warned


def test_pycalphads_doubt_comes_again_from_the_cache(alloy, caplog):
    case = alloy(0.4, solid="ORD", more=MAGNETIC_ORDER)
    for _ in range(2):
        caplog.clear()
        pipelines.case_tables(case)
        assert caplog.text.count("MAY BE INCORRECT") == 1


@pytest.mark.parametrize("inside", ["", "status/run"])
def test_no_run_is_written_into_a_table(alloy, tmp_path, refused, inside):
    whole_tables(alloy(0.15), tmp_path, ["LIQ"])
    assert "table or other Zarr store" in refused(
        "run", "ni-al-planar", "-o", f"t.zarr/{inside}", "--overwrite"
    )
