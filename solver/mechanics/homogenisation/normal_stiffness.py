"""How stiffly a laminate resists the turning of one normal, for Newton's iteration.

The energy F depends on a and v through J = sym(a ⊗ v). For a phase θ of share h, its derivatives
by J are h (σ^θ − σ) and h (1 − h) ((1 − h) C_θ + h C_R). As a follows v,

    ∂²W/∂v² = F_vv − F_va F_aa⁻¹ F_av

That is exact for two phases. At a junction the other jumps are held still.
"""

from pfpipe.solver.arrays import Floats
from pfpipe.solver.jit import inlined
from pfpipe.solver.mechanics.homogenisation.schemes import Sizes


@inlined
def normal_stiffness(
    sizes: Sizes,
    t: int,
    h: float,
    hooke: Floats,
    b: Floats,
    jump: Floats,
    excess: Floats,
    dyad: Floats,
    penalty: float,
    work: tuple[Floats, Floats],
) -> float:
    """The trace of ∂²W/∂v² for `laminate`'s jump t, whose phase has the stress σ + `excess`.

    `work` is room (s, c + d) and (c + d, c + d).
    """
    s, c, d = len(sizes[0]), len(sizes[1]), len(sizes[2])
    slope, second = work
    for i in range(s):  # ∂J/∂(a, v)
        for p in range(c):
            slope[i, p] = b[t, i, p]
        for axis in range(d):
            slope[i, c + axis] = 0.0
            for p in range(c):
                slope[i, c + axis] += dyad[i, p, axis] * jump[t, p]
    # The upper triangle of F's second derivatives, over h.
    for p in range(c + d):
        for q in range(c + d):
            second[p, q] = penalty * (p == q and p < c)
    for i in range(s):
        for q in range(c + d):
            stress = 0.0
            for j in range(s):
                stress += ((1 - h) * hooke[t + 1, i, j] + h * hooke[0, i, j]) * slope[j, q]
            for p in range(q + 1):
                second[p, q] += (1 - h) * slope[i, p] * stress
        for p in range(c):
            for axis in range(d):
                second[p, c + axis] += excess[i] * dyad[i, p, axis]
    for p in range(c):  # eliminate a
        for q in range(p + 1, c + d):
            factor = second[p, q] / second[p, p]
            for r in range(q, c + d):
                second[q, r] -= factor * second[p, r]
    trace = 0.0
    for axis in range(d):
        trace += second[c + axis, c + axis]
    return h * trace
