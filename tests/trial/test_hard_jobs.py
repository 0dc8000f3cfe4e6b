"""Kinds of job that strain the solver, each judged by pycalphad, kawin or the error function."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pycalphad
import pytest
from scipy.special import logit

from benchmarks.trial import criteria
from benchmarks.trial.databases import installed
from benchmarks.trial.job import Coat, Job
from benchmarks.trial.result import read
from benchmarks.trial.thermodynamics import System
from pfpipe import pipelines, solver

NM, UM = 1e-9, 1e-6
slow = pytest.mark.slow
_FOLDER = TemporaryDirectory()


@cache
def system(database, components):
    by_name = {Path(own.name).name: own for own in installed(Path(_FOLDER.name))}
    return System(by_name[database], components)


def job(database, components, kelvin, layers, edges, times, alloy=None, **keys):
    """`layers` are (phase, the independent mole fractions, D or None), and coexist in `alloy`."""
    components = tuple(components.split())
    own = system(database, components)

    def whole(x):
        return np.array([*x, 1 - sum(x)])[np.argsort(components)]

    names = [name for name, _, _ in layers]
    found = own.equilibrium(names, whole(alloy or layers[0][1]), kelvin).states
    states = {state.phase: state for state in found}
    for name, x, _ in layers:
        if name not in states:
            states[name] = own.equilibrium([name], whole(x), kelvin).states[0]
    coats = tuple(Coat(name, states[name], whole(x)) for name, x, _ in layers)
    phases = {name: {"diffusivity": f"{rate} m^2/s"} if rate else {} for name, _, rate in layers}
    keys |= {"phases": phases, "times": tuple(times), "matrix": len(coats) - 1}
    return Job(1, own, kelvin, components, coats, np.array(edges), edges[1] / 4, **keys)


@pytest.fixture
def right(tmp_path):
    def run(job, most_steps):
        job = job.without_width()
        found = pipelines.run(job.case(), tmp_path / "out", report=False, workers=1)
        errors = list(criteria.errors(job, read(job, found)))
        assert [str(error) for error in errors if not error.passed] == []
        assert len(found.history) < most_steps
        return found

    return run


def test_a_profile_that_ends_in_a_cliff_is_kawins(right):
    """D falls by seven decades from aluminium to chromium."""
    pure = job("al-cr-ni", "AL CR", 912.0, [("FCC_A1", [0.0], None)], [0, 60 * UM], [0.141])
    assert right(replace(pure, held=np.array([1.0, 0.0])), 1200).case.domain.graded


def test_a_couple_whose_potential_spans_sixty_rt_does_not_ripple(right):
    layers = [("FCC_A1", [x], 2.71e-15) for x in (1.0, 0.0)]
    edges, times = [0, 112 * UM, 200 * UM], [74200, 4.45e7]
    right(job("alnipt.tdb", "AL PT", 800.0, layers, edges, times, alloy=[0.01]), 1500)


def test_a_scarce_last_element_is_not_drained_from_an_interface(right):
    layers = [("BCC_B2", [0.3679, 0.629833], 8.36e-15), ("BCC_A2", [0.001164, 0.998835], 2.64e-13)]
    edges, times = [0, 2.1 * NM, 7 * NM], np.geomspace(2e-7, 6, 8)
    keys = {"alloy": [0.25, 0.745], "shape": "cylinder", "energy": 0.5}
    right(job("al-cr-ni", "NI AL CR", 934.0, layers, edges, times, **keys), 800)


def test_a_phase_that_dissolves_next_to_nothing_has_the_right_potential(right):
    layers = [("CAMG2_C14", [0.6402], 1.51e-14), ("FCC_A1", [2.3e-10], 4.25e-15)]
    edges, times = [0, 4.5 * NM, 18.5 * NM], [2e-5, 1e-3, 80]
    right(job("CaMg-06Zho.tdb", "MG CA", 656.0, layers, edges, times, alloy=[0.3]), 400)


@slow
def test_an_element_that_hardly_dissolves_may_be_all_but_absent(right):
    """This zirconium takes 1e-8 of silicon, so that amount passes for a fixed one."""
    layers = [("HCP_A3", x, 1.51e-13) for x in ([0.999999, 0, 0], [0.993768, 1e-14, 0.002791])]
    edges, keys = [0, 101 * UM, 229.5 * UM], {"alloy": [0.997, 1e-14, 0.001]}
    right(job("COST507.tdb", "ZR SI MG CU", 1065.0, layers, edges, [1740, 1.05e6], **keys), 600)


@slow
def test_a_layer_of_a_compound_is_used_up_at_a_wall(right):
    layers = [
        ("AL5FE2", [0.7143], 1.91e-16),
        ("AL13FE4", [0.764], 3.1e-17),
        ("FCC_A1", [0.94253], 1.51e-16),
    ]
    edges, times = np.array([0, 2.9, 4.45, 20]) * NM, np.geomspace(2e-3, 1e7, 8)
    layered = job("alfe.tdb", "AL FE", 710.0, layers[1:], edges[1:], times, alloy=[0.9])
    found = layered.system.equilibrium(["AL5FE2", "AL13FE4"], np.array([0.73, 0.27]), 710.0).states
    first = Coat("AL5FE2", min(found, key=lambda state: state.x[0]), np.array([0.7143, 0.2857]))
    phases = {name: {"diffusivity": f"{rate} m^2/s"} for name, _, rate in layers}
    keys = {"coats": (first, *layered.coats), "edges": edges, "matrix": 2, "energy": 0.336}
    history = right(replace(layered, phases=phases, **keys), 1500).history
    each = 0.336 * 1e-5 / edges[-1]
    assert history["interface_energy"].iloc[[0, -1]].tolist() == pytest.approx(
        [2 * each, each], rel=1e-4
    )


@slow
def test_a_kink_in_the_susceptibility_does_not_shrink_the_steps(right):
    """The phase starts to order within the couple."""
    layers = [("FCC_L12", [x], 2.82e-14) for x in (0.01659, 0.05741)]
    couple = job("alnifcc4sl.tdb", "AL NI", 1188.0, layers, [0, 29 * UM, 63.5 * UM], [715, 4e5])
    settled = {"domain": {"cells": [228]}, "solver": {"tolerance": 2.5e-4}}
    right(replace(couple, settled=settled), 1500)


@slow
def test_the_last_of_a_particle_may_collapse_at_once(right):
    layers = [("AL3NI2", [0.4], 6.48e-19), ("FCC_L12", [0.03794], 1.53e-17)]
    edges, times = [0, 1.6 * NM, 6 * NM], np.geomspace(2e-3, 5e4, 8)
    keys = {"alloy": [0.2], "shape": "sphere", "energy": 0.961}
    right(job("alni_tough_chempot.tdb", "NI AL", 750.0, layers, edges, times, **keys), 1000)


@slow
def test_negative_numbers_to_a_power_stay_real(right):
    """This database's equation of state has them."""
    layers = [("GRAPHITE", [0.0], None), ("LIQUID", [0.836], 1.65e-13)]
    edges, times = [0, 9.66 * NM, 26 * NM], [1e-4, 1e-2, 5]
    right(job("cfe_broshe.tdb", "FE C", 1587.0, layers, edges, times, alloy=[0.6]), 600)


