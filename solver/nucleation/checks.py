"""Refuse nucleation that a problem cannot have."""

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.errors import SetupError
from pfpipe.solver.nucleation import sites
from pfpipe.solver.problem import Nucleation, Problem, liquids

_WETTING = 0.02  # of the nucleus's own σ: with less left, no barrier is worth the name


def check_rules(problem: Problem) -> None:
    """What needs neither the tables nor the starting structure."""
    if not problem.nucleation:
        return
    domain, interface = problem.domain, problem.interface
    unable = {
        "a mesh or a quarter disc": (domain.shape in ("mesh", "quarter-disc"), 'shape = "box"'),
        'solver.engine = "terms"': (problem.numerics.engine == "terms", '"compiled"'),
        'kinetics = "paper"': (interface.kinetics == "paper", "the default"),
        "paraequilibrium": (interface.partitioning == "paraequilibrium", "local equilibrium"),
        "a periodic line": (domain.dimension == 1 and bool(domain.periodic), "closed ends"),
    }
    for what, (found, cure) in unable.items():
        if found:
            raise SetupError(f"nucleation: it does not work with {what}. Use {cure}.")
    for index, rule in enumerate(problem.nucleation):
        if fault := _fault(problem, rule):
            raise SetupError(f"nucleation[{index}].{fault}")


def _fault(problem: Problem, rule: Nucleation) -> str:
    names, on_line = [phase.name for phase in problem.phases], problem.domain.dimension == 1
    pair = rule.sites if isinstance(rule.sites, tuple) else ()
    if unknown := [name for name in (rule.phase, *pair) if name not in names]:
        return f"phase: {unknown[0]!r} is none of {', '.join(names)}."
    if rule.phase in pair:
        return f"sites: {rule.phase} cannot nucleate on itself. Name the phases that it grows from."
    if not set(sites.hosts(problem, rule)) - {rule.phase}:
        return f"phase: {rule.phase} is the phase that it would grow from. Name the new one."
    if on_line:
        unfit = rule.undercooling and (rule.undercooling[1] or not liquids(problem).any())
        if unfit or rule.sites == "junctions" or rule.site_density:
            return (
                "sites: on a line or a radius a new phase is a layer at an interface or at the end "
                "of a melt, which has no site_density or junctions, and no undercooling but a "
                "melt's mean. Leave those out, or use two or three dimensions."
            )
        return ""
    if rule.undercooling and not rule.site_density:
        return "site_density: is missing. Give the inoculants in a m³, such as 1e13."
    for host in sites.hosts(problem, rule):
        own = sites.pair_energy(problem, rule.phase, host)
        if sites.nucleus_energy(problem, rule, host) < _WETTING * own:
            return (
                f"sites: with these energies {rule.phase} wets them, so it has no barrier and "
                "would fill every cell there at once. Paint it as a film, or raise its "
                "interface.pair_energy. On a line it forms as a layer."
            )
    return ""


def check_sites(problem: Problem, painted: Ints, contacts: Ints) -> None:
    """From the phases of the `painted` grains, and the faces (phases, phases) that they share."""
    new = [sites.phase_index(problem, rule.phase) for rule in problem.nucleation]
    grains = np.bincount(painted, minlength=len(problem.phases))
    for index, rule in enumerate(problem.nucleation):
        others = [phase for phase in new if phase != new[index]]
        if problem.domain.dimension == 1 and len(painted) < 2 and not liquids(problem)[painted[0]]:
            raise SetupError(
                f"nucleation[{index}]: on a line or a radius a new phase is a layer at an "
                "interface, and this structure has none. Particles need domain.size in two or "
                "three dimensions."
            )
        if rule.sites == "junctions":
            lacking = len(painted) < 3 and not others
        elif isinstance(rule.sites, tuple):
            a, b = (sites.phase_index(problem, name) for name in rule.sites)
            absent = any(not grains[side] and side not in others for side in (a, b))
            # Layers may come to touch, as one between them goes.
            apart = grains[a] < 2 if a == b else not contacts[a, b] and len(painted) < 3
            lacking = absent or (apart and a not in others and b not in others)
        else:
            lacking = False
        if lacking:
            kind = rule.sites if rule.sites == "junctions" else f"{'/'.join(rule.sites)} boundary"
            raise SetupError(
                f"nucleation[{index}].sites: the structure has no {kind}, and nothing in the case "
                "can make any. Paint the grains, as region.voronoi does, or use other sites."
            )


def reserved_grains(problem: Problem, painted: Ints, rotations: Floats) -> list[int]:
    """The phases of grains that a run has from its start, before they fill any cell.

    The interfaces' constants depend on the pairs that can meet, and must not change on the way.
    """
    turned, added = bool((rotations != np.eye(3)).any()), list[int]()
    for rule in problem.nucleation:
        phase = sites.phase_index(problem, rule.phase)
        several = problem.domain.dimension > 1 and (
            turned or rule.variants > 1 or len(rule.rotations)
        )
        added += [phase] * (1 + bool(several) - int((painted == phase).sum()) - added.count(phase))
    return added
