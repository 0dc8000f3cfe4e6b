"""Stop a run that crawls: its steps are accepted, but it would never reach its end."""

from pfpipe.solver.errors import ConvergenceError
from pfpipe.solver.model import Model

_STEPS = 500  # between looks
_STRUGGLING = 0.1  # rejected attempts to a step
_OF_THE_PAST, _OF_THE_REST = 0.01, 1e-5  # the least that those steps must cover, of either


def cure_for_stall(model: Model) -> str:
    """What a user can change when the steps fail."""
    narrower = "a narrower interface.width or " * (len(model.origin.grain_phase) > 1)
    return f"Try {narrower}more domain.cells."


class Pace:
    """A sudden start or a quench takes short steps too, but they lengthen, and seldom fail."""

    def __init__(self, cure: str) -> None:
        self._cure, self._since, self._steps, self._rejected = cure, 0.0, 0, 0

    def look(self, time: float, until: float, rejected: int) -> None:
        """Count a step that ends on `time`. Raises ConvergenceError."""
        if not self._steps:
            self._since, self._rejected = time, 0
        self._steps, self._rejected = (self._steps + 1) % _STEPS, self._rejected + rejected
        if self._steps or self._rejected < _STRUGGLING * _STEPS:
            return
        covered = time - self._since
        if covered < min(_OF_THE_PAST * time, _OF_THE_REST * (until - time)):
            raise ConvergenceError(
                f"The run stopped converging at t = {time:.6g} s: its last {_STEPS} steps covered "
                f"only {covered:.2g} s. {self._cure}"
            )
