"""How the minimiser is compiled: one cached kernel, with all its parts inlined."""

from typing import Any

import numba

from pfpipe.precompute.kernel_cache import compiler

# The kernel allocates nothing, so its arrays need no reference counts.
kernel = compiler(_nrt=False)
_PRIVATE: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
part = numba.njit(forceinline=True, error_model="numpy", **_PRIVATE)
