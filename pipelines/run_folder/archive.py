"""Reading a part of an array in an .npz file, which NumPy can only read whole."""

import struct
import zipfile
from pathlib import Path

import numpy as np

_LOCAL_HEADER = struct.Struct("<26xHH")  # of a zip member; ends with the lengths of what follows


def check_sums(path: Path) -> None:
    """Raise BadZipFile if any of it is damaged. It is read a little at a time."""
    with zipfile.ZipFile(path) as archive:
        if archive.testzip():
            raise zipfile.BadZipFile


def mapped(path: Path, name: str) -> np.ndarray:
    """An array whose values are read from the file as they are used, with no checksum."""
    with path.open("rb") as file, zipfile.ZipFile(file) as archive:
        member = archive.getinfo(f"{name}.npy")
        if member.compress_type == zipfile.ZIP_STORED:
            file.seek(member.header_offset)
            file.seek(sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))), 1)
            if np.lib.format.read_magic(file) == (1, 0):
                shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
                if shape and all(shape) and not dtype.hasobject:
                    return np.memmap(file, dtype, "r", file.tell(), shape, "F" if fortran else "C")
        return np.lib.format.read_array(archive.open(member))
