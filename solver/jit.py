"""How the solver's kernels are compiled."""

from pfpipe.precompute.jit import algebra, inlined, kernel, summing_kernel

__all__ = ["Size", "algebra", "inlined", "kernel", "summing_kernel", "unrolled"]

Size = tuple[int, ...]


def unrolled(size: int) -> Size:
    """A size that a kernel reads with len(), and so knows when it is compiled."""
    return (0,) * size
