"""The solute that the points take from the cells in one step.

    n = V (X^β(μ_R) − X^α(μ̄)),    dn/dt = K ∫ L dμ, from μ_R to μ̄
    (Ω^α − Ω^β)(μ_R)/V_m = (d − 1) σ/R + e + (dR/dt)/M

μ̄ is the mean over a point's footprint, μ_R the potentials at its interface, and e its elastic
energy. The radius in K and in the curvature is foreseen, so that no point's collapse sets the step,
and X^α is that of the step's start. The rest is implicit: it is solved at the predicted μ̄, and
enters the step to first order in δμ. n takes the same backward differences as the cells' X,
which conserves their sum.
"""

from typing import NamedTuple

import numpy as np

from pfpipe.precompute.table.protocol import Temperature, of_rows
from pfpipe.precompute.table.solving import solve
from pfpipe.solver.arrays import Flags, Floats, Ints, matvec
from pfpipe.solver.deferred import exprel
from pfpipe.solver.nucleation import classical, footprints
from pfpipe.solver.nucleation.points import (
    Points,
    Screening,
    area_of,
    foreseen,
    radii,
    resistance,
    screening_of,
    volume_of,
)
from pfpipe.solver.physics.interstitials import LatticeFrame
from pfpipe.solver.state import Model, State
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT

_DOOMED = 0.05  # of its volume: a point with less left goes in this step
_LEFT_BEHIND = 0.2  # the host's share of a footprint, below which another phase becomes the host
_MEMORY = 4.0  # times R²/D, unless that is more than the age over it
_MOST_ITERATIONS, _SOLVED, _LONGEST = 30, 1e-4, 2.0  # the last two in RT


class _Interfaces(NamedTuple):
    """Each point at the predicted μ̄. `gain` is its change of n, and `tangent` that gain's by μ̄."""

    mu: Floats
    volume: Floats
    gain: Floats
    jump: Floats
    capacity: Floats
    tangent: Floats
    secant: Floats
    chi: Floats
    unsolved: Flags


