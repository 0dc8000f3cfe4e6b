"""gmsh files for tests, written from the format's description and not by meshio."""

import struct
from dataclasses import dataclass, field

import numpy as np

from pfpipe.pipelines.verify.irregular_meshes import shaken_box

POINT, LINE, TRIANGLE, QUAD, TETRAHEDRON, HEXAHEDRON, PRISM, TRIANGLE6 = 15, 1, 2, 3, 4, 5, 6, 9
DIMENSION = {POINT: 0, LINE: 1, TRIANGLE: 2, QUAD: 2, TRIANGLE6: 2}


@dataclass
class Drawing:
    """`blocks` are entities: an element type, its nodes from 0, and the numbers of its groups."""

    points: np.ndarray
    blocks: list
    names: dict = field(default_factory=dict)

    def saved(self, version="2.2", binary=False):
        """The bytes of the file."""

        def row(codes, *values):
            if binary:
                return struct.pack("=" + codes, *values)
            return " ".join(map(str, values)).encode() + b"\n"

        def section(name, *rows):
            body = b"".join(rows).removesuffix(b"" if binary else b"\n")
            return b"$%s\n%s\n$End%s\n" % (name, body, name)

        points = np.pad(np.array(self.points, float), ((0, 0), (0, 3 - len(self.points[0]))))
        blocks = [
            (kind, DIMENSION.get(kind, 3), entity, (np.array(nodes) + 1).tolist(), groups)
            for entity, (kind, nodes, groups) in enumerate(self.blocks, 1)
            if len(nodes)
        ]
        names = [f'{d} {tag} "{name}"' for (d, tag), name in self.names.items()]
        parts = [
            section(b"MeshFormat", f"{version} {binary:d} 8\n".encode(), row("i", 1) * binary),
            section(b"PhysicalNames", "\n".join([str(len(names)), *names]).encode()),
        ]
        write = _rows_41 if version == "4.1" else _rows_22
        for name, rows in write(row, points.tolist(), blocks, binary).items():
            parts.append(section(name, *rows))
        return b"".join(parts)


def _rows_22(row, points, blocks, binary):
    elements = []
    for kind, _, entity, cells, groups in blocks:
        for nodes in cells:
            for group in groups or [0]:
                number = len(elements) + 1
                head = (kind, 1, 2, number) if binary else (number, kind, 2)
                values = (*head, abs(group), entity, *nodes)
                elements.append(row("i" * len(values), *values))
    nodes = [row("iddd", number, *point) for number, point in enumerate(points, 1)]
    return {
        b"Nodes": [b"%d\n" % len(nodes), *nodes],
        b"Elements": [b"%d\n" % len(elements), *elements],
    }


def _rows_41(row, points, blocks, binary):
    entities = [row("4Q", *np.bincount([block[1] for block in blocks], minlength=4).tolist())]
    count, number = sum(len(block[3]) for block in blocks), 0
    elements = [row("4Q", len(blocks), count, 1, count)]
    for kind, dimension, entity, cells, groups in sorted(blocks, key=lambda block: block[1]):
        place, boundary = ([0.0] * 6, [0]) if dimension else ([0.0] * 3, [])
        codes = f"i{len(place)}dQ{len(groups)}i{len(boundary)}Q"
        entities.append(row(codes, entity, *place, len(groups), *groups, *boundary))
        elements.append(row("iiiQ", dimension, entity, kind, len(cells)))
        for nodes in cells:
            elements.append(row(f"{len(nodes) + 1}Q", number := number + 1, *nodes))
    nodes = [row("4Q", 1, len(points), 1, len(points)), row("iiiQ", 2, 1, 0, len(points))]
    nodes += [row("Q", number) for number in range(1, len(points) + 1)]
    nodes += [row("3d", *point) for point in points]
    return {b"Entities": entities, b"Nodes": nodes, b"Elements": elements}


def plate_with_hole(element, per_unit=8):
    """x from −1 to 3 and y from 2 to 5 (z from 0 to 1), less 1 < x < 2, 3 < y < 4.

    "the coat" is x < 0, and the sides are "left" and "far end".
    """
    size = np.array([4, 3, 1] if element == "tetrahedron" else [4, 3])
    straight = shaken_box(size, size * per_unit, element, jitter=0).vertices
    mesh = shaken_box(size, size * per_unit, element, jitter=0.15)
    origin = np.array([-1, 2, 0])[: len(size)]
    points = np.where(np.isclose(straight, straight.round()), straight, mesh.vertices) + origin
    x, y = (mesh.centres + origin).T[:2]
    solid = ~((x > 1) & (x < 2) & (y > 3) & (y < 4))
    three, top = mesh.corners[:, -1] < 0, len(size)
    if element == "triangle":
        three[:] = True
    blocks = []
    for part, groups in ((x < 0, [1]), (x > 0, [2])):
        blocks.append((TRIANGLE, mesh.corners[solid & part & three, :3], groups))
        blocks.append(
            (QUAD if top == 2 else TETRAHEDRON, mesh.corners[solid & part & ~three], groups)
        )
    face = LINE if top == 2 else TRIANGLE
    blocks += [(face, mesh.sides["left"], [1]), (face, mesh.sides["right"], [2])]
    names = {(top, 1): "the coat", (top, 2): "body", (top - 1, 1): "left", (top - 1, 2): "far end"}
    return Drawing(points, blocks, names)
