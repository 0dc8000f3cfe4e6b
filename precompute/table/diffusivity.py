"""The Onsager matrix that stands for diffusivities which a user gives.

L = D χ is symmetric only for special D. So D is split into its modes, the combinations of mole
fractions that each diffuse with one eigenvalue, and each mode moves with all slower ones held:

    L = Σ_k (D_k − D_{k−1}) χ_k,   D_1 ≤ D_2 ≤ ...,   χ_k = χ at fixed modes 1 to k − 1

L is then symmetric and as definite as χ, and L χ⁻¹ has the eigenvalues of D. It is D itself
wherever D χ is symmetric. With one diffusivity for each element, the modes are the elements.
"""

import numpy as np
from numpy.typing import ArrayLike

from pfpipe.precompute.errors import TableError
from pfpipe.precompute.table.format import Array


def modes(diffusivity: ArrayLike, m: int) -> tuple[Array, Array]:
    """The rising eigenvalues (m), and the modes as rows, of one number, m, or an m × m matrix."""
    values = np.asarray(diffusivity, float)
    if values.shape not in ((), (m,), (m, m)) or not np.isfinite(values).all():
        raise TableError(
            f"give one number, one for each of the {m} independent components, or a {m}x{m} matrix."
        )
    rates, rows = np.broadcast_to(values, m) if values.ndim < 2 else np.diag(values), np.eye(m)
    if values.ndim == 2:
        found, columns = np.linalg.eig(values.T)
        rates, rows = found.real, columns.real.T
        if (np.abs(found.imag) > 1e-9 * np.abs(found)).any() or np.linalg.cond(rows) > 1e7:
            raise TableError(
                "no stable phase has this matrix, which lacks a full set of real eigenvalues and "
                "eigenvectors. Check the entries off its diagonal."
            )
    if rates.min() < 0:
        raise TableError(
            f"{'an eigenvalue' if values.ndim == 2 else 'a value'} is negative, "
            f"{rates.min():.3g} m^2/s, so diffusion would raise the energy. Check the signs."
        )
    order = np.argsort(rates, kind="stable")
    return rates[order], rows[order]


def onsager_from(diffusivity: ArrayLike, chi: Array) -> Array:
    """L (N, m, m) in mol m²/(J s), from a diffusivity in m²/s and χ (N, m, m)."""
    if np.ndim(diffusivity) == 0:
        return np.asarray(diffusivity, float) * chi
    rates, rows = modes(diffusivity, chi.shape[1])
    onsager, whole = rates[0] * chi, np.abs(chi)
    for gain, held in zip(np.diff(rates), rows, strict=False):
        response = chi @ held
        own = response @ held
        free = own > 1e-13 * (whole @ np.abs(held) @ np.abs(held))  # else it is fixed already
        response *= np.where(free, 1 / np.sqrt(np.where(free, own, 1.0)), 0.0)[:, None]
        chi = chi - response[:, :, None] * response[:, None, :]
        if np.count_nonzero(held) == 1:  # or rounding would lend it some of the faster ones' speed
            chi[:, held != 0] = chi[:, :, held != 0] = 0.0
        onsager += gain * chi
    return onsager
