"""An energy that holds an interface's profile under any driving force, and adds no capillarity.

    f = S Σ_{a<b} [w l/4 |ψ_a ∇ψ_b − ψ_b ∇ψ_a − (4/l) n ψ_a ψ_b|² + (4/l) t h_a h_b],    ψ = φ/|φ|

The first part is zero wherever ln(φ_b/φ_a) rises by 4 over a width along the normal n, whatever
the interface's place and shape. So it only passes force along n, and the interface moves as a whole
under the mean of its driving force. In the far tails t rises to a constant, and keeps a phase from
appearing ahead of its front. S is zero until the driving force nears what the pair bears by itself.
Beside a third grain the profile is another, so w fades with the pair's share of the cell.

An interface bears only a fifth of that force on a third grain. With more, the grain would run along
it as a film that is thinner than the width, and so costs less than its two interfaces. So f also
has (8/l) U Σ_{a<b<c} h_a h_b h_c, where U is the S that driving forces ask for.

n is that of the fields' steady course, so that a face sees only its own two cells. It is smoothed,
which damps ripples shorter than a few widths and leaves a plane, a disc or a sphere as it is.
"""

from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.jit import inlined, kernel
from pfpipe.solver.linear.matrix import Indices, offsets
from pfpipe.solver.mesh import narrow_band
from pfpipe.solver.mesh.field_layout import ABSENT, FieldLayout
from pfpipe.solver.mesh.finite_volume import Grid
from pfpipe.solver.parallel.decomposition import Part
from pfpipe.solver.parallel.threads import spread
from pfpipe.solver.physics.interface_energy import InterfaceParameters
from pfpipe.solver.physics.interpolation import dominant, leading_entry

_LOAD = 0.3  # the most driving force, as a share of what a held pair bears
_LOAD_ON_A_LINE = 0.05  # there the hold bends no junction, and stiffer bears steeper starts
_LOAD_WITH_MOBILITY = 0.1  # the force is then on the core, and slows it by 0.35 times this squared
_NEARLY_PURE = 4e-3  # the h of all other grains, in a cell whose driving force sets S
_END, _END_DISCOUNT = 5e-3, 0.4  # a φ near the band's end, and how much less the force counts there
_OUTSKIRTS = 0.04  # the φ below which a cell asks only for its own tail
_SWAYING = 0.1  # of 6σ/l
_PRESSED = 4.0  # times a pair's strength: a force that presses a tail down counts from about there
_LOST = 0.1  # of S in each step
_FADED = 0.1  # of the least pair energy: what S fades toward, below zero
_LINGERING = 3  # on a line S fades as this power of the time. More costs steps, and less lingers
REACH = 2.7  # widths over which S spreads: from one tail to the end of the other
_PASSES, _PASSES_WITH_TIPS = 12, 1  # that smooth n. The first would slow a dendrite by a fifth
_DIFFUSING = 0.8  # of the most that a pass could take and stay stable
_TAIL = 0.03  # the ψ below which t acts. It takes the square of that from the driving force
_TAIL_BARRIER = 2 * _LOAD  # t, so twice the driving force
_THIRD = 0.02  # the h up to which a third grain is asked. Further in, its growth spends its force
_BORNE = 0.3  # of a pair's strength, which the middle of an interface sets against a third grain
TRIPLE_BARRIER = 2.0  # T l/4 over U. At that middle it is 5/3 of the driving force
_EXCLUSIVE = 4  # half the power of h_a + h_b in w. More frees a junction, and holds it less
_SHARED = 1  # likewise against anisotropy, whose energy fades no sooner
_FLAT = 0.5  # of a resting slope. With less, as along the middle of a layer, n fades
_TRACE = 1e-7  # keeps ln φ finite where a field is absent


class Holding(NamedTuple):
    """S (cells,) in J/m², and for each pair of a cell's entries, from `first[c]` on, three more.

    `tail` is t. `lean` (pairs, axes) is the root of the factor by which φ_b/φ_a should rise across
    the face above, and `share` is w there. The pair a < b is the `pair_number(a, b)`-th. `third`
    (cells,) is U. All are empty if nothing is held.
    """

    energy: Floats = np.empty(0)
    first: Indices = np.empty(0, np.uint32)
    tail: Floats = np.empty(0)
    lean: Floats = np.empty((0, 1))
    share: Floats = np.empty((0, 1))
    third: Floats = np.empty(0)


