"""How kernels are compiled with numba: for the tables, the minimiser and the solver."""

from collections.abc import Callable
from typing import Any, TypeVar

from pfpipe.precompute.compiling.dispatch import Kernel, is_jit_disabled

Function = TypeVar("Function", bound=Callable[..., Any])


def compiler(**options: Any) -> Callable[[Function], Function]:
    """A decorator like `numba.njit(cache=True)`, with IEEE division and no interpreter lock."""

    def compile_lazily(function: Any) -> Any:
        if is_jit_disabled():
            return function
        return Kernel(function, nogil=True, error_model="numpy", **options)

    return compile_lazily


# The interpolation of the tables keeps to IEEE arithmetic.
strict_kernel = compiler()
strict_inlined = compiler(forceinline=True)
#: but free to fuse a product into a sum
fusing_kernel = compiler(fastmath={"contract"})

# The minimiser is one cached kernel. It allocates nothing, so its arrays need no reference counts.
minimiser_kernel = compiler(_nrt=False)
minimiser_inlined = compiler(forceinline=True, _nrt=False)

# The solver does not reassociate: a face's flux must come out the same from both of its cells.
_LIBERTIES = {"nsz", "arcp"}
kernel = compiler(fastmath=_LIBERTIES)
#: a small function, compiled into each kernel that calls it
inlined = compiler(fastmath=_LIBERTIES, forceinline=True)
#: for sums that may be reordered, which lets them use vector instructions
summing_kernel = compiler(fastmath={"reassoc", "contract"})
#: for small dense matrices: free to reorder sums and to fuse products into them
algebra = compiler(fastmath=_LIBERTIES | {"reassoc", "contract"})
