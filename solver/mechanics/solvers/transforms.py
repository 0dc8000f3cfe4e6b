"""Nodal values as sums of the waves that suit each axis and each component's supports."""

import numpy as np

from pfpipe.solver.arrays import Flags, Floats
from pfpipe.solver.deferred import fft
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.parallel import threads

_SHORT = 200  # cells; up to here a matrix product beats a cosine transform, or a prime-sized FFT
_THREADED = 2**15  # cells


class WaveTransform:
    """Transforms along `axes`, periodic ones last, which are the last axes of (components, ...).

    `phases` has each axis's amplitudes (component, wave, corner) at the two ends of a cell.
    """

    def __init__(self, domain: Domain, axes: list[int], held: Flags, precision: type) -> None:
        self._threaded, self._precision = domain.count >= _THREADED, precision
        positions = {axis: k - len(axes) for k, axis in enumerate(axes)}
        self._periodic = [positions[axis] for axis in axes if axis in domain.periodic]
        self._length = length = domain.cells[axes[-1]]
        self.phases = [_phases(domain, held, axis, axis == axes[-1]) for axis in axes]
        self._closed = [
            (positions[axis], held[axis], _matrices(domain.cells[axis], held[axis]))
            for axis in axes
            if axis not in domain.periodic
        ]
        self._fourier = None
        if length <= _SHORT and fft.next_fast_len(length, real=True) != length:
            units = np.eye(2 * (length // 2 + 1)).view(complex)
            matrices = fft.rfft(np.eye(length)).view(float), fft.irfft(units, length)
            self._fourier = [matrix.astype(precision) for matrix in matrices]

    def expand(self, values: Floats) -> np.ndarray:
        """The waves' amplitudes, in a new contiguous array."""
        workers = threads.count() if self._threaded else 1
        work: np.ndarray = values.astype(self._precision, "C", copy=bool(self._closed))
        work = self._along_closed(work, workers, True)
        if self._periodic:
            work = (
                (work @ self._fourier[0]).view(np.result_type(work, np.complex64))
                if self._fourier
                else fft.rfft(work, workers=workers)
            )
            work = fft.fftn(work, axes=self._periodic[:-1], workers=workers, overwrite_x=True)
        return np.ascontiguousarray(work)

    def collect(self, work: np.ndarray) -> Floats:
        """The inverse of `expand`. It spoils `work`."""
        workers = threads.count() if self._threaded else 1
        if self._periodic:
            work = fft.ifftn(work, axes=self._periodic[:-1], workers=workers, overwrite_x=True)
            if self._fourier:
                work = np.ascontiguousarray(work).view(self._precision) @ self._fourier[1]
            else:
                work = fft.irfft(work, self._length, workers=workers, overwrite_x=True)
        return self._along_closed(work, workers, False)

    def _along_closed(self, work: Floats, workers: int, forward: bool) -> Floats:
        for position, held, matrices in self._closed:
            if matrices is None:
                _transform(np.moveaxis(work, position, -1), held, workers, forward)
                continue
            matrix = matrices[forward][(slice(None), *(None,) * (work.ndim - 3))]
            work = work @ matrix if position == -1 else matrix.swapaxes(-1, -2) @ work
        return work


def _phases(domain: Domain, held: Flags, axis: int, halved: bool) -> np.ndarray:
    n, d = domain.cells[axis], domain.dimension
    if axis in domain.periodic:
        angle = np.tile(2 * np.pi * np.arange(n // 2 + 1 if halved else n) / n, (d, 1))
    else:
        quarter = held[axis, 0] != held[axis, 1]
        angle = np.pi * (np.arange(n + 1) + 0.5 * quarter[:, None]) / n
    sine = np.where(held[axis, 0], -1j, 1)
    return sine[:, None, None] * np.exp(1j * angle[:, :, None] * np.arange(2))


def _matrices(cells: int, held: Flags) -> list[Floats] | None:
    """`_transform` of a short axis as matrices (components, from, to): back, and forward."""
    if cells > _SHORT:
        return None
    matrices = [np.tile(np.eye(cells + 1), (held.shape[1], 1, 1)) for _ in range(2)]
    for forward, matrix in enumerate(matrices):
        _transform(matrix, held, 1, bool(forward))
    return matrices


def _transform(work: Floats, held: Flags, workers: int, forward: bool) -> None:
    """Along the last axis, in place: sines from a held end, cosines from a free one."""
    for values, low, high in zip(work, *held, strict=True):
        n = values.shape[-1] - 1
        nodes = slice(int(low), n + 1 - int(high))
        waves = nodes if low == high else slice(0, n)
        if forward:  # an end node has half a cell, and its mirror image the other half
            values[..., [0, n]] *= 2
        source, target = (nodes, waves) if forward else (waves, nodes)
        transform = ((fft.idct, fft.idst), (fft.dct, fft.dst))[forward][int(low)]
        if source.stop > source.start:
            kind = 1 if low == high else 3
            result = transform(values[..., source], kind, workers=workers, overwrite_x=low == high)
            if not np.may_share_memory(result, values):
                values[..., target] = result
        values[..., : target.start] = values[..., target.stop :] = 0
