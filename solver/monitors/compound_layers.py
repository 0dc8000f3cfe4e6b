"""Compounds without a mobility, and where one of them closes the way that solute must take."""

import logging

import numpy as np

from pfpipe.solver.arrays import Flags
from pfpipe.solver.deferred import connected_components
from pfpipe.solver.errors import SetupError
from pfpipe.solver.mesh.finite_volume import side_cells
from pfpipe.solver.physics import interpolation
from pfpipe.solver.state import Model, State
from pfpipe.solver.temperature import central_temperature
from pfpipe.solver.thermodynamics.fixed_ratios import BORROWED

_log = logging.getLogger(__name__)

_STARVED = 1e-8  # of the fastest phase's L: a compound this slow still grows at the right speed
_EVERY = 5  # steps between looks


class CompoundLayerMonitor:
    """Finds a compound whose neighbours, phases or open sides, meet nowhere but through it."""

    def __init__(self, model: Model) -> None:
        self._model, chemistry = model, model.chemistry
        self._watched = [
            index
            for index, phase in enumerate(model.problem.phases)
            if chemistry.immobile[index]
            or (phase.diffusivity is not None and chemistry.has_fixed_ratio[index])
        ]

    def check_start(self, state: State) -> None:
        """Refuse a layer whose growth is unknown. One that carries some solutes may be meant."""
        model = self._model
        if model.chemistry.immobile[model.constants.grain_phase].all():
            raise SetupError(
                f"phases.{model.problem.phases[model.constants.grain_phase[0]].name}: every "
                "phase in the domain has a fixed composition, so no diffusivity carries any "
                "solute. Give them `onsager`."
            )
        for index, cause, cure in self._closed(state):
            name = self._model.problem.phases[index].name
            if self._model.chemistry.immobile[index]:
                raise SetupError(f"phases.{name}: it starts as {cause}. {cure}")
            _log.warning("%s starts as %s. %s", name, cause, cure)
        self._warn_of_starved(state)

    def look(self, state: State) -> None:
        """Warn of a layer that has closed during the run."""
        for index, cause, cure in self._closed(state) if state.steps % _EVERY == 0 else ():
            name = self._model.problem.phases[index].name
            _log.warning("By t = %.4g s %s has become %s. %s", state.time, name, cause, cure)

    def _closed(self, state: State) -> list[tuple[int, str, str]]:
        self._watched = [n for n in self._watched if n not in self._model.constants.open_layers]
        if not self._watched:
            return []
        problem, touch, found = self._model.problem, self._contacts(state), []
        for index in list(self._watched):
            if not (where := self._layer(touch, index)):
                continue
            self._watched.remove(index)
            cause = (
                "Such a layer grows only by diffusion through it, and at a fixed composition no "
                "diffusivity can say how fast, so its thickness would mean nothing"
            )
            if not self._model.chemistry.immobile[index]:
                cause = (
                    "Its proportions are fixed, so its diffusivity only exchanges like atoms, and "
                    "carries none of the flux that it needs to grow"
                )
            cure = (
                f"{cause}. Give phases.{problem.phases[index].name}.onsager: its integrated "
                "diffusion coefficient, divided by the range of μ in which it is stable."
            )
            found.append((index, f"a continuous layer {where}", cure))
        return found

    def _layer(self, touch: Flags, index: int) -> str:
        """Where a phase is a continuous layer, in words; "" if it is none."""
        problem, others = self._model.problem, touch.copy()
        names = [phase.name for phase in problem.phases]
        names += [f"the {side} side" for side in problem.reservoirs]
        others[index] = others[:, index] = False
        group = connected_components(others, directed=False)[1]
        beside = np.flatnonzero(touch[index])
        parted = beside[np.unique(group[beside], return_index=True)[1]]
        if len(parted) > 1:
            return f"between {' and '.join(names[n] for n in sorted(parted))}"
        covered = (n for n in beside if n >= len(problem.phases) and not others[n].any())
        return next((f"on {names[n]}" for n in covered), "")

    def _warn_of_starved(self, state: State) -> None:
        """A compound that grows from outside needs some L for solute to enter its interface."""
        model, chemistry = self._model, self._model.chemistry
        phase, kelvin = np.unique(model.constants.grain_phase), central_temperature(model.problem)
        mu = model.constants.reference_mu[phase]
        onsager = chemistry.onsager(phase, mu, kelvin, chemistry.evaluate(phase, mu, kelvin).chi)
        ease = np.nan_to_num(np.einsum("nii->n", onsager))
        for index in phase[ease < _STARVED * ease.max()].tolist():
            is_compound = chemistry.fixed_directions(index, kelvin).shape[1] == mu.shape[1]
            if is_compound and not self._layer(self._contacts(state), index):
                _log.warning(
                    "%s conducts so much less than its neighbours that solute may not enter its "
                    "interface, and it may stop growing. Set phases.%s.onsager = %.1g: in a "
                    "compound that is no continuous layer, that has no other bearing.",
                    *[model.problem.phases[index].name] * 2,
                    BORROWED * ease.max(),
                )

    def _contacts(self, state: State) -> Flags:
        """Which of the phases and the open sides share a face, over all ranks."""
        model, layout, part = self._model, state.layout, self._model.part
        leading = interpolation.dominant(layout, state.phi[:, 0].copy())
        phase, neighbour = model.constants.grain_phase[layout.grain[leading]], model.grid.neighbour
        touch = np.zeros((model.phases + len(model.problem.reservoirs),) * 2, int)
        cell, face = np.nonzero((phase[neighbour] != phase[:, None]) & part.owned[:, None])
        touch[phase[cell], phase[neighbour[cell, face]]] = 1
        for number, side in enumerate(model.problem.reservoirs, model.phases):
            cells = side_cells(part, side)
            touch[number, phase[cells[part.owned[cells]]]] = 1
        return np.asarray(part.ranks.sum(touch + touch.T) > 0)
