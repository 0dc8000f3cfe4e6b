"""The cost of a warm-started elastic solve: `python -m benchmarks.mechanics [--large]`.

Particles with the γ/γ′ stiffnesses grow by a fifth of a cell between solves. Times are CPU time
on one thread, the least of several solves.
"""

import sys
import time
import tracemalloc

import numpy as np

from pfpipe.solver.analytic.layers import cubic
from pfpipe.solver.arrays import Floats
from pfpipe.solver.mechanics.equilibrium import Equilibrium
from pfpipe.solver.mechanics.frozen import entries, layered
from pfpipe.solver.mechanics.spec import Elasticity, Mechanics, Support
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.parallel import threads

WIDTH = 6.0  # in cells
SOLIDS = [cubic(194e9, 141e9, 84e9, -0.003), cubic(188e9, 144e9, 81e9)]


def box(*cells: int, periodic: tuple[int, ...] = ()) -> Domain:
    return Domain("box", tuple(map(float, cells)), cells, periodic)


def distance(domain: Domain) -> Floats:
    """From the surface of a layer, a ring, or an array of particles 64 cells apart."""
    points = domain.points()
    if domain.shape != "box" or domain.cells[0] == 2000:
        along = points[:, 0] if domain.shape == "box" else np.linalg.norm(points, axis=1)
        return np.abs(along - domain.size[0] / 2) - 80
    return np.linalg.norm(points % 64 - 30, axis=1) - 16


def measure(domain: Domain, scheme: str = "rank-one", grains: int = 2) -> tuple[float, float]:
    """Seconds for a solve, and the most memory in bytes that the mechanics held."""
    held = {"left": Support((0, 0)), "right": Support((0, 0))} if domain.cells[0] == 2000 else {}
    surface = distance(domain)
    states = [entries(domain, layered(surface, [0.2 * k], WIDTH), 1e-4) for k in range(5)]
    for layout, _ in states:
        layout.grain[:] += 2 * (layout.cell // 64 % (grains // 2))
    solids = [Elasticity(*solid) for solid in SOLIDS] * (grains // 2)
    tracemalloc.start()
    body = Equilibrium(
        domain, Mechanics(scheme, held), solids, np.array([np.eye(3)] * grains), WIDTH
    )
    body.solve(*states[0], None, 1e-4)
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    times = []
    for state in states[1:]:
        start = time.process_time()
        body.solve(*state, None, 1e-4)
        times.append(time.process_time() - start)
    return min(times), memory


def main(large: bool = False) -> None:
    threads.use(1)
    domains = {
        "slab, 2000": box(2000),
        "strip, 2000 x 67": box(2000, 67, periodic=(1,)),
        "quarter disc, 1200 x 32": Domain("quarter-disc", (1200.0,), (1200, 32)),
    }
    for cells in [(128,) * 2, (512,) * 2, (1024,) * 2, (128 if large else 64,) * 3]:
        name = " x ".join(map(str, cells))
        domains[f"{name}, periodic"] = box(*cells, periodic=tuple(range(len(cells))))
        domains[f"{name}, free sides"] = box(*cells)
    print(f"{'mesh':30}{'ms a solve':>12}{'ns a cell':>11}{'over Voigt-Taylor':>19}{'MB':>7}")
    for name, domain in domains.items():
        (seconds, memory), (plain, _) = measure(domain), measure(domain, "voigt-taylor")
        per_cell = seconds / domain.count * 1e9
        print(
            f"{name:30}{seconds * 1e3:12.2f}{per_cell:11.0f}",
            f"{seconds / plain:18.2f}{memory / 1e6:7.0f}",
        )
    domain = box(256, 256, periodic=(0, 1))
    print(f"50 grains over 4: {measure(domain, grains=50)[0] / measure(domain, grains=4)[0]:.2f}")


if __name__ == "__main__":
    main("--large" in sys.argv)