NOTHING_HELD = Holding()


class NeededHold(NamedTuple):
    """The S (cells,) that is asked for the whole `profile`, and for the cell's `own` tail alone.

    A band's last cells meet the solute of tails that were dropped. In a compound that gives a huge
    force with nothing behind it, which must not stiffen the interface, or the mesh would
    square it.
    """

    profile: Floats
    own: Floats


class Fading(NamedTuple):
    """The share of the present time at which the step began, and the `accuracy` of the step over
    the default one."""

    earlier: float
    accuracy: float

    def lost(self, on_a_line: bool) -> float:
        """The share of S that fades in this step.

        That moves the profile, so it must shrink with the step or stay within the step's error.
        """
        if on_a_line:
            return min(_LOST, 1 - self.earlier**_LINGERING)
        # Near rest the steps double, and S would outlast its force while a shape settles.
        return max(_LOST * min(self.accuracy, 1.0), 1 - self.earlier**2)


@inlined
def pair_number(a: int, b: int) -> int:
    """Of a cell's a-th and b-th entries, a < b."""
    return b * (b - 1) // 2 + a


def needed_hold(
    grid: Grid,
    wells: InterfaceParameters,
    layout: FieldLayout,
    phase: Ints,
    course: Floats,
    omega: Floats,
    before: Floats,
    fading: Fading,
    spared: Flags,
) -> NeededHold:
    """From the fields' steady `course` and each entry's ω (J/m³).

    The hold changes the force that called for it, and would switch on and off from step to step.
    So S is only `fading` gradually from what it was `before`.
    In a `spared` cell the end of a band holds only itself.
    """
    cells, on_a_line = len(grid.volume), grid.area.shape[1] == 1
    energy = np.zeros(cells)
    if len(before):
        lost = fading.lost(on_a_line)
        energy = (before - lost * before - min(lost, _LOST) * _FADED * wells.least_energy).clip(0)
    # A wetting film holds three grains in a cell, as a junction does.
    plain = on_a_line and wells.energy.max() <= 2 * wells.least_energy
    limits = _LOAD_ON_A_LINE if plain else _LOAD, spared
    needed = NeededHold(energy, np.zeros(cells))
    if not on_a_line:  # which has no junctions
        spread(_against_third_grains, cells, wells, layout.start, phase, course, omega, energy)
    spread(_needed, cells, wells, limits, layout.start, phase, course, omega, needed)
    return needed


def swayed_by_tails(
    wells: InterfaceParameters, layout: FieldLayout, phi: Floats, x: Floats, chi: Floats
) -> Flags:
    """The cells in which the solute of a dropped tail gives the leading phase a force that counts.

    That force is ΔX²/χ, where `chi` (entries, m) is χ's diagonal times V_m over the tail's h.
    """
    leading = dominant(layout, phi).take(layout.cell)
    swayed = (x - x[leading]) ** 2 > _SWAYING * wells.barrier * chi[leading]
    return np.asarray(np.logical_or.reduceat(swayed.any(1), layout.start[:-1]))


