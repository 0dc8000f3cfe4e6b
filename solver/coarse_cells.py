"""Interfaces on a box with three cells to their width l, where six is the rule.

    ½ κ (Δφ/Δx)² (1 + c Δφ²)    on each face,    c = 7/18

Plain differences lose (2/15) (Δx/l)² Σnᵢ⁴ of σ, where n is the normal. The further term gives back
just that, in every direction: at three cells to a width σ is then within 0.1%, and not 1.6%. The
barrier that a flat interface meets from cell to cell falls from 1e-3 σ to a quarter of that.

That serves the multi-well alone. An energy of ψ, such as a costly pair's, turns twice as sharply.
"""

from collections.abc import Iterator
from itertools import combinations

from pfpipe.solver.initial.regions import Image, Voronoi
from pfpipe.solver.problem import Problem, layer_axis, liquids

QUARTIC = 7 / 18
FINE, COARSE, COARSEST = 6, 3, 2.5  # cells to a width. With the last, a flat facet may stick
NEARLY = 11 / 12  # of either, which does as well
_ALIKE = 1.02  # the ratio of energies up to which the multi-well has all of them
_WETTED = 2.2  # the ratio from which a film parts two grains, so that they have no boundary


def allows_coarse_cells(problem: Problem) -> bool:
    """Whether it is a box of solids whose interfaces all have one isotropic energy."""
    interface, domain = problem.interface, problem.domain
    if domain.shape != "box" or layer_axis(problem) is not None:
        return False
    if interface.kinetics == "paper" or interface.anisotropy or interface.mobility_anisotropy:
        return False
    if problem.nucleation or problem.window or liquids(problem).any():
        return False
    energies = dict(_energies(problem))
    least = min(energies.values(), default=interface.energy)
    return not any(phase.misorientation for phase in problem.phases) and all(
        energy <= _ALIKE * least or (energy >= _WETTED * least and _are_particles(problem, pair))
        for pair, energy in energies.items()
    )


def coarseness(problem: Problem) -> float:
    """How many times its cells are larger than fine ones: from one to two."""
    if not allows_coarse_cells(problem):
        return 1.0
    cells = problem.interface.width / max(problem.domain.spacing)
    return 1.0 if cells >= NEARLY * FINE else FINE / max(cells, COARSE)


def _energies(problem: Problem) -> Iterator[tuple[frozenset[str], float]]:
    """Of the pairs that its grains may form."""
    names = [phase.name for phase in problem.phases]
    like = [(name,) for name in names if _may_have_boundaries(problem, name)]
    for pair in map(frozenset, [*combinations(names, 2), *like]):
        yield pair, problem.interface.pair_energy.get(pair, problem.interface.energy)


def _may_have_boundaries(problem: Problem, name: str) -> bool:
    coats = [coat for coat in problem.initial if coat.phase == name]
    on_a_frame = not problem.initial or problem.initial[0].region is not None
    return (
        on_a_frame
        or len({(coat.grain, str(coat.rotation)) for coat in coats}) > 1
        or any(coat.variants > 1 or isinstance(coat.rotation, str) for coat in coats)
        or any(isinstance(coat.region, Voronoi | Image) for coat in coats)
    )


def _are_particles(problem: Problem, pair: frozenset[str]) -> bool:
    """Whether a pair is of one phase's grains, and that phase is no matrix or polycrystal."""
    return len(pair) == 1 and not any(
        coat.phase in pair and (coat.region is None or isinstance(coat.region, Voronoi | Image))
        for coat in problem.initial
    )
