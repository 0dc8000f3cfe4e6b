"""A run as a VTK time series: one XML file for each frame, and a .pvd file that lists them."""

import zlib
from base64 import b64encode
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pfpipe.pipelines.cuts import polar_shape, scalars, space
from pfpipe.pipelines.meshes.stored import MESH_VARIABLES, is_on_mesh, stored_mesh
from pfpipe.solver.mesh.unstructured import NONE

# The place of each component in VTK's vectors and symmetric tensors. A radius lies along x.
_VECTOR = {"x": 0, "y": 1, "z": 2, "r": 0}
_TENSOR = {"xx": 0, "yy": 1, "zz": 2, "xy": 3, "yz": 4, "xz": 5, "rr": 0, "tt": 1, "pp": 2}
_TRIANGLE, _QUADRILATERAL, _TETRAHEDRON = 5, 9, 10  # VTK's numbers for them
_BLOCK = 1 << 20  # bytes that are compressed together


def write_vtk(fields: xr.Dataset, folder: Path) -> None:
    """Write `fields.pvd` and its frames, with the fields as cell data in SI."""
    folder.mkdir()
    series = Element("VTKFile", type="Collection", version="1.0")
    listing = SubElement(series, "Collection")
    document, suffix = _structured, "vts" if "cell" in fields.dims else "vti"
    if is_on_mesh(fields):
        document, suffix = _unstructured, "vtu"
    for index, time in enumerate(fields["time"].to_numpy().tolist()):
        name = f"fields_{index:04d}.{suffix}"
        _save(document(fields.isel(time=index)), folder / name)
        SubElement(listing, "DataSet", timestep=repr(time), file=name)
    _save(series, folder / "fields.pvd")


def _save(root: Element, path: Path) -> None:
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _file(kind: str, frame: xr.Dataset) -> tuple[Element, Element]:
    """A document that has only its time, and its grid."""
    root = Element("VTKFile", type=kind, version="1.0", byte_order="LittleEndian")
    root.attrib.update(header_type="UInt64", compressor="vtkZLibDataCompressor")
    grid = SubElement(root, kind)
    time = _add_array(SubElement(grid, "FieldData"), "TimeValue", frame["time"].to_numpy()[None])
    time.set("NumberOfTuples", "1")
    return root, grid


def _structured(frame: xr.Dataset) -> Element:
    polar = "cell" in frame.dims
    shape = polar_shape(frame) if polar else tuple(frame.sizes[axis] for axis in space(frame))
    extent = " ".join(f"0 {cells}" for cells in (*shape, 0, 0)[:3])
    root, grid = _file("StructuredGrid" if polar else "ImageData", frame)
    grid.set("WholeExtent", extent)
    piece = SubElement(grid, "Piece", Extent=extent)
    if polar:
        _add_array(SubElement(piece, "Points"), "points", _disc_corners(frame))
    else:
        spacing = [2 * float(frame[axis][0]) for axis in space(frame)]
        grid.attrib.update(Origin="0 0 0", Spacing=" ".join(map(repr, (spacing * 3)[:3])))
    _add_fields(piece, frame, shape)
    return root


def _unstructured(frame: xr.Dataset) -> Element:
    mesh = stored_mesh(frame)
    root, grid = _file("UnstructuredGrid", frame)
    counts = {"NumberOfPoints": str(len(mesh.vertices)), "NumberOfCells": str(len(mesh.corners))}
    piece = SubElement(grid, "Piece", counts)
    points = np.pad(mesh.vertices, ((0, 0), (0, 3 - mesh.dimension)))
    _add_array(SubElement(piece, "Points"), "points", points)
    real, cells = mesh.corners != NONE, SubElement(piece, "Cells")
    four = _TETRAHEDRON if mesh.dimension == 3 else _QUADRILATERAL
    types = np.where(real.sum(1) == 3, _TRIANGLE, four).astype(np.uint8)
    _add_array(cells, "connectivity", mesh.corners[real][:, None])
    _add_array(cells, "offsets", real.sum(1).cumsum()[:, None])
    _add_array(cells, "types", types[:, None])
    _add_fields(piece, frame.drop_vars(MESH_VARIABLES), (len(mesh.corners),))
    return root


def _add_fields(piece: Element, frame: xr.Dataset, shape: tuple[int, ...]) -> None:
    cells = SubElement(piece, "CellData")
    for name, values in _arrays(frame):
        _add_array(cells, name, values.reshape(-1, *shape).T)  # VTK runs the first axis fastest


def _disc_corners(frame: xr.Dataset) -> NDArray:
    rings, sectors = polar_shape(frame)
    radii = 2 * float(np.hypot(frame["x"][0], frame["y"][0])) * np.arange(rings + 1)
    r, angle = np.meshgrid(radii, np.linspace(0, np.pi / 2, sectors + 1))
    return np.stack([r * np.cos(angle), r * np.sin(angle), np.zeros_like(r)], axis=-1)


def _arrays(frame: xr.Dataset) -> Iterator[tuple[str, NDArray]]:
    """Each array (component, space...) by name. Vectors and tensors stay whole."""
    whole = []
    for name, array in frame.data_vars.items():
        for dimension, places, size in (("axis", _VECTOR, 3), ("tensor", _TENSOR, 6)):
            if dimension in array.dims:
                parts = array.transpose(dimension, *space(frame)).to_numpy()
                values = np.zeros((size, *parts.shape[1:]))
                values[[places[label] for label in array[dimension].to_numpy()]] = parts
                whole.append(name)
                yield str(name), values
    yield from scalars(frame.drop_vars(whole), space(frame))


def _add_array(parent: Element, name: str, values: NDArray) -> Element:
    """Add `values` (..., component), compressed."""
    kind, code = ("Int32", "<i4") if values.dtype.kind in "iu" else ("Float64", "<f8")
    if values.dtype == np.uint8:
        kind, code = "UInt8", "u1"
    data = values.astype(code).tobytes()
    blocks = [zlib.compress(data[k : k + _BLOCK], 1) for k in range(0, len(data), _BLOCK)]
    header = np.array([len(blocks), _BLOCK, len(data) % _BLOCK, *map(len, blocks)], "<u8")
    array = SubElement(parent, "DataArray", type=kind, Name=name)
    array.attrib.update(NumberOfComponents=str(values.shape[-1]), format="binary")
    array.text = (b64encode(header.tobytes()) + b64encode(b"".join(blocks))).decode()
    return array
