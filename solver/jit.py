"""How the solver's kernels are compiled."""

from pfpipe.precompute.kernel_cache import compiler

# No reassociation: a face's flux must come out the same from both of its cells.
_LIBERTIES = {"nsz", "arcp"}

kernel = compiler(fastmath=_LIBERTIES)
#: a small function, compiled into each kernel that calls it
inlined = compiler(fastmath=_LIBERTIES, inline="always")
#: for sums that may be reordered, which lets them use vector instructions
summing_kernel = compiler(fastmath={"reassoc", "contract"})
#: for small dense matrices: free to reorder sums and to fuse products into them
algebra = compiler(fastmath=_LIBERTIES | {"reassoc", "contract"})

Size = tuple[int, ...]


def unrolled(size: int) -> Size:
    """A size that a kernel reads with len(), and so knows when it is compiled."""
    return (0,) * size
