"""All that reaches into numba: it is why pyproject.toml names one minor version of it."""

from pfpipe.precompute.compiling.importing import import_numba

import_numba()