@pytest.mark.parametrize(("frame", "warned"), [(0.4, False), (0.455, True)])
def test_only_a_frame_in_a_particles_collapse_is_warned_of(tmp_path, frame, warned):
    """Half the width moves the end from 0.4566 s to 0.4506 s, and the later frame by 9%."""
    layers = [("LAVES_PHASE", [0.377], 6.99e-18), ("BCC_A2", [1 - 1e-9], 1.78e-17)]
    edges, keys = [0, 2.628 * NM, 13.432 * NM], {"shape": "cylinder", "energy": 0.371}
    rod = job("mc_fecocrnbti.tdb", "NB CR", 1523.0, layers, edges, [0.01, frame], [0.6], **keys)
    case = rod.without_width().case()
    case["initial"][1]["composition"] = "equilibrium"
    run = pipelines.run(case, tmp_path / "out", report=False, workers=1)
    assert any("collapse of the last of LAVES_PHASE" in line for line in run.warnings) == warned


@slow
@pytest.mark.parametrize(("kelvin", "warned"), [(721.0, True), (1000.0, False)])
def test_a_disc_warns_of_a_trace_that_its_tails_outweigh(tmp_path, kelvin, warned):
    """Lanthanum dissolves 4e-10 of gallium at the lower temperature."""
    database = Path(pycalphad.__file__).parent / "tests" / "databases" / "GaLa-11Idb.tdb"
    seed = {"ball": {"centre": [0, 0], "radius": 1.65 * NM}}
    alloy = {"database": str(database), "components": ["LA", "GA"], "molar_volume": 1e-5}
    case = {
        "system": alloy | {"temperature": kelvin},
        "phases": {"GALA3_L12": {"diffusivity": 5.68e-18}, "FCC_A1": {"diffusivity": 7e-19}},
        "interface": {"energy": 0.654},
        "domain": {"size": [4.5 * NM] * 2},
        "initial": [
            {"phase": "FCC_A1", "composition": {"LA": 0.95364}},
            {"phase": "GALA3_L12", "composition": "equilibrium", "region": seed},
        ],
        "time": {"end": 29000.0},
    }
    run = pipelines.run(case, tmp_path / "out", report=False, workers=1)
    assert any("dissolve less GA" in line for line in run.warnings) == warned


