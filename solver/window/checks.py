"""Refuse a moving window where it would not give what a long box gives."""

from pfpipe.solver.errors import SetupError
from pfpipe.solver.problem import Problem

_ROOM = 3.0  # widths between the front and either end, which its tails need


def check_window(problem: Problem) -> None:
    """What needs neither the tables nor the width."""
    window, domain = problem.window, problem.domain
    if window is None:
        return
    if domain.shape != "box":
        raise SetupError(
            f'domain.follow: only a "box" can move, and not a {domain.shape}. Use one.'
        )
    axis = "xyz"[window.axis]
    if window.axis >= domain.dimension:
        raise SetupError(f"domain.follow: this domain has no {axis} axis. Name one that it has.")
    gradient = problem.temperature_gradient if problem.has_gradient else (0.0,) * 3
    faults = {
        f"the {axis} axis is periodic, so it has no ends. Take it out of domain.periodic": (
            window.axis in domain.periodic
        ),
        f"the window moves towards greater {axis}, where the melt must be the warmer. Turn the "
        "case round, so that system.temperature_gradient is positive": gradient[window.axis] < 0,
        "it needs equal cells. Leave out domain.graded and interface.adaptive": problem.is_graded,
        "the solid that has left would no longer bear its load. Leave out [mechanics], or use a "
        "long box": problem.mechanics is not None,
        "the melt that enters would not have felt the open sides. Leave out [reservoirs], or use a "
        "long box": bool(problem.reservoirs),
    }
    for fault in (text for text, found in faults.items() if found):
        raise SetupError(f"domain.follow: {fault}.")


def check_room(problem: Problem) -> None:
    """The front must lie clear of both ends."""
    if (window := problem.window) is None:
        return
    needed, length = _ROOM * problem.interface.width, problem.domain.size[window.axis]
    if min(window.front_at, 1 - window.front_at) * length < needed:
        raise SetupError(
            f"domain.front_at: the front needs {needed:.2g} m, three widths, to either end of the "
            "window. Keep it nearer the middle, or make domain.size longer."
        )
