"""Images as people's programs write them."""

import h5py
import numpy as np
from scipy.spatial import KDTree


def cells(shape, grains, wraps=False, seed=1):
    """The labels of Voronoi cells, whose centres are about evenly spread."""
    points = (np.moveaxis(np.indices(shape), 0, -1) + 0.5) / max(shape)
    size = np.divide(shape, max(shape))
    centres = np.random.default_rng(seed).random((grains, len(shape))) * size
    return KDTree(centres, boxsize=size if wraps else None).query(points)[1].astype(np.int32)


def write_dream3d(path, ids, phases, angles, spacing=(1, 1, 1), nx=False, without=()):
    """`ids` are over (z, y, x), and `phases` and `angles` over features, from feature 0."""
    counts, angles = ids.shape[::-1], np.array(angles, np.float32)
    phases = np.array(phases, np.int32)[:, None]
    with h5py.File(path, "w") as file:
        file.attrs["FileVersion"] = "8.0" if nx else "7.0"
        if nx:
            geometry = file.create_group("DataStructure/DataContainer")
            geometry.attrs["_DIMENSIONS"] = np.array(counts, np.uint64)
            geometry.attrs["_SPACING"] = np.array(spacing, np.float32)
        else:
            geometry = file.create_group("DataContainers/SyntheticVolumeDataContainer")
            geometry["_SIMPL_GEOMETRY/DIMENSIONS"] = np.array(counts, np.int64)
            geometry["_SIMPL_GEOMETRY/SPACING"] = np.array(spacing, np.float32)
        cell, feature = ("Cell Data", "Cell Feature Data") if nx else ("CellData", "Grain Data")
        names = np.array(["Unknown Phase", "Nickel", "Gamma_Prime"], h5py.string_dtype())
        arrays = {
            f"{cell}/FeatureIds": ids[..., None].astype(np.int32),
            f"{cell}/Phases": phases[ids],
            f"{cell}/EulerAngles": angles[ids],
            f"{feature}/Phases": phases,
            f"{feature}/{'AvgEulerAngles' if nx else 'EulerAngles'}": angles,
            f"CellEnsembleData/{'MaterialName' if nx else 'PhaseName'}": names,
            "CellEnsembleData/CrystalStructures": np.array([[999], [1], [1]], np.uint32),
        }
        for name, array in arrays.items():
            if not any(part in name for part in without):
                geometry[name] = array