class Exchange:
    """`supply` and `uptake` of a step to `time`, whose μ and h (cells, phases) are predicted.

    `differences` are the length and the reach of `bdf2.backward_difference`.
    """

    def __init__(
        self,
        model: Model,
        state: State,
        time: float,
        differences: tuple[float, float],
        mu: Floats,
        h: Floats,
    ) -> None:
        domain, part, points = model.problem.domain, model.part, state.points.copy()
        self._model, self._points, (self._length, reach) = model, points, differences
        self._thermal, dimension = GAS_CONSTANT * model.typical_temperature(time), domain.dimension
        self._past_volume, self._past_content = (
            (1 + reach) * points[name][:, 0] - reach * points[name][:, 1]
            for name in ("volume", "content")
        )
        now, ahead = points["volume"][:, 0], foreseen(model, points, time - state.time)
        self._doomed = volume_of(ahead, dimension) <= _DOOMED * np.abs(now)
        least = classical.atomic_radius(model.problem.molar_volume)
        self._radius = radius = np.where(self._doomed, np.maximum(radii(points), least), ahead)
        screening = screening_of(model, points, radius, time - state.time)
        points["age"] += (duration := time - state.time)
        # A cloud takes time to form. Were it to follow each step's speed, the two would swing.
        memory = np.minimum(points["age"] / _MEMORY, _MEMORY * radius**2 * points["slowness"])
        self._renewal = duration / (duration + memory)
        self._resistance = resistance(radius, screening.length, dimension)
        self._conductance = conductance = self._lay_out(h, screening)
        self._kelvin, earlier = (self._felt(at) for at in (time, state.time))
        self._drag = model.wells.drag[points["phase"], points["host"]]

        reference = points["mu"].mean(0)  # keeps the digits of a stiff exchange
        offset = mu - reference
        mean = part.ranks.sum(self._weights @ offset)
        self._mean = mean + reference
        # The host that a point displaces is a negative capacity. Extrapolated, it would swing.
        host, before = points["host"].astype(np.int32), part.ranks.sum(self._weights @ state.mu[0])
        self._displaced = model.chemistry.evaluate(host, before, earlier).x
        self._at = at = self._settle(self._mean, conductance)
        expected = volume_of(radius, dimension)
        # The cells will follow, and leave this share of the excess over what was foreseen.
        felt = np.minimum(1 / (conductance * self._resistance), 1)
        left = expected + felt * (at.volume - expected)
        self._doomed |= ~(left > _DOOMED * now) | (at.unsolved & (expected < now))
        self._gain = np.where(self._doomed[:, None], -self._past_content, at.gain)
        self._slope = np.where(self._doomed[:, None, None], 0.0, self._respond())

        scale, onto = 1 / (self._length * domain.volume / domain.count), self._weights.T
        self.uptake = scale * (onto @ self._slope.reshape(len(points), -1)).reshape(*mu.shape, -1)
        self.supply = -scale * (onto @ (self._gain - matvec(self._slope, mean)))
        self.supply -= matvec(self.uptake, offset)
        for values in self.supply, self.uptake:
            part.refresh(values)

    def outcome(self, change: Floats) -> tuple[Points, float, float]:
        """The points after the potentials' `change`, and the volumes missed and foreseen in all."""
        model, at, points = self._model, self._at, self._points.copy()
        dimension, molar_volume = model.problem.domain.dimension, model.problem.molar_volume
        mean, alive = model.part.ranks.sum(self._weights @ change), ~self._doomed
        host = model.chemistry.evaluate(
            points["host"].astype(np.int32), self._mean + mean, self._kelvin
        )
        displaced = volume_of(self._radius, dimension)[:, None] * (host.x - self._displaced)
        grown = _dot(self._volume_slope, mean) + _dot(self._by_content, displaced)
        volume = np.where(alive, at.volume + grown, 0.0)
        content = self._past_content + self._gain + matvec(self._slope, mean)
        points["volume"] = np.column_stack([volume, points["volume"][:, 0]])
        points["content"] = np.stack([content, points["content"][:, 0]], 1)
        thermal = self._thermal
        points["mu"] = at.mu + matvec(self._mu_slope, mean).clip(-thermal, thermal)

        area = area_of(self._radius, dimension)
        points["speed"] = speed = (volume - self._past_volume) / (self._length * area)
        points["friction"] = classical.diffusive_friction(at.jump, at.secant, molar_volume)
        points["slowness"] = slowness(at.jump, at.secant, at.chi)
        peclet = speed * self._radius * points["slowness"]
        points["peclet"] += self._renewal * (peclet - points["peclet"])
        # From the flux, since the volume also changes with the phases' compositions.
        fall = _dot(at.jump, self._mean + mean - points["mu"]) / molar_volume
        drive = (dimension - 1) * points["energy"] / self._radius + speed * self._drag
        drive += fall * self._conductance * self._resistance
        points["drive"][alive] = drive[alive]
        changes = volume_of(self._radius, dimension)[:, None] - points["volume"]
        missed, expected = np.abs(changes[alive]).sum(0).tolist()
        return points, missed, expected

    def _lay_out(self, h: Floats, screening: Screening) -> Floats:
        """Choose the hosts, and weigh the footprints' cells by them. Returns each point's K."""
        model, points, rows = self._model, self._points, np.arange(len(self._points))
        cells, own = footprints.footprints(model.part, points["position"], self._radius, screening)
        by_phase = model.part.ranks.sum(cells.matrix(own) @ (h + 1e-12))
        by_phase[rows, points["phase"]] = 0.0
        gone = by_phase[rows, points["host"]] < _LEFT_BEHIND * by_phase.sum(1)
        points["host"] = host = np.where(gone, by_phase.argmax(1), points["host"])
        own *= (h[cells.cell, host[cells.ball]] + 1e-12) / by_phase[rows, host][cells.ball]
        self._weights = cells.matrix(own)
        return np.asarray(by_phase[rows, host])

    def _felt(self, time: float) -> Temperature:
        """The points' temperature. It is the mean over the footprint, to go with μ̄."""
        kelvin = self._model.temperature_in(slice(None), time)
        if not isinstance(kelvin, np.ndarray):
            return kelvin
        return np.asarray(self._model.part.ranks.sum(self._weights @ kelvin))

    def _settle(self, mean: Floats, conductance: Floats) -> _Interfaces:
        """Newton's iteration for each point's μ_R and V."""
        model, points, kelvin = self._model, self._points, self._kelvin
        chemistry, molar_volume = model.chemistry, model.problem.molar_volume
        dimension, thermal = model.problem.domain.dimension, self._thermal
        phase, host = (points[name].astype(np.int32) for name in ("phase", "host"))
        matrix, lattice = (
            chemistry.evaluate(host, mean, kelvin),
            LatticeFrame(chemistry.components, paraequilibrium=False),
        )
        onsager = chemistry.onsager(host, mean, kelvin, matrix.chi)
        outer, lever = lattice.onsager(onsager, matrix.x), self._length * conductance[:, None, None]
        expected = volume_of(self._radius, dimension)
        pressure = (dimension - 1) * points["energy"] / self._radius + points["elastic"]
        self._brake = molar_volume * self._drag / (self._length * area_of(self._radius, dimension))
        at = _Interfaces(
            *(points["mu"].copy(), expected.copy(), 0 * mean, np.ones_like(mean), 0 * onsager),
            *(lever * onsager, onsager.copy(), matrix.chi, ~self._doomed),
        )
        for _ in range(_MOST_ITERATIONS):
            if not len(rows := np.flatnonzero(at.unsolved)):
                break
            mu, volume, kelvin = at.mu[rows], at.volume[rows], of_rows(self._kelvin, rows)
            inside, beside = (chemistry.evaluate(own[rows], mu, kelvin) for own in (phase, host))
            inner = lattice.onsager(chemistry.onsager(host[rows], mu, kelvin, beside.chi), beside.x)
            secant = _logarithmic_mean(outer[rows], inner)
            if lattice.is_needed:
                inner, secant = map(lattice.basis(matrix.x[rows]).conductances, (inner, secant))
            jump, step = inside.x - self._displaced[rows], inside.x - beside.x
            gain = matvec(lever[rows] * secant, mean[rows] - mu)
            excess = volume[:, None] * jump - self._past_content[rows] - gain
            force = beside.omega - inside.omega - molar_volume * pressure[rows]
            force -= self._brake[rows] * (volume - self._past_volume[rows])
            capacity = expected[rows, None, None] * inside.chi
            stiffness = lever[rows] * inner + capacity
            by_excess, by_jump, by_step = (solve(stiffness, v) for v in (excess, jump, step))
            firmness = np.maximum(_dot(step, by_jump), 1e-3 * _dot(step, by_step))
            grown = (force - _dot(step, by_excess)) / (firmness + self._brake[rows] + 1e-300)
            change = -by_excess - by_jump * grown[:, None]
            size = np.abs(change).max(1) / thermal
            good = np.isfinite(size)
            share = np.where(good, 1 / np.maximum(size / _LONGEST, 1), 0.0)
            change = np.nan_to_num(change) * share[:, None]
            at.mu[rows], at.volume[rows] = mu + change, volume + np.nan_to_num(grown) * share
            at.unsolved[rows] = ~(size < _SOLVED)
            rows, gain = rows[good], gain - matvec(lever[rows] * inner, change)
            at.gain[rows], at.jump[rows] = gain[good], jump[good]
            at.capacity[rows], at.secant[rows] = capacity[good], secant[good]
        return at

    def _respond(self) -> Floats:
        """The gain's slope in μ̄, which is symmetric. It also sets those of V and μ_R."""
        at = self._at
        followed = np.linalg.solve(at.tangent + at.capacity, at.tangent)
        lead = solve(at.tangent + at.capacity, at.jump)
        pull = matvec(at.tangent, lead)
        self._by_content = lead / (_dot(at.jump, lead) + self._brake + 1e-300)[:, None]
        self._volume_slope = matvec(at.tangent, self._by_content)
        self._mu_slope = followed - lead[:, :, None] * self._volume_slope[:, None]
        slope = at.capacity @ followed + pull[:, :, None] * self._volume_slope[:, None]
        return np.asarray(slope + slope.mT) / 2