def test_a_minor_fast_solute_beside_a_slow_one_does_not_ripple(right):
    """Aluminium, at 2e-4 and 1e-9, is a million times as fast as nickel."""
    layers = [("BCC_A2", x, None) for x in ([9.943e-3, 1.674e-4], [4.123e-3, 1e-9])]
    edges, times = [0, 34.72 * UM, 62 * UM], [1.06e4, 7.5e12]
    right(job("kawin_nicral_tdb.tdb", "NI AL CR", 1064.0, layers, edges, times), 800)


def test_a_held_side_that_bends_the_path_gives_kawins_profile(right):
    layers = [("BCC_A2", [0.4521, 0.3357], None)]
    alloy = job("kawin_fecrni_db.tdb", "CR FE NI", 1612.0, layers, [0, 257.4 * UM], [49.3])
    right(replace(alloy, held=np.array([0.62747, 0.3453, 0.02723])), 400)


def test_a_frames_cell_with_a_steep_interface_has_the_potential_of_its_composition(right):
    layers = [("FCC_A1", [0.6804], None), ("BCC_A2", [0.0], None)]
    edges, times = [0, 1.85 * NM, 5.5 * NM], [10, 1e6, 3e11]
    right(job("kawin_nicral_tdb.tdb", "NI CR", 881.0, layers, edges, times, alloy=[0.3]), 800)


@pytest.mark.parametrize(("dilution", "warned"), [(1, True), (1e-2, False)])
def test_diffusivities_that_need_cross_fluxes_are_warned_of(tmp_path, dilution, warned):
    """At full strength chromium's profile is 13% from that of kawin, which has none."""
    ends = dilution * np.array([[0.0033, 0.033], [0.00395, 0.0311]])
    layers = [("FCC_A1", x, None) for x in ends]
    couple = job(
        "kawin_nicral_tdb_diff.tdb", "NI CR AL", 844.0, layers, [0, 227 * UM, 437 * UM], [0.1]
    )
    run = pipelines.run(couple.without_width().case(), tmp_path / "out", report=False, workers=1)
    assert any("cross-flux" in line for line in run.warnings) == warned
    assert criteria.profile(couple, read(couple, run)).passed != warned


def test_a_tie_line_that_no_branch_reaches_is_refused_by_that_name(tmp_path):
    """pycalphad finds the nickel-rich phase beside this chromium disordered."""
    layers = [("FCC_A1", [0.028, 0.685], 1e-18), ("BCC_A2", [0.0012, 0.0324], 1e-18)]
    couple = job("kawin_nicral_tdb.tdb", "AL NI CR", 906.0, layers, [0, 5 * NM, 20 * NM], [1.0])
    assert not any(coat.state.ordered for coat in couple.coats)
    case = couple.without_width().case()
    case["phases"]["FCC_L12"] = case["phases"].pop("FCC_A1")
    case["initial"][1] |= {"phase": "FCC_L12", "composition": "equilibrium"}
    with pytest.raises(solver.SetupError, match=r"branch of FCC_L12 ends before they meet"):
        pipelines.run(case, tmp_path / "out", report=False, workers=1)


@slow
def test_a_trace_that_drifts_with_a_fast_elements_flux_stays_positive(right):
    """Nickel is 1e7 times as slow as aluminium, and falls fiftyfold within a cell."""
    layers = [("BCC_A2", x, None) for x in ([1e-6, 0.004917], [5.119e-5, 0.01715])]
    edges = [0, 92.3 * UM, 177.5 * UM]
    right(job("kawin_nicral_tdb.tdb", "NI AL CR", 951.0, layers, edges, [1.34e6, 1.56e16]), 1500)


