from .errors import ConvergenceError as ConvergenceError
from .errors import SetupError as SetupError
from .simulation import Simulation as Simulation
from .term import Term as Term
