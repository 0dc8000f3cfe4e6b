"""Features, phases and orientations from the HDF5 files of DREAM.3D 6 and DREAM3D-NX.

In both, an image geometry holds one group of arrays over (z, y, x, component), one over features
and one over phases. The groups' names are the user's, so the arrays are found by their own.
"""

from collections.abc import Iterable
from pathlib import Path

import h5py
import numpy as np
from scipy.spatial.transform import Rotation

from pfpipe.pipelines.errors import InputError
from pfpipe.pipelines.images.segmentation import Segmentation, check_size
from pfpipe.solver.arrays import Floats

_IDS = ("FeatureIds", "GrainIds")
_ANGLES = ("AvgEulerAngles", "EulerAngles")
_NAMES = ("PhaseName", "MaterialName")
_FULL_TURN = 2 * np.pi + 1e-3


def read_dream3d(path: Path) -> Segmentation:
    """Feature 0, which DREAM.3D gives to voxels without good data, is blank."""
    with h5py.File(path, "r", locking=False) as file:
        ids = _feature_ids(file)
        geometry = ids.parent.parent
        counts, spacing = _grid(geometry)
        check_size(counts)
        if ids.size != np.prod(counts) or ids.dtype.kind not in "iu":
            raise InputError(
                f"{ids.name} is not one whole number for each of its geometry's "
                f"{' × '.join(map(str, counts))} voxels. Write the file again."
            )
        numbers, inverse = np.unique(ids[()].ravel(), return_inverse=True)
        blank = numbers <= 0
        others = [own for own in geometry.values() if isinstance(own, h5py.Group)]
        others.remove(ids.parent)

        def by_feature(names: Iterable[str], width: int) -> np.ndarray | None:
            for own in _arrays(others, names):
                if own.size == width * len(own) and len(own) > numbers[-1]:
                    return own[()].reshape(-1, width)[numbers.clip(0)]
            for own in _arrays([ids.parent], names):
                if own.size == width * ids.size:
                    return _typical(own[()].reshape(-1, width), inverse)
            return None

        phases, angles = by_feature(["Phases"], 1), by_feature(_ANGLES, 3)
        names = next((own.asstr(errors="replace")[()] for own in _arrays(others, _NAMES)), None)
    labels = inverse.astype(np.int32).reshape(counts[::-1]).T
    if counts[2] == 1:
        labels, spacing = labels[..., 0], spacing[:2]
    return Segmentation(
        np.ascontiguousarray(labels),
        blank,
        numbers.astype(np.int64),
        spacing=spacing,
        rotations=None if angles is None else _rotations(np.where(blank[:, None], 0, angles)),
        phases=None if phases is None else phases[:, 0].astype(np.int64),
        phase_names=None if names is None else np.array(np.ravel(names).tolist(), str),
    )


def _feature_ids(file: h5py.File) -> h5py.Dataset:
    paths: list[str] = []
    file.visit(paths.append)
    found = [file[path] for path in paths if path.rpartition("/")[2] in _IDS]
    found = [own for own in found if isinstance(own, h5py.Dataset)]
    if not found:
        raise InputError(
            "it has no array FeatureIds, which says what grain each voxel is in. Run one of "
            "DREAM.3D's Segment Features filters, and keep that name for its result."
        )
    if len(found) > 1:
        raise InputError(
            f"it has several sets of features: {', '.join(own.name for own in found)}. Delete all "
            "but one before the file is written."
        )
    return found[0]


def _grid(geometry: h5py.Group) -> tuple[tuple[int, ...], Floats]:
    """The voxels' count and size along x, y and z."""
    old = geometry.get("_SIMPL_GEOMETRY", {})
    if "DIMENSIONS" in old and "SPACING" in old:
        counts, spacing = old["DIMENSIONS"][()], old["SPACING"][()]
    else:
        counts, spacing = geometry.attrs.get("_DIMENSIONS"), geometry.attrs.get("_SPACING")
    if np.size(counts) != 3 or np.size(spacing) != 3 or not (np.ravel(spacing) > 0).all():
        raise InputError(
            f"{geometry.name} lacks the dimensions and spacing of an image geometry. Sample the "
            "features on one in DREAM.3D, and write the file again."
        )
    return tuple(map(int, np.ravel(counts))), np.ravel(spacing).astype(float)


def _arrays(groups: list[h5py.Group], names: Iterable[str]) -> list[h5py.Dataset]:
    found = (group.get(name) for name in names for group in groups)
    return [own for own in found if isinstance(own, h5py.Dataset) and own.ndim]


def _typical(values: np.ndarray, feature: np.ndarray) -> np.ndarray:
    """Each feature's median voxel. A mean would mix angles that symmetry makes equivalent."""
    order, counts = np.lexsort((*values.T, feature)), np.bincount(feature)
    return values[order[counts.cumsum() - (counts + 1) // 2]]


def _rotations(angles: np.ndarray) -> Floats:
    """Bunge's passive matrix takes the sample's axes to the crystal's. Ours is its transpose."""
    if not (np.abs(angles) <= _FULL_TURN).all():
        raise InputError(
            f"it has an Euler angle of {np.abs(angles).max():.4g}, so they are not in radians. "
            "Run DREAM.3D's Convert Angles to Degrees or Radians before it segments them."
        )
    return Rotation.from_euler("ZXZ", angles.astype(float)).as_matrix()
