"""A state as one row of means and measures."""

import numpy as np

from pfpipe.solver.analysis import morphology
from pfpipe.solver.analysis.tip import tip_columns
from pfpipe.solver.arrays import Floats, fold
from pfpipe.solver.engines.equations import Engine
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.nucleation import measures
from pfpipe.solver.physics import interpolation
from pfpipe.solver.physics.chemomechanics import Chemomechanics
from pfpipe.solver.physics.user_terms import UserTerms
from pfpipe.solver.state import Model, State, temperature_at
from pfpipe.solver.thermodynamics.mass_balance import residual
from pfpipe.solver.timestepping.stepper import StepCost

_FADING = 0.6  # widths: the thickness below which a layer on a line has less than its whole σ


def history_row(
    model: Model,
    engine: Engine,
    coupling: Chemomechanics,
    terms: UserTerms,
    state: State,
    work: StepCost,
    cpu_time: float,
) -> dict[str, float]:
    """Of the whole domain, like `work` and `cpu_time`. SI units; energies in J/mol of atoms."""
    layout, temperature = state.layout, temperature_at(model.problem, state.time)
    problem, volume = model.problem, model.grid.share
    phi, phase = (
        np.ascontiguousarray(state.phi[:, 0]),
        model.constants.grain_phase.take(layout.grain),
    )
    h = interpolation.fractions(layout, phi)
    fractions = np.einsum("c,cp->p", volume, interpolation.by_phase(layout, phase, h, model.phases))
    overall = [float((volume * column).sum()) for column in state.x[0].T]
    properties = coupling.read(layout, phase, state.mu[0], state.shift, temperature)[1]
    omega = coupling.chemical(properties, state.shift) + terms.energy(layout, state.time)
    grand = interpolation.mixture(layout, h, omega)
    chemical = (
        volume * (grand * problem.molar_volume + fold(np.add, state.mu[0] * state.x[0]))
    ).sum()
    if problem.interface.adaptive and not problem.domain.is_round:
        interface = _flat_energy(model, layout, h)
    else:
        interface = engine.interface_energy(layout, phi)
    sums = model.part.ranks.sum(np.array([*fractions, *overall, chemical, interface]))
    small = measures.totals(model, state)
    sums += [*small.fractions, *small.x, small.chemical * problem.molar_volume, small.interface]
    fractions, (*overall, chemical, interface) = sums[: model.phases], sums[model.phases :].tolist()
    interface, elastic = np.multiply(
        problem.molar_volume, [interface, work.elastic_energy + small.elastic]
    )
    row = {"time": state.time}
    row |= {
        f"fraction_{own.name}": value for own, value in zip(problem.phases, fractions, strict=True)
    }
    names = (f"x_{element}" for element in model.chemistry.components)
    row |= dict(zip(names, [*overall, 1 - sum(overall)], strict=True))
    row |= {
        "free_energy": chemical + interface + elastic,
        "step": state.time - state.times[:2][-1],
        "iterations": work.iterations,
        "cpu_time": cpu_time,
        "linear_iterations": work.linear_iterations,
        "rejected_steps": work.rejected,
        "temperature": temperature,
        "interface_energy": interface,
        "elastic_energy": elastic,
    }
    if len(model.constants.layers):
        amplitude = np.sqrt(interpolation.by_phase(layout, phase, phi**2, model.phases))
        row |= morphology.layer_columns(model, amplitude)
    row |= morphology.particle_columns(model, state)
    # Last, so that the other columns keep their places.
    row["composition_residual"] = model.part.ranks.max(np.abs(residual(state, properties)).max())
    if problem.interface.adaptive:
        row["width"] = model.wells.width
    row |= measures.nucleation_columns(model, state, h, properties.x)
    row |= tip_columns(model, state)
    return {name: float(value) for name, value in row.items()}


def _flat_energy(model: Model, layout: FieldLayout, h: Floats) -> float:
    """The case's σ for each whole change of grain along a line, J/m³, whatever the profile's is."""
    phase = model.constants.grain_phase
    by_grain = interpolation.by_phase(layout, layout.grain, h, len(phase))
    # The height of a layer's last wavers as its profile is held, so its σ fades with its amount.
    thickness = model.grid.share @ by_grain * model.problem.domain.size[0]
    height = (thickness / (_FADING * model.wells.width)) ** 2
    by_grain = by_grain * np.minimum(1, height / (by_grain.max(0) + 1e-300))
    whole = height >= 1
    missing = 1 - by_grain.sum(1, keepdims=True)
    by_grain += missing * whole * by_grain / ((by_grain @ whole)[:, None] + 1e-300)
    change = by_grain[model.grid.neighbour[:, 1]] - by_grain
    gained, lost = change.clip(0), (-change).clip(0)
    shares = gained / (gained.sum(1, keepdims=True) + 1e-300)
    energy = model.crystals.wells.energy[np.ix_(model.crystals.kind, model.crystals.kind)]
    total = np.einsum("ca,ab,cb->", shares, energy, lost)
    return float(total / (model.softening * model.problem.domain.size[0]))
