"""Irregular meshes for tests."""

from itertools import permutations

import numpy as np

from pfpipe.solver.mesh.unstructured import NONE, UnstructuredMesh

SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))


def shaken_box(size, cells, element, jitter=0.25, seed=0, warp=None):
    """A box whose vertices are moved at random by up to `jitter` of a cell.

    `element` is "triangle", "quadrilateral", "mixed" or "tetrahedron". `warp` moves the vertices.
    """
    random, size, cells = np.random.default_rng(seed), np.array(size, float), np.array(cells)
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
        for end, name in enumerate(SIDES[axis])
    }
    return UnstructuredMesh(warp(vertices) if warp else vertices, corners, sides=sides)