@slow
def test_a_profile_passes_the_step_at_a_curie_line(right):
    """This chromium has one at 0.165 at% Ni, in which X jumps by 4e-6."""
    layers = [("FCC_A1", [0.5171], None), ("BCC_A2", [0.001547], 1.67e-20)]
    couple = job("al-cr-ni", "NI CR", 950.0, layers, [0, 11.9 * NM, 57.8 * NM], [39.2, 2e8], [0.3])
    right(replace(couple, settled={"solver": {"tolerance": 2.5e-4}}), 2000)


def test_a_moment_past_a_branchs_end_neither_stops_a_run_nor_is_warned_of(right):
    """The particle collapses at 0.435 s, and leaves its nickel in the matrix for 1e-4 s."""
    layers = [("FCC_A1", [0.6762], None), ("BCC_A2", [0.06434], None)]
    edges, keys = [0, 1.85 * NM, 7.5 * NM], {"alloy": [0.35], "shape": "sphere", "energy": 0.0736}
    times = [1e-4, 0.18, 0.68, 3500]
    found = right(job("kawin_fecrni_db.tdb", "NI CR", 1282.0, layers, edges, times, **keys), 800)
    assert not found.warnings


@slow
def test_a_cliff_that_crosses_few_cells_is_in_kawins_place(right):
    layers = [("FCC_A1", [x], None) for x in (0.97836, 0.001024)]
    edges = [0, 84.84 * UM, 151.5 * UM]
    right(job("al-cr-ni", "NI AL", 758.0, layers, edges, [3020, 2.77e15], alloy=[0.98]), 3000)


def test_a_potential_may_rest_on_the_step_at_a_curie_line(right):
    """States on demand have that step exactly, so no potential gives the amounts within it."""
    layers = [("BCC_A2", [2.871e-4, 1.875e-3], 9.86e-18)]
    alloy = job("al-cr-ni", "AL NI CR", 951.0, layers, [0, 26 * NM], [0.2])
    held = np.array([2.871e-4, 1 - 2.871e-4 - 4.298e-4, 4.298e-4])
    settled = {"solver": {"tolerance": 2.5e-4}, "tables": {"method": "on-demand"}}
    right(replace(alloy, held=held, settled=settled), 2000)


@slow
def test_a_scarce_element_may_be_1e12_times_as_fast_as_the_one_that_sets_the_pace(right):
    layers = [("FCC_L12", [0.1956, 2.785e-5], None), ("FCC_A1", [0.05777, 7.67e-4], None)]
    edges, times = [0, 13.728 * NM, 40.04 * NM], np.geomspace(2e-10, 2e9, 9)
    keys = {"alloy": [0.1, 5e-4], "shape": "cylinder", "energy": 0.075}
    right(job("kawin_nicral_tdb_diff.tdb", "NI CR AL", 827.0, layers, edges, times, **keys), 1500)


def test_an_interface_that_leaves_the_tables_before_its_bulk_has_them_widened(tmp_path):
    """The particle's own pressure takes its interface 1.5 RT past the first range."""
    layers = [("AUSN_B81", [0.5], 3.36e-13), ("HCP_A3", [0.1524], 7.75e-15)]
    keys = {"alloy": [0.3], "shape": "sphere", "energy": 0.747}
    gold = job("AuSn-13Don.tdb", "SN AU", 476.0, layers, [0, 3.1 * NM, 10 * NM], [5e-5], **keys)
    left = []
    for settled in {}, {"tables": {"mu": {"SN": [-60e3, 0.0]}}}:
        case = replace(gold, settled=settled).without_width().case()
        run = pipelines.run(case, tmp_path / "out", report=False, workers=1, overwrite=True)
        left.append(np.ptp(run.history["fraction_AUSN_B81"]))
    assert left[0] == pytest.approx(left[1], rel=0.005)


