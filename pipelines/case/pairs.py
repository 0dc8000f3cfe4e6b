"""Pairs of a case's phases, and the anisotropy that each of them has."""

from itertools import combinations_with_replacement

from pfpipe.pipelines.case.anisotropy import Anisotropy
from pfpipe.pipelines.case.schema import Case
from pfpipe.pipelines.case.section import KeyProblem, match_name
from pfpipe.precompute.table.freezing import is_liquid
from pfpipe.solver import problem


def split_pair(case: Case, pair: str, key: str = "") -> tuple[str, str]:
    """The two phases of "one/other". A name may itself hold a slash."""
    names = {name.casefold(): name for name in case.phases}
    for cut in (index for index, letter in enumerate(pair[:1000]) if letter == "/"):
        one, other = pair[:cut].strip().casefold(), pair[cut + 1 :].strip().casefold()
        if one in names and other in names:
            return names[one], names[other]
    listed = list(case.phases)
    raise KeyProblem(
        key,
        f'"{pair}" is not a pair of this case\'s phases ({", ".join(listed)}). '
        f'Write it like "{listed[0]}/{listed[-1]}".',
    )


def anisotropies(case: Case, key: str, dimension: int) -> dict[frozenset[str], problem.Anisotropy]:
    """The laws that `interface.KEY` and `interface.pair_KEY` give, for the pairs that have one."""
    everywhere = getattr(case.interface, key)
    typed = getattr(case.interface, f"pair_{key}") or {}
    by_pair = {frozenset(split_pair(case, pair)): (pair, own) for pair, own in typed.items()}
    result = {}
    for pair in map(frozenset, combinations_with_replacement(case.phases, 2)):
        name, own = by_pair.get(pair, ("", everywhere))
        if own is None:
            continue
        where = f'interface.pair_{key}."{name}"' if name else f"interface.{key}"
        bearers = _bearers(case, pair, own, where, bool(name))
        law = own.law(dimension, bearers[0] if len(bearers) == 1 else None)
        if law and bearers:
            result[pair] = law
    return result


def _bearers(case: Case, pair: frozenset[str], own: Anisotropy, key: str, named: bool) -> list[str]:
    """The phases whose grains give the axes."""
    if own.axes is not None:
        known, kind = (sorted(pair), "one of this pair") if named else (case.phases, "a phase")
        return [*pair & {match_name(own.axes, known, f"{key}.axes", kind)}]
    solids = [name for name in pair if not is_liquid(case.phases[name].tdb_phase)]
    if named and not solids:
        raise KeyProblem(key, "liquids have no axes. Remove it.")
    matrix = case.initial[0].phase or next(iter(case.phases))
    return [name for name in solids if name != matrix] or solids
