"""What a user should know of a run's nucleation, once it has ended."""

import logging
import math

_log = logging.getLogger(__name__)

_FEW = 10  # particles, whose mean radius is then uncertain by a tenth


def warn_of_nucleation(row: dict[str, float]) -> None:
    """From the last row: of a phase that never formed, or has too few particles for a mean."""
    for name in (key.removeprefix("nuclei_") for key in row if key.startswith("nuclei_")):
        force, count = row[f"driving_force_{name}"], row.get(f"particles_{name}", math.nan)
        if row[f"nuclei_{name}"] or count > 0:
            if 0 < count < _FEW:
                _log.warning(
                    "Only %d particles of %s are left at the end, so their number and mean radius "
                    "are one draw among many. A larger domain.size holds more.",
                    *(count, name),
                )
            continue
        if math.isnan(force):
            cause = "the run ends with none of its sites, or none at which the database has it"
        elif force <= 0:
            cause = "it has no driving force at the end"
        elif math.isnan(count):
            cause = "it is hardly more stable than its neighbours, or they are too thin"
        else:
            cause = (
                f"its driving force of {force:.3g} J/mol gave too low a rate for this domain and "
                "time. A larger domain.size or other sites may show some"
            )
        _log.warning("No %s has nucleated: %s.", name, cause)
