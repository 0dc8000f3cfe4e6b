"""Whether the cause that a refusal or a failure names is true."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise, product

import numpy as np

from benchmarks.trial.job import Job
from benchmarks.trial.thermodynamics import NoAnswerError, State
from pfpipe.solver.arrays import Floats


def _typed(job: Job, message: str) -> Iterator[tuple[State, Floats]]:
    """The compositions that were typed for the phases that the message names."""
    given = [(coat, coat.x) for coat in job.coats if coat.typed]
    given += [] if job.held is None else [(job.coats[-1], job.held)]
    words = set(re.findall(r"\w+", message))
    return ((coat.state, x) for coat, x in given if {coat.name, coat.state.phase} & words)


def _outside_sublattices(job: Job, message: str) -> bool:
    # Four digits of a compound's own composition are not outside it.
    return any(
        job.system.outside(state.phase, x) > (1e-9 if job.system.is_solution(state.phase) else 2e-3)
        for state, x in _typed(job, message)
    )


def _off_the_branch(job: Job, message: str) -> bool:
    for state, x in _typed(job, message):
        with suppress(NoAnswerError):
            solution = job.system.is_solution(state.phase)
            if solution and not job.system.is_stable(state, x, job.temperature):
                return True
    return False


def _near_a_branch_end(job: Job, message: str) -> bool:
    """Whether pycalphad finds a phase unstable within 0.03 of the composition that is named."""
    system, words = job.system, set(re.findall(r"\w+", message))
    named = {
        e: float(x) for e, x in re.findall(r"(\w+) = (-?\d+(?:\.\d+)?(?:e-\d+)?)", message)[::-1]
    }
    x = np.array([named.get(element, 0.0) for element in system.elements])
    x[system.elements.index(job.components[-1])] += 1 - x.sum()
    axes = np.eye(len(x))
    coats = [coat for coat in job.coats if {coat.name, coat.state.phase} & words] or job.coats
    for coat, more, less in product(coats, axes, axes):
        near = (x + 0.03 * (more - less)).clip(1e-6)
        with suppress(NoAnswerError):
            solution = system.is_solution(coat.state.phase)
            if solution and not system.is_stable(coat.state, near / near.sum(), job.temperature):
                return True
    return False


def _past_a_branch_end(job: Job, message: str) -> bool:
    """Whether pycalphad finds that the phase's branch ends short of the potentials named."""
    potentials, name = re.findall(r"potentials of \((.*?)\) J/mol, (\w+)", message)[0]
    mu = np.array([*map(float, potentials.split(",")), 0.0])[np.argsort(job.components)]
    state = next(coat.state for coat in job.coats if coat.name == name)
    with suppress(NoAnswerError):
        return job.system.ends_before(state, mu, job.temperature)
    return False


def _needs_no_diffusion(job: Job, _: str) -> bool:
    """Whether a coat would lower its Gibbs energy as its neighbour's phase, just as it is."""
    for pair in pairwise(job.coats):
        for own, other in pair, pair[::-1]:
            with suppress(NoAnswerError):
                if job.system.outside(other.state.phase, own.x) > 1e-9:
                    continue
                before, after = (
                    job.system.relaxed([coat.state], own.x, job.temperature).mu @ own.x
                    for coat in (own, other)
                )
                if after < before - 1.0:  # an ordered phase may only have become its parent
                    return True
    return False


def _last_is_missing(job: Job, _: str) -> bool:
    last = job.system.elements.index(job.components[-1])
    return min(coat.x[last] for coat in job.coats) < 0.01


def _weightless(job: Job, message: str) -> bool:
    element = re.findall(r"no mass for (\w+)", message)[0]
    line = rf"ELEM\w*\s+{element}\s+\S+\s+(\S+)"
    return not float(re.findall(line, job.system.database.text, re.IGNORECASE)[0])


TOO_WIDE = "too wide an interface"

_CAUSES: dict[str, tuple[str, Callable[[Job, str], bool]]] = {
    "sublattices allow": ("outside the sublattices", _outside_sublattices),
    "its table covers": ("outside the table's range", _off_the_branch),
    "end of its branch": ("at the end of a branch", _near_a_branch_end),
    "not the database's own": ("past the end of a branch", _past_a_branch_end),
    "outrun.*tolerance": ("a front that needs no diffusion", _needs_no_diffusion),
    "is the last of system": ("the last element is missing", _last_is_missing),
    "spinodal": ("inside a spinodal", _off_the_branch),
    "not ordered there": ("not ordered there", _off_the_branch),
    "no mass for": ("wt% with no masses in the database", _weightless),
    "has reached the right side": ("an interface reached a held side", lambda *_: False),
    "stopped converging": ("stopped converging", lambda job, _: job.careless),
    r"interface\.width|too wide": (TOO_WIDE, lambda job, _: job.careless),
}


def cause(job: Job, message: str) -> tuple[str, bool]:
    """A few words to tally a message under, and whether pycalphad or the draw confirms them."""
    for pattern, (words, is_true) in _CAUSES.items():
        if re.search(pattern, message):
            return words, is_true(job, message)
    return in_general(job, message), False


def in_general(job: Job, message: str) -> str:
    """A message's first sentence, without its names and numbers."""
    names = [
        job.system.database.path.name,
        *job.phases,
        *(coat.state.phase for coat in job.coats),
        *job.system.elements,
    ]
    general = re.sub(rf"\b({'|'.join(map(re.escape, names))})\b(#\d)?", "…", message)
    general = re.sub(r"[-+]?\d[\d.,]*(e[-+]?\d+)?", "…", general.removeprefix("the case: "))
    return general.split(". ")[0][:110]
