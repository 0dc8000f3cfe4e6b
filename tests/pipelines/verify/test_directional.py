"""Directional runs from a case: their tables, their width, and what they refuse."""

import numpy as np
import pytest

from pfpipe import pipelines, precompute
from pfpipe.pipelines.verify import directional
from pfpipe.pipelines.verify.directional import BINARY, LENGTH, TERNARY, growth_case
from pfpipe.solver import ConvergenceError


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    (path := tmp_path_factory.mktemp("database") / "ideal.tdb").write_text(directional.database())

    def make(alloy=BINARY, end=0.1):
        own = growth_case(alloy, end)
        own["system"]["database"] = str(path)
        return own

    return make


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"system.temperature_gradient": "20 K/um"}, "holds only from 300 to 2000 K"),
        ({"system.temperature_gradient": 10}, "a bare 10 means 10 K/m"),
        ({"system.temperature_gradient": "10 K"}, "cannot be converted to K/m"),
        ({"system.temperature_gradient": ["10 K/mm", 0]}, "each of the domain's 1 axes"),
        ({"system.temperature_gradient": "-10 K/mm"}, "melt must be the warmer"),
        ({"domain.follow": "y"}, "no y axis"),
        ({"domain.front_at": 1}, "front_at"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(case, tmp_path, change, words):
    with pytest.raises(pipelines.errors.BAD_INPUT, match=words):
        pipelines.run(case(), tmp_path / "out", overrides=change)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("typed", ["10 K/mm", "100 K/cm", "10 °C/mm", "0.01 K/µm", 1e4])
def test_a_gradient_is_read_as_people_type_it(case, typed):
    loaded = pipelines.load_case(case(), {"system.temperature_gradient": [typed]})
    assert loaded.system.temperature_gradient == pytest.approx([1e4])


@pytest.mark.slow
def test_the_chosen_width_resolves_the_shortest_wave_that_grows(case):
    """Against the dilute alloy's textbook lengths, where the tips grow: at its liquidus."""
    changes = {"domain.size": [8 * LENGTH, LENGTH], "system.temperature_gradient": [5e4, 0]}
    own = case()
    solidus, liquidus = directional.freezing_range(BINARY)
    own["system"]["temperature"] = [[0, liquidus - 0.5], [0.1, liquidus - 1]]
    own["interface"]["energy"] = 0.005
    width = pipelines.build_problem(pipelines.load_case(own, changes)).interface.width
    k, span = directional.partition(BINARY, liquidus)[0], liquidus - solidus
    capillary = 0.005 * 1e-5 / directional.ENTROPY / (k * span)
    wave = 2 * np.pi * np.sqrt(capillary * LENGTH / (1 - LENGTH * 5e4 / span))
    assert width == pytest.approx(wave / 3, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("alloy", "method"), [(BINARY, "dense"), (TERNARY, "on-demand")])
def test_tables_grow_with_a_lagging_window_and_it_resumes_exactly(case, tmp_path, alloy, method):
    """The interface's own drag needs 40 K to keep up with the isotherms."""
    own = case(alloy, 1.0)
    own["interface"] |= {"mobility": 2e-12, "width": "2 um"}
    own |= {"tables": {"method": method}, "time": {"end": 1.0, "outputs": [0.7, 1.0]}}
    own["domain"] |= {"size": [6 * LENGTH]}
    whole = pipelines.run(own, tmp_path / "whole", report=method == "dense")
    first = precompute.open_tables(pipelines.case_tables(own)).temperatures[0]
    coldest = float(whole.fields["temperature"][-1].min())
    assert precompute.open_tables(whole.tables).temperatures[0] < coldest < first
    assert whole.fields["window_offset"][-1] == whole.history["window_offset"].iloc[-1] > 0
    early = {"time.end": 0.7, "time.outputs": 1}
    pipelines.run(own, tmp_path / "parts", overrides=early, report=False)
    parts = pipelines.run(own, tmp_path / "parts", resume=True, report=False)
    assert parts.fields.load().equals(whole.fields.load())
    if method == "dense":
        with pytest.raises(ConvergenceError, match="--tables over more temperatures"):
            pipelines.simulate(own, tmp_path / "given", tables=pipelines.case_tables(own))


@pytest.mark.slow
def test_a_check_compares_all_that_has_frozen(case, tmp_path):
    run = pipelines.run(case(), tmp_path, overrides={"domain.front_at": 0.13}, report=False)
    results = pipelines.check(tmp_path).results
    last = run.history.iloc[-1]
    assert last["window_offset"] > 0.2 * LENGTH
    assert "fraction_solid" not in results
    frozen = results["amount_solid"]
    assert frozen.values[-1] == pytest.approx(last["interface_1"] + last["window_offset"], rel=1e-3)
    assert abs(frozen.errors[-1]) < 0.02 * frozen.effect


@pytest.mark.slow
def test_a_directional_run_starts_a_homogenisation(case, tmp_path):
    own = case()
    own["domain"] = {"size": [4 * LENGTH]}
    cast = pipelines.run(own, tmp_path / "cast", report=False)
    del own["system"]["temperature_gradient"]
    own["system"]["temperature"], own["initial"] = 990, [{"run": str(cast.path)}]
    held = pipelines.run(own, tmp_path / "held", overrides={"time.end": 1e-3}, report=False)
    assert "temperature" not in held.fields
    assert held.history["x_CU"][0] == pytest.approx(cast.history["x_CU"].iloc[-1], rel=1e-6)
