"""The constants that a database's expressions take for granted."""

CALPHAD_R = 8.3145  # J/(mol K): the gas constant as pycalphad rounds it
STANDARD_PRESSURE = 101325.0  # Pa
