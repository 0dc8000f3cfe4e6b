"""Diffusion in one phase, while it has not reached a closed side.

With a constant D it is the error function. With mobilities it is kawin's single-phase model: its
equation in u-fractions and its diffusivities. That is solved here in Boltzmann's variable, because
kawin's own explicit steps would take minutes where D spans decades.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from kawin.thermo import GeneralThermodynamics
from kawin.thermo.Mobility import interstitials
from scipy import sparse
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.interpolate import PchipInterpolator, PPoly
from scipy.sparse.linalg import spsolve
from scipy.special import erfc, expit

from benchmarks.trial.thermodynamics import NoAnswerError, System
from pfpipe.solver.arrays import Floats

_FASTEST = 1e-4  # m²/s
_POINTS = 25  # along the diffusion path, at which kawin is asked


@lru_cache(maxsize=4)
def _kawin(system: System, phase: str, elements: tuple[str, ...]) -> GeneralThermodynamics:
    return GeneralThermodynamics(system.source, list(elements), [phase])


class Kinetics:
    """kawin's interdiffusivity of a phase, whose solvent is the chief substitutional one of `x`."""

    def __init__(self, system: System, phase: str, temperature: float, x: Floats) -> None:
        self.substitutional = ~np.isin(system.elements, interstitials)
        self._solvent = int((x * self.substitutional).argmax())
        self._solutes = [k for k in range(len(x)) if k != self._solvent]
        order = tuple(system.elements[k] for k in (self._solvent, *self._solutes))
        self._model, self._temperature = _kawin(system, phase, order), temperature

    def matrix(self, x: Floats) -> Floats:
        """D (m, m) of the solutes' u-fractions, m²/s."""
        x = x.clip(1e-7) / x.clip(1e-7).sum()
        found = self._model.getInterdiffusivity(x[self._solutes], self._temperature)
        matrix = np.reshape(found, (len(x) - 1, len(x) - 1))
        if not np.isfinite(matrix).all() or np.linalg.eigvals(matrix).real.min() <= 0:
            raise NoAnswerError("kawin has no positive diffusivity")
        if np.abs(matrix).max() > _FASTEST:  # seen in BCC_A2 of its own Ni-Cr-Al
            raise NoAnswerError("kawin has a diffusivity above that of any solid or liquid")
        return matrix

    def rates(self, compositions: Floats) -> Floats:
        """The eigenvalues of D at each composition."""
        return np.array([np.linalg.eigvals(self.matrix(x)).real for x in compositions])

    def profile(self, left: Floats, right: Floats, held: bool) -> tuple[Floats, Floats]:
        """z/√t and X there, from a step at z = 0. If `held`, z = 0 stays at `right`."""
        rates = self.rates(np.linspace(left, right, 5))
        finest, reach = 0.2 * rates.min() ** 0.5, 10 * rates.max() ** 0.5
        eta = finest * np.sinh(np.arcsinh(reach / finest) * np.linspace(-1, 1 - held, 601))
        ends = np.array([x[self._solutes] / x[self.substitutional].sum() for x in (left, right)])
        u = ends[0] + np.linspace(0, 1, len(eta))[:, None] * (ends[1] - ends[0])
        scale, stations = np.abs(ends[1] - ends[0]).max(), np.linspace(0, 1, _POINTS)
        stations = (1 - np.cos(np.pi * stations)) / 2  # D changes fastest near a pure element
        path = _at(stations, _along(u), u)
        if len(self._solutes) == 1:
            rates = self.rates(self._fractions(path)).ravel()
            eta, share = by_flux(PchipInterpolator(stations, np.log(rates)), held)
            return eta, self._fractions(ends[0] + share[:, None] * (ends[1] - ends[0]))
        for _ in range(12):  # D is known along a path, and the path follows from D
            matrices = np.array([self.matrix(x) for x in self._fractions(path)])
            u = _settled(eta, u, _integral(stations, matrices), 1e-4 * scale)
            before, path = path, _at(stations, _along(u), u)
            if np.abs(path - before).max() < 1e-3 * scale:
                return _refined(eta, u, _integral(stations, matrices), self._fractions)
        raise NoAnswerError("the path of the similarity solution did not converge")

    def _fractions(self, u: Floats) -> Floats:
        solvent = 1 - u[:, self.substitutional[self._solutes]].sum(1)
        whole = np.insert(u, self._solvent, solvent, axis=1)
        return whole / whole.sum(1, keepdims=True)


def error_function(
    left: Floats, right: Floats, held: bool, diffusivity: float
) -> tuple[Floats, Floats]:
    """`Kinetics.profile` for a constant D."""
    scaled = np.linspace(-5, 0 if held else 5, 2001)
    share = erfc(-scaled) / (1 if held else 2)
    return 2 * diffusivity**0.5 * scaled, left + share[:, None] * (right - left)


