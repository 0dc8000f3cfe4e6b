"""Write the mesh of the example ni-al-hole: a quarter of a square plate with a round hole, in µm.

python tools/make_hole_mesh.py pipelines/example_cases/ni-al-hole.msh
"""

import sys

import meshio
import numpy as np
from scipy.sparse import coo_array
from scipy.spatial import Delaunay

HOLE, COATING, PLATE = 1.0, 1.35, 4.0  # two radii, and half of the plate's side
EDGE, FINE, GROWTH = 0.045, (1.15, 2.0), 0.16  # edges are EDGE between these radii, and grow beyond
ROW = np.sqrt(3) / 2  # the height of an equilateral triangle


def edge_at(radius: np.ndarray | float) -> np.ndarray:
    """The length that edges should have."""
    return EDGE + GROWTH * np.abs(radius - np.clip(radius, *FINE))


def arc_radii() -> list[float]:
    """A row of triangles apart, and on the boundary between the groups."""
    radii = [HOLE]
    for start, stop in (HOLE, COATING), (COATING, PLATE * np.sqrt(2)):
        along = np.linspace(start, stop, 2000)
        rows = np.cumsum(np.gradient(along) / (ROW * edge_at(along)))
        radii += np.interp(np.linspace(0, rows[-1], round(rows[-1]) + 1)[1:], rows, along).tolist()
    return radii


def nodes() -> np.ndarray:
    """On arcs about the hole, and along the plate's two outer sides."""
    count = round(PLATE / float(edge_at(1.1 * PLATE)))
    outer = np.column_stack([np.full(count, PLATE), np.arange(count) * PLATE / count])
    points = [outer, outer[:, ::-1], [[PLATE, PLATE]]]
    for row, radius in enumerate(arc_radii()):
        count = round(np.pi / 2 * radius / float(edge_at(radius)))
        share = np.arange(count + 1) / count
        share[1:-1] += (-1) ** row * 0.2 / count  # staggered
        arc = radius * np.sin(np.pi / 2 * np.column_stack([1 - share, share]))
        points.append(arc[arc.max(1) < PLATE - 0.6 * edge_at(radius)])
    return np.concatenate(points)


def triangulate(points: np.ndarray) -> np.ndarray:
    """Delaunay's triangles, but for those across the hole."""
    triangles = Delaunay(points).simplices
    return triangles[np.hypot(*points[triangles].T).max(0) > HOLE + EDGE / 10]


def smoothed(points: np.ndarray) -> np.ndarray:
    """Each node that is on no boundary goes to the mean of its neighbours."""
    on_arc = np.isclose(np.hypot(*points.T)[:, None], [HOLE, COATING]).any(1)
    fixed = on_arc | (points.min(1) == 0) | (points.max(1) == PLATE)
    for _ in range(4):
        triangles = triangulate(points)
        pairs = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
        links = coo_array((np.ones(triangles.size), pairs))
        points = np.where(fixed[:, None], points, links @ points / links.sum(1)[:, None])
    return points


def write(path: str) -> None:
    """In gmsh's format 2.2, with two groups of cells and five sides."""
    points = smoothed(nodes())
    triangles = triangulate(points)
    layer = np.digitize(np.hypot(*points[triangles].T).mean(0), [COATING])
    edges = np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    edges, uses = np.unique(edges, axis=0, return_counts=True)
    x, y = points[edges[uses == 1]].mean(1).T
    side = np.select([x == 0, y == 0, x == PLATE, y == PLATE], range(4), 4)
    groups = ("coating", "substrate")
    sides = ("left", "bottom", "right", "top", "hole")
    tags = [side + 1, layer + 1]
    mesh = meshio.Mesh(
        np.pad(points, ((0, 0), (0, 1))),
        [("line", edges[uses == 1]), ("triangle", triangles)],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={
            name: [tag, dimension]
            for dimension, names in ((1, sides), (2, groups))
            for tag, name in enumerate(names, 1)
        },
    )
    meshio.gmsh.write(path, mesh, "2.2", binary=False, float_fmt=".6g")


if __name__ == "__main__":
    write(sys.argv[1])
