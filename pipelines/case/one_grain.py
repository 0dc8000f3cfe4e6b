"""A case of one grain, which has no interface."""

from pfpipe.pipelines.case.schema import Case
from pfpipe.pipelines.case.section import KeyProblem

NEEDED = 'Add it, such as energy = "0.5 J/m^2". Only a single grain can do without.'


def check_one_grain(case: Case) -> None:
    """Refuse a case without `[interface]` whose coats make a second grain."""
    if cause := second_grain(case):
        raise KeyProblem("interface", f"is missing, and {cause}. {NEEDED}")


def second_grain(case: Case, nuclei: bool = True) -> str:
    """Which coat makes a second grain, and how; "" if none does. `nuclei` count too."""
    first = case.initial[0]
    for index, coat in enumerate(case.initial):
        region = coat.region
        if region and region.voronoi and (index or region.voronoi.grains > 1):
            cause = "makes grains of its own"
        elif region and region.image and (index or len(region.image.painted) > 1):
            cause = "makes a grain of each label of its image"
        elif region and (region.particles or region.image) and (coat.variants or 1) > 1:
            cause = "has several variants"
        elif not index:
            continue
        elif first.run or (first.region and (first.region.voronoi or first.region.image)):
            cause = "adds a grain"
        elif coat.phase != first.phase:
            cause = f"adds a second phase, {coat.phase}"
        elif (coat.grain, coat.rotation) != (
            first.grain,
            first.rotation,
        ) or coat.rotation == "random":
            cause = "is another grain, by its label or its rotation"
        else:
            continue
        return f"initial[{index}] {cause}"
    return "nucleation makes new grains" if case.nucleation and nuclei else ""
