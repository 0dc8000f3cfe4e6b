"""What a run may need of SciPy, imported on first use: together it takes over half a second."""

from functools import cache
from importlib import import_module
from typing import Any


@cache
def _load(path: str) -> Any:
    module, _, name = path.partition(":")
    return getattr(import_module(module), name) if name else import_module(module)


class _Deferred:
    """It can be called and has its target's attributes, but is no class for `isinstance`."""

    def __init__(self, path: str) -> None:
        self._path = path

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return _load(self._path)(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # as `typing` and `copy` ask for
            raise AttributeError(name)
        return getattr(_load(self._path), name)


fft: Any = _Deferred("scipy.fft")
interp1d: Any = _Deferred("scipy.interpolate:interp1d")
null_space: Any = _Deferred("scipy.linalg:null_space")
qr: Any = _Deferred("scipy.linalg:qr")
ndimage: Any = _Deferred("scipy.ndimage")
brentq: Any = _Deferred("scipy.optimize:brentq")
sparse: Any = _Deferred("scipy.sparse")
connected_components: Any = _Deferred("scipy.sparse.csgraph:connected_components")
cg: Any = _Deferred("scipy.sparse.linalg:cg")
splu: Any = _Deferred("scipy.sparse.linalg:splu")
coo_array: Any = _Deferred("scipy.sparse:coo_array")
csr_array: Any = _Deferred("scipy.sparse:csr_array")
Rotation: Any = _Deferred("scipy.spatial.transform:Rotation")
ConvexHull: Any = _Deferred("scipy.spatial:ConvexHull")
KDTree: Any = _Deferred("scipy.spatial:KDTree")
erfcx: Any = _Deferred("scipy.special:erfcx")
exp1: Any = _Deferred("scipy.special:exp1")
exprel: Any = _Deferred("scipy.special:exprel")
ive: Any = _Deferred("scipy.special:ive")
k0e: Any = _Deferred("scipy.special:k0e")
k1e: Any = _Deferred("scipy.special:k1e")
ndtr: Any = _Deferred("scipy.special:ndtr")
