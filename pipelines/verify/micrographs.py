"""A check of grains that are read from an image."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image
from scipy.spatial import KDTree

from pfpipe import solver
from pfpipe.pipelines.report.style import new_figure
from pfpipe.pipelines.verify.findings import Findings, Measurement, Plot, relative
from pfpipe.pipelines.verify.trials import CASES, MICRON, Laboratory, coat
from pfpipe.solver.arrays import Floats, Ints

_WIDTH, _ENERGY, _MOBILITY = 0.1 * MICRON, 0.5, 1e-15
_WIDTHS = 36  # across the domain
_PER_SIDE = np.pi / 3 * _MOBILITY * _ENERGY  # m²/s
# The grains' centres, in a unit square that wraps. No boundary is short, so none flips early.
_CENTRES = np.column_stack(
    [
        [0.69, 0.5, 0.35, 0.81, 0.15, 0.01, 0.18, 0.35, 0.44, 0.88, 0.57, 0.17],
        [0.66, 0.44, 0.71, 0.28, 0.14, 0.64, 0.41, 0.0, 0.21, 0.94, 0.97, 0.89],
    ]
)
_SETTLED, _END = 0.03, 0.07  # of the mean area, gained for each side above six


def grain_growth(lab: Laboratory) -> Findings:
    """Grains from a PNG have the areas of its pixels, and then grow by their number of sides.

    One image has a pixel to 4.5 cells, and one 3 pixels to a cell. By von Neumann and Mullins's law
    a grain of n sides gains π M σ (n − 6)/3 of area in unit time. That is measured in the coarse
    image, once its junctions have found their angles. A hexagon's error is a share of one side's.
    """
    for name, pixels in (("Fine", 648), ("Coarse", 48)):
        labels = _cells(pixels)
        simulation = _start(lab, labels)
        grain = simulation.frame()["grain"].to_numpy()
        own = grain[tuple((_CENTRES * len(grain)).astype(int).T)]
        painted, counted = _areas(simulation)[own], np.bincount(labels.ravel()) / labels.size
        counted *= _WIDTHS**2 * _WIDTH**2
        worst = np.abs(painted / counted - 1).argmax()
        areas = painted[worst] / MICRON**2, counted[worst] / MICRON**2
        yield relative(f"{name} image: the worst grain's area", *areas, "µm²", 0.01)

    times, states = np.array([_SETTLED, _END]) * counted.mean() / _PER_SIDE, []
    for time in times:
        while simulation.time < time:
            simulation.step(time)
        states.append((_areas(simulation), _sides(simulation.frame()["grain"].to_numpy())))
    (before, sides), (after, later) = states
    if not np.array_equal(sides, later):
        raise ArithmeticError("A grain lost a side while its growth was measured.")
    rates = (after - before) / np.ptp(times) / _PER_SIDE
    for count in np.unique(sides).tolist():
        rate = max(rates[sides == count], key=lambda own: abs(own - count + 6))
        error = (rate - count + 6) / (count - 6 or 1)
        label = f"{count} sides: the worst dA/dt over πMσ/3"
        yield Measurement(label, float(rate), count - 6, "", float(error), 0.1)
    figure, (ax,) = new_figure()
    ax.plot(sides, rates, "o")
    ax.plot(np.unique(sides), np.unique(sides) - 6, "k:", linewidth=1)
    ax.set(xlabel="sides", ylabel="dA/dt over πMσ/3", xticks=np.unique(sides))
    yield Plot(figure, "Each grain's growth, and von Neumann and Mullins's law (dotted).")


def _cells(pixels: int) -> Ints:
    """The Voronoi cells of the centres, over x and y."""
    points = (np.moveaxis(np.indices((pixels, pixels)), 0, -1) + 0.5) / pixels
    return KDTree(_CENTRES, boxsize=1).query(points)[1]


def _start(lab: Laboratory, labels: Ints) -> solver.Simulation:
    with TemporaryDirectory() as folder:
        file = Path(folder, "grains.png")
        Image.fromarray((25 * labels.T[::-1]).astype(np.uint8)).save(file)
        changes = {
            "mechanics": None,
            "domain": {"size": [_WIDTHS * _WIDTH] * 2, "periodic": ["x", "y"]},
            "interface": {"energy": _ENERGY, "width": _WIDTH, "mobility": _MOBILITY},
            "initial": [coat("gamma", 0.1, image={"file": str(file)})],
        }
        return lab.start(CASES["I"], changes)


def _areas(simulation: solver.Simulation) -> Floats:
    """Each grain's ∫h, m². A frame has only the leading grain of each cell."""
    state = simulation.checkpoint()
    squares, cells = state["phi"][:, 0] ** 2, len(state["start"]) - 1
    cell = np.repeat(np.arange(cells), np.diff(state["start"]))
    h = squares / np.bincount(cell, squares)[cell]
    return np.bincount(state["grain"], h) * (_WIDTHS * _WIDTH) ** 2 / cells


def _sides(grain: Ints) -> np.ndarray:
    """Each grain's number of junctions, which are the squares of four cells with three grains."""
    squares = [np.roll(grain, shift, (0, 1)).ravel() for shift in np.ndindex(2, 2)]
    meeting = [set(own) for own in np.unique(np.transpose(squares), axis=0).tolist()]
    junctions = {frozenset(own) for own in meeting if len(own) > 2}
    return np.bincount([one for own in junctions for one in own])