def slowness(jump: Floats, onsager: Floats, chi: Floats) -> Floats:
    """1/D of the gradient that feeds a step in composition, s/m²."""
    gradient = solve(onsager, jump)
    return _dot(gradient, matvec(chi, gradient)) / (_dot(gradient, jump) + 1e-300)


def host_properties(
    model: Model, phase: Ints, host: Ints, mu: Floats, kelvin: Temperature
) -> tuple[Floats, Floats, Floats]:
    """The step in composition to a phase, and its hosts' L and χ, at some potentials."""
    outside = model.chemistry.evaluate(host, mu, kelvin)
    onsager = model.chemistry.onsager(host, mu, kelvin, outside.chi)
    return model.chemistry.evaluate(phase, mu, kelvin).x - outside.x, onsager, outside.chi


def _logarithmic_mean(one: Floats, other: Floats) -> Floats:
    """The mean of L between two states, which is exact where its diagonal goes as exp(μ/RT)."""
    ours, theirs = np.einsum("nii->ni", one), np.einsum("nii->ni", other)
    scale = np.sqrt(exprel(np.log(theirs / ours)))
    return np.asarray(one * scale[:, :, None] * scale[:, None])


def _dot(one: Floats, other: Floats) -> Floats:
    return np.einsum("ni,ni->n", one, other)
