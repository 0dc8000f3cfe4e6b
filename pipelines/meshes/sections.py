"""The sections of a gmsh file, and the two small ones that say which group is which.

meshio reads on past a section that is cut short. It also keeps one group for each name and one for
each entity, and fails where only some entities are in a group. So it is given only the nodes and
the elements.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from io import BytesIO

import numpy as np

from pfpipe.pipelines.errors import InputError
from pfpipe.tdb.syntax.decoding import wide_encoding

Tag = tuple[int, int]  # a dimension, and a number among the groups or entities of that dimension

SAVE_AGAIN = "Save it again from gmsh, in format 4.1 or 2.2."
PARAMETRIC = "its nodes are parametric, or damaged. Save it with Mesh.SaveParametric = 0."

_OPENING = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")
_NAME = re.compile(r'\s*(\d)\s+(\d+)\s+"?(.*?)"?\s*')


@dataclass(frozen=True)
class Sections:
    """What stands between each `$Name` and its `$EndName`."""

    bodies: dict[str, bytes]

    @property
    def header(self) -> list[str]:
        """The version, 0 for text or 1 for binary, and the bytes in a count."""
        return self.bodies["MeshFormat"].decode("latin-1").split()[:3]

    @property
    def is_text(self) -> bool:
        """Whether the numbers are written out."""
        return self.header[1] == "0"

    @property
    def has_entities(self) -> bool:
        """Whether groups hold entities, as in format 4.1, and not single elements."""
        return self.header[0] == "4.1"

    def geometry(self) -> bytes:
        """A file of the nodes and elements alone."""
        names = (b"MeshFormat", b"Nodes", b"Elements")
        return b"".join(b"$%s\n%s$End%s\n" % (n, self.bodies[n.decode()], n) for n in names)

    def group_names(self) -> dict[Tag, str]:
        """The names of the physical groups that have one."""
        names = {}
        for line in self.bodies.get("PhysicalNames", b"").splitlines()[1:]:
            try:
                text = line.decode()
            except UnicodeDecodeError:
                text = line.decode("cp1252", errors="replace")
            if (found := _NAME.fullmatch(text)) and found[3].strip():
                names[int(found[1]), int(found[2])] = found[3].strip()
        return names

    def entity_groups(self) -> dict[Tag, list[int]]:
        """The numbers of the groups that each entity is in."""
        groups: dict[Tag, list[int]] = defaultdict(list)
        if "Entities" not in self.bodies:
            return groups
        take, size = self._numbers("Entities"), f"u{self.header[2]}"
        for dimension, count in enumerate(take(size, 4)):
            for _ in range(count):
                (entity,) = take("i4", 1)
                take("f8", 6 if dimension else 3)  # its place
                # A group takes an entity backwards by a minus sign.
                groups[dimension, entity] = [abs(tag) for tag in take("i4", *take(size, 1))]
                if dimension:
                    take("i4", *take(size, 1))  # its boundary
        return groups

    def _numbers(self, name: str) -> Callable[[str, int], list]:
        body = self.bodies[name]
        words, stream = iter(body.split()), BytesIO(body)

        def take(kind: str, count: int) -> list:
            if self.is_text:
                return [(float if kind == "f8" else int)(next(words)) for _ in range(count)]
            return np.frombuffer(stream.read(count * int(kind[1:])), kind, count).tolist()

        return take


def split_sections(content: bytes) -> Sections:
    """Refuse a file that is not a whole gmsh mesh in a format that we read."""
    content = _plain(content)
    if not content:
        raise InputError(f"it is empty. {SAVE_AGAIN}")
    if not any(start.startswith(content[: len(start)]) for start in (b"$MeshFormat", b"$Comments")):
        raise InputError(
            "it is not a gmsh mesh, which starts with $MeshFormat. Open it in gmsh, mesh it if it "
            "is a geometry, and export it as .msh, in format 4.1 or 2.2."
        )
    bodies, at = {}, 0
    while opening := _OPENING.match(content, at):
        name, closing = opening[1].decode(), b"$End" + opening[1]
        if (end := content.find(closing, opening.end())) < 0:
            raise InputError(
                f"it is cut short, and ends inside its ${name}. Copy it again, or save it anew."
            )
        if name in bodies and name in ("Nodes", "Elements"):
            raise InputError(f"it has two ${name}. Merge the meshes in gmsh, and save them as one.")
        bodies[name], at = content[opening.end() : end], end + len(closing)
    sections, rest = Sections(bodies), content[at:].strip()
    if rest and not re.fullmatch(rb"\$\w*", rest):
        raise InputError(f"it is damaged: {rest[:30]!r} is in no section. {SAVE_AGAIN}")
    if "MeshFormat" in bodies:
        _check_format(sections)
    for name in ("MeshFormat", "Nodes", "Elements"):
        if name not in bodies:
            raise InputError(
                f"it has no ${name}, so it is cut short or was saved before it was meshed. "
                "Copy it again, or mesh it in gmsh and save it."
            )
    return sections


def _plain(content: bytes) -> bytes:
    """Without what an editor adds to a text file. A binary one must keep its line ends."""
    if content[:2] in (b"\xff\xfe", b"\xfe\xff") and (encoding := wide_encoding(content)):
        content = content.decode(encoding, errors="replace").encode()
    content = content.removeprefix(b"\xef\xbb\xbf").lstrip()
    if re.search(rb"\$MeshFormat\s+\S+\s+1\s", content):
        return content
    return re.sub(rb"\r*\n|\r", b"\n", content).rstrip(b"\x1a")


def _check_format(sections: Sections) -> None:
    if len(sections.header) < 3:
        raise InputError(f"its $MeshFormat is damaged. {SAVE_AGAIN}")
    if (version := sections.header[0]) not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"it is in gmsh's format {version[:10]}. {SAVE_AGAIN}")
    if "PartitionedEntities" in sections.bodies:
        raise InputError("it is partitioned. Save it from gmsh in one piece.")
    if "ParametricNodes" in sections.bodies:
        raise InputError(PARAMETRIC)
