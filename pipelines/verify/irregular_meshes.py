"""Irregular meshes, for checks."""

from collections.abc import Callable, Sequence
from itertools import permutations

import numpy as np
from scipy.spatial import Delaunay

from pfpipe.solver.arrays import Floats
from pfpipe.solver.mesh.domain import BOX_SIDES
from pfpipe.solver.mesh.unstructured import NONE, UnstructuredMesh

_JITTER = 0.25  # of the local spacing, in each direction


def shaken_box(
    extent: Sequence[float],
    counts: Sequence[int],
    element: str,
    jitter: float = _JITTER,
    seed: int = 0,
    warp: Callable[[Floats], Floats] | None = None,
) -> UnstructuredMesh:
    """A box whose vertices are moved at random by up to `jitter` of a cell.

    `element` is "triangle", "quadrilateral", "mixed" or "tetrahedron". `warp` moves the vertices.
    """
    random, size, cells = np.random.default_rng(seed), np.array(extent, float), np.array(counts)
    index = np.indices(cells + 1).reshape(len(cells), -1).T
    inner = (index > 0) & (index < cells)
    vertices = (index + inner * random.uniform(-jitter, jitter, index.shape)) * size / cells
    number = np.arange(len(index)).reshape(cells + 1)
    first = number[tuple(slice(-1) for _ in cells)].ravel()
    steps = np.array(number.strides) // number.itemsize
    if element == "tetrahedron":
        paths = [np.cumsum([0, *steps[list(order)]]) for order in permutations(range(3))]
        corners = np.concatenate([first[:, None] + path for path in paths])
        edges = vertices[corners[:, 1:]] - vertices[corners[:, :1]]
        odd = np.linalg.det(edges) < 0
        corners[odd] = corners[odd][:, [1, 0, 2, 3]]
    else:
        quads = first[:, None] + [0, steps[0], steps.sum(), steps[1]]
        turned = random.random(len(quads)) < 0.5
        quads[turned] = np.roll(quads[turned], 1, axis=1)
        cut = random.random(len(quads)) < {"triangle": 1, "mixed": 0.5, "quadrilateral": 0}[element]
        corners = np.concatenate([quads[cut][:, [0, 1, 2]], quads[cut][:, [0, 2, 3]]])
        if element != "triangle":
            padded = np.column_stack([corners, np.full(len(corners), NONE)])
            corners = np.concatenate([quads[~cut], padded])
    corners = corners.astype(np.int32)
    faces = UnstructuredMesh(vertices, corners).faces.vertices
    sides = {
        name: faces[(index[faces, axis] == end * count).all(1)]
        for axis, count in enumerate(cells)
        for end, name in enumerate(BOX_SIDES[axis])
    }
    return UnstructuredMesh(warp(vertices) if warp else vertices, corners, sides=sides)


def irregular_quarter_disc(radii: Floats, sizes: Floats) -> UnstructuredMesh:
    """Triangles whose edges are about `sizes` long at `radii`, which run from 0 to the rim.

    The vertices are shaken at random, so no edge follows a circle. The sides are left and bottom.
    """
    random, fine = np.random.default_rng(0), np.linspace(0, radii[-1], 10_000)
    steps = np.cumsum(np.gradient(fine) / np.interp(fine, radii, sizes))
    rings = np.interp(np.linspace(steps[0], steps[-1], round(steps[-1]) + 1), steps, fine)
    points = [np.zeros((1, 2))]
    for ring in rings[1:]:
        size = np.interp(ring, radii, sizes)
        count = max(round(np.pi / 2 * ring / size), 2)
        outward, round_about = random.uniform(-_JITTER, _JITTER, (2, count + 1))
        round_about[[0, -1]] = 0.0
        r = ring + outward * size * (ring < rings[-1])
        turn = (np.arange(count + 1) + round_about) / count
        # Both as sines, so that the ends lie on the axes exactly.
        points.append(r[:, None] * np.sin(np.pi / 2 * np.column_stack([1 - turn, turn])))
    vertices = np.concatenate(points)
    corners = Delaunay(vertices / radii[-1]).simplices.astype(np.int32)
    faces = UnstructuredMesh(vertices, corners).faces.vertices
    sides = {
        name: faces[(vertices[faces, axis] == 0).all(axis=1)]
        for axis, name in enumerate(("left", "bottom"))
    }
    return UnstructuredMesh(vertices, corners, sides=sides)
