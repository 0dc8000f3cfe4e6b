"""Constants that the SI defines exactly."""

Avogadro = 6.02214076e23  # 1/mol
Boltzmann = 1.380649e-23  # J/K
