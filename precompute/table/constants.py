"""The gas constant in J/(mol K), to two roundings that differ by 4.5 parts in a million.

A table's energies rest on `CALPHAD_R`, so whatever makes or continues them must use that.
The solver's own scales, such as RT in a tolerance, use the SI's `GAS_CONSTANT`.
"""

from pfpipe.tdb.constants import CALPHAD_R

__all__ = ["CALPHAD_R", "GAS_CONSTANT"]

GAS_CONSTANT = 8.314462618