@pytest.mark.parametrize(
    ("database", "components", "kelvin", "seed", "matrix", "x", "alloy"),
    [
        # The seed's lowest state at the matrix's potentials is on a branch that is rich in Al.
        ("COST507.tdb", "AL ZN SI", 568.0, "HCP_ZN", "DIAMOND_A4", [4.5e-4, 0.0244], None),
        # The tie-line lies 12 RT from the matrix.
        ("COST507.tdb", "MG MN AL", 654.0, "AL6MN", "FCC_A1", [0.0935, 0.0306], None),
        # The whole matrix could order, on a branch that has no tie-line.
        ("kawin_nicral_tdb_diff.tdb", "NI CR AL", 683.0, "FCC_L12", "FCC_A1", [0.05, 0.049], None),
        # The seed dissolves, and its lowest state is hardly ordered.
        ("issue43.tdb", "CR NI AL", 993.0, "GAMMA_PRIME", "FCC_A1", [0.0112, 0.009], [0.01, 0.1]),
        # The matrix lacks one of the seed's elements, and the stable branch is far from it.
        ("al-cr-ni", "NI CR AL", 905.0, "BCC_B2", "FCC_A1", [1e-9, 0.1233], [0.03, 0.11]),
        ("crtiv_ghosh.tdb", "V CR TI", 882.0, "LAVES_C15", "HCP_A3", [1e-9, 9.4e-4], [1e-9, 0.1]),
    ],
)
def test_a_seed_in_equilibrium_takes_a_branch_that_has_a_tie_line(
    tmp_path, database, components, kelvin, seed, matrix, x, alloy
):
    layers = [(seed, alloy or x, 1e-15), (matrix, x, 1e-15)]
    couple = job(database, components, kelvin, layers, [0, 10 * NM, 30 * NM], [1e-9])
    first, second = couple.coats
    couple = replace(couple, coats=(replace(first, x=first.state.x, typed=False), second))
    couple = replace(couple, settled={"tables": {"method": "on-demand"}})
    run = pipelines.run(couple.case(), tmp_path / "out", report=False, workers=1)
    assert [str(e) for e in criteria.first_frame(couple, read(couple, run)) if not e.passed] == []


def test_a_nearly_pure_particle_keeps_wulffs_shape_as_it_ripens(tmp_path):
    """With σ ∝ 1 + ε cos 4θ, its radii along and between its axes are as 1 + ε to 1 − ε."""
    database = Path(pycalphad.__file__).parent / "tests" / "databases" / "COST507.tdb"
    alloy = {"database": str(database), "components": ["SI", "AL"], "molar_volume": 1e-5}
    seed = {"phase": "DIAMOND_A4", "composition": "equilibrium", "rotation": "45 deg"}
    balls = ({"centre": [at * UM] * 2, "radius": r * UM} for at, r in ((0, 0.4), (1.2, 0.33)))
    case = {
        "system": alloy | {"temperature": 773},
        "phases": {"FCC_A1": {"diffusivity": 1e-13}, "DIAMOND_A4": {"diffusivity": 1e-18}},
        "interface": {"energy": 0.35, "anisotropy": {"cubic": 0.02}},
        "domain": {"size": [1.2 * UM] * 2},
        "initial": [
            {"phase": "FCC_A1", "composition": {"SI": 0.0082}},
            *(seed | {"region": {"ball": ball}} for ball in balls),
        ],
        "time": {"end": 5e5, "outputs": [1e5, 2e5, 3e5, 5e5]},
    }
    run = pipelines.run(case, tmp_path / "out", report=False, workers=1)
    for h in run.fields["phase_fraction"].sel(phase="DIAMOND_A4").to_numpy()[1:]:
        rise = logit(h[: len(h) // 2, : len(h) // 2].clip(1e-12, 1 - 1e-12))
        at = np.arange(len(rise)) + 0.5
        along = np.hypot(np.interp(0, -rise[0], at), 0.5)
        ratio = np.sqrt(2) * np.interp(0, -rise.diagonal(), at) / along
        assert ratio - 1 == pytest.approx(0.04 / 0.98, rel=0.15)


def test_the_first_example_does_not_shake_at_a_tight_tolerance(tmp_path):
    """B2 starts 50 kJ/mol from γ′, so their interface is held, and the hold comes and goes."""
    keys = {"interface.width": 0.3 * UM, "solver.tolerance": 2e-4, "time.end": 1000}
    run = pipelines.run("ni-al-planar", tmp_path / "out", overrides=keys, report=False, workers=1)
    assert run.status == "finished"
    assert len(run.history) < 700


@slow
def test_a_couple_across_a_critical_point_is_kawins(right):
    """Just above the miscibility gap, L changes by decades within a fraction of RT."""
    layers = [("BCC_A2", [x], None) for x in (1e-6, 0.9624)]
    edges, times = [0, 2.31 * UM, 5.25 * UM], [2050, 1e13]
    right(job("kawin_fecrni_db.tdb", "CR FE", 941.0, layers, edges, times), 3000)
