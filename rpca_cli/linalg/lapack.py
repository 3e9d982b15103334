"""Factorisations that get a second try. NumPy's divide-and-conquer drivers now and then fail."""

from typing import Any

import numpy as np


def svd(A: np.ndarray, full_matrices: bool = True, compute_uv: bool = True) -> Any:
    try:
        return np.linalg.svd(A, full_matrices, compute_uv)  # type: ignore[call-overload]
    except np.linalg.LinAlgError:
        return _scipy(A).svd(A, full_matrices, compute_uv, lapack_driver="gesvd")


def eigh(A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    try:
        return np.linalg.eigh(A)
    except np.linalg.LinAlgError:
        return _scipy(A).eigh(A, driver="ev")


def eigvalsh(A: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.eigvalsh(A)
    except np.linalg.LinAlgError:
        return _scipy(A).eigvalsh(A, driver="evr")


def _scipy(A: np.ndarray) -> Any:
    if not np.isfinite(A).all():
        raise np.linalg.LinAlgError("the numbers overflowed")
    import scipy.linalg

    return scipy.linalg