def holding(
    part: Part,
    grid: Grid,
    wells: InterfaceParameters,
    layout: FieldLayout,
    course: Floats,
    needed: NeededHold,
    least: Floats | float = 0.0,
    tips: bool = False,
    coarse: float = 1.0,
) -> Holding:
    """What holds the interfaces near the cells that need it. All ranks call this together.

    Anisotropy may ask for a `least` S, and makes `tips`, which the smoothing of n would blunt.
    Cells that are `coarse` times as large smooth it as far in fewer passes.
    """
    forced, in_tails, shaped = (part.ranks.any(bool(np.any(own))) for own in (*needed, least))
    if not (forced or in_tails or shaped):
        return NOTHING_HELD
    cells, reach = len(grid.volume), REACH * wells.width * forced
    energy = narrow_band.largest_nearby(needed.profile, layout, grid.neighbour, reach, part)
    # A mobility asks for more S at the same force, and too large a U blunts a junction.
    third = energy * (grid.area.shape[1] > 1) * (_LOAD_WITH_MOBILITY / _LOAD) ** wells.drag.all()
    energy = np.maximum(energy, needed.own).clip(least)
    smooth, passes = course, _PASSES_WITH_TIPS if tips else round(_PASSES / coarse**2)
    # Irregular cells would roughen the fields more than the smoothing mends.
    for _ in range(passes if grid.area.shape[1] > 1 and not len(grid.gradient) else 0):
        before, smooth = smooth, smooth.copy()
        spread(_smooth, cells, grid, layout, before, smooth)
        part.refresh_entries(layout.start, smooth)
    entries = np.diff(layout.start)
    first = offsets(entries * (entries - 1) // 2 * (energy > 0))
    lean, share = np.ones((2, first[-1], grid.area.shape[1]))
    held = Holding(energy, first, np.empty(first[-1]), lean, share, third)
    fields, exclusive = (course, np.log(smooth + _TRACE)), _SHARED if shaped else _EXCLUSIVE
    spread(_targets, cells, grid, wells.steepness / 2, exclusive, layout, *fields, held)
    return held


@kernel
def _smooth(
    first: int, stop: int, grid: Grid, layout: FieldLayout, before: Floats, phi: Floats
) -> None:
    """One pass of diffusion, alike in every direction."""
    start, across, distance = layout.start, layout.across, grid.distance
    for c in range(first, stop):
        if start[c + 1] - start[c] == 1:
            continue
        for e in range(start[c], start[c + 1]):
            total = weights = 0.0
            for side in range(across.shape[1]):
                beyond = 0.0 if across[e, side] == ABSENT else before[across[e, side]]
                total += (beyond - before[e]) / distance[c, side >> 1] ** 2
                weights += 1 / distance[c, side >> 1] ** 2
            phi[e] += _DIFFUSING * total / weights


@kernel
def _needed(
    first: int,
    stop: int,
    wells: InterfaceParameters,
    limits: tuple[float, Flags],
    start: Ints,
    phase: Ints,
    phi: Floats,
    omega: Floats,
    needed: NeededHold,
) -> None:
    """S adds 4S/l to a pair's strength.

    Only the tails are asked, where the force is largest. In the core a cell that has run out of
    solute resists with any force, which would then raise S in turn.
    """
    strength, drag = wells.strength, wells.drag
    (load, spared), (profile, own) = limits, needed
    for c in range(first, stop):
        leading, norm = leading_entry(start, phi, c), _norm(start, phi, c)
        # Nothing here may leap as the interface passes a cell, or S would shake the profile.
        asked = 1 / (1 + ((1 - phi[leading] ** 2 / norm) / _NEARLY_PURE) ** 2)
        for e in range(start[c], start[c + 1]):
            force = asked * (omega[leading] - omega[e])
            force *= 1 - _END_DISCOUNT / (1 + (phi[e] / _END) ** 2)
            pair = phase[leading], phase[e]
            if force < 0:  # it presses the field down, which at first only sharpens the profile
                force *= -(min(phi[e] / _TAIL, 1.0) ** 2)
                force *= force**4 / (force**4 + (_PRESSED * strength[pair]) ** 4)
            force /= min(load, _LOAD_WITH_MOBILITY) if drag[pair] else load
            own[c] = max(own[c], 2 * (force - strength[pair]) / wells.steepness)
            if spared[c] and abs(phi[e]) < _OUTSKIRTS:
                force *= (phi[e] / _OUTSKIRTS) ** 4
            profile[c] = max(profile[c], 2 * (force - strength[pair]) / wells.steepness)


@kernel
def _against_third_grains(
    first: int,
    stop: int,
    wells: InterfaceParameters,
    start: Ints,
    phase: Ints,
    phi: Floats,
    omega: Floats,
    energy: Floats,
) -> None:
    """Raise S by the force for each entry to replace the others, where those make an interface."""
    strength = wells.strength
    for c in range(first, stop):
        if start[c + 1] - start[c] < 3:
            continue
        leading, norm = leading_entry(start, phi, c), _norm(start, phi, c)
        for e in range(start[c], start[c + 1]):
            if e == leading:
                continue
            rest, force = norm - phi[e] ** 2, 0.0
            for other in range(start[c], start[c + 1]):
                force += phi[other] ** 2 / rest * (omega[other] - omega[e])
            force /= _LOAD * (1 + (phi[e] ** 2 / norm / _THIRD) ** 2)
            force *= phi[e] ** 2 / (phi[e] ** 2 + _END**2)
            share, borne = phi[leading] ** 2 / rest, strength[phase[leading], phase[e]]
            force = 4 * share * (1 - share) * (force + (1 - _BORNE) * borne)
            energy[c] = max(energy[c], 2 * (force - borne) / wells.steepness)


@kernel
def _targets(
    first: int,
    stop: int,
    grid: Grid,
    slope: float,
    exclusive: int,
    layout: FieldLayout,
    phi: Floats,
    log_phi: Floats,
    held: Holding,
) -> None:
    """`slope` is that of ln(φ_b/φ_a) across a resting interface."""
    neighbour, _, _, distance, _, stencil = grid
    start, _, _, across = layout
    energy, first_pair, tail, lean, share, _ = held
    axes = distance.shape[1]
    for c in range(first, stop):
        if energy[c] == 0:
            continue
        norm = _norm(start, phi, c)
        for b in range(start[c] + 1, start[c + 1]):
            for a in range(start[c], b):
                pair = np.int64(first_pair[c]) + pair_number(a - start[c], b - start[c])
                lesser = min(phi[a], phi[b]) ** 2 / (norm * _TAIL**2)
                tail[pair] = _TAIL_BARRIER / (1 + lesser * lesser)
                for axis in range(axes):
                    far_a, far_b = across[a, 2 * axis + 1], across[b, 2 * axis + 1]
                    if far_a == a or ABSENT in (far_a, far_b):
                        continue
                    d = neighbour[c, 2 * axis + 1]
                    own = (phi[a] ** 2 + phi[b] ** 2) / norm
                    beyond = (phi[far_a] ** 2 + phi[far_b] ** 2) / _norm(start, phi, d)
                    share[pair, axis] = (own * beyond) ** exclusive
                    rise = _rise(across, log_phi, a, b, 2 * axis + 1)
                    squared, total = (rise / distance[c, axis]) ** 2, 0.0
                    for i in range(stencil.shape[2] if len(stencil) else axes):
                        along = _slope(grid, across, log_phi, c, a, b, i) / 2
                        along += _slope(grid, across, log_phi, d, far_a, far_b, i) / 2
                        total += along * along if len(stencil) or i != axis else squared
                    steepest = max(np.sqrt(max(total, squared)), _FLAT * slope)
                    lean[pair, axis] = np.exp(rise * slope / steepest / 2)


@inlined
def _norm(start: Ints, phi: Floats, cell: int) -> float:
    total = 0.0
    for e in range(start[cell], start[cell + 1]):
        total += phi[e] * phi[e]
    return total


@inlined
def _rise(across: Ints, log_phi: Floats, a: int, b: int, side: int) -> float:
    """Of ln(φ_b/φ_a), to the cell on one side. Past a band's edge it carries on as it came."""
    for way, sign in ((side, 1.0), (side ^ 1, -1.0)):
        far_a, far_b = across[a, way], across[b, way]
        if far_a != ABSENT and far_b != ABSENT:
            return float(sign * (log_phi[far_b] - log_phi[far_a] - log_phi[b] + log_phi[a]))
    return 0.0


@inlined
def _slope(grid: Grid, across: Ints, log_phi: Floats, cell: int, a: int, b: int, i: int) -> float:
    """The i-th part of grad ln(φ_b/φ_a) in a cell."""
    if len(grid.gradient):
        total = 0.0
        for side in range(across.shape[1]):
            total += grid.gradient[cell, side, i] * _rise(across, log_phi, a, b, side)
        return total
    step = _rise(across, log_phi, a, b, 2 * i + 1) - _rise(across, log_phi, a, b, 2 * i)
    return float(step / (2 * grid.distance[cell, i]))
