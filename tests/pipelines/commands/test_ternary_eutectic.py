"""A line that freezes into three solids, in an ideal alloy whose Scheil path has a closed form.

The first solid takes the share K of each solute's mole fraction in the melt. The others are pure.
"""

from itertools import pairwise

import numpy as np
import pytest
from scipy.constants import gas_constant as R
from scipy.optimize import brentq

from pfpipe.pipelines import run

K, ALLOY, SIZE = 0.2, {"SI": 0.05, "MG": 0.01}, 10e-6
FUSION = {"AL": (1000.0, 10.0), "SI": (1200.0, 40.0), "MG": (1150.0, 50.0)}  # K, J/(mol K)
DATABASE = "".join(f"ELEMENT {name} BLANK 1 0 0 !\n" for name in FUSION) + "".join(
    f"PHASE {name} % 1 1 !\nCONSTITUENT {name} :{','.join(energies)}: !\n"
    + "".join(f"PARAMETER G({name},{of};0) 300 {g}; 2000 N !\n" for of, g in energies.items())
    for name, energies in {
        "LIQUID": {name: f"{kelvin * s}-{s}*T" for name, (kelvin, s) in FUSION.items()},
        "SOLID": {"AL": "0"}
        | {
            name: f"{kelvin * s}-{s + R * np.log(K)}*T"
            for name, (kelvin, s) in FUSION.items()
            if name != "AL"
        },
        "SECOND": {"SI": "0"},
        "THIRD": {"MG": "0"},
    }.items()
)


def saturated(name, kelvin):
    """An element's mole fraction in a melt beside its pure solid."""
    melting, entropy = FUSION[name]
    return np.exp(-entropy * (melting - kelvin) / (R * kelvin))


def solutes(kelvin):
    """Their sum in a melt beside the first solid."""
    return (1 - saturated("AL", kelvin)) / (1 - K * saturated("AL", kelvin))


EUTECTIC = brentq(lambda t: solutes(t) - saturated("SI", t) - saturated("MG", t), 700, 999)
LIQUIDUS = brentq(lambda t: solutes(t) - sum(ALLOY.values()), 700, 1000)


def scheil():
    """The liquid that reaches the eutectic, and the amounts of the second and third solids."""
    start = brentq(lambda t: solutes(t) * ALLOY["SI"] / 0.06 - saturated("SI", t), 700, 999)
    kelvins = np.linspace(start, EUTECTIC, 5000)
    melts = np.column_stack([saturated("SI", kelvins), solutes(kelvins) - saturated("SI", kelvins)])
    liquid, second = (melts[0, 0] / ALLOY["SI"]) ** (1 / (K - 1)), 0.0
    for before, melt in pairwise(melts):
        frozen = np.linalg.solve(np.column_stack([melt - K * melt, melt - [1, 0]]), melt - before)
        second, liquid = second + liquid * frozen[1], liquid * (1 - frozen.sum())
    last = liquid * melts[-1] * (1 - K) / (1 - K * melts[-1].sum())
    return liquid, second + last[0], last[1]


def casting(folder):
    (folder / "alloy.tdb").write_text(DATABASE)
    return {
        "system": {
            "database": str(folder / "alloy.tdb"),
            "components": ["SI", "MG", "AL"],
            "composition": ALLOY,
            "temperature": [[0, LIQUIDUS + 5], [400, EUTECTIC - 15]],
            "molar_volume": 1e-5,
        },
        "phases": {
            "liquid": {"diffusivity": 3e-9},
            "solid": {"diffusivity": 1e-16},
            "second": {},
            "third": {},
        },
        "interface": {"energy": 0.1},
        "domain": {"size": [SIZE]},
        "initial": [{"phase": "liquid"}],
        "nucleation": [{"phase": name} for name in ("solid", "second", "third")],
        "time": {"end": 400},
    }


@pytest.fixture(scope="module")
def cast(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ternary")
    return run(casting(folder), folder / "out")


@pytest.mark.slow
def test_three_solids_grow_together_as_scheil_has_it(cast):
    history, (liquid, second, third) = cast.history, scheil()
    assert not cast.warnings
    began = history[history["nuclei_third"] > 0].iloc[0]
    assert began["fraction_liquid"] == pytest.approx(liquid, rel=0.05)
    assert 0 < EUTECTIC - history["temperature"][history["fraction_liquid"] < 1e-6].max() < 1
    last = history.iloc[-1]
    assert last[["nuclei_solid", "nuclei_second", "nuclei_third"]].tolist() == [1, 1, 1]
    assert last["fraction_second"] == pytest.approx(second, rel=0.02)
    assert last["fraction_third"] == pytest.approx(third, rel=0.02)
    assert np.ptp(history["x_MG"]) < 1e-10


@pytest.mark.slow
def test_a_later_run_dissolves_the_third_solid_and_some_of_the_second(cast, tmp_path):
    case, kelvin, diffusivity = casting(tmp_path), EUTECTIC - 15, 1e-13
    del case["system"]["composition"], case["nucleation"]
    case["system"]["temperature"], case["initial"] = kelvin, [{"run": str(cast.path)}]
    case["phases"]["solid"]["diffusivity"] = diffusivity
    case["time"] = {"end": 4 * SIZE**2 / diffusivity, "outputs": 2}
    last = run(case, tmp_path / "out", report=False).history.iloc[-1]
    solubility = K * saturated("SI", kelvin)
    second = (ALLOY["SI"] - solubility) / (1 - solubility)
    assert last["fraction_second"] == pytest.approx(second, rel=0.005)
    assert last["fraction_third"] < 1e-8 and K * saturated("MG", kelvin) > ALLOY["MG"]
