"""A cell's phases add up to its composition, X = Σ h X(μ), the paper's (43).

This solves it for μ, and checks it.
"""

import numpy as np

from pfpipe.precompute.table.protocol import Temperature, of_rows
from pfpipe.precompute.table.solving import newton_step
from pfpipe.precompute.table.stoichiometry import completed, largest_amounts
from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.errors import Unbalanced
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.physics import interpolation
from pfpipe.solver.state import Model, State
from pfpipe.solver.thermodynamics.properties import (
    GAS_CONSTANT,
    ChemicalProperties,
    Chemistry,
    thermal_column,
)
from pfpipe.solver.timestepping.stalls import branch_end

_MOST_ITERATIONS = 100
_WRONG = 0.05  # of a component's largest amount: ten times what Newton's iteration may leave
_INHERITED = 1e-3  # of the others' allowance, as the last component's amount is what they leave
_ANCHOR = 1e-4  # χ RT, well above what a run lends a compound and so leaves in its frames
_DEEPEST = 30.0  # in RT: how far μ may go into a susceptibility that a phase was lent


def balance(
    chemistry: Chemistry,
    layout: FieldLayout,
    phase: Ints,
    h: Floats,
    mu: Floats,
    x: Floats,
    temperature: Temperature,
    anchored: bool = False,
) -> Floats:
    """From a guess of μ (cells, m), for entries of the fractions h, at the cells' temperature.

    An `anchored` μ stays at the guess wherever a compound's fixed composition leaves it open.
    """
    guess, anchor = mu, np.zeros((len(mu), mu.shape[1], mu.shape[1]))
    mu, thermal = mu.copy(), np.broadcast_to(thermal_column(temperature), (len(mu), 1))
    for index, fixed in chemistry.fixed_phases() if anchored else ():
        share = interpolation.mixture(layout, h, (phase == index) * 1.0)
        anchor += (_ANCHOR * share / thermal[:, 0])[:, None, None] * (fixed @ fixed.T)
    limit, last = np.tile(thermal / 2, mu.shape[1]), np.zeros_like(mu)
    temperature = of_rows(temperature, layout.cell)
    for _ in range(_MOST_ITERATIONS):
        properties = chemistry.evaluate(phase, mu[layout.cell], temperature)
        defect = x - interpolation.mixture(layout, h, properties.x)
        defect -= np.einsum("cij,cj->ci", anchor, mu - guess)
        cells = np.flatnonzero((np.abs(defect) > np.clip(1e-6 * x, 1e-14, 1e-12)).any(1))
        if not len(cells):
            break
        chi = interpolation.mixture(layout, h, properties.chi)[cells] + anchor[cells]
        change = newton_step(chi, defect[cells], 1e-14 / thermal[cells])
        # An overshoot narrows the reach.
        limit[cells] *= np.where(change * last[cells] < 0, 0.7, 1.0)
        last[cells] = change / np.maximum(np.abs(change / limit[cells]).max(1, keepdims=True), 1)
        mu[cells] += last[cells]
    return mu


def balance_alone(
    chemistry: Chemistry, phase: int, mu: Floats, x: Floats, temperature: Temperature
) -> Floats:
    """The same for cells of one phase, which all have the composition x (m,)."""
    if not len(mu):  # a rank may have none
        return mu
    start, zero = np.arange(len(mu) + 1, dtype=np.int32), np.zeros(len(mu), np.int32)
    alone = FieldLayout(start, start[:-1], zero, zero[:, None])
    return balance(chemistry, alone, zero + phase, np.ones(len(mu)), mu, x[None], temperature)


def balance_one(
    chemistry: Chemistry, phase: int, mu: Floats, x: Floats, temperature: float
) -> Floats:
    """The same (m,) for one state."""
    return balance_alone(chemistry, phase, mu[None], x, temperature)[0]


def residual(state: State, bulk: ChemicalProperties) -> Floats:
    """X − Σ h X(μ) in each cell, from the entries' properties."""
    h = interpolation.fractions(state.layout, np.ascontiguousarray(state.phi[:, 0]))
    return state.x[0] - interpolation.mixture(state.layout, h, bulk.x)


def check_balance(model: Model, state: State, bulk: ChemicalProperties) -> None:
    """Raise Unbalanced if a cell's composition is not one that its phases can have."""
    part, x, defect = model.part, completed(state.x[0]), residual(state, bulk)
    added_chi, thermal = (
        model.constants.added_chi,
        GAS_CONSTANT * model.typical_temperature(state.time),
    )
    lent = np.column_stack([np.einsum("pii->pi", added_chi), added_chi.sum((1, 2))]).max(0)
    allowed = _WRONG * part.ranks.max(largest_amounts(x)) + _DEEPEST * thermal * lent
    allowed[-1] += _INHERITED * allowed[:-1].max()
    excess = np.maximum(-x, np.abs(np.column_stack([defect, defect.sum(1)]))) / allowed
    excess[~part.owned] = 0.0
    if not part.ranks.any(excess.max() > 1):
        return
    cell, component = np.unravel_index(excess.argmax(), excess.shape)
    own = float(excess.max()), int(part.numbers(cell)), int(component), float(x[cell, component])
    _, number, index, amount = max(part.ranks.gather(own))
    cure = branch_end(model, state) or "Narrow interface.width, or lower solver.tolerance."
    if any(side.flux is not None for side in model.problem.reservoirs.values()):
        cure = "If a side's flux has drained or filled it, lessen that flux or end the run sooner."
    raise Unbalanced(
        f"At t = {state.time:.4g} s, near ({model.problem.domain.place(number)}) m, the mole "
        f"fraction of {model.chemistry.components[index]} is {amount:.3g}, which the phases there "
        f"cannot have, so the result would be wrong. {cure}"
    )