def by_flux(log_rate: Callable[[Floats], Floats], held: bool) -> tuple[Floats, Floats]:
    """z/√t and the share s of a binary's step there, given ln D(s).

    Philip and Knight's iteration, dη/ds = D/F and dF/ds = −η/2, has s for its variable. So a cliff
    in the profile is no harder than the rest.
    """
    share = expit(np.linspace(-16, 16, 6001))
    rate = np.exp(log_rate(share))
    flux = share * (1 - share * (not held)) * rate.max() ** 0.5
    for _ in range(500):
        eta = cumulative_trapezoid(rate / flux, share, initial=0)
        eta -= eta[-1] if held else trapezoid(eta, share)
        # Each side is summed from its own end, where the flux is tiny.
        below = -(cumulative_trapezoid(eta, share, initial=0) + eta[0] * share[0]) / 2
        above = (eta[-1] * share[0] - cumulative_trapezoid(eta[::-1], share[::-1], initial=0)) / 2
        change = np.where(eta <= 0, below, above[::-1]) / flux
        if np.abs(change - 1).max() < 1e-4:
            return eta, share
        flux *= change**0.5
    raise NoAnswerError("the similarity solution did not converge")


def cell_means(faces: Floats, z: Floats, x: Floats) -> Floats:
    """The means between `faces` of a profile that is constant beyond its points."""
    points = np.union1d(faces, z)
    content = cumulative_trapezoid(_at(points, z, x), points, axis=0, initial=0)
    return np.diff(_at(faces, points, content), axis=0) / np.diff(faces)[:, None]


def _at(points: Floats, known: Floats, values: Floats) -> Floats:
    return np.column_stack([np.interp(points, known, column) for column in values.T])


def _along(u: Floats) -> Floats:
    """The share of a path's length that lies before each of its points."""
    length = np.append(0, np.cumsum(np.linalg.norm(np.diff(u, axis=0), axis=1)))
    return length / length[-1]


def _integral(stations: Floats, matrices: Floats) -> PPoly:
    """∫ D along the path, from D at some stations. Its size is interpolated by the logarithm."""
    size, fine = np.trace(matrices, axis1=1, axis2=2), np.linspace(0, 1, 2001)
    shape = PchipInterpolator(stations, matrices / size[:, None, None])(fine)
    values = shape * np.exp(PchipInterpolator(stations, np.log(size))(fine))[:, None, None]
    return PPoly(np.stack([np.diff(values, axis=0) / fine[1], values[:-1]]), fine).antiderivative()


def _face_means(integral: PPoly, u: Floats) -> Floats:
    """D's mean between each two nodes, which a cliff in the profile may part by decades."""
    along = _along(u)
    spans = np.diff(along)[:, None, None]
    means = np.diff(integral(along), axis=0) / spans.clip(1e-300)
    return np.where(spans > 1e-3, means, integral((along[1:] + along[:-1]) / 2, 1))


def _settled(eta: Floats, u: Floats, integral: PPoly, tolerance: float) -> Floats:
    """By Picard's iteration, whose stride shortens whenever it swings."""
    stride, last = 0.7, np.zeros_like(u)
    for _ in range(1500):
        change = _similarity(eta, _face_means(integral, u), u[[0, -1]]) - u
        if np.abs(change).mean() < tolerance / 30 and np.abs(change).max() < 30 * tolerance:
            return u + stride * change
        stride = min(stride * (0.6 if np.sum(change * last) < 0 else 1.1), 0.7)
        u, last = u + stride * change, change
    raise NoAnswerError("the similarity solution did not converge")


def _refined(
    eta: Floats, u: Floats, integral: PPoly, fractions: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """The profile on nodes four times as close, which place a cliff to a fraction of a percent."""
    finer = np.interp(np.arange(4 * len(eta) - 3) / 4, np.arange(len(eta)), eta)
    tolerance = 1e-4 * np.abs(u[-1] - u[0]).max()
    return finer, fractions(_settled(finer, _at(finer, eta, u), integral, tolerance))


def _similarity(eta: Floats, matrices: Floats, ends: Floats) -> Floats:
    """Solve (D u′)′ + ½ η u′ = 0 between two ends, with D given between the nodes."""
    m, inner = ends.shape[1], len(eta) - 2
    conductance = matrices / np.diff(eta)[:, None, None]
    drift = eta[1:-1, None, None] / 4 * np.eye(m)
    # Far out, a slow element needs upwinding, or central differences would ring.
    slowest = np.linalg.eigvals(conductance).real.min(1)[:, None, None]
    excess = np.abs(eta[1:] + eta[:-1])[:, None, None] / 8 - slowest
    added = excess.clip(0) * np.eye(m)
    below = (conductance + added)[:-1] - drift
    above = (conductance + added)[1:] + drift
    blocks = np.stack([below, -below - above, above], axis=1).reshape(-1, m, m)
    columns = (np.arange(inner)[:, None] + np.arange(3)).ravel()
    whole = sparse.bsr_array((blocks, columns, 3 * np.arange(inner + 1))).tocsc()
    known = whole[:, :m] @ ends[0] + whole[:, -m:] @ ends[1]
    return np.vstack([ends[0], spsolve(whole[:, m:-m], -known).reshape(-1, m), ends[1]])
